"""Files that the release wrote still open, and give exactly what they gave then."""

import pytest

from tests.release.driving import among_samples, leaves, recorded
from tests.release.uses import USES

RELEASED = recorded("values")


@pytest.mark.parametrize("use", RELEASED)
def test_released_files_give_the_released_values(use, tmp_path):
    with among_samples(tmp_path):
        today = leaves(USES[use]())
    released = leaves(RELEASED[use])
    assert {path: today.get(path, "missing") for path in released} == released
