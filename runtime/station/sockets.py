"""Opens the daemon's ZeroMQ sockets, and keeps them from those who have no key."""

import contextlib
import socket as stdlib_socket
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import zmq

from freshslot.errors import InputError
from freshslot.protocol.keys import AllowList, load_key_pair
from freshslot.protocol.wire import DEFAULT_FEED, check_endpoint
from freshslot.runtime.station.health import Health
from freshslot.runtime.station.settings import StationSettings, bind_error

Socket = zmq.Socket[bytes]

_KEEPALIVE_SECONDS = 10
_COMMON: dict[int, int] = {
    zmq.LINGER: 0,
    zmq.BACKLOG: 1024,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: _KEEPALIVE_SECONDS,
    zmq.TCP_KEEPALIVE_INTVL: _KEEPALIVE_SECONDS,
}
_QUEUED_FOR_AN_AGENT = 64
_LONGEST_SUBSCRIPTION = 4096


class Sockets:
    """Raises InputError for bad keys or an endpoint that cannot or must not be bound."""

    def __init__(
        self, allowed: AllowList | None, settings: StationSettings, health: Health
    ) -> None:
        self.allowed, self._settings, self._health = allowed, settings, health
        self._pair = None if settings.key is None else load_key_pair(Path(settings.key))
        self._context = zmq.Context()
        self._socket_files: list[Path] = []
        self._authenticator = None
        if self.allowed is not None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            for domain in ("agents", "feed"):
                self._authenticator.configure_curve_callback(domain, self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        # While they still listen, no other daemon can have taken their paths.
        for path in self._socket_files:
            with contextlib.suppress(OSError):
                path.unlink()
        self._context.destroy()

    def callback(self, domain: str, key: bytes) -> bool:
        """Tells the authenticator, on its thread, whether the key may connect."""
        roles = ["subscriber"] if domain == "feed" else ["source", "receiver"]
        listed = self.allowed.sources_by_key if self.allowed else {}
        if not (admitted := any((key.decode(), role) in listed for role in roles)):
            self._health.reject("unauthorized", f"the key {key.decode()} may not use the {domain}")
        return admitted

    def for_agents(self, largest_frame: int) -> Socket:
        options: dict[int, int] = {
            zmq.ROUTER_MANDATORY: 1,
            # With keys, handing a routing id over would let one agent cut off another.
            zmq.ROUTER_HANDOVER: self.allowed is None,
            zmq.MAXMSGSIZE: largest_frame,
            zmq.SNDHWM: _QUEUED_FOR_AN_AGENT,
            zmq.RCVHWM: _QUEUED_FOR_AN_AGENT,
        }
        socket = self._open(zmq.ROUTER, "agents", options)
        self._bind(socket, self._settings.bind, "--bind")
        return socket

    def for_feed(self, queued: int, endpoint: str | None = None) -> Socket:
        options: dict[int, int] = {zmq.SNDHWM: queued, zmq.MAXMSGSIZE: _LONGEST_SUBSCRIPTION}
        socket = self._open(zmq.PUB, "feed", options)
        endpoint = endpoint or self._settings.feed
        try:
            self._bind(socket, endpoint or DEFAULT_FEED, "--feed")
        except InputError:
            if endpoint:
                socket.close()
                raise
            self._bind(socket, "tcp://127.0.0.1:*", "--feed")
        return socket

    def _open(self, kind: int, domain: str, options: Mapping[int, int]) -> Socket:
        socket: Socket = self._context.socket(kind)
        for option, value in {**_COMMON, **options}.items():
            socket.set(option, value)
        if self._pair is not None:
            socket.set(zmq.CURVE_SERVER, 1)
            socket.set(zmq.CURVE_SECRETKEY, self._pair.secret.encode())
            socket.set(zmq.ZAP_DOMAIN, domain.encode())
        return socket

    def _bind(self, socket: Socket, endpoint: str, option: str) -> None:
        check_endpoint(endpoint, option)
        endpoint = endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")
        if endpoint.startswith("tcp://"):
            self._settings.check_reach(endpoint.removeprefix("tcp://"), option)
        if endpoint.startswith("ipc://"):
            _check_unix_path(Path(endpoint.removeprefix("ipc://")), option)
        socket.set(zmq.IPV6, "[" in endpoint)
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            number = error.errno or 0
            raise bind_error(option, endpoint, number, zmq.strerror(number)) from error
        scheme, _, address = bound_endpoint(socket).partition("://")
        if scheme == "ipc" and Path(address).is_socket():
            self._socket_files.append(Path(address).absolute())


def bound_endpoint(socket: Socket) -> str:
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _check_unix_path(path: Path, option: str) -> None:
    """ZeroMQ deletes whatever is there, be it a file or another daemon's socket."""
    if not path.exists():
        return
    with stdlib_socket.socket(stdlib_socket.AF_UNIX) as probe:
        if not path.is_socket() or probe.connect_ex(str(path)) == 0:
            raise InputError(f"{option}: {path} is in use; choose another path")
