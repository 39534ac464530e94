"""The OpenAPI document, which is made from the table of operations that the daemon checks requests by."""

import json
from collections.abc import Collection, Mapping
from functools import cache

from kbd._core.operations.replies import BOOLEAN, INTEGER, NAMED, STRING, STRINGS, list_of, object_of, ref
from kbd._core.operations.table import OPERATIONS
from kbd._core.protocol.operation import BASE, PARAMS, Field, JsonSchema, Operation
from kbd._http.codec import BY_CODE
from kbd._http.streams import NOT_STREAMED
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
_EVENTS = {"text/event-stream": {"schema": STRING}}
_IN_THE_PATH = ("op", "kb")


def _json(schema: JsonSchema) -> JsonSchema:
    return {"application/json": {"schema": schema}}


def _schemas() -> JsonSchema:
    """The named schemas: those of the replies, and those that only JSON needs."""
    tags = {
        "decimal": "An exact decimal, or an integer past 2^53.",
        "time": "An instant in ISO 8601.",
        "term": "Any other term as text, such as ann or car(red,4).",
    }
    tagged = [
        object_of({tag: STRING}) | {"additionalProperties": False, "description": text} for tag, text in tags.items()
    ]
    error = object_of({"code": {"enum": list(BY_CODE)}, "message": STRING}, line=INTEGER, column=INTEGER, rules=STRINGS)
    return {
        "Value": {"anyOf": [STRING, INTEGER, BOOLEAN, *tagged]},
        "Parameter": {"anyOf": [STRING, {"type": "number"}, BOOLEAN, *tagged]},
        "Failure": object_of({"ok": {"const": False}, "error": error}),
        **NAMED,
    }


def _body(fields: Mapping[str, Field], required: Collection[str]) -> JsonSchema:
    """An optional field may be null, which counts as absent."""
    properties = {}
    for name, field in fields.items():
        if name not in _IN_THE_PATH:
            schema = list_of(_body(field.query_fields, ["text"])) if field.query_fields else field.schema
            properties[name] = schema if name in required else {"anyOf": [schema, {"type": "null"}]}
    body = {"type": "object", "properties": properties, "additionalProperties": False}
    needed = [name for name in required if name in properties]
    return body | {"required": needed} if needed else body


def _responses(status: int, content: JsonSchema) -> JsonSchema:
    failures = {str(each): {"$ref": f"#/components/responses/{each}"} for each in _FAILURES}
    return {str(status): {"description": "Done.", "content": content}, **failures}


def _header(name: str, description: str) -> JsonSchema:
    return {"name": name, "in": "header", "description": description, "schema": STRING}


def _path(operation: Operation) -> JsonSchema:
    body = _body(operation.all_fields, operation.required)
    content = {"application/json": {"schema": body} | ({"example": operation.example} if operation.example else {})}
    replies = _json(operation.reply) | (_EVENTS if operation.streams else {})
    post: JsonSchema = {
        "operationId": operation.name,
        "summary": operation.summary,
        "requestBody": {"required": "required" in body, "content": content},
        "responses": _responses(201 if operation.creates else 200, replies),
    }
    if "key" in operation.fields:
        post["parameters"] = [
            _header("Idempotency-Key", "An update sent again with the same one gets the first reply.")
        ]
    base = {"name": "kb", "in": "path", "required": True, "schema": BASE.schema, "example": "default"}
    return {"parameters": [base], "post": post} | ({"get": _stream(operation)} if operation.streams else {})


def _stream(operation: Operation) -> JsonSchema:
    parameters = [
        _header("Last-Event-ID", "The id of the last event that was received. It takes the place of `after`.")
    ]
    for name, field in operation.all_fields.items():
        if name not in (*_IN_THE_PATH, *NOT_STREAMED):
            form = {"content": _json(field.schema)} if field is PARAMS else {"schema": field.schema}
            parameters.append({"name": name, "in": "query", "required": name in operation.required, **form})
    return {
        "operationId": f"{operation.name}_events",
        "summary": f"{operation.summary}, as server-sent events",
        "parameters": parameters,
        "responses": _responses(200, _EVENTS),
    }


@cache
def encoded() -> bytes:
    health = {"200": {"description": "It is serving.", "content": _json({"type": "object"})}}
    health["503"] = {"description": "It is stopping.", "content": _json(ref("Failure"))}
    bases = OPERATIONS["bases"]
    document = {
        "openapi": "3.1.0",
        "info": {"title": "kbd", "version": __version__, "description": "A daemon needs a token only if it has keys."},
        "security": [{"token": []}, {}],
        "paths": {
            "/healthz": {"get": {"operationId": "health", "summary": "Health", "security": [], "responses": health}},
            "/v1/bases": {
                "get": {
                    "operationId": "list_bases",
                    "summary": bases.summary,
                    "responses": _responses(200, _json(bases.reply)),
                }
            },
            **{f"/v1/bases/{{kb}}/{name}": _path(each) for name, each in OPERATIONS.items()},
        },
        "components": {
            "schemas": _schemas(),
            "responses": {
                str(status): {"description": text, "content": _json(ref("Failure"))}
                for status, text in _FAILURES.items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "description": "From `kbd token`."}},
        },
    }
    return json.dumps(document, indent=1).encode()
