"""JSON Schemas of the replies. Each lists what a client may count on, and a later release may add fields."""

from typing import Any

from kbd._http.statuses import BY_CODE

DependencyGraph = dict[str, Any]
TEXT: DependencyGraph = {"type": "string"}
_WHOLE: DependencyGraph = {"type": "integer"}
_FLAG: DependencyGraph = {"type": "boolean"}
_MAP: DependencyGraph = {"type": "object"}
_MAYBE_TEXT: DependencyGraph = {"type": ["string", "null"]}


def ref(name: str) -> DependencyGraph:
    return {"$ref": f"#/components/schemas/{name}"}


def list_of(item: DependencyGraph) -> DependencyGraph:
    return {"type": "array", "items": item}


def _map_of(value: DependencyGraph) -> DependencyGraph:
    return {"type": "object", "additionalProperties": value}


def _object(required: DependencyGraph, **optional: DependencyGraph) -> DependencyGraph:
    return {"type": "object", "required": list(required), "properties": required | optional}


def _reply(required: DependencyGraph, **optional: DependencyGraph) -> DependencyGraph:
    return _object({"ok": {"const": True}, **required}, warnings=_TEXTS, more=_FLAG, **optional)


def _form(name: str, description: str) -> DependencyGraph:
    return _object({name: TEXT}) | {"additionalProperties": False, "description": description}


_TEXTS = list_of(TEXT)
_STATE = {"state": _WHOLE}
_SETTINGS = dict.fromkeys(["kb", "semantics", "dialect", "on_inconsistency", "on_warning", "clock"], TEXT) | _STATE
_EFFECTS = dict.fromkeys(["asserted", "retracted", "cancelled", "standing"], _TEXTS) | {"counts": _map_of(_WHOLE)}
_TRUTH: DependencyGraph = {"enum": ["true", "false", "unknown", "contradictory", "inconsistent"]}
_ANSWERS = list_of(_map_of(ref("Value")))
_CHANGED = list_of({"anyOf": [TEXT, _map_of(ref("Value"))]})
_ANSWER = {"holds": _FLAG, "truth": _TRUTH, "answers": _ANSWERS, "gained": _CHANGED, "lost": _CHANGED, "cursor": TEXT}
_SIGNED = {"time": _MAYBE_TEXT, "author": _MAYBE_TEXT}
_VERSIONS = {"version": TEXT, "protocol": _WHOLE}
_FORMS = [
    _form("decimal", "An exact decimal, or an integer past 2^53."),
    _form("time", "An instant in ISO 8601."),
    _form("term", "Any other term as text, such as ann or car(red,4)."),
]

SCHEMAS: DependencyGraph = {
    "Value": {"anyOf": [TEXT, _WHOLE, _FLAG, *_FORMS]},
    "Parameter": {"anyOf": [TEXT, {"type": "number"}, _FLAG, *_FORMS]},
    "Failure": _object(
        {
            "ok": {"const": False},
            "error": _object(
                {"code": {"enum": list(BY_CODE)}, "message": TEXT}, line=_WHOLE, column=_WHOLE, rules=_TEXTS
            ),
        }
    ),
    "Status": _reply(
        _SETTINGS | _VERSIONS | {"hash": TEXT, "consistent": _FLAG, "first": _WHOLE, "size_bytes": _WHOLE},
        time=_MAYBE_TEXT,
        next_deadline=_MAYBE_TEXT,
        overdue=list_of(_MAP),
    ),
    "Node": _object(
        {"literal": TEXT, "truth": _TRUTH, "reason": TEXT},
        rule=TEXT,
        since=_WHOLE,
        children=list_of(ref("Node")),
        **_SIGNED,
    ),
    "Answer": _reply(
        _STATE,
        **_ANSWER,
        explanation=ref("Node"),
        models=list_of(_TEXTS),
        model=_map_of(_TEXTS),
        changes=list_of(_object(_STATE, **_ANSWER, **_SIGNED)),
        revisions=list_of(_map_of(TEXT)),
        updates=_TEXTS,
        cost=list_of(ref("Value")),
        priorities=list_of(_WHOLE),
        proven=_FLAG,
        asserted=_TEXTS,
        retracted=_TEXTS,
        moved=_TEXTS,
    ),
    "Entry": _object(
        _STATE | _SIGNED | {"text": TEXT, "params": _MAP, "hash": TEXT}, effects=_object(_EFFECTS), key=_MAYBE_TEXT
    ),
    "Rules": _reply(
        _STATE
        | {
            "rules": list_of(_object({"rule": TEXT, "since": _WHOLE}, deadline=TEXT, **_SIGNED)),
            "standing": list_of(_object({"command": TEXT, "since": _WHOLE}, deadline=TEXT, **_SIGNED)),
            "counts": _map_of(_WHOLE),
        }
    ),
}

# For each operation: what it does, and its reply.
OPERATIONS: dict[str, tuple[str, DependencyGraph]] = {
    "status": ("A base's newest state and its settings", ref("Status")),
    "ping": ("The daemon's version", _reply(_VERSIONS)),
    "bases": ("The bases that the caller may read", _reply({"bases": list_of(_object(_SETTINGS))})),
    "create": ("Create a base", _reply(_SETTINGS)),
    "update": ("Apply one update", _reply(_STATE | _EFFECTS, time=TEXT, skipped=_TEXTS, gained=_TEXTS, lost=_TEXTS)),
    "query": ("Ask one query", ref("Answer")),
    "batch": (
        "Ask many queries about one state",
        _reply(_STATE | {"replies": list_of({"anyOf": [ref("Answer"), ref("Failure")]})}),
    ),
    "log": ("List, search or follow the updates", _reply(_STATE | {"entries": list_of(ref("Entry"))})),
    "effects": ("All that one update did", _reply(_STATE | _EFFECTS, **_SIGNED)),
    "about": ("What mentions a term", ref("Rules")),
    "graph": (
        "Which predicates depend on which",
        _reply(_STATE | {"predicates": list_of(_MAP), "edges": list_of(_MAP)}),
    ),
    "fork": ("Copy a base with its history", ref("Status")),
    "rename": ("Give a base another name", ref("Status")),
    "drop": ("Delete a base", _reply({})),
    "erase": ("Replace a value in all of history", _reply(_STATE | {"stand_in": TEXT, "states": _WHOLE})),
    "prune": ("Delete the states before one", _reply(_STATE | {"first": _WHOLE, "pruned": _WHOLE})),
    "watch": ("Wait for an answer to change", _reply(_STATE | {"changed": _FLAG}, **_ANSWER)),
    "rules": ("The rules in force and the standing commands", ref("Rules")),
    "predicates": (
        "The predicates that a base has seen",
        _reply(_STATE | {"predicates": list_of(_object({"predicate": TEXT, "facts": _WHOLE, "rules": _WHOLE}))}),
    ),
    "layer": ("One layer, with its guards", _reply(_STATE | {"rules": _TEXTS})),
    "export": ("A state as a program for plain clingo", _reply(_STATE | {"program": TEXT})),
    "compare": (
        "A state under every semantics",
        _reply(_STATE | {"readings": list_of(_MAP), "differences": list_of(_MAP)}),
    ),
    "replay": ("Apply the entries of an exported log", _reply(_STATE | {"hash": TEXT, "applied": _WHOLE})),
    "verify": ("Check a base against its log", _reply(_STATE | {"valid": _FLAG}, hash=TEXT, fault=TEXT)),
    "ps": ("The open requests", _reply({"requests": list_of(_MAP)})),
    "kill": ("End an open request", _reply({"request": _WHOLE})),
}
