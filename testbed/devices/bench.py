"""The radios of a testbed run, real or modelled, and the agents that it takes to serve them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from freshslot.agents.radios.keeper import check_distinct
from freshslot.agents.radios.plan import RadioPlan
from freshslot.agents.samples import Sampler
from freshslot.errors import InputError
from freshslot.scenario.model import Scenario
from freshslot.scenario.radio_settings import EMULATED
from freshslot.testbed.air.bench import AirBench
from freshslot.testbed.devices.models import running_models

# pyserial takes five descriptors a port, and select() stops at 1,024.
_MAX_RADIOS_AN_AGENT = 100
# What the processes need for a slot when the radios take no time.
_INSTANT_SLOT_SECONDS = 0.03
_INSTANT_CHANNEL_SECONDS = 0.002


class Bench(NamedTuple):
    slot: float
    """Seconds."""
    agents: list[list[str]]
    """For each agent, the arguments of `freshslot agent` that choose its role and its radios."""
    note: str
    """What the run stands on, for the user."""
    receivers: int = 1
    air: AirBench | None = None
    """In place of agents: a gateway and its nodes."""


@contextmanager
def radio_bench(
    scenario: Scenario, kind: str, *, seed: int = 0, agents: int = 1, lockstep: bool = False
) -> Iterator[Bench]:
    """The ports that the scenario names or, if it names none, device models.

    Raises InputError if the settings, the ports or the slot do not suit the radio.
    """
    plan = RadioPlan(scenario, kind)
    if plan.settings.receivers or any(source.port for source in scenario.sources):
        yield _real_bench(plan, agents)
        return
    instant = lockstep or scenario.slot is None
    if not instant:
        plan.check_slot(scenario.slot)
    senders = len(scenario.sources)
    with running_models(plan, senders + len(plan.frequencies), seed, instant) as ports:
        radio = [f"--radio={kind}", *(["--instant-air"] if instant else [])]
        sources = dict(zip(scenario.names, ports, strict=False))
        arguments = _radio_agents(radio, sources, ports[senders:], agents)
        if instant:
            note = (
                f"{kind} device models that take no air time; real radios need a slot of "
                f"{1000 * plan.default_slot:.0f} ms or more"
            )
            yield Bench(_instant_slot(scenario), arguments, note)
        else:
            yield Bench(plan.slot, arguments, f"{kind} device models, in real time")


@contextmanager
def air_bench(
    scenario: Scenario, kind: str, seed: int, lockstep: bool, sampler: Sampler | None
) -> Iterator[Bench]:
    """As `radio_bench`, with a gateway and nodes. Raises InputError."""
    air = AirBench(scenario, kind, seed, lockstep or scenario.slot is None, sampler)
    if lockstep and not air.simulated:
        raise InputError("nodes on real radios sleep by the clock; leave out --lockstep")
    with air.running():
        yield Bench(
            _instant_slot(scenario) if air.simulated else air.plan.slot, [], air.note, 0, air
        )


def _instant_slot(scenario: Scenario) -> float:
    return scenario.slot or _INSTANT_SLOT_SECONDS + _INSTANT_CHANNEL_SECONDS * scenario.channels


def _real_bench(plan: RadioPlan, agents: int) -> Bench:
    scenario = plan.scenario
    plan.check_slot(scenario.slot)
    sources = {source.name: source.port for source in scenario.sources if source.port}
    if not sources:
        raise InputError(
            f"{scenario.label}: port: no source has one; add a source's port, "
            "or remove radio.receivers to run on device models"
        )
    receivers = plan.receiver_ports()
    check_distinct([*sources.values(), *receivers])
    arguments = _radio_agents([f"--radio={plan.kind}"], sources, receivers, agents)
    emulated = [f"--source={name}" for name in scenario.names if name not in sources]
    if emulated:
        arguments.append([f"--radio={EMULATED}", *emulated])
    note = (
        f"{plan.kind} radios on the scenario's ports for {len(sources)} of "
        f"{len(scenario.sources)} sources, in slots of {1000 * plan.slot:g} ms"
    )
    return Bench(plan.slot, arguments, note)


def _radio_agents(
    radio: list[str], sources: dict[str, str], receivers: Sequence[str], agents: int
) -> list[list[str]]:
    pairs = [(f"--source={name}", f"--port={port}") for name, port in sources.items()]
    count = min(len(pairs), max(agents, math.ceil(len(pairs) / _MAX_RADIOS_AN_AGENT)))
    senders = [[word for pair in pairs[first::count] for word in pair] for first in range(count)]
    receiver = ["--receiver", *(f"--port={port}" for port in receivers)]
    return [[*radio, *role] for role in (*senders, receiver)]
