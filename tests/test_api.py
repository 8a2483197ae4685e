import re

import freshslot
from tests.support import ROOT


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert all(getattr(freshslot, name) for name in freshslot.__all__)
    assert [name for name in freshslot.__all__ if not re.search(rf"`{name}\b", page)] == []
