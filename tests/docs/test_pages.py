"""Every command that the docs show is run, or, if it cannot be, checked against the real flags.

`sh` and `python` blocks run in order, in one folder for each page. A `text` block right after one
is compared with what it printed (see `printed`). `console` blocks are not run.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from freshslot.cli import cli
from tests.docs import api_page
from tests.docs.printed import first_missing
from tests.support import ROOT, shared_trace

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return BLOCK.findall(page.read_text())


def blocks_with_output(page):
    """Each block, with the `text` block that follows it directly, or else an empty string."""
    content = page.read_text()
    for block in BLOCK.finditer(content):
        following = BLOCK.match(content[block.end() :].lstrip())
        yield *block.groups(), following[2] if following and following[1] == "text" else ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in RUNNERS for kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_blocks_run_and_print_what_is_shown(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    if any("traces/" in text for kind, text in blocks(page) if kind in RUNNERS):
        (tmp_path / "traces").symlink_to(shared_trace("grenoble-2018.k7.gz").parent)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    stale = []
    for kind, text, shown in blocks_with_output(page):
        if kind == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
            (tmp_path / named[1]).write_text(text)
        elif kind in RUNNERS:
            done = subprocess.run(
                [*RUNNERS[kind], text],
                cwd=tmp_path,
                env={**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                check=False,
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}"
            assert not re.search(r"\b\d[\d.]*e[+-]\d\d\b", shown), "show figures as decimals"
            if (line := first_missing(shown, done.stdout)) is not None:
                stale.append(f"{text}does not print\n{line}\nbut\n{done.stdout}")
    assert not stale, "\n".join(stale)


@pytest.mark.parametrize(
    ("shown", "matches"),
    [
        ("s1   2.364  6%\n──\ndone in ... s", True),
        ("s1 2.365", True),
        ("s1 2.366", False),
        ("s1 2.3", False),
        ("s1 2.364 7%", False),
        ("s1 6%", False),
        ("done\ns1", False),
    ],
)
def test_wrong_output_is_noticed(shown, matches):
    assert (first_missing(shown, "s1 2.364 6%\n────\ndone in 0.4 s\n") is None) == matches


def unknown_words(line):
    """The subcommand or flags in a shown `freshslot` command that do not exist."""
    words = shlex.split(re.split(r" [|&>#]", line)[0])
    command = cli.get_command(click.Context(cli), words[0])
    if command is None:
        return [] if words[0] in ("--help", "--version") else words[:1]
    known = {
        "--help",
        *(flag for each in command.params for flag in each.opts + each.secondary_opts),
    }
    flags = [word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)]
    return [flag for flag in flags if flag not in known]


def test_a_wrong_flag_or_command_is_noticed():
    assert unknown_words("simulate a.toml --policy adaptive --slot 5") == ["--slot"]
    assert unknown_words("simulat a.toml") == ["simulat"]


@each_page
def test_shown_commands_use_real_flags(page):
    shown = "".join(text for kind, text in blocks(page) if kind == "console").replace("\\\n", " ")
    lines = re.findall(r"^\$ .*?(?:(?<=[ /])freshslot) ([a-z-].*)$", shown, re.MULTILINE)
    lines = [line for line in lines if cli.get_command(click.Context(cli), line.split()[0])]
    lines += re.findall(r"^\$ freshslot (.*)$", shown, re.MULTILINE)
    lines += re.findall(r"`freshslot ([a-z][^`]*)`", page.read_text())
    assert {line: unknown_words(line) for line in lines if unknown_words(line)} == {}


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", ["architecture", "theory"])
def test_the_pages_on_the_code_name_real_files(name):
    paths = re.findall(r"`(\w+/[\w/.]*)`", (ROOT / "docs" / f"{name}.md").read_text())
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_api_reference_is_what_the_docstrings_give():
    assert api_page.PAGE.read_text() == api_page.page_text(), "run `make docs`"
