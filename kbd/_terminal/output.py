"""Standard output for results, and standard error for warnings and progress."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from rich.text import Text

from kbd._terminal import render
from kbd._terminal.render import line
from kbd._text import printable

_QUIET_SECONDS = 5.0


def print_lines(lines: Iterable[Text]) -> None:
    if sys.stdout.isatty():
        from rich.console import Console

        console = Console(highlight=False, soft_wrap=True)
        for each in lines:
            console.print(each)
    else:
        for each in lines:
            print(each.plain)
    sys.stdout.flush()


def note(text: str) -> None:
    print(printable(text, keep="\n"), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


def show(
    reply: dict[str, Any], as_json: bool, lines: Callable[[dict[str, Any]], Iterable[Text]] = render.lines
) -> None:
    """Print a reply as JSON, or as `lines` followed by its warnings on standard error."""
    if as_json:
        print(json.dumps(reply), flush=True)
        return
    print_lines(lines(reply))
    if reply.get("more"):
        note("note: there is more; raise --limit to see it")
    warn(reply.get("warnings", ()))


def show_message(reply: dict[str, Any], as_json: bool, message: str) -> None:
    show(reply, as_json, lambda _: [line(message)])


@contextmanager
def progress(doing: str) -> Iterator[Callable[[str], None]]:
    """Yields a function that reports how far the work is: live on a terminal, and every few seconds elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn())
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
        ) as live:
            task = live.add_task(printable(doing))
            yield lambda status: live.update(task, description=printable(f"{doing}: {status}"))
        return
    due = monotonic() + _QUIET_SECONDS

    def say(status: str) -> None:
        nonlocal due
        if monotonic() > due:
            due = monotonic() + _QUIET_SECONDS
            note(f"{doing}: {status}")

    yield say
