"""The daemon's log, as lines of text or of JSON. Either way one record is one line, whatever users sent.

Prometheus metrics, served over HTTP.
"""

import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, start_http_server

from kbd._core.service import Service
from kbd._daemon.endpoint import CannotListen, is_loopback
from kbd._text import printable


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value}" for name, value in getattr(record, "fields", {}).items())
        line = printable(f"{_time(record)} {record.levelname} {record.getMessage()}{fields}")
        trace = self.formatException(record.exc_info).splitlines() if record.exc_info else []
        return "\n  ".join([line, *map(printable, trace)])


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": _time(record), "level": record.levelname.lower(), "logger": record.name}
        line |= {"message": record.getMessage(), **getattr(record, "fields", {})}
        return json.dumps(line | {"exception": self.formatException(record.exc_info)} if record.exc_info else line)


def configure(level: str, *, as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("kbd").setLevel(level.upper())


_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1, 5, 30)


class Metrics:
    def __init__(self, service: Service, more: dict[tuple[str, str], Callable[[], float]]) -> None:
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter("kbd_requests", "Requests answered.", ["op"], registry=registry)
        self._refusals = Counter("kbd_refusals", "Requests answered with an error.", ["op", "code"], registry=registry)
        self._latency = Histogram("kbd_request_seconds", "Time to reply.", ["op"], buckets=_BUCKETS, registry=registry)
        workers, slots, loaded = service.workers, service.registry.slots, service.registry.by_id
        gauges: dict[tuple[str, str], Callable[[], float]] = {
            ("queued_updates", "Updates waiting or being judged."): lambda: sum(
                len(each.write_queue) for each in slots()
            ),
            ("queued_searches", "Requests waiting for a worker."): lambda: workers.waiting,
            ("watchers", "Requests waiting in watch or log."): lambda: len(service.watchers.places),
            ("workers_busy", "Worker processes at work."): lambda: workers.busy,
            ("workers_idle", "Worker processes ready."): lambda: workers.idle,
            ("workers_started", "Worker processes started so far."): lambda: workers.started,
            ("deadlines", "Deadlines and waiting commands, over the loaded bases."): lambda: sum(
                b.memory.deadlines.size for b in list(loaded.values())
            ),
            (
                "deadlines_overdue",
                "Deadlines and waiting commands whose time has passed, but which could not be applied.",
            ): lambda: sum(overdue.total for b in list(loaded.values()) if (overdue := b.tip.overdue)),
            ("bases_loaded", "Bases in memory."): lambda: len(loaded),
            ("rows_live", "Rows in force, over the loaded bases."): lambda: sum(
                b.memory.live_rows for b in list(loaded.values())
            ),
        }
        for (name, meaning), read in (gauges | more).items():
            Gauge("kbd_" + name, meaning, registry=registry).set_function(read)

    def serve(self, address: str, *, exposed: bool) -> str:
        """`address` is PORT or HOST:PORT."""
        host, _, port = address.rpartition(":")
        host = host or "127.0.0.1"
        if not port.isdecimal():
            raise CannotListen(f"--metrics takes PORT or HOST:PORT, not {address}")
        if not is_loopback(host) and not exposed:
            raise CannotListen(
                f"metrics on {host} can be read from other machines; give --keys or --insecure to allow it"
            )
        try:
            server, _ = start_http_server(int(port), host.strip("[]"), self._registry)
        except (OSError, OverflowError) as error:
            raise CannotListen(f"cannot serve metrics on {address}: {error}") from None
        return f"http://{host}:{server.server_port}/metrics"

    def observe(self, op: str, code: str | None, seconds: float) -> None:
        self._requests.labels(op).inc()
        self._latency.labels(op).observe(seconds)
        if code:
            self._refusals.labels(op, code).inc()
