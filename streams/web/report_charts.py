"""The numbers behind the report's charts."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.selection.scores import at_level, coverage
from streams.offline.backtest.figures import Checks, failed
from streams.offline.backtest.held_out import Course, KnownLife
from streams.offline.backtest.run import Backtest
from streams.offline.backtest.tables import cycles

_STATED = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_BANDS = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}
_FANS = 6
_MOST_POINTS = 4000


def chart_data(result: Backtest) -> list[dict[str, Any]]:
    """An entry a model. All show the same lives, so that they can be compared."""
    cap = result.cap or math.inf
    shown = _best_to_worst(result.courses[result.models[0].model], cap)
    entries = []
    for figures in result.models:
        courses = result.courses[figures.model]
        by_life = {course.life: course for course in courses if len(course.ages)}
        checks = Checks.of(failed(courses), cap)
        entries.append(
            {
                "name": figures.model,
                "reliability": [msgspec.to_builtins(alert.reliability) for alert in figures.alerts],
                "checks": _points(checks, by_share=result.folds is not None) if len(checks.truth) else None,
                "fans": [_fan(by_life[life], cap, result.counts) for life in shown if life in by_life],
            }
        )
    return entries


def _points(checks: Checks, *, by_share: bool) -> dict[str, Any]:
    # The truth of a test set has no stages of its own, so it is cut into quarters.
    edges = np.unique(np.quantile(checks.truth, [0.25, 0.5, 0.75, 1.0], method="higher"))
    marks = checks.share if by_share else edges[edges.searchsorted(checks.truth)]
    labels = {mark: f"{mark:.0%}" if by_share else f"up to {cycles(mark)}" for mark in np.unique(marks).tolist()}
    drawn = np.sort(np.random.default_rng(0).permutation(len(marks))[:_MOST_POINTS])
    return {
        "stated": _STATED,
        "held": [coverage(checks.quantiles, checks.truth, stated) for stated in _STATED],
        "stages": list(labels.values()),
        "stage": [labels[mark] for mark in marks[drawn].tolist()],
        "truth": _short(checks.truth[drawn]),
        **_bands(checks.quantiles[drawn]),
    }


def _best_to_worst(courses: Sequence[Course], cap: float) -> list[KnownLife]:
    """Failed lives at even steps of their error, and censored ones if those are too few."""

    def error(course: Course) -> float:
        checks = Checks.of([course], cap)
        return float(np.abs(checks.median - checks.truth).mean()) if course.checks else 0.0

    courses = [course for course in courses if len(course.ages)]
    ranked = sorted(failed(courses), key=error)
    places = np.linspace(0, len(ranked) - 1, min(_FANS, len(ranked))).round().astype(int)
    censored = [course for course in courses if course.life.failure is None]
    return [course.life for course in [*(ranked[place] for place in places), *censored][:_FANS]]


def _fan(course: Course, cap: float, counts: str) -> dict[str, Any]:
    life = course.life
    ending = "censored" if life.failure is None else "failed"
    return {
        "unit": f"{life.unit}, {life.component}" if life.component else life.unit,
        "ending": f"{ending} at {counts.removesuffix('s')} {cycles(life.start + course.end)}",
        "cycle": (life.start + course.ages).tolist(),
        "truth": None if life.failure is None else _short(np.minimum(life.failure - course.ages, cap)),
        **_bands(np.minimum(course.quantiles, cap)),
    }


def _bands(quantiles: Array) -> dict[str, list[float]]:
    return {name: _short(at_level(quantiles, level)) for name, level in _BANDS.items()}


def _short(numbers: Array) -> list[float]:
    return [float(f"{number:.6g}") for number in numbers]
