"""Keeping out the pages of other sites. A browser says where a request comes from, and a page cannot make it lie."""

from collections.abc import Callable

from starlette.datastructures import Headers

from kbd._http.backend import Refusal


def check_origin(headers: Headers, scheme: str) -> None:
    own = f"{scheme}://{headers.get('host', '').lower()}"
    # A plain GET has no Origin. Following a link is harmless, since the other site sees nothing of it.
    is_foreign = (
        headers.get("sec-fetch-site") in ("cross-site", "same-site") and headers.get("sec-fetch-dest") != "document"
    )
    if is_foreign or headers.getlist("origin") not in ([], [own]):
        raise Refusal(403, "denied", "kbd does not answer a web page of another origin")


def check_host(headers: Headers, is_own: Callable[[str], bool], advice: str) -> None:
    """A site can point its own name at this address, and so become the same origin."""
    if not is_own(",".join(headers.getlist("host")).lower()):
        raise Refusal(403, "denied", advice)


def bearer_token(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def unauthorised(code: str, message: str) -> Refusal:
    return Refusal(401, code, message, {"www-authenticate": 'Bearer realm="kbd"'})
