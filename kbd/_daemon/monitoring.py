"""What an operator sees of the daemon: its log, and its Prometheus metrics.

The log is lines of text or of JSON. Either way one record is one line, whatever users sent.
"""

import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, start_http_server

from kbd._core.bases.base import Base
from kbd._core.service import Service
from kbd._daemon.endpoint import CannotListen, is_loopback
from kbd._text import printable

_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1, 5, 30)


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


class Metrics:
    def __init__(self, service: Service) -> None:
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter("kbd_requests", "Requests answered.", ["op"], registry=registry)
        self._refusals = Counter("kbd_refusals", "Requests answered with an error.", ["op", "code"], registry=registry)
        self._latency = Histogram("kbd_request_seconds", "Time to reply.", ["op"], buckets=_BUCKETS, registry=registry)
        workers, slots, loaded, gauge = service.workers, service.registry.slots, service.registry.by_id, self.gauge

        def total(measure: Callable[[Base], int]) -> Callable[[], float]:
            return lambda: sum(map(measure, list(loaded.values())))

        gauge("queued_updates", "Updates waiting or being judged.", lambda: sum(len(s.write_queue) for s in slots()))
        gauge("queued_searches", "Requests waiting for a worker.", lambda: workers.waiting)
        gauge("watchers", "Requests waiting in watch or log.", lambda: len(service.watchers.places))
        gauge("workers_busy", "Worker processes at work.", lambda: workers.busy)
        gauge("workers_idle", "Worker processes ready.", lambda: workers.idle)
        gauge("workers_started", "Worker processes started so far.", lambda: workers.started)
        deadlines = total(lambda base: base.memory.deadlines.size)
        gauge("deadlines", "Deadlines and waiting commands, over the loaded bases.", deadlines)
        gauge(
            "deadlines_overdue",
            "Deadlines and waiting commands whose time has passed, but which could not be applied.",
            total(lambda base: overdue.total if (overdue := base.tip.overdue) else 0),
        )
        gauge("bases_loaded", "Bases in memory.", lambda: len(loaded))
        gauge("rows_live", "Rows in force, over the loaded bases.", total(lambda base: base.memory.live_rows))

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge("kbd_" + name, meaning, registry=self._registry).set_function(read)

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
