"""Who may see the page."""

import hashlib
import hmac
import ipaddress

import msgspec
from aiohttp import web

from prognostics.errors import InputError

_COOKIE = "rulstream"
_SHORTEST_TOKEN = 16


class Access(msgspec.Struct, frozen=True):
    """Where the page is served. An address beyond loopback needs a `token`, or `no_auth` to go without."""

    host: str = "127.0.0.1"
    port: int = 8000
    token: str | None = None
    no_auth: bool = False

    def __post_init__(self) -> None:
        if self.token is None:
            if not (self.no_auth or _is_loopback(self.host)):
                raise InputError(
                    f"--host {self.host} would show the fleet to other machines. "
                    "Set a token in RULSTREAM_TOKEN or --token, or pass --no-auth to serve without one."
                )
        elif self.no_auth:
            raise InputError("There is a token, from RULSTREAM_TOKEN or --token, and also --no-auth. Give only one.")
        elif len(self.token.strip()) < _SHORTEST_TOKEN:
            raise InputError(f"The token needs {_SHORTEST_TOKEN} characters or more. Try `openssl rand -hex 16`.")

    def knows_host(self, request: web.Request) -> bool:
        """Any site can point a name of its own at loopback, and then read a page that asks for no token."""
        if self.token is not None or self.no_auth:
            return True
        name = request.host.lower()
        return _is_loopback(name[1:].partition("]")[0] if name.startswith("[") else name.partition(":")[0])

    def admits(self, request: web.Request) -> bool:
        if self.token is None:
            return True
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and self.is_token(offered):
            return True
        return hmac.compare_digest(_bytes(request.cookies.get(_COOKIE, "")), _fingerprint(self.token).encode())

    def is_token(self, offered: str) -> bool:
        return self.token is not None and hmac.compare_digest(_fingerprint(offered), _fingerprint(self.token))

    def remember(self, request: web.Request, response: web.StreamResponse) -> None:
        """Admit this browser until it is closed, or the token is changed."""
        secure = request.headers.get("X-Forwarded-Proto") == "https"
        response.set_cookie(_COOKIE, _fingerprint(self.token or ""), httponly=True, samesite="Lax", secure=secure)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _fingerprint(token: str) -> str:
    return hashlib.sha256(_bytes(token.strip())).hexdigest()


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
