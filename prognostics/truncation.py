"""Left truncation: a life that was first seen part-way is in the history only because it had lasted until then."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx

from prognostics.arrays import Array
from prognostics.history import History

_ROUNDS = 40  # Each takes off a like share of what is left, which is slow only where most lives were lost.
# In standard deviations. Below the first a bound is none. Past the second under 3% of lives would have been seen, and
# so thin a tail can't tell where its law lies.
_NO_BOUND, _DEEPEST = -8.0, 2.0


def untruncated(
    mean: Array, covariance: Array, tests: Array, bounds: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    """The normal law N(μ, Σ) of all lives, from the `mean` and `covariance` of those that were seen.

    Life i was seen only because aᵢᵀx > bᵢ, for a row of `tests` (lives, terms) and one of `bounds`. With s² = aᵀΣa,
    z = (b − aᵀμ) / s and the inverse Mills ratio λ = φ(z) / (1 − Φ(z)), such a life has

        mean μ + λΣa / s,    covariance Σ − λ(λ − z)Σaaᵀ Σ / s².

    The law is moved until these moments are the ones seen, which is its maximum likelihood.
    """
    shares = np.full(len(bounds), 1 / len(bounds)) if weights is None else weights / weights.sum()
    centre, spread, root = mean, covariance, _power(covariance, 0.5)
    for _ in range(_ROUNDS):
        pulls = tests @ spread
        scales = np.sqrt(np.maximum(np.sum(pulls * tests, axis=1), 1e-300))
        pulls, scores = pulls / scales[:, None], np.clip((bounds - tests @ centre) / scales, _NO_BOUND, _DEEPEST)
        ratios = math.sqrt(2 / math.pi) / erfcx(scores / math.sqrt(2))
        shift = (shares * ratios) @ pulls
        seen = spread + (pulls.T * (shares * ratios * scores)) @ pulls - np.outer(shift, shift)
        stretch = root @ _power(seen, -0.5)
        centre, spread = mean - shift, stretch @ spread @ stretch.T
    return centre, spread


def untruncated_lives(mean: float, variance: float, bounds: Array, weights: Array | None = None) -> tuple[float, float]:
    """`untruncated` for one number a life, such as its length, which had to pass its bound."""
    centre, spread = untruncated(np.array([mean]), np.array([[variance]]), np.ones((len(bounds), 1)), bounds, weights)
    return centre.item(), spread.item()


def _power(covariance: Array, power: float) -> Array:
    variances, directions = np.linalg.eigh(covariance)
    raised: Array = (directions * np.maximum(variances, 1e-12 * variances.max() + 1e-300) ** power) @ directions.T
    return raised


def short_record(histories: Sequence[History]) -> float | None:
    """How far ahead a history of late entries can speak, if that is too short for half its units to fail.

    It is the length of all the ages at which some unit was watched. None where failures came often enough that a unit
    would more likely than not have failed on its way through them.
    """
    if not any(history.entry for history in histories):
        return None
    entries, ends = np.array(sorted((history.entry, history.end) for history in histories)).T
    reached = np.maximum.accumulate(ends)
    watched = float(np.sum(reached - np.maximum(entries, np.append(0.0, reached[:-1]))))
    failures = sum(history.life is not None for history in histories)
    return watched if failures * watched < math.log(2) * np.sum(ends - entries) else None
