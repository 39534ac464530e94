"""The files in scenarios/, run against a daemon.

`> text` is a request: a query if it ends in `?`, `base name=value ...` for a new base, and else an update. `| text`
continues it. The lines below it are the expected output. Every query is asked of both engines.
An update that starts with `[01:00:00]` is made at that time on the first day of 2030.
KBD_TEST_REWRITE=1 writes the actual output into the files.
"""

import os
import re
from pathlib import Path

import pytest

from kbd_client import KbdError

CASE = re.compile(r"^> (.*\n(?:\| .*\n)*)((?:[^>%\n].*\n)*)", re.MULTILINE)
UNSHOWN = {"ok", "id", "state", "time", "counts", "author", "literal", "truth", "reason", "children"}
UNSHOWN |= {"until_time", "until_author"}


def tree(node, indent):
    rest = "".join(f"; {name}: {value}" for name, value in node.items() if name not in UNSHOWN)
    yield f"{indent}{node['literal']}: {node['truth']}, {node['reason']}{rest}"
    for child in node.get("children", ()):
        yield from tree(child, indent + "  ")


def output(base, op, text, **fields):
    try:
        reply = base.request(op, text=text, **fields)
    except KbdError as error:
        return [f"{error.code}: {error}"]
    if "explanation" in reply:
        return list(tree(reply["explanation"], ""))
    for change in reply.get("changes", ()):
        del change["time"], change["author"]
    shown = {name: value for name, value in reply.items() if name not in UNSHOWN | {"holds"}}
    lines = [f"{name}: {value}" for name, value in shown.items() if value or name in ("models", "revisions")]
    return [reply["truth"], *lines] if "truth" in reply else lines


@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("scenarios").iterdir()), ids=lambda path: path.stem)
def test_scenario(new_base, path):
    source, base, rewriting = path.read_text("utf-8"), new_base(), os.environ.get("KBD_TEST_REWRITE")

    def run(case):
        nonlocal base
        text, line = case[1].replace("\n| ", "\n").removesuffix("\n"), source.count("\n", 0, case.start()) + 1
        if text.split()[0] == "base":
            base, lines = new_base(**dict(pair.split("=") for pair in text.split()[1:])), []
        elif text.endswith("?"):
            lines = output(base, "query", text)
            other = output(base, "query", text, engine="clingo")
            assert other == lines or other[0][:6] == lines[0][:6] == "limit:", f"{path}:{line}: the engines differ"
        elif timed := re.match(r"\[([\d:.]+)\] ", text):
            lines = output(base, "update", text[timed.end() :], time=f"2030-01-01T{timed[1]}")
        else:
            lines = output(base, "update", text)
        actual = "".join(each + "\n" for each in lines)
        assert rewriting or actual == case[2], f"{path}:{line}: {text}"
        return f"> {case[1]}{actual}"

    rewritten = CASE.sub(run, source)
    if rewriting:
        path.write_text(rewritten, "utf-8")
