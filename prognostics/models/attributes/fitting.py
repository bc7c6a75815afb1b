"""The effects of attributes, by Weibull regression with partial pooling.

See Meeker, Escobar and Lu, "Accelerated Degradation Tests: Modeling and Analysis", for the model, and MacKay,
"Bayesian Interpolation", for how the evidence sets each effect's shrinkage.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prognostics.arrays import Array, Flags, Rows
from prognostics.history import History
from prognostics.model import Setup
from prognostics.models.attributes.effects import Effect, Effects, as_label, as_number, with_group

_FEWEST_UNITS = 6  # With fewer, an attribute only names the units that have it.
_MOST_KNOTS, _MOST_LABELS = 5, 100  # A bend or two can be learned from a fleet's lives. The second bounds the cost.
_FURTHEST = 0.5  # How far a trend is carried past the history's values, as a share of their range.
_SHAPES = np.geomspace(0.5, 16, 11)  # Weibull's, from early failures to lives within 8% of one another.
_ROUNDS, _LONGEST_STEP = 12, 2.0  # Newton's steps for each shape, and the most that one moves a log hazard.
_CLEAR, _NONE = 2.0, 0.1  # Log odds for an effect: seven to one, and those of one that has shrunk to nothing.
_VAGUE = 1e4  # The variance of a log hazard of which nothing is known.
_LEAST_SPENT = 0.05  # No life is foretold from less of it than this.
_SHARES = np.linspace(0.0, 1.0, 21)


class _Terms(NamedTuple):
    """An attribute's columns: `basis` (points, terms) at its labels or knots, and `design` (lives, terms).

    The terms of one of `blocks` share a variance: all labels, a number's trend, or its departures from the trend.
    """

    blank: Effect
    basis: Array
    design: Array
    blocks: list[int]


class _Fit(NamedTuple):
    """The posterior of the coefficients of the log hazard, led by the intercept, and their prior `variances`."""

    evidence: float
    shape: float
    mean: Array
    covariance: Array
    variances: Array


def fit_effects(histories: Sequence[History], setup: Setup) -> Effects | None:
    """The attributes that clearly bear on life, by backward elimination. None if there are none."""
    histories = [history for history in histories if history.end > history.entry]
    known = [with_group(history.attributes, history.group) for history in histories]
    names, units = sorted({name for own in known for name in own}), [history.unit for history in histories]
    kept = [terms for name in names if (terms := _terms(name, [own.get(name) for own in known], units))]
    if not kept or all(history.life is None for history in histories):
        return None
    ends, failed = _ends(histories, setup)
    entries = np.array([history.entry for history in histories])
    while kept:
        fit = _regress(kept, ends, entries, failed)
        places = np.split(np.arange(1, len(fit.mean)), np.cumsum([len(terms.blocks) for terms in kept])[:-1])
        odds = [_log_odds(fit, own, int(failed.sum())) for own in places]
        if min(odds) > _CLEAR:
            each = [_effect(terms, -fit.mean[own] / fit.shape) for terms, own in zip(kept, places, strict=True)]
            return Effects(each, math.pi**2 / 6 / fit.shape**2)
        kept = [terms for terms, own in zip(kept, odds, strict=True) if own > max(min(odds), _NONE)]
    return None


def _terms(name: str, values: list[float | str | None], units: list[str]) -> _Terms | None:
    given = {unit: value for unit, value in zip(units, values, strict=True) if value is not None}
    if len(given) < _FEWEST_UNITS:
        return None
    if any(isinstance(value, str) for value in given.values()):
        shared = Counter(map(as_label, given.values())).most_common(_MOST_LABELS)
        labels = sorted(label for label, count in shared if label and 1 < count < len(given))
        blank, basis, blocks = Effect(name, labels, [], [], 0.0), np.eye(len(labels)), [0] * len(labels)
        weights = np.array([[as_label(value) == label for label in labels] for value in values], float)
    else:
        numbers = np.array([as_number(value) for value in values], float)
        inner = np.unique(numbers[np.isfinite(numbers)])
        if len(inner) < 2:
            return None
        if len(inner) > _MOST_KNOTS:
            inner = np.unique(np.nanquantile(numbers, np.linspace(0, 1, _MOST_KNOTS)))
        reach = _FURTHEST * np.ptp(inner)
        knots = np.concatenate([inner[:1] - reach, inner, inner[-1:] + reach])
        bends = np.eye(len(knots))[:, 2:-2]
        blank, blocks = Effect(name, [], knots.tolist(), [], 0.0), [0] + [1] * bends.shape[1]
        basis = np.column_stack([(knots - inner[0]) / np.ptp(inner), bends])
        weights = np.nan_to_num(np.transpose([np.interp(numbers, knots, alone) for alone in np.eye(len(knots))]))
    if not blocks:
        return None
    basis -= weights.sum(axis=0) @ basis / weights.sum()  # So that an unknown value is the fleet's mean.
    return _Terms(blank, basis, weights @ basis, blocks)


def _ends(histories: Sequence[History], setup: Setup) -> tuple[Array, Flags]:
    """Each life's last age, and whether it failed then.

    A mild stress may see no failure, and its lives alone would only bound its effect. So with a threshold, a running
    life that has outlasted most failures is given its pseudo failure time: where the failed lives' paths would end it.
    """
    ends = np.array([history.end for history in histories])
    failed = np.array([history.life is not None for history in histories])
    paths = [_worn(history, setup.threshold) for history in histories]
    whole = [
        np.interp(_SHARES * end, *path) for path, end, own in zip(paths, ends, failed, strict=True) if path and own
    ]
    if whole:
        usual = np.maximum.accumulate(np.median(whole, axis=0))
        for life in np.flatnonzero(~failed & (ends > np.median(ends[failed]))):
            if (path := paths[life]) and (spent := np.interp(np.median(path[1][-3:]), usual, _SHARES)) > _LEAST_SPENT:
                ends[life], failed[life] = ends[life] / spent, True
    return ends, failed


def _worn(history: History, threshold: float | None) -> tuple[Array, Array] | None:
    """The ages of a smooth life that was watched from new, and the share of its margin that it had lost by each."""
    rows = np.isfinite(history.health[:, 0])
    if threshold is None or history.entry or history.level_moves or rows.sum() < 2:
        return None
    ages, health = history.ages[rows], history.health[rows, 0]
    if history.life is not None:
        ages, health = np.append(ages, history.life), np.append(health, threshold)
    return ages, (health - health[0]) / (threshold - health[0] or 1.0)


def _regress(kept: list[_Terms], ends: Array, entries: Array, failed: Flags) -> _Fit:
    """The fit with the most evidence, by Laplace's approximation. For a shape k, it is a Poisson regression:

    log likelihood = Σ failed·(log k + k·log end + θ) − exp(θ)·(endᵏ − entryᵏ),    θ = Xβ,    β ~ N(0, diag(v))
    """
    design = np.column_stack([np.ones(len(ends)), *(terms.design for terms in kept)])
    blocks = np.array([0, *(1 + 2 * place + block for place, terms in enumerate(kept) for block in terms.blocks)])
    logs, fits = np.log(ends) - np.log(ends).mean(), []
    mean, variances = np.zeros(len(blocks)), np.ones(len(blocks))
    for shape in _SHAPES.tolist():
        offsets = shape * logs + np.log1p(-((entries / ends) ** shape))
        mean = mean * _SHAPES[1] / _SHAPES[0]
        mean[0] += math.log(failed.sum()) - np.logaddexp.reduce(offsets + design @ mean)
        variances = np.maximum(variances, 1.0)  # An effect that shrank away under the last shape gets another chance.
        for _ in range(_ROUNDS):
            variances[0], expected = _VAGUE, np.exp(offsets + design @ mean)
            covariance = np.linalg.inv((design.T * expected) @ design + np.diag(1 / variances))
            step = covariance @ ((failed - expected) @ design - mean / variances)
            mean = mean + step * min(1.0, _LONGEST_STEP / (np.abs(design @ step).max() + 1e-12))
            used, determined = variances, np.bincount(blocks, 1 - np.diag(covariance) / variances)
            variances = np.clip(np.bincount(blocks, mean**2) / np.maximum(determined, 1e-9), 1e-6, _VAGUE)[blocks]
        hazards = design @ mean
        likelihood = failed @ (math.log(shape) + shape * logs + hazards) - np.exp(offsets + hazards).sum()
        evidence = likelihood + (np.linalg.slogdet(covariance)[1] - np.sum(np.log(used) + mean**2 / used)) / 2
        fits.append(_Fit(float(evidence), shape, mean, covariance, used))
    return max(fits, key=lambda fit: fit.evidence)


def _log_odds(fit: _Fit, own: Rows, failures: int) -> float:
    """For these coefficients against none, by Savage and Dickey's ratio of prior to posterior density at zero.

    The shape is uncertain too, which makes the posterior Student's t.
    """
    mean, covariance = fit.mean[own], fit.covariance[np.ix_(own, own)]
    shrunk = np.linalg.slogdet(covariance)[1] - np.log(fit.variances[own]).sum()
    freedom = max(failures - np.sum(1 - np.diag(fit.covariance) / fit.variances), 1.0)
    return float(freedom * math.log1p(mean @ np.linalg.solve(covariance, mean) / failures) + shrunk) / 2


def _effect(terms: _Terms, coefficients: Array) -> Effect:
    blank, variance = terms.blank, float(np.var(terms.design @ coefficients))
    return Effect(blank.name, blank.labels, blank.knots, (terms.basis @ coefficients).tolist(), variance)
