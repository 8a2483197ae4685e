"""A client's socket to the daemon, which can say why a connection fails."""

import logging
from pathlib import Path
from typing import Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from freshslot.errors import InputError
from freshslot.protocol.keys import load_key_pair, load_public_key
from freshslot.protocol.wire import check_endpoint, needs_ipv6, quick_send

_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
_RETRY_MS = 100
_KEEPALIVE_SECONDS = 10

_log = logging.getLogger(__name__)


class Connection:
    """Raises InputError for a bad endpoint or key."""

    def __init__(
        self,
        kind: int,
        endpoint: str,
        key: str | Path | None,
        station_key: str | Path | None,
        wait_seconds: float,
    ) -> None:
        check_endpoint(endpoint, "--connect")
        self.endpoint = endpoint
        self._kind, self._key, self._warned = kind, key, False
        self._shook_hands = False
        self._options: dict[int, int | bytes] = {
            zmq.LINGER: 0,
            zmq.RCVTIMEO: round(1000 * wait_seconds),
            zmq.RECONNECT_IVL: _RETRY_MS,
            zmq.TCP_KEEPALIVE: 1,
            zmq.TCP_KEEPALIVE_IDLE: _KEEPALIVE_SECONDS,
            zmq.TCP_KEEPALIVE_INTVL: _KEEPALIVE_SECONDS,
            **curve_options(key, station_key),
        }
        self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._context.destroy()

    def reopen(self) -> None:
        """Start afresh. ZeroMQ does not retry a failed handshake, or notice a vanished host."""
        self._context.destroy()
        self._open()

    def handshake_failed(self) -> bool:
        """Whether one has since the last call. Raises InputError if the key was turned down."""
        events, failed = [], False
        while self._monitor.poll(0):
            events.append(event := recv_monitor_message(self._monitor)["event"])
            # A socket of the wrong kind just hangs up, with no event for a failed handshake.
            failed |= event == zmq.EVENT_DISCONNECTED and not self._shook_hands
            self._shook_hands = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if zmq.EVENT_HANDSHAKE_FAILED_AUTH in events:
            raise InputError(
                f"{self._key}: the daemon at {self.endpoint} does not allow this key here; "
                "add it to the daemon's allow-list"
            )
        if failed and not self._warned:
            self._warned = True
            keys = "--station-key, and that it has keys" if self._key else "whether it needs keys"
            _log.warning(
                "the handshake with %s failed; check the port, and %s", self.endpoint, keys
            )
        return failed

    def _open(self) -> None:
        self._context = zmq.Context()
        self.socket = self._context.socket(self._kind)
        self.receive, self.send = self.socket.recv, quick_send(self.socket)
        for option, value in self._options.items():
            self.socket.set(option, value)
        scheme, _, address = self.endpoint.partition("://")
        self.socket.set(zmq.IPV6, scheme == "tcp" and needs_ipv6(address.rpartition(":")[0]))
        self._monitor = self.socket.get_monitor_socket(_WATCHED)
        self._shook_hands = False
        try:
            self.socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            self._context.destroy()
            raise InputError(
                f"--connect: cannot use {self.endpoint} ({zmq.strerror(error.errno or 0)}); "
                "give the daemon's host and port"
            ) from error


def curve_options(key: str | Path | None, station_key: str | Path | None) -> dict[int, bytes]:
    if key is None and station_key is None:
        return {}
    if key is None or station_key is None:
        raise InputError("--key and --station-key go together; give both")
    pair = load_key_pair(Path(key))
    return {
        zmq.CURVE_SERVERKEY: load_public_key(Path(station_key)).encode(),
        zmq.CURVE_PUBLICKEY: pair.public.encode(),
        zmq.CURVE_SECRETKEY: pair.secret.encode(),
    }
