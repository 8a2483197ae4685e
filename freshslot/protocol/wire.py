"""The messages between the daemon, its agents and its subscribers; see docs/protocol.md.

Each is one msgpack array that starts with its kind.
"""

import socket as stdlib_socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgpack
import zmq

from freshslot.errors import InputError
from freshslot.limits import MAX_SOURCES

PROTOCOL = 1

# The first three keep their kind and their `protocol` key in every version.
HELLO, WELCOME, REFUSAL, GRANT, REPORT, PING, PONG, WHO, END, SLEEP = range(10)

SENT = 4
"""A sender's outcome, beside those in `outcomes`: only the receiver knows the packet's fate."""

MAX_SAMPLE_BYTES = 4096
MAX_LATE_SLOTS = 256
"""How many slots after its grant a delivery still counts."""
HEARTBEAT_SECONDS = 0.2

DEFAULT_ENDPOINT = "tcp://127.0.0.1:7450"
DEFAULT_FEED = "tcp://127.0.0.1:7451"


class MalformedError(Exception):
    """A peer has sent something that the protocol does not allow."""


@dataclass(frozen=True)
class Sample:
    """A source's freshest sample, as the feed publishes it."""

    source: str
    data: bytes
    age: int
    """In slots: 1 if it was sent in the slot that has just closed."""
    slot: int
    """The slot in which it was sent."""
    taken_at: float | None = None
    """When the reading was taken, in seconds since 1970 on the daemon's clock, if that is known."""
    deadline: int | None = None
    """The source's, in slots."""
    slot_seconds: float | None = None
    """None in lockstep."""


def decode(frame: bytes, longest_array: int = MAX_SOURCES) -> list[Any]:
    """Raises MalformedError unless `frame` is an array that starts with an integer."""
    try:
        # msgpack makes room for as many entries as an array claims to have.
        message = msgpack.unpackb(frame, max_array_len=longest_array)
    except (ValueError, TypeError) as error:
        raise MalformedError from error
    if type(message) is not list or not message or type(message[0]) is not int:
        raise MalformedError
    return message


def quick_send(socket: "zmq.Socket[bytes]") -> Callable[[bytes, int], object]:
    """The socket's `send` without pyzmq's Python wrapper, which doubles what a call costs."""
    return super(zmq.Socket, socket).send


def topic(source: str) -> bytes:
    """Ends in a zero byte, as subscriptions match by prefix and `s1` is not `s10`."""
    return source.encode() + b"\0"


def needs_ipv6(host: str) -> bool:
    """Whether the host has no IPv4 address, as far as can be told now.

    With IPv6 on, ZeroMQ tries only the IPv6 address of a host that has both, where a daemon that
    was bound to an IPv4 address is not listening.
    """
    try:
        # Asked for IPv4 alone, glibc would answer 127.0.0.1 for a name that has only ::1.
        found = stdlib_socket.getaddrinfo(host.strip("[]"), None)
    except (OSError, UnicodeError):
        return stdlib_socket.has_ipv6
    return all(family != stdlib_socket.AF_INET for family, *_ in found)


def check_endpoint(endpoint: str, option: str) -> None:
    """Raises InputError unless it is a TCP address with a port, or a Unix socket."""
    scheme, _, address = endpoint.partition("://")
    host, _, port = address.rpartition(":")
    has_port = port == "*" or (port.isascii() and port.isdigit() and int(port) < 2**16)
    if not ((scheme == "tcp" and host and has_port) or (scheme == "ipc" and address)):
        raise InputError(
            f"{option}: {endpoint!r} is not an endpoint; write it as {DEFAULT_ENDPOINT} "
            "or ipc:///path/to/socket"
        )
