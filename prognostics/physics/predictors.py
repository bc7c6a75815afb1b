"""From a filter's cloud to the life left: by Monte Carlo, FOSM, FORM or inverse FORM."""

from typing import Literal

import msgspec
import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from prognostics.arrays import Array
from prognostics.distribution import NORMAL_SCORES, RulDistribution
from prognostics.filtering.particles import moments
from prognostics.filtering.simulator import Simulator
from prognostics.physics.equivalent_noise import EquivalentNoise
from prognostics.physics.variance_shares import variance_shares
from prognostics.reliability.first_order import Curve, Life, form, fosm, inverse_form
from prognostics.reliability.inputs import Inputs, Normal, square_root

Predictor = Literal["monte-carlo", "fosm", "form", "inverse-form"]

PROCESS_NOISE = "process noise"
_KNOTS = np.array([-3.72, -2.33, -1.28, -0.52, 0.0, 0.52, 1.28, 2.33, 3.72])  # Where the curve is solved.


class Outlook(msgspec.Struct, frozen=True, eq=False):
    """All that a forecast starts from: weighted particles of the `uncertain` rows of the simulator's values.

    `particles` holds states and measured loads as they are, and other inputs as normal scores (`scored`).
    `fixed` holds the values of the other rows.
    """

    simulator: Simulator
    fixed: Array
    uncertain: list[int]
    scored: list[int]
    particles: Array
    weights: Array

    @property
    def names(self) -> list[str]:
        return [self.simulator.names[row] for row in self.uncertain]

    def values(self, particles: Array) -> Array:
        values = np.repeat(self.fixed[:, None], particles.shape[1], axis=1)
        for row, given in zip(self.uncertain, particles, strict=True):
            values[row] = self.simulator.uncertain[row].at(given) if row in self.scored else given
        return values


def forecast(outlook: Outlook, predictor: Predictor, age: float, horizon: float, seed: int) -> RulDistribution:
    """The life left by `predictor`, or by Monte Carlo, with a note, if that gives no answer."""
    with np.errstate(all="ignore"):
        if predictor != "monte-carlo" and (rul := _first_order(outlook, predictor)) is not None:
            return rul
        lives = outlook.simulator.lives(outlook.values(outlook.particles), age, horizon, seed)
        lives = np.minimum(np.maximum(lives, 0.0), horizon)
        note = None if predictor == "monte-carlo" else f"{predictor} did not converge, so this is by monte-carlo"
        quantiles = RulDistribution.from_samples(lives, outlook.weights).quantiles
        return RulDistribution(quantiles, note, _sampled_shares(outlook, lives))


def _sampled_shares(outlook: Outlook, lives: Array) -> dict[str, float] | None:
    """What no input explains is put down to process noise."""
    if (explained := variance_shares(outlook.particles, lives, outlook.weights)) is None:
        return None
    shares = dict(zip(outlook.names, explained.tolist(), strict=True))
    return {**shares, PROCESS_NOISE: max(1 - sum(shares.values()), 0.0)}


def _first_order(outlook: Outlook, predictor: Predictor) -> RulDistribution | None:
    """The cloud is summed up by its mean and covariance, so that the inputs are few and smooth."""
    means, covariance = moments(outlook.particles, outlook.weights)
    noise = EquivalentNoise(outlook.simulator, outlook.values(means[:, None]))
    root, count = square_root(covariance), len(means)
    inputs = Inputs(dict.fromkeys([*outlook.names, *noise.inputs], Normal(0, 1)))
    if not inputs.names:
        return None

    def life(scores: Array, estimates: Array) -> Array:
        values = outlook.values(means[:, None] + root @ scores[:count])
        return noise.lives(values, scores[count:], estimates)

    if predictor == "fosm":
        linear = fosm(life, inputs)
        quantiles, shares = linear.mean + linear.sd * NORMAL_SCORES, linear.shares
    else:
        curve = inverse_form(life, inputs, ndtr(_KNOTS)) if predictor == "inverse-form" else _form(life, inputs)
        quantiles, shares = _interpolate(curve), curve.shares
    if not shares or not np.isfinite(quantiles).all():
        return None
    named = {name: shares[name] for name in outlook.names}
    named[PROCESS_NOISE] = sum(shares[name] for name in noise.inputs)
    return RulDistribution(np.maximum.accumulate(np.maximum(quantiles, 0.0)), shares=named)


def _form(life: Life, inputs: Inputs) -> Curve:
    """FORM must be told which lives to ask about. A log-normal with FOSM's moments spans the likely ones."""
    linear = fosm(life, inputs)
    scale = max(linear.mean, 4 * linear.sd)
    lives = linear.mean + scale * np.expm1(_KNOTS * np.divide(linear.sd, scale))
    return form(life, inputs, np.unique(np.maximum(lives, linear.sd / 20)))


def _interpolate(curve: Curve) -> Array:
    scores = ndtri(curve.probabilities)
    scores, lives = scores[np.isfinite(scores)], curve.lives[np.isfinite(scores)]
    if not curve.converged or len(scores) < 2 or not (np.diff(scores) > 0).all() or not (np.diff(lives) >= 0).all():
        return np.full(len(NORMAL_SCORES), np.nan)
    inside, slopes = np.clip(NORMAL_SCORES, scores[0], scores[-1]), np.diff(lives) / np.diff(scores)
    beyond = (NORMAL_SCORES - inside) * np.where(inside > NORMAL_SCORES, slopes[0], slopes[-1])
    quantiles: Array = PchipInterpolator(scores, lives)(inside) + beyond
    return quantiles
