"""One unit's log, cut into lives that each end in failure or are censored."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint.hindsight import Path, find_steps, trace_path
from prognostics.changepoint.prior import DetectorPrior, Kind
from prognostics.history import History, Log
from prognostics.preparation.survey import NEAR_ROWS, reported_rows
from prognostics.preparation.wear import crossing
from prognostics.signals.regimes import Rows

_WORN_OUT = 0.8  # Of a typical life's wear.


class Unit(msgspec.Struct, frozen=True, eq=False):
    """A log of health alone. `steps` holds cycle and kind, and like `faults` goes by the first row after.

    `unquiet` are the rows of all steps, whether or not they are acted on.
    """

    log: Log
    path: Path
    steps: dict[int, tuple[float, Kind]]
    unquiet: list[int]
    faults: Sequence[int] = ()
    loads: Array | None = None


def examine(log: Log, prior: DetectorPrior, *, detect: bool) -> Unit:
    """Find a log's path and steps. Without `detect`, only reported maintenance is acted on."""
    reported = reported_rows(log)
    found = find_steps(prior, log.cycles, log.values, list(reported))
    steps = dict(reported)
    for row, suspicion in found.items() if detect else ():
        kind = suspicion.step_kind
        near = [other for other in reported if abs(other - row) <= NEAR_ROWS and other in steps]
        if near and kind != "drop":  # One event: the readings give its date, and the report its kind.
            kind = steps.pop(near[0])[1]
        steps[row] = float(log.cycles[row]), kind
    unquiet = [*reported, *found]
    return Unit(log, trace_path(prior, log.cycles, log.values, unquiet), steps, unquiet)


def cut_lives(unit: Unit, prior: DetectorPrior, threshold: float | None) -> Iterator[tuple[History, list[int]]]:
    """Each life that has readings, with their rows in the log."""
    log = unit.log
    births = {0: 0.0} | {row: cycle for row, (cycle, kind) in unit.steps.items() if kind == "overhaul"}
    maintenance = [row for row, (_, kind) in unit.steps.items() if kind != "drop"]
    faults = [row for row in unit.faults if all(abs(row - other) > NEAR_ROWS for other in maintenance)]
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
            int(rows.searchsorted(row)): kind for row, (_, kind) in unit.steps.items() if rows[0] < row <= rows[-1]
        }
        moves, drops = tuple(sorted(kinds)), tuple(sorted(row for row, kind in kinds.items() if kind == "drop"))
        fast = min((int(rows.searchsorted(row)) for row in faults if first <= row <= rows[-1]), default=None)
        loads = None if unit.loads is None else unit.loads[rows]
        health = unit.path.values[rows]
        yield History(log.unit, ages, health, life, loads, log.group, moves, fast, drops), rows.tolist()


def _crossing(unit: Unit, rows: Rows, ages: Array, way: float, threshold: float, *, perhaps: bool) -> float | None:
    margins, readings = (way * (threshold - own[rows, 0]) for own in (unit.path.levels, unit.path.values))
    # Wild values at the very end may be a recovery or a collapse that had no time to prove itself.
    trusted = len(rows) - int(np.isfinite(readings[::-1]).argmax())
    last = way * (threshold - unit.log.values[rows[-1], 0])
    if trusted < len(rows) and last <= 0 and perhaps and np.all(margins[:trusted] > 0):
        return float(ages[-1])
    rate = way * unit.path.rates[rows[-1], 0]
    return crossing(
        ages[:trusted], margins[:trusted], readings[:trusted], rate, perhaps=perhaps and trusted == len(rows)
    )


def _worn(unit: Unit, rows: Rows, prior: DetectorPrior) -> float:
    """The share of a typical life's wear that the unit has gathered by the last of these rows."""
    noise = np.array([own.noise for own in prior.traits])
    moved, wear = (unit.path.levels[rows[-1]] - unit.path.levels[0]) / noise, np.array(prior.wear) / noise
    return float(np.nan_to_num(moved) @ wear / (wear @ wear or 1.0))
