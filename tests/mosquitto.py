"""A real mosquitto on loopback, and a plain client of it."""

import getpass
import os
import shutil
import socket
import subprocess

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.deploy.rig import free_ports
from tests.live import eventually
from tests.support import require_tools

_PROGRAM = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or "mosquitto"


class Mosquitto:
    """It keeps its port across restarts, and ends with the `lab`."""

    def __init__(self, lab):
        require_tools(_PROGRAM)
        self._lab = lab
        (self.port,) = free_ports(1)
        self.address = f"127.0.0.1:{self.port}"

    def start(self, settings="allow_anonymous true"):
        config = self._lab.folder / "mosquitto.conf"
        config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.process = self._lab.start([_PROGRAM, "-c", config])
        self.process.await_log(" running")
        return self

    def stop(self):
        self.process.popen.kill()
        self.process.wait()

    def client(self, topic="#"):
        return self._lab.enter_context(Listener(self.port, topic))

    def secure_settings(self, username, password):
        """TLS with a certificate for 127.0.0.1, written as `broker.pem`, and one user."""
        require_tools("openssl", "mosquitto_passwd")
        folder = self._lab.folder
        subject = "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
        for line in (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"{subject} -keyout broker.key -out broker.pem",
            f"mosquitto_passwd -c -b passwords {username} {password}",
        ):
            subprocess.run(line.split(), cwd=folder, check=True, capture_output=True)
        files = {"certfile": "broker.pem", "keyfile": "broker.key", "password_file": "passwords"}
        return "".join(f"{key} {folder / name}\n" for key, name in files.items())


class Listener:
    """Keeps all that it hears. It is subscribed by the time it is made."""

    def __init__(self, port, topic):
        self.heard, subscribed = [], []
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda *given: self.heard.append(given[-1])
        client.on_subscribe = lambda *given: subscribed.append(True)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(topic)
        client.loop_start()
        eventually(lambda: subscribed)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish()

    def payloads(self, topic):
        return [message.payload for message in list(self.heard) if message.topic == topic]
