"""The size of noise among wild values."""

import numpy as np

from prognostics.arrays import Array

_DEVIATIONS_IN_A_MEDIAN = 1.4826


def robust_deviation(errors: Array) -> float:
    """The standard deviation of Gaussian errors around zero, from their median size."""
    return _DEVIATIONS_IN_A_MEDIAN * float(np.median(np.abs(errors)))
