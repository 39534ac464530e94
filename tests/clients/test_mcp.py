"""`kbd mcp`, through the SDK's own client."""

import asyncio
import json
import re
import subprocess
import sys

import mcp
import pytest

from clients.peers import refusal
from daemons import CLEAN_ENV, KBD, ROOT, untimed
from kbd._mcp.server import build
from kbd._mcp.tools import MAX_CHARACTERS
from kbd_client import Client

READING = {"guide", "query", "explain", "history", "diff", "log", "effects", "about", "predicates", "rules"}


def command(*args):
    return mcp.StdioServerParameters(command=KBD[0], args=[*KBD[1:], *map(str, args)], env=CLEAN_ENV)


def converse(server, *calls):
    """The tools by name, and the text of each call's reply. That of an error starts with `!`."""

    async def talk():
        async with mcp.Client(server) as client:
            tools = {tool.name: tool for tool in (await client.list_tools()).tools}
            return tools, [await client.call_tool(name, arguments) for name, arguments in calls]

    tools, results = asyncio.run(talk())
    return tools, ["!" * each.is_error + each.content[0].text for each in results]


@pytest.fixture
def call(kb):
    server = build(kb, read_only=False)
    return lambda name, **arguments: converse(server, (name, arguments))[1][0]


def test_the_manuals_configuration_reaches_a_daemon(daemon, kb, base):
    snippet = re.search(r"```json\n(.*?)```", (ROOT / "docs/clients.md").read_text(), re.DOTALL)[1]
    args = json.loads(snippet)["mcpServers"]["kbd"]["args"]
    assert args[:-1] == ["mcp", "--on-warning", "refuse", "--connect"]
    tools, (updated, answered) = converse(
        command(*args[:-1], daemon.endpoint, "--kb", base),
        ("update", {"text": "member(ann, staff)."}),
        ("query", {"text": "holds member(P, staff)?"}),
    )
    assert (
        {name for name, tool in tools.items() if tool.annotations.read_only_hint}
        == set(tools) - {"update", "insert", "undo"}
        == READING
    )
    assert tools["update"].input_schema["required"] == tools["query"].input_schema["required"] == ["text"]
    assert "member(ann,staff)" in updated
    assert answered.split()[-1] == "ann"
    assert kb.log()[0].author == "mcp"


def test_a_database_is_written_and_then_only_read(tmp_path):
    db = tmp_path / "kbd.db"
    _, (updated, models) = converse(
        command("mcp", "--db", db), ("update", {"text": "a <- not b. b <- not a."}), ("query", {"text": "models?"})
    )
    assert (updated.split("\n")[0], models) == ("state 1", "{a}\n{b}")
    tools, (refused, smuggled, supposed, log) = converse(
        command("mcp", "--db", db, "--read-only"),
        ("update", {"text": "c."}),
        ("query", {"text": "assert c."}),
        ("query", {"text": "holds a?", "assume": "a."}),
        ("log", {}),
    )
    assert set(tools) == READING
    assert refused[0] == smuggled[0] == "!"
    assert supposed.startswith("true")
    assert log.startswith("the newest state is 1")


def test_the_guide_is_true(call, kb):
    steps = re.findall(r"^(update|query): (.*?)(?:  => (.*))?$", call("guide"), re.MULTILINE)
    server = build(kb, read_only=False, on_warning="refuse")
    _, replies = converse(server, *((tool, {"text": text}) for tool, text, _ in steps))
    assert len(steps) > 20
    for (_, text, expected), reply in zip(steps, replies, strict=True):
        assert expected in reply and "warning" not in reply, text
        assert reply.startswith("!") == expected.startswith("error"), reply


def test_the_examples_in_the_descriptions_run(kb):
    server = build(kb, read_only=False)
    tools, _ = converse(server)
    examples = [
        (name, {"text": text})
        for name in ("update", "query")
        for text in re.findall(r"^(\S.*?[.?])   +\S", tools[name].description, re.MULTILINE)
    ]
    assert len(examples) == 18
    assert [reply for reply in converse(server, *examples)[1] if reply.startswith("!")] == []


def test_explaining_and_looking_back(call):
    assert "no predicates" in call("predicates")
    call("update", text="member(ann). in(P) <- member(P).")
    call("update", text="retract member(ann).")
    assert "was retracted in state 2" in call("explain", text="in(ann)")
    assert call("explain", text="why in(ann)?", at="1").startswith("in(ann) is true")
    assert untimed(call("history", text="in(ann).")).split()[2:] == ["0", "false", "1", "true", "2", "false"]
    assert "start=1" in call("history", text="in(ann)", limit=1)
    assert "- in(ann)" in call("diff", start=1)
    assert re.findall(r"^state (\d)", call("log", limit=1), re.MULTILINE) == ["2"]
    assert "member/1" in call("predicates")
    assert "member(ann)." in call("rules", predicate="member", at=1)
    assert "warning: " in call("query", text="holds membr(ann)?")


