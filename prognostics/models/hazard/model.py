"""The `hazard` model."""

import math
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from prognostics.arrays import Array, Rows, to_plain
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, MIDDLE, RulDistribution
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Candidate, Model, Setup
from prognostics.models.age import AgeAlone
from prognostics.models.hazard.features import (
    FAST,
    FIRST,
    FIRST_WEIGHT,
    LAST,
    PER_CHANNEL,
    Encoding,
    features_of,
    updated,
)
from prognostics.models.hazard.life_table import fleet_log_odds, follow_up, life_table, span_edges
from prognostics.models.hazard.trees import Trees, grow

_FEWEST_FAILURES = 5  # With fewer, no split of a tree can stand out from chance.
_MOST_CELLS, _FEWEST_ROWS = 1_500_000, 10_000  # Rows times features, which keeps a fit to about half a second.
_NEAREST_SPANS = 3  # A few readings ahead, in which a unit hardly ages.
_TELLING = 0.1  # A channel is no evidence if it adds less to the log odds, or under this share of what the first adds.


class HazardPrior(msgspec.Struct, frozen=True, eq=False, omit_defaults=True):
    """The spans ahead lie between `edges`, and `log_odds` are those of failing in each, before the trees' correction.

    `usual` holds the median of each feature. `new_life` holds the quantiles of a new part's life by age alone. They are
    the forecast before the first reading, where the trees would be asked about a unit unlike any that they were shown.
    """

    encoding: Encoding
    edges: Array
    log_odds: Array
    trees: Trees
    usual: Array
    failures: int
    new_life: Array | None = None

    def __post_init__(self) -> None:
        if not (len(self.edges) - 1 == len(self.log_odds) > 0 and self.trees.are_whole(self.encoding.width + 2)):
            raise ValueError("the trees do not fit the features and spans")


class HazardState(msgspec.Struct, frozen=True, eq=False):
    age: float
    means: Array
    fixed: Array


