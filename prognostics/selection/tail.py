"""Calibration of the lower tail, below the 5th percentile, on which the order for a removal hangs."""

import numpy as np
from msgspec.structs import replace
from scipy.special import bdtr

from prognostics.arrays import Array
from prognostics.distribution import LEVELS
from prognostics.selection.calibration import TAIL_FROM, Calibration, Period
from prognostics.selection.calibration_fitting import hat_basis, life_left
from prognostics.selection.cross_validation import CrossValidation

_STRETCHES = 2 ** np.linspace(0, 3, 25)
_CHECKED = LEVELS.searchsorted([0.001, 0.01])
_CONFIDENCE = 0.95
_PLACES = (0.0, 0.25, 0.5)  # The periods of a fleet that needed no other correction.


def with_tail(calibration: Calibration | None, cv: CrossValidation, quantiles: Array) -> Calibration | None:
    """Stretch each period's tail by the least that lets its held-out forecasts pass a one-sided binomial test.

    Checks of one life are alike, so each life is one trial. The tail is never narrowed: a hundred lives can show that
    failures come too early, but not that they never do.
    """
    base = calibration or Calibration(cv.floor, cv.typical_life, list(map(Period, _PLACES)), cv.setup.count_on_washes)
    logs = np.log(base.apply_all(quantiles, cv.age) + cv.floor)
    edge, lives = logs[:, [TAIL_FROM]], cv.failures
    stretched = np.exp(edge + _STRETCHES[:, None, None] * (logs[:, _CHECKED] - edge)) - cv.floor
    # The allowance keeps rounding from lifting a quantile of zero past a failure at the reading itself.
    early = cv.truth[:, None] < np.minimum(stretched, cv.limit[:, None]) - 1e-9 * cv.floor
    allowed = np.sum(bdtr(np.arange(lives)[:, None], lives, LEVELS[_CHECKED]) < _CONFIDENCE, axis=0).clip(1) / lives

    periods = []
    shares = hat_basis(life_left(quantiles, cv.age, cv.typical_life), np.array([own.left for own in base.periods]))
    for period, weights in zip(base.periods, shares.T * cv.weight, strict=True):
        passes = (weights @ early <= allowed * weights.sum()).all(axis=1)
        least = passes.argmax() if passes.any() else -1
        periods.append(replace(period, tail=_STRETCHES.item(least)) if least else period)
    return calibration if periods == base.periods else replace(base, periods=periods)
