import pytest

from freshslot.agents.radios.interface import Fate, Sent
from freshslot.agents.radios.keeper import open_radio, set_up
from freshslot.agents.radios.line import RadioError
from freshslot.testbed.devices.rylr import RylrModel
from tests.agents.radios.air import devices, drivers, make_plan, port

PLAN = make_plan("rylr", power=10)


@pytest.fixture
def pair(tmp_path):
    with devices(tmp_path, RylrModel, PLAN.settings) as models:
        yield models


def test_ok_is_not_delivery(pair):
    with drivers(PLAN, *pair) as (sender, receiver):
        assert sender.send(b"doomed") == sender.send(b"a,b\r\n\0") == Sent(Fate.SENT, 1)
        receiver.sync()
        assert list(receiver.heard) == [b"a,b\r\n\0"]


def test_setting_up_again_and_sending_write_no_flash(pair):
    with drivers(PLAN, *pair) as (sender, _):
        first_writes = pair[0].flash_writes
        for _ in range(3):
            set_up(sender, 1, PLAN.frequency(0))
            sender.tune(PLAN.frequency(0))
            sender.send(b"x")
    assert pair[0].flash_writes == first_writes == 4


def test_retuning_writes_no_flash_where_the_band_is_in_ram(tmp_path):
    plan = make_plan("rylr", frequencies=(903_000_000, 921_000_000), band_in_ram=True)
    with devices(tmp_path, RylrModel, plan.settings) as pair, drivers(plan, *pair) as radios:
        first_writes = pair[0].flash_writes
        for channel in range(4):
            radios[0].tune(plan.frequency(channel))
            radios[0].send(bytes([channel]))
        radios[1].sync()
        assert list(radios[1].heard) == [b"\0", b"\2"]
    assert pair[0].flash_writes == first_writes


@pytest.mark.parametrize("early", [True, False])
def test_a_send_lasts_its_time_on_air_whenever_the_module_answers(tmp_path, monkeypatch, early):
    """A virtual clock, which only the driver's own waiting and a late answer advance."""
    clock = [0.0]
    monkeypatch.setattr("freshslot.agents.radios.rylr.monotonic", lambda: clock[0])
    air = PLAN.traits.air_seconds

    def arrives(payload, attempt):
        clock[0] += 0 if early else 2 * air
        return True

    waits = []
    models = devices(tmp_path, RylrModel, PLAN.settings, arrives=arrives)
    with models as pair, drivers(PLAN, *pair) as (sender, _):
        monkeypatch.setattr(sender.line, "wait_for_air", waits.append)
        sender.send(bytes(32))
    assert air < waits[0] < 1.3 * air if early else waits[0] <= 0


def test_a_module_still_on_air_refuses_and_no_energy_is_charged(tmp_path, monkeypatch):
    with devices(tmp_path, RylrModel, PLAN.settings, instant=False) as pair:
        monkeypatch.setattr(pair[0].medium, "after", lambda seconds, action: None)
        with drivers(PLAN, *pair) as (sender, _):
            assert sender.send(b"first") == Sent(Fate.SENT, 1)
            assert sender.send(b"second") == Sent(Fate.NOT_SENT, 0)


def test_a_reception_error_is_not_taken_for_an_answer(pair):
    with drivers(PLAN, *pair) as (sender, _):
        pair[0].medium.loop.call(lambda: pair[0].write(b"+ERR=12\r\n"))
        assert sender.send(b"x").fate == Fate.SENT


def test_settings_for_the_other_module_are_named(pair):
    plan = make_plan("rylr", preamble=4, spreading_factor=12)
    refusal = pytest.raises(RadioError, match=r"refused AT\+PARAMETER=12,9,1,4.*of a RYLR896")
    with open_radio(plan, port(pair[0]), instant=True) as radio, refusal:
        set_up(radio, 1, plan.frequency(0))


def test_waking_asks_again_until_the_module_answers(tmp_path):
    models = devices(tmp_path, RylrModel, PLAN.settings, instant=False)
    with models as pair, drivers(PLAN, *pair) as (sender, _):
        sender.sleep()
        assert pair[0].asleep
        sender.wake()
        assert not pair[0].asleep


def is_heard(plan, pair):
    with drivers(plan, *pair) as (sender, receiver):
        sender.send(b"x")
        receiver.sync()
        return list(receiver.heard) == [b"x"]


def test_a_receiver_that_a_change_of_power_made_deaf_hears_again(pair):
    with drivers(PLAN, *pair) as (sender, receiver):
        pair[1].medium.loop.call(lambda: pair[1].on_serial(b"AT+CRFOP=10\r\n"))
        sender.send(b"unheard")
        receiver.sync()
        assert not receiver.heard
    assert is_heard(PLAN, pair)
    assert is_heard(make_plan("rylr", power=5), pair)


def test_a_module_moves_to_the_network_with_a_free_preamble_and_back(pair):
    free = make_plan("rylr", network=18, preamble=8)
    assert [is_heard(plan, pair) for plan in (PLAN, free, PLAN)] == [True] * 3


def test_a_rylr896_takes_the_highest_spreading_factor(tmp_path):
    plan = make_plan("rylr", preamble=4, spreading_factor=12, bandwidth_khz=125, network=1)
    with devices(tmp_path, RylrModel, plan.settings) as pair:
        assert is_heard(plan, pair)
