"""FOSM, FORM and inverse FORM: the spread of a life from a few runs of its model, with no random draws.

Sankararaman, Daigle and Goebel, "Uncertainty Quantification in Remaining Useful Life Prediction using
First-Order Reliability Methods".

>>> from prognostics.reliability.inputs import Normal
>>> inputs = Inputs({"charge": Normal(1000, 30), "load": Normal(10, 1)})
>>> found = inverse_form(lambda values, _: values[0] / values[1], inputs, np.array([0.05, 0.5]))
>>> found.lives.round().tolist(), found.converged
([85.0, 100.0], True)
"""

from collections.abc import Callable

import msgspec
import numpy as np
from scipy.special import ndtr, ndtri

from prognostics.arrays import Array
from prognostics.reliability.inputs import Inputs, square_root

Life = Callable[[Array, Array], Array]
"""The paper's G: the life of each run, from the values of the inputs (inputs, runs).

The second argument is the present estimate of each run's life, infinite when there is none yet. Equivalent
process noise needs it, since it shrinks with the length of the life. Other models ignore it.
"""

_NUDGE = 0.01  # The finite difference, in standard deviations.
_SETTLED = 0.02  # A move of the design point this small changes the answer only in second order.
_AGREED = 0.05  # How far a life may be from the estimate that it was run with, in standard deviations.
_BOLD_ROUNDS, _MOST_ROUNDS = 4, 20  # Rounds of whole strides, and rounds before giving up.


class Moments(msgspec.Struct, frozen=True):
    """A life's mean and standard deviation, and each input's share of its variance."""

    mean: float
    sd: float
    shares: dict[str, float]


class Curve(msgspec.Struct, frozen=True, eq=False):
    """Points of a life's distribution: P(life <= lives[i]) = probabilities[i].

    `shares` is each input's share of the uncertainty at the point nearest the median, and `runs` the model
    runs that each point took. Unless `converged`, none of it holds.
    """

    lives: Array
    probabilities: Array
    shares: dict[str, float]
    runs: Array
    converged: bool


def fosm(life: Life, inputs: Inputs) -> Moments:
    """The first-order second moment method (FOSM): mean G(μ) and variance ∇GᵀΣ∇G, at the inputs' mean μ."""
    means, covariance = inputs.moments()
    root = square_root(covariance)
    typical = life(means[:, None], np.array([np.inf]))
    nudged = life(means[:, None] + _NUDGE * root, np.repeat(typical, len(means)))
    with np.errstate(invalid="ignore"):
        slopes = (nudged - typical) / _NUDGE
    return Moments(typical.item(), float(np.linalg.norm(slopes)), _shares(inputs, slopes))


def form(life: Life, inputs: Inputs, lives: Array) -> Curve:
    """The first-order reliability method (FORM), by the search of Rackwitz and Fiessler.

    P(life ≤ L) = Φ(β) for each of `lives`, where β is the signed distance, in normal scores, from the origin to the
    nearest point at which G = L.
    """

    def towards_life(points: Array, found: Array, slopes: Array) -> tuple[Array, Array]:
        scores = ((slopes * points).sum(axis=0) - (found - lives)) / np.linalg.norm(slopes, axis=0)
        return scores, lives

    return _search(life, inputs, len(lives), towards_life)


def inverse_form(life: Life, inputs: Inputs, probabilities: Array) -> Curve:
    """The life within which a unit fails with each of `probabilities`."""
    scores = ndtri(probabilities)

    def towards_probability(points: Array, found: Array, slopes: Array) -> tuple[Array, Array]:
        lives = found + scores * np.linalg.norm(slopes, axis=0) - (slopes * points).sum(axis=0)
        return scores, np.maximum(lives, 0.0)

    return _search(life, inputs, len(scores), towards_probability)


def _search(life: Life, inputs: Inputs, count: int, aim: Callable[[Array, Array, Array], tuple[Array, Array]]) -> Curve:
    """Seek `count` design points side by side. `aim` gives their scores and lives on the tangent planes."""
    size = len(inputs.names)
    points, slopes = np.zeros((size, count)), np.zeros((size, count))
    estimates = np.repeat(life(inputs.at(np.zeros((size, 1))), np.array([np.inf])), count)
    found, runs, seeking = estimates.copy(), np.ones(count), np.ones(count, dtype=bool)
    with np.errstate(all="ignore"):
        for round_number in range(_MOST_ROUNDS):
            found[seeking], slopes[:, seeking] = _linearise(life, inputs, points[:, seeking], estimates[seeking])
            runs[seeking] += size + 1
            scores, lives = aim(points, found, slopes)
            aims = scores * slopes / np.linalg.norm(slopes, axis=0)
            near = np.linalg.norm(aims - points, axis=0) < _SETTLED
            agreed = np.abs(lives - estimates) < _AGREED * np.linalg.norm(slopes, axis=0)
            # No life is shorter than none, so a lower quantile that has reached zero need be sought no further.
            seeking = ~((near & agreed) | ((found <= 0) & (lives == 0) & (scores <= 0)))
            if not seeking.any() or not np.isfinite(aims[:, seeking]).all():
                break
            stride = 1.0 if round_number < _BOLD_ROUNDS else 0.5  # Whole strides can swing to and fro for ever.
            points[:, seeking] += stride * (aims - points)[:, seeking]
            estimates[seeking] += stride * (lives - estimates)[seeking]
    shares = _shares(inputs, slopes[:, np.abs(scores).argmin()])
    return Curve(lives, ndtr(scores), shares, runs, converged=not seeking.any())


def _linearise(life: Life, inputs: Inputs, points: Array, estimates: Array) -> tuple[Array, Array]:
    """The life at each point and its slopes there, from one batch of runs."""
    size, count = points.shape
    nudges = np.hstack([np.zeros((size, 1)), _NUDGE * np.eye(size)])
    batch = (points[:, None, :] + nudges[:, :, None]).reshape(size, -1)
    lives = life(inputs.at(batch), np.tile(estimates, size + 1)).reshape(size + 1, count)
    return lives[0], (lives[1:] - lives[0]) / _NUDGE


def _shares(inputs: Inputs, slopes: Array) -> dict[str, float]:
    variance = slopes @ slopes
    return dict(zip(inputs.names, (slopes**2 / variance).tolist(), strict=True)) if 0 < variance < np.inf else {}
