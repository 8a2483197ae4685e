import pytest

from freshslot.lagrangian.multipliers import MOST_DEBT, OCTAVE, update_multiplier


def test_a_limit_holds_over_the_whole_run_from_a_price_that_starts_too_low():
    level = debt = 0
    uses = []
    for _ in range(5000):
        uses.append(8 / 2 ** (level / OCTAVE))
        excess = int((uses[-1] - 1) * OCTAVE / 32)
        level, debt = update_multiplier(level, debt, excess, 9, 0, 10 * OCTAVE)
    assert level / OCTAVE == pytest.approx(3, abs=0.01)
    # Without the debt, the 96 units overspent on the way would stay: 2% of the run.
    assert sum(uses) / len(uses) == pytest.approx(1, abs=0.001)


def test_levels_and_debts_stop_at_their_limits():
    assert update_multiplier(0, 0, 99 * OCTAVE, 4, 0, OCTAVE) == (OCTAVE, MOST_DEBT)
    assert update_multiplier(OCTAVE, 0, -99 * OCTAVE, 4, -7, OCTAVE) == (0, -7)
