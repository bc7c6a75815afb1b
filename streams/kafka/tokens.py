"""Logging in with tokens that expire: from an OAuth issuer by client credentials, or signed for Amazon MSK."""

import asyncio
import logging
import re
import threading
import time
from collections.abc import Callable, Mapping
from urllib.parse import quote_plus, urlencode, urlsplit

import aiokafka.abc
import kafka.net.sasl.oauth

from prognostics.errors import InputError
from streams.kafka.environment import Settings
from streams.kafka.https import ask, basic_login

_UNSTATED_SECONDS = 60  # An issuer need not say how long its token lasts.
_RETRY_SECONDS = 2
_MSK_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")

log = logging.getLogger(__name__)


class TokenRefusedError(ConnectionError):
    """Wrong settings, when a command starts. Later it is an outage like any other, which the clients wait out."""


class Tokens(kafka.net.sasl.oauth.AbstractTokenProvider):  # type: ignore[misc]
    """One token for all of a process's connections, renewed at half its life so that the issuer may be away a while.

    `issue` gives a token and the seconds that it lasts. `cure` says what to check if Kafka refuses it.
    """

    def __init__(self, issue: Callable[[], tuple[str, float]], cure: str, extensions: Mapping[str, str] = {}) -> None:
        self._issue, self.cure, self._extensions = issue, cure, dict(extensions)
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0
        self._failure: ConnectionError | None = None
        self._lock = threading.Lock()

    def token(self) -> str:
        with self._lock:
            if time.time() >= self._renew_at:
                self._renew()
            if self._failure and time.time() >= self._expires_at:
                raise self._failure.with_traceback(None)
            return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _renew(self) -> None:
        asked_at = time.time()
        try:
            self._token, seconds = self._issue()
        except ConnectionError as error:
            if self._token and not self._failure:
                log.warning("%s It is asked again until it answers.", error)
            self._failure, self._renew_at = error, time.time() + _RETRY_SECONDS
        else:
            self._failure, self._renew_at, self._expires_at = None, asked_at + seconds / 2, asked_at + seconds


class AsyncTokens(aiokafka.abc.AbstractTokenProvider):  # type: ignore[misc]
    """The same tokens, as aiokafka asks for them."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        return await asyncio.to_thread(self._tokens.token)

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions()


def client_credentials(settings: Settings) -> Tokens:
    """The grant of RFC 6749, section 4.4."""
    client, secret = settings.get("SASL_CLIENT_ID"), settings.secret("SASL_CLIENT_SECRET")
    if not client or not secret or "SASL_TOKEN_URL" not in settings:
        raise InputError(
            "OAUTHBEARER needs RULSTREAM_SASL_TOKEN_URL, RULSTREAM_SASL_CLIENT_ID, and RULSTREAM_SASL_CLIENT_SECRET "
            "or RULSTREAM_SASL_CLIENT_SECRET_FILE."
        )
    url, tls = settings.url("SASL_TOKEN_URL"), settings.trust("SASL_TOKEN_CA_FILE")
    issuer = f"The issuer of tokens at {urlsplit(url).netloc}"
    wishes = {name: value for name in ("scope", "audience") if (value := settings.get(f"SASL_{name.upper()}"))}
    form = urlencode({"grant_type": "client_credentials", **wishes}).encode()

    def issue() -> tuple[str, float]:
        # The file is read each time, since secrets are rotated under running workers.
        try:
            login = basic_login(quote_plus(client), quote_plus(settings.secret("SASL_CLIENT_SECRET") or ""))
            status, answer = ask(url, login | {"Accept": "application/json"}, tls, form)
        except (ConnectionError, InputError) as error:
            raise ConnectionError(f"{issuer} can't be asked: {str(error).rstrip('.')}.") from None
        if status == 200 and isinstance(token := answer.get("access_token"), str):
            seconds = str(answer.get("expires_in")).partition(".")[0]
            return token, int(seconds) if seconds.isdecimal() else _UNSTATED_SECONDS
        if status == 429 or status >= 500:
            raise ConnectionError(f"{issuer} failed with status {status}.")
        raise TokenRefusedError(
            f"{issuer} gave no token (status {status}, {str(answer.get('error', 'no reason'))[:50]}). Check "
            "RULSTREAM_SASL_TOKEN_URL, RULSTREAM_SASL_CLIENT_ID, RULSTREAM_SASL_CLIENT_SECRET and RULSTREAM_SASL_SCOPE."
        )

    cure = "RULSTREAM_SASL_SCOPE, RULSTREAM_SASL_AUDIENCE, RULSTREAM_SASL_EXTENSIONS"
    return Tokens(issue, cure, _extensions(settings.get("SASL_EXTENSIONS", "")))


def _extensions(text: str) -> dict[str, str]:
    pairs = [re.fullmatch(r"\s*([A-Za-z]+)=([!-~]+)\s*", pair) for pair in text.split(",") if pair]
    if not all(pairs):
        raise InputError("RULSTREAM_SASL_EXTENSIONS must be NAME=VALUE, or several with commas.")
    return {pair[1]: pair[2] for pair in pairs if pair}


def msk_iam(brokers: str, environment: Mapping[str, str]) -> Tokens:
    """AWS's signer finds the credentials as all its tools do."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise InputError("AWS_MSK_IAM needs AWS's signer. Install it with: pip install 'rulstream[msk]'") from None
    named = _MSK_REGION.search(brokers)
    region = named[1] if named else environment.get("AWS_REGION") or environment.get("AWS_DEFAULT_REGION")
    if not region:
        raise InputError("AWS_MSK_IAM needs the cluster's region, and the brokers' names hold none. Set AWS_REGION.")

    def issue() -> tuple[str, float]:
        try:
            token, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
        except Exception as error:  # With no credentials, the signer raises AttributeError.
            raise TokenRefusedError(
                f"AWS's signer found no credentials that it can use ({type(error).__name__}). "
                "Give this process a role, or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            ) from None
        # Temporary credentials may end before the token does, and signing anew costs little.
        return token, min(expires_ms / 1000 - time.time(), _UNSTATED_SECONDS)

    return Tokens(issue, "the role's kafka-cluster:Connect, AWS_REGION")
