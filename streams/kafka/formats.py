"""What workers keep in Kafka besides unit state. Each record carries the number of its format."""

from typing import TypeVar

import msgspec

from prognostics.errors import InputError
from streams.core.fleet import LearnedPrior
from streams.core.learner import Summary

FORMAT = 1

# No fleet's name has a slash, so these keys are no unit's and no fleet's.
POSITIONS_KEY = b"/positions"
CLAIM_KEY = b"/claim"


class Stored(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT


class StoredPositions(Stored, frozen=True):
    """The next offset to read from each input of one partition, and how many partitions there are."""

    partitions: int
    offsets: dict[str, int]


class StoredSummary(Stored, frozen=True):
    summary: Summary


class StoredPrior(Stored, frozen=True):
    """`learned_until` is the offset of the first summary that this prior has not seen."""

    prior: LearnedPrior
    learned_until: int


StoredT = TypeVar("StoredT", bound=Stored)

dump = msgspec.msgpack.Encoder().encode


def load(value: bytes, kind: type[StoredT], topic: str) -> StoredT:
    try:
        found = msgspec.msgpack.decode(value, type=Stored).format
        if found <= FORMAT:
            return msgspec.msgpack.decode(value, type=kind)
    except msgspec.DecodeError as error:
        raise unreadable(topic, error) from None
    raise InputError(
        f"{topic} holds records of format {found}, and this program reads up to {FORMAT}. Upgrade rulstream."
    )


def unreadable(topic: str, error: Exception) -> InputError:
    return InputError(
        f"{topic} holds a record that rulstream did not write ({error}). "
        "Check --prefix, or rebuild the state from the topics (docs/failures.md)."
    )
