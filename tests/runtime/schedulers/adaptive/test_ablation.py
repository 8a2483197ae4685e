import pytest

from benchmarks.ablation import PACKAGE, ROOT, with_switches
from benchmarks.mechanisms import MECHANISMS


@pytest.mark.parametrize("module", sorted({each.module for each in MECHANISMS}))
def test_the_benchmark_can_still_switch_off_each_mechanism(module):
    text = with_switches(module, (ROOT / PACKAGE / f"{module}.py").read_text())
    compile(text, module, "exec")
    assert text.count("if OFF[") == sum(each.module == module for each in MECHANISMS)
