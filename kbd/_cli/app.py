"""The list of commands. Only the one that is run is imported, since scripts start the program again and again."""

from collections.abc import Container
from importlib import import_module
from keyword import iskeyword
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from kbd._cli.flags import with_groups_expanded
from kbd._terminal.failure import reporting
from kbd._version import __version__

_PLACEHOLDERS = {"int": "N", "integer": "N", "float": "NUMBER", "path": "PATH"}
# For each heading of `--help`, the modules of this package and their commands, in the order that they are listed.
_COMMANDS = {
    "Serve": [("serve", "serve"), ("frontends", "console mcp"), ("admin", "ps kill")],
    "Change": [("bases", "create"), ("tables", "import"), ("write", "update run load"), ("frontends", "shell")],
    "Go back": [("write", "undo rewind")],
    "Ask": [("read", "query why history diff watch compare")],
    "Test": [("testing", "test check")],
    "Look inside": [
        ("bases", "status bases"),
        ("listings", "rules about predicates layer export graph"),
        ("log", "log effects"),
    ],
    "Keep": [("replay", "replay"), ("admin", "backup restore verify")],
    "Copy and delete": [("bases", "fork rename drop erase prune")],
    "Keys": [("keys", "keygen token grant revoke keys")],
}


class _Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Show after each flag what is typed there, and not the name of a Python type."""
        for each in self.params:
            if isinstance(each, TyperOption) and each.metavar is None and not each.is_flag:
                choices = "|".join(map(str, getattr(each.type, "choices", ())))
                each.metavar = choices or _PLACEHOLDERS.get(each.type.name.split()[0], "TEXT")
        super().format_help(ctx, formatter)


def build(wanted: Container[str] = ()) -> typer.Typer:
    """Build the program with only the `wanted` commands, or with all if none of those is a command."""
    app = typer.Typer(
        help="A knowledge base for agents: send it LUPS* updates, and ask what holds in any state.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    every = [
        (panel, module, name)
        for panel, modules in _COMMANDS.items()
        for module, names in modules
        for name in names.split()
    ]
    for panel, module, name in [each for each in every if each[2] in wanted] or every:
        command = getattr(import_module(f"kbd._cli.{module}"), f"{name}_" if iskeyword(name) else name)
        app.command(name, cls=_Command, rich_help_panel=panel)(reporting(with_groups_expanded(command)))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"kbd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Holds the options that come before a command."""
