"""What Zaidan's four regression models share: the state, the fit and the way from a path to its RUL."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from math import inf
from typing import Annotated, Self
from zlib import crc32

import msgspec
import numpy as np

from prognostics.arrays import Array, pack
from prognostics.distribution import RulDistribution
from prognostics.history import History, Reading
from prognostics.model import Model, Setup
from prognostics.models.regression import hyperprior, srif
from prognostics.models.regression.description import describe
from prognostics.models.regression.first_passage import first_passage
from prognostics.models.regression.fitting import Pooled, estimate_of, fit_prior, threshold_of
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.likelihood import Labels, Likelihood
from prognostics.models.regression.prior import FastRate, Noise, RegressionPrior, Weights, belief_about
from prognostics.models.regression.projection import WearIndex


class RegressionOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`degree` is that of the polynomial in age."""

    degree: Annotated[int, msgspec.Meta(ge=1, le=3)] = 1


class RegressionState(msgspec.Struct, frozen=True, eq=False, gc=False):
    stats: Array = msgspec.field(name="track")
    group: str = ""
    seed: int = 0


class UnitPrior(msgspec.Struct, frozen=True, eq=False):
    """The part of the prior that applies to one unit, with its weights and noise in the form that `srif` takes."""

    weights: Weights
    noise: Noise
    fast_wear: FastRate
    belief: Array
    shape: float
    rate: float

    @classmethod
    def of(cls, weights: Weights, noise: Noise, fast_wear: FastRate) -> Self:
        return cls(weights, noise, fast_wear, belief_about(weights, fast_wear), noise.shape, noise.rate)


class Regression(Model[RegressionPrior, RegressionState]):
    """Health as a polynomial in age. A subclass says how lives are pooled, and how a unit's path is inferred."""

    prior_type = RegressionPrior
    state_type = RegressionState
    options_type = RegressionOptions
    takes_group = True

    def __init__(self, prior: RegressionPrior, setup: Setup) -> None:
        super().__init__(prior, setup)
        self._index = None if prior.projection is None else WearIndex(prior.projection)
        self._failure = (None if self._index else threshold_of(setup)) or prior.failure
        self._unit_priors: dict[str, UnitPrior] = {}
        self._process_noise = 0.0
        self._last_path: tuple[RegressionState, tuple[Array, float]] | None = None
        if fleet := prior.fleet:
            for group, weights in {"": fleet.weights, **fleet.groups}.items():
                self._unit_priors[group] = UnitPrior.of(weights, fleet.noise, fleet.fast_wear)
            self._process_noise = prior.process_noise * fleet.noise.variance

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        options = setup.options_of(cls.name, cls.options_type)
        wanders = getattr(options, "wander", False)
        return cls(fit_prior(histories, setup, options.degree, partial(cls._pool, setup), wanders), setup)

    @classmethod
    @abstractmethod
    def _pool(cls, setup: Setup, likelihood: Likelihood, labels: Labels, start: Hyperprior, noise: Noise) -> Pooled:
        """Pool the lives' likelihoods into a prior for each group."""

    @abstractmethod
    def _path(self, state: RegressionState) -> tuple[Array, float]:
        """The path ahead, and the degrees of freedom of its Student-t: infinity for a Gaussian."""

    def start(self, seed: int = 0) -> RegressionState:
        return RegressionState(srif.empty(self.prior.basis.degree), seed=seed)

    def update(self, state: RegressionState, reading: Reading) -> RegressionState:
        value = self._index(reading.health) if self._index else reading.health.item(0)
        prior = self.prior
        later = srif.advanced(
            state.stats, reading.age, value, prior.process_noise, prior.basis.origin, prior.basis.reach
        )
        return RegressionState(later, reading.group or state.group, state.seed)

    def move_level(self, state: RegressionState) -> RegressionState:
        return RegressionState(srif.with_level_moved(state.stats), state.group, state.seed)

    def speed_up(self, state: RegressionState) -> RegressionState:
        return RegressionState(srif.with_fast_wear(state.stats), state.group, state.seed)

    def predict(self, state: RegressionState) -> RulDistribution:
        path, freedom = self._path_once(state)
        return RulDistribution(
            first_passage(path, self._failure, self._process_noise, float(self.setup.horizon), freedom)
        )

    def health(self, state: RegressionState) -> float | None:
        if self.prior.fleet is None and not state.stats[srif.READINGS]:
            return None
        level: float = self._path_once(state)[0].item(0, 0)
        return level if self._index is None else self._on_scale(level)

    def measured(self, health: Array) -> float | None:
        return None if self._index is None else self._on_scale(self._index(health))

    def _on_scale(self, level: float) -> float:
        if self.prior.fleet is None:
            return level
        new: float = self.prior.fleet.weights.mean.item(0)
        return (level - self._failure.level) / (new - self._failure.level or inf)

    @property
    def layout(self) -> str:
        projection = self.prior.projection
        return f"degree {self.prior.basis.degree}" + (f" along {crc32(pack(projection)):08x}" if projection else "")

    @property
    def failure_level(self) -> float:
        return 0.0 if self._index else self._failure.level

    def describe(self) -> list[str]:
        return describe(self.prior, self._failure)

    def _path_once(self, state: RegressionState) -> tuple[Array, float]:
        """Each flight asks for the forecast and then for the health of the same state."""
        last = self._last_path
        if last is None or last[0] is not state:
            last = self._last_path = state, self._path(state)
        return last[1]

    def _unit_prior(self, state: RegressionState) -> UnitPrior:
        """That of the unit's group, or else the fleet's, or else the estimate."""
        return self._unit_priors.get(state.group) or self._unit_priors.get("") or self._scaled_estimate(state.stats)

    def _scaled_estimate(self, life: Array) -> UnitPrior:
        estimate = estimate_of(self.setup)
        if life[srif.READINGS]:
            first = hyperprior.implied_margins(estimate, self._failure, life[srif.FIRST_AGE], life[srif.FIRST_VALUE])
            # The first reading sets only the scale, so the start is left free for all readings to settle.
            margin, start_spread = float(np.hypot(first, estimate.noise or 0.0)) or 1.0, 1.0
        else:
            margin, start_spread = 1.0, 0.001
        weights = hyperprior.estimated_weights(estimate, self._failure, margin, self.prior.basis.degree, start_spread)
        return UnitPrior.of(weights, hyperprior.guessed_noise(estimate, margin), FastRate())
