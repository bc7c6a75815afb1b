"""What the service is told: the messages of the input topics, and their decoding."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from prognostics.history import Attributes
from streams.core.events import MAX_MESSAGE_BYTES, DeadLetter, Reason, Time, dead_letter
from streams.core.fleet import Fleet
from streams.records.cells import CellError
from streams.records.dates import as_days, epoch_ticks

MAX_NAME_LENGTH = 200
MAX_CYCLE = 1e15
MAINTENANCE = ("wash", "overhaul", "retired")
UNREADABLE = "unreadable"
"""A table's row that is no reading travels with the reason under this key, and becomes a dead letter."""

_FIELDS = frozenset(
    ["fleet", "unit", "cycle", "time", "values", "maintenance", "component", "failed", "snapshot", "attributes"]
)
_NUMBERS = frozenset([int, float])  # Exactly these: to Python, true is an integer too.
_YEARS = 1900, 2200  # A date outside these is a mistake.
_LARGEST_VALUE = 1e100  # Wild by any measure, and its square is still finite.
_decode_json = msgspec.json.Decoder().decode


class Flight(msgspec.Struct, gc=False):
    """One reading. `values` are the fleet's `arrived` and then its `covariates`, with NaN for what is missing.

    Where the fleet's clock is dates, `days` counts them from 1970, and takes the place of `cycle`.
    """

    cycle: float
    values: list[float]
    time: Time | None = None
    group: str = ""
    attributes: Attributes | None = None
    days: float | None = None


class Notice(msgspec.Struct):
    """Reported maintenance, done before the reading of its cycle; or a failure, which came after it."""

    cycle: float
    maintenance: Literal["wash", "overhaul", "retired"]
    time: Time | None = None
    component: str = ""
    failed: bool | None = None
    days: float | None = None


class Register(msgspec.Struct):
    """What is fixed for a unit. `days` is when it entered service, if the fleet's clock is dates."""

    attributes: Attributes
    days: float | None = None
    cycle: float = 0.0
    time: Time | None = None


Item = Flight | Notice | Register


class Message(msgspec.Struct, gc=False):
    """One unit's readings and notices. `ignored` counts the unknown fields and channels among them."""

    fleet: str
    unit: str
    items: list[Item]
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

    if "attributes" in record and record.get("values") is None and record.get("maintenance") is None:
        entered = _days(record["time"], fleet) if fleet.dated and record.get("time") is not None else None
        message.items.append(Register(_attributes(message, record["attributes"], fleet), entered))
    else:
        _add_items(message, record, fleet)
    if not _FIELDS.issuperset(record):
        message.ignored += len(record.keys() - _FIELDS)


def _add_items(message: Message, record: dict[str, Any], fleet: Fleet) -> None:
    cycle, time, days = record.get("cycle"), record.get("time"), None
    if (
        time is not None
        and type(time) is not float
        and (type(time) not in (str, int) or len(str(time)) > MAX_NAME_LENGTH)
    ):
        raise _wrong("time", "a short text or a number", time)
    if fleet.dated and (time is not None or cycle is None):
        cycle, days = 0 if cycle is None else cycle, _days(time, fleet)
    if type(cycle) not in _NUMBERS or not 0 <= cycle <= MAX_CYCLE:  # type: ignore[operator]
        raise _wrong("cycle", "a number from 0 to 1e15", cycle)
    cycle, values = abs(float(cycle)), record.get("values")  # type: ignore[arg-type]
    if values is not None:
        message.items.append(_flight(message, record, fleet, Flight(cycle, [], time, days=days)))
    if ("maintenance" in record or "failed" in record) and (notice := _notice(record, fleet, cycle)):
        notice.time, notice.days = time, days
        # A wash comes before the reading that it shares a message with; a failure or a retirement comes after.
        before_reading = values is not None and notice.maintenance != "retired" and not notice.failed
        message.items.insert(len(message.items) - before_reading, notice)
    elif values is None:
        raise _UnusableError("A message needs `values`, `maintenance` or `attributes`.")


