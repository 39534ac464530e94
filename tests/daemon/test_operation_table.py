"""The table of operations, and its copy in docs/protocol.md. Run this file as a script to write that copy again."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from kbd._core.operations.handlers import HANDLERS
from kbd._core.operations.table import OPERATIONS
from kbd._core.protocol.operation import Operation, Right

PAGE = Path(__file__).parents[2] / "docs/protocol.md"
HEADING = "| `op` | does | request | reply | right |\n|---|---|---|---|---|\n"


def request_cell(operation):
    """The required fields come before the semicolon."""

    def listed(names):
        notes = {name: operation.all_fields[name].note for name in names}
        return ", ".join(f"`{name}` ({note})" if note else f"`{name}`" for name, note in notes.items())

    optional = [name for name in operation.fields if name not in operation.required]
    required = listed(operation.required) + ";" if operation.required else ""
    return f"{required} {listed(optional)}".strip()


def right_cell(operation):
    others = [f"{right} with `{name}`" for name, right in operation.right_with.items()]
    cell = f"{operation.right}; {', or else '.join(others)}" if others else operation.right
    return f"{cell}, and admin on `{operation.new_base}`" if operation.new_base else cell


def regenerated_page():
    """The column of the replies is written by hand, and is kept."""
    replies = dict(re.findall(r"^\| `(\w+)` \|[^|\n]*\|[^|\n]*\|([^|\n]*)\|[^|\n]*\|$", PAGE.read_text(), re.MULTILINE))
    rows = [
        f"| `{name}` | {each.summary} | {request_cell(each)} |{replies.get(name, ' ? ')}| {right_cell(each)} |\n"
        for name, each in OPERATIONS.items()
    ]
    before, after = re.split(r"^\| `op` \| does .*\n(?:\|.*\n)+", PAGE.read_text(), flags=re.MULTILINE)
    return before + HEADING + "".join(rows).replace("|  |", "| |") + after


def test_the_protocol_page_has_the_table_of_operations():
    assert PAGE.read_text() == regenerated_page(), "run `python tests/daemon/test_operation_table.py`"
    assert "| ? |" not in PAGE.read_text(), "describe the new operation's reply in docs/protocol.md"


def test_every_operation_has_a_handler():
    assert HANDLERS.keys() == OPERATIONS.keys()


def test_the_console_reads_the_table_without_loading_the_storage():
    program = "import sys, kbd._console.server; sys.exit('sqlalchemy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_an_operation_cannot_be_made_without_a_right():
    with pytest.raises(TypeError, match="'right'"):
        Operation(name="new", summary="", reply={})


@pytest.mark.parametrize(
    "column",
    [{"required": ("txet",)}, {"console": ("txet",)}, {"right_with": {"txet": Right.ADMIN}}, {"new_base": "txet"}],
)
def test_a_column_cannot_name_a_field_that_the_operation_lacks(column):
    with pytest.raises(ValueError, match="query has no field txet"):
        replace(OPERATIONS["query"], **column)


@pytest.mark.parametrize(
    ("op", "fields", "needed"),
    [
        ("ping", {}, []),
        ("query", {}, [("read", "kb")]),
        ("update", {}, [("write", "kb")]),
        ("update", {"dry_run": False}, [("write", "kb")]),
        ("update", {"dry_run": True}, [("read", "kb")]),
        ("update", {"time": ""}, [("admin", "kb")]),
        ("update", {"time": "2030-01-01", "dry_run": True}, [("read", "kb")]),
        ("erase", {"dry_run": True}, [("admin", "kb")]),
        ("verify", {"repair": False}, [("admin", "kb")]),
        ("fork", {"to": "new"}, [("read", "kb"), ("admin", "new")]),
        ("rename", {"to": "new"}, [("admin", "kb"), ("admin", "new")]),
    ],
)
def test_the_rights_that_a_request_needs(op, fields, needed):
    assert OPERATIONS[op].rights_needed("kb", fields) == needed


def test_what_changes_a_base_needs_more_than_the_right_to_read():
    weak = {name for name, each in OPERATIONS.items() if each.right in (Right.ANY, Right.READ) and not each.new_base}
    # A key may kill its own requests, and the handler checks the rest.
    assert {name for name in weak if OPERATIONS[name].writes or OPERATIONS[name].lasts} == {"kill"}


if __name__ == "__main__":
    PAGE.write_text(regenerated_page())
