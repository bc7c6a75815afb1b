"""What the service is told: the messages of the input topics, and their decoding."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from prognostics.history import Attributes
from streams.core.events import MAX_MESSAGE_BYTES, DeadLetter, Reason, Time, dead_letter
from streams.core.fleet import Fleet

MAX_NAME_LENGTH = 200
MAX_CYCLE = 1e15
MAINTENANCE = ("wash", "overhaul", "retired")
UNREADABLE = "unreadable"
"""A table's row that is no reading travels with the reason under this key, and becomes a dead letter."""

_FIELDS = frozenset(["fleet", "unit", "cycle", "time", "values", "maintenance"])
_LARGEST_VALUE = 1e100  # Wild by any measure, and its square is still finite.
_decode_json = msgspec.json.Decoder().decode


class Flight(msgspec.Struct):
    """One reading. `values` follow `Fleet.positions`, with NaN for what is missing."""

    cycle: float
    values: list[float]
    time: Time | None = None
    group: str = ""
    attributes: Attributes | None = None


class Notice(msgspec.Struct):
    """Reported maintenance, done before the reading of its cycle."""

    cycle: float
    maintenance: Literal["wash", "overhaul", "retired"]
    time: Time | None = None


class Message(msgspec.Struct):
    """One unit's readings and notices. `ignored` counts the unknown fields and channels among them."""

    fleet: str
    unit: str
    items: list[Flight | Notice]
    payload: bytes = b""
    origin: str = ""
    ignored: int = 0

    @property
    def key(self) -> str:
        return f"{self.fleet}/{self.unit}"


class _UnusableError(Exception):
    def __init__(self, detail: str, reason: Reason = "invalid") -> None:
        self.detail, self.reason = detail, reason


def decode(payload: bytes, origin: str, fleets: Mapping[str, Fleet]) -> Message | DeadLetter:
    """Read one message, whatever its bytes. `origin` says where it came from, for a dead letter."""
    message = Message("", "", [], payload, origin)
    try:
        for record in _records(payload):
            _add_record(message, record, fleets)
    except _UnusableError as error:
        fleet, unit = message.fleet or None, message.unit or None
        return dead_letter(error.reason, error.detail, payload, origin, fleet=fleet, unit=unit)
    return message


def _records(payload: bytes) -> list[Any]:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise _UnusableError(f"The message has {len(payload):,} bytes; the limit is 1 MiB.", "too_large")
    try:
        content = _decode_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except RecursionError:
        raise _UnusableError("The JSON is nested too deeply.", "not_json") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise _UnusableError(f"{error}. Send JSON in UTF-8, with null for NaN.", "not_json") from None
    if content == []:
        raise _UnusableError("The array holds no reading.")
    return content if type(content) is list else [content]


def _add_record(message: Message, record: Any, fleets: Mapping[str, Fleet]) -> None:
    if type(record) is not dict:
        raise _wrong("A reading", "a JSON object", record)
    if "unit" not in record and type(record.get(UNREADABLE)) is str:
        raise _UnusableError(f"The row can't be read: {record[UNREADABLE][:500]}.")
    unit = _name("unit", record.get("unit"))
    if message.unit and unit != message.unit:
        raise _UnusableError("An array must hold the readings of one unit.")
    message.unit = unit
    fleet = _fleet(record.get("fleet"), fleets)
    if message.fleet and fleet.name != message.fleet:
        raise _UnusableError("An array must hold the readings of one fleet.")
    message.fleet = fleet.name

    cycle, time = record.get("cycle"), record.get("time")
    if type(cycle) not in (int, float) or not 0 <= cycle <= MAX_CYCLE:  # type: ignore[operator]
        raise _wrong("cycle", "a number from 0 to 1e15", cycle)
    if time is not None and (type(time) not in (str, int, float) or len(str(time)) > MAX_NAME_LENGTH):
        raise _wrong("time", "a short text or a number", time)
    _add_items(message, record, fleet, abs(float(record["cycle"])), time)
    if not _FIELDS.issuperset(record):
        message.ignored += len(record.keys() - _FIELDS)


def _add_items(message: Message, record: dict[str, Any], fleet: Fleet, cycle: float, time: Time | None) -> None:
    maintenance, values = record.get("maintenance"), record.get("values")
    if maintenance is None and values is None:
        raise _UnusableError("A message needs `values` or `maintenance`.")
    if values is not None:
        message.items.append(_flight(message, values, fleet, cycle, time))
    if maintenance is not None:
        if maintenance not in MAINTENANCE:
            raise _wrong("maintenance", "wash, overhaul or retired", maintenance)
        # A wash comes before the reading that it shares a message with; retirement comes after.
        before_reading = values is not None and maintenance != "retired"
        message.items.insert(len(message.items) - before_reading, Notice(cycle, maintenance, time))


def _flight(message: Message, values: Any, fleet: Fleet, cycle: float, time: Time | None) -> Flight:
    if type(values) is not dict:
        raise _wrong("values", "an object of channels and numbers", values)
    flight = Flight(cycle, [math.nan] * len(fleet.positions), time)
    for name, value in values.items():
        position = fleet.positions.get(name)
        if position is None:
            position = fleet.folded_positions.get(name.casefold())
        if position is not None:
            if type(value) in (float, int):
                flight.values[position] = float(min(max(value, -_LARGEST_VALUE), _LARGEST_VALUE))
            elif value is not None:
                raise _wrong(f"The channel {name!r}", "a number or null", value)
        elif name.casefold() in fleet.attributes:
            flight.attributes = (flight.attributes or {}) | _attributes(message, {name: value}, fleet)
        elif name != fleet.config.channels.group:
            message.ignored += 1
        elif value is not None:
            flight.group = _name(name, value)
    return flight


def _attributes(message: Message, given: Any, fleet: Fleet) -> Attributes:
    if type(given) is not dict:
        raise _wrong("attributes", "an object of names and their numbers or text", given)
    attributes: Attributes = {}
    for name, value in given.items():
        if (known := fleet.attributes.get(name.casefold())) is None:
            message.ignored += 1
        elif type(value) in (float, int):
            attributes[known] = float(min(max(value, -_LARGEST_VALUE), _LARGEST_VALUE))
        elif value is not None:
            attributes[known] = _name(f"The attribute {name!r}", value)
    return attributes


def _fleet(name: Any, fleets: Mapping[str, Fleet]) -> Fleet:
    if name is None:
        if len(fleets) == 1:
            return next(iter(fleets.values()))
        raise _UnusableError(f"The message must name its fleet: {', '.join(fleets)}.", "unknown_fleet")
    if type(name) is not str:
        raise _wrong("fleet", "text", name)
    if name not in fleets:
        detail = f"The fleet {reprlib.repr(name)} is not loaded. Loaded: {', '.join(fleets)}."
        raise _UnusableError(detail, "unknown_fleet")
    return fleets[name]


def _name(field: str, value: Any) -> str:
    name = str(value) if type(value) is int else value
    if type(name) is not str or not 0 < len(name) <= MAX_NAME_LENGTH:
        raise _wrong(field, f"a name of 1 to {MAX_NAME_LENGTH} characters", value)
    return name


def _wrong(field: str, wanted: str, found: Any) -> _UnusableError:
    found_text = "missing" if found is None else reprlib.repr(found)
    return _UnusableError(f"{field} must be {wanted}, but is {found_text}.")
