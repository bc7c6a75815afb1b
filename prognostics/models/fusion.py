"""Several models' forecasts pooled into one."""

from collections.abc import Sequence
from typing import Any, Self

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize

from prognostics.arrays import Array, Mask, from_plain, to_plain
from prognostics.catalogue import model_named
from prognostics.distribution import LEVELS, MIDDLE, WEIGHTS, RulDistribution
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import AnyModel, Model, Setup
from prognostics.selection.calibration import shares_of_stages
from prognostics.selection.cross_validation import Trial
from prognostics.selection.scores import crps

_STAGES = np.array([0.25, 0.6, 0.95])
"""The shares of life spent at which weights are learned. Between them the weights change smoothly."""
_FLOOR = 0.02  # As a share of the typical life: what keeps an error relative to the life left finite.
_PULL_TO_EQUAL, _PULL_TO_STEADY = 0.1, 0.3  # Both fade as lives add up.


class FusionOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    members: list[str] = []


class FusionPrior(msgspec.Struct, frozen=True, eq=False):
    """Each member's name and prior. `weights` has a row a stage of life and a column a member."""

    members: list[str]
    priors: list[Any]
    weights: Array


class FusionState(msgspec.Struct, frozen=True, eq=False):
    age: float
    members: list[Any]


class Fusion(Model[FusionPrior, FusionState]):
    """A weighted mean of the members' quantiles, with weights that change over a life.

    Unlike a mixture, it cancels opposite biases and is no wider than its members. See Lichtendahl, Grushka-Cockayne
    and Winkler, "Is It Better to Average Probabilities or Quantiles?".
    """

    name = "fusion"
    prior_type = FusionPrior
    state_type = FusionState
    options_type = FusionOptions

    def __init__(self, prior: FusionPrior, setup: Setup) -> None:
        options = {**setup.options, "fusion": {"members": prior.members}}
        super().__init__(prior, replace(setup, options=options))
        kinds = [model_named(name) for name in prior.members]
        self.members = [
            kind(from_plain(plain, kind.prior_type), setup) for kind, plain in zip(kinds, prior.priors, strict=True)
        ]
        self.takes_loads = any(member.takes_loads for member in self.members)
        self._learners = [place for place, kind in enumerate(kinds) if kind.learn is not Model.learn]
        # Members measure health in their own ways, so one speaks for all. Age alone knows nothing of it.
        self._leader = int(np.argmax(prior.weights.mean(axis=0) - [2 * (name == "age") for name in prior.members]))

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        return cls.fit_with_evidence(histories, setup)[0]

    @classmethod
    def fit_with_evidence(cls, histories: Sequence[History], setup: Setup) -> tuple[Self, tuple[Trial, Array] | None]:
        """The fusion and its held-out forecasts; with too few failures for those, equal weights and None."""
        members = [kind.fit(histories, setup) for kind in _member_kinds(setup)]
        equal = np.full((len(_STAGES), len(members)), 1 / len(members))
        try:
            trial = Trial(histories, setup)
            forecasts = [trial.forecasts(type(member)) for member in members]
        except InputError:  # Too few failures, or a member that needs every life there is.
            return cls.of(members, equal), None
        weights, pooled = learn_weights(trial, forecasts)
        return cls.of(members, weights), (trial, pooled)

    @classmethod
    def of(cls, members: Sequence[AnyModel], weights: Array) -> Self:
        names, priors = [member.name for member in members], [to_plain(member.prior) for member in members]
        return cls(FusionPrior(names, priors, weights), members[0].setup)

    def start(self, seed: int = 0) -> FusionState:
        return FusionState(0.0, [member.start(seed) for member in self.members])

    def update(self, state: FusionState, reading: Reading) -> FusionState:
        return FusionState(reading.age, [member.update(own, reading) for member, own in self._paired(state)])

    def predict(self, state: FusionState) -> RulDistribution:
        forecasts = [member.predict(own) for member, own in self._paired(state)]
        quantiles = np.minimum([forecast.quantiles for forecast in forecasts], self.setup.horizon)
        spent = _spent(state.age, quantiles[:, MIDDLE])
        weights = np.array([np.interp(spent, _STAGES, column) for column in self.prior.weights.T])
        note = " ".join(forecast.note for forecast in forecasts if forecast.note)
        # Rounding in the product must not leave equal quantiles out of order.
        return RulDistribution(np.maximum.accumulate(weights @ quantiles), note or None)

    def health(self, state: FusionState) -> float | None:
        return self.members[self._leader].health(state.members[self._leader])

    def move_level(self, state: FusionState) -> FusionState:
        return FusionState(state.age, [member.move_level(own) for member, own in self._paired(state)])

    def speed_up(self, state: FusionState) -> FusionState:
        return FusionState(state.age, [member.speed_up(own) for member, own in self._paired(state)])

    @property
    def layout(self) -> str:
        return repr([(member.name, member.layout) for member in self.members])

    @property
    def failure_level(self) -> float | None:
        return self.members[self._leader].failure_level

    def summarise(self, state: FusionState) -> Array | None:
        """The length of each learning member's summary, and then the summaries."""
        parts = [self.members[place].summarise(state.members[place]) for place in self._learners]
        known = [part for part in parts if part is not None]
        return np.concatenate([[len(part) for part in known], *known]) if known and len(known) == len(parts) else None

    def learn(self, summaries: Array, finished: Mask) -> Self:
        members, count = list(self.members), len(self._learners)
        parts = np.split(summaries[:, count:], np.cumsum(summaries[0, :count]).astype(int), axis=1)
        for place, part in zip(self._learners, parts, strict=False):
            members[place] = members[place].learn(np.ascontiguousarray(part), finished)
        return self.of(members, self.prior.weights)

    def describe(self) -> list[str]:
        weights = "; ".join(
            f"{name} {young:.0%}, {middle:.0%} and {old:.0%}"
            for name, (young, middle, old) in zip(self.prior.members, self.prior.weights.T, strict=True)
        )
        own = [f"{member.name}: {sentence}" for member in self.members for sentence in member.describe()]
        return [f"Forecasts are pooled. The weights early, midway and late in life are: {weights}.", *own]

    def restore(self, plain: object) -> FusionState:
        state = from_plain(plain, FusionState)
        return FusionState(state.age, [member.restore(own) for member, own in self._paired(state)])

    def _paired(self, state: FusionState) -> "zip[tuple[AnyModel, Any]]":
        return zip(self.members, state.members, strict=True)


