"""The topics that rulstream needs, and the settings that it asks for."""

from dataclasses import dataclass

INPUTS = ("sensors", "covariates", "maintenance")
EVENTS = ("rul", "alerts", "changes", "dead-letters")
MAX_RECORD_BYTES = 16 << 20
ORIGIN_HEADER = "origin"
"""Says where a message came from, for its dead letter."""

RECORD_OVERHEAD = 8 << 10
"""More than a record's key, headers and batch add to its value."""

_EXPIRING = {"cleanup.policy": "delete"}
_LASTING = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# Kafka never compacts the newest segment, and a restore reads all of it.
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}


@dataclass(frozen=True)
class Topic:
    settings: dict[str, str]
    partitioned: bool = True

    @property
    def compacted(self) -> bool:
        return self.settings is _COMPACTED

    @property
    def lasting(self) -> bool:
        return self.settings is _LASTING

    def wanted_settings(self, replication: int, largest: int = MAX_RECORD_BYTES) -> dict[str, str]:
        """Only `cleanup.policy` is needed. The others are asked for where the cluster allows them."""
        return self.settings | {"max.message.bytes": str(largest), "min.insync.replicas": str(max(1, replication - 1))}


TOPICS = {
    **dict.fromkeys(INPUTS, Topic(_EXPIRING)),
    "rul": Topic(_EXPIRING),
    # An alert must outlast the broker's retention for as long as it fires.
    "alerts": Topic(_LASTING),
    "changes": Topic(_LASTING),
    "dead-letters": Topic(_EXPIRING),
    # Workers delete what they have read of it, so nothing can expire unread.
    "forwarded": Topic(_LASTING),
    "state": Topic(_COMPACTED),
    "summaries": Topic(_COMPACTED, partitioned=False),
    "priors": Topic(_COMPACTED, partitioned=False),
}
