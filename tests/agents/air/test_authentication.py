"""A forged, damaged or replayed packet changes nothing, and is counted."""

import copy
import time

import pytest

from freshslot.agents.air import tags
from freshslot.agents.air.join_record import JoinRecord
from freshslot.agents.air.keys import node_keys
from freshslot.errors import InputError
from freshslot.outcomes import DELIVERED, LOST
from freshslot.radios.air_packets import JOIN_BYTES, Answer, Kind, Poll, Welcome
from freshslot.radios.reading_age import pack_age, unpack_age
from tests.agents.air.cell import SECRET, AirCell

UPWARD = (Kind.JOIN, Kind.ANSWER)


def damaged(packet):
    """Each one-bit error, each truncation, and one byte too many."""
    for bit in range(8 * len(packet)):
        yield (int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))
    yield from (packet[:length] for length in range(len(packet)))
    yield packet + b"\0"


def state(node):
    fields = vars(node) | vars(node._clock)
    return copy.deepcopy({k: v for k, v in fields.items() if k not in ("rejected", "_clock")})


def recorded(cell, *kinds):
    return [packet for _, packet in cell.packets if packet[0] in kinds]


def in_place_of_the_answer(cell, substitutes):
    """One grant, whose answer the gateway hears only as `substitutes(answer)`."""

    def intercept(name, packet):
        if packet[0] == Kind.ANSWER:
            cell.air.heard += substitutes(packet)
        return packet[0] == Kind.ANSWER

    cell.drops = intercept
    report = cell.step([0])
    cell.drops = lambda name, packet: False
    return report


@pytest.fixture
def cell(tmp_path):
    cell = AirCell(names="a", wait=1, joins=tmp_path / "joins")
    cell.boot_all()
    cell.run(5)
    return cell


def test_joins_that_come_before_the_daemon_has_named_the_sources_are_no_forgeries(caplog):
    cell = AirCell(names="a", wait=1)
    cell.names = {}
    cell.boot_gateway()
    cell.boot_node("a")
    cell.run(50)
    assert recorded(cell, Kind.JOIN)
    cell.change({0: "a"})
    cell.next_delivery("a")
    assert (cell.rejected, caplog.text) == (0, "")


def test_no_damaged_answer_counts_and_none_keeps_the_true_one_out(cell):
    report = in_place_of_the_answer(cell, lambda answer: list(damaged(answer)))
    assert report.outcomes == bytes([LOST])
    assert report.rejected == 9 * len(recorded(cell, Kind.ANSWER)[-1]) + 1
    report = in_place_of_the_answer(cell, lambda answer: [*damaged(answer), answer])
    assert report.outcomes == bytes([DELIVERED])


def test_an_answer_counts_once(cell):
    report = in_place_of_the_answer(cell, lambda answer: [answer, answer])
    assert (len(report.deliveries), report.rejected) == (1, 1)


def test_an_answer_that_comes_after_the_report_is_neither_a_delivery_nor_a_forgery(cell):
    def delay(answer):
        cell.air.at(cell.air.now + 0.03, lambda: cell.air.heard.append(answer))
        return []

    assert in_place_of_the_answer(cell, delay).outcomes == bytes([LOST])
    cell.run(2)
    assert cell.rejected == 0


@pytest.mark.parametrize("reboot", [None, "gateway", "node", "daemon"])
def test_the_gateway_rejects_every_recorded_packet(cell, reboot):
    old, first_slot = recorded(cell, *UPWARD), cell.slot
    if reboot == "gateway":
        cell.boot_gateway()
    elif reboot == "node":
        cell.boot_node("a")
        cell.next_delivery("a")
    if reboot in ("gateway", "daemon"):
        cell.slot = -40
        cell.run(40 + first_slot - 1)  # Back to a slot number that the recording has.
    cell.packets.clear()
    report = in_place_of_the_answer(cell, lambda answer: old)
    cell.run(3)
    assert (report.outcomes, report.rejected) == (bytes([LOST]), len(old))
    assert recorded(cell, Kind.WELCOME) == []


@pytest.mark.parametrize("reboot", [False, True])
def test_a_node_rejects_every_recorded_packet(cell, reboot):
    old = recorded(cell, Kind.WELCOME, Kind.POLL)
    if reboot:
        cell.drops = lambda name, packet: True
        runner = cell.boot_node("a").runner
        runner.step()
        runner.node.receive(0, old[0])
        assert (runner.joined, runner.node.rejected) == (False, 1)
        cell.drops = lambda name, packet: False
        cell.next_delivery("a")
    node = cell.air.nodes["a"].runner.node
    before, rejected = state(node), node.rejected
    for packet in old:
        node.receive(node.deadline + 10, packet)
    assert (state(node), node.rejected - rejected) == (before, len(old))


def test_a_node_rejects_the_polls_of_a_rebooted_gateway_until_it_has_joined_again():
    cell = AirCell(names="ab", wait=1)
    node = cell.boot_all()[0].runner.node
    cell.boot_gateway()
    cell.boot_node("b")  # The gateway polls only once a node has joined it.
    assert node.rejected == 0
    cell.next_delivery("a")
    assert node.rejected > 0


def test_a_node_takes_a_poll_only_whole_on_time_and_once(cell):
    held, simulated = [], cell.air.nodes["a"]
    node, hear = simulated.runner.node, simulated.hear

    def tamper(packet, since):
        if not held:
            held.append(packet)
            now, before = round(1000 * simulated.clock()), state(node)
            for bad in damaged(packet):
                node.receive(now, bad)
            node.receive(now + 50, packet)
            assert state(node) == before
        hear(packet, since)
        hear(packet, since)

    simulated.hear = tamper
    assert cell.step([0]).outcomes == bytes([DELIVERED])
    # One flipped bit makes it a join, which is not for a node. Two whole copies count too.
    assert node.rejected == len(list(damaged(held[0]))) - 1 + 2


def test_a_node_with_another_cells_keys_never_joins(caplog):
    cell = AirCell(names="a")
    node = cell.boot_node("a", secret=bytes(16))
    cell.run(50)
    assert not node.runner.joined
    assert cell.rejected == len(recorded(cell, Kind.JOIN)) > 1
    assert "check that its keys come from this gateway's secret" in caplog.text


def test_a_stolen_node_cannot_answer_for_another(cell):
    stolen = node_keys(SECRET, "b")

    def forge(answer):
        run = Welcome.decode(recorded(cell, Kind.WELCOME)[0]).run
        poll = Poll.decode(recorded(cell, Kind.POLL)[-1])
        context = tags.answer_context(run, cell.slot, poll.challenge)
        body = Answer.decode(answer).encode()
        assert tags.with_tag(body, node_keys(SECRET, "a").node_key, context) == answer
        return [tags.with_tag(body, key, context) for key in stolen]

    report = in_place_of_the_answer(cell, forge)
    assert (report.outcomes, report.rejected) == (bytes([LOST]), 2)


def test_a_reading_keeps_its_age_over_the_air():
    cell = AirCell(names="a", wait=1)
    cell.audited = False
    cell.boot_all(sensor=lambda: (b"21.5", 3_600_000))
    cell.run(2)
    taken_at = cell.step().taken_at[0]
    assert 3600 <= time.time() - taken_at < 3660


@pytest.mark.parametrize("age", [0, 1, 2047, 2048, 2049, 4095, 123_457, 2**32 - 1, 10**12])
def test_a_packed_age_is_never_less_and_barely_more(age):
    assert age <= unpack_age(pack_age(age)) <= age * 1.001


def test_the_record_of_joins_outlives_a_torn_write_and_refuses_other_files(tmp_path):
    path, first, second = tmp_path / "joins", b"a" * JOIN_BYTES, b"b" * JOIN_BYTES
    path.write_bytes(b"FRESHJON\x01\x00" + first + second[:5])
    assert [JoinRecord(path).add(each) for each in (first, second, second)] == [False, True, False]
    path.write_text("channels = 1\n")
    with pytest.raises(InputError, match="not a record of joins"):
        JoinRecord(path)
    assert path.read_text() == "channels = 1\n"
