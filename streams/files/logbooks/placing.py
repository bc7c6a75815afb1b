"""A log's entries placed among their units' readings."""

import math

import numpy as np

from prognostics.errors import InputError
from streams.files.logbooks.entries import Entry, Timeline

_DIGITS = 6  # An interpolated count is rounded, so that one which falls on a reading is that reading's.


def placed(entries: list[Entry], timelines: dict[str, Timeline], *, dated: bool) -> list[Entry]:
    """In order, each once and with its cycle. A failure and a replacement of one component at one time are one."""
    entries = _without_replacements(entries)
    calendars = {unit: _calendar(timelines[unit]) for unit in {entry.unit for entry in entries} & timelines.keys()}
    found: dict[tuple[object, ...], Entry] = {}
    for entry in entries:
        own = _on(entry, calendars[entry.unit], dated=dated) if entry.unit in calendars else entry
        if own.cycle >= (-math.inf if dated else 0):  # Else it has no cycle, or is from before the count began.
            found.setdefault((own.cycle, own.follows_reading, own.unit, own.component, own.work), own)
    return _without_replacements([found[key] for key in sorted(found)])


def _without_replacements(entries: list[Entry]) -> list[Entry]:
    def times(entry: Entry) -> set[tuple[str, str, str, float]]:
        own = ("days", entry.days) if math.isnan(entry.cycle) else ("cycle", entry.cycle)
        both = [own, ("days", entry.days)] if entry.failed and not math.isnan(entry.days) else [own]
        return {(entry.unit, entry.component, *time) for time in both}

    failures = {time for entry in entries if entry.failed for time in times(entry)}
    return [own for own in entries if own.failed or own.work != "overhaul" or failures.isdisjoint(times(own))]


def _calendar(timeline: Timeline) -> Timeline:
    """The readings that have a date. None is taken to be earlier than the one before."""
    known = ~np.isnan(timeline.days)
    return Timeline(timeline.cycles[known], np.maximum.accumulate(timeline.days[known]))


def _on(entry: Entry, calendar: Timeline, *, dated: bool) -> Entry:
    if entry.all_day and entry.follows_reading:  # Then it follows the readings of its day.
        earlier = calendar.days[: calendar.days.searchsorted(entry.days + 1)]
        entry = entry._replace(days=float(earlier.max(initial=entry.days)))
    if dated:
        return entry._replace(cycle=entry.days)
    if not math.isnan(entry.cycle):
        return entry
    if not len(calendar.days):
        raise InputError(
            f"{entry.origin} has only a date, and the readings of {entry.unit!r} have none. "
            "Give the log their cycles, or give the readings dates."
        )
    return entry._replace(cycle=_cycle_at(entry, calendar))


def _cycle_at(entry: Entry, calendar: Timeline) -> float:
    """By linear interpolation between the readings on either side, and beyond them at the unit's mean pace."""
    cycles, days = calendar
    after = int(days.searchsorted(entry.days, "right" if entry.follows_reading else "left"))
    low, high = (after - 1, after) if 0 < after < len(days) else (0, -1)
    pace = (cycles[high] - cycles[low]) / (days[high] - days[low]) if days[high] > days[low] else 0.0
    before = max(after - 1, 0)
    cycle = round(float(cycles[before] + pace * (entry.days - days[before])), _DIGITS)
    if (cycles % 1).any():
        return cycle
    return float(math.floor(cycle) if entry.follows_reading else math.ceil(cycle))
