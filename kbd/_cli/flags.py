"""The flags that several commands share, and the reading of their values.

Flags that go together are the fields of a NamedTuple. A command takes it as one parameter, marked with `Group`:

    def status(*, target: Where, as_json: Json = False)     gives --connect, --db, --kb, --key-file, --timeout, --json
"""

import re
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from enum import StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from time import time
from typing import Annotated, Any, NamedTuple

import typer

from kbd._terminal.failure import failure
from kbd._terminal.target import LONG_SECONDS, Target
from kbd._text import printable

_SECONDS_IN = {"s": 1, "min": 60, "h": 3_600, "d": 86_400}


class Engine(StrEnum):
    AUTO = "auto"
    CLINGO = "clingo"


class Clock(StrEnum):
    WALL = "wall"
    MANUAL = "manual"


class Policy(StrEnum):
    ACCEPT = "accept"
    REFUSE = "refuse"


Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do it without asking.")]
Term = Annotated[
    str, typer.Argument(help="A term as in an update: ann, or '\"Ann Lee\"' with its quotes, or '$who' with -p.")
]
Author = Annotated[str | None, typer.Option(envvar="KBD_AUTHOR", help="Who to record as the author.")]
At = Annotated[
    str | None, typer.Option(metavar="STATE", help="A state's number or an ISO 8601 time. By default the newest.")
]
State = Annotated[str, typer.Argument(help="A state's number or an ISO 8601 time.")]
Under = Annotated[str | None, typer.Option(metavar="SEMANTICS", help="Read the state by another semantics.")]
OnWarning = Annotated[
    Policy | None,
    typer.Option(envvar="KBD_ON_WARNING", help="Refuse an update that has warnings. By default as the base does."),
]
Limit = Annotated[int | None, typer.Option(min=1, help="The most answers to give. By default 1000.")]
Params = Annotated[
    list[str] | None,
    typer.Option(
        "--param",
        "-p",
        metavar="NAME=TEXT",
        help="Give $NAME a string. NAME:=TERM gives any term, such as 19.99 or ann.",
    ),
]
Constants = Annotated[
    list[str] | None,
    typer.Option("--const", "-c", metavar="NAME=VALUE", help="Take the place of a `#const`, as with clingo."),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what it would do, and store nothing.")]


class Group(NamedTuple):
    """Marks a parameter that stands for one flag for each field of `defaults`, except those in `without`."""

    defaults: NamedTuple
    without: tuple[str, ...] = ()


class UpdateFlags(NamedTuple):
    """The options of an update. Each is named after its field in the protocol, and is sent as it is."""

    author: Author = None
    key: Annotated[str | None, typer.Option(help="An update sent again with the same key is not applied again.")] = None
    if_state: Annotated[int | None, typer.Option(min=0, help="Apply it only on top of this state.")] = None
    dry_run: DryRun = False
    impact: Annotated[
        bool | None,
        typer.Option(
            "--impact/--no-impact", help="Show the conclusions gained and lost, as a dry run of `update` does."
        ),
    ] = None
    limit: Limit = None
    time: Annotated[
        str | None, typer.Option(metavar="ISO_8601", help="The update's time, for a manual clock or to import history.")
    ] = None
    on_warning: OnWarning = None


class SettingsFlags(NamedTuple):
    semantics: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="dsm, refined, update, minimal, strict, abductive, abductive_all, wfdy or wfsx."
        ),
    ] = "dsm"
    dialect: Annotated[str, typer.Option(metavar="NAME", help="lups* or lups.")] = "lups*"
    on_inconsistency: Annotated[str, typer.Option(metavar="POLICY", help="refuse or keep.")] = "refuse"


Settings = Annotated[SettingsFlags, Group(SettingsFlags())]
# These three differ only in the default of --timeout.
Where = Annotated[Target, Group(Target())]
WhereSlow = Annotated[Target, Group(Target(timeout=600.0))]
WhereLong = Annotated[Target, Group(Target(timeout=LONG_SECONDS))]


def with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that Typer sees each field of its groups as a flag. The command still gets the groups."""
    parameters, groups = list[Parameter](), dict[str, Group]()
    for each in signature(command).parameters.values():
        group = getattr(each.annotation, "__metadata__", [None])[0]
        if isinstance(group, Group):
            groups[each.name] = group
            types = type(group.defaults).__annotations__
            parameters += [
                Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=types[name])
                for name, default in group.defaults._asdict().items()
                if name not in group.without
            ]
        else:
            parameters.append(each.replace(kind=Parameter.KEYWORD_ONLY))

    @wraps(command)
    def run(**arguments: Any) -> None:
        for name, (defaults, without) in groups.items():
            given = {field: arguments.pop(field) for field in defaults._fields if field not in without}
            arguments[name] = defaults._replace(**given)
        command(**arguments)

    vars(run)["__signature__"] = Signature(parameters)
    return run


def constants_of(pairs: list[str] | None) -> dict[str, dict[str, str]]:
    """Read the values of --const, in the form that parameters have on the wire."""
    constants: dict[str, dict[str, str]] = {}
    for pair in pairs or ():
        if not (found := re.fullmatch(r"\s*(_*[a-z]\w*)\s*=(.+)", pair, re.DOTALL | re.ASCII)):
            raise failure("usage", f"--const takes NAME=VALUE, such as size=8, and not {pair!r}")
        if found[1] in constants:
            raise failure("usage", f"--const gives {found[1]} twice")
        constants[found[1]] = {"term": found[2]}
    return constants


def params_of(pairs: list[str] | None) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for pair in pairs or ():
        if not (found := re.fullmatch(r"\$?(\w+)(:?)=(.*)", pair, re.DOTALL)):
            raise failure("usage", f"--param takes NAME=TEXT or NAME:=TERM, not {pair!r}")
        params[found[1]] = {"term": found[3]} if found[2] else found[3]
    return params


def seconds_of(text: str) -> float | None:
    """The seconds in a length of time such as 90d, or None if the text is something else."""
    found = re.fullmatch(rf"([0-9]{{1,9}}(?:\.[0-9]+)?)({'|'.join(_SECONDS_IN)})", text)
    return float(found[1]) * _SECONDS_IN[found[2]] if found else None


def time_of(text: str | None) -> str | None:
    """Turn a length of time such as 2h into the time that long ago. Any other text is returned as it is."""
    if text is None or (seconds := seconds_of(text)) is None:
        return text
    return datetime.fromtimestamp(max(0.0, time() - seconds), UTC).isoformat()


def confirm(yes: bool, question: Callable[[], str], refusal: str) -> None:
    """Ask the question, unless `yes` is given. Raises `refusal` if the answer is no, or there is no terminal."""
    if not yes and not (sys.stdin.isatty() and typer.confirm(printable(question(), keep="\n"), err=True)):
        raise failure("usage", refusal)
