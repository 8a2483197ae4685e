"""Lines of text: `ping`, Meshtastic's firmware, and the user's own pattern."""

import re
import shlex

import pytest

from freshslot.errors import InputError
from freshslot.offline.fit.trace import fit_trace
from tests.links.traces.test_packets import counts
from tests.links.traces.test_untidy_logs import KEPT, TRUTH, said, table

LINUX = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n"
BSD = "PING 192.0.2.1 (192.0.2.1): 56 data bytes\n"


def replies(numbers, source="192.0.2.1"):
    return "".join(f"64 bytes from {source}: icmp_seq={n} ttl=9 time=1 ms\n" for n in numbers)


def totals(sent, received):
    return f"{sent} packets transmitted, {received} received\n"


PINGS = {
    "late replies": ((LINUX + replies([3, 4, 1]) + totals(4, 3)) * 9, (27, 36)),
    "late at the end": (LINUX + replies([*range(30, 90), 5]) + totals(99, 61), (61, 99)),
    "late across the wrap": (
        LINUX + replies([30_000, 60_000, 65_534, 3, 65_500, 9]) + totals(65_550, 6),
        (6, 65_550),
    ),
    "timeouts that do not wrap": (
        BSD + replies([1, 30_000, 60_000]) + "Request timeout for icmp_seq 65540\n" + replies([5]),
        (4, 65_542),
    ),
    "totals with no opening": ((replies([2, 3]) + totals(5, 2)) * 9, (18, 45)),
    "neither": (replies([1, 2, 4]) * 2, (6, 8)),
    "no reply": (LINUX + totals(20, 0), (0, 20)),
    "after much else": ("connect: Network is unreachable\n" * 400 + replies([1, 3]), (2, 3)),
    "a group": (
        LINUX.replace("192.0.2.1", "224.0.0.1") + replies([2, 3]) + totals(4, 2),
        (2, 4),
    ),
}


@pytest.mark.parametrize("kind", PINGS)
def test_ping(trace, kind):
    text, truth = PINGS[kind]
    assert counts(fit_trace(trace(text))) == {"192.0.2.1": truth}


def test_totals_of_a_shortened_ping_are_not_taken_for_losses(trace):
    fit = fit_trace(trace(LINUX + replies([1, 2, 4]) + "...\n" + totals(1000, 990)))
    assert counts(fit) == {"192.0.2.1": (3, 4)}
    assert "990 replies to 1,000 packets" in said(fit)


def test_windows_ping_with_times_and_no_opening(trace):
    text = "8:00 Request timed out.\n8:01 Reply from 192.0.2.1: bytes=32 time=9ms TTL=64\n"
    assert counts(fit_trace(trace(text))) == {"link": (1, 2)}


def test_meshtastic_with_a_late_name_that_holds_a_comma_and_a_quote_in_a_chat(trace):
    row = '??:??:??,-17,NAME,0.0,0.0,1.5,2.5,12,6.25,0,3,"seq {n}"'
    chat = '08:00:00,5,Bob,0,0,0,0,0,1.0,0,3,"it is 5""\n'
    header = "time,from,sender name,sender lat,sender long,a,b,c,d,e,f,payload"
    text = table(header, row).replace("NAME", "", 9).replace("NAME", "Base, roof") + chat
    assert counts(fit_trace(trace(text))) == {"Base, roof": TRUTH}


def test_a_pattern_takes_any_space_and_says_what_it_passed_over(trace):
    text = "booting\ngot #1\ngot\xa0#2\ngot #\x7f3\ngot #4 got #5\n"
    fit = fit_trace(trace(text), pattern=r"got #(?P<counter>\d+)")
    assert counts(fit) == {"link": (3, 4)}
    assert fit.warnings == (
        r"lines that do not match the pattern are skipped: 2, such as 'got #\x7f3'",
        "lines that match more than once are read as one packet each: 1",
    )


def test_the_pattern_that_a_refusal_proposes_reads_the_arrivals(trace):
    text = "".join(
        f"Energest: {n} 77\nApp: Send seqn {n}\n"
        + f"App: Recv from 0b:00 seqn {n} hops 1\n" * (n in KEPT)
        for n in range(400)
    )
    with pytest.raises(InputError) as refusal:
        fit_trace(trace(text))
    (pattern,) = shlex.split(re.search(r"--pattern ('.*?'),", str(refusal.value))[1])
    assert counts(fit_trace(trace(text), pattern=pattern)) == {"0b:00": TRUTH}


def test_a_pattern_that_backtracks_without_end_is_stopped(trace, monkeypatch):
    monkeypatch.setattr("freshslot.links.traces.pattern_rows._MOST_SECONDS", 0.1)
    with pytest.raises(InputError, match="too long on the line '1111"):
        fit_trace(trace(f"7\n{'1' * 60} x\n"), pattern=r"(?P<counter>(\d+)+)$")
