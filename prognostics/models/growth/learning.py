"""Learning from a live fleet how much longer or shorter its lives are than the prior's, and how much more varied.

A summary is four numbers about the logarithm x of a unit's usual life: the least that x can now be, then a
centre, a slope and a precision that give the log likelihood of its readings as a parabola in x. None of them
depends on the fleet's `life_factor`, so summaries made under different priors add up.
"""

import math

import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize
from scipy.special import log_ndtr

from prognostics.arrays import Array, Flags
from prognostics.compiled import compiled
from prognostics.models.growth.forecast import Forecaster
from prognostics.models.growth.life_grid import CENTRE, log_density
from prognostics.models.growth.prior import BEND, Curve, GrowthPrior
from prognostics.models.growth.state import GrowthState

_ODD_LIVES, _ODD_SPREAD = 0.03, 3.0  # A few lives scatter this many times as far as the rest.
_EARLY_REMOVALS = 0.1  # The share of finished lives that had not failed.
_COHORT, _MOST_IN_A_COHORT = 0.35, 30.0  # Its width is in the logarithm of age.
_FEWEST_FINISHED = 5  # Fewer can't say which running lives are young.
_CHANGES = np.array([0.4, 0.5])  # How far the logarithms of the two factors go when a prior is wrong.


class Summariser:
    def __init__(self, prior: GrowthPrior, threshold: float | None) -> None:
        self._forecaster = Forecaster(_blind_to_life(prior), threshold)
        log_life, spread = _log_lives(prior)
        # The parabola must hold wherever a wrong prior may have put the truth, so its lives come from a broad law.
        broad = [log_life + math.log(prior.life_factor), 2 * spread * prior.widening, 3.0]
        self._laws = np.array([[mode.share, *broad] for mode in prior.modes])

    def summarise(self, state: GrowthState) -> Array:
        forecaster = self._forecaster
        unit = forecaster.unit(state)
        stretch, laws = unit.age / forecaster.usual_life(unit, unit.age), self._laws.copy()
        laws[:, CENTRE] += math.log(stretch)
        points, density = forecaster.explore(unit, laws, of_usual=False)
        lives = unit.age + np.exp(points)
        of_law = log_density(points, lives, lives, laws, np.zeros((1, len(lives))), 0.0)
        parabola = _parabola(np.log(lives / stretch), density - of_law, points, density)
        return np.array([math.log(unit.age / stretch), *parabola])


def _blind_to_life(prior: GrowthPrior) -> GrowthPrior:
    """The prior with all that a life's length says about the shape of its path turned into scatter."""
    modes = []
    for mode in prior.modes:
        slopes = mode.slopes.copy()
        slopes[:, BEND] += mode.wear * prior.curve.curvature * prior.curve.growth / 8
        covariance = mode.covariance + np.outer(slopes, slopes) * mode.spread**2
        terms = mode.terms + (slopes - mode.slopes) * (mode.log_life - math.log(prior.typical_life))
        modes.append(replace(mode, terms=terms, slopes=np.zeros_like(slopes), covariance=covariance))
    return replace(prior, modes=modes, curve=Curve(prior.curve.curvature, 0.0))


def _log_lives(prior: GrowthPrior) -> tuple[float, float]:
    """The mean and standard deviation of the logarithm of life, over all modes."""
    mean = sum(mode.share * mode.log_life for mode in prior.modes)
    return mean, math.sqrt(sum(mode.share * (mode.spread**2 + (mode.log_life - mean) ** 2) for mode in prior.modes))


@compiled
def _parabola(log_lives: Array, values: Array, points: Array, log_density: Array) -> tuple[float, float, float]:
    """The centre of the `log_lives`, and there the slope and downward curvature of the `values`, by least squares.

    Each counts by its probability, from the log density at those `points`.
    """
    count, top, weights = len(points), log_density.max(), np.empty(len(points))
    whole = centre = mean = 0.0
    for at in range(count):
        low, high = max(at - 1, 0), min(at + 1, count - 1)
        weights[at] = weight = math.exp(log_density[at] - top) * (points[high] - points[low]) / (high - low)
        whole, centre, mean = whole + weight, centre + weight * log_lives[at], mean + weight * values[at]
    centre, mean, variance, skew, slope = centre / whole, mean / whole, 1e-16, 0.0, 0.0
    for at in range(count):
        weight, offset = weights[at] / whole, log_lives[at] - centre
        variance, skew = variance + weight * offset**2, skew + weight * offset**3
        slope += weight * offset * (values[at] - mean)
    skew, along, size = skew / variance, 0.0, 1e-32
    for at in range(count):
        weight, offset = weights[at] / whole, log_lives[at] - centre
        bowl = offset**2 - variance - skew * offset
        along, size = along + weight * bowl * (values[at] - mean), size + weight * bowl**2
    precision = max(-2 * along / size, 0.0)
    return centre, slope / variance + precision * skew / 2, precision


