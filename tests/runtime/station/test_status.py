"""/status.json, /health, the `status` command, and the page in a real browser."""

import json
import math
import shutil
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

from freshslot import Scenario, Source, resolve_policy, save_table, solve_scenario
from freshslot.errors import FreshslotError
from freshslot.formatting import duration
from freshslot.links.emulation import Links
from freshslot.runtime.station.configuration import configure
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.observation import observe
from freshslot.runtime.station.roster import Roster
from freshslot.runtime.station.settings import StationSettings
from freshslot.runtime.station.sleep import SleepSchedule
from freshslot.runtime.station.status.client import read_status
from freshslot.runtime.station.status.document import Status
from freshslot.runtime.station.status.history import History
from tests.live import CELL, DELIVERED, LOST, NOT_SENT, eventually
from tests.runtime.station.threaded import Threaded, cell
from tests.support import case, freshslot, require_tools

pytestmark = pytest.mark.slow

HOSTILE = "<img src=x onerror=document.title='hit'> $x `a` & [b]"
LIMITS = "deadline = 6\ntolerance = 0.05\nenergy_budget = 0.8"


def request(daemon, path, method="GET", **headers):
    with closing(HTTPConnection(urlsplit(daemon.url).netloc)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()


def test_the_routes_only_read_and_health_follows_the_slots(lab):
    daemon = Threaded(lab)
    assert [request(daemon, path)[0] for path in ("/health", "/", "/status.json")] == [
        503,
        200,
        200,
    ]
    agent = lab.bare_agent(daemon)
    agent.hello("a", "b")
    eventually(lambda: (agent.serve(LOST), request(daemon, "/health"))[1] == (200, "ok"))
    agent.report(grant := agent.grant(), DELIVERED, [[grant[2][0], grant[0], b"top secret"]])
    eventually(lambda: request(daemon, "/health")[0] == 503)
    for path in ("/", "/status.json", "/metrics"):
        status, body = request(daemon, path)
        assert (status, "secret" in body) == (200, False)
        assert request(daemon, path, "HEAD") == (200, "")
        assert request(daemon, path, "POST")[0] == 501
    assert request(daemon, "/", Accept="text/plain;version=0.0.4")[1].startswith("# HELP")
    assert [request(daemon, path)[0] for path in ("/x", "/?page=-1", "/?page=9")] == [404, 400, 200]


def test_the_document_and_the_command_give_each_figure_beside_its_limit_and_promise(lab):
    lab.scenario.write_text(cell("a", "b", extra=LIMITS))
    save_table(table := solve_scenario(lab.scenario), lab.folder / "cell.fst")
    daemon = lab.daemon("--slots=60", "--hold=200s", "--wait=0s", policy="cell.fst")
    summary, address = daemon.summary(), urlsplit(daemon.endpoints["metrics"]).netloc
    printed = lab.freshslot("status", f"--metrics={address}", "--json").popen.stdout.read()
    first, second = json.loads(printed)["sources"]
    assert (first["name"], second["name"], first["warnings"]) == ("a", "b", ["no_agent"])
    assert (first["age"], first["age_seconds"], first["deadline_seconds"]) == (61, 0.61, 0.06)
    assert first["overall"]["violation_rate"] == summary["sources"][0]["violation_rate"]
    assert first["recent"] == first["overall"]
    assert first["promised"]["age"] == table.promise.sources[0].age
    shown = lab.freshslot("status", f"--metrics={address}", "--worst=1").popen.stdout.read()
    assert all(words in shown for words in ("61/6 (610 ms)", "left out", "Start its agent"))
    daemon.kill()
    with pytest.raises(FreshslotError, match="no daemon answers"):
        read_status(address)


def status_after(planned, real, policy, slots):
    """With an agent for every source, and no sockets."""
    configuration = configure(planned, resolve_policy(policy), StationSettings())
    running, links, history = configuration.cell, Links(real, 1), History()
    for slot in range(slots):
        history.record(configuration)
        running.settle(links.outcomes(slot, running.decide()))
    roster = Roster(planned, None)
    roster.admit(b"", None, {"protocol": 1, "role": "source", "sources": planned.names}, 0, bool)
    seen = observe(configuration, roster, {}, SleepSchedule(running), 0.01)
    return Status(seen, history.points, Health(), closing=True)


@pytest.mark.parametrize("scale", [1, 30])
def test_only_a_source_clearly_over_its_tolerance_is_warned_of_at_any_time_scale(scale):
    limits = {"energy_budget": 0.5 / scale, "deadline": 4 * scale, "tolerance": 0.05}
    sound = [Source(name=f"s{number}", success=0.8, **limits) for number in range(30)]
    scenario = Scenario(channels=31, sources=(*sound, Source(name="weak", success=0.3, **limits)))
    status = status_after(scenario, scenario, "max-age", 600 * scale)
    [warning] = status.overview()["warnings"]
    assert (warning["kind"], warning["sources"]) == ("over_tolerance", ["weak"])
    assert status.worst_first[0] == 30
    assert np.nanmean(status.history([0])[0, 2]) == pytest.approx(0.5 / scale, rel=0.1)


def test_a_hung_sensor_and_a_refused_reload_are_shown(lab):
    daemon = Threaded(lab, "round-robin")
    agent = lab.bare_agent(daemon)
    agent.hello("a", "b")
    slot, _, sources = agent.grant()
    notes = {"reading_ages": [(5, 3600)[source] for source in sources]}
    reported = time.monotonic()
    agent.send(4, slot, b"\1\1", None, [[0, slot, b"1"], [1, slot, b"2"]], notes)
    agent.grant()
    daemon.reload(CELL + "colour = 1", result="refused")
    warnings = {each["kind"]: each for each in read_status(daemon.url)["warnings"]}
    assert warnings["stale_data"]["sources"] == ["b"]
    assert "colour" in warnings["reload_refused"]["action"]
    shown = freshslot("status", f"--metrics={daemon.url}").stdout.splitlines()
    assert (shown[0].endswith("data age"), shown[2].split()[0]) == (True, "b")
    # The reading goes on ageing while the test runs.
    ages = range(3600, 3601 + math.ceil(time.monotonic() - reported))
    assert shown[2].endswith(tuple(map(duration, ages)))


def test_a_source_with_no_reading_is_told_so_and_not_that_its_limits_conflict(lab, caplog):
    lab.scenario.write_text(cell("a", "b", extra=LIMITS))
    daemon = Threaded(lab, "adaptive")
    agent = lab.bare_agent(daemon)
    agent.hello("a", "b")

    def serve(fate_of_a):
        slot, _, sources = agent.grant()
        agent.send(4, slot, bytes((fate_of_a, DELIVERED)[source] for source in sources), None, [])
        return slot

    def warnings_of_a():
        sources = read_status(daemon.url)["sources"]
        return next(each["warnings"] for each in sources if each["name"] == "a")

    while serve(NOT_SENT) < 100:
        pass
    assert warnings_of_a() == ["not_sending"]
    eventually(lambda: (serve(NOT_SENT), "nothing is sent: a. Most likely" in caplog.text)[1])
    assert "limits cannot be met" not in caplog.text
    daemon.reload(cell("b", "a", extra=LIMITS), meanwhile=lambda: serve(NOT_SENT))
    assert "not_sending" in warnings_of_a()
    eventually(lambda: (serve(DELIVERED), "not_sending" not in warnings_of_a())[1])


def test_a_thousand_sources_in_a_browser_on_a_desk_and_on_a_phone(lab):
    require_tools("chromium")
    from playwright.sync_api import expect, sync_playwright

    fleet = case("fleet-1000")
    renamed = fleet.sources[-1].model_copy(update={"name": HOSTILE})
    lab.scenario = fleet.model_copy(update={"sources": (*fleet.sources[:-1], renamed)})
    daemon = Threaded(lab, wait=0)
    agent = lab.bare_agent(daemon)
    agent.hello(*fleet.names[:-1])
    agent.serve(DELIVERED, grants=20)
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page, requests, complaints = browser.new_page(), [], []
        page.set_default_timeout(120_000)
        page.on("request", lambda made: requests.append(made.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(daemon.url)
        rows = page.locator("tbody tr")
        assert (rows.count(), rows.first.locator("bdi").inner_text()) == (25, HOSTILE)
        assert (page.locator("img").count(), rows.first.locator("svg").count()) == (0, 3)
        expect(page.locator("#warnings")).to_contain_text("Start its agent")
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.get_by_role("link", name="Next").click()
        expect(page.locator("nav")).to_contain_text("26 to 50 of 1,000")
        page.get_by_role("searchbox").fill("S777")
        expect(rows.locator("bdi")).to_have_text(["s777"])
        slots = agent.serve(DELIVERED, grants=3) + 1
        expect(page.locator("dt:text-is('Slots') + dd")).to_have_text(f"{slots:,}")
        expect(page.get_by_role("searchbox")).to_be_focused()
        assert not complaints
        assert all(url.startswith(daemon.url) for url in requests)
        daemon.stop()
        expect(page.get_by_role("alert")).to_be_visible()
