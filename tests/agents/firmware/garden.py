"""The three nodes of garden.toml as real images in simavr, under the real gateway and daemon."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import NamedTuple

from freshslot import Station, StationSettings
from freshslot.agents.air.gateway import AirGateway
from freshslot.agents.air.keys import load_secret
from freshslot.agents.session import serve
from freshslot.radios.air_plan import AirPlan
from freshslot.testbed.air.lockstep import SimulatedGateway
from freshslot.testbed.air.losses import AirLosses
from tests.agents.firmware.simulated_nodes import (
    BoardAir,
    NodeBoard,
    build_image,
    memory_of,
    microamperes,
)
from tests.live import ANYWHERE, PATIENCE
from tests.support import case

GARDEN = case("garden")
# For each node, the speed of its processor's clock, and that of its crystal or watchdog.
SPEEDS = {
    "crystal": [(1.05, 1 + 20e-6), (0.95, 1 - 90e-6), (1.0, 1.0)],
    "watchdog": [(1.005, 0.85), (0.995, 1.15), (1.0, 0.9)],
}


class NodeResult(NamedTuple):
    microamperes: dict[str, float]
    """By state, once the node has joined."""
    flash: int
    ram: int
    """Static, and the most stack that was seen in use."""


class Garden(ExitStack):
    """`edit(folder)` may change each project before it is built."""

    def __init__(self, folder, clock, seed=0, nodes=3, edit=lambda folder: None):
        super().__init__()
        self.scenario = GARDEN.model_copy(update={"sources": GARDEN.sources[:nodes]})
        self.plan, self.seed = AirPlan(self.scenario, "nrf24"), seed
        secret = folder / "secret"
        secret.write_text(f'secret = "{random.Random(seed).randbytes(16).hex()}"')
        self._secret, self._memory, self.boards = load_secret(secret), {}, {}
        for name, speeds in zip(self.scenario.names, SPEEDS[clock], strict=False):
            image = build_image(self.scenario, name, folder / name, clock, secret, edit)
            self._memory[name] = memory_of(image)
            self.boards[name] = self.enter_context(closing(NodeBoard(image, clock, *speeds)))
        losses = AirLosses(self.scenario, seed)
        self.air = BoardAir(
            self.plan, self.boards, lambda name, packet: losses.reaches(name, packet, self._slot())
        )
        self._chance = random.Random(seed)
        self.role = SimulatedGateway(self.new_gateway(), self.air.clock)

    def new_gateway(self):
        return AirGateway(self.plan, self._secret, self.air, self.air.clock, None, self._chance)

    def faults(self):
        return set().union(*(board.faults for board in self.boards.values()))

    def run(self, policy, slots):
        """The daemon's summary, and each node's result."""
        self.role.await_nodes()
        before = {name: board.tally()[0] for name, board in self.boards.items()}
        settings = StationSettings(**ANYWHERE, lockstep=True, patience=PATIENCE, seed=self.seed)
        with ThreadPoolExecutor() as threads, Station(self.scenario, policy, settings) as station:
            gateway = threads.submit(serve, self.scenario, self.role, station.endpoints.agents)
            gateway.add_done_callback(lambda _: station.stop())
            summary = station.run(slots)
            gateway.result()
        results = {}
        for name, board in self.boards.items():
            (after, stack), (flash, static_ram) = board.tally(), self._memory[name]
            results[name] = NodeResult(microamperes(before[name], after), flash, static_ram + stack)
        return summary, results

    def _slot(self):
        return int(self.air.now / self.plan.slot)