def test_errors_say_what_to_mend(call, kb):
    assert re.match(r"!error \(syntax\).*p\(a\..*\^.*`guide`", call("update", text="p(a."), re.DOTALL)
    assert call("update", text="p.", if_state=4).startswith("!error (stale)")
    assert "no argument `dryRun`" in call("update", text="p.", dryRun=True)
    assert "dry run" in call("update", text="p.", dry_run=True)
    assert kb.status().state == 0
    call("update", text="always assert p.")
    cure = re.search("send: (.*)", call("update", text="retract p."))[1]
    assert call("update", text=cure).startswith("state 2")


def test_an_update_in_doubt_comes_back_with_its_key(scripted):
    peer = scripted(refusal("storage", retry=True))
    with Client(peer.endpoint, timeout=0.2) as client:
        _, (reply,) = converse(build(client, read_only=False), ("update", {"text": "p."}))
    assert f'key="{peer.requests[0]["key"]}"' in reply


def test_large_answers_are_cut_with_a_note(call):
    call("update", text="number(1..9000).")
    assert "note: the answer was cut at the limit" in call("query", text="holds number(N)?")
    for reply in (call("query", text="holds number(N)?", limit=9000), call("query", text="models?")):
        assert len(reply) < MAX_CHARACTERS + 200
        assert "note: the answer was cut from" in reply


def test_a_missing_extra_is_named(dead_endpoint):
    code = "import sys; sys.modules['mcp'] = None; from kbd.__main__ import main; main()"
    arguments = [sys.executable, "-c", code, "mcp", "--connect", dead_endpoint]
    done = subprocess.run(arguments, capture_output=True, text=True, env=CLEAN_ENV, timeout=60)
    assert done.returncode == 2
    assert "'.[mcp]'" in done.stderr


def test_params_may_be_decimals_booleans_and_times(call):
    params = {"price": 19.99, "sold": True, "day": {"term": '@time("2030-01-31")'}}
    assert "deadline" in call("update", text="item($price,$sold,$day) for 1h.", params=params)
    assert call("query", text="holds item(P,S,D)").split()[-3:] == ["19.99", "true", '@time("2030-01-31T00:00:00Z")']


def test_params_cursors_skipped_commands_and_refusing_on_warnings(kb, call):
    assert (
        call("update", text="said($who,$what). n(1..3).", params={"who": {"term": "ann"}, "what": 'a "b". c'})[0] != "!"
    )
    for name in ("query", "explain", "history"):
        text = "holds " * (name == "query") + "said(ann,$what)"
        assert "true" in call(name, text=text, params={"what": 'a "b". c'})
    cursor = re.search(r'cursor="(.*)"', call("query", text="holds n(X)", limit=2))[1]
    assert call("query", text="holds n(X)", limit=2, cursor=cursor).endswith("X\n3")
    assert "skipped: assert a when n(9)" in call("update", text="a when n(9).")
    _, (reply,) = converse(build(kb, read_only=False, on_warning="refuse"), ("update", {"text": "admin(Bob)."}))
    assert reply.startswith("!error (suspect)") and "_Bob" in reply and kb.status().state == 2


def test_a_model_sees_what_changes(call):
    call("update", text="can(U) <- member(U). member(ann).")
    assert "conclusions:\n  - can(ann)" in call("update", text="retract member(ann).", dry_run=True)
    call("update", text="member(bob).")
    assert call("diff", start=1, of="can(U)").split()[-2:] == ["+", "bob"]
    assert untimed(call("history", text="can(U)", delta=True)).split()[-3:] == ["2", "true", "U=bob"]


def test_a_model_stores_a_table(call):
    assert '+ price("a). b(",4.5,true)' in call("insert", predicate="price", rows=[["a). b(", 4.5, True]])
    assert '- price("a). b(",4.5,true)' in call("insert", predicate="price", rows=[["tea", 1, False]], sync=True)
    assert call("insert", predicate="price", rows=[[1], [1, 2]]).startswith("!error (bad_request)")


def test_a_model_finds_an_update_and_undoes_it(call):
    for text in ("staff(ann). staff(bob). may(P) <- staff(P).", "retract staff(_).", "other."):
        call("update", text=text)
    found = call("log", mentions="bob", limit=1)
    assert "- staff(bob)" in found and "state 1" not in found and "`before`" in found
    assert "- staff(ann)" in call("effects", state=2) and "staff(ann)" in call("about", term="ann", at=1)
    assert "+ may(bob)" in call("undo", state=2, dry_run=True) and "+ may(bob)" in call("undo", state=2)
    assert call("undo", state=2).startswith("!error (clash)")


def test_erasing_is_offered_only_behind_its_flag(call, kb):
    kb.update("p(ann).")
    assert call("erase", term="ann").startswith("!") and kb.holds("p(ann)")
    _, [erased] = converse(build(kb, read_only=False, allow_erase=True), ("erase", {"term": "ann"}))
    assert "stands in its place in 1 state" in erased and not kb.holds("p(ann)")
