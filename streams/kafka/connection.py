"""Where Kafka is, and how to log in."""

import asyncio
import logging
import os
import re
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import aiokafka.errors
import kafka.errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from prognostics.errors import InputError
from streams.kafka.environment import Settings
from streams.kafka.tokens import AsyncTokens, TokenRefusedError, Tokens, client_credentials, msk_iam

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")
_ADDRESS = re.compile(r"([\w.-]+|\[[0-9a-fA-F:.]+\])(:(?P<port>\d{1,5}))?", re.ASCII)
_PROBE_SECONDS = 15


@dataclass(frozen=True)
class Login:
    mechanism: str
    username: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Connection:
    """`brokers` is HOST:PORT, or several with commas. `prefix` names the topics and the workers' group."""

    brokers: str
    prefix: str = "rulstream"
    tls: ssl.SSLContext | None = None
    login: Login | Tokens | None = None

    def __post_init__(self) -> None:
        for address in self.addresses:
            match = _ADDRESS.fullmatch(address)
            if not match or int(match["port"] or 0) > 65535:
                # Not echoed: a URL may hold a password.
                raise InputError("--brokers must be HOST:PORT, or several with commas, such as 127.0.0.1:9092.")
        check_prefix(self.prefix)

    @classmethod
    def from_environment(cls, brokers: str, prefix: str, environment: Mapping[str, str] = os.environ) -> Self:
        """TLS and SASL come from RULSTREAM_* variables alone, so that no secret shows in a command line."""
        settings = Settings(environment)
        protocol = settings.one_of("SECURITY_PROTOCOL", _PROTOCOLS)
        for layer in "SSL", "SASL":
            if layer not in protocol and (unused := [name for name in settings if name.startswith(f"{layer}_")]):
                raise InputError(
                    f"RULSTREAM_{unused[0]} is set, but the protocol is {protocol}. Set RULSTREAM_SECURITY_PROTOCOL "
                    f"to {' or '.join(other for other in _PROTOCOLS if layer in other)}."
                )
        tls = _tls(settings) if "SSL" in protocol else None
        return cls(brokers, prefix, tls, _login(settings, brokers, environment) if "SASL" in protocol else None)

    @property
    def addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def client_options(self) -> dict[str, Any]:
        """For any client of kafka-python."""
        return {"bootstrap_servers": self.addresses, "client_id": "rulstream", **self._security(asynchronous=False)}

    def async_client_options(self) -> dict[str, Any]:
        """For any client of aiokafka."""
        return self.client_options() | self._security(asynchronous=True)

    def check(self) -> None:
        """Log in to one broker, or say why that fails. The clients would retry for long, and then not say."""
        problems, cure = [], "RULSTREAM_SASL_USERNAME, RULSTREAM_SASL_PASSWORD"
        if isinstance(self.login, Tokens):
            cure = self.login.cure
            try:
                self.login.token()
            except TokenRefusedError as error:
                raise InputError(str(error)) from None
        for host, port, _ in collect_hosts(self.addresses, randomize=False):
            try:
                return asyncio.run(self._probe(host, port))
            except (aiokafka.errors.SaslAuthenticationFailed, aiokafka.errors.UnsupportedSaslMechanismError):
                raise InputError(
                    f"Kafka at {host}:{port} refused the login. Check {cure} and RULSTREAM_SASL_MECHANISM."
                ) from None
            except ssl.SSLCertVerificationError as error:
                raise InputError(
                    f"The certificate of {host}:{port} is not trusted: {error.verify_message.rstrip('.')}. "
                    "Check the host's name, and name its authority's certificate in RULSTREAM_SSL_CA_FILE."
                ) from None
            except (OSError, aiokafka.errors.KafkaError) as error:
                problems.append(f"{host}:{port} ({_why_not(error)})")
        certificate = " If the broker wants a client certificate, give RULSTREAM_SSL_CERT_FILE." if self.tls else ""
        raise ConnectionError(
            f"Kafka can't be reached at {', '.join(problems)}. Start a broker (`make kafka`), "
            f"or check --brokers and RULSTREAM_SECURITY_PROTOCOL.{certificate}"
        )

    async def _probe(self, host: str, port: int) -> None:
        async with asyncio.timeout(_PROBE_SECONDS):
            link = await create_conn(host, port, client_id="rulstream", **self._security(asynchronous=True))
            try:
                answer = await link.send(MetadataRequest([]))  # A broker that wants a login lets anyone get this far.
                if isinstance(self.login, Tokens) and not answer.brokers:  # aiokafka overlooks a token's refusal.
                    raise aiokafka.errors.SaslAuthenticationFailed
            finally:
                link.close()

    def _security(self, *, asynchronous: bool) -> dict[str, Any]:
        protocol = ("SASL_" if self.login else "") + ("SSL" if self.tls else "PLAINTEXT")
        options: dict[str, Any] = {"security_protocol": protocol, "ssl_context": self.tls}
        if isinstance(self.login, Tokens):
            options["sasl_mechanism"] = "OAUTHBEARER"
            options["sasl_oauth_token_provider"] = AsyncTokens(self.login) if asynchronous else self.login
        elif self.login:
            options["sasl_mechanism"] = self.login.mechanism
            options["sasl_plain_username"] = self.login.username
            options["sasl_plain_password"] = self.login.password
        return options


