import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from freshslot import constants
from freshslot.jit import tight_kernel
{imports}

@tight_kernel
def kernel():
    return {expression}

print(kernel(), sum(kernel.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(
    ("imports", "expression", "constants"),
    [
        ("from freshslot.constants import VALUE", "VALUE", "VALUE = {}"),
        ("", "constants.VALUE", "VALUE = {}"),
        ("", "constants.ROW[0]", "import numpy; ROW = numpy.array([{}])"),
    ],
)
def test_a_changed_constant_of_a_module_without_kernels_compiles_anew(
    tmp_path, imports, expression, constants
):
    package = tmp_path / "freshslot"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(ROOT / "freshslot" / "jit.py", package)
    (tmp_path / "user.py").write_text(KERNEL.format(imports=imports, expression=expression))

    def result_and_cache_hits(value):
        (package / "constants.py").write_text(constants.format(value))
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "user.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert result_and_cache_hits(1) == ["1", "0"]
    assert result_and_cache_hits(1) == ["1", "1"]
    assert result_and_cache_hits(2) == ["2", "0"]
