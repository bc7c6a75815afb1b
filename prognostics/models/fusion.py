"""Several models' forecasts pooled into one."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Flags, from_plain, to_plain
from prognostics.catalogue import BASELINE, model_named
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, MIDDLE, RulDistribution
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import AnyModel, Model, Setup
from prognostics.models.attributes.model import open_model

PERIODS = np.array([0.25, 0.6, 0.95])
"""The shares of life spent at which weights are given. Between them the weights change smoothly."""


class FusionOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    members: list[str] = []


class Pool(NamedTuple):
    """`weights` has a row for each of `PERIODS` and a column a member.

    With a `span` there are two members. The one that has no weight speaks for that span, and the other from there on.
    """

    weights: Array
    span: float = 0.0

    @property
    def short(self) -> int:
        return int(self.weights[0].argmin())

    def of(self, quantiles: Array, age: float) -> Array:
        """One forecast from the members' (members, levels)."""
        if self.span:
            return _spliced(quantiles[self.short], quantiles[1 - self.short], self.span)
        spent = share_spent(age, quantiles[:, MIDDLE])
        weights = np.array([np.interp(spent, PERIODS, column) for column in self.weights.T])
        # Rounding in the product must not leave equal quantiles out of order.
        return np.maximum.accumulate(weights @ quantiles)

    def of_all(self, quantiles: Array, ages: Array) -> Array:
        """Many forecasts, from (forecasts, members, levels)."""
        return np.array([self.of(own, age) for own, age in zip(quantiles, ages.tolist(), strict=True)])


class FusionPrior(msgspec.Struct, frozen=True, eq=False, omit_defaults=True):
    """Each member's name and prior, and the fields of a `Pool`."""

    members: list[str]
    priors: list[Any]
    weights: Array
    span: float = 0.0


class FusionState(msgspec.Struct, frozen=True, eq=False):
    age: float
    members: list[Any]


