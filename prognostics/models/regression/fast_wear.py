"""The prior for fast wear, from the parts of lives that follow a fault (Zaidan, §6.2.1)."""

import numpy as np

from prognostics.models.regression.likelihood import Likelihood, invert, times
from prognostics.models.regression.prior import MOST_REMEMBERED, FastRate, Noise, Weights

_DEFAULT = FastRate()
_SWEEPS = 50  # Of EM. Each is a few sums, so it runs them all.


def learn_fast_wear(likelihood: Likelihood, weights: Weights, noise: Noise, known: FastRate = _DEFAULT) -> FastRate:
    """A random-effects regression by EM: extra rate = (multiple − 1)·normal rate + N(0, spread²) + error.

    Each life's error is known, and is large where a short stretch shows the rate poorly.
    """
    fast = likelihood.fast[0] > 0
    if not fast.any():
        return known
    squares, products = likelihood.normal_equations(weights.mean)
    precision = np.linalg.inv(weights.covariance)[..., None]
    covariances, _ = invert(squares[..., fast] / noise.variance + precision)
    own = weights.mean[:, None] + times(covariances, products[:, fast] / noise.variance)
    scale = np.sqrt(weights.mean[1:].sum() ** 2 + weights.covariance[1:, 1:].sum())
    pivots, factors, targets = scale * likelihood.fast[0, fast], likelihood.fast[1:-1, fast], likelihood.fast[-1, fast]
    normal, extra = own[1:].sum(axis=0) / scale, (targets - (factors * own).sum(axis=0)) / pivots
    # An error in the normal rate shows both in the extra rate and in what is expected of it.
    factors[1:] += (known.multiple - 1) * pivots / scale
    errors = (noise.variance + (factors * times(covariances, factors)).sum(axis=0)) / pivots**2

    remembered, variance = 1 + min(known.lives, MOST_REMEMBERED), known.spread**2
    for _ in range(_SWEEPS):
        credibility = variance / (variance + errors)
        # Before any life has shown it, the multiple is as uncertain as its spread says.
        anchor = remembered if known.lives else variance / known.spread**2
        gain = (credibility * normal @ extra + anchor * (known.multiple - 1)) / (credibility @ normal**2 + anchor)
        squares = ((credibility * (extra - gain * normal)) ** 2).sum() + remembered * known.spread**2
        variance = float(squares / (credibility.sum() + remembered))
    return FastRate(1 + float(gain), variance**0.5, known.lives + float(credibility.sum()))