def days_in(time: Any, fleet: Fleet) -> float | None:
    """A message's `time` as days since 1970, if it is a date."""
    try:
        if type(time) is str:
            days = as_days(time, fleet.config.columns.day_first)
        else:
            days = time / ticks if type(time) in _NUMBERS and (ticks := epoch_ticks(time)) else math.nan
    except (CellError, OverflowError):
        return None
    return days if _YEARS[0] < days / 365.25 + 1970 < _YEARS[1] else None


def _days(time: Any, fleet: Fleet) -> float:
    if (days := days_in(time, fleet)) is None:
        raise _wrong("The fleet's clock is dates, so time", "a date such as 2026-03-01T09:30:00Z", time)
    return days


def _notice(record: dict[str, Any], fleet: Fleet, cycle: float) -> Notice | None:
    maintenance, failed, component = record.get("maintenance"), record.get("failed"), ""
    if failed not in (None, True, False):
        raise _wrong("failed", "true or false", failed)
    if maintenance is None and not failed:
        return None
    if maintenance not in (None, *MAINTENANCE) or (failed and maintenance == "wash"):
        raise _wrong(
            "maintenance", "overhaul or retired after a failure" if failed else "wash, overhaul or retired", maintenance
        )
    if fleet.prior.components and record.get("component") is not None:
        known = {name.casefold(): name for name in fleet.prior.components}
        component = known.get(_name("component", record["component"]).casefold(), "")
        if not component or maintenance == "retired":
            wanted = f"one of {', '.join(known.values())}" if not component else "left out when a unit is retired"
            raise _wrong("component", wanted, record["component"])
    return Notice(cycle, maintenance or "overhaul", None, component, None if failed is None else bool(failed))


def _flight(message: Message, record: dict[str, Any], fleet: Fleet, flight: Flight) -> Flight:
    if type(values := record["values"]) is not dict:
        raise _wrong("values", "an object of channels and numbers", values)
    positions = fleet.positions
    numbers = flight.values = [math.nan] * len(positions)
    for name, value in values.items():
        position = positions.get(name)
        if position is None:
            position = fleet.folded_positions.get(name.casefold())
        if position is not None:
            if type(value) in _NUMBERS:
                numbers[position] = _bounded(value)
            elif value is not None:
                raise _wrong(f"The channel {name!r}", "a number or null", value)
        elif name != fleet.config.channels.group:
            message.ignored += name.casefold() not in fleet.attributes
        elif value is not None:
            flight.group = _name(name, value)
    if fleet.attributes:  # One may be a channel too.
        among = {name: value for name, value in values.items() if name.casefold() in fleet.attributes}
        apart = {} if record.get("attributes") is None else _attributes(message, record["attributes"], fleet)
        flight.attributes = _attributes(message, among, fleet) | apart or None
    if fleet.snapshots:
        flight.values = in_snapshot(numbers, _snapshot(record.get("snapshot"), fleet), fleet)
    return flight


def _bounded(value: float) -> float:
    return float(value) if abs(value) < _LARGEST_VALUE else _LARGEST_VALUE if value > 0 else -_LARGEST_VALUE


def in_snapshot(values: list[float], label: str, fleet: Fleet) -> list[float]:
    """One snapshot's values in their places among a whole flight's."""
    flight = [math.nan] * len(fleet.channel_at)
    for place, value in zip(fleet.snapshots[label], values, strict=True):
        flight[place] = value
    return flight


def _snapshot(given: Any, fleet: Fleet) -> str:
    label = str(given).casefold()
    if (known := next((own for own in fleet.snapshots if own.casefold() == label), None)) is None or given is None:
        raise _wrong("snapshot", f"one of {', '.join(fleet.snapshots)}", given)
    return known


def _attributes(message: Message, given: Any, fleet: Fleet) -> Attributes:
    if type(given) is not dict:
        raise _wrong("attributes", "an object of names and their numbers or text", given)
    attributes: Attributes = {}
    for name, value in given.items():
        if (known := fleet.attributes.get(name.casefold())) is None:
            message.ignored += 1
        elif type(value) in _NUMBERS:
            attributes[known] = _bounded(value)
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
