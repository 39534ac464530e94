"""The parts of the replies' JSON Schemas. A schema lists what a client may count on, and more may be added."""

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


def success(required: JsonSchema, **optional: JsonSchema) -> JsonSchema:
    return object_of({"ok": {"const": True}, **required}, warnings=STRINGS, more=BOOLEAN, **optional)


def about_a_state(required: JsonSchema, **optional: JsonSchema) -> JsonSchema:
    return success(_STATE | required, **optional)


STRINGS, MAPS = list_of(STRING), list_of(_MAP)
_STATE = {"state": INTEGER}
SETTINGS = dict.fromkeys(["kb", "semantics", "dialect", "on_inconsistency", "on_warning", "clock"], STRING) | _STATE
EFFECTS = dict.fromkeys(["asserted", "retracted", "cancelled", "standing"], STRINGS) | {"counts": _map_of(INTEGER)}
_TRUTH: JsonSchema = {"enum": ["true", "false", "unknown", "contradictory", "inconsistent"]}
_ANSWERS = list_of(_map_of(ref("Value")))
_CHANGED = list_of({"anyOf": [STRING, _map_of(ref("Value"))]})
ANSWER = {
    "holds": BOOLEAN,
    "truth": _TRUTH,
    "answers": _ANSWERS,
    "gained": _CHANGED,
    "lost": _CHANGED,
    "cursor": STRING,
}
AUTHORSHIP = {"time": _MAYBE_STRING, "author": _MAYBE_STRING}
VERSIONS = {"version": STRING, "protocol": INTEGER}
PREDICATE = object_of({"predicate": STRING, "facts": INTEGER, "rules": INTEGER})

# OpenAPI gives these schemas a name, by which `ref` refers to them.
NAMED: JsonSchema = {
    "Status": success(
        SETTINGS | VERSIONS | {"hash": STRING, "consistent": BOOLEAN, "first": INTEGER, "size_bytes": INTEGER},
        time=_MAYBE_STRING,
        next_deadline=_MAYBE_STRING,
        overdue=MAPS,
    ),
    "Node": object_of(
        {"literal": STRING, "truth": _TRUTH, "reason": STRING},
        rule=STRING,
        since=INTEGER,
        children=list_of(ref("Node")),
        **AUTHORSHIP,
    ),
    "Answer": about_a_state(
        {},
        **ANSWER,
        explanation=ref("Node"),
        models=list_of(STRINGS),
        model=_map_of(STRINGS),
        changes=list_of(object_of(_STATE, **ANSWER, **AUTHORSHIP)),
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
        _STATE | AUTHORSHIP | {"text": STRING, "params": _MAP, "hash": STRING},
        effects=object_of(EFFECTS),
        key=_MAYBE_STRING,
    ),
    "Rules": about_a_state(
        {
            "rules": list_of(object_of({"rule": STRING, "since": INTEGER}, deadline=STRING, **AUTHORSHIP)),
            "standing": list_of(object_of({"command": STRING, "since": INTEGER}, deadline=STRING, **AUTHORSHIP)),
            "counts": _map_of(INTEGER),
        }
    ),
}
