"""Who may connect, and what they may do. The allow-list is checked for every request, so changes apply at once."""

import errno
import logging
import time
from threading import Lock
from typing import NamedTuple

import zmq
from zmq.auth.thread import ThreadAuthenticator

from kbd._core.protocol.request import Request
from kbd._daemon.keys import EVERY_BASE, ROLES, KeyFault, KeyFolder, hashed
from lups._api import KbError

_log = logging.getLogger("kbd.access")
_DOMAIN = "kbd"
_TRANSIENT_ERRORS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EINTR, errno.EAGAIN, errno.EIO, errno.ESTALE)
_RETRY_SECONDS = 0.05


class _Holder(NamedTuple):
    name: str
    grants: dict[str, str]
    public: str

    def may(self, role: str, base: str) -> bool:
        granted = self.grants.get(base) or self.grants.get(EVERY_BASE)
        return granted is not None and ROLES.index(granted) >= ROLES.index(role)


class Access:
    def __init__(self, folder: KeyFolder) -> None:
        self._folder = folder
        self._public, self._secret = folder.server_keys()
        self._lock = Lock()
        self._version, self._holders = self._file_version(), self._read()
        self._last_reported: object = None
        self._unreadable: KeyFault | None = None
        self._retry_at = 0.0
        self._authenticator: ThreadAuthenticator | None = None

    def guard(self, router: zmq.Socket[bytes]) -> None:
        """Make the socket require a known key. Call it before binding. CURVE alone would admit any key."""
        self._authenticator = ThreadAuthenticator(router.context)
        self._authenticator.configure_curve_callback(_DOMAIN, self)
        self._authenticator.start()
        router.curve_publickey, router.curve_secretkey = self._public.encode(), self._secret.encode()
        router.zap_domain = _DOMAIN.encode()
        router.curve_server = True

    def callback(self, domain: str, key: bytes) -> bool:
        """pyzmq's authenticator calls this to ask whether a key may connect."""
        try:
            known = self._holder(key.decode()) is not None
        except KbError:
            # A client does not retry a refused handshake, so admit it. Its requests get `busy` until the list can be
            # read.
            return True
        if not known:
            _log.warning("refused a connection with the unknown key %s", key.decode())
        return known

    def _file_version(self) -> object:
        try:
            status = self._folder.access_file.stat()
        except OSError:
            return "missing"
        return status.st_ino, status.st_ctime_ns, status.st_size

    def _read(self) -> dict[str, _Holder]:
        """Map each public key and each token's hash to its holder. The two differ in length, so they cannot collide."""
        return {
            credential: _Holder(name, entry["grants"], entry["public"])
            for name, entry in self._folder.allowed().items()
            for credential in (entry["public"], *entry.get("tokens", ()))
        }

    def bearer(self, token: str) -> tuple[str, str]:
        """The public key that a token stands for, and the token's hash."""
        if (holder := self._holder(digest := hashed(token))) is None:
            advice = "send `Authorization: Bearer TOKEN`, with one from `kbd token NAME`"
            raise KbError("denied", f"the token is {'unknown or revoked' if token else 'missing'}; {advice}")
        return holder.public, digest

    def _holder(self, credential: str) -> _Holder | None:
        with self._lock:
            version = self._file_version()
            if version != self._version or (self._unreadable and time.monotonic() > self._retry_at):
                self._reload(version)
            if self._unreadable and self._unreadable.errno in _TRANSIENT_ERRORS:
                raise KbError("busy", "the daemon cannot read its list of keys just now; try again")
            return self._holders.get(credential)

    def _reload(self, version: object) -> None:
        """Read the allow-list again. A failure is retried, since its cause may pass while the file stays the same."""
        before, self._version, self._holders = self._unreadable, version, {}
        try:
            self._holders, self._unreadable = self._read(), None
        except KeyFault as fault:
            self._unreadable, self._retry_at = fault, time.monotonic() + _RETRY_SECONDS
            if str(fault) != str(before):
                _log.error("every key is refused for as long as this lasts: %s", fault)
        if before and not self._unreadable:
            _log.warning("%s can be read again", self._folder.access_file)

    def has_changed(self) -> bool:
        """Whether the allow-list has changed since the last call."""
        self._last_reported, before = (self._file_version(), self._unreadable is None), self._last_reported
        return self._last_reported != before

    def authorise(self, request: Request) -> None:
        """Raise `denied` unless the sender has the rights that the operation needs, and record who the sender is."""
        holder = self._holder(request.sender.token or request.sender.key)
        if holder is None:
            raise KbError("denied", f"this {'token' if request.sender.token else 'key'} has been revoked")
        for role, base in request.operation.rights_needed(request.kb, request.fields):
            if not holder.may(role, base):
                raise KbError("denied", f"the key {holder.name} has no {role} right on the base {base}")
        request.author, request.may = holder.name, holder.may

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
