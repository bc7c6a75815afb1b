"""The verdict on a unit's newest reading: is it usable, and has something changed?"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np
from scipy.special import ndtri

from prognostics.arrays import Array
from prognostics.changepoint import kalman_smoother as smoother
from prognostics.changepoint import rulsif
from prognostics.changepoint.cusum import SlopeCusum
from prognostics.changepoint.dating import date_unrest
from prognostics.changepoint.marks import Mark
from prognostics.changepoint.prior import DetectorPrior, table_of
from prognostics.changepoint.scan import KINK_CHI2, RECENT, STEP_CHI2, Scan, scan, scan_newest
from prognostics.changepoint.shocks import Shocks
from prognostics.history import Kind

LOOKBACK = 48
"""The most readings that a check looks at."""

USABLE, OUTLIER, IMPOSSIBLE = range(3)
"""An outlier is left out whole. Of a reading with an impossible value, the other channels are used."""

_OLDEST_CHANGE = 32  # An older one has already been judged, with more readings before it.
_SETTLED = 10  # A rate is known this many readings after a change.
_GATE_CHANCE = 2e-3  # Shocks are weighed in full, which is slow, only when noise would give them this seldom.
_WILD_CHANCE = 1e-5  # The share of sound readings that may be left out.
# Noise passes a rarity r about this many times exp(-r) a reading. On a straight path, a kink's evidence changes
# far more slowly than a step's.
_TESTS, _STRAIGHT_KINK_TESTS = 2.0, 0.4
_AFTERSHOCK = 3.0  # A covariate that has just changed may now be noisier, so its next step must be this much rarer.
_FEWEST_PEAKS = 3  # One or two of a history's peaks may be real changes.
_CONFIRMED = 0.8  # The share of its usual rarity that a change needs when RuLSIF sees it too.
_THESIS_HEALTH, _THESIS_COVARIATES = 0.7, 0.6  # Zaidan's fixed scores.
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


class Verdict(msgspec.Struct, frozen=True, gc=False):
    """`screen` is USABLE, OUTLIER or IMPOSSIBLE, and `surprise` the residual in standard deviations.

    `mark` is any change that the reading revealed.
    """

    screen: int
    surprise: float
    mark: Mark | None


class Statistics(msgspec.Struct, frozen=True):
    """What a detector compares with its thresholds. `residuals` (readings, channels) go to RuLSIF."""

    step_rarity: float
    kink_rarity: float
    residuals: Array


class Detector:
    """Watches health or covariates, after chapter 6 of Zaidan, "Bayesian Approaches for Complex System
    Prognostics": a robust test for steps and kinks, and RuLSIF for any other change of distribution.

    >>> from prognostics.changepoint.prior import LocalLinearTrend
    >>> detector = Detector(DetectorPrior([LocalLinearTrend()], wear=[-1.0]), Detection())
    >>> cycles = np.arange(40.0)
    >>> margin = 60 - 0.2 * cycles + np.sin(cycles**2) + 8 * (cycles >= 36)
    >>> next(detector.watch(cycles, margin[:, None], 39, [], ["margin"])).mark
    Mark(cycle=36.0, kind='wash', found_at=39.0, channel='margin')
    """

    def __init__(self, prior: DetectorPrior, detection: Detection) -> None:
        self.prior, self.detection = prior, detection
        record, rate = prior.record, detection.false_alarm_rate
        self._trends = table_of(prior.trends)
        knows_fleet = prior.spacing > 0 and self._trends[smoother.NOISE].all()
        self._fleet_scales = (prior.spacing, self._trends) if knows_fleet else None
        self._known = list(np.diag(np.minimum(np.arange(LOOKBACK + 1.0), 1)))  # Row `since` marks that step.
        self._wild_threshold = -float(ndtri(_WILD_CHANCE / 2 / len(prior.trends)))
        self._step_threshold = prior.caution * _rarity_threshold(record.steps, record.readings, rate / 2, _TESTS)
        kink_tests = _TESTS if self._trends[smoother.LEVEL_NOISE :].any() else _STRAIGHT_KINK_TESTS
        self._kink_threshold = prior.caution * _rarity_threshold(record.kinks, record.readings, rate / 2, kink_tests)
        self._gate = prior.chi_square(_GATE_CHANCE) if detection.enabled else math.inf
        self._unrest_threshold = prior.chi_square(rate / 100, RECENT)
        self._kernel = record.width, record.ridge
        self._score_threshold = record.score_middle - record.score_spread * float(ndtri(rate))
        if detection.thresholds == "thesis":
            self._score_threshold = _THESIS_HEALTH if prior.wear else _THESIS_COVARIATES
            self._kernel = _THESIS_WIDTH * math.sqrt(2 * rulsif.LENGTH * len(prior.trends)), _THESIS_RIDGE
            self._step_threshold = self._kink_threshold = self._gate = math.inf
            self._unrest_threshold = 0.0
        self._least_evidence = prior.chi_square(math.exp(-min(self._step_threshold, self._kink_threshold)))
        watches_slope = prior.wear and not prior.curved and detection.enabled and detection.thresholds == "fleet"
        self.slope_cusum = SlopeCusum(prior, rate) if watches_slope else None

    def watch(
        self, cycles: Array, values: Array, first: int, known: Sequence[Mark], names: Sequence[str]
    ) -> Iterator[Verdict]:
        """Judge each row from `first` on as it arrived, with the LOOKBACK readings up to it and the changes `known`."""
        for stop in range(first + 1, len(cycles) + 1):
            start = stop - LOOKBACK if stop > LOOKBACK else 0
            at, recent, mark = cycles[start:stop], values[start:stop], None
            since = _row_of_latest(known, at) if known else 0
            seen = self._scan(at, recent, since, self._gate)
            screen = IMPOSSIBLE if seen.impossible else USABLE
            if abs(seen.excess) >= self._wild_threshold and not self._has_held(at, recent, since, seen.excess):
                screen = OUTLIER
            shifted = seen.unrest > self._unrest_threshold and self._shifted(seen.residuals, since)
            suspect = shifted or seen.evidence > self._least_evidence
            if suspect and (change := self._change(seen, at, recent, since, shifted=shifted)):
                mark = Mark(at.item(change.row), change.kind, at.item(-1), names[change.channel])
                known = [*known, mark]
            yield Verdict(screen, seen.surprise, mark)

    def surprise_if_plain(self, rows: Array, column: int, known: Sequence[Mark]) -> float | None:
        """The surprise of the last of `rows`, if `watch` would surely find no more than that.

        Their first column is the cycle, and their channels begin at `column`.
        """
        if self._fleet_scales is None:
            return None
        (spacing, trends), count = self._fleet_scales, LOOKBACK if len(rows) > LOOKBACK else len(rows)
        since = _row_of_latest(known, rows[-count:, 0]) if known else 0
        first = count - _OLDEST_CHANGE if count - _OLDEST_CHANGE > since else since + 1
        seen = scan_newest(rows, column, count, spacing, trends, self._known[since], first, self._gate)
        _, _, evidence, unrest, surprise, excess, impossible = seen
        calm = evidence <= self._least_evidence and unrest <= self._unrest_threshold
        return surprise if calm and abs(excess) < self._wild_threshold and not impossible else None

    def measure(self, cycles: Array, values: Array) -> Statistics:
        seen = self._scan(cycles, values, 0, self._gate)
        if not seen.step:
            return Statistics(0.0, 0.0, seen.residuals)
        shocks = Shocks(self.prior, self._trends[smoother.NOISE], seen)
        return Statistics(shocks.step_rarity, shocks.kink_rarity * (seen.kink >= _SETTLED), seen.residuals)

    def _scan(self, cycles: Array, values: Array, since: int, gate: float) -> Scan:
        spacing, trends = self._fleet_scales or self._own_scales(cycles, values)
        first = max(len(cycles) - _OLDEST_CHANGE, since + 1)
        # One memory layout, so that the loops are compiled once.
        return scan(cycles.copy(), values.copy(), spacing, trends, self._known[since], first, gate)

    def _own_scales(self, cycles: Array, values: Array) -> tuple[float, Array]:
        """The spacing and the trends, from the unit's own readings where no history gave them."""
        trends = self._trends.copy()
        for own, column in zip(trends.T, values.T, strict=True):
            if not own[smoother.NOISE]:
                moves = np.sort(np.abs(np.diff(column[np.isfinite(column)])))
                typical = moves[(len(moves) - 1) // 2] or moves[-1] / 100 if len(moves) else 0.0
                own[smoother.NOISE] = max(typical, 1e-9 * moves[-1], 1e-100) if typical else 1.0
        return self.prior.spacing or float(cycles[-1] - cycles[0]) / max(len(cycles) - 1, 1) or 1.0, trends

    def _has_held(self, cycles: Array, values: Array, since: int, excess: float) -> bool:
        """Whether the two readings before lay as far out on the same side, so that the path has left the trend."""
        earlier = np.flatnonzero(~np.isnan(values[:-1]).all(axis=1))[-2:].tolist()
        scans = (self._scan(cycles[: row + 1], values[: row + 1], since * (since <= row), math.inf) for row in earlier)
        return len(earlier) == 2 and all(
            seen.excess * math.copysign(1.0, excess) >= self._wild_threshold for seen in scans
        )

    def _shifted(self, residuals: Array, since: int) -> bool:
        if not self.detection.enabled or since or len(residuals) < rulsif.SPAN:
            return False
        return rulsif.symmetric_score(residuals, *self._kernel) > self._score_threshold

    def _change(self, seen: Scan, cycles: Array, values: Array, since: int, *, shifted: bool) -> Change | None:
        """The last known change took effect at row `since`."""
        spacing, trends = self._fleet_scales or self._own_scales(cycles, values)
        shocks = Shocks(
            self.prior, trends[smoother.NOISE], seen if seen.step else self._scan(cycles, values, since, 0.0)
        )
        step_threshold, kink_threshold = self._step_threshold, self._kink_threshold
        if shifted and self.detection.thresholds == "thesis":
            step_threshold = kink_threshold = 0.0
        elif shifted:
            step_threshold, kink_threshold = _CONFIRMED * step_threshold, _CONFIRMED * kink_threshold
        if since and not self.prior.wear:
            step_threshold, kink_threshold = _AFTERSHOCK * step_threshold, _AFTERSHOCK * kink_threshold
        if shocks.step_rarity > step_threshold:
            channel = int(shocks.scan.found[STEP_CHI2].argmax())
            row, kind = shocks.step_row((cycles - cycles[0]) / spacing, values, since), shocks.step_kind
            # So soon after another change, a great recovery is a faulty sensor coming back.
            return Change(row, "wash" if kind == "overhaul" and row < since + _SETTLED else kind, channel)
        if shocks.scan.kink >= since + _SETTLED and shocks.kink_rarity > kink_threshold:
            channel = int(shocks.scan.found[KINK_CHI2].argmax())
            return Change(shocks.scan.kink, "slope" if self.prior.wear else "covariate", channel)
        if shifted and not self.prior.wear:
            start, channel = len(cycles) - rulsif.SPAN, int((seen.residuals[-RECENT:] ** 2).sum(axis=0).argmax())
            return Change(start + date_unrest(seen.residuals[start:]), "covariate", channel)
        return None


def _row_of_latest(known: Sequence[Mark], cycles: Array) -> int:
    last = max((mark.cycle for mark in known if mark.cycle <= cycles.item(-1)), default=-math.inf)
    return int(cycles.searchsorted(last))


def _rarity_threshold(peaks: list[float], readings: int, rate: float, tests: float) -> float:
    """The rarity that ideal noise passes at this rate, stretched by as much as the history's peaks outran theirs.

    log(tests / rate), times the ratio of the peak of that rank to its expected height. A history too short to show so
    low a rate is judged by its third peak.
    """
    ideal = math.log(tests / rate)
    rank = max(math.ceil(readings * rate), _FEWEST_PEAKS)
    if len(peaks) < _FEWEST_PEAKS:
        return ideal
    rank = min(rank, len(peaks))
    expected = math.log(max(tests * readings / rank, 1 / _GATE_CHANCE))
    return ideal * max((peaks[rank - 1] - 1 / math.sqrt(rank)) / expected, 1.0)