def learned(prior: GrowthPrior, summaries: Array, finished: Flags) -> GrowthPrior:
    """The fitted prior with the `life_factor` and `widening` that the summaries clearly show.

    They are found by maximum a posteriori, with errors by Laplace's approximation, and then shrunk.
    """
    log_life, spread = _log_lives(prior)
    # From nothing, when a life's readings say nothing of its length, to one when they settle it.
    log_ages, _, _, precisions = summaries.T
    credibility = np.where(finished, 1.0, 1 - 1 / (1 + precisions * spread**2))
    weights = _weights(log_ages, credibility, finished)

    def cost(changes: Array) -> float:
        mean, scale = log_life + changes[0], spread * math.exp(np.clip(changes[1], -3.0, 3.0))
        usual = _log_likelihoods(summaries, finished, mean, scale) + math.log(1 - _ODD_LIVES)
        odd = _log_likelihoods(summaries, finished, mean, _ODD_SPREAD * scale) + math.log(_ODD_LIVES)
        return float(np.sum((changes / _CHANGES) ** 2) / 8 - weights @ np.logaddexp(usual, odd))

    start = min((np.array([shift, 0.0]) for shift in np.linspace(-1.5, 1.5, 11)), key=cost)
    simplex = start + np.array([[0.0, 0.0], [0.1, 0.0], [0.0, 0.3]])
    best = minimize(cost, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 2e-3, "fatol": 1})
    steps = np.diag([spread / 5, 0.1])
    bends = [(cost(best.x + step) + cost(best.x - step) - 2 * best.fun) / (step @ step) for step in steps]
    # However many running lives there are, they share the errors of the model that reads them.
    unsure = 1 / max(float(np.average(credibility, weights=weights)), 0.01) ** 2
    shared = (np.array([0.3 * spread, 0.3]) * unsure) ** 2 / (1 + finished.sum() / 5) ** 2
    own = np.array([spread**2, 0.5]) / (prior.failed + prior.censored / 2)
    factor, widening = np.exp(_spike_and_slab(best.x, 1 / np.maximum(bends, 1e-6) + shared, own))
    return replace(prior, life_factor=float(factor), widening=float(widening))


def _weights(log_ages: Array, credibility: Array, finished: Flags) -> Array:
    """Keep a crowd of young lives, whose readings say little, from outvoting those that have run their course.

    Lives of like age that are younger than nearly all finished ones count together as a limited number.
    """
    weights = np.ones(len(log_ages))
    if finished.sum() >= _FEWEST_FINISHED:
        below = np.quantile(log_ages[finished], 0.1) - log_ages
        young = (below > 0) & ~finished
        cohorts = np.unique(below[young] // _COHORT, return_inverse=True)[1]
        sizes = np.bincount(cohorts)
        most = _MOST_IN_A_COHORT * np.bincount(cohorts, credibility[young]) / sizes
        weights[young] = np.minimum(most / sizes, 1.0)[cohorts]
    return weights


def _spike_and_slab(changes: Array, errors: Array, own: Array) -> Array:
    """The posterior mean of each change under a spike-and-slab prior: Σₖ P(k | x)·x·vₖ / (vₖ + error).

    The fitted prior is as likely to be right within its `own` variance (the spike) as to be wrong (the slab).
    """
    variances = np.array([own, own + _CHANGES**2])
    odds = -(np.log(variances + errors) + changes**2 / (variances + errors)) / 2
    odds = np.exp(odds - odds.max(axis=0))
    means: Array = changes * np.sum(odds * variances / (variances + errors), axis=0) / odds.sum(axis=0)
    return means


def _log_likelihoods(summaries: Array, finished: Flags, mean: float, scale: float) -> Array:
    """Of each summary, when the logarithm of life is normal."""
    least, centre, slope, precision = summaries.T
    least, mean_offset = least - centre, mean - centre
    joint = precision + 1 / scale**2
    peak = (slope + mean_offset / scale**2) / joint
    whole = (joint * peak**2 - (mean_offset / scale) ** 2 - np.log(joint * scale**2)) / 2
    running = whole + log_ndtr((peak - least) * np.sqrt(joint))
    failed = whole - joint * (least - peak) ** 2 / 2 + np.log(joint / (2 * np.pi)) / 2
    ended = np.logaddexp(failed + math.log(1 - _EARLY_REMOVALS), running + math.log(_EARLY_REMOVALS))
    likelihoods: Array = np.where(finished, ended, running)
    return likelihoods
