import json
import os
import pty

import pytest

from daemons import run_forked


def states(result):
    return [json.loads(line)["state"] for line in result.stdout.splitlines()[1:]]


def test_the_log_is_searched_forwards_and_backwards_across_pages(cli, monkeypatch):
    monkeypatch.setattr("kbd._cli.log._PAGE", 2)
    cli("run", "-", stdin=" ".join(f"p({n % 2},{n})." for n in range(2, 12)))
    assert states(cli("log", "--json", "--mentions", "1")) == [2, 4, 6, 8, 10]
    assert states(cli("log", "--json", "--mentions", "$x", "-p", "x:=0", "--tail", 3)) == [5, 7, 9]
    assert states(cli("log", "--json", "--newest-first", "--after", 5, "--since", "1h")) == [10, 9, 8, 7, 6]
    assert states(cli("log", "--json", "--newest-first", "--limit", 1, "--predicate", "p/2")) == [10]
    assert states(cli("log", "--json", "--until", "1h")) == []
    assert "with its quotes" in cli("log", "--mentions", "Ann Lee", code=1).stderr


@pytest.mark.parametrize("env", [{}, {"KBD_MAX_ANSWERS": "400"}])
def test_effects_lists_them_all(cli, env):
    cli("update", "p(1..2500). always assert q when p(0).")
    assert len(cli("effects", 1, env=env).stdout.splitlines()) == 1 + 2501


@pytest.mark.parametrize("words", [["drop"], ["erase", "ann"], ["prune", 2]])
def test_what_cannot_be_undone_needs_a_yes(cli, words):
    cli("run", "-", stdin="p(ann). q.")

    def is_intact():
        return json.loads(cli("query", "holds p(ann) at 1", "--json").stdout)["holds"]

    def answering(answer):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        try:
            return run_forked([*words, "--db", "kbd.db"], theirs)
        finally:
            os.close(ours)
            os.close(theirs)

    assert "--yes" in cli(*words, code=2).stderr and is_intact()
    assert "for good?" in answering(b"n\n").stderr and is_intact()
    assert answering(b"y\n").returncode == 0
    assert "true" not in cli("query", "holds p(ann) at 1", code=words[0] != "erase").stdout


def test_rewind_takes_a_time_and_restore_points_to_it(cli):
    cli("create", "kb", "--clock", "manual")
    for day in (1, 2, 3):
        cli("update", f"p({day}).", "--time", f"2030-01-0{day}", "--kb", "kb")
    assert json.loads(cli("rewind", "2030-01-01T12:00", "--kb", "kb", "--json").stdout)["lost"] == ["p(2)", "p(3)"]
    assert "kbd rewind" in cli("restore", 1, code=5).stderr


def test_the_graph_in_both_formats(cli):
    cli("update", "staff(ann). may(P) <- staff(P). not may(P) <- -ok(P). <- may(P), gone'(P).")
    assert '"-ok/1" -> "may/1" [label="overrides"' in cli("graph").stdout
    assert cli("graph", "may", "--format", "mermaid").stdout.splitlines() == [
        "flowchart LR",
        '  p0["-ok/1"]',
        '  p1["may/1 (1 exception)"]',
        '  p2["staff/1 (1 fact)"]',
        '  p3["constraints"]',
        "  p0 ==>|overrides| p1",
        "  p1 -.-> p3",
        "  p2 --> p1",
    ]


def test_a_pruned_log_resumes_and_refuses_an_edited_origin(cli):
    cli("run", "-", stdin="a. b. retract a. undo 3. c.")
    cli("prune", 3, "--yes")
    header, first, *rest = cli("log", "--json").stdout.splitlines()
    edited = json.loads(first)
    edited["origin"] = edited["origin"][:40] + "AAAA" + edited["origin"][44:]
    lines = "\n".join([header, json.dumps(edited), *rest, ""])
    assert "`origin` is not as" in cli("replay", "-", "--kb", "copy", stdin=lines, code=1).stderr
    for count in (1, 2):
        cli("replay", "-", "--kb", "copy", stdin="\n".join([header, first, *rest[:count], ""]))
    assert len({json.loads(cli("status", "--json", "--kb", kb).stdout)["hash"] for kb in ("default", "copy")}) == 1
