"""Every command that the docs show is run, or, if it cannot be, checked against the real flags."""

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
from tests.support import CASES, ROOT, shared_trace

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return BLOCK.findall(page.read_text())


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in RUNNERS for kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_blocks_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(CASES, tmp_path / "examples" / "cases")
    if any("traces/" in text for kind, text in blocks(page) if kind in RUNNERS):
        (tmp_path / "traces").symlink_to(shared_trace("grenoble-2018.k7.gz").parent)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for kind, text in blocks(page):
        if kind == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
            (tmp_path / named[1]).write_text(text)
        elif kind in RUNNERS:
            done = subprocess.run(
                [*RUNNERS[kind], text],
                cwd=tmp_path,
                env={**os.environ, "PATH": path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                check=False,
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"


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


def test_the_architecture_page_names_real_files():
    paths = re.findall(r"`(\w+/[\w/.]*)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []
