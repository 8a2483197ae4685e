import numpy as np

from freshslot.runtime.schedulers.adaptive.goals import KNOTS
from freshslot.runtime.schedulers.adaptive.planning import PAST_THE_KNOTS, locate


def test_an_age_is_located_from_any_guess():
    """Uncompiled, so a read past the last knot would raise."""
    knots = np.minimum(np.arange(KNOTS) ** 2 + 1, 101)
    for guess in range(KNOTS):
        assert locate(knots, 2, guess) == (0, 1.0)
        assert locate(knots, 7, guess) == (2, 0.4)
        assert locate(knots, 102, guess) == (PAST_THE_KNOTS, 0.0)
