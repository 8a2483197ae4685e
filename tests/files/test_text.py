import gzip

import pytest

from freshslot.errors import InputError
from freshslot.files.quantities import parse_duration
from freshslot.files.text import read_lines
from freshslot.limits import FREE_EXPANSION_BYTES, MAX_LINE_LENGTH, MAX_TRACE_BYTES, MIB

TEXT = "".join(f"line {number} é€\n" for number in range(20_000))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_lines_and_characters_survive_the_borders_of_chunks(tmp_path, encoding):
    path = tmp_path / "file"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert list(read_lines(path, MIB)) == TEXT.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: gzip.compress(TEXT.encode())[:-100], "truncated or damaged"),
        (lambda: gzip.compress(TEXT.encode())[:-8] + bytes(8), "truncated or damaged"),
        (lambda: gzip.compress(b"1\n" * MIB) * (FREE_EXPANSION_BYTES // MIB), "200 times"),
        (lambda: b"x" * (MAX_LINE_LENGTH + 1), "line 1 is longer than the limit"),
        (lambda: b"\xff\xfea", "encoding is damaged"),
        (lambda: b"PK\x03\x04", "save the sheet as CSV"),
        (lambda: bytes(range(256)), "not text"),
    ],
)
def test_refusals_come_before_the_file_is_parsed(tmp_path, content, message):
    path = tmp_path / "file"
    path.write_bytes(content())
    with pytest.raises(InputError, match=message):
        next(read_lines(path, MAX_TRACE_BYTES))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_packed_or_not(tmp_path, pack):
    path = tmp_path / "file"
    path.write_bytes(pack(b"1\n" * MIB))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        next(read_lines(path, MIB))


@pytest.mark.parametrize("name", ["absent", ".", "nul\0"])
def test_a_path_that_cannot_be_read(tmp_path, name):
    with pytest.raises(InputError, match="cannot read it"):
        next(read_lines(tmp_path / name, MIB))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("10ms", 0.01),
        ("1,5 s", 1.5),
        ("2MIN", 120),
        ("250µs", 0.00025),
        ("30", 30),
        ("1e-3", 0.001),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "ms", "-1s", "nan", "1e999s", "5%", "1,500ms", "1h30m"])
def test_what_is_no_duration(text):
    with pytest.raises(ValueError, match="write"):
        parse_duration(text)
