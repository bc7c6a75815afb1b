"""A logbook as messages, merged with the readings in the order in which things happened."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.errors import InputError
from streams.core.events import plain_number
from streams.core.fleet import Fleet
from streams.core.messages import Flight, Message, Notice, Register, decode
from streams.files.column import Column, as_array
from streams.files.expected import Expected
from streams.files.logbooks.entries import Entry, Logbook, LogFiles, Timeline
from streams.files.logbooks.reading import read_logbook
from streams.files.roles.clocks import read_clock
from streams.files.sources import listed, note
from streams.records.cells import as_cell
from streams.records.conventions import Clock
from streams.records.dates import iso_date
from streams.records.names import counted_by

Sent = tuple[bytes, str]
"""A payload and its origin."""

Turn = tuple[float, float, int]
"""The moment on the whole fleet's clock, the unit's own cycle, and the place among what shares both."""

_BEFORE, _READING, _AFTER = range(3)
_FIRST: Turn = -math.inf, -math.inf, _BEFORE
_DIGITS = 8  # Of a day: a millisecond, to which a message gives its time.


def with_notices(
    sent: list[Sent],
    files: LogFiles,
    fleet: Fleet,
    expected: Expected,
    zeros: Mapping[str, float],
    notes: list[str],
) -> list[Sent]:
    """A fleet learns from all its units, so all of them go by one clock: dates, if every reading has one.

    `zeros` are the counts from which the readings' cycles were taken, by unit, where that is not 0.
    """
    places, timelines = _timelines(sent, fleet, expected)
    name = expected.columns.cycle or "cycle"
    clock = expected.conventions.clock if expected.conventions else Clock(name, "count", counted_by(name))
    book = read_logbook(files, expected, clock, timelines, notes, list(fleet.prior.components or {}))
    if not fleet.prior.components and (named := sorted({entry.component for entry in book.entries} - {""})):
        note(notes, f"Warning: the fleet has no components, so work on {listed(named)} is taken as the whole unit's.")
    if fleet.dated and book.entries and any(np.isnan(own.days).any() for own in timelines.values()):
        raise InputError("The fleet's clock is dates, so readings need theirs for a log to be placed among them.")

    by_date = all(np.isfinite(own.days[0]) for own in timelines.values())
    moments = {unit: _rising(own.days if by_date else own.cycles) for unit, own in timelines.items()}
    cycles = {unit: _rising(own.cycles) for unit, own in timelines.items()}
    turns = [(moments[at[0]].item(at[1]), cycles[at[0]].item(at[1]), _READING) if at else _FIRST for at in places]
    merged = [(_FIRST, own) for own in _registers(book, timelines, fleet)] + list(zip(turns, sent, strict=True))
    for entry in (_counted_from(own, zeros.get(own.unit)) for own in book.entries):
        turn = _turn(entry, cycles.get(entry.unit), moments.get(entry.unit), by_date=by_date)
        merged.append((turn, (_notice(entry, fleet), entry.origin)))
    return [own for _, own in sorted(merged, key=lambda pair: pair[0])]


def _timelines(
    sent: list[Sent], fleet: Fleet, expected: Expected
) -> tuple[list[tuple[str, int] | None], dict[str, Timeline]]:
    """Each message's unit and its place in that unit's timeline, unless it is of no moment."""
    places: list[tuple[str, int] | None] = []
    rows: defaultdict[str, list[int]] = defaultdict(list)
    items: list[Flight | Notice] = []
    for payload, origin in sent:
        message = decode(payload, origin, {fleet.name: fleet})
        own = [item for item in message.items if not isinstance(item, Register)] if type(message) is Message else []
        places.append((str(message.unit), len(rows[str(message.unit)])) if own else None)
        for item in own:
            rows[str(message.unit)].append(len(items))
            items.append(item)
    if fleet.dated:
        cycles = days = np.array([item.days for item in items], float)
    else:
        wanted, usual = expected.columns, expected.conventions.day_first if expected.conventions else None
        cells = as_array([as_cell(item.time) for item in items])
        times, clock = read_clock(Column("date", cells, None, wanted.day_first, usual), wanted)
        cycles = np.array([item.cycle for item in items], float)
        days = times.values if clock.kind == "dates" else np.full(len(items), np.nan)
    return places, {unit: Timeline(cycles[own], days[own]) for unit, own in rows.items()}


def _counted_from(entry: Entry, zero: float | None) -> Entry:
    return entry if zero is None else entry._replace(cycle=max(entry.cycle - zero, 0.0))


def _rising(moments: Array) -> Array:
    """So that a unit's own messages keep their order."""
    rising: Array = np.fmax.accumulate(moments).round(_DIGITS)
    return rising


def _turn(entry: Entry, cycles: Array | None, moments: Array | None, *, by_date: bool) -> Turn:
    """At its own moment, but between the readings that its cycle lies between."""
    cycle, moment = np.round([entry.cycle, entry.days if by_date else entry.cycle], _DIGITS).tolist()
    if cycles is not None and moments is not None:
        after = int(cycles.searchsorted(cycle, "right" if entry.follows_reading else "left"))
        moment = float(np.interp(cycle, cycles, moments)) if math.isnan(moment) else moment
        moment = min(
            [max([moment, *moments[max(after - 1, 0) : after].tolist()]), *moments[after : after + 1].tolist()]
        )
    return math.inf if math.isnan(moment) else moment, cycle, _AFTER if entry.follows_reading else _BEFORE


def _notice(entry: Entry, fleet: Fleet) -> bytes:
    notice: dict[str, Any] = {"fleet": fleet.name, "unit": entry.unit}
    if not fleet.dated:
        notice["cycle"] = plain_number(entry.cycle)
    if not math.isnan(entry.days):
        notice["time"] = iso_date(entry.days)
    notice["maintenance"] = entry.work
    if entry.component:
        notice["component"] = entry.component
    return msgspec.json.encode(notice if entry.work == "wash" else notice | {"failed": entry.failed})


def _registers(book: Logbook, timelines: dict[str, Timeline], fleet: Fleet) -> list[Sent]:
    """With the attributes that the fleet kept. The first date that the step hears of a unit is its origin."""
    origins, sent = book.origins(timelines), []
    for unit, attributes in book.attributes.items():
        kept = {name: value for name, value in attributes.items() if name.casefold() in fleet.attributes}
        time = {"time": iso_date(origins[unit])} if fleet.dated and unit in book.entered else {}
        if kept or time:
            register = {"fleet": fleet.name, "unit": unit, **time, "attributes": kept}
            sent.append((msgspec.json.encode(register), "the register"))
    return sent
