"""No Docker engine is needed: each service's command runs here, with its paths mapped."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from tests.deploy.rig import DEPLOY, Processes, free_ports, sources_served
from tests.mosquitto import Mosquitto
from tests.support import ROOT

SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
DOCKERFILE = (DEPLOY / "docker" / "Dockerfile").read_text()


def mounts(name, volumes):
    """The folder here for each one in the container."""
    folders = {}
    for mount in SERVICES[name]["volumes"]:
        source, target = mount.split(":")[:2]
        folders[target] = DEPLOY / source if source.startswith(".") else volumes / source
    return folders


def local_file(name, path):
    (found,) = (
        folder / Path(path).relative_to(target)
        for target, folder in mounts(name, Path("volumes")).items()
        if Path(path).is_relative_to(target)
    )
    assert found.exists()
    return found


@pytest.mark.slow
def test_it_fits_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, DEPLOY / "compose.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_ports_are_on_loopback_and_images_are_pinned():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    for image in [*images, *re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)]:
        assert re.fullmatch(r"(\w+/)?[\w-]+:v?\d+\.\d+\.\d+[\w-]*", image)


def test_the_image_gets_all_that_the_package_is_built_from():
    build = SERVICES["daemon"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).read_text() == DOCKERFILE
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = project["tool"]["setuptools"]["package-dir"].values()
    copied = " ".join(re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.MULTILINE)).split()
    assert set(copied) == {"pyproject.toml", project["project"]["readme"], *folders}


def test_grafana_finds_prometheus_and_prometheus_the_daemon():
    def reaches(client, address):
        host, port = address.removeprefix("http://").split(":")
        assert set(SERVICES[client]["networks"]) & set(SERVICES[host]["networks"])
        return host, port

    def provisioned(kind):
        path = local_file("grafana", f"/etc/grafana/provisioning/{kind}/freshslot.yml")
        return yaml.safe_load(path.read_text())

    (source,) = provisioned("datasources")["datasources"]
    assert reaches("grafana", source["url"]) == ("prometheus", "9090")
    (provider,) = provisioned("dashboards")["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert local_file("grafana", home).parent == local_file("grafana", provider["options"]["path"])
    flags = dict(flag.split("=") for flag in SERVICES["prometheus"]["command"])
    cells = local_file("prometheus", flags["--config.file"]).with_name("cells.yml")
    (cell,) = yaml.safe_load(cells.read_text())
    host, port = reaches("prometheus", *cell["targets"])
    assert f"--metrics=0.0.0.0:{port}" in SERVICES[host]["command"]


@pytest.mark.slow
def test_the_services_run_a_cell_with_keys_and_a_broker(tmp_path, lab):
    agents, feed, metrics = (f"127.0.0.1:{port}" for port in free_ports(3))
    config = local_file("broker", "/mosquitto/config/mosquitto.conf").read_text()
    broker = Mosquitto(lab).start(config.replace("listener 1883\n", ""))
    addresses = {"0.0.0.0:7450": agents, "daemon:7450": agents, "broker:1883": broker.address}
    addresses |= {"0.0.0.0:7451": feed, "daemon:7451": feed}
    addresses |= {"0.0.0.0:7452": metrics, "127.0.0.1:7452": metrics}
    (image_user,) = re.findall(r"^USER (.*)$", DOCKERFILE, re.MULTILINE)
    (entrypoint,) = re.findall(r"^ENTRYPOINT (.*)$", DOCKERFILE, re.MULTILINE)

    def start(name, words=None):
        service, root = SERVICES[name], tmp_path / name
        for target, folder in mounts(name, tmp_path / "volumes").items():
            folder.mkdir(parents=True, exist_ok=True)
            link = Path(f"{root}{target}")
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(folder)
        words = words or [
            *service.get("entrypoint", yaml.safe_load(entrypoint)),
            *service["command"],
        ]
        line = re.sub(r"(?<=[\n=])(?=/)", str(root), "\n".join(words))
        for old, new in (addresses | {image_user: f"{os.getuid()}:{os.getgid()}"}).items():
            line = line.replace(old, new)
        # As Compose fills them in when COMPOSE_PROFILES is set.
        env = {
            key: addresses[re.fullmatch(r"\${COMPOSE_PROFILES:\+(.*)}", value)[1]]
            for key, value in service.get("environment", {}).items()
        }
        return processes.start(*line.split("\n"), env=env)

    def key_files():
        files = (tmp_path / "volumes").glob("*-keys/*")
        return {f"{path.parent.name}/{path.name}": path.read_text() for path in files}

    with Processes(tmp_path) as processes:
        keys_command = [*SERVICES["keys"]["entrypoint"], *SERVICES["keys"]["command"]]
        assert start("keys", [each for each in keys_command if each != "bridge="]).wait() == 0
        before_the_bridge = key_files()
        assert start("keys").wait() == 0
        keys = key_files()
        assert dict(before_the_bridge.items() - keys.items()).keys() == {"station-keys/allow.toml"}
        assert start("keys").wait() == 0
        assert key_files() == keys
        secrets = sorted(name for name, text in keys.items() if "secret-key" in text)
        assert [name.split("/")[0] for name in secrets] == [
            "bridge-keys",
            "hall-keys",
            "station-keys",
            "yard-keys",
        ]
        assert {(tmp_path / "volumes" / name).stat().st_mode & 0o777 for name in secrets} == {0o600}

        running = [start(name) for name in ("agent-hall", "agent-yard", "daemon", "bridge")]
        sensor = broker.client("freshslot/gate/sample")
        processes.until(lambda: sensor.publish("freshslot/gate/reading", b"open") or sensor.heard)
        assert sensor.heard[0].payload == b"open"
        processes.until(lambda: sources_served(metrics) == {"pump", "tank", "gate"})
        assert start("daemon", SERVICES["daemon"]["healthcheck"]["test"][1:]).wait() == 0
        for process in running:
            process.terminate()
            assert process.wait() == 0, processes.errors(process)
