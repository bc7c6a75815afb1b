"""Creating the topics, and the checks that commands make before they start."""

import logging
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

from kafka import errors

from prognostics.errors import InputError
from streams.kafka.admin import SEE_RIGHTS, Admin, FoundTopic, open_admin, shared_partitions
from streams.kafka.checks import find_problems, refuse_fatal
from streams.kafka.connection import Connection
from streams.kafka.plan import MAX_RECORD_BYTES, TOPICS

DEFAULT_PARTITIONS = 6

_CAPS = [str(MAX_RECORD_BYTES >> halvings) for halvings in range(5)]  # 16 MiB down to 1 MiB.
_FORBIDDEN = (errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidRequestError)

log = logging.getLogger(__name__)


def create_topics(
    connection: Connection,
    partitions: int | None = None,
    replication: int | None = None,
    warn: Callable[[str], None] = log.warning,
) -> list[str]:
    """Check the topics that exist, create the others, and return the names of the new ones."""
    with open_admin(connection) as admin:
        existing = admin.find()
        found = shared_partitions(existing)
        if found and partitions and found != partitions:
            raise InputError(
                f"The topics of {connection.prefix!r} exist with {found} partitions, and that can't change. "
                f"Leave out --partitions, or use another --prefix."
            )
        for text in refuse_fatal(find_problems(admin, existing)):
            warn(text)
        if missing := [name for name in TOPICS if name not in existing]:
            _create(admin, missing, found or partitions or DEFAULT_PARTITIONS, replication, warn)
        if "state" in missing and admin.workers_offsets():
            warn(str(lost_state(connection)))
    return [connection.topic(name) for name in missing]


def check_topics(connection: Connection) -> int:
    """Refuse topics on which a worker could not keep its promise. Returns their number of partitions."""
    with open_admin(connection) as admin:
        found = admin.require()
        refuse_fatal(find_problems(admin, found))
    return shared_partitions(found)


def require_topics(connection: Connection, names: Iterable[str]) -> dict[str, FoundTopic]:
    with open_admin(connection) as admin:
        return admin.require(names)


def lost_state(connection: Connection) -> InputError:
    return InputError(
        f"{connection.topic('state')} was deleted or emptied: the group's offsets show that workers had read input. "
        "Put it back from a copy, or run `rulstream topics reset`, after which workers send all events again."
    )


def _create(
    admin: Admin, names: list[str], partitions: int, replication: int | None, warn: Callable[[str], None]
) -> None:
    brokers = len(admin.client.describe_cluster()["brokers"])
    copies = replication or min(3, brokers)
    if copies > brokers:
        raise InputError(f"--replication {copies} needs as many brokers, and the cluster has {brokers}.")

    def request(name: str, settings: dict[str, str]) -> dict[str, Any]:
        count = partitions if TOPICS[name].partitioned else 1
        topic = {"num_partitions": count, "replication_factor": copies, "configs": settings}
        return {admin.connection.topic(name): topic}

    def refusal(name: str, settings: dict[str, str]) -> str | None:
        return _refusal(admin, request(name, settings))

    # Every topic is tried before any is made, so that a refusal leaves nothing half done.
    topics: dict[str, Any] = {}
    tell_once = cache(warn)
    for name in names:
        wanted = TOPICS[name].wanted_settings(copies)
        allowed = _allowed(wanted, partial(refusal, name))
        for key in sorted(key for key, value in wanted.items() if allowed.get(key) != value):
            tell_once(f"The cluster does not allow {key}={wanted[key]}, so it is {allowed.get(key, 'its default')}.")
        topics |= request(name, allowed)
    admin.client.create_topics(topics)
    admin.wait_for_leaders({name: topic["num_partitions"] for name, topic in topics.items()})


def _allowed(wanted: dict[str, str], refusal: Callable[[dict[str, str]], str | None]) -> dict[str, str]:
    """The settings that a managed service lets through. Each words its refusals its own way, so all are tried."""
    if not refusal(wanted):
        return wanted
    allowed = {"cleanup.policy": wanted["cleanup.policy"]}
    if why := refusal(allowed):
        raise InputError(f"{why} Check --partitions and --replication, or hand on `rulstream topics describe`.")
    for key, value in wanted.items():
        trials = (allowed | {key: each} for each in (_CAPS if key == "max.message.bytes" else [value]))
        allowed = next((trial for trial in trials if trial == allowed or not refusal(trial)), allowed)
    return allowed


def _refusal(admin: Admin, request: dict[str, Any]) -> str | None:
    (answer,) = admin.client.create_topics(request, validate_only=True, raise_errors=False)["topics"]
    error = errors.for_code(answer["error_code"])
    if error is errors.NoError:
        return None
    if error is errors.TopicAuthorizationFailedError:
        raise InputError(f"This user may not create {answer['name']}. {SEE_RIGHTS}")
    text = f"The cluster refuses to create {answer['name']}: {str(answer['error_message']).rstrip('.')}."
    if error not in _FORBIDDEN:
        raise ConnectionError(text)
    return text