def learn_weights(trial: Trial, forecasts: Sequence[Array]) -> tuple[Array, Array]:
    """The weights with the least held-out CRPS relative to the life left, and the forecasts that they pool."""
    members = np.stack(forecasts, axis=1)
    spent = _spent(trial.age, members[:, :, MIDDLE])
    nearness = shares_of_stages(spent, _STAGES)
    equal = np.full((len(_STAGES), len(forecasts)), 1 / len(forecasts))
    # The scale is forecast, not true, life left: a scale that knew the outcome would reward short forecasts.
    best = min(forecasts, key=lambda own: trial.scores(own).mean())
    importance = 1 / (best[:, MIDDLE] + _FLOOR * trial.typical_life)
    importance /= crps(trial.seen(best), trial.truth) @ importance or 1.0

    def pool(weights: Array) -> Array:
        pooled: Array = np.einsum("cm,cml->cl", nearness @ weights, members)
        return pooled

    def loss(flat: Array) -> tuple[float, Array]:
        weights = flat.reshape(equal.shape)
        pooled = pool(weights)
        slopes = 2 * WEIGHTS * ((pooled > trial.truth[:, None]) - LEVELS) * (pooled < trial.limit[:, None])
        gradient = (nearness.T * importance) @ np.einsum("cl,cml->cm", slopes, members)
        pull = _PULL_TO_EQUAL * (weights - equal) + _PULL_TO_STEADY * (weights - weights.mean(axis=0))
        value = crps(trial.seen(pooled), trial.truth) @ importance + (pull * (weights - equal)).sum() / trial.failures
        return float(value), (gradient + 2 * pull / trial.failures).ravel()

    whole = {"type": "eq", "fun": lambda flat: flat.reshape(equal.shape).sum(axis=1) - 1}
    found = minimize(loss, equal.ravel(), jac=True, method="SLSQP", bounds=[(0, 1)] * equal.size, constraints=whole)
    weights = np.maximum(found.x.reshape(equal.shape), 0.0)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, pool(weights)


def _spent(age: float | Array, medians: Array) -> Array:
    """The share of its life that a unit has spent, by the member that gives it least life."""
    share: Array = age / np.maximum(age + medians.min(axis=-1), 1e-300)
    return share


def _member_kinds(setup: Setup) -> list[type[AnyModel]]:
    names = setup.options_of("fusion", FusionOptions).members
    if len(names) < 2 or len(set(names)) < len(names) or {"auto", "fusion"} & set(names):
        raise InputError(
            f"A fusion needs two or more different models, none of them auto or fusion, and got {names}. "
            'List them as in model = ["linear", "growth"].'
        )
    return [model_named(name) for name in names]
