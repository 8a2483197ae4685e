"""Where a broker is, and how to prove oneself to it."""

import os
import ssl
import tomllib
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from freshslot.errors import InputError
from freshslot.files.text import read_lines
from freshslot.limits import MIB

USERNAME_VARIABLE, PASSWORD_VARIABLE = "FRESHSLOT_MQTT_USERNAME", "FRESHSLOT_MQTT_PASSWORD"

_PLAIN_PORT, _TLS_PORT = 1883, 8883


@dataclass(frozen=True)
class MqttBroker:
    """An MQTT broker at `HOST:PORT`, or at `mqtts://HOST:PORT` for TLS."""

    address: str
    credentials: str | Path | None = None
    """A TOML file with `username` and `password`. Without one they come from the environment."""
    ca: str | Path | None = None
    """The certificates to trust, in place of the system's. It turns TLS on."""
    certificate: str | Path | None = None
    """A PEM file with this client's certificate and key. It turns TLS on."""

    def host_and_port(self) -> tuple[str, int]:
        """Raises InputError."""
        if "@" in self.address:
            # It is not quoted, as it may hold a password.
            raise InputError(
                "the broker's address holds a login, which other users could read; "
                f"give --mqtt-credentials FILE, or set {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
            )
        try:
            parts = urlsplit(self.address if "://" in self.address else f"mqtt://{self.address}")
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.path in ("", "/"):
                parts.hostname.encode("idna")
                port = parts.port
                if port != 0:
                    return parts.hostname, port or (_TLS_PORT if self.uses_tls else _PLAIN_PORT)
        except ValueError:
            pass
        raise InputError(
            f"{self.address!r} is not a broker's address; write it as 127.0.0.1:1883, "
            "[::1]:1883 or mqtts://HOST:8883"
        )

    @property
    def uses_tls(self) -> bool:
        return self.address.lower().startswith("mqtts://") or bool(self.ca or self.certificate)

    def tls_context(self) -> ssl.SSLContext:
        """It checks the broker's certificate and name. Raises InputError."""
        path = self.ca
        try:
            context = ssl.create_default_context(cafile=path)
            if path := self.certificate:
                # Without a password, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(path, password="")
        except OSError as error:
            raise InputError(
                f"{path}: cannot use it for TLS ({error.strerror}); give a PEM file, which for "
                "--mqtt-certificate holds the certificate and its unencrypted key"
            ) from error
        return context

    def login(self) -> tuple[str | None, str | None]:
        """The user name and the password. Raises InputError."""
        if self.credentials is not None:
            return _read_login(Path(self.credentials))
        username, password = os.environ.get(USERNAME_VARIABLE), os.environ.get(PASSWORD_VARIABLE)
        if password and not username:
            raise InputError(f"{PASSWORD_VARIABLE} is set, but not {USERNAME_VARIABLE}; set both")
        return username or None, password or None


def _read_login(path: Path) -> tuple[str, str | None]:
    try:
        fields = tomllib.loads("".join(read_lines(path, MIB)))
    except tomllib.TOMLDecodeError:
        fields = {}
    known = {"username"} <= set(fields) <= {"username", "password"}
    if not (known and all(isinstance(value, str) for value in fields.values())):
        raise InputError(
            f'{path}: not a login; write two lines, username = "NAME" and password = "SECRET"'
        )
    return fields["username"], fields.get("password")
