import pytest

from benchmarks.best_scheduler import MARGIN
from benchmarks.random_cells import random_cell
from benchmarks.random_tables import against_the_best

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [5, 9, 16])
def test_the_default_table_keeps_its_budgets_and_no_scheduler_beats_it(seed):
    ours, worse, _ = against_the_best(random_cell(seed))
    assert ours.keeps_budgets
    assert worse <= MARGIN
