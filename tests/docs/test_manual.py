"""The README and docs/: their commands run and print what is shown, and their links lead somewhere.

A fence's language says what becomes of its block:

    sh, python   It runs. A page's blocks run in order, in a folder where `dcube demo` has run and examples/ is at hand.
    text         Straight after a block that runs, it is that block's output, with `...` for what is left out.
    bash, py     It needs a cluster or the reader's own files, so it is only parsed.
"""

import contextlib
import datetime
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from manual import PAGES, RUNNABLE, blocks_of, commands_of, dcube_arguments, first_missing, lines_of, links_of, resolves

from dcube_spark.cli.arguments import build_parser
from dcube_spark.cli.commands import all_commands
from dcube_spark.cli.main import main
from support import ROOT

# `make test` runs these pages, and `make test-all` the rest too.
FIRST_READ = "README.md", "docs/tutorial.md", "docs/tasks/"
# The files outside the manual that may point into it.
POINTING = "dcube_spark/**/*.py", "benchmarks/*.py", "examples/*.py", "jobs/*.py", "notebooks/*.*", "*.yml", "*file"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def pages_that_run():
    return [
        pytest.param(page, marks=pytest.mark.slow if name_of(page).startswith(FIRST_READ) else pytest.mark.exhaustive)
        for page in PAGES
        if any(block.language in RUNNABLE for block in blocks_of(page.read_text()))
    ]


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    subprocess.run([sys.executable, "-m", "dcube_spark", "demo"], cwd=folder, check=True, capture_output=True)
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


def run_shell(script):
    """A plain dcube command runs in this process, which saves starting Python."""
    lines = lines_of(script)
    needs_one_shell = re.search(r"<<|\$|^(cd|for|if|while|export) ", script, re.M)
    for line in [script] if needs_one_shell else lines:
        words, *more = [[]] if needs_one_shell else commands_of(line)
        if words[:1] == ["dcube"] and not more and "*" not in line:
            try:
                status = main(words[1:])
            except SystemExit as stop:  # As after --version.
                status = stop.code
        else:
            done = subprocess.run(
                ["bash", "-ec", line], text=True, timeout=600,
                stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            )  # fmt: skip
            print(done.stdout, end="")
            status = done.returncode
        assert not status, f"{line} ended with status {status}"


def run_page(text, name):
    names = {"__name__": "__main__"}
    for block in (block for block in blocks_of(text) if block.language in RUNNABLE):
        place, failure = f"{name}:{block.line}", None
        screen = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
        with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
            try:
                run_shell(block.code) if block.language == "sh" else exec(compile(block.code, place, "exec"), names)
            except Exception as error:
                failure = error
        printed = screen.buffer.getvalue().decode()
        if failure:
            raise AssertionError(f"{place} failed: {failure!r}, after it printed:\n{printed}") from failure
        if missing := first_missing(block.shown or "", printed):
            raise AssertionError(f"{place} shows {missing!r}, but it prints:\n{printed}")


@pytest.mark.parametrize("page", pages_that_run(), ids=lambda page: name_of(page))
def test_its_blocks_run_and_print_what_is_shown(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "reader"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("COLUMNS", raising=False)
    run_page(page.read_text(), name_of(page))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_blocks_that_cannot_run_parse(page):
    for block in blocks_of(page.read_text()):
        assert block.language, f"the block in line {block.line} names no language"
        if block.language == "py":
            compile(block.code, f"{name_of(page)}:{block.line}", "exec")
        for arguments in dcube_arguments(block.code) if block.language == "bash" else ():
            build_parser(all_commands().values()).parse_args(arguments)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_its_links_resolve(page):
    assert [target for target in links_of(page.read_text()) if not resolves(target, page, page.parent)] == []


def test_every_page_and_picture_is_reached_from_the_readme():
    reached, waiting = set(), [ROOT / "README.md"]
    while waiting:
        if (file := waiting.pop().resolve()) not in reached:
            reached.add(file)
            links = links_of(file.read_text()) if file in PAGES else []
            waiting += [file.parent / target.partition("#")[0] for target in links]
    files = {file for file in (ROOT / "docs").rglob("*") if file.is_file()}
    assert sorted(map(name_of, files - reached)) == []


def test_the_pages_that_other_files_name_exist():
    named = [
        (name_of(file), target)
        for pattern in POINTING
        for file in ROOT.glob(pattern)
        for target in re.findall(r"\bdocs/[\w/-]+\.(?:md|png|svg)(?:#[\w-]+)?", file.read_text())
    ]
    assert named
    assert [(file, target) for file, target in named if not resolves(target, ROOT / file, ROOT)] == []


@pytest.mark.parametrize(
    ("shown", "missing"),
    [
        ("60 accounts act on\n6 products", None),
        ("60 accounts ... products\n...\nread 12 s", None),
        ("confirmed on 2020-02-02", None),
        ("0 accounts", "0 accounts"),
        ("6 products\n60 accounts", "60 accounts"),
        ("since 2025-03-13", "since 2025-03-13"),
    ],
)
def test_output_may_differ_only_in_wrapping_seconds_and_todays_date(shown, missing):
    printed = f"60 accounts\nact on 6 products since 2025-03-12, confirmed on {datetime.date.today()}; read 0.14 s"
    assert first_missing(shown, printed) == missing


@pytest.mark.parametrize(
    "text",
    [
        "```sh\ndcube scan --no-such-option\n```",
        "```sh\nfalse\ntrue\n```",
        "```python\n1 / 0\n```",
        "```python\nprint(1)\n```\n\n```text\n2\n```",
    ],
)
def test_a_wrong_page_fails(text):
    with pytest.raises(AssertionError, match=r"page\.md:1"):
        run_page(text, "page.md")


def test_commands_are_found_behind_pipes_and_launchers():
    script = "zcat a.gz | dcube scan - \\\n --actor a > out\nspark-submit --master yarn jobs/rings.py x  # A remark"
    assert dcube_arguments(script) == [["scan", "-", "--actor", "a"], ["rings", "x"]]
