import subprocess
import sys

import numpy as np
import pytest

from freshslot.errors import InputError
from freshslot.links.emulation import Links
from freshslot.links.traces.replay import trace_schedules
from freshslot.scenario.parser import parse_scenario

# Three rounds. Node b is absent from the second, and never heard on channels 12 and 13.
K7 = """\
{"channels": [11, 12, 13]}
datetime,src,dst,channel,pdr
2024-01-01 10:00:00,a,base,11,1.0
2024-01-01 10:00:00,a,base,12-13,0.4
2024-01-01 10:00:00,b,base,11,0.2
2024-01-01 11:00:00,a,base,11,0.0
2024-01-01 11:00:00,a,base,12-13,0.6
2024-01-01 11:00:00,a,other,11,0.3
2024-01-01 12:00:00,a,base,,0.5
2024-01-01 12:00:00,b,base,11,0.6
"""


def scenario(path, count=1, sources=("a", "b"), **settings):
    sources = [{"name": source} if isinstance(source, str) else source for source in sources]
    document = {"channels": count, "sources": sources, "trace": {"file": path.name, **settings}}
    return parse_scenario(document, path.with_name("cell.toml"))


def by_slot(schedule):
    return np.repeat(schedule.success, np.diff([*schedule.starts, schedule.period]), axis=0)


@pytest.mark.parametrize(
    "text",
    [
        K7,
        K7.replace("2024-01-01", "01/01/2024"),
        "\n".join(K7.splitlines()[:2] + K7.splitlines()[:1:-1]),
    ],
    ids=["iso", "local dates", "unsorted"],
)
def test_k7_by_channel_and_time(trace, text):
    a, b = trace_schedules(scenario(trace(text), 2, receiver="base", channels=[12, 11])).values()
    assert (a.starts.tolist(), a.period) == ([0, 100, 200], 300)
    assert a.success.tolist() == [[0.4, 1.0], [0.6, 0.0], [0.5, 0.5]]
    assert b.success == pytest.approx(np.array([[0, 0.2], [0, 0.4], [0, 0.6]]))


@pytest.mark.parametrize(
    ("absent", "expected"), [("skip", [0.2, 0.4, 0.6]), ("lost", [0.2 / 3, 0, 0.2])]
)
def test_k7_channels_hop_unless_they_are_named(trace, absent, expected):
    schedules = trace_schedules(scenario(trace(K7), 2, receiver="base", absent=absent, slots=10))
    assert schedules["a"].success[:, 0] == pytest.approx([0.6, 0.4, 0.5])
    assert schedules["b"].success[:, 0] == pytest.approx(expected)
    assert (schedules["b"].starts.tolist(), schedules["b"].period) == ([0, 3, 6], 10)


def test_as_many_channels_as_the_trace_has_are_taken_in_order(trace):
    sources = [{"name": "pump", "link": "A"}]
    (pump,) = trace_schedules(scenario(trace(K7), 3, sources, receiver="base")).values()
    assert pump.success[0].tolist() == [1.0, 0.4, 0.4]


def test_packets_are_played_one_a_slot_and_start_over(trace):
    links = Links(scenario(trace("seq\n3\n6\n7\n9\n"), sources=["any"]))
    assert "".join(str(int(links.arrives(0, 0, slot))) for slot in range(14)) == "1001101" * 2


def test_packets_by_channel(trace):
    rows = ["a,20,0", "a,5,1", "a,20,1", "a,5,1", "a,5,0", "a,5,0", "a,5,1", "b,5,1"]
    path = trace("\n".join(["source,channel,success", *rows]))
    a, b = trace_schedules(scenario(path, 2)).values()
    assert by_slot(a).T.tolist() == [[1, 1, 0, 0, 1], [0, 1, 0, 1, 0]]
    assert by_slot(b).tolist() == [[1, 0]]
    assert by_slot(trace_schedules(scenario(path))["a"]).T.tolist() == [[0, 1, 1, 1, 0, 0, 1]]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (K7, {}, "receiver is missing; add one of base, other"),
        (K7, {"receiver": "roof"}, "receiver 'roof' is not in the trace"),
        (K7, {"receiver": "other"}, "source 'b': the trace has no link from 'b'"),
        (K7, {"receiver": "base", "channels": [26]}, "channel 26; use 11, 12, 13"),
        (K7, {"receiver": "base", "slots": 2}, "slots: 2 is too few"),
        ("seq\n1\n", {"slots": 9}, "slots is for K7 traces"),
        ("seq\n1\n", {"channels": [11]}, "remove the key"),
        ("seq\n", {}, "no measurements"),
        (K7, {"file": "absent.k7"}, "absent.k7: cannot read it"),
    ],
)
def test_refusals(trace, text, settings, message):
    with pytest.raises(InputError, match=f"cell.toml: trace: .*{message}"):
        trace_schedules(scenario(trace(text), **settings))


def test_replay_needs_no_heavy_library():
    heavy = "bool({'scipy', 'numba'} & set(sys.modules))"
    code = f"import sys, freshslot.links.traces.replay; sys.exit({heavy})"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
