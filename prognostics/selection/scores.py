"""How good forecasts were. `quantiles` has a row a forecast, at `LEVELS`, and `truth` the RUL that came true."""

import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, WEIGHTS

_PHM08_EARLY, _PHM08_LATE = 13.0, 10.0


def at_level(quantiles: Array, level: float) -> Array:
    """Each forecast's quantile at one of `LEVELS`."""
    return quantiles[:, int(np.abs(LEVELS - level).argmin())]


def interval(quantiles: Array, probability: float) -> tuple[Array, Array]:
    """The ends of each forecast's central interval."""
    return at_level(quantiles, (1 - probability) / 2), at_level(quantiles, (1 + probability) / 2)


def coverage(quantiles: Array, truth: Array, probability: float = 0.9) -> float:
    """The share of central intervals that held the truth. Their ends count, as they must at a cap."""
    low, high = interval(quantiles, probability)
    return float(np.mean((low <= truth) & (truth <= high)))


def risk_within(quantiles: Array, span: float) -> Array:
    """Each forecast's P(RUL <= span)."""
    passed = np.sum(quantiles <= span, axis=1)
    after, rows = np.clip(passed, 1, len(LEVELS) - 1), np.arange(len(quantiles))
    low, high = quantiles[rows, after - 1], quantiles[rows, after]
    share = np.clip(span - low, 0.0, high - low) / np.maximum(high - low, 1e-300)
    between = LEVELS[after - 1] + share * (LEVELS[after] - LEVELS[after - 1])
    risks: Array = np.where(passed == after, between, passed > 0)
    return risks


def rmse(predicted: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean((predicted - truth) ** 2)))


def phm08_score(predicted: Array, truth: Array) -> float:
    """The summed penalty of Saxena et al., "Damage Propagation Modeling for Aircraft Engine Run-to-Failure
    Simulation", in which late costs more than early. It is made for lives of a few hundred cycles, and is
    infinite for errors of many thousands.

    >>> round(phm08_score(np.array([110.0, 87.0]), np.array([100.0, 100.0])), 3)
    3.437
    """
    late = predicted - truth
    with np.errstate(over="ignore"):
        return float(np.expm1(np.where(late > 0, late / _PHM08_LATE, -late / _PHM08_EARLY)).sum())


def pinball(quantiles: Array, truth: Array, levels: Array) -> Array:
    """The quantile loss (q − y)(1[q > y] − p), whose expectation is least at the true quantile of level p.

    `quantiles` and the result are (forecasts, levels).
    """
    over = quantiles - truth[:, None]
    loss: Array = over * ((over > 0) - levels)
    return loss


def crps(quantiles: Array, truth: Array) -> Array:
    """Each forecast's continuous ranked probability score, 2∫ pinball(p) dp: the absolute error, for a distribution.

    See Gneiting and Raftery, "Strictly Proper Scoring Rules, Prediction, and Estimation".
    """
    return 2 * pinball(quantiles, truth, LEVELS) @ WEIGHTS


def alpha_lambda_accuracy(predicted: Array, truth: Array, alpha: float = 0.2) -> float:
    """The share of forecasts within `alpha` of the true RUL.

    This and the prognostic horizon follow Saxena et al., "Metrics for Offline Evaluation of Prognostic Performance".
    """
    return float(np.mean(np.abs(predicted - truth) <= alpha * truth))


def prognostic_horizon(errors: Array, left: Array, band: float) -> float:
    """The life `left` at the forecast from which all of one life's `errors` stay within `band`.

    >>> prognostic_horizon(np.array([2.0, 30.0, -8.0, 1.0]), np.array([80.0, 60.0, 40.0, 20.0]), band=10)
    40.0
    """
    outside = np.flatnonzero(np.abs(errors) > band)
    settled = outside[-1] + 1 if len(outside) else 0
    return float(left[settled]) if settled < len(left) else 0.0
