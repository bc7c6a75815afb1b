"""The figures of a backtest. Their names are the keys of its JSON, and None means that nothing could measure one."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, WEIGHTS
from prognostics.selection import scores
from streams.core.config import AlertRule
from streams.offline.backtest.alerts import AlertFigures, alert_figures
from streams.offline.backtest.held_out import Course

HORIZON_BAND = 0.1
"""The share of life within which a forecast counts as right, for the prognostic horizon."""


class Accuracy(msgspec.Struct, frozen=True, kw_only=True):
    """How `forecasts` on failed lives compare with the truth. docs/models.md defines each figure."""

    forecasts: int = 0
    rmse: float | None = None
    relative_error: float | None = None
    bias: float | None = None
    phm08_score: float | None = None
    crps: float | None = None
    coverage: float | None = None
    width: float | None = None
    alpha_lambda: float | None = None


class Figures(Accuracy, frozen=True, kw_only=True):
    """One model's backtest. `chosen` names what each fold fitted, and `by_life_share` is keyed as in "0.3"."""

    model: str
    chosen: list[str]
    prognostic_horizon: float | None
    outlived: float | None
    by_life_share: dict[str, Accuracy]
    alerts: list[AlertFigures]


class Checks(msgspec.Struct, frozen=True, eq=False):
    """Scored forecasts and their truth, both capped, with the life and the share of it at which each was made."""

    quantiles: Array
    truth: Array
    life: Array
    share: Array

    @classmethod
    def of(cls, courses: Sequence[Course], cap: float, only: float | None = None) -> "Checks":
        found = [(course, at, row) for course in courses for at, row in course.checks.items() if only in (None, at)]
        return cls(
            np.minimum(np.reshape([course.quantiles[row] for course, _, row in found], (-1, len(LEVELS))), cap),
            np.minimum([course.end - course.ages[row] for course, _, row in found], cap),
            np.array([course.end for course, _, _ in found]),
            np.array([share for _, share, _ in found]),
        )

    @property
    def median(self) -> Array:
        return scores.at_level(self.quantiles, 0.5)


def failed(courses: Sequence[Course]) -> list[Course]:
    return [course for course in courses if course.life.failure is not None]


def figures(
    model: str,
    chosen: list[str],
    courses: Sequence[Course],
    rules: Sequence[AlertRule],
    cap: float,
    *,
    whole_lives: bool,
) -> Figures:
    """`whole_lives` says that the readings run to each failure, as those of a test set do not."""
    failures = failed(courses)
    censored = Checks.of([course for course in courses if course.life.failure is None], cap)
    outlived = censored.truth > scores.at_level(censored.quantiles, 0.95)
    shares = sorted({share for course in failures for share in course.checks}) if whole_lives else []
    horizons = [_prognostic_horizon(course, cap) for course in failures] if whole_lives else []
    return Figures(
        **msgspec.structs.asdict(_accuracy(Checks.of(failures, cap))),
        model=model,
        chosen=chosen,
        prognostic_horizon=float(np.median(horizons)) if horizons else None,
        outlived=float(outlived.mean()) if len(outlived) else None,
        by_life_share={f"{share:g}": _accuracy(Checks.of(failures, cap, share)) for share in shares},
        alerts=[alert_figures(rule, courses, whole_lives=whole_lives) for rule in rules],
    )


def _accuracy(checks: Checks) -> Accuracy:
    quantiles, truth = checks.quantiles, checks.truth
    if not len(truth):
        return Accuracy()
    mean, errors = quantiles @ WEIGHTS, (checks.median - truth) / checks.life
    low, high = scores.interval(quantiles, 0.9)
    score = scores.phm08_score(mean, truth)
    return Accuracy(
        forecasts=len(truth),
        rmse=scores.rmse(mean, truth),
        relative_error=float(np.abs(errors).mean()),
        bias=float(errors.mean()),
        phm08_score=score if math.isfinite(score) else None,
        crps=float(scores.crps(quantiles, truth).mean()),
        coverage=scores.coverage(quantiles, truth),
        width=float((high - low).mean()),
        alpha_lambda=scores.alpha_lambda_accuracy(checks.median, truth),
    )


def _prognostic_horizon(course: Course, cap: float) -> float:
    left = course.end - course.ages
    errors = np.minimum(scores.at_level(course.quantiles, 0.5), cap) - np.minimum(left, cap)
    return scores.prognostic_horizon(errors, left, HORIZON_BAND * course.end)
