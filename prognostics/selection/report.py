"""What `fit` says of its choice."""

import math
from collections.abc import Sequence

import numpy as np

from prognostics.arrays import Array
from prognostics.catalogue import BASELINE
from prognostics.distribution import MIDDLE
from prognostics.selection.calibration import Calibration
from prognostics.selection.contest import Contest, Entry
from prognostics.selection.cross_validation import CrossValidation
from prognostics.selection.scores import interval

SHARE_GAINED_ON_AGE = 0.15
"""A model that gains less has learned nothing from health, and is just another survival curve."""


def comparison(contest: Contest, entries: Sequence[Entry]) -> str:
    cv, ranked = contest.cv, sorted(entries, key=contest.score)
    scores = ", ".join(f"{each.name} {each.errors.mean():.1%} and {1 - each.risks.mean():.2f}" for each in ranked)
    spans = " to ".join(f"{span:,.6g}" for span in np.unique(cv.spans[[0, -1]]))
    return (
        f"On {len(cv.histories)} held-out lives, the error (CRPS, as a share of the life left) and the Brier skill of "
        f"the risk within {spans} cycles were: {scores}."
    )


def backtest_figures(cv: CrossValidation, forecasts: Array) -> tuple[float, float]:
    """The backtest's `relative_error` and `coverage`."""
    lives = np.array([history.end for history in cv.histories])[cv.life]
    truth, (low, high) = lives - cv.age, interval(forecasts, 0.9)
    errors, held = np.abs(forecasts[:, MIDDLE] - truth) / lives, (low <= truth) & (truth <= high)
    return float(np.average(errors, weights=cv.scored)), float(np.average(held, weights=cv.scored))


def accuracy(contest: Contest, entry: Entry, calibrated: Array, calibration: Calibration | None) -> list[str]:
    """`calibrated` are the entry's forecasts under a calibration that had not seen their units."""
    cv, notes = contest.cv, []
    if cv.scored.any():
        (error, held), age = backtest_figures(cv, calibrated), contest.entries.get(BASELINE)
        beside = f" (age alone {backtest_figures(cv, age.calibrated)[0]:.1%})" if age and age is not entry else ""
        as_fitted = backtest_figures(cv, entry.forecasts)[1]
        before = f" ({as_fitted:.0%} before calibration)" if abs(held - as_fitted) >= 0.01 else ""
        notes.append(
            f"At 30, 50, 70 and 90% of held-out lives that failed, the median was off by {error:.1%} of the life"
            f"{beside}, and 90% intervals held {held:.0%} of the time{before}."
        )
        if 2 * cv.failures < len(cv.histories):
            notes[-1] += " Most lives did not fail, and those that did are the short ones, so the error reads high."
    # With no life left, a shift moves nothing.
    shifts = [period.shift for period in calibration.periods if period.left] if calibration else []
    if abs(shift := max(shifts, key=abs, default=0.0)) >= 0.01:
        how = "short" if shift > 0 else "long"
        notes.append(f"Forecasts ran {how}: calibration moves them by up to {math.expm1(shift):+.0%}.")
    return notes


def against_age(contest: Contest, entry: Entry) -> list[str]:
    age = contest.entries.get(BASELINE)
    if age is None or entry is age:
        return []
    own, usual = contest.scores(entry), contest.scores(age)
    if own.mean() >= (1 - SHARE_GAINED_ON_AGE) * usual.mean():
        if contest.warns_better(entry, age):
            return [f"Over a whole life {entry.name} does little better than age alone. Its gain is in the near risk."]
        how = "no better" if own.mean() >= usual.mean() else "little better"
        cure = "Check that the health channels show wear, and that each history ends as the settings say."
        return [f"Warning: {entry.name} does {how} than a forecast from age alone. {cure}"]
    # Age alone is far off on an odd life. Taken as it is, that one great gain would count as noise.
    if contest.significant((usual - own) / (usual + own + usual.mean())):
        return []
    return [f"Warning: with {failed(contest.cv.failures)}, the lead of {entry.name} over age alone may be only noise."]


def uncalibrated(failures: int) -> str:
    return f"Intervals are not calibrated: a history with {failed(failures)} gave too little to check them on."


def failed(failures: int) -> str:
    return f"{failures or 'no'} failure{'' if failures == 1 else 's'}"
