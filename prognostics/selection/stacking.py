"""Stacking: how a fusion pools, learned from its members' held-out forecasts."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, MIDDLE, WEIGHTS
from prognostics.models.fusion import PERIODS, Pool, share_spent
from prognostics.selection.calibration_fitting import hat_basis
from prognostics.selection.cross_validation import CrossValidation
from prognostics.selection.scores import crps

_FLOOR = 0.02  # As a share of the typical life: what keeps an error relative to the life left finite.
_RIDGE_TO_EQUAL, _RIDGE_TO_STEADY = 0.1, 0.3  # They settle the weights of like members, and fade as failures add up.


def splices(cv: CrossValidation, members: int) -> list[Pool]:
    """The ways in which one of two members can speak for a short span, and the other from there on."""
    if members != 2:
        return []
    spans = np.append(cv.spans[1:], 2 * cv.spans[-1]).tolist()
    return [Pool(np.tile(long, (len(PERIODS), 1)), span) for long in np.eye(2) for span in spans]


def stack(cv: CrossValidation, forecasts: Sequence[Array]) -> tuple[Array, Array]:
    """The weights (periods, members) with the least held-out CRPS, and the forecasts that they pool.

        minimise  Σ CRPS(Σₘ wₘ Qₘ, truth) / (life left + floor) + ridge(w) / failures,    w ≥ 0, Σₘ wₘ = 1

    Each member's `forecasts`, and the pooled ones, are (checks, levels).
    """
    members = np.stack(forecasts, axis=1)
    spent = share_spent(cv.age, members[:, :, MIDDLE])
    nearness = hat_basis(spent, PERIODS)
    equal = np.full((len(PERIODS), len(forecasts)), 1 / len(forecasts))
    # The scale is forecast, not true, life left: a scale that knew the outcome would reward short forecasts.
    best = min(forecasts, key=lambda own: cv.scores(own).mean())
    importance = cv.weight / (best[:, MIDDLE] + _FLOOR * cv.typical_life)
    importance /= crps(cv.seen(best), cv.truth) @ importance or 1.0

    def pool(weights: Array) -> Array:
        pooled: Array = np.einsum("cm,cml->cl", nearness @ weights, members)
        return pooled

    def loss(flat: Array) -> tuple[float, Array]:
        weights = flat.reshape(equal.shape)
        pooled = pool(weights)
        slopes = 2 * WEIGHTS * ((pooled > cv.truth[:, None]) - LEVELS) * (pooled < cv.limit[:, None])
        gradient = (nearness.T * importance) @ np.einsum("cl,cml->cm", slopes, members)
        ridge = _RIDGE_TO_EQUAL * (weights - equal) + _RIDGE_TO_STEADY * (weights - weights.mean(axis=0))
        value = crps(cv.seen(pooled), cv.truth) @ importance + (ridge * (weights - equal)).sum() / cv.failures
        return float(value), (gradient + 2 * ridge / cv.failures).ravel()

    whole = {"type": "eq", "fun": lambda flat: flat.reshape(equal.shape).sum(axis=1) - 1}
    found = minimize(loss, equal.ravel(), jac=True, method="SLSQP", bounds=[(0, 1)] * equal.size, constraints=whole)
    weights = np.maximum(found.x.reshape(equal.shape), 0.0)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, pool(weights)
