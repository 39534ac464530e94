"""The OpenAPI document. Its requests come from the tables that the daemon checks requests by."""

import json
from functools import cache

from kbd._core.protocol.fields import BATCHED, FIELDS, PARAMS, REQUIRED, Field
from kbd._http.replies import OPERATIONS, SCHEMAS, TEXT, DependencyGraph, list_of, ref
from kbd._http.statuses import CREATING
from kbd._http.streams import FEEDS, NOT_STREAMED
from kbd._version import __version__

_FAILURES = {
    400: "The request or its text is wrong.",
    401: "The token is missing or unknown.",
    403: "The key lacks the right, or the request came from a web page of another origin.",
    404: "There is no such base or state.",
    409: "The base's state stands against it.",
    413: "The request is too large.",
    415: "The body is not declared as JSON.",
    422: "A limit was reached, or the update has warnings and those are refused.",
    500: "The database failed, or kbd has a fault.",
    503: "Try again. Send an update again with the same Idempotency-Key.",
}
_EXAMPLES = {
    "update": {"text": "staff($who). may(P) <- staff(P).", "params": {"who": "Zoë"}},
    "query": {"text": "holds may(P)?"},
    "batch": {"queries": [{"text": "holds may($who)?", "params": {"who": "Zoë"}}]},
    "watch": {"text": "holds may(P)?", "after": 0},
    "about": {"term": "$who", "params": {"who": "Zoë"}},
}
_EVENTS = {"text/event-stream": {"schema": TEXT}}


def _json(schema: DependencyGraph) -> DependencyGraph:
    return {"application/json": {"schema": schema}}


def _schema(name: str, field: Field) -> DependencyGraph:
    if field is PARAMS:
        return {"type": "object", "additionalProperties": ref("Parameter")}
    return list_of(_fields(BATCHED, "text")) if name == "queries" else field.schema


def _fields(fields: dict[str, Field], required: str | None) -> DependencyGraph:
    """A field that is null counts as absent."""
    own = {name: _schema(name, field) for name, field in fields.items() if name not in ("op", "kb")}
    properties = {name: each if name == required else {"anyOf": [each, {"type": "null"}]} for name, each in own.items()}
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return schema | {"required": [required]} if required in own else schema


def _responses(status: int, content: DependencyGraph) -> DependencyGraph:
    failures = {str(each): {"$ref": f"#/components/responses/{each}"} for each in _FAILURES}
    return {str(status): {"description": "Done.", "content": content}, **failures}


def _header(name: str, description: str) -> DependencyGraph:
    return {"name": name, "in": "header", "description": description, "schema": TEXT}


def _path(op: str) -> DependencyGraph:
    (summary, reply), fields, required = OPERATIONS[op], FIELDS[op], REQUIRED.get(op)
    body = _fields(fields, required)
    content = {"application/json": {"schema": body} | ({"example": _EXAMPLES[op]} if op in _EXAMPLES else {})}
    post: DependencyGraph = {
        "operationId": op,
        "summary": summary,
        "requestBody": {"required": "required" in body, "content": content},
        "responses": _responses(201 if op in CREATING else 200, _json(reply) | (_EVENTS if op in FEEDS else {})),
    }
    if op == "update":
        post["parameters"] = [
            _header("Idempotency-Key", "An update sent again with the same one gets the first reply.")
        ]
    base = {"name": "kb", "in": "path", "required": True, "schema": fields["kb"].schema, "example": "default"}
    return {"parameters": [base], "post": post} | ({"get": _stream(op)} if op in FEEDS else {})


def _stream(op: str) -> DependencyGraph:
    parameters = [
        _header("Last-Event-ID", "The id of the last event that was received. It takes the place of `after`.")
    ]
    for name, field in FIELDS[op].items():
        if name not in ("op", "kb", *NOT_STREAMED):
            form = {"content": _json(_schema(name, field))} if field is PARAMS else {"schema": field.schema}
            parameters.append({"name": name, "in": "query", "required": name == REQUIRED.get(op), **form})
    return {
        "operationId": f"{op}_events",
        "summary": f"{OPERATIONS[op][0]}, as server-sent events",
        "parameters": parameters,
        "responses": _responses(200, _EVENTS),
    }


@cache
def encoded() -> bytes:
    health = {"200": {"description": "It is serving.", "content": _json({"type": "object"})}}
    health["503"] = {"description": "It is stopping.", "content": _json(ref("Failure"))}
    summary, bases = OPERATIONS["bases"]
    document = {
        "openapi": "3.1.0",
        "info": {"title": "kbd", "version": __version__, "description": "A daemon needs a token only if it has keys."},
        "security": [{"token": []}, {}],
        "paths": {
            "/healthz": {"get": {"operationId": "health", "summary": "Health", "security": [], "responses": health}},
            "/v1/bases": {
                "get": {"operationId": "list_bases", "summary": summary, "responses": _responses(200, _json(bases))}
            },
            **{f"/v1/bases/{{kb}}/{op}": _path(op) for op in FIELDS},
        },
        "components": {
            "schemas": SCHEMAS,
            "responses": {
                str(status): {"description": text, "content": _json(ref("Failure"))}
                for status, text in _FAILURES.items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "description": "From `kbd token`."}},
        },
    }
    return json.dumps(document, indent=1).encode()
