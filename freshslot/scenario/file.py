"""Reads a scenario file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from freshslot.errors import InputError
from freshslot.files.quantities import shown
from freshslot.files.text import read_lines
from freshslot.limits import MAX_SCENARIO_BYTES, MAX_SCENARIO_LINES, MAX_SOURCES
from freshslot.scenario.model import Scenario
from freshslot.scenario.parser import named_files, parse_scenario

# Values that TOML wants in straight quotes, and that can only mean one thing without them.
_BARE_QUANTITY = r"\d*[.,]?\d+ ?(?:%|[a-z\xb5\u03bc]{1,12})|\d*,\d+|\.\d+"
_UNQUOTED = re.compile(
    rf"([ \t]*[\w-]+[ \t]*=[ \t]*)(?:({_BARE_QUANTITY})|[\u201c\u201e]([^\"\\\u201c\u201d]*)"
    r"[\u201c\u201d])(\s*(?:#.*)?\n?)"
)
_DEEP_KEY = re.compile(r"\[*+(?:[\w \"'-]++\.){20}")
_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_FIXES = {
    "Invalid value": "put text in straight quotes, and write numbers as in 0.5",
    "Cannot overwrite": "give each key once, and start each source with [[sources]]",
    "Cannot declare": "give each table once, and start each source with [[sources]]",
    "Unescaped": "write a path with / or in 'single quotes'",
    "Invalid hex": "write a path with / or in 'single quotes'",
    "Illegal character": "close the quote",
    "Unclosed": "close the bracket, and put commas between items",
}


ScenarioLike = Scenario | str | Path


def as_scenario(scenario: ScenarioLike) -> Scenario:
    """The scenario itself, or the one in the file that it names. Raises InputError."""
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | Path):
        raise InputError(
            f"scenario: {type(scenario).__name__} is not a Scenario or a path; "
            "parse_scenario makes one from a file's keys"
        )
    return load_scenario(scenario)


def load_scenario(path: str | Path) -> Scenario:
    """Read a TOML scenario and the source list it names. Raises InputError."""
    path = Path(path)
    return parse_scenario(_parse_toml(path, _bounded_lines(path)), path)


def scenario_inputs(path: str | Path) -> list[Path]:
    """The scenario, and the source list and trace that it names. Raises InputError."""
    path = Path(path)
    return [path, *named_files(_parse_toml(path, _bounded_lines(path)), path)]


def _bounded_lines(path: Path) -> list[str]:
    """Refuses here what the TOML parser would take long over."""
    lines, sources = [], 0
    for number, line in enumerate(read_lines(path, MAX_SCENARIO_BYTES), 1):
        sources += line.startswith("[[sources]]")
        if sources > MAX_SOURCES or number > MAX_SCENARIO_LINES:
            limit = f"{MAX_SOURCES:,} sources or {MAX_SCENARIO_LINES:,} lines"
            raise InputError(f"{path}: line {number}: past the limit of {limit}; split the cell")
        if _DEEP_KEY.match(line):
            raise InputError(f"{path}: line {number}: the key is too deeply nested; shorten it")
        lines.append(line)
    return lines


def _parse_toml(path: Path, lines: list[str]) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads("".join(lines))
        except tomllib.TOMLDecodeError:
            return tomllib.loads("".join(map(_mend, lines)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), lines)}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: a value is too long or too deeply nested; shorten it") from error


def _mend(line: str) -> str:
    """Undo what word processors and habit do to a line: odd spaces, and quotes lost or curled."""
    line = re.sub("[\xa0\u202f]", " ", line)
    if match := _UNQUOTED.fullmatch(line):
        return f'{match[1]}"{match[2] or match[3]}"{match[4]}'
    return line


def _explain(message: str, lines: list[str]) -> str:
    match = _POSITION.fullmatch(message)
    problem = match[1] if match else message
    number = min(int(match[2]), len(lines)) if match and match[2] else len(lines)
    fixes = (fix for start, fix in _FIXES.items() if problem.startswith(start))
    fix = next(fixes, "a scenario has lines of key = value, and comments start with #")
    return f"line {number}: {shown(lines[number - 1].strip())} is not TOML ({problem[:80]}); {fix}"
