"""All that the release offered is still there. Additions are free."""

import pytest

from tests.release.driving import among_samples, recorded
from tests.release.surface import PARTS, breaks, signature

RELEASED = recorded("surface")


@pytest.mark.parametrize("part", RELEASED)
def test_the_released_surface_is_kept(part, tmp_path):
    with among_samples(tmp_path):
        broken = breaks(RELEASED[part], PARTS[part]())
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("today", "allowed"),
    [
        pytest.param(lambda a, b=1, c=2: None, True, id="new optional argument"),
        pytest.param(lambda a=0, b=1: None, True, id="no longer required"),
        pytest.param(lambda a: None, False, id="removed"),
        pytest.param(lambda a, c=1: None, False, id="renamed"),
        pytest.param(lambda a, c=2, b=1: None, False, id="moved"),
        pytest.param(lambda a, *, b=1: None, False, id="keyword only"),
        pytest.param(lambda a, b=2: None, False, id="other default"),
        pytest.param(lambda a, b=1, *, c: None, False, id="new required argument"),
    ],
)
def test_only_additions_are_allowed(today, allowed):
    released = signature("f", lambda a, b=1: None)
    assert (not breaks(released, signature("f", today))) == allowed
