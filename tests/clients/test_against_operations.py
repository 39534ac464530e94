"""Holds both clients to the table of operations: each method is called with every option, and its request is read."""

import inspect
import json
import subprocess

import pytest

import kbd_client
from clients.peers import refusal
from daemons import CLEAN_ENV
from kbd._core.operations.table import OPERATIONS

# These have no method of their own, and are sent with `request`.
WITHOUT_A_CALL = {
    "ping": "the clients find out whether a daemon is there from the connection itself",
    "layer": "it is for studying the semantics, from the command line or the console",
    "export": "it is for studying the semantics, from the command line",
    "compare": "it is for studying the semantics, from the command line or the console",
    "replay": "it is an operator's task, and the command line splits a log into requests for it",
    "verify": "it is an operator's task, for the command line",
    "ps": "it is an operator's task, for the command line",
    "kill": "it is an operator's task, for the command line",
}
NOT_CALLS = ["request", "using", "close"]
# A value for each argument that a client looks at before it sends. Any other is 1.
ARGUMENTS = {
    **dict.fromkeys(["kb", "text", "program", "body", "atoms", "term", "predicate", "of", "under"], "p"),
    "params": {"n": 1},
    "constants": {"n": 1},
    "queries": [["holds p($n)", {"n": 1}]],
    "rows": [{"a": 1}],
    "columns": ["a"],
    "timeout": 20,
}
# JavaScript has no signatures at run time, so the arguments and options are read from the TypeScript declarations.
CALL_EVERYTHING = """
import ts from "typescript";
import { BadRequestError, Client } from "./dist/index.js";

const [endpoint, values, notCalls] = JSON.parse(process.env.TEST_SETUP);
const settings = { lib: ["lib.es5.d.ts"], types: [], module: ts.ModuleKind.NodeNext };
const program = ts.createProgram(["dist/index.d.ts"], settings);
const checker = program.getTypeChecker();
const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile("dist/index.d.ts")));
const type = checker.getDeclaredTypeOfSymbol(checker.getAliasedSymbol(exported.find((each) => each.name === "Client")));
const valueOf = (symbol) => {
  if (symbol.name !== "options") return symbol.name === "signal" ? undefined : (values[symbol.name] ?? 1);
  return Object.fromEntries(checker.getTypeOfSymbol(symbol).getProperties().map((each) => [each.name, valueOf(each)]));
};
const kb = new Client(endpoint);
for (const method of type.getProperties().filter((each) => !notCalls.includes(each.name))) {
  for (const signature of checker.getTypeOfSymbol(method).getCallSignatures()) {
    try {
      await (await kb[method.name](...signature.parameters.map(valueOf))).next();
    } catch (error) {
      if (!(error instanceof BadRequestError && error.message === "bad_request")) throw error;
    }
  }
}
kb.close();
"""


def check(requests):
    assert {each["op"] for each in requests} == OPERATIONS.keys() - WITHOUT_A_CALL.keys()
    assert WITHOUT_A_CALL.keys() <= OPERATIONS.keys()
    for request in requests:
        operation = OPERATIONS[request["op"]]
        assert set(operation.required) <= request.keys() <= operation.all_fields.keys(), request
        for name, fields in operation.query_lists.items():
            assert all(query.keys() <= fields.keys() for query in request[name]), request
    # This shows that the options were really passed.
    assert {"if_state", "max_changes", "newest_first", "stand_in"} <= {name for each in requests for name in each}


def test_the_python_client(scripted):
    peer = scripted(refusal("bad_request"))
    with kbd_client.Client(peer.endpoint) as kb:
        for name, method in inspect.getmembers(kb, inspect.ismethod):
            if not name.startswith("_") and name not in NOT_CALLS:
                parameters = inspect.signature(method).parameters.values()
                named = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
                with pytest.raises(kbd_client.BadRequestError, match=r"^bad_request$"):
                    next(method(**{each: ARGUMENTS.get(each, 1) for each in named}))
    check(peer.requests)


def test_the_javascript_client(scripted, js_client):
    peer = scripted(refusal("bad_request"))
    env = CLEAN_ENV | {"TEST_SETUP": json.dumps([peer.endpoint, ARGUMENTS, NOT_CALLS])}
    subprocess.run(["node", "--input-type=module", "-e", CALL_EVERYTHING], cwd=js_client, env=env, check=True)
    check(peer.requests)
