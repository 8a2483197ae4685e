"""What gateways and nodes need of a driver: broadcast, listening and sleep."""

from contextlib import ExitStack

import pytest

from freshslot.agents.radios import AIR_ADDRESS, Fate, Sent
from freshslot.agents.radios.keeper import open_radio, set_up
from freshslot.testbed.devices.models import MODELS
from tests.agents.radios.air import devices, make_plan, port
from tests.agents.radios.firmware_board import FirmwareBoard

FREQUENCIES = {"xbee": (15, 20), "rylr": (903_000_000, 921_000_000), "nrf24": (76, 10)}
BENCHES = [
    *(pytest.param((kind, model), id=kind) for kind, model in MODELS.items()),
    pytest.param(("nrf24", FirmwareBoard), id="firmware", marks=pytest.mark.slow),
]


def unless_meant_for_the_last(sender, receiver, packet):
    return packet != b"faint" or receiver is receiver.medium.devices[-1]


@pytest.fixture(params=BENCHES)
def radios(request, tmp_path):
    kind, model = request.param
    plan = make_plan(kind, frequencies=FREQUENCIES[kind], band_in_ram=True)
    started = devices(tmp_path, model, plan.settings, 3, reaches=unless_meant_for_the_last)
    with started as models, ExitStack() as stack:
        three = [stack.enter_context(open_radio(plan, port(each), True)) for each in models]
        for radio in three:
            set_up(radio, AIR_ADDRESS, plan.frequency(0))
        yield three


def hearers(radios, sender, packet=b"hello"):
    assert radios[sender].send(packet) == Sent(Fate.SENT, 1)
    for radio in radios:
        radio.poll()
        radio.sync()
    found = [index for index, radio in enumerate(radios) if packet in radio.heard]
    for radio in radios:
        radio.heard.clear()
    return found


def test_each_hears_the_others_before_and_after_sending(radios):
    assert [hearers(radios, sender) for sender in (0, 1, 0)] == [[1, 2], [0, 2], [1, 2]]
    assert hearers(radios, 0, b"doomed") == []
    assert hearers(radios, 0, b"faint") == [2]


def test_a_radio_hears_nothing_until_it_is_woken_sends_or_is_set_up(radios):
    sleeper = radios[1]
    frequency = sleeper.settings.frequencies[0]
    for rouse in (
        sleeper.wake,
        lambda: sleeper.send(b"up"),
        lambda: set_up(sleeper, AIR_ADDRESS, frequency),
    ):
        sleeper.sleep()
        sleeper.sleep()
        assert hearers(radios, 0) == hearers(radios, 0) == [2]
        rouse()
        assert hearers(radios, 0) == [1, 2]


def test_tuning_moves_the_listening_too(radios):
    for radio in radios[:2]:
        radio.tune(radio.settings.frequencies[1])
    assert (hearers(radios, 0), hearers(radios, 2)) == ([1], [])
