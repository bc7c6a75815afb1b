"""Whether a step or a kink is the better account of some readings, and what kind of change it is."""

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint.dating import date_step
from prognostics.changepoint.prior import DetectorPrior
from prognostics.changepoint.scan import (
    KINK_CHI2,
    KINK_SIZE,
    LEVEL_AFTER,
    RATE_BEFORE,
    SCALE,
    STEP_CHI2,
    STEP_SIZE,
    Scan,
)
from prognostics.history import Kind

# Shares of a life's wear. A wash gives back a part of it, and an overhaul most, or less of a unit that was little worn.
_SURELY_NEW, _PERHAPS_NEW, _AS_NEW = 0.75, 0.4, 0.1
_WORN, _WORN_BEYOND_NOISE = 0.2, 4.0  # A channel is worn by this share of its life's wear, and this many deviations.
_ALIGNED = 0.7  # The cosine between an overhaul's recovery and a life's wear: within 45°.
# The chi-square by which each must beat the other explanation. Wear bends towards failure, so for a few
# readings a drop and faster wear look alike, and a recovery looks like nothing else.
_DROP_LEAD, _KINK_LEAD, _RECOVERY_LEAD = 6.0, 3.0, -3.0
_GRADUAL = 10  # Readings. A step that matters is found in about four.


class Shocks(msgspec.Struct, frozen=True):
    """The likeliest step and kink of a scan, weighed against each other. `noise` (channels) is the scan's unit."""

    prior: DetectorPrior
    noise: Array
    scan: Scan

    @property
    def step_rarity(self) -> float:
        """Zero while a kink explains the readings as well."""
        lead = self.scan.found[STEP_CHI2].sum() - self.scan.found[KINK_CHI2].sum()
        needed = _KINK_LEAD if self._worn(KINK_SIZE) > 0 else _RECOVERY_LEAD
        if self._worn(STEP_SIZE) > 0:
            needed = _DROP_LEAD
        return self.prior.rarity(self.scan.found[STEP_CHI2]) if lead > needed else 0.0

    @property
    def kink_rarity(self) -> float:
        """Zero for slower wear, and while a step explains the readings as well."""
        lead = self.scan.found[KINK_CHI2].sum() - self.scan.found[STEP_CHI2].sum()
        faster = self._worn(KINK_SIZE) > 0 if self.prior.wear else self.scan.found[KINK_SIZE].any()
        # A real drop stands out at once, so evidence that took long to gather needs no lead.
        counts = faster and lead > (0.0 if len(self.scan.residuals) - self.scan.kink > _GRADUAL else _KINK_LEAD)
        return self.prior.rarity(self.scan.found[KINK_CHI2]) if counts else 0.0

    @property
    def step_kind(self) -> Kind:
        prior = self.prior
        if not prior.wear:
            return "covariate"
        recovered = -self._worn(STEP_SIZE)
        if recovered < 0:
            return "drop"
        if not prior.start:
            return "wash"
        still_worn = self._share((self.scan.found[LEVEL_AFTER] - prior.start) / self.noise)
        undone = recovered > _SURELY_NEW or (recovered > _PERHAPS_NEW and still_worn < _AS_NEW)
        # One sensor's jump is no overhaul, and nor is a leap to far better than new.
        size, wear = self.scan.found[STEP_SIZE], np.array(prior.wear) / self.noise
        new = (
            undone
            and still_worn > -_PERHAPS_NEW
            and -size @ wear > _ALIGNED * np.linalg.norm(size) * np.linalg.norm(wear)
        )
        # Nor is a recovery that leaves a worn channel as it was: that is work on some other part.
        worn = (self.scan.found[LEVEL_AFTER] - prior.start) / self.noise * np.sign(wear)
        untouched = (worn > np.maximum(_WORN * np.abs(wear), _WORN_BEYOND_NOISE)) & (np.abs(size) < _WORN * worn)
        return "overhaul" if new and not untouched.any() else "wash"

    def step_row(self, times: Array, values: Array, since: int) -> int:
        """The first row after the step, judged along the direction in which the channels moved."""
        sizes = np.where(self.scan.found[STEP_CHI2] > 0, self.scan.found[STEP_SIZE], 0.0)
        moved = np.flatnonzero(sizes)
        if not len(moved):
            return self.scan.step
        level = (values / self.noise - np.outer(times, self.scan.found[RATE_BEFORE]))[:, moved]
        weights = sizes[moved] / self.scan.found[SCALE, moved]
        signal = level @ weights / (sizes[moved] @ weights)
        # A row that lacks a channel can't be placed, and the smoother has already weighed what it has.
        whole = np.isfinite(signal[self.scan.step - 1 : self.scan.step + 1]).all()
        return date_step(signal, self.scan.step, since) if whole else self.scan.step

    def _worn(self, finding: int) -> float:
        return self._share(self.scan.found[finding]) if self.prior.wear else 0.0

    def _share(self, move: Array) -> float:
        """How much of a life's wear a move amounts to, in the channels that have readings."""
        wear = np.where(np.isnan(self.scan.found[LEVEL_AFTER]), 0.0, self.prior.wear / self.noise)
        return float(np.where(wear == 0, 0.0, move) @ wear / (wear @ wear or 1.0))
