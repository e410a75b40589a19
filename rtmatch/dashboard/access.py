"""Who may talk to the server: the holder of the link, and no other site in the same browser."""

import re
import secrets

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

# Any port, since an SSH tunnel may change it. Another name may be a site's, bound to loopback.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEADERS = {
    # Plotly styles its charts inline. No script but the page's own files can run.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def new_secret() -> str:
    """Return the first part of every path. Not a cookie, which all ports of a host would get."""
    return secrets.token_hex(16)


def guard(secret: str) -> Middleware:
    """Return the check that every request passes first."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        offered = request.path.removeprefix("/").partition("/")[0].encode(errors="replace")
        if not (secrets.compare_digest(offered, secret.encode()) and _is_own(request)):
            raise web.HTTPForbidden(text="Open the whole link that rtmatch printed for this run.\n")
        return await handler(request)

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    """Tell the browser to keep the page apart from all others."""
    response.headers.update(_HEADERS)


def _is_own(request: web.Request) -> bool:
    """Whether the request is the page's own. From elsewhere, the link may only be followed."""
    host, headers = request.headers.get("Host", ""), request.headers
    followed = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
    return (
        bool(_LOOPBACK.fullmatch(host))
        and headers.get("Origin", f"http://{host}") == f"http://{host}"
        and (headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none") or followed)
        # No form can send this type, and a script of another site would have to ask first.
        and (request.method != "POST" or request.content_type == "application/json")
    )
