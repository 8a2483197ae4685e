"""What the daemon and the agent refuse at the start, and what they need installed."""

import logging
import re
import sys
import threading
import tomllib

import pytest

from freshslot import Station, StationSettings, resolve_policy, run_agent
from freshslot.errors import InputError
from freshslot.offline.exact.solve import solve
from freshslot.runtime.station.configuration import configure
from freshslot.runtime.station.notices import compiling_notice
from freshslot.scenario.file import load_scenario
from freshslot.scenario.model import Source
from freshslot.table.file import save_table
from tests.live import ANYWHERE, CELL, HEAVY_LIBRARIES, PATIENCE, eventually
from tests.runtime.driving import with_source
from tests.support import ROOT, case


def test_a_gateway_without_the_heavy_libraries_measures_what_a_full_install_does(lab):
    for name in HEAVY_LIBRARIES:
        check = f"import sys\ntry: import {name}\nexcept ImportError: sys.exit(7)"
        assert lab.start([sys.executable, "-c", check]).wait() == 7
    save_table(solve(load_scenario(lab.scenario)), lab.folder / "cell.fst")
    figures = []
    for compiled in (False, True):
        flags = ("--lockstep", "--slots=300", "--patience=120s")
        daemon = lab.daemon(*flags, policy="cell.fst", compiled=compiled)
        lab.agent(daemon, compiled=compiled)
        figures.append(daemon.summary()["sources"])
    assert figures[0] == figures[1]


def test_the_gateway_requirements_are_the_project_s_less_the_heavy_libraries():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lines = (ROOT / "deploy" / "gateway-requirements.txt").read_text().splitlines()
    light = {each for each in project if re.split("[<=>]", each)[0] not in HEAVY_LIBRARIES}
    assert {line for line in lines if not line.startswith("#")} == light


@pytest.mark.parametrize(
    ("text", "difference"),
    [
        (CELL.replace("channels = 2", "channels = 1"), "channels = 2, not 1"),
        (CELL.replace('"b"', '"c"'), "'b' in the place of 'c'"),
        (CELL + '[[sources]]\nname = "c"', "2 sources, not 3"),
    ],
    ids=["channels", "names", "count"],
)
def test_a_table_for_other_sources_or_channels_is_refused(lab, text, difference):
    save_table(solve(load_scenario(lab.scenario)), lab.folder / "cell.fst")
    lab.scenario.write_text(text)
    assert difference in lab.refusal(policy="cell.fst")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bind": "127.0.0.1:7450"}, "--bind: .* is not an endpoint"),
        ({"feed": "tcp://127.0.0.1:70000"}, "--feed: .* is not an endpoint"),
        ({"metrics": "localhost"}, "is not HOST:PORT"),
        ({"slot": 0}, "--slot is 0 s"),
        ({"checkpoint": "absent/x"}, "a folder that exists"),
        ({"log": "absent/x"}, "cannot write it"),
        ({"log": "x", "checkpoint": "x"}, "name one file"),
        ({"bind": "ipc://cell.toml"}, "is in use"),
        ({"key": "cell.toml", "allow": "absent"}, "absent"),
    ],
)
def test_bad_settings_are_refused(lab, monkeypatch, settings, message):
    monkeypatch.chdir(lab.folder)
    with pytest.raises(InputError, match=message):
        Station(case("pair"), "max-age", StationSettings(**ANYWHERE | settings))
    assert lab.scenario.read_text() == CELL


def test_a_log_size_that_is_no_number_is_refused(lab):
    assert "--log-size is not a number" in lab.refusal("--log-size=nan")


def test_a_port_in_use_is_refused(lab):
    taken = lab.daemon().endpoints
    metrics = taken["metrics"].removesuffix("/metrics")
    for option, address in {
        "bind": taken["agents"],
        "feed": taken["feed"],
        "metrics": metrics,
    }.items():
        with pytest.raises(InputError, match=f"--{option}: cannot listen"):
            Station(case("pair"), "max-age", StationSettings(**ANYWHERE | {option: address}))


