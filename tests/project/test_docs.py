"""The examples in the docs are run.

A `lups` block is a script for a new base, and a `text` block after it is what `kbd run --quiet` prints. The `console`
blocks of a page are commands on one database, each with its output.
"""

import json
import re
import shlex

import pytest
from typer.testing import CliRunner

from daemons import ROOT, untimed
from kbd._cli.app import build
from kbd._options import LIMIT_FIELDS
from lups._face import BUILTINS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```\n(?:```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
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
        build(), words, input=stdin, env={"KBD_DB": db, "KBD_CONNECT": None}, catch_exceptions=False
    )


def shell(command):
    words = shlex.split(command)
    stdin, words = (words[1], words[3:]) if words[0] == "echo" else (None, words)
    assert words[0] == "kbd"
    return kbd(words[1:], stdin)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(lups|console)", page.read_text())], ids=lambda page: page.name
)
def test_examples_print_what_the_page_says(page):
    for number, (kind, block, printed) in enumerate(FENCE.findall(page.read_text())):
        if kind == "lups":
            result = kbd(["run", "--quiet", "-"], block, f"{number}.db")
            assert result.exit_code == 0 and VARYING.sub("", printed) in ("", VARYING.sub("", result.stdout)), (
                block + result.output
            )
            assert "warning" not in MEANT.sub("", result.stderr), block + result.stderr
        for command, printed in (
            re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE) if kind == "console" else ()
        ):
            assert VARYING.sub("", MEANT.sub("", shell(command).output)) == VARYING.sub("", MEANT.sub("", printed)), (
                command
            )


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
