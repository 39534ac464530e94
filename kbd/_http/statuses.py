"""The HTTP status of each reply."""

from kbd._core.protocol.wire import Message

BY_CODE = {
    **dict.fromkeys(["bad_request", "syntax", "unsafe", "unsupported"], 400),
    "denied": 403,
    **dict.fromkeys(["no_such_kb", "no_such_state"], 404),
    **dict.fromkeys(["clash", "inconsistent", "exists", "stale", "unmet"], 409),
    **dict.fromkeys(["suspect", "limit"], 422),
    **dict.fromkeys(["storage", "internal"], 500),
    "busy": 503,
    # Only the console, which is itself a client, has these.
    **dict.fromkeys(["deadline", "closed"], 503),
}
CREATING = ("create", "fork")


def status_of(op: str, reply: Message) -> int:
    if reply["ok"]:
        return 201 if op in CREATING else 200
    error = reply["error"]
    return 503 if error.get("retry") else 413 if "max_request" in error else BY_CODE[error["code"]]
