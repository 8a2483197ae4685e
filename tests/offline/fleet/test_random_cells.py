import pytest

from benchmarks.best_scheduler import judge
from benchmarks.random_cells import random_cell
from freshslot.offline.solve import solve_scenario

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [5, 9, 13, 16, 86])
def test_the_default_table_keeps_its_budgets_and_no_scheduler_beats_it(seed):
    scenario = random_cell(seed)
    assert judge(scenario, solve_scenario(scenario, nearest=True)).passes
