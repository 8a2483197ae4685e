"""Random words that are a pure function of a seed, a slot and a stream.

With no generator state, processes agree without talking, every policy meets the same losses, and
a replay needs only the seed. Products stay below 2**63, so plain Python and numba agree.
"""

import hashlib

from freshslot.jit import inline_kernel

WORDS = 2**32
_LOW = WORDS - 1


def make_key(seed: int, purpose: str) -> int:
    """A 62-bit key, so that one seed gives unrelated words to each use."""
    return int.from_bytes(hashlib.sha256(f"{purpose}:{seed}".encode()).digest()[:8]) >> 2


@inline_kernel
def scramble(word: int) -> int:
    """A bijection of 32-bit words in which each input bit flips half the output bits."""
    word = ((word ^ (word >> 16)) * 0x21F0AAAD) & _LOW
    word = ((word ^ (word >> 15)) * 0x735A2D97) & _LOW
    return word ^ (word >> 15)


@inline_kernel
def slot_word(key: int, slot: int) -> int:
    return scramble(scramble((slot ^ key) & _LOW) ^ ((slot ^ key) >> 32))


@inline_kernel
def stream_word(word: int, stream: int) -> int:
    """One of many independent words drawn from a slot's `word`; `stream` is below 2**30."""
    return scramble((word + (stream + 1) * 0x9E3779B9) & _LOW)


@inline_kernel
def pick(word: int, count: int) -> int:
    """A number below `count`, without a division."""
    return ((word >> 16) * count) >> 16
