"""The daemon's limits. Each field is a flag of `kbd serve`, and an environment variable."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from lups._api import DEPTH_CEILING, Limits, nearest

_LANGUAGE = Limits()


def _limit(default: float, help_text: str, least: float = 1, most: float | None = None) -> Any:
    return field(default=default, metadata={"help": help_text, "min": least, "max": most})


@dataclass(frozen=True)
class Options:
    timeout: float = _limit(30.0, "Seconds for a request that names no timeout.", 0.001)
    max_timeout: float = _limit(3600.0, "Seconds that a request may ask for, to work or to wait.", 0.001, 1e6)
    max_memory: int = _limit(4096, "MiB of address space for each worker process.", 128)
    max_request: int = _limit(64 << 20, "Bytes in one request.", 100, 900 << 20)
    max_bytes: int = _limit(256 << 20, "Bytes of rules, terms and replies that one request may build.", 10_000)
    max_frames: int = _limit(16, "Frames in one message, routing envelope included.", 3)
    max_depth: int = _limit(_LANGUAGE.depth, "Levels of nesting in a term.", 1, DEPTH_CEILING)
    max_body: int = _limit(_LANGUAGE.body, "Literals in a body, and arguments in a term.", 1, 5000)
    max_range: int = _limit(_LANGUAGE.range, "Members of a range.", 1, 2**30)
    max_fired: int = _limit(_LANGUAGE.fired, "Rules fired by one update.")
    max_answers: int = _limit(_LANGUAGE.answers, "The largest `limit` that a request may name.")
    max_bases: int = _limit(10_000, "Bases in the database.", 1, 2**22)
    max_queue: int = _limit(10_000, "Updates waiting for one base.")
    max_searches: int = _limit(32, "Requests waiting for a worker.", 0, 200)
    max_watchers: int = _limit(20_000, "Requests waiting in `watch` or `log`.")
    max_backlog: int = _limit(64 << 20, "Bytes of replies kept for a client that is not reading.")
    workers: int = _limit(4, "Worker processes. One is kept free of queries, for updates.", 2, 200)
    connections: int = _limit(10, "Connections to PostgreSQL, beside the one that listens.", 2, 1000)
    direct_steps: int = _limit(_LANGUAGE.direct_steps, "Steps that any request may take before it needs a worker.", 0)
    cache: int = _limit(10_000, "Ended versions of each base kept in memory; older ones are read from the database.")
    engine: str = "auto"
    evict_after: float | None = None
    retain: float | None = None

    @cached_property
    def limits(self) -> Limits:
        return Limits(
            self.max_depth, self.max_body, self.max_range, self.max_fired, self.max_answers, self.direct_steps
        )


LIMIT_FIELDS = [each for each in fields(Options) if each.metadata]


def options_from(environment: Mapping[str, str], given: Mapping[str, object] | None = None) -> Options:
    """The limits for work without a daemon. One that is not `given` by name comes from its KBD_* variable.

    Raises `ValueError` for a bad value, and `TypeError` for an unknown name.
    """
    given, names = given or {}, [each.name for each in LIMIT_FIELDS]
    if unknown := next((name for name in given if name not in names), None):
        raise TypeError(f"there is no argument or limit {unknown!r}{nearest(unknown, names)}")
    values: dict[str, Any] = {}
    for each in LIMIT_FIELDS:
        source = each.name if each.name in given else "KBD_" + each.name.upper()
        if text := str(given[source]) if each.name in given else environment.get(source):
            least, most = each.metadata["min"], each.metadata["max"] or float("inf")
            try:
                values[each.name] = (float if isinstance(each.default, float) else int)(text)
                if not least <= values[each.name] <= most:
                    raise ValueError
            except ValueError:
                raise ValueError(f"{source} must be a number from {least} to {most}, not {text!r}") from None
    return Options(**values)
