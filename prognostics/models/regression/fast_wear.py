"""The prior for fast wear, from the parts of lives that follow a fault (Zaidan, §6.2.1)."""

import numpy as np

from prognostics.models.regression.evidence import Evidence, invert, times
from prognostics.models.regression.prior import FastWear, Noise, Weights

_SWEEPS = 50
_MOST_REMEMBERED = 10.0


def learn_fast_wear(evidence: Evidence, weights: Weights, noise: Noise, known: FastWear) -> FastWear:
    """Regress each life's extra rate on its normal rate, allowing for how poorly a short stretch shows it."""
    fast = evidence.fast[0] > 0
    if not fast.any():
        return known
    squares, products = evidence.normal_equations(weights.mean)
    precision = np.linalg.inv(weights.covariance)[..., None]
    covariances, _ = invert(squares[..., fast] / noise.variance + precision)
    own = weights.mean[:, None] + times(covariances, products[:, fast] / noise.variance)
    scale = np.sqrt(weights.mean[1:].sum() ** 2 + weights.covariance[1:, 1:].sum())
    pivots, factors, targets = scale * evidence.fast[0, fast], evidence.fast[1:-1, fast], evidence.fast[-1, fast]
    normal, extra = own[1:].sum(axis=0) / scale, (targets - (factors * own).sum(axis=0)) / pivots
    # An error in the normal rate shows both in the extra rate and in what is expected of it.
    factors[1:] += (known.multiple - 1) * pivots / scale
    errors = (noise.variance + (factors * times(covariances, factors)).sum(axis=0)) / pivots**2

    remembered, variance = 1 + min(known.lives, _MOST_REMEMBERED), known.spread**2
    for _ in range(_SWEEPS):
        trust = variance / (variance + errors)
        # Before any life has shown it, the multiple is as doubtful as its spread says.
        anchor = remembered if known.lives else variance / known.spread**2
        gain = (trust * normal @ extra + anchor * (known.multiple - 1)) / (trust @ normal**2 + anchor)
        squares = ((trust * (extra - gain * normal)) ** 2).sum() + remembered * known.spread**2
        variance = float(squares / (trust.sum() + remembered))
    return FastWear(1 + float(gain), variance**0.5, known.lives + float(trust.sum()))
