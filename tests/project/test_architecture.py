"""The page on the architecture names only code that exists, and shows the rows that its example really stores."""

import re

import grimp

from daemons import ROOT
from language.driver import Base
from lups._graph import components

PAGE = (ROOT / "docs/architecture.md").read_text()
SOURCES = [path for top in ("lups", "kbd", "storage", "clients/python") for path in (ROOT / top).rglob("*.py")]


def test_the_paths_exist():
    paths = re.findall(r"`((?:lups|kbd|storage|clients|tests)/[\w./]*)`", PAGE)
    assert len(paths) > 30
    assert [each for each in paths if not (ROOT / each).exists()] == []


def test_the_classes_and_functions_exist():
    source = "".join(path.read_text() for path in [*SOURCES, *(ROOT / "clients/js/src").glob("*.ts")])
    defined = set(re.findall(r"^ *(?:class |def |export interface |(?=\w+: TypeAlias))(\w+)", source, re.MULTILINE))
    named = set(re.findall(r"`(_?[A-Z][a-z]\w+|_?[a-z]+_[a-z_]+)[`.]", PAGE))
    assert len(named) > 15
    assert named - defined == {"assert_never", "kbd_client", "lost_badge", "may_enter"}


def test_the_example_stores_the_rows_that_are_shown():
    base = Base()
    _, effect = [base.update(text).effect for text in re.findall(r"^\$ kbd update '(.*)'", PAGE, re.MULTILINE)]
    rows = [f"{table:<15} {row}" for table, _, own in effect.to_plain()[2] for row in own if table != "#schema"]
    assert "```text\n" + "\n".join(rows) + "\n```" in PAGE


def test_no_modules_import_each_other_but_the_grounders():
    graph = grimp.build_graph("lups", "kbd", "kbd_storage", "kbd_client", cache_dir=None)
    circles = [each for each in components(graph.modules, graph.find_modules_directly_imported_by) if len(each) > 1]
    assert [sorted(each) for each in circles] == [
        [f"lups._evaluate.{name}" for name in ("aggregates", "codegen", "grounder", "lookups")]
    ]
