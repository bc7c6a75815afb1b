"""What is wrong with the topics that exist. No cure that is named here deletes anything."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prognostics.errors import InputError
from streams.kafka.admin import Admin, FoundTopic, shared_partitions
from streams.kafka.connection import Connection
from streams.kafka.plan import INPUTS, TOPICS

_SMALLEST_CAP = 1_000_000  # Just under Kafka's default, and above a worker's batches.


class Problem(NamedTuple):
    """With a `fatal` one, a worker could not keep its promise."""

    text: str
    fatal: bool = False


def find_problems(admin: Admin, found: Mapping[str, FoundTopic]) -> list[Problem]:
    connection, partitions = admin.connection, shared_partitions(found)
    problems = []
    # A new partition has no stored positions to show the change, but the group's offsets carry the count.
    used = max((int(offset.metadata) for offset in admin.workers_offsets().values()), default=partitions)
    if used < partitions:
        problems.append(Problem(str(changed_partitions(connection, used, partitions)), fatal=True))
    for name, topic in found.items():
        wanted = max(used, partitions) if TOPICS[name].partitioned else 1
        for text, fatal in (*_count_problems(name, topic.partitions, wanted), *_setting_problems(name, topic)):
            problems.append(Problem(f"{connection.topic(name)} {text}", fatal))
    return problems


def refuse_fatal(problems: list[Problem]) -> list[str]:
    """Raise at the first fatal problem. Returns the others."""
    for problem in problems:
        if problem.fatal:
            raise InputError(problem.text)
    return [problem.text for problem in problems]


def changed_partitions(connection: Connection, before: int, now: int) -> InputError:
    return InputError(
        f"The topics of {connection.prefix!r} had {before} partitions and now have {now}, which parts units from "
        "their state. Create topics under a new --prefix and publish the history again (docs/failures.md)."
    )


def _count_problems(name: str, count: int, wanted: int) -> Iterator[Problem]:
    if count < wanted:
        yield Problem(f"has {count} partitions, but the workers use {wanted}. Add partitions to it.", fatal=True)
    elif count > wanted:
        effect = "They read them all, and forward each message to its unit's" if name in INPUTS else "The rest are idle"
        yield Problem(f"has {count} partitions, and the workers use {wanted}. {effect}.")


def _setting_problems(name: str, topic: FoundTopic) -> Iterator[Problem]:
    if not topic.settings:
        yield Problem("has settings that can't be read. Allow this user DescribeConfigs on it.", fatal=True)
        return
    yield from _retention_problems(name, topic.settings)
    if name not in INPUTS and topic.largest < _SMALLEST_CAP:
        cure = f"Set it to {_SMALLEST_CAP} or more."
        yield Problem(f"has max.message.bytes={topic.largest}, too few for what a worker may write. {cure}", fatal=True)
    if (in_step := int(topic.settings.get("min.insync.replicas", 1))) > topic.copies:
        yield Problem(f"has min.insync.replicas={in_step}, more than its copies. Set it to {topic.copies} or fewer.")
    if topic.settings.get("unclean.leader.election.enable") == "true":
        yield Problem("has unclean.leader.election.enable=true, so Kafka may lose what it took. Set it to false.")


def _retention_problems(name: str, settings: dict[str, str]) -> Iterator[Problem]:
    policy = settings.get("cleanup.policy", "delete")
    if TOPICS[name].compacted:
        if policy != "compact":
            text = f"has cleanup.policy={policy}, so Kafka would delete what is stored. Set it to compact."
            yield Problem(text, fatal=True)
        return
    if "compact" in policy:
        text = f"has cleanup.policy={policy}, so Kafka drops all but each unit's newest message. Set it to delete."
        if name in INPUTS:
            text += " What it has dropped leaves no trace, so publish again what no worker had read."
        # Subscribers may want only the newest event. But a dead letter can have no key, which Kafka would refuse.
        yield Problem(text, fatal=name not in ("rul", "alerts", "changes"))
    if (size := settings.get("retention.bytes", "-1")) != "-1":
        yield Problem(
            f"has retention.bytes={size}, so a burst can delete messages that are still unread. Set it to -1."
        )
    if TOPICS[name].lasting and (age := settings.get("retention.ms", "-1")) != "-1":
        yield Problem(f"has retention.ms={age}, so Kafka deletes messages that may still be needed. Set it to -1.")
