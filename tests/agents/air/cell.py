"""A gateway and its nodes on a simulated clock, under a scheduler that the test controls."""

import random

from freshslot.agents.air.gateway import AirGateway
from freshslot.agents.air.join_record import JoinRecord
from freshslot.agents.air.keys import node_keys
from freshslot.agents.air.node_settings import node_settings
from freshslot.agents.roles import Grant
from freshslot.outcomes import DELIVERED
from freshslot.radios.air_plan import AirPlan
from freshslot.scenario.model import Scenario
from freshslot.testbed.air.simulation import SimulatedAir, SimulatedNode

SECRET = bytes(range(16))
KINDS = ["nrf24", "xbee", "rylr"]


def scenario(names="ab", channels=1, slot=None, budget=0.1, **radio):
    sources = [{"name": name, "success": 0.8, "energy_budget": budget} for name in names]
    fields = {"channels": channels, "slot": slot, "sources": sources, "radio": radio}
    return Scenario.model_validate(fields)


class AirCell:
    """Grants the oldest sources that have waited `wait` slots, and holds each delivery to account.

    Each reading is the time at which it was taken, so a stale one cannot pass for fresh.
    """

    def __init__(self, kind="nrf24", names="ab", wait=10, loss=0.0, seed=0, joins=None, **keys):
        self.plan = AirPlan(scenario(names, **keys), kind)
        self.plan.check()
        self.chance, self.loss, self.wait = random.Random(seed), loss, wait
        self.air = SimulatedAir(self.plan, self.reaches, seed)
        self.drops = lambda name, packet: False
        self.packets = []
        self.joins, self.audited = joins, True
        self.slot, self.start, self.rejected, self.boots = 0, 0.0, 0, 0
        self.names, self.ages = dict(enumerate(names)), dict.fromkeys(names, 1)
        self.deliveries = {name: [] for name in names}
        self.boot_gateway()

    def reaches(self, name, packet):
        self.packets.append((name, packet))
        return not self.drops(name, packet) and self.chance.random() >= self.loss

    def boot_gateway(self):
        self.air.heard.clear()
        joins = JoinRecord(self.joins)
        self.gateway = AirGateway(self.plan, SECRET, self.air, self.air.clock, joins, self.chance)
        self.gateway.host(self.names)

    def boot_node(self, name, clock="crystal", secret=SECRET, sensor=None, **options):
        self.boots += 1
        settings = node_settings(self.plan, node_keys(secret, name), clock)
        sensor = sensor or (lambda: (b"%.3f" % self.air.now, 0))
        return SimulatedNode(self.air, name, settings, sensor, self.boots, **options)

    def boot_all(self, **options):
        nodes = [self.boot_node(name, **options) for name in self.names.values()]
        self.run_until(lambda: all(node.runner.joined for node in nodes))
        return nodes

    def change(self, names):
        self.names = names
        self.ages = {name: self.ages.get(name, 1) for name in names.values()}
        self.deliveries = {name: [] for name in names.values()} | self.deliveries
        self.gateway.host(names)

    def step(self, sources=None):
        if sources is None:
            ready = [each for each, name in self.names.items() if self.ages[name] >= self.wait]
            self.chance.shuffle(ready)
            sources = ready[: self.plan.scenario.channels]
        end = self.start + self.plan.slot
        grant = Grant(self.slot, end - self.air.now, list(range(len(sources))), sources)
        report = self.gateway.transmit(grant)
        self.rejected += report.rejected
        fates = zip(sources, report.outcomes, strict=True)
        arrived = {source for source, outcome in fates if outcome == DELIVERED}
        if self.audited:
            assert arrived == {delivery.source for delivery in report.deliveries}
            for _, slot, sample in report.deliveries:
                assert slot == self.slot
                assert self.start <= float(sample) <= end, "a stale reading has passed for fresh"
        for source in arrived:
            self.deliveries[self.names[source]].append(self.slot)
        for source, name in self.names.items():
            self.ages[name] = 1 if source in arrived else self.ages[name] + 1
        sleeps = {source: self.wait - self.ages[name] for source, name in self.names.items()}
        self.gateway.acknowledge(self.slot, {s: sleep for s, sleep in sleeps.items() if sleep > 0})
        assert self.air.now <= end + 1e-9
        self.gateway.admit(end)
        self.slot, self.start = self.slot + 1, end
        return report

    def run(self, slots):
        for _ in range(slots):
            self.step()

    def run_until(self, done, most=1000):
        """Returns how many slots it took."""
        for slots in range(most):
            if done():
                return slots
            self.step()
        raise AssertionError(f"not within {most} slots")

    def next_delivery(self, name, most=1000):
        before = len(self.deliveries[name])
        return self.run_until(lambda: len(self.deliveries[name]) > before, most)

    def measure(self, slots):
        """Run, with the nodes' meters and the list of deliveries started afresh."""
        self.deliveries = {name: [] for name in self.deliveries}
        for node in self.air.nodes.values():
            node.meter.start(self.start, self.plan.slot)
        self.run(slots)
        for node in self.air.nodes.values():
            node.meter.stop(self.start)
