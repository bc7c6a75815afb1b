"""A channel's measurement and process noise, by penalised maximum likelihood on a history full of changes."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import median_filter

from prognostics.arrays import Array
from prognostics.changepoint import kalman_smoother as smoother
from prognostics.changepoint.detector import LOOKBACK
from prognostics.changepoint.prior import LocalLinearTrend, table_of
from prognostics.noise import robust_deviation

_MOST_STRETCHES = 96  # Bounds the cost: each is smoothed once for every pair of the grids below.
_LEVEL_NOISES = (0.0, 0.01, 0.03, 0.08, 0.2, 0.6, 3.0, 30.0)
_RATE_NOISES = (0.0, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0, 10.0)
_SHOCK_COST, _PROCESS_NOISE_COST = 12.0, 10.0  # In deviance.
_BEND_SPAN = 24.0  # Over this many readings, the process noise equals the bend.
_FAR_FASTER = 4.0  # Times the usual rate. The spread of like units allows for about as much.
_SLIGHT = 0.02  # Of a unit's range. With process noise, a smaller step is not worth telling.


def fit_trend(times: Sequence[Array], values: Sequence[Array], reach: float, also: float | None) -> LocalLinearTrend:
    """One channel's trend, from each unit's times (in spacings) and values.

    A value is impossible when it lies `reach` times the fleet's range outside that range, which takes in `also`.
    """
    series = [(at[np.isfinite(own)], own[np.isfinite(own)]) for at, own in zip(times, values, strict=True)]
    series = [(at, own) for at, own in series if len(own) >= 4]
    if not series:
        return LocalLinearTrend()
    paths = [median_filter(own, 5, mode="mirror") for _, own in series]
    # A sensor can stick at a code such as -999 for longer than a running median sees past.
    inner, outer = np.quantile(np.concatenate(paths), [0.05, 0.95])
    if outer > inner:
        paths = [path[np.abs(path - (inner + outer) / 2) <= 8 * (outer - inner)] for path in paths]
        paths = [path for path in paths if len(path)]
    noise, least = _rough_noise(series, max(float(np.ptp(path)) for path in paths))
    if not noise:
        return LocalLinearTrend()
    ends = np.array([(path.min() - 3 * noise, path.max() + 3 * noise) for path in paths])
    low, high = np.quantile(ends[:, 0], 0.02), np.quantile(ends[:, 1], 0.98)
    if also is not None:
        low, high = min(low, also), max(high, also)
    room = reach * (high - low)
    trend = LocalLinearTrend(noise, least_noise=least / noise / 10, low=float(low - room), high=float(high + room))
    trend = _fitted(_stretches(series), trend, len(series), least)
    process_noise = math.sqrt(trend.level_noise * LOOKBACK + trend.rate_noise * LOOKBACK**3 / 3)
    slight = _SLIGHT * float(np.median([np.ptp(path) for path in paths])) / trend.noise
    spread = max(trend.rate_spread, _rate_of_fast_units(series) / trend.noise / 3)
    return replace(trend, least_step=min(slight, 3 * process_noise), rate_spread=spread)


def _rate_of_fast_units(series: list[tuple[Array, Array]]) -> float:
    """The fastest unit's, where all wear one way and some far faster than most. Their first readings are not wild."""
    rates = np.array([np.median(np.diff(own) / np.diff(at)) for at, own in series])
    rates *= np.sign(np.median(rates))
    return float(rates.max()) if rates.min() > 0 and rates.max() > _FAR_FASTER * np.median(rates) else 0.0


def allow_for_bends(trend: LocalLinearTrend, times: Sequence[Array], values: Sequence[Array]) -> LocalLinearTrend:
    """Give the rate enough process noise to follow how sharply lives bend at their ends, which few readings show."""
    bends = []
    for at, own in zip(times, values, strict=True):
        rows = np.flatnonzero(np.isfinite(own))[-LOOKBACK:]
        if len(rows) >= LOOKBACK // 4 and trend.noise:
            basis, triangle = np.linalg.qr(np.vander(at[rows] - at[rows].mean(), 3, increasing=True))
            score = basis[:, 2] @ own[rows] / trend.noise
            bends.append((score**2 - 1) * (2 / triangle[2, 2]) ** 2)  # Less what noise alone would give.
    process_noise = _BEND_SPAN * float(np.mean(bends)) if bends else 0.0
    return replace(trend, rate_noise=max(trend.rate_noise, process_noise))


