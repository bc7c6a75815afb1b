"""A check of brokers, rights, topics and workers that writes nothing and joins no group."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import msgspec
from kafka import errors
from kafka.admin import OffsetSpec
from kafka.protocol.consumer import IsolationLevel

from prognostics.errors import InputError
from streams.core.fleet import Fleet
from streams.kafka.admin import SEE_RIGHTS, Admin, listed, shared_partitions
from streams.kafka.assignor import FLEETS
from streams.kafka.checks import find_problems
from streams.kafka.inputs import LANES
from streams.kafka.plan import MAX_RECORD_BYTES, TOPICS
from streams.kafka.rights import Role, rights_of
from streams.kafka.sources import Sources, served_names
from streams.kafka.topics import lost_state


class Finding(NamedTuple):
    level: Literal["ok", "note", "warning", "error"]
    subject: str
    text: str


def examine(admin: Admin, fleets: Mapping[str, Fleet], sources: Sources, role: Role) -> Iterator[Finding]:
    """Goes as far as it can: what one check lacks the rights for is a finding, and the next is still made."""
    connection = admin.connection
    brokers, protocol = admin.client.describe_cluster()["brokers"], connection.client_options()["security_protocol"]
    yield Finding(
        "ok", "brokers", f"Reached {connection.brokers} by {protocol}. Brokers in the cluster: {len(brokers)}."
    )
    for subject, check in (
        ("rights", _rights(admin, sources, role)),
        ("topics", _topics(admin, sources)),
        ("workers", _workers(admin, fleets)),
        ("backlog", _backlog(admin, sources)),
    ):
        try:
            yield from check
        except InputError as error:
            yield Finding("error", subject, str(error))
        except errors.KafkaError as error:
            yield Finding("error", subject, f"Kafka failed: {error}"[:300])
        if role in ("publisher", "subscriber"):  # They may see too little for the other checks.
            return


def _rights(admin: Admin, sources: Sources, role: Role) -> Iterator[Finding]:
    rights, lacking, unknown = rights_of([role], admin.connection.prefix, sources.mappers), [], []
    topics = admin.client.describe_topics([right.name for right in rights if right.kind == "topic"])
    on_topics = {topic["name"]: topic for topic in topics}
    for right in rights:
        if right.kind == "transactionalId":
            if not _may_describe_transactions(admin):
                lacking.append(f"Write on the transactional ids that begin with {right.name}")
            continue
        allowed = _allowed_on_group(admin) if right.kind == "group" else _allowed_on_topic(on_topics[right.name])
        if allowed is None:
            unknown.append(f"the {right.kind} {right.name}")
        elif missing := [each for each in right.operations if each.upper() not in allowed]:
            lacking.append(f"{' and '.join(missing)} on the {right.kind} {right.name}")
    for text in lacking:
        yield Finding("error", "rights", f"The {role} role needs {text}")
    if lacking:
        yield Finding("note", "rights", SEE_RIGHTS)
        return
    yield Finding("ok", "rights", f"This user has those of the {role} role, as far as shows without writing.")
    if unknown:
        yield Finding("note", "rights", f"Kafka tells none for what does not exist yet: {listed(unknown)}.")


def _allowed_on_topic(described: Mapping[str, object]) -> list[str] | None:
    if described["error_code"] == errors.TopicAuthorizationFailedError.errno:
        return []
    return None if described["error_code"] else _names(described.get("authorized_operations"))


def _allowed_on_group(admin: Admin) -> list[str] | None:
    try:
        return _names(admin.group().get("authorized_operations"))
    except InputError:
        return []


def _names(operations: object) -> list[str] | None:
    return [name.replace("_", "") for name in operations] if isinstance(operations, list) and operations else None


def _may_describe_transactions(admin: Admin) -> bool:
    """Write includes Describe, and only that can be tried without fencing a worker."""
    try:
        admin.client.describe_transactions([admin.connection.topic("partition-0")])
    except errors.KafkaError as error:
        return not isinstance(error, errors.TransactionalIdAuthorizationFailedError)
    return True


def _topics(admin: Admin, sources: Sources) -> Iterator[Finding]:
    found = admin.require()
    problems = [*find_problems(admin, found), *sources.problems(admin)]
    for text, fatal in problems:
        yield Finding("error" if fatal else "warning", "topics", text)
    served = {at.partition for at in admin.workers_offsets() if at.topic == admin.connection.topic("sensors")}
    ends = admin.offsets({admin.connection.topic("state"): found["state"].partitions}, OffsetSpec.LATEST)
    if any(end == 0 and at.partition in served for at, end in ends.items()):
        yield Finding("error", "topics", str(lost_state(admin.connection)))
    elif not problems:
        text = f"All {len(TOPICS)} exist, with {shared_partitions(found)} partitions and sound settings."
        yield Finding("ok", "topics", text)
    if (cap := found["dead-letters"].largest) < MAX_RECORD_BYTES:
        yield Finding("note", "topics", f"Dead letters are cut to fit max.message.bytes={cap}.")


def _workers(admin: Admin, fleets: Mapping[str, Fleet]) -> Iterator[Finding]:
    members = admin.group()["members"]
    if not members:
        yield Finding("note", "workers", "None is running.")
        return
    named = [_fleets_of(member) for member in members]
    loaded = sorted({", ".join(names) for names in named if names is not None})
    if len(loaded) > 1:
        text = f"They have different fleets ({'; '.join(loaded)}), so those that lack any stand by."
        yield Finding("warning", "workers", text)
    else:
        yield Finding("ok", "workers", f"{len(members)} running{''.join(f', with {names}' for names in loaded)}.")
    if None not in named and (absent := set(served_names(fleets)) - {name for names in named for name in names or ()}):
        text = f"None has loaded {', '.join(sorted(absent))}."
        yield Finding("warning", "workers", text)


def _fleets_of(member: Mapping[str, Mapping[str, bytes]]) -> list[str] | None:
    """None for a worker of the first release, and for any while the group rebalances."""
    try:
        names: list[str] = msgspec.json.decode(member["member_metadata"]["user_data"])[FLEETS]
    except (KeyError, TypeError, msgspec.DecodeError):
        return None
    return names


def _backlog(admin: Admin, sources: Sources) -> Iterator[Finding]:
    found, read = admin.find_named([*map(admin.connection.topic, LANES), *sources.mappers]), admin.workers_offsets()
    counts = {name: topic.partitions for name, topic in found.items()}
    starts, ends = admin.offsets(counts, OffsetSpec.EARLIEST), admin.offsets(counts, OffsetSpec.LATEST)
    readable = admin.offsets(counts, OffsetSpec.LATEST, IsolationLevel.READ_COMMITTED)
    waiting = 0
    for at, end in ends.items():
        position, where = read[at].offset if at in read else starts[at], f"{at.topic}, partition {at.partition}"
        waiting += max(0, end - max(position, starts[at]))
        if position < starts[at]:
            text = f"Offsets {position} to {starts[at] - 1} of {where}, seem to have been deleted unread."
            yield Finding("warning", "backlog", text)
        if readable[at] < end:
            text = f"A transaction that is open at offset {readable[at]} of {where}, holds up {end - readable[at]:,}."
            yield Finding("warning", "backlog", text)
    yield Finding("note", "backlog", f"Messages waiting: {waiting:,}.")
