"""What each policy of removals would have cost on the held-out lives. The names are the keys of the JSON."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.decisions.costs import Costs
from prognostics.decisions.policies import Ledger, Lives, fixed_ages, removed_at, with_foresight
from streams.core.config import REMOVE_RULE
from streams.offline.backtest.held_out import Course

TO_FAILURE, BEST_AGE, FORESIGHT = "run to failure", "best fixed age", "perfect foresight"
_RESAMPLES = 1000


class Interval(msgspec.Struct, frozen=True):
    """A figure, and the middle 90% of it over resamples of the units."""

    value: float
    low: float
    high: float


class Policy(msgspec.Struct, frozen=True):
    """`over_foresight` is the share by which it costs more, and `saving` that by which it beats the best fixed age."""

    policy: str
    is_rule: bool
    cost_per_cycle: Interval
    over_foresight: Interval
    saving: Interval
    failures: int
    removals: int


class CostFigures(msgspec.Struct, frozen=True):
    """`costs` and `best_age` are None over several components, and the latter also where none beats failing."""

    costs: Costs | None
    best_age: float | None
    policies: list[Policy]

    @property
    def remove(self) -> Policy:
        return next(own for own in self.policies if own.is_rule and own.policy == REMOVE_RULE)


def cost_figures(courses: Sequence[Course], costs: Mapping[str, Costs], rules: Sequence[str]) -> CostFigures | None:
    """Each rule orders the removal at its first alert in a life. `costs` go by component, and their rates add up."""
    parts = {name: [course for course in courses if course.life.component == name] for name in costs}
    parts = {name: seen for name, own in parts.items() if (seen := [each for each in own if len(each.ages)])}
    if not any(course.life.failure is not None for own in parts.values() for course in own):
        return None
    units = sorted({course.life.unit for own in parts.values() for course in own})
    resamples = np.random.default_rng(0).multinomial(len(units), np.full(len(units), 1 / len(units)), _RESAMPLES)
    weights = np.vstack([np.ones(len(units)), resamples])
    rules = list(dict.fromkeys([*rules, REMOVE_RULE]))
    rates, counts = np.zeros((len(rules) + 3, len(weights))), np.zeros((len(rules) + 3, 2))
    for name, own in parts.items():
        lives = lives_of(own, units)
        ages, ledgers = fixed_ages(lives), _ledgers(own, lives, costs[name], rules, len(units))
        for place, ledger in enumerate(ledgers):
            variants = ledger.rates(weights)
            rates[place] += variants.min(axis=1)  # The best age is chosen anew in each resample.
            counts[place] += [column[:, variants[0].argmin()].sum() for column in (ledger.failures, ledger.removals)]
        best_age = float(ages[ledgers[1].rates(weights[:1]).argmin()])
    rates = rates[:, np.isfinite(rates).all(axis=0) & (rates[-1] > 0)]  # A resample may hold no failure.
    if not rates.size:
        return None
    names = [(TO_FAILURE, False), (BEST_AGE, False), *((rule, True) for rule in rules), (FORESIGHT, False)]
    policies = [
        Policy(*name, _interval(own), _interval(own / rates[-1] - 1), _interval(1 - own / rates[1]), *map(int, count))
        for name, own, count in zip(names, rates, counts, strict=True)
    ]
    if len(parts) > 1:
        return CostFigures(None, None, policies)
    return CostFigures(costs[next(iter(parts))], best_age if math.isfinite(best_age) else None, policies)


def lives_of(courses: Sequence[Course], units: Sequence[str]) -> Lives:
    """A life counts from its first reading, or from its start if that was no more than a reading earlier."""
    numbers = {unit: number for number, unit in enumerate(units)}
    entries = [
        first if len(course.read_at) > 1 and (first := course.read_at[0]) > 2 * (course.read_at[1] - first) else 0.0
        for course in courses
    ]
    return Lives(
        np.array([numbers[course.life.unit] for course in courses]),
        np.array(entries),
        np.array([course.end for course in courses]),
        np.array([course.life.failure is not None for course in courses]),
    )


def _ledgers(courses: list[Course], lives: Lives, costs: Costs, rules: list[str], units: int) -> list[Ledger]:
    alerted = [np.array([[course.alerted.get(rule, math.inf)] for course in courses]) for rule in rules]
    removals = [np.array([[math.inf]]), fixed_ages(lives)[None], *(ages + costs.lead for ages in alerted)]
    return [*(removed_at(lives, ages, costs, units) for ages in removals), with_foresight(lives, costs, units)]


def _interval(samples: Array) -> Interval:
    """The first sample is the units as they are."""
    return Interval(float(samples[0]), *np.quantile(samples, [0.05, 0.95]).tolist())
