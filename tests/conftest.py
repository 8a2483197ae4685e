import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

from tests.live import Lab

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")

# Hypothesis also draws constants from whichever modules are imported so far, which would make a
# test's examples depend on the tests that ran before it.
providers._get_local_constants = providers.Constants


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as lab:
        yield lab


def pytest_collection_modifyitems(items):
    """Mark as slow the tests in slow.txt, and those with a `lab`, which start processes."""
    listed = set(Path(__file__).with_name("slow.txt").read_text().splitlines())
    for item in items:
        file = item.nodeid.partition("::")[0]
        if "lab" in item.fixturenames or {file, item.nodeid.partition("[")[0]} & listed:
            item.add_marker(pytest.mark.slow)


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and so would the processes that tests interrupt.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
