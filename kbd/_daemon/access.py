"""Who may connect, and what they may do. The allow-list is looked at for every request, so changes bite at once."""

import logging
from functools import partial
from threading import Lock
from typing import NamedTuple

import zmq
from zmq.auth.thread import ThreadAuthenticator

from kbd._core.request import Request
from kbd._core.service import is_write
from kbd._daemon.keys import EVERY_BASE, ROLES, KeyFault, KeyFolder
from lups._face import KbError

_log = logging.getLogger("kbd.access")
_DOMAIN = "kbd"
# A replay writes other people's names into the log, so it takes more than the right to write.
_ADMIN_OPS = ("create", "replay", "verify")


class _Holder(NamedTuple):
    name: str
    grants: dict[str, str]

    def may(self, role: str, base: str) -> bool:
        granted = self.grants.get(base) or self.grants.get(EVERY_BASE)
        return granted is not None and ROLES.index(granted) >= ROLES.index(role)


class Access:
    def __init__(self, folder: KeyFolder) -> None:
        self._folder = folder
        self._public, self._secret = folder.server_keys()
        folder.allowed()
        self._lock = Lock()
        self._version: object = None
        self._holders: dict[str, _Holder] = {}
        self._authenticator: ThreadAuthenticator | None = None

    def guard(self, router: zmq.Socket[bytes]) -> None:
        """Call before binding. CURVE without an authenticator would admit any key."""
        self._authenticator = ThreadAuthenticator(router.context)
        self._authenticator.configure_curve_callback(_DOMAIN, self)
        self._authenticator.start()
        router.curve_publickey, router.curve_secretkey = self._public.encode(), self._secret.encode()
        router.zap_domain = _DOMAIN.encode()
        router.curve_server = True

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question."""
        known = self._holder(key.decode()) is not None
        if not known:
            _log.warning("refused a connection with the unknown key %s", key.decode())
        return known

    def _holder(self, public: str) -> _Holder | None:
        with self._lock:
            try:
                status = self._folder.access_file.stat()
                version: object = (status.st_ino, status.st_ctime_ns, status.st_size)
            except OSError:
                version = "missing"
            if version != self._version:
                self._version, self._holders = version, {}
                try:
                    allowed = self._folder.allowed()
                    self._holders = {entry["public"]: _Holder(name, entry["grants"]) for name, entry in allowed.items()}
                except KeyFault as fault:
                    _log.error("every key is refused until this is mended: %s", fault)
            return self._holders.get(public)

    def authorise(self, public: str, request: Request) -> None:
        holder = self._holder(public)
        if holder is None:
            raise KbError("denied", "this key has been revoked")
        op = request.fields["op"]
        role = "admin" if op in _ADMIN_OPS else "write" if is_write(request) else "read"
        if op not in ("ping", "bases") and not holder.may(role, request.kb):
            raise KbError("denied", f"the key {holder.name} has no {role} right on the base {request.kb}")
        request.author, request.may_read = holder.name, partial(holder.may, "read")

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
