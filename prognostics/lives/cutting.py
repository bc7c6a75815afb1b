"""One unit's log, cut into lives that each end in failure or are censored."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Rows
from prognostics.changepoint.marks import (
    DECLARED,
    LEVEL_KINDS,
    RENEWALS,
    SAME_EVENT,
    Mark,
    in_effect,
    is_unsure,
    with_report,
)
from prognostics.changepoint.offline import Path, find_steps, smoothed_path
from prognostics.changepoint.prior import DetectorPrior
from prognostics.history import PROMPT_GAPS, History, Log
from prognostics.lives.crossing import crossing

_WORN_OUT = 0.8  # Of a typical life's wear. Failures scatter about that wear, so a little less must count too.


class Unit(msgspec.Struct, frozen=True, eq=False):
    """A log of health alone. `steps`, `endings` and `faults` go by the first row after each.

    Of several renewals between two readings, the first is the ending of a life, and the last the step into the next.
    `unquiet` are the rows of all steps, whether or not they are acted on, and `unlogged` the cycles of the recoveries
    that look like overhauls and have no report.
    """

    log: Log
    path: Path
    steps: dict[int, Mark]
    endings: dict[int, Mark]
    faults: list[int]
    unquiet: list[int]
    unlogged: list[float]
    loads: Array | None = None


class Cut(NamedTuple):
    """A life, the cycle of its age 0, and its rows in the log."""

    life: History
    start: float
    rows: Rows


def reported_marks(log: Log) -> list[Mark]:
    """In order of date, and one for each date. An overhaul outranks a wash."""
    marks: list[Mark] = []
    for visit in sorted(log.maintenance, key=lambda visit: (visit.cycle, visit.kind == "overhaul")):
        marks[-1:] = with_report(marks[-1:], Mark.reported(visit.cycle, visit.kind, visit.failed))
    return marks


def reported_rows(log: Log) -> list[int]:
    """The first row after each report that has one."""
    rows = np.unique(log.cycles.searchsorted([mark.cycle for mark in reported_marks(log)]))
    return [row for row in rows.tolist() if row < len(log.cycles)]


def examine(log: Log, prior: DetectorPrior, *, detect: bool, faults: Sequence[int] = (), renews: bool = True) -> Unit:
    """Find a log's path and steps. `faults` are the rows of its covariates' steps.

    Without `detect`, only reported maintenance is acted on. Unless a detection `renews`, only a report ends a life.
    """
    reported, at = reported_rows(log), log.cycles.item
    found = find_steps(prior, log.cycles, log.values, reported)
    marks = [*reported_marks(log), *(Mark(at(row), "covariate", at(row)) for row in faults)]
    marks += [Mark(at(row), shocks.step_kind, at(row)) for row, shocks in found.items() if detect]
    marks = in_effect(marks, SAME_EVENT * prior.spacing)
    reports = [mark for mark in reported_marks(log) if mark.kind in RENEWALS]
    unlogged = [
        mark.cycle
        for mark in marks
        if mark.kind == "overhaul"
        if all(abs(mark.cycle - report.cycle) > SAME_EVENT * prior.spacing for report in reports)
    ]
    steps: dict[int, Mark] = {}
    endings: dict[int, Mark] = {}
    for mark in (replace(own, kind="wash") if own.cycle in unlogged and not renews else own for own in marks):
        row = int(log.cycles.searchsorted(mark.cycle))
        if mark.kind in RENEWALS:
            endings.setdefault(row, mark)
        if mark.kind in LEVEL_KINDS and row < len(log.cycles) and (mark.kind in RENEWALS or row not in endings):
            steps[row] = mark
    fault_rows = [int(log.cycles.searchsorted(mark.cycle)) for mark in marks if mark.kind not in LEVEL_KINDS]
    unquiet = [*reported, *found]
    return Unit(
        log, smoothed_path(prior, log.cycles, log.values, unquiet), steps, endings, fault_rows, unquiet, unlogged
    )


def cut_lives(unit: Unit, prior: DetectorPrior, threshold: float | None) -> Iterator[Cut]:
    """Each life that has readings."""
    log = unit.log
    for first, birth, rows, life in _lives(unit, prior, threshold):
        if not len(rows):
            continue
        ages = log.cycles[rows] - birth
        kinds = {
            int(rows.searchsorted(row)): mark.kind for row, mark in unit.steps.items() if rows[0] < row <= rows[-1]
        }
        moves, drops = tuple(sorted(kinds)), tuple(sorted(row for row, kind in kinds.items() if kind != "wash"))
        fast = min((int(rows.searchsorted(row)) for row in unit.faults if first <= row <= rows[-1]), default=None)
        loads = None if unit.loads is None else unit.loads[rows]
        entry = float(ages[0]) if ages[0] > PROMPT_GAPS * prior.spacing else 0.0
        whole = rows[-1] - rows[0] < len(rows)  # With no row left out, a view serves.
        health = unit.path.values[slice(rows[0], rows[-1] + 1) if whole else rows]
        history = History(log.unit, ages, health, life, loads, log.group, moves, fast, drops)
        yield Cut(replace(history, entry=entry, attributes=log.attributes), birth, rows)


def unseen_failures(unit: Unit, prior: DetectorPrior, threshold: float | None) -> list[tuple[float, float]]:
    """The starting cycle and the length of each life that failed too soon for `cut_lives`."""
    lives = _lives(unit, prior, threshold)
    return [(birth, life) for _, birth, rows, life in lives if life is not None and not len(rows)]


def _lives(
    unit: Unit, prior: DetectorPrior, threshold: float | None
) -> Iterator[tuple[int, float, Rows, float | None]]:
    """Each life's first row, starting cycle, rows and age at failure. It has no rows if they show nothing of it."""
    log = unit.log
    births = {0: 0.0} | {row: mark.date for row, mark in unit.steps.items() if mark.kind in RENEWALS}
    for first, stop in pairwise([*sorted(births), len(log.cycles)]):
        rows = first + np.flatnonzero(~np.isnan(log.values[first:stop]).all(axis=1))
        if first in unit.steps and is_unsure(unit.steps[first], log.cycles.item(first)):
            rows = rows[rows > first]
        ages = log.cycles[rows] - births[first]
        life = _life(unit, rows, births[first], stop, prior, threshold)
        if life is not None:
            rows, ages = rows[ages <= life], ages[ages <= life]
        if len(rows) and (ages[-1] <= 0 or (life == ages[0] and threshold is not None)):
            rows = rows[:0]
        yield first, births[first], rows, life


