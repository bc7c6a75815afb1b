"""The level at which a life ends, for a fleet that has no threshold."""

from math import pi, sqrt

import numpy as np
from scipy.special import erfcx

from prognostics.arrays import Array, Mask
from prognostics.model import Estimate
from prognostics.models.regression.prior import Basis, Failure, Weights

_GUESSED_SPREAD = 0.1  # As a share of the wear over a life.
_MOST_REMEMBERED = 10.0
_MOST_SWEEPS, _SETTLED = 500, 1e-5


def guessed_failure(weights: Weights) -> Failure:
    """Where a typical path ends. It sets the direction and the scale for what is learned next."""
    wear = float(weights.mean[1:].sum())
    spread = _GUESSED_SPREAD * sqrt(wear**2 + weights.covariance[1:, 1:].sum())
    return Failure(float(weights.mean.sum()), spread, wear <= 0, "worst")


def from_failures(levels: Array, failed: Mask, known: Failure) -> Failure:
    """A normal distribution fitted to last levels by likelihood. A life that has not failed would have gone further."""
    if not failed.any():
        return known
    sign, count = -1.0 if known.falling else 1.0, int(failed.sum())
    remembered = min(known.lives, _MOST_REMEMBERED) if known.source == "failures" else 0.0
    # A guessed spread must matter for one or two failures, and not for many.
    spread_weight = remembered or 1 / count
    ends, passed, expected = sign * levels[failed], sign * levels[~failed], sign * known.level
    mean, spread = float(ends.mean()), known.spread
    for _ in range(_MOST_SWEEPS):
        scores = (passed - mean) / spread
        hazards = sqrt(2 / pi) / erfcx(scores / sqrt(2))
        # Dividing by the information, and not by the number of lives, keeps young survivors from slowing it.
        information = count + remembered + float(np.clip(hazards * (hazards - scores), 0.0, 1.0).sum())
        step = float((ends - mean).sum() + spread * hazards.sum() + remembered * (expected - mean)) / information
        squares = float(((ends - mean) ** 2).sum()) + spread_weight * known.spread**2
        squares += spread**2 * float(np.maximum(scores * hazards, 0.0).sum())
        freedom = count - (not remembered) + spread_weight - float(np.minimum(scores * hazards, 0.0).sum())
        mean, before, spread = mean + step, spread, sqrt(spread * sqrt(squares / freedom))
        if abs(step) + abs(spread - before) < _SETTLED * spread:
            break
    lives = count + remembered
    return Failure(sign * mean, spread * sqrt(1 + 1 / lives), known.falling, "failures", lives)


def from_estimate(estimate: Estimate, basis: Basis, weights: Weights, guess: Failure) -> Failure:
    """The level of a typical unit at the estimated life, with as much spread as the lives still lack."""
    wanted = float(weights.mean[1:].sum()) * (estimate.spread or estimate.life / 4) / basis.span
    spread = sqrt(max(wanted**2 - float(weights.between.sum()), 0.0))
    return Failure(guess.level, spread or guess.spread, guess.falling, "estimate")


def from_maintenance(levels: Array, guess: Failure) -> Failure:
    failure = from_failures(levels, np.ones(len(levels), dtype=np.bool_), guess)
    return Failure(failure.level, failure.spread, failure.falling, "maintenance", failure.lives)


def from_worst(levels: Array, guess: Failure) -> Failure:
    return Failure(float(levels.min() if guess.falling else levels.max()), guess.spread, guess.falling, "worst")
