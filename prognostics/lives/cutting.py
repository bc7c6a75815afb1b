"""One unit's log, cut into lives that each end in failure or are censored."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.changepoint.marks import LEVEL_KINDS, SAME_EVENT, Mark, in_effect
from prognostics.changepoint.offline import Path, find_steps, smoothed_path
from prognostics.changepoint.prior import DetectorPrior
from prognostics.history import History, Log
from prognostics.lives.crossing import crossing

_PROMPT_GAPS = 3  # A life that is first read within this many usual gaps of its start was watched from new.
_WORN_OUT = 0.8  # Of a typical life's wear. Failures scatter about that wear, so a little less must count too.


class Unit(msgspec.Struct, frozen=True, eq=False):
    """A log of health alone. `steps` and `faults` go by the first row after each.

    `unquiet` are the rows of all steps, whether or not they are acted on.
    """

    log: Log
    path: Path
    steps: dict[int, Mark]
    faults: list[int]
    unquiet: list[int]
    loads: Array | None = None


class Cut(NamedTuple):
    """A life, the cycle of its age 0, and its rows in the log."""

    life: History
    start: float
    rows: list[int]


def reported_marks(log: Log) -> dict[int, Mark]:
    """Reported maintenance, by the first row after it. An overhaul outranks a wash."""
    reports = sorted(log.maintenance, key=lambda report: (report[1] == "overhaul", report[0]))
    return {
        int(log.cycles.searchsorted(cycle)): Mark(cycle, kind) for cycle, kind in reports if cycle <= log.cycles[-1]
    }


def examine(log: Log, prior: DetectorPrior, *, detect: bool, faults: Sequence[int] = ()) -> Unit:
    """Find a log's path and steps. `faults` are the rows of its covariates' steps.

    Without `detect`, only reported maintenance is acted on.
    """
    reported = reported_marks(log)
    found = find_steps(prior, log.cycles, log.values, list(reported))
    at = log.cycles.item
    marks = [*reported.values(), *(Mark(at(row), "covariate", at(row)) for row in faults)]
    marks += [Mark(at(row), shocks.step_kind, at(row)) for row, shocks in found.items() if detect]
    placed = [(int(log.cycles.searchsorted(mark.cycle)), mark) for mark in in_effect(marks, SAME_EVENT * prior.spacing)]
    unquiet = [*reported, *found]
    return Unit(
        log,
        smoothed_path(prior, log.cycles, log.values, unquiet),
        {row: mark for row, mark in placed if mark.kind in LEVEL_KINDS},
        [row for row, mark in placed if mark.kind not in LEVEL_KINDS],
        unquiet,
    )


def cut_lives(unit: Unit, prior: DetectorPrior, threshold: float | None) -> Iterator[Cut]:
    """Each life that has readings."""
    log = unit.log
    births = {0: 0.0} | {row: mark.cycle for row, mark in unit.steps.items() if mark.kind == "overhaul"}
    for first, stop in pairwise([*sorted(births), len(log.cycles)]):
        rows = first + np.flatnonzero(~np.isnan(log.values[first:stop]).all(axis=1))
        if not len(rows):
            continue
        ages = log.cycles[rows] - births[first]
        last = stop == len(log.cycles)
        if threshold is not None:
            life = _crossing(unit, rows, ages, np.sign(prior.wear[0]), threshold, perhaps=not (last and log.censored))
        elif (last and not log.censored) or (not last and _worn(unit, rows, prior) >= _WORN_OUT):
            life = float(log.cycles[stop - 1] - births[first])
        else:
            life = None
        if life is not None:
            rows, ages = rows[ages <= life], ages[ages <= life]
        if not len(rows) or ages[-1] <= 0 or (life == ages[0] and threshold is not None):
            continue
        kinds = {
            int(rows.searchsorted(row)): mark.kind for row, mark in unit.steps.items() if rows[0] < row <= rows[-1]
        }
        moves, drops = tuple(sorted(kinds)), tuple(sorted(row for row, kind in kinds.items() if kind == "drop"))
        fast = min((int(rows.searchsorted(row)) for row in unit.faults if first <= row <= rows[-1]), default=None)
        loads = None if unit.loads is None else unit.loads[rows]
        health = unit.path.values[rows]
        entry = float(ages[0]) if ages[0] > _PROMPT_GAPS * prior.spacing else 0.0
        history = History(
            log.unit, ages, health, life, loads, log.group, moves, fast, drops, 0.0, entry, log.attributes
        )
        yield Cut(history, births[first], rows.tolist())


def _crossing(unit: Unit, rows: Rows, ages: Array, way: float, threshold: float, *, perhaps: bool) -> float | None:
    margins, readings = (way * (threshold - own[rows, 0]) for own in (unit.path.levels, unit.path.values))
    # Wild values at the very end may be a recovery or a collapse that had no time to prove itself.
    sound = len(rows) - int(np.isfinite(readings[::-1]).argmax())
    last = way * (threshold - unit.log.values[rows[-1], 0])
    if sound < len(rows) and last <= 0 and perhaps and np.all(margins[:sound] > 0):
        return float(ages[-1])
    rate = way * unit.path.rates[rows[-1], 0]
    return crossing(ages[:sound], margins[:sound], readings[:sound], rate, perhaps=perhaps and sound == len(rows))


def _worn(unit: Unit, rows: Rows, prior: DetectorPrior) -> float:
    """The share of a typical life's wear that the unit has gathered by the last of these rows."""
    noise = np.array([own.noise for own in prior.trends])
    moved, wear = (unit.path.levels[rows[-1]] - unit.path.levels[0]) / noise, np.array(prior.wear) / noise
    return float(np.nan_to_num(moved) @ wear / (wear @ wear or 1.0))
