"""Asking the services beside Kafka: the issuer of tokens, and the schema registry."""

import base64
import http.client
import ssl
import urllib.error
import urllib.request
from typing import Any

import msgspec

_ANSWER_SECONDS = 10
_LONGEST_ANSWER = 16 << 20


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the login to another host."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def basic_login(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def ask(
    url: str, headers: dict[str, str], tls: ssl.SSLContext, form: bytes | None = None
) -> tuple[int, dict[str, Any]]:
    """The answer's status and its JSON object, which is empty if it has none. No answer raises `ConnectionError`."""
    opener = urllib.request.build_opener(urllib.request.HTTPSHandler(context=tls), _NoRedirects)
    try:
        try:
            answer = opener.open(urllib.request.Request(url, form, headers), timeout=_ANSWER_SECONDS)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            status, body = answer.status, answer.read(_LONGEST_ANSWER)
    except (OSError, http.client.HTTPException) as error:
        raise ConnectionError(str(getattr(error, "reason", error))) from None
    try:
        return status, msgspec.json.decode(body, type=dict)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return status, {}
