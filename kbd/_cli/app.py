"""The list of commands. Only the one that is run is imported, since scripts start the program again and again."""

from collections.abc import Container
from importlib import import_module
from keyword import iskeyword
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from kbd._terminal.failure import reporting
from kbd._version import __version__

_PLACEHOLDERS = {"int": "N", "integer": "N", "float": "NUMBER", "path": "PATH"}
# By the heading in `--help`: each command, and the module of this package that has it.
_COMMANDS = {
    "Serve": {"serve": "serve", "console": "console", "mcp": "mcp", "ps": "activity", "kill": "activity"},
    "Change": {
        "create": "bases",
        "import": "tables",
        **dict.fromkeys(["update", "run", "load"], "write"),
        "shell": "shell",
    },
    "Go back": {"undo": "reverse", "rewind": "reverse"},
    "Ask": {"query": "read", "why": "read", "history": "read", "diff": "read", "watch": "read", "compare": "compare"},
    "Test": {"test": "testing", "check": "testing"},
    "Look inside": {
        **dict.fromkeys(["status", "bases"], "bases"),
        **dict.fromkeys(["rules", "about", "predicates", "layer", "export"], "read"),
        **{"graph": "graph", "log": "log", "effects": "log"},
    },
    "Keep": {"replay": "replay", "backup": "admin", "restore": "admin", "verify": "admin"},
    "Copy and delete": dict.fromkeys(["fork", "rename", "drop", "erase", "prune"], "upkeep"),
    "Keys": dict.fromkeys(["keygen", "token", "grant", "revoke", "keys"], "keys"),
}


class _Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        """A flag shows what is typed after it, and not the name of a Python type."""
        for each in self.params:
            if isinstance(each, TyperOption) and each.metavar is None and not each.is_flag:
                choices = "|".join(map(str, getattr(each.type, "choices", ())))
                each.metavar = choices or _PLACEHOLDERS.get(each.type.name.split()[0], "TEXT")
        super().format_help(ctx, formatter)


def build(wanted: Container[str] = ()) -> typer.Typer:
    """The program with the commands that are `wanted`, or with all if that names none."""
    app = typer.Typer(
        help="A knowledge base for agents: send it LUPS* updates, and ask what holds in any state.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    every = [(panel, name, module) for panel, commands in _COMMANDS.items() for name, module in commands.items()]
    for panel, name, module in [each for each in every if each[1] in wanted] or every:
        command = getattr(import_module(f"kbd._cli.{module}"), name + "_" * iskeyword(name))
        app.command(name, cls=_Command, rich_help_panel=panel)(reporting(command))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"kbd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Holds the options that come before a command."""
