"""`kbd keygen`, `token`, `grant`, `revoke` and `keys`. They edit the key folder, and a running daemon follows it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from kbd._daemon.keys import EVERY_BASE, KeyFault, KeyFolder, parse_grants
from kbd._terminal import render
from kbd._terminal.failure import failure
from kbd._terminal.output import print_lines, show
from kbd._terminal.render import line
from kbd._terminal.target import Json

Name = Annotated[str, typer.Argument(help="The key's name, which is recorded as the author of its updates.")]
Folder = Annotated[Path, typer.Option("--keys", envvar="KBD_KEYS", help="The folder that `kbd serve --keys` reads.")]
_GRANT_HELP = "read, write or admin; add :BASE for one base alone."


@contextmanager
def _opened(path: Path) -> Iterator[KeyFolder]:
    try:
        yield KeyFolder(path)
    except KeyFault as fault:
        raise failure("bad_request", str(fault)) from None
    except OSError as error:
        raise failure("usage", f"cannot write to {path}: {error.strerror}") from None


def _rights(grants: dict[str, str]) -> str:
    return ", ".join(f"{role} on {'every base' if base == EVERY_BASE else base}" for base, role in grants.items())


def keygen(
    name: Name,
    grant: Annotated[list[str] | None, typer.Option(metavar="ROLE", help=_GRANT_HELP + " By default read.")] = None,
    if_missing: Annotated[bool, typer.Option("--if-missing", help="Do nothing if the key exists.")] = False,
    folder: Folder = Path("keys"),
) -> None:
    """Make a client's key, and the daemon's own if there is none yet."""
    with _opened(folder) as keys:
        if if_missing and keys.access_file.exists() and (name in keys.allowed() or keys.key_file(name).exists()):
            return
        path = keys.generate(name, grants := parse_grants(grant or ["read"]))
    print_lines([line(f"wrote {path}, with {_rights(grants)}; the client names it with --key-file")])


def token(
    name: Name,
    replace: Annotated[bool, typer.Option("--replace", help="End the key's earlier tokens.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="End the key's tokens, and make none.")] = False,
    folder: Folder = Path("keys"),
) -> None:
    """Print a new bearer token for HTTP, with the rights of a key. It is shown only this once."""
    with _opened(folder) as keys:
        print(
            f"ended {render.counted(keys.end_tokens(name), 'token')} of {name}"
            if revoke
            else keys.new_token(name, replace=replace)
        )


def grant(
    name: Name,
    grants: Annotated[list[str], typer.Argument(metavar="ROLE...", help=_GRANT_HELP)],
    folder: Folder = Path("keys"),
) -> None:
    """Replace a key's rights."""
    with _opened(folder) as keys:
        keys.change(name, parsed := parse_grants(grants))
    print_lines([line(f"{name} now has {_rights(parsed)}")])


def revoke(name: Name, folder: Folder = Path("keys")) -> None:
    """Take a key off the allow-list, with effect from its next request."""
    with _opened(folder) as keys:
        keys.change(name, None)
    print_lines([line(f"revoked {name}")])


def keys(folder: Folder = Path("keys"), as_json: Json = False) -> None:
    """List the keys and their rights."""
    with _opened(folder) as opened:
        allowed = opened.allowed()
    has_tokens = any("tokens" in entry for entry in allowed.values())
    heads = ["key", "rights", "tokens"] if has_tokens else ["key", "rights"]
    rows = [
        (name, _rights(each["grants"]), len(each.get("tokens", ())))[: len(heads)] for name, each in allowed.items()
    ]
    show({"ok": True, "keys": allowed}, as_json, lambda _: render.table(heads, rows))
