"""How each alert rule would have served, and whether the risks that it acts on came true."""

import math
from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags
from streams.core.config import AlertRule
from streams.offline.backtest.held_out import Course

RISK_BANDS = (0.0, 0.01, 0.05, 0.2, 0.5, 0.8, 1.0)
"""The edges of the reliability plot's groups. Most readings carry little risk, and alerts act on a little more."""

_FALSE_AFTER = 2.0  # Spans. A rule that acts on a small chance rightly fires somewhat before its span begins.
_ROUNDING = 1 + 1e-9  # A failure exactly one span ahead is within it.


class RiskBand(msgspec.Struct, frozen=True):
    """The `readings` with a risk from `low` to `high`: their mean risk, and the share that a failure followed."""

    low: float
    high: float
    readings: int
    stated: float
    observed: float


class AlertFigures(msgspec.Struct, frozen=True):
    """What acting on a rule's first alert in each life would have meant, and then the rule at every reading."""

    rule: str
    within: float
    probability: float
    failures: int
    missed_failures: int
    lead_time: float | None
    shortest_lead_time: float | None
    life_thrown_away: float | None
    alerts_on_censored: int
    warned_within_span: int
    false_alerts: int
    false_readings: int
    brier_skill: float | None
    reliability: list[RiskBand]


def alert_figures(rule: AlertRule, courses: Sequence[Course], *, whole_lives: bool) -> AlertFigures:
    within = rule.within or 0.0
    # A test unit whose readings stop long before its failure has had no chance to be missed.
    failures = [
        course
        for course in courses
        if course.life.failure is not None
        if whole_lives or rule.name in course.alerted or course.end - course.life.last_reading <= within
    ]
    leads = [
        course.end - first for course in failures if (first := course.alerted.get(rule.name, math.inf)) < course.end
    ]
    judged = [_judged(course, rule.name, within) for course in courses]
    risks, failed = (np.concatenate([np.empty(0), *(own[part] for own in judged)]) for part in range(2))
    return AlertFigures(
        rule=rule.name,
        within=within,
        probability=rule.probability,
        failures=len(failures),
        missed_failures=len(failures) - len(leads),
        lead_time=float(np.median(leads)) if leads else None,
        shortest_lead_time=min(leads, default=None),
        life_thrown_away=sum(leads) / sum(course.end for course in failures) if failures else None,
        alerts_on_censored=sum(course.life.failure is None and rule.name in course.alerted for course in courses),
        warned_within_span=sum(bool((own[followed] >= rule.probability).any()) for own, followed in judged),
        false_alerts=sum(
            course.end - age > _FALSE_AFTER * within
            for course in courses
            for age, name in course.firings
            if name == rule.name
        ),
        false_readings=int(np.sum((risks >= rule.probability) & (failed == 0))),
        brier_skill=brier_skill(risks, failed),
        reliability=_reliability(risks, failed),
    )


def brier_skill(risks: Array, failed: Array) -> float | None:
    """1 − mean((risk − failed)²) / var(failed): 1 is perfect, and 0 as good as always stating the overall share."""
    spread = float(failed.var()) if len(failed) else 0.0
    return 1 - float(np.mean((risks - failed) ** 2)) / spread if spread else None


def known_outcomes(left: Array, within: float, *, failed: bool) -> tuple[Flags, Flags]:
    """Which readings are judged, from the life `left` after each, and which a failure followed within the span.

    The reading at a failure warns of nothing, and nobody knows what followed the last ones of a censored life.
    """
    return (left > 0, left <= within * _ROUNDING) if failed else (left * _ROUNDING >= within, np.zeros(len(left), bool))


def _judged(course: Course, rule: str, within: float) -> tuple[Array, Flags]:
    known, followed = known_outcomes(course.end - course.read_at, within, failed=course.life.failure is not None)
    return course.risks.get(rule, np.empty(0))[known], followed[known]


def _reliability(risks: Array, failed: Array) -> list[RiskBand]:
    bands = np.searchsorted(RISK_BANDS[1:-1], risks, "right")
    return [
        RiskBand(low, high, int(own.sum()), float(risks[own].mean()), float(failed[own].mean()))
        for band, (low, high) in enumerate(pairwise(RISK_BANDS))
        if (own := bands == band).any()
    ]
