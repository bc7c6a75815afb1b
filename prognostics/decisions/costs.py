"""What it costs to keep a part in service, and when to order its removal.

The aim is the least long-run cost for each cycle flown. By the renewal-reward theorem, that is to choose each part's
time of removal t for the least

    net(t) = (failure − removal) · P(RUL ≤ t) − worth · E[min(RUL, t)],

where `worth` is what a cycle costs the fleet in the long run. It is taken from the best fixed age (Barlow and Hunter's
age replacement), so this is one step of policy iteration: with sound forecasts, it is no dearer than that age.
"""

import math
from typing import Self

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.distribution import LEVELS, NORMAL_SCORES, WEIGHTS

_JUST_SHORT = 1 - 1e-9  # What a forecast puts at its horizon does not fail there, but at some time after.
_RECENT_GAPS = 8  # Enough that one missed reading changes little.


class Costs(msgspec.Struct, frozen=True):
    """The cost of a `failure` and of a `removal`, in any money, and the cycles from an order to the removal.

    `visit` is the part of either cost that is paid only once when several components come off together.
    """

    failure: float
    removal: float
    lead: float = 0.0
    visit: float = 0.0


class Economics(msgspec.Struct, frozen=True):
    """Costs, the `worth` of one cycle flown, and the horizon of the forecasts that they are applied to."""

    costs: Costs
    worth: float
    horizon: float

    @classmethod
    def of(cls, costs: Costs, new_life: Array, horizon: float) -> Self:
        """worth = min over T of (removal + (failure − removal)·F(T)) / E[min(life, T)], for a new part's quantiles."""
        risks, flown = by_times(new_life, new_life, math.inf)
        rates = (costs.removal + (costs.failure - costs.removal) * risks) / np.maximum(flown, 1e-100)
        return cls(costs, float(rates.min()), horizon)

    @property
    def loss(self) -> float:
        return self.costs.failure - self.costs.removal

    def net(self, quantiles: Array, times: Array) -> tuple[Array, Array]:
        """net(t) and P(RUL ≤ t) at each of `times`."""
        risks, flown = by_times(quantiles, times, self.horizon)
        return self.loss * risks - self.worth * flown, risks

    def best_time(self, quantiles: Array) -> float:
        """For a removal that is ordered on this forecast alone."""
        times = np.maximum(quantiles, self.costs.lead)
        return float(times[self.net(quantiles, times)[0].argmin()])

    def waiting_costs_more(self, quantiles: Array, lead: float, gap: float) -> bool:
        """Whether a removal `lead` ahead is no dearer than one ordered at the next reading, or at any time after.

        Later times matter only where the hazard falls again, as after a passing warning.
        """
        return _waiting_costs_more(quantiles, float(lead), float(gap), float(self.horizon), self.loss, self.worth)


def usual_gap(cycles: Array, otherwise: float) -> float:
    """The mean time from one of a unit's last readings to the next."""
    gaps = min(len(cycles) - 1, _RECENT_GAPS)
    return (cycles.item(-1) - cycles.item(-1 - gaps)) / gaps if gaps > 0 else otherwise


def all_quantiles(levels: Array, values: Array) -> Array:
    """Quantiles at all `LEVELS` from those at a few, straight in normal scores. Below them it is so in logarithms."""
    scores = NORMAL_SCORES[LEVELS.searchsorted(levels)]
    steps = np.diff(scores)
    below = np.minimum(NORMAL_SCORES - scores[0], 0) / steps[0]
    above = np.maximum(NORMAL_SCORES - scores[-1], 0) / steps[-1]
    ratio = values[1] / values[0] if values[0] > 0 else 1.0
    quantiles: Array = np.interp(NORMAL_SCORES, scores, values) * ratio**below + above * (values[-1] - values[-2])
    return quantiles


@compiled
def by_times(quantiles: Array, times: Array, horizon: float) -> tuple[Array, Array]:
    """P(RUL ≤ t) and E[min(RUL, t)] at each of `times`. Nothing more happens beyond the horizon."""
    risks, flown = np.empty(len(times)), np.empty(len(times))
    for place in range(len(times)):
        risks[place], flown[place] = _by_time(quantiles, times[place], horizon)
    return risks, flown


@compiled
def _by_time(quantiles: Array, time: float, horizon: float) -> tuple[float, float]:
    """Straight in normal scores, and on past the first quantile, since a removal hangs on the smallest risks."""
    time, flown = min(time, horizon * _JUST_SHORT), 0.0
    for level in range(len(quantiles)):
        flown += WEIGHTS[level] * min(quantiles[level], time)
    if time >= quantiles[-1]:
        return 1.0, flown
    after = 1
    while quantiles[after] <= time:
        after += 1
    if quantiles[after] == quantiles[after - 1]:
        return 0.0, flown
    share = (time - quantiles[after - 1]) / (quantiles[after] - quantiles[after - 1])
    score = NORMAL_SCORES[after - 1] + share * (NORMAL_SCORES[after] - NORMAL_SCORES[after - 1])
    return 0.5 * math.erfc(-score / math.sqrt(2.0)), flown


@compiled
def _waiting_costs_more(quantiles: Array, lead: float, gap: float, horizon: float, loss: float, worth: float) -> bool:
    risk, flown = _by_time(quantiles, lead, horizon)
    for level in range(-1, len(quantiles)):
        later_risk, later_flown = _by_time(quantiles, max(lead + gap, quantiles[level] if level >= 0 else 0.0), horizon)
        if loss * (later_risk - risk) < worth * (later_flown - flown):
            return False
    return True
