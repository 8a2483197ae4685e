"""The gap rule, and the counters that would mislead it."""

import math
from datetime import datetime, timedelta
from itertools import chain

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshslot.errors import InputError
from freshslot.links.traces.counters import GapRule
from freshslot.links.traces.formats import open_trace
from freshslot.links.traces.ordering import Habits
from freshslot.offline.fit.trace import fit_trace
from freshslot.scenario.log_settings import LogSettings

START = 1_700_000_000


def spelt(packets):
    return "".join(str(int(run.delivered)) * run.number for run in packets)


def counted(trace, numbers, times=None, **options):
    """The packets that arrived, those sent, and all the warnings."""
    rows = zip(numbers, times if times is not None else [""] * len(numbers), strict=True)
    fit = fit_trace(trace("seq,time\n" + "".join(f"{n},{t}\n" for n, t in rows)), **options)
    (link,) = fit.sources
    return round(link.success * link.samples), link.samples, " ".join(fit.warnings)


def arrived(count, success=0.7, seed=0):
    """Of `count` packets, with the first and the last."""
    kept = np.random.default_rng(seed).random(count) < success
    kept[[0, -1]] = True
    return np.flatnonzero(kept)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([5, 6, 9], "11001"),
        ([5, 6, 6, 7], "111"),
        ([100, 102, 3, 4], "10111"),
        ([0, 2, 3, 1, 2], "101111"),
        ([65534, 65535, 0, 2], "11101"),
        ([65533, 65534, 1, 2], "110011"),
        ([253, 254, 0, 255, 1], "11111"),
        ([1, 2, 4, 3, 5], "11111"),
        ([*range(1, 20), 22, 20, 21, 23], "1" * 23),
        ([1, 2, 3, 2, 4], "1111"),
        ([0, 1, 2, 1, 2, 3], "111111"),
        ([29, 30, 0, 1, 31], "1111" + "0" * 29 + "1"),
        ([9, 8, 6, 5], "11011"),
        ([5, 6, 1031, 8, 9], "11011"),
        ([500, 501, 0, 503], "1101"),
    ],
)
def test_gaps_duplicates_restarts_and_order(trace, numbers, expected):
    path = trace("seq\n" + "\n".join(map(str, numbers)))
    assert spelt(open_trace([path], LogSettings()).packets) == expected


@given(st.text("01", max_size=200))
def test_any_pattern_of_losses_comes_back(middle):
    pattern = f"1{middle}1"
    arrivals = ((number, math.nan, 0) for number, fate in enumerate(pattern) if fate == "1")
    assert spelt(chain(*GapRule(("a", "", ""), Habits(), math.inf).packets(arrivals))) == pattern


def test_a_counter_that_steps_by_three(trace):
    numbers = arrived(300)
    delivered, sent, warnings = counted(trace, 7 + 3 * numbers)
    assert (delivered, sent) == (len(numbers), 300)
    assert all(f"{len(numbers) / total:.4f}" in warnings for total in (300, 898))
    assert counted(trace, 7 + 3 * numbers, step=1)[1] == 898


def test_a_few_even_numbers_are_no_proof_of_a_step(trace):
    delivered, sent, warnings = counted(trace, [0, 2, 4, 8, 10])
    assert (delivered, sent) == (5, 11)
    assert "0.8333 if each step is one packet" in warnings


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("success", [0.3, 0.9])
def test_losses_across_a_wrap_count(trace, bits, step, success):
    numbers = arrived(3000, success, seed=bits)
    written = (2**bits - 1000 + step * numbers) % 2**bits
    assert counted(trace, written)[:2] == (len(numbers), 3000)


def test_an_outage_across_a_wrap_is_told_by_the_clock_or_else_doubted(trace):
    numbers = np.array([n for n in range(900) if not 480 <= n < 560])
    assert counted(trace, numbers % 256, START + 10 * numbers)[:2] == (820, 900)
    delivered, sent, warnings = counted(trace, numbers % 256)
    assert (delivered, sent) == (820, 820)
    assert f"the success is {820 / 900:.4f}" in warnings


@pytest.mark.parametrize(("length", "success"), [(100, 0.15), (100, 0.9), (250, 0.8), (14, 0.8)])
def test_repeated_runs_are_restarts_and_no_wraps_or_late_packets(trace, length, success):
    rng = np.random.default_rng(length)
    runs = [np.flatnonzero(rng.random(length) < success) for _ in range(40)]
    truth = sum(map(len, runs)), sum(run[-1] - run[0] + 1 for run in runs)
    assert counted(trace, np.concatenate(runs))[:2] == truth


def delayed(numbers, share, most):
    rng = np.random.default_rng(1)
    delays = rng.integers(most, size=len(numbers)) * (rng.random(len(numbers)) < share)
    delays[0] = 0
    return numbers[np.argsort(numbers + delays, kind="stable")]


DISORDERS = {
    "a few far late": lambda numbers: delayed(numbers, 0.03, 400),
    "many late": lambda numbers: delayed(numbers, 0.3, 60),
    "all jittered": lambda numbers: delayed(numbers, 1, 40),
    "a backlog": lambda n: np.concatenate([n[:500], n[700:900], n[500:700], n[900:]]),
    "one early": lambda n: np.concatenate([n[:500], n[600:601], n[500:600], n[601:]]),
    "old copies": lambda n: np.concatenate([n[:900], n[100:120], n[900:]]),
    "shuffled": np.random.default_rng(2).permutation,
    "newest first": lambda numbers: numbers[::-1],
}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("disorder", DISORDERS)
def test_packets_far_out_of_order(trace, disorder, timed):
    numbers = arrived(5000)
    written = 1000 + DISORDERS[disorder](numbers)
    assert counted(trace, written, START + written if timed else None)[:2] == (len(numbers), 5000)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("success", [0.3, 0.9])
