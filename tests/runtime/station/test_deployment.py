"""What a service manager and the network ask of the daemon and its agents."""

import errno
import socket
import threading
import time

import pytest

from freshslot import Station, StationSettings, run_agent
from freshslot.errors import InputError
from freshslot.protocol.wire import needs_ipv6
from freshslot.radios.slots import SlotPlan
from freshslot.runtime.station.settings import bind_error
from freshslot.scenario.file import load_scenario
from freshslot.supervisor import Supervisor
from tests.live import ANYWHERE, PATIENCE
from tests.runtime.station.threaded import Threaded

pytestmark = pytest.mark.slow


@pytest.fixture
def systemd(lab, monkeypatch):
    """Call it to be the service manager of what is made from then on."""

    def listen():
        manager = lab.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        manager.bind("")
        manager.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{manager.getsockname()[1:].decode()}")
        monkeypatch.setenv("WATCHDOG_USEC", "80000")
        return manager

    return listen


def start_agent(lab, endpoint, **options):
    stop = threading.Event()
    arguments = load_scenario(lab.scenario), endpoint
    agent = threading.Thread(target=run_agent, args=arguments, kwargs={"stop": stop} | options)
    agent.start()
    lab.callback(agent.join)
    lab.callback(stop.set)


def test_an_agent_feeds_the_watchdog_all_through_a_long_slot(lab, systemd):
    daemon = Threaded(lab, lockstep=False, slot=3600, wait=PATIENCE)
    manager, on_air, landed = systemd(), threading.Event(), threading.Event()
    start_agent(
        lab, daemon.endpoints["agents"], sample=lambda _: on_air.set() or (landed.wait() and b"")
    )
    lab.callback(landed.set)
    assert on_air.wait(PATIENCE)
    # More than the socket can have held from before.
    assert [manager.recv(99) for _ in range(25)][-1] == b"WATCHDOG=1"


def test_a_hang_that_outlasts_the_slot_still_starves_the_watchdog(systemd):
    manager = systemd()
    Supervisor().expect_pause(0.05)
    time.sleep(0.2)
    manager.settimeout(0.2)
    with pytest.raises(TimeoutError):
        [manager.recv(99) for _ in range(5)]


@pytest.mark.parametrize("option", ["bind", "feed", "metrics"])
def test_a_bind_failure_that_may_pass_has_the_exit_status_that_is_retried(lab, option):
    taken = lab.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    address = f"{'tcp://' * (option != 'metrics')}127.0.0.1:{taken}"
    with pytest.raises(InputError, match="cannot listen") as failure:
        Station(lab.scenario, "max-age", StationSettings(**ANYWHERE | {option: address}))
    assert failure.value.exit_status == 1


def test_an_address_that_is_not_up_yet_is_retried_and_a_forbidden_port_is_not():
    causes = errno.EADDRNOTAVAIL, errno.ENODEV, errno.EACCES
    assert [bind_error("--bind", "", cause, "").exit_status for cause in causes] == [1, 1, 2]


def test_an_agent_turns_to_ipv6_for_a_name_that_has_no_other_address(lab, monkeypatch):
    def only_on_ipv6_loopback(host, port, family=0):
        """As glibc answers for a line `::1 host` of /etc/hosts."""
        return [(family or socket.AF_INET6,)]

    with monkeypatch.context() as patched:
        patched.setattr(socket, "getaddrinfo", only_on_ipv6_loopback)
        assert needs_ipv6("six.test")
    assert [needs_ipv6(host) for host in ("localhost", "127.0.0.1", "[::1]")] == [0, 0, 1]
    try:
        daemon = Threaded(lab, bind="tcp://[::1]:*")
    except InputError:
        pytest.skip("this machine has no IPv6 loopback")
    # With no brackets, nothing but a look-up tells that this host is an IPv6 one.
    start_agent(lab, daemon.endpoints["agents"].replace("[::1]", "::1"))
    daemon.await_metric("deliveries_total", "a")


def test_a_station_made_from_python_sizes_its_slot_for_the_radio(lab):
    lab.scenario.write_text('channels = 1\n[[sources]]\nname = "a"\n[radio]\nkind = "rylr"')
    scenario = load_scenario(lab.scenario)
    with pytest.raises(InputError, match="too short for rylr"):
        Station(lab.scenario, "max-age", StationSettings(**ANYWHERE, slot=0.01))
    assert Threaded(lab, lockstep=False).scrape()["slot_seconds"] == SlotPlan(scenario, "rylr").slot