class Fusion(Model[FusionPrior, FusionState]):
    """Quantile averaging (Vincentisation): Q(p) = Σₘ wₘ Qₘ(p), with weights that change over a life.

    Unlike a mixture, it cancels opposite biases and is no wider than its members. See Lichtendahl, Grushka-Cockayne
    and Winkler, "Is It Better to Average Probabilities or Quantiles?".

    But a mean would drown one member's sudden warning. So two members can also be spliced at a span s, with the
    survival function S₁(t) up to s, and S₁(s)·S₂(t) / S₂(s) from there on.
    """

    name = "fusion"
    prior_type = FusionPrior
    state_type = FusionState
    options_type = FusionOptions

    def __init__(self, prior: FusionPrior, setup: Setup) -> None:
        options = {**setup.options, "fusion": {"members": prior.members}}
        super().__init__(prior, replace(setup, options=options))
        kinds = [model_named(name) for name in prior.members]
        self.members = [open_model(name, own, setup) for name, own in zip(prior.members, prior.priors, strict=True)]
        self._pool = Pool(prior.weights, prior.span)
        self.takes_loads = any(member.takes_loads for member in self.members)
        self._learners = [place for place, kind in enumerate(kinds) if kind.learn is not Model.learn]
        # Members measure health in their own ways, so one speaks for all. Age alone knows nothing of it.
        self._leader = int(np.argmax(prior.weights.mean(axis=0) - [2 * (name == BASELINE) for name in prior.members]))

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        """With equal weights. Better ones take held-out forecasts, and are found by `selection.stacking`."""
        names = setup.options_of(cls.name, FusionOptions).members
        if len(names) < 2 or len(set(names)) < len(names) or {"auto", cls.name} & set(names):
            raise InputError(
                f"A fusion needs two or more different models, none of them auto or fusion, and got {names}. "
                'List them as in model = ["linear", "growth"].'
            )
        kinds = [model_named(name) for name in names]
        equal = np.full((len(PERIODS), len(kinds)), 1 / len(kinds))
        return cls.of([kind.fit(histories, setup) for kind in kinds], Pool(equal))

    @classmethod
    def of(cls, members: Sequence[AnyModel], pool: Pool) -> Self:
        names, priors = [member.name for member in members], [to_plain(member.prior) for member in members]
        return cls(FusionPrior(names, priors, *pool), members[0].setup)

    def start(self, seed: int = 0) -> FusionState:
        return FusionState(0.0, [member.start(seed) for member in self.members])

    def update(self, state: FusionState, reading: Reading) -> FusionState:
        return FusionState(reading.age, [member.update(own, reading) for member, own in self._paired(state)])

    def predict(self, state: FusionState) -> RulDistribution:
        forecasts = [member.predict(own) for member, own in self._paired(state)]
        quantiles = np.minimum([forecast.quantiles for forecast in forecasts], self.setup.horizon)
        note = " ".join(dict.fromkeys(forecast.note for forecast in forecasts if forecast.note))
        return RulDistribution(self._pool.of(quantiles, state.age), note or None)

    def health(self, state: FusionState) -> float | None:
        return self.members[self._leader].health(state.members[self._leader])

    def measured(self, health: Array) -> float | None:
        return self.members[self._leader].measured(health)

    def evidence(self, state: FusionState) -> dict[int, float]:
        return next(filter(None, (member.evidence(own) for member, own in self._paired(state))), {})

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

    def learn(self, summaries: Array, finished: Flags) -> Self:
        members, count = list(self.members), len(self._learners)
        parts = np.split(summaries[:, count:], np.cumsum(summaries[0, :count]).astype(int), axis=1)
        for place, part in zip(self._learners, parts, strict=False):
            members[place] = members[place].learn(np.ascontiguousarray(part), finished)
        return self.of(members, self._pool)

    def describe(self) -> list[str]:
        own = [f"{member.name}: {sentence}" for member in self.members for sentence in member.describe()]
        if span := self.prior.span:
            short, long = self.prior.members[self._pool.short], self.prior.members[1 - self._pool.short]
            return [f"The risk within {span:,.6g} cycles is that of {short}, and from there on that of {long}.", *own]
        weights = "; ".join(
            f"{name} {young:.0%}, {middle:.0%} and {old:.0%}"
            for name, (young, middle, old) in zip(self.prior.members, self.prior.weights.T, strict=True)
        )
        return [f"Forecasts are pooled. The weights early, midway and late in life are: {weights}.", *own]

    def restore(self, plain: object) -> FusionState:
        state = from_plain(plain, FusionState)
        return FusionState(state.age, [member.restore(own) for member, own in self._paired(state)])

    def _paired(self, state: FusionState) -> "zip[tuple[AnyModel, Any]]":
        return zip(self.members, state.members, strict=True)


def members_of(model: AnyModel) -> list[AnyModel]:
    return model.members if isinstance(model, Fusion) else [model]


def share_spent(age: float | Array, medians: Array) -> Array:
    """The share of its life that a unit has spent, by the member that gives it least life."""
    share: Array = age / np.maximum(age + medians.min(axis=-1), 1e-300)
    return share


@compiled
def _spliced(short: Array, long: Array, span: float) -> Array:
    """Where the long view gives the unit no chance to outlast the span, the short one speaks for all of it."""
    early, late = np.interp(span, short, LEVELS), np.interp(span, long, LEVELS)
    quantiles, later = short.copy(), np.interp(1 - (1 - LEVELS) * (1 - late) / (1 - early), LEVELS, long)
    for level in range(len(LEVELS) if long[-1] > span else 0):
        if short[level] > span:
            quantiles[level] = max(later[level], span)
    # The first quantile past the span also shapes the risk within it, so it stays the short view's where it can.
    first = np.searchsorted(short, span, side="right")
    if first < len(LEVELS) - 1:
        quantiles[first] = min(short[first], quantiles[first + 1])
    return quantiles
