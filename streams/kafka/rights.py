"""What each kind of user must be allowed. `topics describe` prints this, and `doctor` checks it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from streams.kafka.plan import EVENTS, INPUTS, TOPICS

Role = Literal["worker", "publisher", "subscriber", "operator"]
Kind = Literal["topic", "group", "transactionalId"]

# Kafka takes Read, Write and Delete to include Describe.
_ON_TOPICS: dict[Role, dict[str, Iterable[str]]] = {
    "worker": {
        "DescribeConfigs": TOPICS,
        "Read": [name for name in TOPICS if name not in EVENTS],
        "Write": [name for name in TOPICS if name not in INPUTS],
        "Delete": ["forwarded"],
    },
    "publisher": {"DescribeConfigs": INPUTS, "Write": INPUTS},
    "subscriber": {"Read": EVENTS},
    "operator": {
        "Describe": TOPICS,
        "DescribeConfigs": TOPICS,
        "Create": TOPICS,
        "Read": [*INPUTS, "alerts", "dead-letters", "forwarded", "state"],
        "Write": ["sensors", "state"],
    },
}
_TRANSACTING = ("worker", "operator")


class Right(NamedTuple):
    """One ACL. A `prefix` pattern covers every name that begins with `name`."""

    kind: Kind
    name: str
    pattern: Literal["literal", "prefix"]
    operations: list[str]


def rights_of(roles: Iterable[Role], prefix: str, foreign: Iterable[str] = ()) -> list[Right]:
    """All that a user needs who has these roles. `foreign` are the topics that `[[inputs]]` names."""
    roles, operations = list(roles), defaultdict(set)
    for role in roles:
        for operation, names in _ON_TOPICS[role].items():
            for name in names:
                operations[name].add(operation)
    rights = [
        Right("topic", f"{prefix}.{name}", "literal", sorted(operations[name])) for name in TOPICS if operations[name]
    ]
    if "worker" in roles:
        rights += [Right("topic", name, "literal", ["DescribeConfigs", "Read"]) for name in foreign]
    if any(role in _TRANSACTING for role in roles):
        rights += [
            Right("group", prefix, "literal", ["Read"]),
            Right("transactionalId", f"{prefix}.", "prefix", ["Write"]),
        ]
    return rights
