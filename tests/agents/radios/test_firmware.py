"""The bridge firmware, built by avr-gcc and run in simavr."""

import random

import pytest
import serial

from freshslot.agents.radios.bridge_frames import Frame, FrameParser, Kind
from freshslot.agents.radios.interface import Fate, Sent
from freshslot.agents.radios.keeper import set_up
from freshslot.agents.radios.line import RadioError
from freshslot.radios.traits import RECEIVER_ADDRESS
from freshslot.testbed.devices.nrf24 import Nrf24Model
from tests.agents.radios.air import devices, drivers, make_plan, port
from tests.agents.radios.firmware_board import FirmwareBoard

PLAN = make_plan("nrf24")


@pytest.fixture
def boards(tmp_path):
    with devices(tmp_path, FirmwareBoard, PLAN.settings) as pair:
        yield pair


@pytest.fixture
def radios(boards):
    with drivers(PLAN, *boards) as pair:
        yield pair


def tell(board, tag, body=b""):
    board.medium.loop.call(lambda: board.tell(tag, body))


def test_every_length_and_every_escape_arrives(radios):
    sender, receiver = radios
    payloads = [(b"\xc0\xdb\xdc\xdd" * 8)[:length] for length in range(1, 33)]
    assert [sender.send(payload) for payload in payloads] == [Sent(Fate.SENT, 1)] * 32
    receiver.sync()
    assert list(receiver.heard) == payloads


def test_a_lost_packet_is_emitted_once_and_not_again_with_the_next(radios, boards):
    sender, receiver = radios
    assert sender.send(b"doomed") == Sent(Fate.LOST, 1)
    sender.tune(5)
    assert sender.send(b"elsewhere") == Sent(Fate.LOST, 1)
    sender.tune(PLAN.frequency(0))
    assert sender.send(b"fresh") == Sent(Fate.SENT, 1)
    receiver.sync()
    assert (list(receiver.heard), boards[0].emissions) == ([b"fresh"], 3)


@pytest.mark.parametrize("plus", [b"\1", b"\0"], ids=["nRF24L01+", "nRF24L01"])
def test_a_chip_that_lost_power_is_noticed_and_set_up_again(radios, boards, plus):
    sender, receiver = radios
    for board in boards:
        tell(board, b"P", plus)
    for action in (lambda: sender.send(b"x"), receiver.sync):
        with pytest.raises(RadioError, match="lost its settings"):
            action()
    set_up(sender, 1, 76)
    set_up(receiver, RECEIVER_ADDRESS, 76)
    assert sender.send(b"x").fate == Fate.SENT


def test_an_amplified_module_hears_its_acknowledgement(radios, boards):
    tell(boards[0], b"A")
    assert radios[0].send(b"x") == Sent(Fate.SENT, 1)


@pytest.mark.parametrize("level", [b"\x00", b"\xff"])
def test_a_loose_wire_is_never_a_delivery(radios, boards, level):
    tell(boards[0], b"M", level)
    with pytest.raises(RadioError):
        radios[0].send(b"x")
    with pytest.raises(RadioError, match="no radio chip"):
        set_up(radios[0], 1, 76)


def test_a_chip_that_never_finishes_does_not_hang_the_bridge(radios, boards):
    tell(boards[0], b"C", b"\1")
    with pytest.raises(RadioError, match="did not finish"):
        radios[0].send(b"stale")
    tell(boards[0], b"C", b"\0")
    radios[0].send(b"fresh")
    radios[1].sync()
    assert list(radios[1].heard) == [b"fresh"]


def random_requests(seed):
    """Junk, damaged frames and sound frames of every kind, with sense or without."""
    rng = random.Random(seed)
    for sequence in range(1, 151):
        configure = (
            bytes([rng.choice([0, 0, 1, 2, 3]), rng.randrange(130), rng.randrange(5)]) + b"abcde"
        )
        kind, body = rng.choice(
            [
                (Kind.CONFIGURE, configure),
                (Kind.SEND, bytes([rng.randrange(130)]) + rng.randbytes(rng.randrange(33))),
                (rng.choice([Kind.SLEEP, Kind.LISTEN]), bytes([rng.randrange(130)])),
                (rng.randrange(9), rng.randbytes(rng.randrange(40))),
            ]
        )
        frame = bytearray(Frame(kind, sequence, body).encode())
        if rng.random() < 0.2:
            frame[rng.randrange(len(frame))] ^= rng.randrange(1, 256)
        yield rng.randbytes(rng.choice([0, 0, 3, 100])) + frame


def answers(folder, model, requests):
    folder.mkdir()
    models = devices(folder, model, PLAN.settings, count=1)
    with models as (device,), serial.Serial(port(device), timeout=60) as line:
        device.medium.loop.call(lambda: [device.on_serial(request) for request in requests])
        line.write(Frame(Kind.SYNC, 255).encode())
        parser, frames = FrameParser(), []
        while not frames or frames[-1].sequence != 255:
            byte = line.read()
            assert byte
            frames += parser.feed(byte)
        return frames


def test_the_firmware_and_its_model_answer_arbitrary_bytes_alike(tmp_path):
    requests = list(random_requests(seed=1))
    from_firmware = answers(tmp_path / "firmware", FirmwareBoard, requests)
    assert from_firmware == answers(tmp_path / "model", Nrf24Model, requests)
    assert {frame.body[0] for frame in from_firmware if frame.kind == Kind.REPLY} == {0, 1, 2, 5}
