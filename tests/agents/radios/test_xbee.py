import pytest
from digi.xbee.devices import Raw802Device
from digi.xbee.exception import TransmitException
from digi.xbee.models.address import XBee16BitAddress

from freshslot.agents.radios.interface import Fate, Sent
from freshslot.agents.radios.keeper import open_radio, set_up
from freshslot.agents.radios.line import RadioError
from freshslot.agents.radios.xbee_frames import encode_frame
from freshslot.radios.traits import RECEIVER_ADDRESS
from freshslot.testbed.devices.xbee import XBeeModel, XBeeProS1Model
from tests.agents.radios.air import devices, drivers, make_plan, port, settle

RECEIVER = XBee16BitAddress(bytearray(RECEIVER_ADDRESS.to_bytes(2)))
SPECIAL = b"\x7e\x7d\x11\x13"
each_mode = pytest.mark.parametrize("mode", [1, 2])


@pytest.fixture
def plan(mode):
    return make_plan("xbee", api_mode=mode, frequencies=(15, 17))


@pytest.fixture
def pair(tmp_path, plan):
    # Digi's library sleeps through its whole timeout if an answer comes too soon.
    with devices(tmp_path, XBeeModel, plan.settings, instant=False) as models:
        yield models


@pytest.fixture
def digi(pair):
    """Digi's own library on the first model."""
    device = Raw802Device(port(pair[0]), 115200)
    device.set_sync_ops_timeout(10)
    device.open()
    device.set_parameter("CH", bytearray([15]))
    yield device
    device.close()


@each_mode
def test_digi_sends_through_the_model_to_our_driver(digi, pair, plan, mode):
    assert digi.operating_mode.code == mode
    assert digi.get_parameter("CH") == b"\x0f"
    with open_radio(plan, port(pair[1]), instant=True) as ours:
        set_up(ours, RECEIVER_ADDRESS, 15)
        payloads = [SPECIAL + bytes([number]) for number in range(20)]  # Past frame ID 0x13.
        for payload in payloads:
            digi.send_data_16(RECEIVER, bytearray(payload))
        digi.set_parameter("MY", bytearray(b"\xff\xff"))
        digi.send_data_broadcast("from a 64-bit address")
        ours.sync()
        assert list(ours.heard) == [*payloads, b"from a 64-bit address"]


@each_mode
def test_digi_receives_what_our_driver_sends(digi, pair, plan):
    digi.set_16bit_addr(RECEIVER)
    with open_radio(plan, port(pair[1]), instant=True) as ours:
        set_up(ours, 0x7E11, 15)
        assert ours.send(SPECIAL) == Sent(Fate.SENT, 1)
    digi.get_parameter("CH")
    message = digi.read_data()
    assert message.data == SPECIAL
    assert str(message.remote_device.get_16bit_addr()) == "7E11"


@pytest.mark.parametrize("mode", [2])
def test_an_ordinary_send_retries_unseen_and_ours_does_not(digi, pair, plan):
    with pytest.raises(TransmitException):
        digi.send_data_16(RECEIVER, "doomed")
    assert pair[0].emissions == 4
    with open_radio(plan, port(pair[1]), instant=True) as ours:
        set_up(ours, 1, 15)
        assert ours.send(b"doomed").emissions == pair[1].emissions == 1


@each_mode
def test_a_whole_cycle_of_frame_ids_with_retuning(tmp_path, plan):
    with devices(tmp_path, XBeeModel, plan.settings) as pair, drivers(plan, *pair) as radios:
        sender, receiver = radios
        for number in range(256):
            sender.tune(17 if number % 3 == 0 else 15)
            assert sender.send(bytes([number])).fate == Fate.SENT
        receiver.sync()
        assert list(receiver.heard) == [bytes([number]) for number in range(256) if number % 3]
    assert pair[0].flash_writes == pair[1].flash_writes == 0


@pytest.mark.parametrize("mode", [2])
@pytest.mark.parametrize(
    ("status", "sent"),
    [(1, (Fate.LOST, 4)), (2, (Fate.NOT_SENT, 0)), (0x31, (Fate.UNKNOWN, 1))],
)
def test_each_status_is_charged_its_emissions(pair, plan, monkeypatch, status, sent):
    def report(frame_id, _):
        pair[0].write(encode_frame(bytes([0x89, frame_id, status]), True))

    with drivers(plan, *pair) as (sender, _):
        monkeypatch.setattr(pair[0], "_report", report)
        assert sender.send(b"x") == sent


@each_mode
def test_a_module_in_the_other_api_mode_is_switched(tmp_path, plan, mode):
    other = make_plan("xbee", api_mode=3 - mode).settings
    with devices(tmp_path, XBeeModel, other) as pair, drivers(plan, *pair) as (sender, receiver):
        sender.send(SPECIAL)
        receiver.sync()
        assert list(receiver.heard) == [SPECIAL]


@pytest.mark.parametrize("form", [0, 1, 2], ids=["0x90", "0x91", "0x81"])
def test_every_frame_that_tells_of_a_packet_is_read(tmp_path, form):
    plan = make_plan("xbee")
    with devices(tmp_path, XBeeModel, plan.settings) as pair:
        pair[1].flash[b"AO"] = form
        pair[1].medium.loop.call(pair[1].restart)
        with drivers(plan, *pair) as (sender, receiver):
            sender.send(SPECIAL)
            receiver.sync()
            assert list(receiver.heard) == [SPECIAL]


def test_an_s1_works_at_115200_baud_with_two_stop_bits_and_not_with_one(tmp_path):
    plan = make_plan("xbee")
    with devices(tmp_path, XBeeProS1Model, plan.settings) as pair, drivers(plan, *pair) as radios:
        assert radios[0].send(b"x").fate == Fate.SENT
        radios[0].line.set_stop_bits(1)
        radios[0].line.patience = 0.05
        with pytest.raises(RadioError, match="no answer"):
            radios[0].send(b"x")


def test_a_channel_that_a_pro_module_lacks_is_named_at_set_up(tmp_path):
    plan = make_plan("xbee", frequencies=(15, 26))
    with (
        devices(tmp_path, XBeeProS1Model, plan.settings, count=1) as (model,),
        open_radio(plan, port(model), instant=True) as radio,
        pytest.raises(RadioError, match="XBee-PRO has only channels 12 to 23"),
    ):
        set_up(radio, 1, 15)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [3, 6], ids=["as new", "57600 baud"])
def test_a_module_in_transparent_mode_is_set_up_with_one_flash_write(tmp_path, monkeypatch, rate):
    plan = make_plan("xbee")
    with devices(tmp_path, XBeeModel, plan.settings, count=1) as (model,):
        model.flash |= {b"AP": 0, b"BD": rate, b"GT": 50}
        model.medium.loop.call(model.restart)
        with open_radio(plan, port(model), instant=True) as radio:
            # Short timeouts, but only while the module is sure to stay silent.
            patience, radio.line.patience = radio.line.patience, 0.01
            set_baud = radio.line.set_baud

            def set_baud_and_be_patient(baud):
                settle(model)
                radio.line.patience = patience if baud == model.baud else 0.01
                set_baud(baud)

            monkeypatch.setattr(radio.line, "set_baud", set_baud_and_be_patient)
            assert "API mode 2" in set_up(radio, 1, 15)
            model.medium.loop.call(model.restart)
            set_up(radio, 1, 15)
            assert radio.send(b"x").fate == Fate.SENT
    assert (model.flash_writes, model.baud) == (1, 115200)
