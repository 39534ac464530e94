"""Who may talk to the console: its own page, on its own address, with the start-up token."""

from secrets import compare_digest

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "content-security-policy": _POLICY,
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


class Refusal(Exception):
    """A request that the console turns down without asking the daemon."""

    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.response = JSONResponse({"ok": False, "error": {"code": code, "message": message}}, status)


def check_token(headers: Headers, token: str) -> None:
    # A header, since a browser would hand a cookie to every other port of the same host.
    if not compare_digest(headers.get("authorization", "").encode(), f"Bearer {token}".encode()):
        raise Refusal(401, "token", "the token is missing or wrong; open the address that `kbd console` printed")


class Guard:
    """Checks Host, against DNS rebinding, and Origin, against other sites' pages."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        names = ("127.0.0.1", "localhost")
        self._hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(Headers(scope=scope))
        await (refusal.response if refusal else self._app)(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> Refusal | None:
        host = ",".join(headers.getlist("host")).lower()
        if host not in self._hosts:
            return Refusal(403, "denied", f"the console answers only as {' or '.join(sorted(self._hosts))}")
        if headers.getlist("origin") not in ([], [f"http://{host}"]):
            return Refusal(403, "denied", "the console answers only its own page")
        return None
