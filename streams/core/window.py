"""A unit's last readings: placing one among them, and looking for changes from there on."""

from typing import Literal

import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint.detector import LOOKBACK, Detector
from streams.core.fleet import Fleet
from streams.core.marks import Mark
from streams.core.state import CYCLE, VALUES

Placement = Literal["applied", "late", "corrected", "repeated"]

_MOST_MISTYPED = 8


def correct(rows: Array, index: int, fleet: Fleet) -> None:
    """Fill in a new row's corrected health."""
    if fleet.prior.correction is not None:
        row, count = rows[index], len(fleet.health)
        row[-count:] = fleet.prior.correction.apply(row[VALUES : VALUES + count], row[VALUES + count : -count])


def oldest_open_cycle(rows: Array, window: int) -> float:
    return rows.item(-window, CYCLE) if len(rows) >= window else -np.inf


def place(rows: Array, cycle: float, values: list[float], column: int) -> tuple[Array, int, Placement]:
    """New rows with a reading's values from `column` on, and its index. A known cycle keeps those that it omits."""
    count, end = len(rows), column + len(values)
    index = count if not count or cycle > rows.item(-1, CYCLE) else int(rows[:, CYCLE].searchsorted(cycle))
    if index < count and rows.item(index, CYCLE) == cycle:
        known = rows[index, column:end]
        merged = np.where(np.isnan(values), known, values)
        if np.array_equal(merged, known, equal_nan=True):
            return rows, index, "repeated"
        edited = rows.copy()
        edited[index, column:end] = merged
        return edited, index, "corrected"
    edited = np.empty((count + 1, rows.shape[1]))
    edited[:index] = rows[:index]
    edited[index, :end] = [cycle, *[0.0] * (column - 1), *values]
    if index == count:
        return edited, index, "applied"
    edited[index + 1 :] = rows[index:]
    return edited, index, "late"


def mistyped_from(rows: Array, cycle: float, fleet: Fleet) -> int:
    """The index from which rows lie so far ahead of this reading that their cycles must have been mistyped."""
    cycles = rows[:, CYCLE]
    index = int(cycles.searchsorted(cycle))
    if not 0 < len(rows) - index <= _MOST_MISTYPED:
        return len(rows)
    spacing = max(fleet.prior.spacing, float(np.median(np.diff(cycles[:index]))) if index > 1 else 0.0)
    return index if cycles[index] - cycle > min(2 * fleet.config.window * spacing, fleet.max_gap) else len(rows)


def scan(
    rows: Array, first: int, columns: slice, detector: Detector, marks: list[Mark], names: list[str]
) -> tuple[list[Mark], list[int], float]:
    """Judge `rows` from `first` on, as if they arrived in order.

    `marks` are the changes known in these channels. Returns those found besides, each row's doubt, and the last
    row's surprise.
    """
    found: list[Mark] = []
    doubts: list[int] = []
    surprise = 0.0
    for index in range(first, len(rows)):
        recent = slice(max(0, index + 1 - LOOKBACK), index + 1)
        cycles = rows[recent, CYCLE]
        since = 0
        if marks or found:
            cycle = cycles.item(-1)
            last_change = max((mark.cycle for mark in marks + found if mark.cycle <= cycle), default=-np.inf)
            since = int(cycles.searchsorted(last_change))
        verdict = detector.check(cycles, rows[recent, columns], since)
        doubts.append(verdict.doubt)
        surprise = verdict.surprise
        if change := verdict.change:
            found.append(Mark(cycles.item(change.row), change.kind, cycles.item(-1), names[change.channel]))
    return found, doubts, surprise