class Hazard(Model[HazardPrior, HazardState], Candidate):
    """Discrete-time survival by gradient boosting. A unit with features x that enters span k fails in it with chance

        h(k | x) = 1 / (1 + exp(−aₖ − Σₜ treeₜ(x, k, ageₖ))),    so that    P(RUL > edgeₖ₊₁) = Π_{j ≤ k} (1 − h(j | x)).

    ageₖ is the unit's age midway through the span. Ageing is one split on that, and a staircase in x and k.
    The trees are those of Friedman, "Greedy Function Approximation: A Gradient Boosting Machine".
    """

    name = "hazard"
    prior_type = HazardPrior
    state_type = HazardState
    takes_attributes = True

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        failures = sum(history.life is not None and history.life > history.ages[0] for history in histories)
        if failures < _FEWEST_FAILURES or all(len(history.ages) < 2 for history in histories):
            raise InputError(
                f"The hazard model learns from the readings before {_FEWEST_FAILURES} failures or more, and the "
                f"history has {failures}. Name another model."
            )
        rng = np.random.default_rng(setup.seed)
        values = [
            own.health if own.precursors is None else np.hstack([own.health, own.precursors]) for own in histories
        ]
        encoding = Encoding.fit(histories, values)
        watched = follow_up(histories, through_washes=setup.count_on_washes)
        edges = span_edges(encoding.spacing, min(watched.left.max(), setup.horizon))
        features = np.vstack([encoding.along(history, own) for history, own in zip(histories, values, strict=True)])
        table = life_table(watched, edges, max(_MOST_CELLS // features.shape[1], _FEWEST_ROWS), rng)
        log_odds = fleet_log_odds(table, edges)
        ages = np.concatenate([history.ages for history in histories], dtype=float)[table.readings]
        reached = _reached(ages, table.spans, edges)
        rows = np.column_stack([features[table.readings], table.spans, reached])
        trees = Trees.of(grow(rows, table.failed, table.weights, log_odds[table.spans], setup.seed))
        by_age = AgeAlone.fit(histories, setup)
        usual, new_life = np.median(features, axis=0), by_age.predict(by_age.start()).quantiles
        return cls(HazardPrior(encoding, edges, log_odds, trees, usual, failures, new_life), setup)

    def start(self, seed: int = 0) -> HazardState:
        return HazardState(0.0, self.prior.encoding.no_means(), self.prior.encoding.fixed({}, ""))

    def update(self, state: HazardState, reading: Reading) -> HazardState:
        encoding, age = self.prior.encoding, float(reading.age)
        values = np.concatenate([reading.health, reading.precursors])
        means = updated(state.means, values, (age - state.age) / encoding.spacing, encoding.scales)
        fixed = encoding.fixed(reading.attributes, reading.group) if len(state.fixed) else state.fixed
        return HazardState(age, means, fixed)

    def predict(self, state: HazardState) -> RulDistribution:
        prior = self.prior
        if not state.age and prior.new_life is not None and not state.means[FIRST_WEIGHT].any():
            return RulDistribution(prior.new_life)
        features = features_of(state.means, state.age, state.fixed)
        log_odds = prior.trees.added_to(prior.log_odds, features, self._ages_ahead(state))
        quantiles, reach = _quantiles(log_odds, prior.edges, float(self.setup.horizon)), prior.edges.item(-1)
        beyond = quantiles.item(MIDDLE) > reach
        return RulDistribution(quantiles, f"The history sees only {reach:,.6g} cycles ahead." if beyond else None)

    def health(self, state: HazardState) -> float | None:
        if state.means.shape[1] > 1 or not state.means[FIRST_WEIGHT].any():
            return None
        return self.prior.encoding.in_own_units(state.means[FAST]).item()

    def evidence(self, state: HazardState) -> dict[int, float]:
        """A channel's part in the log odds: the mean of what it adds to a usual unit's and to this one's."""
        own, count = features_of(state.means, state.age, state.fixed), state.means.shape[1]
        channel_of = np.arange(len(own)) // PER_CHANNEL
        usual, alone = np.where(channel_of < count, self.prior.usual, own), channel_of == np.arange(count)[:, None]
        trials = np.vstack([own, usual, np.where(alone, own, usual), np.where(alone, usual, own)])
        # The nearer half of the spans, which is where alerts look.
        near = self.prior.log_odds[: (len(self.prior.log_odds) + 1) // 2]
        scores = np.mean([self.prior.trees.added_to(near, trial, self._ages_ahead(state)) for trial in trials], axis=1)
        parts = (scores[2 : 2 + count] - scores[1] + scores[0] - scores[2 + count :]) / 2
        last, fast, first = self.prior.encoding.in_own_units(state.means[[LAST, FAST, FIRST]])
        moved = np.where(np.abs(last - first) > np.abs(fast - first), last, fast) - first
        ranked, least = (-parts).argsort(kind="stable").tolist(), _TELLING * max(parts.max(), 1.0)
        return {channel: moved.item(channel) for channel in ranked if parts[channel] > least and moved[channel]}

    @property
    def layout(self) -> str:
        return repr(to_plain(self.prior.encoding))

    def describe(self) -> list[str]:
        prior = self.prior
        return [
            f"The risk of failure follows from each unit's recent readings, by {len(prior.trees.roots)} trees grown on "
            f"{prior.failures:,} failures. The history sees {prior.edges[-1]:,.6g} cycles ahead, and beyond that the "
            "risk is taken to stay as it is."
        ]

    def _ages_ahead(self, state: HazardState) -> Array:
        return _reached(state.age, np.arange(len(self.prior.log_odds)), self.prior.edges)


@compiled
def _reached(ages: float | Array, spans: Rows, edges: Array) -> Array:
    """The age midway through each span, or 0 in the nearest. There the fleet's ageing would dull a unit's warning."""
    reached: Array = (ages + (edges[spans] + edges[spans + 1]) / 2) * (spans >= _NEAREST_SPANS)
    return reached


@compiled
def _quantiles(log_odds: Array, edges: Array, horizon: float) -> Array:
    """Failures are spread evenly within a span, and past the last one go on at its rate."""
    quantiles, level, surviving, rate = np.empty(len(LEVELS)), 0, 1.0, 0.0
    for span in range(len(log_odds)):
        hazard, width = math.log1p(math.exp(min(log_odds[span], 30.0))), edges[span + 1] - edges[span]
        after, rate = surviving * math.exp(-hazard), hazard / width
        while level < len(LEVELS) and 1 - LEVELS[level] > after:
            quantiles[level] = edges[span] + width * (surviving - 1 + LEVELS[level]) / (surviving - after)
            level += 1
        surviving = after
    for beyond in range(level, len(LEVELS)):
        further = math.log(surviving / (1 - LEVELS[beyond])) / max(rate, 1e-300)
        quantiles[beyond] = min(edges[-1] + further, max(horizon, edges[-1]))
    return quantiles
