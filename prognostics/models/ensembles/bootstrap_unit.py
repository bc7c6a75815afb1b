"""The life left, from a unit's own readings and the level of failure."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, RulDistribution
from prognostics.history import History, Reading
from prognostics.model import Setup, generator
from prognostics.models.ensembles.bootstrap_fleet import BootstrapOptions
from prognostics.models.ensembles.intervals import fit_variance, student_rul
from prognostics.models.ensembles.trace import Trace
from prognostics.models.ensembles.wear import MarginModel, MarginPrior, Wear, find_limit, find_wear, usable_lives

_FEWEST_READINGS = 6


class UnitPrior(MarginPrior, frozen=True):
    wear: Wear | None


class OwnReadings(msgspec.Struct, frozen=True, eq=False):
    """`fast` means that wear has sped up, so that the fleet's rate no longer applies."""

    seed: int
    trace: Trace
    fast: bool = False


class BootstrapUnit(MarginModel[UnitPrior, OwnReadings]):
    """Lines through resamples of the unit's own readings, carried on from the last one to the threshold.

    Baraldi, Cadini, Mangili and Zio, "Model-Based and Data-Driven Prognostics under Different Available
    Information", case 3, with the variance split as in their "Prognostics under Different Available
    Information". It needs no history. If there is one, the fleet's rate helps while the unit's own is unclear.
    """

    name = "bootstrap-unit"
    prior_type = UnitPrior
    state_type = OwnReadings
    options_type = BootstrapOptions

    def __init__(self, prior: UnitPrior, setup: Setup) -> None:
        super().__init__(prior, setup)
        self._members = setup.options_of(self.name, BootstrapOptions).members

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        lives = usable_lives(cls.name, histories)
        limit = find_limit(cls.name, lives, setup)
        return cls(UnitPrior(limit, find_wear(cls.name, lives, limit, setup)), setup)

    def start(self, seed: int = 0) -> OwnReadings:
        return OwnReadings(seed, Trace.empty())

    def update(self, state: OwnReadings, reading: Reading) -> OwnReadings:
        margin = self.prior.limit.margin(reading.health).item()
        return OwnReadings(state.seed, state.trace.extended(reading.age, margin), state.fast)

    def move_level(self, state: OwnReadings) -> OwnReadings:
        return OwnReadings(state.seed, state.trace.after_move(), state.fast)

    def speed_up(self, state: OwnReadings) -> OwnReadings:
        return OwnReadings(state.seed, state.trace.latest_only(), fast=True)

    def predict(self, state: OwnReadings) -> RulDistribution:
        trace, wear = state.trace, self.prior.wear
        rate, doubt, noise, wander = self._rate(state)
        # A rate that can't be told from zero would give no end at all.
        rate = max(rate, doubt**0.5)
        if not 0 < rate < np.inf:
            if wear is None:
                return RulDistribution(LEVELS * self.setup.horizon, "the readings show no rate of wear yet")
            return student_rul(wear.life - trace.age, wear.life_sd**2, self._members)
        span = trace.margin / rate
        parts = {
            "process": (wander * max(span, 0.0) + self.prior.limit.sd**2) / rate**2,
            "model": span**2 * doubt / rate**2,
            "sensor": noise / rate**2,
        }
        # The wander shows only over long gaps, of which a trace has few.
        freedom = min(self._members, 3 + len(trace.ages) // 20)
        return student_rul(span - (trace.age - trace.ages.item(-1)), sum(parts.values()), freedom, parts)

    def health(self, state: OwnReadings) -> float | None:
        return self.prior.limit.health(state.trace.margin)

    def describe(self) -> list[str]:
        return [f"The life left is the time for a unit's own trend to reach {self.prior.limit.level:.4g}."]

    def _rate(self, state: OwnReadings) -> tuple[float, float, float, float]:
        """The rate of wear and its variance, the variance of a reading, and that which wear gains a cycle."""
        trace, wear = state.trace, self.prior.wear
        if wear is not None and not wear.rate > 0:
            wear = None
        if len(trace.ages) < _FEWEST_READINGS:
            if wear is None or not len(trace.ages):
                return 0.0, 0.0, 0.0, 0.0
            return wear.rate, (wear.rate / 2 if state.fast else wear.rate_sd) ** 2, wear.noise**2, 0.0
        rates = _resampled_rates(trace, self._members, generator(state.seed, trace.ages.item(-1)))
        rate = float(rates.mean())
        noise, wander = _noise_and_wander(trace, rate)
        # Resampling takes readings for independent, so it misses the tilt that a wandering path gives a line.
        doubt = float(rates.var()) + 1.2 * wander / (trace.ages[-1] - trace.ages[0])
        if wear is not None and not state.fast:
            own = wear.rate_sd**2 / (wear.rate_sd**2 + doubt)
            rate, doubt = own * rate + (1 - own) * wear.rate, own * doubt
        return rate, doubt, noise, wander


def _resampled_rates(trace: Trace, members: int, rng: np.random.Generator) -> Array:
    picks = rng.integers(len(trace.ages), size=(members, len(trace.ages)))
    picks = picks[picks.min(axis=1) < picks.max(axis=1)]
    times = trace.ages[picks] - trace.ages[picks].mean(axis=1, keepdims=True)
    rates: Array = -(times * (trace.margins - trace.margin)[picks]).sum(axis=1) / (times**2).sum(axis=1)
    return rates


def _noise_and_wander(trace: Trace, rate: float) -> tuple[float, float]:
    """Split the errors of the line between pairs of readings: sensor noise stays, and wander grows with the gap.

    The paper pairs only the last quarter of the readings, which the line has not seen. Here all are paired, and
    the factor 1 - gap / span allows for the line having seen them.
    """
    ages, errors = trace.ages, trace.margins - trace.margin + rate * (trace.ages - trace.ages[-1])
    lags = 2 ** np.arange(int(np.log2(len(ages) / 3)) + 1)
    gaps = np.array([(ages[lag:].sum() - ages[:-lag].sum()) / (len(ages) - lag) for lag in lags])
    squares = np.array([np.square(errors[lag:] - errors[:-lag]).sum() / (len(ages) - lag) for lag in lags])
    terms = np.column_stack([np.full(len(lags), 2.0), gaps * (1 - gaps / (ages[-1] - ages[0]))])
    noise, wander = fit_variance(terms, squares, 1 / lags).tolist()
    # The readings can't rule out a wander as small as the sampling error of their longest gaps.
    return noise, max(wander, 2 * noise * (2 / len(ages)) ** 0.5 / terms.item(-1, 1))
