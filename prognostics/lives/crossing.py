"""When a life reached the failure threshold."""

import numpy as np

from prognostics.arrays import Array
from prognostics.noise import robust_deviation

_END_ROWS = 48  # The last readings, which give the noise at the end of a life.


def crossing(ages: Array, margins: Array, readings: Array, rate: float, *, perhaps: bool) -> float | None:
    """The age at which the true margin to the threshold runs out; None if the life ends before that.

    `rate` is how fast the margin falls at the end. With `perhaps`, ending within noise of the threshold counts.
    """
    past = np.flatnonzero(margins <= 0)
    if len(past):
        row = past[0]
        return float(np.interp(0.0, margins[[row, row - 1]], ages[[row, row - 1]]) if row else ages[0])
    misses = (readings - margins)[-_END_ROWS:]
    misses = misses[np.isfinite(misses)]
    if not perhaps or len(misses) < 2:
        return None
    if _ends_in_a_leap(readings[np.isfinite(readings)][-_END_ROWS:], margins[-1]):
        return float(ages[-1])
    noise = float(np.sqrt(np.mean(misses**2)))
    # A line through n readings ends with an error of 2/√n of the noise. Records often stop at the first reading
    # past the threshold, which can come well before the true path gets there.
    tolerance = 3 * noise if readings[-1] <= 0 else 2 * noise * min(2 / np.sqrt(len(misses)), 1.0)
    if not margins[-1] <= tolerance + 1e-3 * np.nanmax(margins):
        return None
    return float(ages[-1] + (min(margins[-1] / rate, 0.25 * (ages[-1] - ages[0])) if rate > 0 else 0.0))


def _ends_in_a_leap(readings: Array, margin: float) -> bool:
    """Whether the last reading is further past the threshold than noise explains. A smoothed path lags a jump."""
    noise = robust_deviation(np.diff(readings)) / np.sqrt(2)
    return bool(readings[-1] <= 0 and max(-2 * readings[-1], margin - readings[-1]) > 4 * noise)