def test_copies_that_overtake_each_other_on_a_mesh_are_no_restarts(trace, success, timed):
    rng = np.random.default_rng(4)
    runs = [arrived(length, success, seed=length) for length in (700, 120, 400)]
    numbers = np.concatenate(runs)
    sent = np.concatenate([1000 * place + run for place, run in enumerate(runs)])
    copies = rng.integers(1, 4, len(numbers))
    times = sent.repeat(copies) + rng.exponential(2, copies.sum())
    order = np.argsort(times)
    result = counted(trace, numbers.repeat(copies)[order], times[order] if timed else None)
    assert result[:2] == (len(numbers), 1220)


def test_one_fall_from_near_256_is_a_wrap_only_if_the_clock_says_so(trace):
    numbers = np.array([*range(100, 250), *range(2, 80)])
    delivered, sent, warnings = counted(trace, numbers)
    assert (delivered, sent) == (228, 228)
    assert f"if it wrapped, the success is {228 / 236:.4f}" in warnings
    assert counted(trace, numbers, START + 60 * np.arange(228))[1] == 228
    assert counted(trace, numbers, START + 60 * (numbers + 256 * (numbers < 100)))[1] == 236


def test_an_unclear_fall_is_decided_by_the_clock_or_gets_both_figures(trace):
    numbers = np.array([*range(0, 40, 2), 41, 42, 43, 21, 45, 46])
    delivered, sent, warnings = counted(trace, numbers)
    assert (delivered, sent) == (26, 70)
    assert f"if they are late packets, it is {26 / 47:.4f}" in warnings
    assert counted(trace, numbers, START + np.maximum.accumulate(numbers))[1] == 47
    assert counted(trace, numbers, START + numbers + 44 * (np.arange(26) > 22))[1] == 70


def test_short_runs_of_a_weak_link_are_restarts(trace):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        runs = [np.flatnonzero(rng.random(rng.integers(60, 120)) < 0.2) for _ in range(3)]
        truth = sum(map(len, runs)), sum(run[-1] - run[0] + 1 for run in runs)
        assert counted(trace, np.concatenate(runs))[:2] == truth


def test_a_clock_that_was_not_set_makes_no_outage(trace):
    times = [START + 60 * n if n != 40 else 5 for n in range(100)]
    assert counted(trace, range(100), times, period=60)[:2] == (99, 100)


def test_a_clock_that_restarts_with_the_counter_does_not_fold_the_runs(trace):
    numbers = np.concatenate([arrived(100, seed=1), arrived(100, seed=2)])
    assert counted(trace, numbers, numbers)[:2] == (len(numbers), 200)


def test_a_clock_that_restarts_from_a_date_differs_from_an_export_that_overlaps(trace):
    first, second = arrived(100, seed=1), arrived(100, seed=2)
    numbers = np.concatenate([first, second])
    times = START + 60 * numbers
    assert counted(trace, numbers, times)[:2] == (len({*numbers}), 100)
    times[len(first) :] += 12
    assert counted(trace, numbers, times)[:2] == (len(numbers), 200)


def test_a_pause_gets_both_figures_and_can_be_left_out(trace):
    numbers = np.concatenate([arrived(200), 700 + arrived(200)])
    delivered, sent, warnings = counted(trace, numbers)
    assert sent == 900
    assert all(f"{delivered / total:.4f}" in warnings for total in (400, 900))
    assert "--max-gap 499" in warnings
    assert counted(trace, numbers, max_gap=499)[:2] == (delivered, 400)


def test_repeats_of_a_frame_give_the_success_of_one_transmission(trace):
    frames, copies = np.nonzero(np.random.default_rng(3).random((2000, 3)) < 0.5)
    _, _, warnings = counted(trace, frames, START + 60 * frames + 3 * copies)
    assert f"NbTrans = 3, one transmission succeeds with about {len(frames) / 6000:.2f}" in warnings
    assert "NbTrans" not in counted(trace, frames, START + 60 * frames)[2]


def test_one_device_without_a_count_does_not_spoil_the_others(trace):
    rows = [f"good,{n}\n" for n in range(90)] + ["stuck,0\n"] * 30
    fit = fit_trace(trace("node,seq\n" + "".join(rows)), fields={"counter": "seq"})
    assert [link.name for link in fit.sources] == ["good"]
    assert "no count: stuck" in fit.warnings[0]
    with pytest.raises(InputError, match="never change"):
        fit_trace(trace("node,seq\n" + "".join(rows[80:])), fields={"counter": "seq"})


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S+01:00",
        "%Y-%m-%d %H:%M:%S UTC",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%H:%M:%S",
        "%Y-%m-%d,%H:%M:%S",
        "%s000",
        "%Y%m%d%H%M%S",
        "%a %b %d %H:%M:%S EST %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (CET)",
    ],
)
def test_times_alone_show_losses_in_any_notation(trace, form):
    numbers, first = arrived(900), datetime(2025, 2, 26, 8)
    times = [(first + timedelta(minutes=10 * int(n))).strftime(form) for n in numbers]
    path = trace("\n".join(["date,time" if "," in form else "time", *times]))
    (link,) = fit_trace(path, period="10min").sources
    assert (link.success, link.samples) == (len(numbers) / 900, 900)
    assert "not 60 s" in " ".join(fit_trace(path, period=60).warnings)
