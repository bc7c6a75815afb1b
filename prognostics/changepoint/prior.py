"""What a detector knows of its fleet, and how it weighs what it finds."""

import math
from typing import Literal

import msgspec
import numpy as np
from scipy.special import chdtrc, chdtri

from prognostics.arrays import Array
from prognostics.changepoint import trend
from prognostics.changepoint.dating import date_step

Kind = Literal["wash", "overhaul", "drop", "slope", "covariate"]

_SURELY_NEW, _PERHAPS_NEW, _AS_NEW = 0.75, 0.4, 0.1  # Shares of a life's wear.
_ALIGNED = 0.7  # The cosine between a recovery and a life's wear.
# The chi-square by which each must beat the other explanation. Wear bends towards failure, so for a few
# readings a drop and faster wear look alike, and a recovery looks like nothing else.
_DROP_LEAD, _KINK_LEAD, _RECOVERY_LEAD = 6.0, 3.0, -3.0
_GRADUAL = 10
_CURVED_CAUTION = 2.0


class Traits(msgspec.Struct, frozen=True):
    """How one channel behaves between changes.

    `noise` is a typical unit's standard deviation, or 0 if unknown. It counts for `noise_weight` readings beside
    a unit's own. A value outside `low` to `high` is impossible. The rest are in units of `noise` and of the
    spacing of readings; the wanders are the variances that level and rate gain from one reading to the next.
    """

    noise: float = 0.0
    noise_weight: float = 0.0
    least_noise: float = 1e-3
    least_step: float = 0.0
    low: float = -1e100
    high: float = 1e100
    rate: float = 0.0
    rate_spread: float = 1e4
    level_wander: float = 0.0
    rate_wander: float = 0.0

    @property
    def row(self) -> Array:
        return np.array(msgspec.structs.astuple(self))


class Record(msgspec.Struct, frozen=True):
    """What a detector made of `readings` readings of history in which nothing changed.

    `steps` and `kinks` are the highest peaks of rarity, highest first. Then come RuLSIF's settings, and
    the middle and spread of its score. `usual_pace` is the score of a `PaceWatch` that few sound lives passed.
    """

    readings: int = 0
    steps: list[float] = []
    kinks: list[float] = []
    width: float = 1.0
    ridge: float = 1.0
    score_middle: float = 1.0
    score_spread: float = 0.0
    usual_pace: float = 0.0


class DetectorPrior(msgspec.Struct, frozen=True):
    """`spacing` is the usual number of cycles between readings, or 0 if unknown.

    `wear` is how far each health channel moves in a life, and is empty for covariates. `start` is the health
    of a new unit; while it is unknown, `wear` tells only the direction. `overlap` is how many channels' worth
    of noise each channel shares, itself included. `curved` says that wear gathers pace as a rule.
    """

    traits: list[Traits]
    spacing: float = 0.0
    wear: list[float] = []
    start: list[float] = []
    overlap: float = 1.0
    curved: bool = False
    record: Record = Record()

    @property
    def caution(self) -> float:
        """A factor on thresholds. Where paths curve, a model loses more by a false change than by a late one."""
        return _CURVED_CAUTION if self.curved else 1.0

    @property
    def wear_axis(self) -> Array:
        """The weights that sum the health channels to the clearest sign of wear."""
        axis: Array = np.array(self.wear) / np.array([own.noise or 1.0 for own in self.traits]) ** 2
        return axis

    def rarity(self, evidence: Array) -> float:
        """Minus the log of the chance that noise alone gives these chi-squares, one a channel."""
        chance = chdtrc(len(self.traits) / self.overlap, evidence.sum() / self.overlap)
        return -math.log(max(chance, 1e-300))

    def chi_square(self, chance: float, rows: int = 1) -> float:
        """The sum of squared residuals, over all channels and `rows` rows, that noise passes with this chance."""
        return float(self.overlap * chdtri(rows * len(self.traits) / self.overlap, chance))


class Suspicion(msgspec.Struct, frozen=True):
    """The likeliest step and kink in `rows` readings, as `trend.scan` found them. `noise` is its unit."""

    prior: DetectorPrior
    noise: Array
    found: Array
    step: int
    kink: int
    rows: int

    @property
    def step_rarity(self) -> float:
        """Zero while a kink explains the readings as well."""
        lead = self.found[trend.STEP_EVIDENCE].sum() - self.found[trend.KINK_EVIDENCE].sum()
        needed = _KINK_LEAD if self._worn(trend.KINK_SIZE) > 0 else _RECOVERY_LEAD
        if self._worn(trend.STEP_SIZE) > 0:
            needed = _DROP_LEAD
        return self.prior.rarity(self.found[trend.STEP_EVIDENCE]) if lead > needed else 0.0

    @property
    def kink_rarity(self) -> float:
        """Zero for slower wear, and while a step explains the readings as well."""
        lead = self.found[trend.KINK_EVIDENCE].sum() - self.found[trend.STEP_EVIDENCE].sum()
        faster = self._worn(trend.KINK_SIZE) > 0 if self.prior.wear else self.found[trend.KINK_SIZE].any()
        # A real drop stands out at once, so evidence that took long to gather needs no lead.
        counts = faster and lead > (0.0 if self.rows - self.kink > _GRADUAL else _KINK_LEAD)
        return self.prior.rarity(self.found[trend.KINK_EVIDENCE]) if counts else 0.0

    @property
    def step_kind(self) -> Kind:
        prior = self.prior
        if not prior.wear:
            return "covariate"
        recovered = -self._worn(trend.STEP_SIZE)
        if recovered < 0:
            return "drop"
        if not prior.start:
            return "wash"
        still_worn = self._share((self.found[trend.LEVEL_AFTER] - prior.start) / self.noise)
        undone = recovered > _SURELY_NEW or (recovered > _PERHAPS_NEW and still_worn < _AS_NEW)
        # One sensor's jump is no overhaul, and nor is a leap to far better than new.
        size, wear = self.found[trend.STEP_SIZE], np.array(prior.wear) / self.noise
        new = (
            undone
            and still_worn > -_PERHAPS_NEW
            and -size @ wear > _ALIGNED * np.linalg.norm(size) * np.linalg.norm(wear)
        )
        return "overhaul" if new else "wash"

    def step_row(self, times: Array, values: Array, since: int) -> int:
        """The first row after the step, judged along the direction in which the channels moved."""
        sizes = np.where(self.found[trend.STEP_EVIDENCE] > 0, self.found[trend.STEP_SIZE], 0.0)
        moved = np.flatnonzero(sizes)
        if not len(moved):
            return self.step
        level = (values / self.noise - np.outer(times, self.found[trend.RATE_BEFORE]))[:, moved]
        weights = sizes[moved] / self.found[trend.SCALE, moved]
        signal = level @ weights / (sizes[moved] @ weights)
        # A row that lacks a channel can't be placed, and the smoother has already weighed what it has.
        whole = np.isfinite(signal[self.step - 1 : self.step + 1]).all()
        return date_step(signal, self.step, since) if whole else self.step

    def _worn(self, finding: int) -> float:
        return self._share(self.found[finding]) if self.prior.wear else 0.0

    def _share(self, move: Array) -> float:
        """How much of a life's wear a move amounts to, in the channels that have readings."""
        wear = np.where(np.isnan(self.found[trend.LEVEL_AFTER]), 0.0, self.prior.wear / self.noise)
        return float(np.nan_to_num(move) @ wear / (wear @ wear or 1.0))
