"""The verdict on a unit's newest reading: is it usable, and has something changed?"""

import math
from typing import Annotated, Literal

import msgspec
import numpy as np
from scipy.special import ndtri

from prognostics.arrays import Array
from prognostics.changepoint import rulsif, trend
from prognostics.changepoint.dating import date_unrest
from prognostics.changepoint.pace import PaceWatch
from prognostics.changepoint.prior import DetectorPrior, Kind, Suspicion

__all__ = ["LOOKBACK", "Change", "Detection", "Detector", "DetectorPrior", "Verdict"]

LOOKBACK = 48
"""The most readings that a check looks at."""

USABLE, SUSPECT, IMPOSSIBLE = range(3)

_OLDEST_CHANGE = 32  # An older one has already been judged, with more readings before it.
_SETTLED = 10  # A rate is known this many readings after a change.
_SCREEN_CHANCE = 2e-3
_WILD_CHANCE = 1e-5
# Noise passes a rarity r about this many times exp(-r) a reading. On a straight path, a kink's evidence changes
# far more slowly than a step's.
_TESTS, _STRAIGHT_KINK_TESTS = 2.0, 0.4
_AFTERSHOCK = 3.0  # A covariate that has just changed may now be noisier, so its next step must be this much rarer.
_FEWEST_PEAKS = 3
_CONFIRMED = 0.8  # The share of its usual rarity that a change needs when RuLSIF sees it too.
_THESIS_HEALTH, _THESIS_COVARIATES = 0.7, 0.6
# Fixed scores need a fixed kernel. The width is a share of the distance between two subsequences of noise.
_THESIS_WIDTH, _THESIS_RIDGE = 0.8, 0.01


