"""The life left, from a unit's own readings and the level of failure."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, RulDistribution
from prognostics.history import History, Reading
from prognostics.model import Setup, generator
from prognostics.models.ensembles.bootstrap_fleet import BootstrapOptions
from prognostics.models.ensembles.intervals import fit_variance, student_rul
from prognostics.models.ensembles.series import Series, slopes
from prognostics.models.ensembles.wear import MarginModel, MarginPrior, Wear, survey

_FEWEST_READINGS = 6  # The fewest that give two lags, to tell sensor noise from process noise.


class UnitPrior(MarginPrior, frozen=True):
    wear: Wear | None


class OwnReadings(msgspec.Struct, frozen=True, eq=False):
    """`fast` means that wear has sped up, so that the fleet's rate no longer applies."""

    seed: int
    series: Series = msgspec.field(name="trace")
    fast: bool = False


class _Rate(NamedTuple):
    """The rate of wear, the variance of that, that of a reading, and that which wear gains a cycle."""

    mean: float = 0.0
    variance: float = 0.0
    noise: float = 0.0
    process_noise: float = 0.0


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
        _, limit, wear = survey(cls.name, histories, setup)
        return cls(UnitPrior(limit, wear), setup)

    def start(self, seed: int = 0) -> OwnReadings:
        return OwnReadings(seed, Series())

    def update(self, state: OwnReadings, reading: Reading) -> OwnReadings:
        margin = self.prior.limit.margin(reading.health).item()
        return OwnReadings(state.seed, state.series.extended(reading.age, margin), state.fast)

    def move_level(self, state: OwnReadings) -> OwnReadings:
        return OwnReadings(state.seed, state.series.after_move(), state.fast)

    def speed_up(self, state: OwnReadings) -> OwnReadings:
        return OwnReadings(state.seed, state.series.latest_only(), fast=True)

    def predict(self, state: OwnReadings) -> RulDistribution:
        series, wear = state.series, self.prior.wear
        rate, rate_variance, noise, process_noise = self._rate(state)
        # A rate that can't be told from zero would give no end at all.
        rate = max(rate, rate_variance**0.5)
        if not 0 < rate < np.inf:
            if wear is None:
                return RulDistribution(LEVELS * self.setup.horizon, "the readings show no rate of wear yet")
            return student_rul(wear.life - series.age, wear.life_sd**2, self._members)
        span = series.margin / rate
        parts = {
            "process": (process_noise * max(span, 0.0) + self.prior.limit.sd**2) / rate**2,
            "model": span**2 * rate_variance / rate**2,
            "sensor": noise / rate**2,
        }
        # The wander shows only over long gaps, of which a series has few.
        freedom = min(self._members, 3 + len(series.ages) // 20)
        return student_rul(span - (series.age - series.ages.item(-1)), sum(parts.values()), freedom, parts)

    def health(self, state: OwnReadings) -> float | None:
        return self.prior.limit.health(state.series.margin)

    def describe(self) -> list[str]:
        return [f"The life left is the time for a unit's own trend to reach {self.prior.limit.level:.4g}."]

    def _rate(self, state: OwnReadings) -> _Rate:
        series, wear = state.series, self.prior.wear
        if wear is not None and not wear.rate > 0:
            wear = None
        if len(series.ages) < _FEWEST_READINGS:
            if wear is None or not len(series.ages):
                return _Rate()
            return _Rate(wear.rate, (wear.rate / 2 if state.fast else wear.rate_sd) ** 2, wear.noise**2)
        rates = _resampled_rates(series, self._members, generator(state.seed, series.ages.item(-1)))
        rate = float(rates.mean())
        noise, process_noise = _variogram(series, rate)
        # Resampling takes readings for independent, so it misses the tilt that a wandering path gives a line.
        rate_variance = float(rates.var()) + 1.2 * process_noise / (series.ages[-1] - series.ages[0])
        if wear is not None and not state.fast:
            credibility = wear.rate_sd**2 / (wear.rate_sd**2 + rate_variance)
            rate, rate_variance = credibility * rate + (1 - credibility) * wear.rate, credibility * rate_variance
        return _Rate(rate, rate_variance, noise, process_noise)


def _resampled_rates(series: Series, members: int, rng: np.random.Generator) -> Array:
    picks = rng.integers(len(series.ages), size=(members, len(series.ages)))
    picks = picks[picks.min(axis=1) < picks.max(axis=1)]
    return -slopes(series.ages[picks], (series.margins - series.margin)[picks])


def _variogram(series: Series, rate: float) -> tuple[float, float]:
    """The variogram of the line's errors: sensor noise stays, and wander grows with the gap.

    The paper pairs only the last quarter of the readings, which the line has not seen. Here all are paired, and
    the factor 1 - gap / span allows for the line having seen them.
    """
    ages, errors = series.ages, series.margins - series.margin + rate * (series.ages - series.ages[-1])
    lags = 2 ** np.arange(int(np.log2(len(ages) / 3)) + 1)
    gaps = np.array([(ages[lag:].sum() - ages[:-lag].sum()) / (len(ages) - lag) for lag in lags])
    squares = np.array([np.square(errors[lag:] - errors[:-lag]).sum() / (len(ages) - lag) for lag in lags])
    terms = np.column_stack([np.full(len(lags), 2.0), gaps * (1 - gaps / (ages[-1] - ages[0]))])
    noise, process_noise = fit_variance(terms, squares, 1 / lags).tolist()
    # The readings can't rule out a wander as small as the sampling error of their longest gaps.
    return noise, max(process_noise, 2 * noise * (2 / len(ages)) ** 0.5 / terms.item(-1, 1))
