"""Starts a cell's device models on one medium, whose losses are those of the scenario's links."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from freshslot.errors import InputError
from freshslot.links.emulation import Links
from freshslot.radios.packet import Packet
from freshslot.radios.slots import SlotPlan
from freshslot.testbed.devices.loop import Loop
from freshslot.testbed.devices.medium import Device, Medium, Reaches
from freshslot.testbed.devices.nrf24 import Nrf24Model
from freshslot.testbed.devices.rylr import RylrModel
from freshslot.testbed.devices.xbee import XBeeModel
from freshslot.testbed.scratch import scratch_folder

MODELS: dict[str, type[Device]] = {"xbee": XBeeModel, "rylr": RylrModel, "nrf24": Nrf24Model}
# Each takes two descriptors, and select() stops at 1,024.
MAX_DEVICES = 400


def link_losses(plan: SlotPlan, seed: int) -> Callable[[bytes, int], bool]:
    """Draws by the source, channel and slot in a packet, so a run can equal a simulation."""
    links = Links(plan.scenario, seed)
    links.arrives(0, 0, 0)  # Compiles it before a driver is waiting.
    sources = {address: index for index, address in enumerate(plan.addresses)}

    def arrives(payload: bytes, attempt: int) -> bool:
        packet = Packet.decode(payload)
        if not packet or packet.address not in sources or packet.channel >= plan.scenario.channels:
            return False
        return links.arrives(sources[packet.address], packet.channel, packet.slot + attempt)

    return arrives


@contextmanager
def running_models(plan: SlotPlan, count: int, seed: int, instant: bool) -> Iterator[list[str]]:
    """Yield the ports of `count` models on the scenario's links. Raises InputError."""
    with running_devices(plan, count, instant, arrives=link_losses(plan, seed)) as devices:
        yield [str(device.path) for device in devices]


@contextmanager
def running_devices(
    plan: SlotPlan,
    count: int,
    instant: bool,
    *,
    arrives: Callable[[bytes, int], bool] = lambda payload, attempt: True,
    reaches: Reaches | None = None,
) -> Iterator[list[Device]]:
    """Yield `count` models, with the losses of `Medium`. Raises InputError if there is no model."""
    label = plan.scenario.label
    if plan.kind not in MODELS:
        raise InputError(f"{label}: port: radio {plan.kind!r} has no device model; name real ports")
    if count > MAX_DEVICES:
        raise InputError(
            f"{label}: sources: {count} device models are more than the limit of {MAX_DEVICES}; "
            "use fewer sources, or --radio emulated"
        )
    with scratch_folder() as folder:
        medium = Medium(Loop(), arrives, instant, reaches)
        paths = [folder / f"{plan.kind}-{number}" for number in range(count)]
        try:
            for path in paths:
                MODELS[plan.kind](medium, path, plan.settings)
            with medium.loop:
                yield medium.devices
        finally:
            medium.close()
