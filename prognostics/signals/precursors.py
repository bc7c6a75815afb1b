"""Whether a column warns of failure, judged by what it read just before the history's failures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from prognostics.arrays import Array, Rows
from prognostics.history import Log

_FEWEST_FAILURES = 5  # No model learns a warning from fewer.
_ENOUGH_LOGS = 100  # With a failure, and as many without. Leaving out sound units only makes the tests stricter.
_RECENT, _FIRST = 3, 5  # Readings: the last before a failure, and those that tell where a unit began.
_TAILS = (0.3, 0.1, 0.03)  # From a level that makes failure somewhat likelier, to one that is seldom seen otherwise.
_CHANCE = 1e-4  # Of each of a dozen tests, so that about one idle column in a thousand is kept.
# Cracks, cells and turbofans end about three times as far from new as they got in this share of a life.
_MOST_OF_LIFE, _LEAP = 0.8, 5.0


class Trace(NamedTuple):
    """One log's known values of a column, those less where it began, and the last of them before each failure."""

    values: Array
    moved: Array
    before_failures: Rows


def telling_logs(logs: Sequence[Log]) -> list[Log]:
    """Enough logs to judge by; none if they hold too few failures."""
    failures = [len(_rows_before_failures(log)) for log in logs]
    if sum(failures) < _FEWEST_FAILURES:
        return []
    kinds = ([log for log, own in zip(logs, failures, strict=True) if bool(own) == failed] for failed in (True, False))
    return [log for own in kinds for log in own[:: len(own) // _ENOUGH_LOGS + 1]]


def traces_of(logs: Sequence[Log], column: Sequence[Array]) -> list[Trace]:
    """`column` has an array for each log, with NaN for what is missing."""
    traces = []
    for log, own in zip(logs, column, strict=True):
        if len(known := np.flatnonzero(np.isfinite(own))):
            values, rows = own[known], known.searchsorted(_rows_before_failures(log), "right") - 1
            traces.append(Trace(values, values - _quantile(values[:_FIRST], 0.5), rows[rows >= 0]))
    return traces


def foretells(traces: Sequence[Trace]) -> bool:
    """Whether failures follow its high or low values, or its rises or falls, more often than chance explains.

    If it says nothing, the reading before a failure is like any other, and the number of them in a tail is binomial.
    """
    if not any(trace.moved.any() for trace in traces):
        return False  # What is fixed for a unit is an attribute.
    for series in [trace.values for trace in traces], [trace.moved for trace in traces]:
        means = [_trailing_mean(own) for own in series]
        final = np.concatenate([own[trace.before_failures] for own, trace in zip(means, traces, strict=True)])
        if any(_crowd_the_top(sign * final, sign * np.concatenate(means)) for sign in (1, -1)):
            return True
    return False


def rests(traces: Sequence[Trace]) -> bool:
    """Whether the typical unit reads exactly what it began with, as a count of rare events does."""
    return 2 * sum(not _quantile(np.abs(trace.moved), _MOST_OF_LIFE) for trace in traces) > len(traces)


def runs_away(traces: Sequence[Trace]) -> bool:
    """Whether most failures come with a move that dwarfs all of the rest of their log."""
    leaps = [
        moved[max(row + 1 - _RECENT, 0) : row + 2].max() > _LEAP * usual
        for trace in traces
        for moved in [np.abs(trace.moved)]
        for usual in [_quantile(moved, _MOST_OF_LIFE)]
        for row in trace.before_failures
    ]
    return bool(2 * sum(leaps) > len(leaps))


def _rows_before_failures(log: Log) -> Rows:
    """The reading at a failure itself comes too late to warn, and may only record the outcome."""
    overhauls = [visit for visit in log.maintenance if visit.kind == "overhaul"]
    cycles = [visit.cycle for visit in overhauls if visit.failed or (visit.failed is None and not log.declared)]
    if log.censored is False or not (log.declared or log.censored):
        cycles += log.cycles[-1:].tolist()
    rows = np.unique(log.cycles.searchsorted(cycles)) - 1
    return rows[rows >= 0]


def _quantile(values: Array, level: float) -> float:
    return float(np.sort(values)[int(level * (len(values) - 1))])


def _trailing_mean(values: Array) -> Array:
    padded = np.concatenate([np.repeat(values[0], _RECENT - 1), values])
    return np.convolve(padded, np.ones(_RECENT), "valid") / _RECENT


def _crowd_the_top(final: Array, values: Array) -> bool:
    return any(
        bdtrc(np.sum(final > edge) - 1, len(final), np.mean(values > edge)) < _CHANCE
        for edge in np.quantile(values, np.subtract(1, _TAILS))
    )