def check_prefix(prefix: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", prefix):
        raise InputError(f"--prefix {prefix!r} can't name topics. Use letters, digits, '.', '_' and '-'.")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the clients' errors into the one that the command line prints as a line."""
    try:
        yield
    except (kafka.errors.KafkaError, aiokafka.errors.KafkaError) as error:
        if "AuthorizationFailed" in type(error).__name__:  # Each client has a family of its own, with no base class.
            raise ConnectionError(f"Kafka denies access: {error}"[:400] + ". Run `rulstream doctor`.") from error
        raise ConnectionError(f"Kafka failed: {error}"[:500]) from error


def hush_clients() -> None:
    """The clients log each retry as an error, ten times a second. The commands say once what it means."""
    for name in "aiokafka", "faust", "kafka", "mode", "streams.kafka.workarounds":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], aiokafka.errors.KafkaError))
    )


def _why_not(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    if isinstance(error, TimeoutError):
        return "no answer"
    return (isinstance(error, OSError) and error.strerror) or "it hung up"


def _tls(settings: Settings) -> ssl.SSLContext:
    context = settings.trust("SSL_CA_FILE")
    if "SSL_CERT_FILE" in settings:
        password = settings.secret("SSL_KEY_PASSWORD") or ""
        try:
            context.load_cert_chain(settings["SSL_CERT_FILE"], settings.get("SSL_KEY_FILE"), password)
        except OSError as error:
            raise InputError(
                f"RULSTREAM_SSL_CERT_FILE or RULSTREAM_SSL_KEY_FILE can't be read as a PEM file: {error.strerror}. "
                "If the key is encrypted, check RULSTREAM_SSL_KEY_PASSWORD."
            ) from None
    return context


def _login(settings: Settings, brokers: str, environment: Mapping[str, str]) -> Login | Tokens:
    mechanism = settings.one_of("SASL_MECHANISM", _MECHANISMS)
    if mechanism == "OAUTHBEARER":
        return client_credentials(settings)
    if mechanism == "AWS_MSK_IAM":
        return msk_iam(brokers, environment)
    username, password = settings.get("SASL_USERNAME"), settings.secret("SASL_PASSWORD")
    if not username or not password:
        raise InputError(
            "SASL needs RULSTREAM_SASL_USERNAME, and RULSTREAM_SASL_PASSWORD or RULSTREAM_SASL_PASSWORD_FILE."
        )
    return Login(mechanism, username, password)