class Detection(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[detection]` table. Wild values are screened even when `enabled` is off.

    `false_alarm_rate` is per reading, for health and for the covariates each. With `thresholds = "thesis"`,
    RuLSIF alone decides, at Zaidan's fixed scores.
    """

    enabled: bool = True
    false_alarm_rate: Annotated[float, msgspec.Meta(ge=1e-12, le=0.01)] = 1e-4
    thresholds: Literal["fleet", "thesis"] = "fleet"


class Change(msgspec.Struct, frozen=True):
    """`row` is the first after the change, and `channel` the one that shows it most."""

    row: int
    kind: Kind
    channel: int


class Verdict(msgspec.Struct, frozen=True):
    """`doubt` is USABLE, SUSPECT or IMPOSSIBLE, and `surprise` the residual in standard deviations."""

    doubt: int
    surprise: float
    change: Change | None


class Detector:
    """Watches health or covariates, after chapter 6 of Zaidan, "Bayesian Approaches for Complex System
    Prognostics": a robust test for steps and kinks, and RuLSIF for any other change of distribution.

    >>> from prognostics.changepoint.prior import Traits
    >>> detector = Detector(DetectorPrior([Traits()], wear=[-1.0]), Detection())
    >>> cycles = np.arange(40.0)
    >>> margin = 60 - 0.2 * cycles + np.sin(cycles**2) + 8 * (cycles >= 36)
    >>> detector.check(cycles, margin[:, None], 0).change
    Change(row=36, kind='wash', channel=0)
    """

    def __init__(self, prior: DetectorPrior, detection: Detection) -> None:
        self.prior, self.detection = prior, detection
        record, rate = prior.record, detection.false_alarm_rate
        self._traits = np.array([traits.row for traits in prior.traits])
        self._knows_fleet = prior.spacing > 0 and bool(self._traits[:, trend.NOISE].all())
        self._known = np.diag(np.minimum(np.arange(LOOKBACK + 1.0), 1))  # Row `since` marks that step.
        self._wild_bar = -float(ndtri(_WILD_CHANCE / 2 / len(prior.traits)))
        self._step_bar = prior.caution * _rarity_bar(record.steps, record.readings, rate / 2, _TESTS)
        kink_tests = _TESTS if self._traits[:, trend.LEVEL_WANDER :].any() else _STRAIGHT_KINK_TESTS
        self._kink_bar = prior.caution * _rarity_bar(record.kinks, record.readings, rate / 2, kink_tests)
        self._screen = prior.chi_square(_SCREEN_CHANCE) if detection.enabled else math.inf
        self._unrest_bar = prior.chi_square(rate / 100, trend.RECENT)
        self._kernel = record.width, record.ridge
        self._score_bar = record.score_middle - record.score_spread * float(ndtri(rate))
        if detection.thresholds == "thesis":
            self._score_bar = _THESIS_HEALTH if prior.wear else _THESIS_COVARIATES
            self._kernel = _THESIS_WIDTH * math.sqrt(2 * rulsif.LENGTH * len(prior.traits)), _THESIS_RIDGE
            self._step_bar = self._kink_bar = self._screen = math.inf
            self._unrest_bar = 0.0
        watches_pace = prior.wear and not prior.curved and detection.enabled and detection.thresholds == "fleet"
        self.pace_watch = PaceWatch(prior, rate) if watches_pace else None

    def check(self, cycles: Array, values: Array, since: int) -> Verdict:
        """Judge up to LOOKBACK readings, newest last. The last known change took effect at row `since`."""
        found, residuals, step, kink, surprise, excess, unrest = self._scan(cycles, values, since, self._screen)
        doubt = USABLE if abs(excess) < self._wild_bar else self._doubt(cycles, values, since, excess)
        shifted = unrest > self._unrest_bar and self._shifted(residuals, since)
        if not (shifted or step):
            return Verdict(doubt, surprise, None)
        if not step:
            found, _, step, kink, *_ = self._scan(cycles, values, since, 0.0)
        spacing, traits = self._scales(cycles, values)
        suspicion = Suspicion(self.prior, traits[:, trend.NOISE], found, step, kink, len(cycles))
        change = self._change(suspicion, (cycles - cycles[0]) / spacing, values, since, shifted=shifted)
        if change is None and shifted and not self.prior.wear:
            start = len(cycles) - rulsif.SPAN
            channel = int((residuals[-trend.RECENT :] ** 2).sum(axis=0).argmax())
            change = Change(start + date_unrest(residuals[start:]), "covariate", channel)
        return Verdict(doubt, surprise, change)

    def measure(self, cycles: Array, values: Array) -> tuple[float, float, float, Array]:
        """What `check` compares with its thresholds: the rarities of step and kink, the excess, the residuals."""
        found, residuals, step, kink, _, excess, _ = self._scan(cycles, values, 0, self._screen)
        if not step:
            return 0.0, 0.0, excess, residuals
        suspicion = Suspicion(self.prior, self._traits[:, trend.NOISE], found, step, kink, len(cycles))
        return suspicion.step_rarity, suspicion.kink_rarity * (kink >= _SETTLED), excess, residuals

    def _scan(
        self, cycles: Array, values: Array, since: int, screen: float
    ) -> tuple[Array, Array, int, int, float, float, float]:
        spacing, traits = self._scales(cycles, values)
        first = max(since + 1, len(cycles) - _OLDEST_CHANGE)
        # One memory layout, so that the loops are compiled once.
        return trend.scan(cycles.copy(), values.copy(), spacing, traits, self._known[since], first, screen)

    def _scales(self, cycles: Array, values: Array) -> tuple[float, Array]:
        """The spacing and the traits. Where no history gave them, the unit's own readings set the scales."""
        if self._knows_fleet:
            return self.prior.spacing, self._traits
        traits = self._traits.copy()
        for own, column in zip(traits, values.T, strict=True):
            if not own[trend.NOISE]:
                moves = np.sort(np.abs(np.diff(column[np.isfinite(column)])))
                typical = moves[(len(moves) - 1) // 2] or moves[-1] / 100 if len(moves) else 0.0
                own[trend.NOISE] = max(typical, 1e-9 * moves[-1], 1e-100) if typical else 1.0
        return self.prior.spacing or float(cycles[-1] - cycles[0]) / max(len(cycles) - 1, 1) or 1.0, traits

    def _doubt(self, cycles: Array, values: Array, since: int, excess: float) -> int:
        if math.isinf(excess):
            return IMPOSSIBLE
        earlier = np.flatnonzero(~np.isnan(values[:-1]).all(axis=1))[-2:]
        for row in earlier.tolist():
            before = self._scan(cycles[: row + 1], values[: row + 1], since * (since <= row), math.inf)[5]
            if before * math.copysign(1.0, excess) < self._wild_bar:
                return SUSPECT
        return USABLE if len(earlier) == 2 else SUSPECT

    def _shifted(self, residuals: Array, since: int) -> bool:
        if not self.detection.enabled or since or len(residuals) < rulsif.SPAN:
            return False
        return rulsif.symmetric_score(residuals, *self._kernel) > self._score_bar

    def _change(self, suspicion: Suspicion, times: Array, values: Array, since: int, *, shifted: bool) -> Change | None:
        step_bar, kink_bar = self._step_bar, self._kink_bar
        if shifted and self.detection.thresholds == "thesis":
            step_bar = kink_bar = 0.0
        elif shifted:
            step_bar, kink_bar = _CONFIRMED * step_bar, _CONFIRMED * kink_bar
        if since and not self.prior.wear:
            step_bar, kink_bar = _AFTERSHOCK * step_bar, _AFTERSHOCK * kink_bar
        if suspicion.step_rarity > step_bar:
            channel = int(suspicion.found[trend.STEP_EVIDENCE].argmax())
            row, kind = suspicion.step_row(times, values, since), suspicion.step_kind
            # So soon after another change, a great recovery is a faulty sensor coming back.
            return Change(row, "wash" if kind == "overhaul" and row < since + _SETTLED else kind, channel)
        if suspicion.kink >= since + _SETTLED and suspicion.kink_rarity > kink_bar:
            channel = int(suspicion.found[trend.KINK_EVIDENCE].argmax())
            return Change(suspicion.kink, "slope" if self.prior.wear else "covariate", channel)
        return None


def _rarity_bar(peaks: list[float], readings: int, rate: float, tests: float) -> float:
    """The rarity that ideal noise passes at this rate, stretched by as much as the history's peaks outran theirs.

    A history too short to show so low a rate is judged by its third peak: one or two may be real changes.
    """
    ideal = math.log(tests / rate)
    rank = max(math.ceil(readings * rate), _FEWEST_PEAKS)
    if len(peaks) < _FEWEST_PEAKS:
        return ideal
    rank = min(rank, len(peaks))
    expected = math.log(max(tests * readings / rank, 1 / _SCREEN_CHANCE))
    return ideal * max((peaks[rank - 1] - 1 / math.sqrt(rank)) / expected, 1.0)
