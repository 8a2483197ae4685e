"""systemd checks the units. Their commands then run here, without its sandbox."""

import re
import shlex
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from string import Template

import pytest

from tests.deploy.rig import BIN, DEPLOY, Processes, free_ports, scrape, sources_served
from tests.mosquitto import Mosquitto
from tests.support import freshslot, require_tools

DAEMON, AGENT, BRIDGE = (f"freshslot{kind}@.service" for kind in ("", "-agent", "-mqtt"))

pytestmark = pytest.mark.slow


def installed(unit):
    return (DEPLOY / "systemd" / unit).read_text().replace("/opt/freshslot/bin", str(BIN))


@pytest.mark.parametrize(("unit", "exposure"), [(DAEMON, 15), (AGENT, 20), (BRIDGE, 15)])
def test_systemd_accepts_it_and_finds_it_hardened(tmp_path, unit, exposure):
    require_tools("systemd-analyze", "kill")
    (path := tmp_path / unit).write_text(installed(unit))
    verify = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    # An unknown key is only a warning, and the machine's own units may have some too.
    assert (verify.returncode, re.findall(r".*freshslot.*", verify.stderr)) == (0, [])
    security = ["systemd-analyze", "security", "--offline=true", f"--threshold={exposure}", path]
    done = subprocess.run(security, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


class Service:
    """What systemd does for an instance, with `root` for the root of the file system."""

    def __init__(self, unit, instance, root):
        text = installed(unit).replace("\\\n", " ").replace("/etc/", f"{root}/etc/")
        text = text.replace("%i", instance).replace("%S", f"{root}/state")
        self._lines = re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE)
        (self.folder,) = map(Path, self.values("WorkingDirectory"))
        self.folder.mkdir(parents=True)
        for name in self.values("StateDirectory"):
            (root / "state" / name).mkdir(parents=True)
        for name in self.values("RuntimeDirectory"):
            (root / "run" / name).mkdir(parents=True)
        self._credentials = root / f"credentials-{instance}"
        self._credentials.mkdir()

    def values(self, key):
        return [value for name, value in self._lines if name == key]

    def environment(self):
        pairs = [pair for line in self.values("Environment") for pair in shlex.split(line)]
        for name in self.values("EnvironmentFile"):
            pairs += Path(name.removeprefix("-")).read_text().splitlines()
        variables = dict(pair.split("=", 1) for pair in pairs)
        # The tests' own cache saves compiling.
        variables.pop("XDG_CACHE_HOME", None)
        return variables | {"CREDENTIALS_DIRECTORY": str(self._credentials)}

    def command(self, key, **extra):
        variables, words = self.environment() | extra, []
        for word in shlex.split(*self.values(key)):
            expanded = Template(word).substitute(variables)
            words += expanded.split() if re.fullmatch(r"\$\w+", word) else [expanded]
        return words

    def start(self, processes, stack):
        assert self.values("Type") == ["notify"]
        assert self.values("WatchdogSec")
        for name, _, path in (line.partition(":") for line in self.values("LoadCredential")):
            shutil.copy(path, self._credentials / name)
        self.notices = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.notices.bind("")
        self.notices.setblocking(False)
        address = "@" + self.notices.getsockname()[1:].decode()
        watched = self.environment() | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}
        self.process = processes.start(*self.command("ExecStart"), env=watched, cwd=self.folder)

    def told(self, state):
        """Reads the notices up to this one."""
        try:
            while self.notices.recv(100).decode() != state:
                pass
        except BlockingIOError:
            return False
        return True


def test_the_units_run_a_cell_with_readiness_watchdog_reload_samples_and_stop(tmp_path, lab):
    require_tools("kill")
    daemon, agent = Service(DAEMON, "hall", tmp_path), Service(AGENT, "pumps", tmp_path)
    permit = ("--allow", daemon.folder / "allow.toml", "--source", "pump", "--source", "tank")
    assert freshslot("keygen", daemon.folder / "station").returncode == 0
    assert freshslot("keygen", agent.folder / "agent", *permit).returncode == 0
    bridge, broker = Service(BRIDGE, "out", tmp_path), Mosquitto(lab).start()
    reader = ("--allow", daemon.folder / "allow.toml", "--role", "subscriber")
    assert freshslot("keygen", bridge.folder / "bridge", *reader).returncode == 0
    for service in (agent, bridge):
        shutil.copy(daemon.folder / "station.key", service.folder)
    for service in (daemon, agent):
        shutil.copy(DEPLOY / "docker" / "cell.toml", service.folder / "scenario.toml")
    assert freshslot("solve", "scenario.toml", "-o", "cell.fst", cwd=daemon.folder).returncode == 0
    bind, feed, metrics = (f"127.0.0.1:{port}" for port in free_ports(3))
    (daemon.folder / "settings.env").write_text(
        f"POLICY=cell.fst\nBIND=tcp://{bind}\nFEED=tcp://{feed}\nMETRICS={metrics}\n"
    )
    pipe = tmp_path / "run" / "freshslot-agents" / "pumps" / "samples"
    (bridge.folder / "settings.env").write_text(f"BROKER={broker.address}\nFEED=tcp://{feed}\n")
    (agent.folder / "settings.env").write_text(
        f"CONNECT=tcp://{bind}\nOPTIONS=--source pump --source tank --sample-pipe {pipe}\n"
    )
    with Processes(tmp_path) as processes, ExitStack() as stack:
        listener = broker.client()
        for service in (agent, bridge, daemon):
            service.start(processes, stack)
            for state in ("READY=1", "WATCHDOG=1", "WATCHDOG=1"):
                processes.until(lambda service=service, state=state: service.told(state))
        pipe.write_text("pump 1.5 bar\ntank 80%\n")
        processes.until(lambda: b"80%" in listener.payloads("freshslot/tank/sample"))
        processes.until(lambda: sources_served(metrics) == {"pump", "tank"})
        subprocess.run(daemon.command("ExecReload", MAINPID=str(daemon.process.pid)), check=True)
        processes.until(lambda: scrape(metrics)["reloads_total"]["swapped"])
        for service in (agent, bridge, daemon):
            service.process.terminate()
            assert service.process.wait() == 0, processes.errors(service.process)
    state = tmp_path / "state" / "freshslot" / "hall"
    assert {path.name for path in state.iterdir()} >= {"cell.ckpt", "cell.log"}
