"""Which worker gets which partition. Faust's own assignor leaves the fourth worker of six partitions idle."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.cluster import ClusterMetadata
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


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


class EvenAssignor:
    """`deal` for each topic, as aiokafka calls it. Each member tells the group's leader what it holds."""

    name = "rulstream-even-1"

    def __init__(self) -> None:
        self._held: dict[str, list[int]] = {}

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self._held))

    def assign(self, cluster: ClusterMetadata, members: Mapping[str, Any]) -> dict[str, Any]:
        assigned: dict[str, list[tuple[str, list[int]]]] = {member: [] for member in members}
        for topic in {topic for told in members.values() for topic in told.subscription}:
            held = {
                member: msgspec.json.decode(told.user_data).get(topic, [])
                for member, told in members.items()
                if topic in told.subscription
            }
            for member, partitions in deal(len(cluster.partitions_for_topic(topic) or ()), held).items():
                assigned[member].append((topic, partitions))
        return {member: ConsumerProtocolMemberAssignment(0, own, b"") for member, own in assigned.items()}

    def on_assignment(self, assignment: Any) -> None:
        self._held = dict(assignment.assignment)
