"""What every driver must survive, at either end of the link.

The faults are made in the cable, so `--radio-bench SCENARIO` runs the same tests on real radios.
"""

import itertools
import random
import time
from contextlib import ExitStack, closing
from typing import NamedTuple

import pytest

from freshslot.agents.radios import bridge_frames, xbee_frames
from freshslot.agents.radios.interface import Fate
from freshslot.agents.radios.keeper import kept_radios, wait_for_all
from freshslot.agents.radios.listener import Listener
from freshslot.agents.radios.plan import RadioPlan
from freshslot.agents.radios.transmitter import Transmitter
from freshslot.agents.roles import Grant
from freshslot.radios.traits import RECEIVER_ADDRESS
from freshslot.scenario.file import load_scenario
from freshslot.scenario.radio_settings import RadioSettings
from freshslot.testbed.devices.loop import Loop
from freshslot.testbed.devices.models import MODELS
from tests.agents.radios.air import devices, make_plan, port
from tests.agents.radios.firmware_board import FirmwareBoard
from tests.agents.radios.tap import Tap

BENCHES = {
    "xbee-1": ("xbee", MODELS["xbee"], {"api_mode": 1}),
    "xbee-2": ("xbee", MODELS["xbee"], {"api_mode": 2}),
    "rylr": ("rylr", MODELS["rylr"], {}),
    "nrf24": ("nrf24", MODELS["nrf24"], {}),
    "nrf24-firmware": ("nrf24", FirmwareBoard, {}),
}
RESET = {
    "xbee": xbee_frames.encode_frame(b"\x08\x00FR", escaped=False),
    "rylr": b"AT+RESET\r\n",
    "nrf24": bridge_frames.Frame(bridge_frames.Kind.RESTART, 1).encode(),
}
GARBAGE = random.Random(5).randbytes(300) + b"\xc0\xdb\r\n+RCV=1,9,\x7e\x00\x40"
PATIENCE = 120


class Slot(NamedTuple):
    fate: Fate
    arrived: bool
    missed: bool

    @property
    def lost(self):
        return not self.arrived and (
            self.fate == Fate.LOST or (self.fate == Fate.SENT and self.missed)
        )


class Link:
    """A source's radio and a receiver's, kept as the agents keep them."""

    def __init__(self, plan, taps, stack):
        self.plan = plan
        self.taps = taps
        self._stack = stack
        self._slots = itertools.count()

    def start(self):
        plan = self.plan
        ports = [tap.path for tap in self.taps.values()]
        setups = [(each, plan.frequency(0)) for each in (plan.addresses[0], RECEIVER_ADDRESS)]
        keepers = self._stack.enter_context(kept_radios(plan, ports, setups, instant=False))
        self.keepers = dict(zip(self.taps, keepers, strict=True))
        self._transmitter = Transmitter(plan, 0, keepers[0])
        self._listener = Listener(plan, keepers[1:])
        self.serve_until_well()

    def change(self, end, **faults):
        tap = self.taps[end]
        tap.loop.call(lambda: vars(tap).update(faults))

    def run_slot(self):
        slot = next(self._slots)
        grant = Grant(slot, None, [0], [0])
        timing = self.plan.sender_timing(grant, instant=False)
        results, done = self._transmitter.begin(slot, [0], b"%d" % slot, timing)
        wait_for_all([done], timing.report_due)
        fate = results[0].fate
        reception = self._listener.listen(slot, {0: 0}, self.plan.receiver_timing(grant, False))
        assert all(each.sample == b"%d" % each.slot for each in reception.arrivals)
        arrived = any(each.slot == slot for each in reception.arrivals)
        assert not (arrived and fate == Fate.NOT_SENT)
        return Slot(fate, arrived, bool(reception.missed))

    def serve_until(self, condition):
        """Every slot up to the first that meets `condition`."""
        deadline = time.monotonic() + PATIENCE
        slots = [self.run_slot()]
        while not condition(slots[-1]):
            assert time.monotonic() < deadline, slots[-5:]
            time.sleep(0.02)
            slots.append(self.run_slot())
        return slots

    def serve_until_well(self):
        def is_well(slot):
            return slot.arrived and slot.fate != Fate.UNKNOWN and all(self.spells())

        return self.serve_until(is_well) + self.serve_until(is_well)

    def spells(self):
        return [keeper.spell for keeper in self.keepers.values()]