def test_a_checkpoint_serves_one_daemon_at_a_time_and_a_clean_stop_leaves_no_other_file(tmp_path):
    (tmp_path / "link").symlink_to("state")

    def station(checkpoint, **sockets):
        settings = StationSettings(**ANYWHERE | sockets, checkpoint=tmp_path / checkpoint)
        return Station(case("pair"), "max-age", settings)

    with station("state", bind=f"ipc://{tmp_path}/a", feed=f"ipc://{tmp_path}/f") as first:
        first.run(1)
        for name in ("state", "link"):
            with pytest.raises(InputError, match="another daemon is using this checkpoint"):
                station(name)
    station("state").close()
    assert {path.name for path in tmp_path.iterdir()} == {"state", "link"}


@pytest.mark.parametrize(("slot", "warned"), [(None, False), (0.05, False), (0.1, True)])
def test_a_slot_other_than_the_scenario_s_is_warned_of(caplog, slot, warned):
    scenario = case("pair").model_copy(update={"slot": 0.05})
    Station(scenario, "max-age", StationSettings(**ANYWHERE, slot=slot)).close()
    assert ("they last 2 times as long" in caplog.text) == warned


@pytest.mark.parametrize(("slot", "broken"), [(0.01, True), (0.1, False)])
def test_that_warning_says_what_becomes_of_an_energy_cap(caplog, slot, broken):
    capped = with_source(case("pair"), 0, energy_cap=5, energy_window=100)
    scenario = capped.model_copy(update={"slot": 0.05})
    Station(scenario, "max-age", StationSettings(**ANYWHERE, slot=slot)).close()
    assert "energy windows keep their number of slots" in caplog.text
    assert ("no energy_cap holds over its stated time" in caplog.text) == broken


def test_a_table_for_other_limits_says_which_limits_the_metrics_keep(caplog):
    table = solve(pair := case("pair"))
    sources = tuple(source.model_copy(update={"tolerance": 0.5}) for source in pair.sources)
    configure(
        pair.model_copy(update={"sources": sources}), resolve_policy(table), StationSettings()
    )
    assert "other limits of s1, s2, but metrics and alerts use those of" in caplog.text


def test_only_a_slow_start_says_that_it_compiles(caplog):
    caplog.set_level(logging.INFO, "freshslot")
    with compiling_notice(PATIENCE):
        pass
    with compiling_notice(0):
        eventually(lambda: "compiles" in caplog.text)
    assert len(caplog.records) == 1


def test_an_agent_at_the_wrong_port_says_so_and_does_not_bury_it(caplog, monkeypatch):
    monkeypatch.setattr("freshslot.agents.session._RECONNECT_SECONDS", 0.5)
    stop = threading.Event()
    with Station(case("pair"), "max-age", StationSettings(**ANYWHERE)) as station:
        arguments = (case("pair"), station.endpoints.feed)
        agent = threading.Thread(target=run_agent, args=arguments, kwargs={"stop": stop})
        agent.start()
        try:
            eventually(lambda: "no answer" in caplog.text and "check the port" in caplog.text)
        finally:
            stop.set()
            agent.join()
    assert len(caplog.records) == 2


def test_the_defaults_are_on_loopback():
    with Station(case("pair"), "max-age", StationSettings(bind=ANYWHERE["bind"])) as station:
        assert all("//127.0.0.1:" in endpoint for endpoint in vars(station.endpoints).values())
    assert StationSettings().bind == "tcp://127.0.0.1:7450"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sources": ["s11"]}, "did you mean 's1'"),
        ({"ports": ["p"]}, "add --radio"),
        ({"radio": "xbee", "receiver": True, "sources": ["s1"]}, "leave out --source"),
        ({"key": "k"}, "--key and --station-key go together"),
    ],
)
def test_bad_agent_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_agent(case("pair"), f"ipc://{tmp_path}/nobody", **options)


def test_ports_are_not_left_unused_in_silence(tmp_path):
    scenario = case("pair").model_copy(update={"sources": (Source(name="a", port="p"),)})
    with pytest.raises(InputError, match="ports are named, but no kind of radio"):
        run_agent(scenario, f"ipc://{tmp_path}/nobody")
