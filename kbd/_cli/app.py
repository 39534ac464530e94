"""The list of commands."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from kbd._cli import admin, bases, compare, console, keys, log, mcp, read, replay, serve, shell, write
from kbd._terminal.failure import reporting
from kbd._version import __version__

app = typer.Typer(
    help="A knowledge base for agents: send it LUPS* updates, and ask what holds in any state.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Serve": [serve.serve, console.console, mcp.mcp],
    "Change": [bases.create, write.update, write.run, write.load, shell.shell],
    "Ask": [read.query, read.why, read.history, read.diff, read.watch, compare.compare],
    "Look inside": [bases.status, bases.bases, read.rules, read.predicates, read.layer, read.export],
    "Keep": [log.log, replay.replay, admin.backup, admin.verify],
    "Keys": [keys.keygen, keys.grant, keys.revoke, keys.keys],
}
for panel, commands in COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(reporting(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"kbd {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Holds the options that come before a command."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="kbd")
