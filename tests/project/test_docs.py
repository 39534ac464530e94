"""The examples in the docs are run.

A `lups` block is a script for a new base, and a `text` block after it is what `kbd run --quiet` prints. The `console`
blocks of a page are commands on one database, each with its output; `curl` gets a daemon on it. A block with `file=` is
saved under that name, and a `python` block with a `text` block after it prints that.
"""

import json
import re
import shlex
import subprocess
from contextlib import redirect_stdout
from io import StringIO
from itertools import takewhile
from pathlib import Path

import pytest
from typer.testing import CliRunner

from daemons import ROOT, untimed
from kbd._cli.app import build
from kbd._options import LIMIT_FIELDS
from lups._api import BUILTINS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```\n(?:```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
# Some examples are about a state that is inconsistent.
MEANT = re.compile(r"^warning: .*state \d+ is inconsistent.*\n", re.MULTILINE)
VARYING = re.compile(
    r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{6}Z)?|[0-9a-f]{64}|[\d,]+ bytes|erased_\w{12}", re.MULTILINE
)


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_examples(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


def kbd(words, stdin=None, db="kbd.db"):
    return CliRunner().invoke(
        build(words[:1]), words, input=stdin, env={"KBD_DB": db, "KBD_CONNECT": None}, catch_exceptions=False
    )


def shell(command):
    words = shlex.split(command)
    stdin, words = (words[1], words[3:]) if words[0] == "echo" else (None, words)
    assert words[0] == "kbd"
    return kbd(words[1:], stdin)


def curl(command):
    """Of a stream, the first event."""
    with subprocess.Popen(
        [*shlex.split(command), "--noproxy", "*"], stdout=subprocess.PIPE, encoding="utf-8"
    ) as process:
        printed = "".join(takewhile(str.strip, process.stdout))
        process.terminate()
    return printed.rstrip() + "\n"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(lups|console)", page.read_text())], ids=lambda page: page.name
)
def test_examples_print_what_the_page_says(page, daemons):
    for printed, shown in examples_of(page, daemons):
        assert VARYING.sub("", MEANT.sub("", printed)) == VARYING.sub("", MEANT.sub("", shown))


def examples_of(page, daemons):
    """What each prints, and what the page shows."""
    served = None
    for number, (kind, name, block, shown) in enumerate(FENCE.findall(page.read_text())):
        if name:
            Path(name).write_text(block)
        elif kind == "lups":
            result = kbd(["run", "--quiet", "-"], block, f"{number}.db")
            assert result.exit_code == 0 and "warning" not in MEANT.sub("", result.stderr), block + result.output
            yield result.stdout, shown or result.stdout
        elif kind == "python" and shown:
            with redirect_stdout(StringIO()) as output:
                exec(block, {})
            yield output.getvalue(), shown
        for command, shown in COMMAND.findall(block) if kind == "console" else ():
            if command.startswith("curl"):
                served = served or daemons("--http", 0, db=Path("kbd.db").absolute())
                yield curl(command.replace("localhost:8080", served.url)), shown
            else:
                yield shell(command).output, shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


def test_each_function_is_listed_with_what_its_example_gives():
    page = (ROOT / "docs/values.md").read_text()
    for each in BUILTINS.values():
        [answer] = json.loads(kbd(["run", "--json", "-"], f"{{}} holds X = {each.example}?").stdout.splitlines()[-1])[
            "answers"
        ]
        assert f"| `{each.usage}` | {each.summary} | `{each.example}` is `{answer['X']}` |" in page


def test_each_limit_is_listed_with_its_default():
    page = (ROOT / "docs/operations.md").read_text()
    assert [
        each.name for each in LIMIT_FIELDS if f"| `--{each.name.replace('_', '-')}` | {each.default:.0f} |" not in page
    ] == []


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("building.lups", ["F\nground\nlab\n", "is overridden", "1      true\n8      false\n9      true\n"]),
        ("orders.lups", ["O  Item\n1  lamp\n", "0 > 0 is false", "7      true   N=10\n8      true   N=9\n"]),
        ("beliefs.lups", ["unknown at state 2", "R\nsouth\n", "4      false\n5      unknown\n"]),
        ("sequence.lups", ["* refined        {-stars, day}\n"]),
        ("circuit.lp", ["1. mode(x1,stuck_at_0) is true\n", "2. mode(x2,stuck_at_0) is true\n"]),
        ("debugging.lp", ["1. incorrect(birds_fly(pingu)) is true\n", "2. missing(grounded(pingu)) is true\n"]),
    ],
)
def test_each_example_runs_by_the_commands_at_its_top(name, lines):
    commands = re.findall(r"^%.*?[: ] (kbd .*)", (ROOT / "examples" / name).read_text(), re.MULTILINE)
    results = list(map(shell, commands))
    assert [(each.exit_code, MEANT.sub("", each.stderr)) for each in results] == [(0, "")] * len(commands)
    assert [line for line in lines if line not in untimed(results[-1].stdout)] == []
