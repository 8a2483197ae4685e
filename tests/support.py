"""What tests in several folders share."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from freshslot.scenario.file import load_scenario

ROOT = Path(__file__).parent.parent
CASES = ROOT / "examples" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
FRESHSLOT = [sys.executable, "-m", "freshslot"]


def case(name):
    return load_scenario(CASES / f"{name}.toml")


def shared_trace(name):
    """The path of a public trace, which is read in place and never committed."""
    path = ROOT.parent / "shared" / "traces" / name
    if not path.exists():
        pytest.skip(f"the public trace {name} is not in ../shared/traces")
    return path


def require_tools(*tools):
    """Skip where a program or an absolute path is missing; CI turns that into a failure."""
    missing = [tool for tool in tools if not shutil.which(tool) and not Path("/", tool).exists()]
    if missing and os.environ.get("FRESHSLOT_REQUIRE_TOOLS"):
        pytest.fail(f"not installed: {', '.join(missing)}")
    if missing:
        pytest.skip(f"not installed: {', '.join(missing)}")


def freshslot(*arguments, **options):
    """Run the command as a process."""
    command = [*FRESHSLOT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def freshslot_json(*arguments, **options):
    done = freshslot(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
