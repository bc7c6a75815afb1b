"""The growth model."""

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Flags, pack
from prognostics.distribution import LEVELS, RulDistribution
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Candidate, Model, Setup
from prognostics.models.growth.bins import WEIGHT
from prognostics.models.growth.faults import before_fault, learn_fast_wear
from prognostics.models.growth.fitting import fit_prior
from prognostics.models.growth.forecast import Forecaster
from prognostics.models.growth.learning import Summariser, learned
from prognostics.models.growth.prior import END, GrowthPrior
from prognostics.models.growth.state import GrowthState
from prognostics.sampling import sample_of

_MOST_LIVES = 600  # More would slow the fit and teach it little.
_FEWEST_READINGS = 3  # A start, an end and a curvature.


class GrowthOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The numbers of directions and of fault modes. Each is found from the histories unless it is given."""

    directions: Annotated[int, msgspec.Meta(ge=1, le=8)] | None = None
    modes: Annotated[int, msgspec.Meta(ge=1, le=8)] | None = None


class Growth(Model[GrowthPrior, GrowthState], Candidate):
    """Paths that run from a new level to a failed one along a learned curve, and wander about it.

    It carries the hierarchy of Zaidan's *Bayesian Approaches for Complex System Prognostics* over to curved
    paths, many sensors and several fault modes.

    >>> def crack(life):
    ...     ages = np.arange(1.0, life + 1)
    ...     return History(f"part {life}", ages, np.exp(3 * ages / life)[:, None], float(life))
    >>> model = Growth.fit([crack(life) for life in range(80, 125, 5)], Setup(horizon=500))
    >>> states = list(model.follow(crack(112)))
    >>> round(model.predict(states[71]).quantile(0.5))
    40
    """

    name = "growth"
    prior_type = GrowthPrior
    state_type = GrowthState
    options_type = GrowthOptions

    def __init__(self, prior: GrowthPrior, setup: Setup) -> None:
        super().__init__(prior, setup)
        self._one_channel = len(prior.directions.channels) == 1
        self._threshold = None
        if self._one_channel and setup.threshold is not None:
            self._threshold = prior.directions.level_of(setup.threshold)
        self._forecaster = Forecaster(prior, self._threshold)
        self._recorder = self._forecaster.recorder

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        histories = sample_of(histories, _MOST_LIVES, setup.seed)
        faulted = [history for history in _usable(histories) if history.fast_from is not None]
        normal = _usable([before_fault(history) for history in histories])
        failures = sum(history.life is not None for history in normal)
        if faulted and len(normal) >= 2 and (setup.threshold is not None or failures >= max(len(faulted) / 4, 2)):
            model = cls._fit_whole(normal, setup)
            if fast := learn_fast_wear(model._forecaster, faulted):
                return cls(replace(model.prior, fast=fast), setup)
        model = cls._fit_whole(_usable(histories), setup)
        # Fast wear that changed nothing, or that ends nearly every life, is part of the usual curve.
        return cls(replace(model.prior, fast=None), setup) if faulted else model

    @classmethod
    def _fit_whole(cls, histories: Sequence[History], setup: Setup) -> Self:
        if len(histories) < 2:
            raise InputError(
                f"The growth model needs two lives of at least {_FEWEST_READINGS} readings, and has "
                f'{len(histories)}. Add histories, or use model = "linear".'
            )
        if setup.threshold is None and all(history.life is None for history in histories):
            raise InputError("The growth model needs a life that ended in failure. Add one, or set failure.threshold.")
        if setup.threshold is not None and histories[0].health.shape[1] > 1:
            raise InputError("failure.threshold needs one health channel. Name one in channels.health.")
        options = setup.options_of(cls.name, GrowthOptions)
        return cls(fit_prior(histories, setup.threshold, options.directions, options.modes), setup)

    def start(self, seed: int = 0) -> GrowthState:
        return self._recorder.start()

    def update(self, state: GrowthState, reading: Reading) -> GrowthState:
        return self._recorder.add(state, np.array((float(reading.age),)), reading.health[None])

    def predict(self, state: GrowthState) -> RulDistribution:
        forecaster = self._forecaster
        quantiles = forecaster.rul(forecaster.unit(state), LEVELS)
        return RulDistribution(quantiles if self._threshold is None else quantiles * forecaster.still_short(state))

    def health(self, state: GrowthState) -> float | None:
        return self._health_at(self._recorder.level(state)[0]) if state.bins.item(0, WEIGHT) else None

    def measured(self, health: Array) -> float | None:
        return self._health_at(self._recorder.blended(health))

    def _health_at(self, level: Array) -> float:
        return self.prior.directions.health_of(level.item()) if self._one_channel else 1 - self._forecaster.worn(level)

    def move_level(self, state: GrowthState) -> GrowthState:
        return self._recorder.settle(state, moving=True)

    def speed_up(self, state: GrowthState) -> GrowthState:
        if state.fault is not None or self.prior.fast is None:
            return state
        return replace(state, fault=self._forecaster.fault(state))

    @cached_property
    def layout(self) -> str:
        return hashlib.sha256(pack((self.prior.directions, self.prior.typical_life))).hexdigest()[:16]

    @property
    def failure_level(self) -> float | None:
        if not self._one_channel:
            return 0.0
        if self.setup.threshold is not None:
            return self.setup.threshold
        return self.prior.directions.health_of(sum(mode.share * mode.terms.item(0, END) for mode in self.prior.modes))

    def summarise(self, state: GrowthState) -> Array | None:
        # After a fault a life says nothing of normal wear, so its last summary from before stands.
        if state.fault is not None or state.age <= 0:
            return None
        return self._summariser.summarise(state)

    @cached_property
    def _summariser(self) -> Summariser:
        return Summariser(self.prior, self._threshold)

    def learn(self, summaries: Array, finished: Flags) -> Self:
        return type(self)(learned(self.prior, summaries, finished), self.setup) if len(summaries) else self

    def describe(self) -> list[str]:
        prior = self.prior
        lives = " and ".join(
            f"{math.exp(mode.log_life) * prior.life_factor:.4g}"
            + (f" ({mode.share:.0%})" if len(prior.modes) > 1 else "")
            for mode in prior.modes
        )
        curvature = prior.curve.curvature
        shape = "gathers pace" if curvature > 0.5 else "slows with age" if curvature < -0.5 else "is nearly steady"
        kinds = "one kind of life" if len(prior.modes) == 1 else f"{len(prior.modes)} kinds of life"
        notes = [
            f"Wear {shape}. {prior.failed} failed and {prior.censored} running lives show {kinds}, "
            f"typically lasting {lives}."
        ]
        if not self._one_channel:
            notes.append(f"{len(prior.directions.channels)} channels are followed as {len(prior.variances)} blend(s).")
        if not prior.failed:
            notes.append("No life has failed yet, so RUL assumes that paths keep their shape up to the threshold.")
        return notes


def _usable(histories: Sequence[History]) -> list[History]:
    return [each for each in histories if np.isfinite(each.health).any(axis=1).sum() >= _FEWEST_READINGS]