def _life(
    unit: Unit, rows: Rows, birth: float, stop: int, prior: DetectorPrior, threshold: float | None
) -> float | None:
    """The age at failure of the life that ends before row `stop`. What is declared comes first, then the threshold."""
    log, ending, last = unit.log, unit.endings.get(stop), stop == len(unit.log.cycles)
    declared = log.declared or (ending is not None and ending.kind in DECLARED)
    if ending is not None and ending.kind == "failure":
        return ending.date - birth
    if not len(rows):
        return None
    if threshold is not None:
        perhaps = not (declared or (last and log.censored))
        return _crossing(unit, rows, log.cycles[rows] - birth, np.sign(prior.wear[0]), threshold, perhaps=perhaps)
    if last and ending is None and log.censored is False:
        return log.cycles.item(-1) - birth
    if not declared and (not log.censored if last else worn_share(unit, 0, rows.item(-1), prior) >= _WORN_OUT):
        return log.cycles.item(stop - 1) - birth
    return None


def _crossing(unit: Unit, rows: Rows, ages: Array, way: float, threshold: float, *, perhaps: bool) -> float | None:
    margins, readings = (way * (threshold - own[rows, 0]) for own in (unit.path.levels, unit.path.values))
    # Wild values at the very end may be a recovery or a collapse that had no time to prove itself.
    sound = len(rows) - int(np.isfinite(readings[::-1]).argmax())
    last = way * (threshold - unit.log.values[rows[-1], 0])
    if sound < len(rows) and last <= 0 and perhaps and np.all(margins[:sound] > 0):
        return float(ages[-1])
    rate = way * unit.path.rates[rows[-1], 0]
    return crossing(ages[:sound], margins[:sound], readings[:sound], rate, perhaps=perhaps and sound == len(rows))


def worn_share(unit: Unit, first: int, last: int, prior: DetectorPrior) -> float:
    """The share of a typical life's wear that the unit gathered from one row to another."""
    noise = np.array([own.noise for own in prior.trends])
    moved, wear = (unit.path.levels[last] - unit.path.levels[first]) / noise, np.array(prior.wear) / noise
    return float(np.nan_to_num(moved) @ wear / (wear @ wear or 1.0))
