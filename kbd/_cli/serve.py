"""`kbd serve`."""

import inspect
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from kbd._cli.flags import Engine, seconds_of
from kbd._options import LIMIT_FIELDS, Options
from kbd._terminal.failure import failure


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def _flag(name: str, text: str, **more: Any) -> Any:
    return typer.Option("--" + name.replace("_", "-"), envvar="KBD_" + name.upper(), help=text, **more)


def serve(
    db: Annotated[str, _flag("db", "A SQLite file, or a postgresql:// URL.", metavar="PATH_OR_URL")] = "kbd.db",
    bind: Annotated[
        str, _flag("bind", "Where to listen. A port of * is any.", metavar="ENDPOINT")
    ] = "tcp://127.0.0.1:5577",
    http: Annotated[
        str | None, _flag("http", "Also serve the protocol as JSON here.", metavar="PORT|HOST:PORT")
    ] = None,
    tls_cert: Annotated[Path | None, _flag("tls_cert", "For --http: a certificate chain in PEM.")] = None,
    tls_key: Annotated[Path | None, _flag("tls_key", "Its private key, if that is in another file.")] = None,
    http_name: Annotated[
        list[str] | None, _flag("http_name", "For --http without keys: a host name to answer to.", metavar="NAME")
    ] = None,
    keys: Annotated[Path | None, _flag("keys", "Admit only the keys in this folder, made by `kbd keygen`.")] = None,
    insecure: Annotated[
        bool, _flag("insecure", "Listen beyond loopback without keys, or for --http without TLS.")
    ] = False,
    metrics: Annotated[str | None, _flag("metrics", "Serve Prometheus metrics here.", metavar="PORT|HOST:PORT")] = None,
    log_level: Annotated[LogLevel, _flag("log_level", "At debug, each request is logged.")] = LogLevel.INFO,
    log_format: Annotated[LogFormat, _flag("log_format", "Of the log on standard error.")] = LogFormat.TEXT,
    drain: Annotated[float, _flag("drain", "Seconds that work under way may take after SIGTERM.", min=0)] = 8.0,
    engine: Annotated[Engine, _flag("engine", "For updates, and for queries that name none.")] = Engine.AUTO,
    evict_after: Annotated[
        float | None,
        _flag("evict_after", "Seconds before an idle base is unloaded: 600 on PostgreSQL, else never.", min=0.01),
    ] = None,
    retain: Annotated[
        str | None, _flag("retain", "Prune the states that have been out of force this long, as 90d.", metavar="TIME")
    ] = None,
    **limits: Any,
) -> None:
    """Run the daemon."""
    from kbd._daemon import monitoring
    from kbd._daemon.endpoint import CannotListen
    from kbd._daemon.keys import KeyFault
    from kbd._daemon.run import Http, run
    from kbd_storage._errors import StorageError

    monitoring.configure(log_level, as_json=log_format is LogFormat.JSON)
    if retain is not None and not seconds_of(retain):
        raise failure("usage", f"--retain takes a length of time in s, min, h or d, such as 90d, and not {retain!r}")
    if (tls_cert and not http) or (tls_key and not tls_cert):
        raise failure("usage", "--tls-key needs --tls-cert, and that is for --http")
    web = Http(http, tls_cert, tls_key, http_name or ()) if http else None
    options = Options(engine=engine.value, evict_after=evict_after, retain=seconds_of(retain or ""), **limits)
    try:
        run(db, bind, options, keys=keys, insecure=insecure, metrics=metrics, drain=drain, http=web)
    except (CannotListen, KeyFault, StorageError) as error:
        raise failure({CannotListen: "listen", KeyFault: "usage"}.get(type(error), "storage"), str(error)) from None


def _with_limit_flags() -> inspect.Signature:
    """The signature that Typer reads for `serve`, with a flag for each limit in the place of `**limits`."""
    parameters = list(inspect.signature(serve).parameters.values())[:-1]
    for each in LIMIT_FIELDS:
        about = each.metadata
        flag = _flag(each.name, about["help"], min=about["min"], max=about["max"], rich_help_panel="Limits")
        annotation = Annotated[each.type, flag]  # type: ignore[name-defined]
        parameters.append(
            inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=annotation)
        )
    return inspect.Signature(parameters)


vars(serve)["__signature__"] = _with_limit_flags()
