"""What workers keep in Kafka besides unit state. Each record carries the number of its format."""

from typing import TypeVar

import msgspec

from prognostics.errors import InputError
from streams.core.events import AlertEvent, Event, decode_event
from streams.core.fleet import Fleet
from streams.core.learner import Summary
from streams.core.prior import LearnedPrior
from streams.core.state import UnitState
from streams.core.storage import dump_state, load_state

FORMAT = 1

# No fleet's name has a slash, so these keys are no unit's and no fleet's.
POSITIONS_KEY = b"/positions"
CLAIM_KEY = b"/claim"
STANDING_KEYS = b"/standing/"
REDRIVEN_KEYS = b"/redriven/"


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


class StandingAlert(msgspec.Struct):
    """An alert that fired before a reset. `refired` is whether the rebuilt unit has it firing too."""

    alert: AlertEvent
    refired: bool = False


class StoredStanding(Stored, frozen=True):
    """One unit's standing alerts."""

    alerts: list[StandingAlert]


class StoredRedriven(Stored, frozen=True):
    """The receipts of dead letters that were sent again."""

    receipts: list[str]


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


def event_in(value: bytes | None) -> Event | None:
    """None for what someone else has written to a topic of events."""
    try:
        return decode_event(value or b"")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def dump_unit(state: UnitState, key: bytes) -> bytes:
    try:
        return dump_state(state)
    except (AttributeError, OverflowError, TypeError, ValueError) as error:
        # Dead letters would hide that the model is at fault, for every unit, until all its readings were spent.
        raise InputError(
            f"The state of {key.decode()} can't be stored ({error}). "
            "A model's state may hold only numbers, text and arrays. No reading is lost."
        ) from None


def load_unit(value: bytes, fleet: Fleet, topic: str) -> UnitState:
    try:
        return load_state(value, fleet)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise unreadable(topic, error) from None


def unreadable(topic: str, error: Exception) -> InputError:
    return InputError(
        f"{topic} holds a record that rulstream did not write ({error}). "
        "Check --prefix, or rebuild the state from the topics (docs/failures.md)."
    )
