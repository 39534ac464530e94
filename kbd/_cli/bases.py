"""The commands about whole bases: `kbd create`, `status`, `bases`, `fork`, `rename`, `drop`, `erase` and `prune`."""

from collections.abc import Iterator
from typing import Annotated

import typer
from rich.text import Text

from kbd._cli.flags import (
    At,
    Author,
    Clock,
    DryRun,
    Group,
    Params,
    Policy,
    Settings,
    SettingsFlags,
    Term,
    Where,
    WhereLong,
    Yes,
    confirm,
    params_of,
    time_of,
)
from kbd._terminal import render
from kbd._terminal.failure import failure
from kbd._terminal.output import progress, show, show_message
from kbd._terminal.render import line
from kbd._terminal.target import Json, Target, open_client, state_of

Names = Annotated[list[str], typer.Argument(metavar="[BASE] NEW_NAME", help="The base is by default that of --kb.")]


def create(
    name: Annotated[str | None, typer.Argument(help="The new base's name; or give it with --kb.")] = None,
    *,
    settings: Settings,
    on_warning: Annotated[Policy, typer.Option(help="What becomes of an update that has warnings.")] = Policy.ACCEPT,
    clock: Annotated[Clock, typer.Option(help="A manual clock moves only by the --time of updates.")] = Clock.WALL,
    target: Where,
    as_json: Json = False,
) -> None:
    """Create a base. Its settings are fixed for life."""
    with open_client(*target._replace(kb=name or target.kb), writes=True) as client:
        reply = client.create(**settings._asdict(), on_warning=on_warning, clock=clock).raw
    show_message(reply, as_json, f"created {reply['kb']} ({', '.join(reply[each] for each in SettingsFlags._fields)})")


def status(*, target: Where, as_json: Json = False) -> None:
    """Show a base's newest state and its settings."""
    with open_client(*target) as client:
        reply = client.status().raw
    show(reply, as_json, _status_lines)


def _status_lines(reply: render.Reply) -> Iterator[Text]:
    shown = ("kb", "state", "time", *SettingsFlags._fields, "on_warning", "clock", "next_deadline", "consistent")
    rows = [(name, _word(reply[name])) for name in (*shown, "hash", "version") if name in reply]
    if reply.get("first"):
        rows.append(("first", str(reply["first"])))
    if "size_bytes" in reply:
        rows.append(("size", f"{reply['size_bytes']:,} bytes"))
    if "forked_from" in reply:
        rows.append(("forked_from", "{kb} at state {state}".format(**reply["forked_from"])))
    rows += [("erasure", render.erasure(each)) for each in reply.get("erasures", ())]
    yield from (line((f"{name:<18}", "dim"), text) for name, text in rows)
    for each in reply.get("overdue", ()):
        yield line((f"{'overdue':<18}", "red"), each["command"], (f"  % since {each['time']}", "dim"))


def _word(value: object) -> str:
    return "-" if value is None else "yes" if value is True else "no" if value is False else str(value)


def bases(*, target: Annotated[Target, Group(Target(), without=("kb",))], as_json: Json = False) -> None:
    """List the bases."""
    with open_client(*target, keeps_time=False) as client:
        reply = client.request("bases")
    heads = ("kb", "state", *SettingsFlags._fields)
    show(reply, as_json, lambda _: render.table(heads, ([each[head] for head in heads] for each in reply["bases"])))


def _source_and_new_name(names: list[str], target: Target) -> tuple[Target, str]:
    if len(names) > 2:
        raise failure("usage", "give the new name, and at most the base's own before it")
    return target._replace(kb=names[0]) if len(names) == 2 else target, names[-1]


def fork(
    names: Names,
    at: At = None,
    clock: Annotated[Clock | None, typer.Option(help="With a manual one, no deadline passes in the fork.")] = None,
    on_warning: Annotated[Policy | None, typer.Option(help="What becomes of an update that has warnings.")] = None,
    *,
    target: WhereLong,
    as_json: Json = False,
) -> None:
    """Copy a base with its history up to a state. The copy goes its own way."""
    target, to = _source_and_new_name(names, target)
    with open_client(*target, writes=True) as client, progress(f"forking {target.kb}"):
        reply = client.fork(to, at=state_of(at), clock=clock, on_warning=on_warning).raw
    show_message(reply, as_json, f"forked {target.kb} at state {reply['forked_from']['state']} as {to}")


def rename(names: Names, *, target: WhereLong, as_json: Json = False) -> None:
    """Give a base another name."""
    target, to = _source_and_new_name(names, target)
    with open_client(*target, writes=True) as client:
        show_message(client.rename(to).raw, as_json, f"renamed {target.kb} to {to}")


def drop(
    name: Annotated[str | None, typer.Argument(help="The base; or give it with --kb.")] = None,
    yes: Yes = False,
    *,
    target: WhereLong,
    as_json: Json = False,
) -> None:
    """Delete a base and all its history. The base `default` becomes empty."""
    kb = name or target.kb
    with open_client(*target._replace(kb=kb), writes=True) as client:

        def question() -> str:
            state = next((f" and its {each.state:,} updates" for each in client.bases() if each.kb == kb), "")
            return f"Delete {kb}{state} for good?"

        confirm(yes, question, f"{kb} is unchanged; give --yes to delete it")
        show_message(client.request("drop"), as_json, f"dropped {kb}")


def erase(
    term: Term,
    param: Params = None,
    stand_in: Annotated[str | None, typer.Option(metavar="TERM", help="By default a new one is drawn.")] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    author: Author = None,
    *,
    target: WhereLong,
    as_json: Json = False,
) -> None:
    """Replace a name or a string by a stand-in in all of a base's history."""
    with open_client(*target, writes=not dry_run, author=author) as client:

        def send(dry_run: bool) -> render.Reply:
            with progress(f"reading the history of {target.kb}"):
                return client.erase(term, params_of(param), stand_in=stand_in, dry_run=dry_run).raw

        def question() -> str:
            reply = send(True)
            return "\n".join([render.plain(reply), *(f"warning: {w}" for w in reply["warnings"]), "Erase it for good?"])

        confirm(
            yes or dry_run,
            question,
            f"{target.kb} is unchanged; give --yes to erase, or --dry-run to see what would go",
        )
        show(send(dry_run), as_json)


def prune(
    before: Annotated[str, typer.Argument(help="A state's number, an ISO 8601 time, or how long ago, as 90d.")],
    dry_run: DryRun = False,
    yes: Yes = False,
    *,
    target: WhereLong,
    as_json: Json = False,
) -> None:
    """Delete the states before one. What is in force keeps its layer, author and time."""
    at = state_of(time_of(before)) or 0
    with open_client(*target, writes=not dry_run) as client:

        def question() -> str:
            return render.plain(client.prune(at, dry_run=True).raw) + "\nDelete them for good?"

        confirm(
            yes or dry_run,
            question,
            f"{target.kb} is unchanged; give --yes to prune, or --dry-run to see what would go",
        )
        with progress(f"pruning {target.kb}"):
            reply = client.prune(at, dry_run=dry_run).raw
    show(reply, as_json)
