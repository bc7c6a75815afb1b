"""What sound sensors look like, learned from a history that may hold faulty ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Flags
from prognostics.changepoint.marks import RENEWALS, Mark
from prognostics.history import Log
from prognostics.signals.sensors import statistics as tests
from prognostics.signals.sensors.check import SensorCheck, SensorFault, SensorPrior, without_faults
from prognostics.signals.sensors.parity import BASELINE_ROWS

_STUCK_CHANCE = 1e-8  # Of a run of equal values at one reading: a few in a million lives of 300.
_LONGEST_RUN = 40  # A channel that needs a longer run than the view can show repeats by nature.
_SPARSE = 0.85  # A channel that repeats more often than this counts rare events, and says nothing of the others.
_SMOOTHED = tests.SPANS[tests.BIAS]
_FEWEST_UNITS = 5  # Fewer can't show how units differ, so a new one would seem at odds with itself.
_MOST_CHANNELS = 64  # The cost of a reading grows with the square of their number.
_MOST_ROWS, _FOLDS = 60_000, 4
# A threshold is this far over the highest score of a sound unit, and at least this many times as far above the
# usual score as a typical unit's highest. A unit with the last multiple of that highest score is not sound.
_MARGIN, _LEAST, _FAULTY = 1.25, 2.4, 3.5
_HABIT = 0.25  # What more than this share of units do is no fault.
_END_OF_LIFE = 0.1  # Nor is what begins in this last share of a log: that may be the failure itself.


class _Stretch(NamedTuple):
    """The readings that share a baseline."""

    unit: int
    values: Array


def starts_of(log: Log) -> list[int]:
    """The rows at which a baseline begins: sensors are taken as calibrated when first seen, and at an overhaul."""
    marks = [Mark.reported(own.cycle, own.kind, own.failed) for own in log.maintenance if not own.component]
    overhauls = [mark.cycle for mark in marks if mark.kind in RENEWALS and mark.cycle <= log.cycles[-1]]
    return sorted({0, *log.cycles.searchsorted(overhauls).tolist()})


def find_faults(logs: Sequence[Log], check: SensorCheck) -> list[Sequence[SensorFault]]:
    return [check.watch(log.cycles, log.values, starts=starts_of(log)) for log in logs]


def masked(logs: Sequence[Log], faults: Sequence[Sequence[SensorFault]]) -> list[Log]:
    return [
        replace(log, values=without_faults(log.cycles, log.values, own)) for log, own in zip(logs, faults, strict=True)
    ]


def unbounded(prior: SensorPrior) -> SensorCheck:
    """A check that takes no value for impossible."""
    return SensorCheck(prior, [(-math.inf, math.inf)] * len(prior.repeats))


def fit_sensors(logs: Sequence[Log], precursors: Sequence[int] = ()) -> SensorPrior:
    """Faults that a first fit finds are left out of the next, until it finds no more.

    The columns of `precursors` are not compared with the others, since to leave them is how they warn.
    """
    logs = logs[:: sum(len(log.cycles) for log in logs) // _MOST_ROWS + 1]
    prior = _fit_repeats(logs)
    tested = prior.repeats < _SPARSE
    tested[list(precursors)] = False
    if not 3 <= tested.sum() <= len(prior.repeats) <= _MOST_CHANNELS:
        return prior
    for _ in range(3):
        faults = find_faults(logs, unbounded(prior))
        if len(prior.covariance) and not any(fault.until > fault.since for own in faults for fault in own):
            break
        logs = masked(logs, faults)
        if (fitted := _fit_parity(logs, prior, tested)) is None:
            break
        prior = fitted
    return prior


def _fit_repeats(logs: Sequence[Log]) -> SensorPrior:
    """A run of n equal values has a chance of pⁿ, if a share p of values repeat independently."""
    count = logs[0].values.shape[1]
    thresholds, repeats = np.zeros((tests.TESTS, count)), np.ones(count)
    thresholds[tests.IMPOSSIBLE] = tests.SPANS[tests.IMPOSSIBLE]
    for channel in range(count):
        moves = [np.diff(own[np.isfinite(own)]) != 0 for own in (log.values[:, channel] for log in logs)]
        runs = [np.diff(np.flatnonzero(np.r_[True, own, True])) for own in moves if len(own)]
        if not runs:
            continue
        # Slow wear repeats in stretches, so the longest runs count too. A few units may really be stuck.
        share = float(np.quantile([1 - (len(own) - 1) / (own.sum() - 1) for own in runs], 1 - _HABIT, method="lower"))
        longest = float(np.quantile([own.max() for own in runs], 1 - _HABIT, method="lower"))
        by_chance = math.log(_STUCK_CHANCE) / math.log(max(share, 1e-9)) if share < 1 else math.inf
        run = max(tests.SPANS[tests.STUCK], by_chance, 3 * longest)
        thresholds[tests.STUCK, channel], repeats[channel] = math.ceil(run) if run <= _LONGEST_RUN else 0, share
    return SensorPrior(thresholds, repeats, np.empty(0), np.empty(0))


def _fit_parity(logs: Sequence[Log], prior: SensorPrior, tested: Flags) -> SensorPrior | None:
    """Each unit is scored against a covariance that was fitted without it, as a live unit will be."""
    stretches = [
        _Stretch(unit, values.copy())
        for unit, log in enumerate(logs)
        for values in np.split(log.values, starts_of(log)[1:])
        if len(values) >= 2 * _SMOOTHED
    ]
    if len({stretch.unit for stretch in stretches}) < _FEWEST_UNITS:
        return None
    departures = [_departures(stretch.values) for stretch in stretches]
    found, squares = [], []
    for fold in range(_FOLDS):
        others = [own for own, stretch in zip(departures, stretches, strict=True) if stretch.unit % _FOLDS != fold]
        if (covariance := _covariance(others, tested)) is None:
            return None
        check = unbounded(replace(prior, covariance=covariance))
        for values in (stretch.values for stretch in stretches if stretch.unit % _FOLDS == fold):
            found.append(tests.statistics_along(values, check.table, check.precision))
            scores = tests.recent_scores(values, values, 0, len(values) - 1, 0, values[0], check.table, check.precision)
            squares.append(np.nansum(scores**2, axis=0) / np.maximum(np.isfinite(scores).sum(axis=0), 1))
    thresholds = prior.thresholds.copy()
    thresholds[tests.STEP :] = _thresholds([own[:, tests.STEP :] for own in found])
    spreads = np.sqrt(np.median(squares, axis=0))
    covariance = _covariance(departures, tested)
    return (
        None
        if covariance is None
        else SensorPrior(thresholds, prior.repeats, covariance, np.where(spreads > 0, spreads, 1.0))
    )


def _departures(values: Array) -> Array:
    """Means of a few whole readings at a time, less the mean of the first ones. Wear stands out in them."""
    whole = values[np.isfinite(values).all(axis=1)]
    blocks = whole[len(whole) % _SMOOTHED :].reshape(-1, _SMOOTHED, values.shape[1])
    return blocks.mean(axis=1) - whole[:BASELINE_ROWS].mean(axis=0) if len(blocks) > 1 else whole[:0]


def _covariance(departures: Sequence[Array], tested: Flags) -> Array | None:
    """Second moments about zero, without gross values. A channel that is not `tested` is taken as unrelated."""
    rows = np.vstack(departures)
    if len(rows) < 5 * len(tested):
        return None
    sizes = np.quantile(np.abs(rows), 0.9, axis=0)
    rows = rows[np.all(np.abs(rows) <= 20 * sizes, axis=1, where=tested)]
    moments: Array = rows.T @ rows / max(len(rows), 1) * np.outer(tested, tested)
    variances = np.where(moments.diagonal() > 0, moments.diagonal(), 1.0)
    np.fill_diagonal(moments, variances * (1 + 1e-12))
    return moments


def _thresholds(found: Sequence[Array]) -> Array:
    """(tests, channels), from each stretch's statistics (readings, tests, channels)."""
    peaks = np.array([own.max(axis=0) for own in found])
    early = np.array([own[: len(own) - int(_END_OF_LIFE * len(own))].max(axis=0) for own in found])
    typical, usual = np.median(peaks, axis=0), np.median([np.median(own, axis=0) for own in found], axis=0)
    faulty = (early > _FAULTY * typical).any(axis=1)
    faulty &= faulty.mean(axis=0) <= _HABIT
    highest = np.where(faulty[:, None], 0.0, peaks).max(axis=0)
    # The highest of a few units says little of the next, and a fleet has many channels and tests to go wrong in.
    thresholds: Array = np.maximum(_MARGIN * highest, usual + _LEAST * (typical - usual)) * (1 + 2 / len(found))
    return np.where(typical > 0, thresholds, 0.0)
