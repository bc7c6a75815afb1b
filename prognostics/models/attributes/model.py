"""Any model, on a clock that runs at each unit's own pace."""

from collections.abc import Sequence
from typing import Any, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Flags, from_plain, to_plain
from prognostics.catalogue import model_named
from prognostics.distribution import RulDistribution
from prognostics.history import Attributes, History, Reading
from prognostics.model import AnyModel, Model, Setup
from prognostics.models.attributes.effects import Effects, with_group
from prognostics.models.attributes.fitting import fit_effects


class AcceleratedPrior(msgspec.Struct, frozen=True, eq=False):
    """Two priors of the model that is `accelerated`: one of lives `scaled` to the usual one, and one as they were."""

    accelerated: str
    effects: Effects
    scaled: Any
    unscaled: Any


class AcceleratedState(msgspec.Struct, frozen=True, eq=False):
    """The unit's life is `factor` times the usual one. Where that is None, `own` is the unscaled model's state."""

    seed: int
    attributes: Attributes
    factor: float | None
    own: Any


class Accelerated(Model[AcceleratedPrior, AcceleratedState]):
    """A unit whose attributes give it f times the usual life is followed at age / f, and its RUL is multiplied by f.

    It goes by the name of the model within. A unit of which too little is known is followed as any of the fleet.
    """

    prior_type = AcceleratedPrior
    state_type = AcceleratedState

    def __init__(self, prior: AcceleratedPrior, setup: Setup) -> None:
        super().__init__(prior, setup)
        self.name = prior.accelerated
        self._scaled, self._unscaled = (open_model(self.name, own, setup) for own in (prior.scaled, prior.unscaled))

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        raise TypeError("Fit it with `fit_accelerated`, which takes the model within.")

    def start(self, seed: int = 0) -> AcceleratedState:
        return AcceleratedState(seed, {}, None, self._unscaled.start(seed))

    def update(self, state: AcceleratedState, reading: Reading) -> AcceleratedState:
        if (attributes := with_group(reading.attributes, reading.group)) != state.attributes:
            factor = self.prior.effects.factor(attributes) if attributes else None
            # Readings on another clock are of no use. The step shows them again when an attribute comes late.
            own = state.own if factor == state.factor else self._model(factor).start(state.seed)
            state = AcceleratedState(state.seed, attributes, factor, own)
        reading = replace(reading, age=reading.age / (state.factor or 1.0))
        return replace(state, own=self._model(state.factor).update(state.own, reading))

    def predict(self, state: AcceleratedState) -> RulDistribution:
        rul = self._model(state.factor).predict(state.own)
        if state.factor is not None:
            return RulDistribution(rul.quantiles * state.factor, rul.note, rul.shares)
        unknown = " or ".join(effect.title for effect in self.prior.effects.unknown(state.attributes))
        return replace(
            rul, note=f"With no known value of {unknown}, it is taken for any unit. {rul.note or ''}".strip()
        )

    def health(self, state: AcceleratedState) -> float | None:
        return self._model(state.factor).health(state.own)

    def measured(self, health: Array) -> float | None:
        return self._scaled.measured(health)

    def evidence(self, state: AcceleratedState) -> dict[int, float]:
        return self._model(state.factor).evidence(state.own)

    def move_level(self, state: AcceleratedState) -> AcceleratedState:
        return replace(state, own=self._model(state.factor).move_level(state.own))

    def speed_up(self, state: AcceleratedState) -> AcceleratedState:
        return replace(state, own=self._model(state.factor).speed_up(state.own))

    @property
    def layout(self) -> str:
        return repr([self._scaled.layout, self._unscaled.layout, to_plain(self.prior.effects)])

    @property
    def failure_level(self) -> float | None:
        return self._scaled.failure_level

    def summarise(self, state: AcceleratedState) -> Array | None:
        """Whether the life is scaled, and then its summary."""
        summary = self._model(state.factor).summarise(state.own)
        return None if summary is None else np.append(float(state.factor is not None), summary)

    def learn(self, summaries: Array, finished: Flags) -> Self:
        if not len(summaries):
            return self
        scaled, unscaled = (
            to_plain((model.learn(summaries[rows, 1:], finished[rows]) if rows.any() else model).prior)
            for model, rows in ((self._scaled, summaries[:, 0] == 1), (self._unscaled, summaries[:, 0] == 0))
        )
        return type(self)(replace(self.prior, scaled=scaled, unscaled=unscaled), self.setup)

    def describe(self) -> list[str]:
        effects = [effect.describe() for effect in self.prior.effects.each]
        return [*effects, "What follows holds for a unit with the usual life.", *self._scaled.describe()]

    def restore(self, plain: object) -> AcceleratedState:
        state = from_plain(plain, AcceleratedState)
        return replace(state, own=self._model(state.factor).restore(state.own))

    def _model(self, factor: float | None) -> AnyModel:
        return self._unscaled if factor is None else self._scaled


def fit_accelerated(kind: type[AnyModel], histories: Sequence[History], setup: Setup) -> AnyModel:
    """The model with the effects of attributes, or as it is where they have none."""
    unscaled, effects = kind.fit(histories, setup), fit_effects(histories, setup)
    if effects is None:
        return unscaled
    factors = [effects.factor(with_group(history.attributes, history.group)) for history in histories]
    scaled = kind.fit([_scaled(each, factor) for each, factor in zip(histories, factors, strict=True) if factor], setup)
    return Accelerated(AcceleratedPrior(kind.name, effects, to_plain(scaled.prior), to_plain(unscaled.prior)), setup)


def open_model(name: str, parameters: Any, setup: Setup) -> AnyModel:
    """The model of this name, from the plain form of its prior."""
    accelerated = isinstance(parameters, dict) and parameters.keys() == set(AcceleratedPrior.__struct_fields__)
    kind: type[AnyModel] = Accelerated if accelerated else model_named(name)
    return kind(from_plain(parameters, kind.prior_type), setup)


def _scaled(history: History, factor: float) -> History:
    life, entry, found = history.life and history.life / factor, history.entry / factor, history.fast_found / factor
    return replace(history, ages=history.ages / factor, life=life, entry=entry, fast_found=found)
