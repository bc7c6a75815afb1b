"""Many bagged rates of wear, whose forecasts a Kalman filter weighs and smooths."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.distribution import RulDistribution
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Positive, Setup, generator
from prognostics.models.ensembles.intervals import fit_variance, powers, student_rul
from prognostics.models.ensembles.series import Series, slopes
from prognostics.models.ensembles.wear import MarginModel, MarginPrior, Wear, examples, survey

Combination = Literal["kalman", "median", "weighted-average", "single-model", "mean-life"]

_BLOCKS_IN_A_LIFE = 5  # So the two first blocks end before half of a typical life.
_INTERVALS_IN_A_BLOCK = 25  # The paper's K. Its q is in these intervals, squared.
_FIRST_BLOCKS, _MOST_BLOCKS = 2, 10  # See `_is_ready`. The most bounds the state.
_FEWEST_IN_A_BLOCK = 4  # Readings. Fewer increments leave little to resample.
_LONGEST = 10  # In typical lives: what a member that sees no wear is taken to say.
_CALIBRATED_LIVES, _CALIBRATED_ROWS = 40, 200  # These bound the cost of a fit.


class KalmanOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Each `block` of age adds `members` (H), each from a `fraction` (θ) of its increments. Unless the ensemble
    may `grow`, it stops at two blocks. A lower `responsiveness` (q) smooths more. `combine` offers the baselines.
    """

    block: Positive | None = None
    members: Annotated[int, msgspec.Meta(ge=1, le=100)] = 5
    fraction: Annotated[float, msgspec.Meta(gt=0, le=10)] = 1.0
    responsiveness: Positive = 0.1
    grow: bool = True
    combine: Combination = "kalman"


class KalmanPrior(MarginPrior, frozen=True, eq=False):
    """`variance` gives the squared error of a forecast from its powers, as seen in so many `lives`."""

    wear: Wear
    variance: Array
    lives: int


class Members(msgspec.Struct, frozen=True, eq=False):
    """`rates` are the members', `single_rate` is one line's through all readings, and both date from `grown_at`.

    `expected` is the combined life left, and `variance` the filter's own, which is no measure of its error.
    """

    seed: int
    series: Series = msgspec.field(name="trace")
    rates: Array
    single_rate: float
    grown_at: float
    expected: float
    variance: float