def real_bench(request):
    scenario = load_scenario(request.config.getoption("--radio-bench"))
    plan = RadioPlan(scenario, (scenario.radio or RadioSettings()).kind)
    return plan, [plan.port_of(0), plan.receiver_ports()[0]]


def pytest_generate_tests(metafunc):
    real = ["real"] if metafunc.config.getoption("--radio-bench") else []
    metafunc.parametrize("bench", [*BENCHES, *real])
    metafunc.parametrize("end", ["sender", "receiver"])


@pytest.fixture
def link(request, bench, tmp_path):
    with ExitStack() as stack:
        if bench == "real":
            plan, ports = real_bench(request)
        else:
            kind, model, settings = BENCHES[bench]
            plan = make_plan(kind, timeout_ms=400, **settings)
            ports = map(port, stack.enter_context(devices(tmp_path, model, plan.settings)))
        loop = Loop()
        taps = {
            end: stack.enter_context(closing(Tap(loop, tmp_path / end, each, plan.settings.baud)))
            for end, each in zip(("sender", "receiver"), ports, strict=True)
        }
        stack.enter_context(loop)
        yield Link(plan, taps, stack)


def test_split_reads(link, end):
    link.change(end, splitting=True)
    link.start()
    assert link.serve_until_well()[-1].arrived


def test_garbage_at_boot_and_later(link, end):
    link.change(end, greeting=GARBAGE)
    link.start()
    link.change(end, greeting=GARBAGE)
    link.serve_until(lambda slot: not link.taps[end].greeting)
    assert link.serve_until_well()[-1].arrived


def test_a_corrupt_frame_is_not_a_loss(link, end):
    link.start()
    before = link.keepers[end].spell
    link.change(end, corrupt_next=True)
    slots = link.serve_until(lambda slot: link.keepers[end].spell is not before)
    assert not any(slot.lost for slot in slots)
    if end == "sender":
        assert Fate.UNKNOWN in {slot.fate for slot in slots}
    link.serve_until_well()


def test_a_reset_is_followed_by_a_new_setup(link, end):
    if link.plan.kind not in RESET:
        pytest.skip(f"the command that resets a {link.plan.kind} radio is not known")
    link.start()
    before = link.keepers[end].spell
    tap = link.taps[end]
    tap.loop.call(lambda: tap.radio.write(RESET[link.plan.kind]))
    link.serve_until(lambda slot: link.keepers[end].spell is not before)
    assert link.serve_until_well()[-1].arrived


def test_silence_is_unknown_and_not_lost(link, end):
    link.start()
    link.change(end, silent=True)
    slots = link.serve_until(lambda slot: link.keepers[end].spell is None)
    slots.append(link.run_slot())
    link.change(end, silent=False)
    if end == "sender":
        assert {slot.fate for slot in slots} == {Fate.UNKNOWN, Fate.NOT_SENT}
    else:
        assert not any(slot.missed or slot.arrived for slot in slots)
    link.serve_until_well()


def test_unplug_and_replug(link, end):
    link.start()
    tap = link.taps[end]
    tap.loop.call(tap.terminal.unplug)
    slots = [link.run_slot() for _ in range(3)]
    if end == "sender":
        assert {slot.fate for slot in slots} == {Fate.NOT_SENT}
    else:
        assert not any(slot.missed or slot.arrived for slot in slots)
    # Unplugging cuts the power too.
    tap.loop.call(lambda: tap.radio.write(RESET.get(link.plan.kind, b"")))
    tap.loop.call(tap.terminal.plug)
    link.serve_until_well()
