"""The level at which a life ends, for a fleet that has no threshold."""

from collections.abc import Sequence
from itertools import pairwise
from math import pi, sqrt

import numpy as np
from msgspec.structs import replace
from scipy.special import erfcx

from prognostics.arrays import Array, Flags
from prognostics.history import History
from prognostics.model import Estimate
from prognostics.models.regression import srif
from prognostics.models.regression.lives import Lives
from prognostics.models.regression.prior import MOST_REMEMBERED, Basis, Failure, Fleet, belief_about

_GUESSED_SPREAD = 0.1  # As a share of the wear over a life.
_MOST_SWEEPS, _SETTLED = 500, 1e-5  # A step below this share of the spread ends the search.


def find_failure(
    histories: Sequence[History],
    lives: Lives,
    basis: Basis,
    process_noise: float,
    fleet: Fleet,
    estimate: Estimate | None,
) -> Failure:
    """The best that the histories offer: failures, an estimate, overhauls, washes, or the worst seen."""
    weights, noise, belief = fleet.weights, fleet.noise, belief_about(fleet.weights, fleet.fast_wear)

    def level_of(life: Array, age: float | None = None) -> float:
        life = srif.advanced(life, float(age or life[srif.AGE]), np.nan, process_noise, basis.origin, basis.reach)
        path = basis.no_path()
        srif.posterior(path, life, belief, basis.origin, basis.span, noise.shape, noise.rate, 0.0, weights.freedom)
        return float(path[0, 0])

    # Where a typical path ends sets the direction and the scale for what is learned next.
    wear = float(weights.mean[1:].sum())
    spread = _GUESSED_SPREAD * sqrt(wear**2 + weights.covariance[1:, 1:].sum())
    guess = Failure(float(weights.mean.sum()), spread, wear <= 0, "worst")
    ends = np.array(list(map(level_of, lives.stats(basis, process_noise), (history.life for history in histories))))
    failed = np.array([history.life is not None for history in histories])
    if failed.any():
        return from_failures(ends, failed, guess)
    if estimate:  # The level of a typical unit at the estimated life, with as much spread as the lives still lack.
        wanted = wear * (estimate.spread or estimate.life / 4) / basis.span
        lacking = sqrt(max(wanted**2 - float(weights.between.sum()), 0.0))
        return replace(guess, spread=lacking or spread, source="estimate")
    stretches = replace(lives, first=lives.first | lives.moved).stats(basis, process_noise)
    levels = np.array([level_of(stretch) for stretch in stretches])
    recovered = (stretches[1:, srif.FIRST_VALUE] > levels[:-1]) == guess.falling
    washed = recovered & ~lives.first[lives.first | lives.moved][1:]
    overhauled = np.array([*(this.unit == after.unit for this, after in pairwise(histories)), False])
    if len(maintained := ends[overhauled] if overhauled.any() else levels[:-1][washed]):
        return replace(from_failures(maintained, np.ones(len(maintained), np.bool_), guess), source="maintenance")
    return replace(guess, level=float(levels.min() if guess.falling else levels.max()))


def from_failures(levels: Array, failed: Flags, known: Failure) -> Failure:
    """A normal failure level by censored maximum likelihood, from each life's last level.

    A failed life gives φ(z)/σ. One that has not failed would have gone further, and gives 1 − Φ(z).
    """
    if not failed.any():
        return known
    sign, count = -1.0 if known.falling else 1.0, int(failed.sum())
    remembered = min(known.lives, MOST_REMEMBERED) if known.source == "failures" else 0.0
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
