"""When a flagged change began, by ruptures (Truong, Oudre and Vayatis, "Selective Review of Offline Change
Point Detection Methods")."""

import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint.kalman_smoother import HELD

_AROUND = 10


def date_step(signal: Array, near: int, since: int) -> int:
    """The first row of the new level, close to row `near`, in a signal free of trend that steps up by one."""
    rows = np.arange(max(near - _AROUND, since), min(near + _AROUND, len(signal)))
    rows = rows[np.isfinite(signal[rows])]
    if min(np.sum(rows < near), np.sum(rows >= near)) < HELD:
        return near
    # Beyond either level a value says no more about the date, and a wild one would drag it along.
    low = np.median(signal[rows[rows < near]])
    row = int(rows[_split(np.clip(signal[rows], low - 0.25, low + 1.25))])
    return row if abs(row - near) < HELD else near


def date_unrest(residuals: Array) -> int:
    """The first row at which residuals (rows, channels) changed in size."""
    return _split(np.abs(residuals))


def _split(signal: Array) -> int:
    import ruptures  # It is slow to load, and many runs never see a change.

    return int(ruptures.Binseg(model="l2", min_size=HELD, jump=1).fit(signal).predict(n_bkps=1)[0])
