"""Device models on a medium whose losses a test chooses."""

from contextlib import ExitStack, contextmanager

from freshslot.agents.radios.keeper import open_radio, set_up
from freshslot.agents.radios.plan import RadioPlan
from freshslot.radios.traits import RECEIVER_ADDRESS
from freshslot.scenario.model import Scenario
from freshslot.testbed.devices.loop import Loop
from freshslot.testbed.devices.medium import Medium


def make_plan(kind, channels=1, sources=({"name": "a"},), slot=None, **settings):
    """Unless a test waits for silence, no load on the machine may pass for it."""
    settings = {"timeout_ms": 60_000} | settings
    scenario = Scenario(channels=channels, sources=sources, slot=slot, radio=settings)
    return RadioPlan(scenario, kind)


def settle(device):
    """Return once the models have read all that was written to them."""
    for _ in range(2):
        device.medium.loop.call(lambda: None)


def unless_doomed(payload, attempt):
    return b"doomed" not in payload


@contextmanager
def devices(folder, model, settings, count=2, arrives=unless_doomed, instant=True, reaches=None):
    medium = Medium(Loop(), arrives, instant, reaches)
    try:
        for number in range(count):
            model(medium, folder / f"device{number}", settings)
        with medium.loop:
            yield medium.devices
    finally:
        medium.close()


def port(device):
    return str(device.path)


@contextmanager
def drivers(plan, sender, receiver):
    """Configured drivers on two devices."""
    with ExitStack() as stack:
        radios = []
        for device, address in ((sender, 1), (receiver, RECEIVER_ADDRESS)):
            radios.append(
                stack.enter_context(open_radio(plan, port(device), device.medium.instant))
            )
            set_up(radios[-1], address, plan.frequency(0))
        yield radios
