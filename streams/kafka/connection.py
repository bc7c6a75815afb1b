"""Where Kafka is, and how to log in."""

import asyncio
import logging
import os
import re
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import aiokafka.errors
import kafka.errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from prognostics.errors import InputError

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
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
    login: Login | None = None

    def __post_init__(self) -> None:
        for address in self.addresses:
            match = _ADDRESS.fullmatch(address)
            if not match or int(match["port"] or 0) > 65535:
                # Not echoed: a URL may hold a password.
                raise InputError("--brokers must be HOST:PORT, or several with commas, such as 127.0.0.1:9092.")
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", self.prefix):
            raise InputError(f"--prefix {self.prefix!r} can't name topics. Use letters, digits, '.', '_' and '-'.")

    @classmethod
    def from_environment(cls, brokers: str, prefix: str, environment: Mapping[str, str] = os.environ) -> Self:
        """TLS and SASL come from RULSTREAM_* variables alone, so that no secret shows in a command line."""
        settings = {
            name.removeprefix("RULSTREAM_"): value
            for name, value in environment.items()
            if name.startswith("RULSTREAM_") and value
        }
        protocol = _one_of(settings, "SECURITY_PROTOCOL", _PROTOCOLS)
        for layer in "SSL", "SASL":
            if layer not in protocol and (unused := [name for name in settings if name.startswith(f"{layer}_")]):
                raise InputError(
                    f"RULSTREAM_{unused[0]} is set, but the protocol is {protocol}. Set RULSTREAM_SECURITY_PROTOCOL "
                    f"to {' or '.join(other for other in _PROTOCOLS if layer in other)}."
                )
        tls = _tls(settings) if "SSL" in protocol else None
        return cls(brokers, prefix, tls, _login(settings) if "SASL" in protocol else None)

    @property
    def addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def client_options(self) -> dict[str, Any]:
        """For any client of kafka-python or aiokafka."""
        return {"bootstrap_servers": self.addresses, "client_id": "rulstream", **self._security()}

    def check(self) -> None:
        """Log in to one broker, or say why that fails. The clients would retry for long, and then not say."""
        problems = []
        for host, port, _ in collect_hosts(self.addresses, randomize=False):
            try:
                return asyncio.run(self._probe(host, port))
            except (aiokafka.errors.SaslAuthenticationFailed, aiokafka.errors.UnsupportedSaslMechanismError):
                raise InputError(
                    f"Kafka at {host}:{port} refused the login. Check RULSTREAM_SASL_USERNAME, "
                    "RULSTREAM_SASL_PASSWORD and RULSTREAM_SASL_MECHANISM."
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
            link = await create_conn(host, port, client_id="rulstream", **self._security())
            try:
                await link.send(MetadataRequest([]))  # A broker that wants a login lets anyone get this far.
            finally:
                link.close()

    def _security(self) -> dict[str, Any]:
        protocol = ("SASL_" if self.login else "") + ("SSL" if self.tls else "PLAINTEXT")
        options: dict[str, Any] = {"security_protocol": protocol, "ssl_context": self.tls}
        if self.login:
            options["sasl_mechanism"] = self.login.mechanism
            options["sasl_plain_username"] = self.login.username
            options["sasl_plain_password"] = self.login.password
        return options


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the clients' errors into the one that the command line prints as a line."""
    try:
        yield
    except (kafka.errors.KafkaError, aiokafka.errors.KafkaError) as error:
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


def _one_of(settings: dict[str, str], name: str, choices: tuple[str, ...]) -> str:
    value = settings.get(name, choices[0]).upper()
    if value not in choices:
        raise InputError(f"RULSTREAM_{name} must be one of {', '.join(choices)}.")
    return value


def _tls(settings: dict[str, str]) -> ssl.SSLContext:
    name = "SSL_CA_FILE"
    try:
        context = ssl.create_default_context(cafile=settings.get(name))
        if "SSL_CERT_FILE" in settings:
            name = "SSL_CERT_FILE or RULSTREAM_SSL_KEY_FILE"
            password = _secret(settings, "SSL_KEY_PASSWORD") or ""
            context.load_cert_chain(settings["SSL_CERT_FILE"], settings.get("SSL_KEY_FILE"), password)
    except OSError as error:
        locked = " If the key is encrypted, check RULSTREAM_SSL_KEY_PASSWORD." if "KEY" in name else ""
        raise InputError(f"RULSTREAM_{name} can't be read as a PEM file: {error.strerror}.{locked}") from None
    return context


def _login(settings: dict[str, str]) -> Login:
    username, password = settings.get("SASL_USERNAME"), _secret(settings, "SASL_PASSWORD")
    if not username or not password:
        raise InputError(
            "SASL needs RULSTREAM_SASL_USERNAME, and RULSTREAM_SASL_PASSWORD or RULSTREAM_SASL_PASSWORD_FILE."
        )
    return Login(_one_of(settings, "SASL_MECHANISM", _MECHANISMS), username, password)


def _secret(settings: dict[str, str], name: str) -> str | None:
    if (path := settings.get(f"{name}_FILE")) is None:
        return settings.get(name)
    try:
        return Path(path).read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError):
        raise InputError(f"RULSTREAM_{name}_FILE must name a text file that this user can read.") from None
