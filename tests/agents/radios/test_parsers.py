"""Every parser takes arbitrary bytes, in any pieces, and finds its way back."""

from collections.abc import Callable
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshslot.agents.radios import bridge_frames, rylr_lines, xbee_frames
from freshslot.agents.radios.rylr_lines import Line, LineParser, air_seconds, from_text, to_text
from freshslot.radios.packet import Packet


class Codec(NamedTuple):
    parser: Callable
    encode: Callable
    message: Callable


def xbee(escaped):
    return Codec(
        lambda: xbee_frames.FrameParser(escaped),
        lambda data: xbee_frames.encode_frame(data, escaped),
        lambda data: data,
    )


CODECS = {
    "xbee-1": xbee(False),
    "xbee-2": xbee(True),
    "rylr": Codec(
        LineParser,
        lambda data: b"+RCV=2,%d,%b,-61,9\r\n" % (len(data), data),
        lambda data: Line("RCV", data),
    ),
    "bridge": Codec(
        bridge_frames.FrameParser,
        lambda data: bridge_frames.Frame(0x82, 0, data).encode(),
        lambda data: bridge_frames.Frame(0x82, 0, data),
    ),
}
TOKENS = [
    b"\x7e",
    b"\x7d",
    b"\x00",
    b"\xc0",
    b"\xdb",
    b"\xdc",
    b"\r\n",
    b",",
    b"+RCV=1,",
    b"9,",
    b"+OK",
]
noise = st.lists(st.sampled_from(TOKENS) | st.binary(max_size=20), max_size=30).map(b"".join)
payloads = noise.map(lambda data: data[:32] or b"x")
each_codec = pytest.mark.parametrize("codec", CODECS.values(), ids=CODECS)


def in_pieces(parser, data, size):
    pieces = (data[start : start + size] for start in range(0, len(data), size))
    return [message for piece in pieces for message in parser.feed(piece)]


@each_codec
@given(st.lists(payloads, max_size=4), st.integers(1, 50))
def test_messages_survive_any_split(codec, datas, size):
    parser = codec.parser()
    found = in_pieces(parser, b"".join(map(codec.encode, datas)), size)
    assert found == [codec.message(data) for data in datas]
    assert not parser.damaged


@each_codec
@given(noise, st.integers(1, 50))
def test_a_parser_recovers_from_arbitrary_bytes(codec, junk, size):
    parser = codec.parser()
    in_pieces(parser, junk, size)
    parser.feed(codec.encode(b"filler") * 30)
    assert parser.feed(codec.encode(b"last")) == [codec.message(b"last")]


@each_codec
@pytest.mark.parametrize("byte", [b"a", b"\x7d", b"\xdb"])
def test_endless_junk_is_not_held(codec, byte):
    parser = codec.parser()
    assert in_pieces(parser, b"\x7e+RCV=1,240," + byte * 100_000, 1000) == []
    assert len(parser._buffer) <= 300


@pytest.mark.parametrize("name", ["xbee-1", "xbee-2", "bridge"])
def test_no_flipped_bit_passes_for_a_frame(name):
    codec = CODECS[name]
    frame = codec.encode(b"some payload")
    for bit in range(8 * len(frame)):
        flipped = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert codec.parser().feed(flipped) == []


def test_the_bridge_frame_in_the_manual():
    assert (
        bridge_frames.Frame(2, 7, b"\x4cHi\xc0").encode().hex(" ")
        == "c0 02 07 4c 48 69 db dc 1f d8 c0"
    )


@pytest.mark.parametrize(
    ("text", "line", "damaged"),
    [
        (b"+OK", Line("OK"), False),
        (b"+ERR=17", Line("ERR", b"17"), False),
        (b"+PARAMETER=9,7,1,12", Line("PARAMETER", b"9,7,1,12"), False),
        (b"+RCV=2,3,a,b,-61,9", Line("RCV", b"a,b"), False),
        (b"+RCV=50, 5, HELLO, -99, 40", Line("RCV", b"HELLO"), False),
        (b"+RCV=2,5,\r\n+OK,-61,9", Line("RCV", b"\r\n+OK"), False),
        (b"\xff\x00+READY", Line("READY"), True),
        (b"+RCV=2,1,abc,-61,9", None, True),
        (b"OK", None, True),
    ],
)
def test_rylr_lines(text, line, damaged):
    parser = LineParser()
    assert parser.feed(text + b"\r\n") == ([line] if line else [])
    assert parser.damaged == damaged


@given(st.binary(max_size=rylr_lines.MAX_PAYLOAD), st.integers(0), st.integers(1, 255))
def test_rylr_text_is_printable_and_guarded(payload, position, flip):
    text = to_text(payload)
    assert len(text) <= 240
    assert text.decode("ascii").isprintable()
    assert from_text(text) == payload
    altered = bytearray(text)
    altered[position % len(text)] ^= flip
    assert from_text(bytes(altered)) is None


@pytest.mark.parametrize(
    ("arguments", "milliseconds"),
    [
        ((16, 7, 500, 1, 12), 16.45),
        ((240, 7, 125, 1, 12), 393.47),
        ((16, 9, 125, 1, 12), 222.21),
        ((240, 12, 125, 1, 4), 8724.48),
    ],
)
def test_lora_time_on_air(arguments, milliseconds):
    assert 1000 * air_seconds(*arguments) == pytest.approx(milliseconds, abs=0.005)


@given(st.binary(max_size=40))
def test_a_packet_is_refused_or_read_exactly(payload):
    packet = Packet.decode(payload)
    assert packet is None or packet.encode() == payload


@pytest.mark.parametrize("sample", [None, b"", b"21.5"])
def test_a_packet_tells_no_sample_from_an_empty_one(sample):
    assert Packet.decode(Packet(7, 2**32 + 5, 4095, sample).encode()) == (7, 5, 4095, sample)
