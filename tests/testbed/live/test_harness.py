"""The testbed and the demo: whole runs, their verdicts, and what they leave behind."""

import contextlib
import json
import os
import pty
import signal
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import pytest

from freshslot import InputError, load_scenario, run_testbed, simulate, subscribe
from freshslot.offline.exact.solve import solve
from freshslot.table.file import save_table
from freshslot.testbed.live.scenario_copy import write_scenario
from tests.live import CELL, Lab, eventually
from tests.support import CASES, ROOT, case, freshslot

FIGURES = ("age", "violation_rate", "energy")


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as lab:
        yield lab


def figures(sources):
    rows = (each if isinstance(each, dict) else asdict(each) for each in sources)
    return [row[figure] for row in rows for figure in FIGURES]


def test_a_table_keeps_its_promise_and_measures_exactly_what_simulate_does():
    table = solve(scenario := case("three-small"))
    verdict = run_testbed(scenario, table, 1500, seed=3, lockstep=True, metrics="127.0.0.1:0")
    assert verdict.passed
    assert len(verdict.checks) == 12
    expected = simulate(scenario, table, 1500, 3).sources
    assert figures(verdict.run.sources) == pytest.approx(figures(expected))


def test_a_worse_link_fails_the_verdict_the_check_and_the_junit_report(lab):
    lab.scenario.write_text(text := CELL.replace('"a"', '"<a&>"'))
    save_table(solve(load_scenario(lab.scenario)), lab.folder / "cell.fst")
    lab.scenario.write_text(text.replace("0.9", "0.5", 1))
    flags = ["--policy=cell.fst", "--slots=1000", "--lockstep", "--agents=1", "--junit=out.xml"]
    done = freshslot("testbed", lab.scenario, *flags, "--check", cwd=lab.folder)
    assert done.returncode == 1
    assert "Verdict: fail" in done.stdout
    assert "link success differs from the table's: <a&>" in done.stderr
    suite = ElementTree.parse(lab.folder / "out.xml").find("testsuite")
    failed = [each.attrib for each in suite.iter("testcase") if each.find("failure") is not None]
    assert {"classname": "<a&>", "name": "age"} in failed
    assert int(suite.get("failures")) == len(failed) < len(suite.findall("testcase"))
    assert int(suite.get("tests")) == len(suite.findall("testcase"))


def on_a_terminal(lab, *arguments):
    """The command's JSON result, and what its standard error drew."""
    ours, theirs = pty.openpty()
    lab.callback(os.close, ours)
    flags = ["--json", "--metrics=127.0.0.1:0"]
    process = lab.freshslot(*arguments, *flags, stderr=theirs, compiled=True, env={"TERM": "xterm"})
    os.close(theirs)
    screen = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(ours, 4096):
            screen += chunk
    output = process.popen.stdout.read()
    assert (process.wait(), b"Traceback" in screen) == (0, False), screen
    return json.loads(output), screen


def test_on_the_clock_a_miss_shows_in_the_verdict_and_a_warning_beside_the_progress_bar(lab):
    lab.scenario.write_text(CELL.replace("0.9", "0", 1))
    flags = ["--policy=round-robin", "--slots=100", "--slot=5ms", "--agents=1"]
    result, screen = on_a_terminal(lab, "testbed", lab.scenario, *flags)
    assert (result["slots"], result["verdict"]) == (100, "fail")
    assert result["wall_seconds"] >= 0.49
    assert screen.count(b"warning: --slot is 5 ms") == 1


def test_input_lines_cross_modelled_radios_to_a_subscriber(lab):
    lab.scenario.write_text(CELL.replace('slot = "10ms"', "") + '[[sources]]\nname="c"\nsuccess=1')
    feed = f"ipc://{lab.folder}/feed"
    flags = ["--policy=round-robin", "--slots=1000000", "--radio=xbee", "--lockstep", "--stdin"]
    testbed = lab.freshslot("testbed", lab.scenario, *flags, f"--feed={feed}")
    testbed.feed("a 21.5\nb two words\nc 7\n")
    testbed.await_log("samples are published on")
    seen = {}
    with contextlib.closing(subscribe(feed, timeout=120)) as samples:
        while len(seen) < 3:
            sample = next(samples)
            seen[sample.source] = sample.data
    assert seen == {"a": b"21.5", "b": b"two words", "c": b"7"}
    testbed.signal(signal.SIGTERM)
    testbed.wait()
    assert not (lab.folder / "feed").exists()


def descendants(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="needs Linux")
@pytest.mark.parametrize("end", ["SIGTERM", "SIGKILL", "an agent dies"])
def test_no_process_or_folder_is_left_behind(lab, end):
    flags = ["--policy=max-age", "--slots=1000000", "--agents=1", "--log=cell.log"]
    testbed = lab.freshslot("testbed", lab.scenario, *flags, env={"TMPDIR": str(lab.folder)})
    # The daemon, the agent, and the shell that removes the temporary folder.
    children = eventually(lambda: len(found := descendants(testbed.popen.pid)) == 3 and found)
    if end == "an agent dies":
        os.kill(int(children[-1]), signal.SIGKILL)
        assert testbed.wait() == 1
        assert "the agent of a, b has died (signal 9)" in testbed.log
    else:
        testbed.signal(getattr(signal, end))
        testbed.wait()
    if end == "SIGKILL":
        eventually(lambda: not any(map(is_running, children)))
    assert not any(map(is_running, children))
    assert not list(lab.folder.glob("freshslot-*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agents": 0}, "agents = 0"),
        ({"metrics": "192.0.2.1:7452"}, "serves only this machine"),
        ({"feed": "tcp://192.0.2.1:7451"}, "--feed: a testbed serves only this machine"),
        ({"log": ROOT / "absent" / "x"}, "cannot write it"),
    ],
)
def test_bad_options_are_refused_in_the_user_s_terms(options, message):
    with pytest.raises(InputError, match=message):
        run_testbed(case("pair"), "max-age", 10, **options)


@pytest.mark.parametrize(
    "path", [CASES / "fleet-20.toml", *sorted(ROOT.glob("examples/*.toml"))], ids=lambda p: p.name
)
def test_the_children_get_the_scenario_unchanged(tmp_path, path):
    scenario = load_scenario(path)
    copy = load_scenario(write_scenario(scenario, tmp_path / "copy"))
    assert copy.model_dump() == scenario.model_dump()


def test_the_demo_needs_no_file_and_shows_a_live_table_on_a_terminal(lab):
    result, screen = on_a_terminal(lab, "demo", "--slots=4000")
    assert (result["slots"], result["verdict"]) == (4000, "pass")
    assert b"Starting the processes" in screen
    assert b"its status page is at http://127.0.0.1:" in screen


def test_the_agent_of_a_short_run_loads_no_numba(lab):
    options = {"compiled": True, "env": {"PYTHONPROFILEIMPORTTIME": "1"}}
    agent = lab.agent("ipc://nobody", "--uncompiled", "--source=absent", **options)
    assert agent.wait() == 2
    assert "freshslot.links.emulation" in agent.log
    assert "numba.core" not in agent.log
