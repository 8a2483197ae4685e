"""Prints each of the product's dependencies pinned to its floor, for `make floors`."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
    for requirement in project["project"]["dependencies"]:
        name, floor = requirement.split(">=")
        print(f"{name}=={floor}")
