"""A folder of keys: the daemon's own, the allow-list with each key's rights, and the files to hand to clients.

server.key     the daemon's key pair
access.json    {"ann": {"public": "...", "grants": {"orders": "write", "*": "read"}, "tokens": [SHA-256, ...]}}
NAME.key       a client's key pair, with the daemon's public key
"""

import fcntl
import json
import os
import re
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import zmq

ROLES = ("read", "write", "admin")
EVERY_BASE = "*"
SERVER = "server"
_NAME = re.compile(r"[A-Za-z0-9][\w.@-]{0,63}", re.ASCII)


class KeyFault(Exception):
    def __init__(self, message: str, errno: int | None = None) -> None:
        super().__init__(message)
        self.errno = errno


def parse_grants(texts: Sequence[str]) -> dict[str, str]:
    """Parse grants such as `write:orders`, or `read` alone for every base."""
    grants = {}
    for text in texts:
        role, _, base = text.partition(":")
        if role not in ROLES:
            raise KeyFault(f"{text!r} is no grant; write read, write or admin, and :BASE to limit it to one base")
        grants[base or EVERY_BASE] = role
    return grants


def hashed(token: str) -> str:
    """A token has 256 random bits, so it needs neither salt nor a slow hash."""
    return sha256(token.encode()).hexdigest()


class KeyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.access_file = path / "access.json"

    def key_file(self, name: str) -> Path:
        return self.path / f"{name}.key"

    def server_keys(self) -> tuple[str, str]:
        """The daemon's public key and its secret key."""
        path = self.key_file(SERVER)
        keys = self._read(path)
        if path.stat().st_mode & 0o077:
            raise KeyFault(f"{path} can be read by other users; run `chmod 600` on it")
        if not all(_is_key(keys.get(half)) for half in ("public", "secret")):
            raise KeyFault(f"{path} holds no key pair")
        return keys["public"], keys["secret"]

    def allowed(self) -> dict[str, Any]:
        allowed = self._read(self.access_file)
        for name, entry in allowed.items():
            sound = isinstance(entry, dict) and _is_key(entry.get("public")) and isinstance(entry.get("grants"), dict)
            if not sound or not _NAME.fullmatch(name) or any(role not in ROLES for role in entry["grants"].values()):
                raise KeyFault(f"{self.access_file}: {name!r} needs a `public` key, and `grants` from bases to roles")
            if not isinstance(tokens := entry.get("tokens", []), list) or not all(type(each) is str for each in tokens):
                raise KeyFault(f"{self.access_file}: the `tokens` of {name!r} must be a list of hashes")
        return allowed

    def generate(self, name: str, grants: dict[str, str]) -> Path:
        if not _NAME.fullmatch(name) or name == SERVER:
            raise KeyFault(f"{name!r} cannot name a key; use letters, digits and _.@-, and not {SERVER!r}")
        self.path.mkdir(0o700, parents=True, exist_ok=True)
        with self._editing(create=True) as allowed:
            if name in allowed:
                raise KeyFault(
                    f"there is a key {name} already; `kbd grant` changes its rights, and `kbd revoke` ends it"
                )
            keys = _new_pair()
            self._write(self.key_file(name), {"name": name, **keys, "server": self.server_keys()[0]})
            allowed[name] = {"public": keys["public"], "grants": grants}
        return self.key_file(name)

    def change(self, name: str, grants: dict[str, str] | None) -> None:
        """Replace a key's rights, or with None revoke it."""
        with self._editing(create=False) as allowed:
            entry = _entry(allowed, name)
            if grants is None:
                del allowed[name]
            else:
                entry["grants"] = grants

    def new_token(self, name: str, *, replace: bool) -> str:
        """Make a token that stands for a key over HTTP. Only its hash is stored."""
        token = "kbd_" + secrets.token_urlsafe(32)
        with self._editing(create=False) as allowed:
            entry = _entry(allowed, name)
            entry["tokens"] = [*(() if replace else entry.get("tokens", ())), hashed(token)]
        return token

    def end_tokens(self, name: str) -> int:
        """Revoke all of a key's tokens, and return how many there were."""
        with self._editing(create=False) as allowed:
            return len(_entry(allowed, name).pop("tokens", ()))

    @contextmanager
    def _editing(self, *, create: bool) -> Iterator[dict[str, Any]]:
        try:
            folder = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise KeyFault(f"cannot open {self.path}: {error.strerror}") from None
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            if create and not self.key_file(SERVER).exists():
                self._write(self.key_file(SERVER), _new_pair())
            allowed = {} if create and not self.access_file.exists() else self.allowed()
            yield allowed
            self._write(self.access_file, allowed)
            os.fsync(folder)
        finally:
            os.close(folder)

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            content = json.loads(path.read_bytes())
        except OSError as error:
            advice = "; `kbd keygen NAME` makes it" if isinstance(error, FileNotFoundError) else ""
            raise KeyFault(f"cannot read {path}: {error.strerror}{advice}", error.errno) from None
        except ValueError as error:
            raise KeyFault(f"{path} is not JSON: {error}") from None
        if not isinstance(content, dict):
            raise KeyFault(f"{path} must hold a JSON object")
        return content

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        """Replace a file atomically. It is private from the start, and a reader never sees half of it."""
        with tempfile.NamedTemporaryFile("w", dir=self.path, prefix=".", delete=False) as file:
            json.dump(content, file, indent=2)
            file.write("\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, path)


def _entry(allowed: dict[str, Any], name: str) -> dict[str, Any]:
    if name not in allowed:
        raise KeyFault(f"there is no key {name!r}; there are: {', '.join(allowed) or 'none'}")
    entry: dict[str, Any] = allowed[name]
    return entry


def _is_key(value: object) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[\w.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", value, re.ASCII) is not None


def _new_pair() -> dict[str, str]:
    public, secret = zmq.curve_keypair()
    return {"public": public.decode(), "secret": secret.decode()}
