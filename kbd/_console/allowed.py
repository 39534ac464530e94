"""What the page may ask of the daemon. An operation or a field that is not listed here never reaches it."""

from typing import Any

from kbd._http.backend import Refusal

_FIELDS: dict[str, dict[str, type]] = {
    "status": {},
    "bases": {},
    "log": {
        **dict.fromkeys(["after", "before", "limit", "wait", "excerpt"], int),
        **dict.fromkeys(["mentions", "predicate", "author", "since", "until"], str),
        "newest_first": bool,
    },
    "effects": {"at": int, "offset": int, "limit": int},
    "rules": {"at": int, "predicate": str, "deadlines": bool, "offset": int, "limit": int},
    "graph": {"at": int, "predicate": str, "limit": int},
    "fork": {"to": str, "at": int},
    "predicates": {"at": int},
    "layer": {"at": int},
    "query": {"text": str, "limit": int, "assume": str, "all": bool, "typed": bool},
    "compare": {"at": int, "text": str, "dialect": str},
    "update": {
        "text": str,
        "dry_run": bool,
        "if_state": int,
        "key": str,
        "on_warning": str,
        "impact": bool,
        "limit": int,
    },
}
_LARGEST = {"wait": 5, "limit": 1000}


def check(request: dict[str, Any], *, allow_updates: bool) -> None:
    op = request.get("op")
    if not isinstance(op, str) or op not in _FIELDS:
        raise Refusal(403, "denied", f"the console passes on only these operations: {', '.join(_FIELDS)}")
    fields = {"op": str, "kb": str, **_FIELDS[op]}
    for name, value in request.items():
        if name not in fields:
            raise Refusal(403, "denied", f"the console passes on only these fields of {op}: {', '.join(fields)}")
        if type(value) is not fields[name]:
            raise Refusal(400, "bad_request", f"the field `{name}` must be of type {fields[name].__name__}")
        if name in _LARGEST and not 0 <= request[name] <= _LARGEST[name]:
            raise Refusal(400, "bad_request", f"the field `{name}` must be from 0 to {_LARGEST[name]}")
    if op in ("update", "fork") and not request.get("dry_run") and not allow_updates:
        raise Refusal(403, "denied", "this console is read-only; start it with --allow-updates to send updates")
