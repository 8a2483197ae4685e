"""The packets' tags: AES-CMAC (RFC 4493), cut to four bytes.

A tag covers the packet and a context that both ends know and neither sends. The context is what
makes a recorded packet useless later.
"""

import hmac
import struct

from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from freshslot.radios.air_packets import TAG_BYTES


def cmac(key: bytes, message: bytes) -> bytes:
    code = CMAC(AES(key))
    code.update(message)
    return code.finalize()


def with_tag(body: bytes, key: bytes, context: bytes = b"") -> bytes:
    return body + cmac(key, body + context)[:TAG_BYTES]


def is_authentic(packet: bytes, key: bytes, context: bytes = b"") -> bool:
    return hmac.compare_digest(packet, with_tag(packet[:-TAG_BYTES], key, context))


def poll_context(run: int, slot: int) -> bytes:
    return struct.pack(">II", run, slot % 2**32)


def answer_context(run: int, slot: int, challenge: int) -> bytes:
    return poll_context(run, slot) + challenge.to_bytes(2)
