"""Which worker gets which partition. Faust's own assignor leaves the fourth worker of six partitions idle."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.cluster import ClusterMetadata
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

FLEETS = "/fleets"
"""Where a member names its fleets among the topics that it holds. No topic's name has a slash."""

log = logging.getLogger(__name__)


def deal(partitions: int, held: Mapping[str, list[int]]) -> dict[str, list[int]]:
    """Even shares, in which each worker keeps what it can of what it `held`, since a move costs a restore.

    >>> deal(6, {"a": [0, 1], "b": [2, 3], "c": [4, 5], "new": []})
    {'a': [0, 1], 'b': [2, 3], 'c': [4], 'new': [5]}
    """
    workers = sorted(held, key=lambda worker: (-len(held[worker]), worker))
    base, spare = divmod(partitions, len(workers))
    shares = {worker: base + (rank < spare) for rank, worker in enumerate(workers)}
    free, dealt = set(range(partitions)), {}
    for worker, share in shares.items():
        # A worker that was frozen still names partitions that have gone to others.
        dealt[worker] = sorted(free.intersection(held[worker]))[:share]
        free.difference_update(dealt[worker])
    for worker, share in shares.items():
        dealt[worker] += sorted(free)[: share - len(dealt[worker])]
        free.difference_update(dealt[worker])
    return dealt


def lacking_fleets(told: Mapping[str, Mapping[str, Any]]) -> dict[str, list[str]]:
    """For each member, the fleets that others have loaded and it has not. The first release does not name its own.

    >>> lacking_fleets({"a": {FLEETS: ["trent"]}, "b": {FLEETS: ["trent", "leap"]}, "old": {}})
    {'a': ['leap'], 'b': [], 'old': []}
    """
    loaded = {fleet for own in told.values() for fleet in own.get(FLEETS, ())}
    return {member: sorted(loaded.difference(own.get(FLEETS, loaded))) for member, own in told.items()}


class EvenAssignor:
    """`deal` for each topic, as aiokafka calls it. Each member tells the group's leader what it holds.

    Any partition may hold any fleet's messages. So a worker that lacks a fleet gets none, or it would make dead
    letters of them.
    """

    name = "rulstream-even-1"

    def __init__(self, partitions: int, fleets: Iterable[str]) -> None:
        self._partitions, self._fleets = partitions, sorted(fleets)
        self._held: dict[str, list[int]] = {}

    def metadata(self, topics: Iterable[str]) -> Any:
        told = msgspec.json.encode({**self._held, FLEETS: self._fleets})
        return ConsumerProtocolMemberMetadata(0, list(topics), told)

    def assign(self, cluster: ClusterMetadata, members: Mapping[str, Any]) -> dict[str, Any]:
        told = {member: msgspec.json.decode(own.user_data) for member, own in members.items()}
        lacking = lacking_fleets(told)
        able = {member: own.subscription for member, own in members.items() if not lacking[member]}
        assigned: dict[str, list[tuple[str, list[int]]]] = {member: [] for member in members}
        for topic in {topic for topics in able.values() for topic in topics}:
            held = {member: told[member].get(topic, []) for member, topics in able.items() if topic in topics}
            count = min(len(cluster.partitions_for_topic(topic) or ()), self._partitions)
            for member, partitions in deal(count, held).items():
                assigned[member].append((topic, partitions))
        return {
            member: ConsumerProtocolMemberAssignment(0, own, ", ".join(lacking[member]).encode())
            for member, own in assigned.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self._held = dict(assignment.assignment)
        if assignment.user_data:
            log.warning(
                "This worker stands by, since others have fleets that it lacks: %s. Give all workers the same fleets.",
                assignment.user_data.decode(),
            )