class KalmanEnsemble(MarginModel[KalmanPrior, Members]):
    """Baraldi, Mangili and Zio, "A Kalman Filter-Based Ensemble Approach With Application to Turbine Creep
    Prognostics". The paper gives no interval. Here it comes from the ensemble's errors on the histories.
    """

    name = "kalman-ensemble"
    prior_type = KalmanPrior
    state_type = Members
    options_type = KalmanOptions

    def __init__(self, prior: KalmanPrior, setup: Setup) -> None:
        super().__init__(prior, setup)
        self._options = setup.options_of(self.name, KalmanOptions)
        self._block = self._options.block or prior.wear.life / _BLOCKS_IN_A_LIFE

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        lives, limit, wear = survey(cls.name, histories, setup)
        if wear is None:
            raise InputError(f"{cls.name} starts from the typical life. Give a history, or an estimate of the life.")
        # With no errors to go by, a forecast is as uncertain for its length as a whole life is.
        guess = wear.life_sd**2 * np.array([0.01, 0.0, 1.0])
        return cls(KalmanPrior(limit, wear, guess, 0), setup)._calibrated(lives)

    def start(self, seed: int = 0) -> Members:
        wear = self.prior.wear
        return Members(seed, Series(), np.empty(0), 0.0, 0.0, wear.life, wear.life_sd**2)

    def update(self, state: Members, reading: Reading) -> Members:
        span, margin = reading.age - state.series.age, self.prior.limit.margin(reading.health).item()
        process_noise = self._options.responsiveness * self._block / _INTERVALS_IN_A_BLOCK * abs(span)
        series = state.series.extended(reading.age, margin)
        state = replace(state, series=series, expected=state.expected - span, variance=state.variance + process_noise)
        if not np.isfinite(margin) or self._options.combine == "mean-life":
            return state
        state = self._grown(state)
        return self._combined(state) if self._is_ready(state) else state

    def move_level(self, state: Members) -> Members:
        return replace(state, series=state.series.after_move(), variance=(_LONGEST * self.prior.wear.life) ** 2)

    def speed_up(self, state: Members) -> Members:
        """Members are judged from here on, and the next are grown as soon as the readings allow."""
        wide = (_LONGEST * self.prior.wear.life) ** 2
        return replace(state, series=state.series.latest_only(), grown_at=-np.inf, variance=wide)

    def predict(self, state: Members) -> RulDistribution:
        prior = self.prior
        by_errors = float(powers(state.expected / prior.wear.life) @ prior.variance)
        variance = by_errors if self._is_ready(state) else prior.wear.life_sd**2
        return student_rul(state.expected, variance, max(prior.lives - 1, 4))

    def health(self, state: Members) -> float | None:
        return self.prior.limit.health(state.series.margin)

    def describe(self) -> list[str]:
        prior = self.prior
        source = f"its errors on {prior.lives} lives" if prior.lives else "the spread of lives"
        return [
            f"The ensemble starts from a life of {prior.wear.life:.4g} and gains members every {self._block:.4g}. "
            f"It forecasts the time to {prior.limit.level:.4g}, with an interval from {source}."
        ]

    def _is_ready(self, state: Members) -> bool:
        """One block's members are too few to go by, and the filter would long remember their errors."""
        return len(state.rates) >= _FIRST_BLOCKS * self._options.members

    def _grown(self, state: Members) -> Members:
        options, series = self._options, state.series
        if len(series.ages) == 1 and series.age > self._block and state.grown_at == 0:
            return replace(state, grown_at=series.age)  # A unit that joins in mid-life starts its first block now.
        due = series.age - state.grown_at >= self._block * (1 - 1e-9)
        if not due or (not options.grow and self._is_ready(state)):
            return state
        block = series.ages >= state.grown_at
        if block.sum() < _FEWEST_IN_A_BLOCK:
            return state
        shape = options.members, max(round(options.fraction * (block.sum() - 1)), 1)
        picks = generator(state.seed, series.age).integers(block.sum() - 1, size=shape)
        rates = _bagged_rates(np.diff(series.ages[block])[picks], -np.diff(series.margins[block])[picks])
        kept = np.append(state.rates, rates)[-_MOST_BLOCKS * options.members :]
        return replace(state, rates=kept, single_rate=series.rate, grown_at=series.age)

    def _combined(self, state: Members) -> Members:
        """The Kalman update of the RUL itself, in information form, with each member's forecast zₕ as a reading.

        1/P' = 1/P + Σ 1/Rₕ,    RUL' = P'·(RUL/P + Σ zₕ/Rₕ)
        """
        series, combine, life = state.series, self._options.combine, self.prior.wear.life
        slowest = abs(series.margin) / (_LONGEST * life)
        if combine in ("single-model", "median"):
            rate = state.single_rate if combine == "single-model" else float(np.median(state.rates))
            return replace(state, expected=series.margin / max(rate, slowest) if series.margin else 0.0)
        rates = state.rates[state.rates > slowest]
        if not len(rates) or len(series.ages) < 2:
            return state
        # A member counts as far as it dates the past readings rightly, going back from the last: (11), (21).
        misdated = (series.margins - series.margin) / rates[:, None] - (series.age - series.ages)
        weights = 1 / np.maximum(np.mean(misdated**2, axis=1), (1e-9 * life) ** 2)
        own = 1 / state.variance if combine == "kalman" else 0.0
        total = float(weights.sum()) + own
        expected = (float(weights @ (series.margin / rates)) + own * state.expected) / total
        return replace(state, expected=expected, variance=1 / total)

    def _calibrated(self, lives: Sequence[History]) -> Self:
        """With the variance of its own errors: against failures that were seen, if there are enough."""
        failed = [life for life in lives if life.life is not None]
        seen_only = len(failed) >= 3
        chosen = failed if seen_only else lives
        cases = [self._errors(life, seen_only) for life in chosen[:_CALIBRATED_LIVES]]
        if len(cases := [case for case in cases if case.size]) < 2:
            return self
        expected, errors = np.hstack(cases)
        variance = fit_variance(powers(expected / self.prior.wear.life), errors**2, np.ones(len(errors)))
        return type(self)(replace(self.prior, variance=variance, lives=len(cases)), self.setup)

    def _errors(self, life: History, seen_only: bool) -> Array:
        life = life.only(np.arange(0, len(life.ages), len(life.ages) // _CALIBRATED_ROWS + 1))
        if np.isfinite(life.health).sum() < 3:
            return np.empty((2, 0))
        truth = examples(life, self.prior.limit, self.prior.wear)
        seed = int(generator(self.setup.seed, life.ages[-1]).integers(2**32))
        expected = np.array([state.expected if self._is_ready(state) else np.nan for state in self.follow(life, seed)])
        cases = np.array([expected[truth.rows], expected[truth.rows] - truth.remaining])
        return cases[:, np.isfinite(cases[0]) & (truth.seen | (not seen_only))]


def _bagged_rates(spans: Array, losses: Array) -> Array:
    """For each row of increments, the slope of the path that they make when laid end to end."""
    return slopes(*(np.pad(steps, ((0, 0), (1, 0))).cumsum(axis=1) for steps in (spans, losses)))
