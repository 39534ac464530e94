"""JSON Schemas of the replies. Each lists what a client may count on, and a later release may add fields."""

from kbd._core.protocol.operation import JsonSchema

STRING: JsonSchema = {"type": "string"}
INTEGER: JsonSchema = {"type": "integer"}
BOOLEAN: JsonSchema = {"type": "boolean"}
_MAP: JsonSchema = {"type": "object"}
_MAYBE_STRING: JsonSchema = {"type": ["string", "null"]}


def ref(name: str) -> JsonSchema:
    return {"$ref": f"#/components/schemas/{name}"}


def list_of(item: JsonSchema) -> JsonSchema:
    return {"type": "array", "items": item}


def _map_of(value: JsonSchema) -> JsonSchema:
    return {"type": "object", "additionalProperties": value}


def object_of(required: JsonSchema, **optional: JsonSchema) -> JsonSchema:
    return {"type": "object", "required": list(required), "properties": required | optional}


def _reply(required: JsonSchema, **optional: JsonSchema) -> JsonSchema:
    return object_of({"ok": {"const": True}, **required}, warnings=STRINGS, more=BOOLEAN, **optional)


STRINGS = list_of(STRING)
_STATE = {"state": INTEGER}
_SETTINGS = dict.fromkeys(["kb", "semantics", "dialect", "on_inconsistency", "on_warning", "clock"], STRING) | _STATE
_EFFECTS = dict.fromkeys(["asserted", "retracted", "cancelled", "standing"], STRINGS) | {"counts": _map_of(INTEGER)}
_TRUTH: JsonSchema = {"enum": ["true", "false", "unknown", "contradictory", "inconsistent"]}
_ANSWERS = list_of(_map_of(ref("Value")))
_CHANGED = list_of({"anyOf": [STRING, _map_of(ref("Value"))]})
_ANSWER = {
    "holds": BOOLEAN,
    "truth": _TRUTH,
    "answers": _ANSWERS,
    "gained": _CHANGED,
    "lost": _CHANGED,
    "cursor": STRING,
}
_AUTHORSHIP = {"time": _MAYBE_STRING, "author": _MAYBE_STRING}
_VERSIONS = {"version": STRING, "protocol": INTEGER}

# OpenAPI gives these schemas a name, by which `ref` refers to them.
NAMED: JsonSchema = {
    "Status": _reply(
        _SETTINGS | _VERSIONS | {"hash": STRING, "consistent": BOOLEAN, "first": INTEGER, "size_bytes": INTEGER},
        time=_MAYBE_STRING,
        next_deadline=_MAYBE_STRING,
        overdue=list_of(_MAP),
    ),
    "Node": object_of(
        {"literal": STRING, "truth": _TRUTH, "reason": STRING},
        rule=STRING,
        since=INTEGER,
        children=list_of(ref("Node")),
        **_AUTHORSHIP,
    ),
    "Answer": _reply(
        _STATE,
        **_ANSWER,
        explanation=ref("Node"),
        models=list_of(STRINGS),
        model=_map_of(STRINGS),
        changes=list_of(object_of(_STATE, **_ANSWER, **_AUTHORSHIP)),
        revisions=list_of(_map_of(STRING)),
        updates=STRINGS,
        cost=list_of(ref("Value")),
        priorities=list_of(INTEGER),
        proven=BOOLEAN,
        asserted=STRINGS,
        retracted=STRINGS,
        moved=STRINGS,
    ),
    "Entry": object_of(
        _STATE | _AUTHORSHIP | {"text": STRING, "params": _MAP, "hash": STRING},
        effects=object_of(_EFFECTS),
        key=_MAYBE_STRING,
    ),
    "Rules": _reply(
        _STATE
        | {
            "rules": list_of(object_of({"rule": STRING, "since": INTEGER}, deadline=STRING, **_AUTHORSHIP)),
            "standing": list_of(object_of({"command": STRING, "since": INTEGER}, deadline=STRING, **_AUTHORSHIP)),
            "counts": _map_of(INTEGER),
        }
    ),
}

STATUS, ANSWER, RULES = ref("Status"), ref("Answer"), ref("Rules")
PING = _reply(_VERSIONS)
BASES = _reply({"bases": list_of(object_of(_SETTINGS))})
CREATE = _reply(_SETTINGS)
UPDATE = _reply(_STATE | _EFFECTS, time=STRING, skipped=STRINGS, gained=STRINGS, lost=STRINGS)
BATCH = _reply(_STATE | {"replies": list_of({"anyOf": [ANSWER, ref("Failure")]})})
LOG = _reply(_STATE | {"entries": list_of(ref("Entry"))})
EFFECTS = _reply(_STATE | _EFFECTS, **_AUTHORSHIP)
GRAPH = _reply(_STATE | {"predicates": list_of(_MAP), "edges": list_of(_MAP)})
DROP = _reply({})
ERASE = _reply(_STATE | {"stand_in": STRING, "states": INTEGER})
PRUNE = _reply(_STATE | {"first": INTEGER, "pruned": INTEGER})
WATCH = _reply(_STATE | {"changed": BOOLEAN}, **_ANSWER)
PREDICATES = _reply(
    _STATE | {"predicates": list_of(object_of({"predicate": STRING, "facts": INTEGER, "rules": INTEGER}))}
)
LAYER = _reply(_STATE | {"rules": STRINGS})
EXPORT = _reply(_STATE | {"program": STRING})
COMPARE = _reply(_STATE | {"readings": list_of(_MAP), "differences": list_of(_MAP)})
REPLAY = _reply(_STATE | {"hash": STRING, "applied": INTEGER})
VERIFY = _reply(_STATE | {"valid": BOOLEAN}, hash=STRING, fault=STRING)
PS = _reply({"requests": list_of(_MAP)})
KILL = _reply({"request": INTEGER})
