import random
from pathlib import Path

import pytest

from freshslot.files.delimited import Header
from freshslot.links.traces.log_table import LogTable

CELLS = ["", " 7", "7 ", '"7"', '" 7"', '"a,b"', '"a\nb"', '"x', 'x"', "\t7", "7\xa0", "# c", "seq"]


def padded(rows):
    return [(line, cells + [""] * (3 - len(cells))) for line, cells in rows]


@pytest.mark.parametrize("mark", ",\t ")
def test_blocks_hold_the_rows_that_are_read_one_by_one(mark):
    header = Header(-1, mark, ["node", "seq", "note"])
    for seed in range(150):
        rng = random.Random(seed)
        rows = [["5", str(n), "b"] for n in range(140)]
        rng.choice(rows)[rng.randrange(3)] = rng.choice(CELLS)
        rows.insert(rng.randrange(140), rng.choice([[], [""] * 3, header.headings, ["1"] * 3]))
        lines = "".join(f"{mark.join(row)}\n" for row in rows).splitlines(keepends=True)
        whole, single = (LogTable(Path(), iter(lines), (), (), header) for _ in range(2))
        in_blocks = [row for _, block in whole.blocks("seq") for row in block]
        one_by_one = [(single.line, cells) for cells in single.rows()]
        assert padded(in_blocks) == padded(one_by_one)