def _rough_noise(series: list[tuple[Array, Array]], extent: float) -> tuple[float, float]:
    """The noise, from second differences, and the least that it can be given how values are rounded."""
    moves = np.abs(np.concatenate([np.diff(own) for _, own in series]))
    ticks = moves[moves > 0]
    rounded = 0.02 * len(moves) < len(ticks) < 0.9 * len(moves)
    least = max(0.4 * float(np.quantile(ticks, 0.05)) if rounded else 0.0, 1e-4 * extent)
    bends = np.concatenate([np.diff(own, 2) for _, own in series])
    noise = max(robust_deviation(bends) / math.sqrt(6), least)
    return noise, max(least, 1e-3 * noise)


def _stretches(series: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Times and values of stretches as long as a detector's view, a column each, spread over the history."""
    places = [
        (at[start : start + LOOKBACK], own[start : start + LOOKBACK])
        for at, own in series
        for start in np.linspace(0, max(len(at) - LOOKBACK, 0), -(-len(at) // LOOKBACK)).astype(int)
    ]
    chosen = np.random.default_rng(0).permutation(len(places))[:_MOST_STRETCHES]
    times, values = np.empty((len(chosen), LOOKBACK)), np.full((len(chosen), LOOKBACK), np.nan)
    for row, (at, own) in enumerate(places[place] for place in chosen):
        times[row] = at[-1] - at[0]
        times[row, : len(at)], values[row, : len(at)] = at - at[0], own
    return times.T.copy(), values.T.copy()


class _Fit(NamedTuple):
    """Minus twice the log likelihood, and each stretch's noise variance, its degrees of freedom and its last rate."""

    deviance: float
    variances: Array
    freedom: Array
    rates: Array


def _likelihood(times: Array, values: Array, trend: LocalLinearTrend) -> _Fit:
    """The prediction error decomposition, Σ log F + n log σ², with σ² profiled out and a cost for each shock."""
    precision, squares, rates = smoother.clean_each(times, values, table_of([trend]).repeat(times.shape[1], axis=1))
    telling = precision > smoother.TELLING
    freedom = np.maximum(telling.sum(axis=0), 1)
    variance = np.maximum(squares / freedom, trend.least_noise**2)
    each = np.log(variance) - np.log(precision, where=telling, out=np.zeros_like(times)).sum(axis=0) / freedom
    readings = np.isfinite(values).sum(axis=0) - 2
    deviance = readings @ each + _SHOCK_COST * (readings - freedom).sum()
    return _Fit(float(deviance), variance, freedom, rates)


def _fitted(stretches: tuple[Array, Array], rough: LocalLinearTrend, units: int, least: float) -> LocalLinearTrend:
    # Each stretch has its own noise and its own shocks, so that neither is mistaken for process noise.
    cost = _PROCESS_NOISE_COST + 0.5 * stretches[0].shape[1]
    trend = min(
        (replace(rough, level_noise=level, rate_noise=rate) for level, rate in product(_LEVEL_NOISES, _RATE_NOISES)),
        key=lambda own: _likelihood(*stretches, own).deviance + cost * ((own.level_noise > 0) + (own.rate_noise > 0)),
    )
    _, variances, freedom, rates = _likelihood(*stretches, trend)
    logs = np.log(variances) + 1 / freedom
    noise = max(rough.noise * math.exp(np.median(logs) / 2), least)
    # A variance known from n readings has a logarithm of variance 2/n: so much the fleet's noise is worth.
    between = max(float(logs.var() - np.mean(2.5 / freedom)), 0.01)
    rates = rates * rough.noise / noise
    rate = float(np.median(rates))
    spread = 1.5 * float(np.median(np.abs(rates - rate))) + abs(rate) * (0.1 + 1 / units)
    return replace(
        trend,
        noise=noise,
        noise_weight=float(min(max(2 / between, 2.0), freedom.sum() / 2, 4.0 * units)),
        least_noise=least / noise,
        rate=rate,
        rate_spread=spread + 0.1 / len(rates),
    )
