"""What a policy of removals would have cost on lives that are known in hindsight.

The measure is the cost for each cycle flown, over that of perfect foresight (Kamariotis, Tatsis, Chatzi, Goebel and
Straub, "A metric for assessing and optimizing data-driven prognostic algorithms for predictive maintenance").
"""

from typing import NamedTuple

import numpy as np

from prognostics.arrays import Array, Flags, Rows
from prognostics.decisions.costs import Costs

_MOST_AGES = 200  # That are tried as the fixed one, most closely among the earliest failures.


class Lives(NamedTuple):
    """For each life: its unit's number, the ages at which it was first seen and ended, and whether it failed."""

    unit: Rows
    entry: Array
    end: Array
    failed: Flags


class Ledger(NamedTuple):
    """What each unit spent and flew, and its failures and removals. All are (units, variants of the policy)."""

    spent: Array
    flown: Array
    failures: Array
    removals: Array

    def rates(self, weights: Array) -> Array:
        """The cost for each cycle (samples, variants), in samples that weigh the units (samples, units)."""
        flown = weights @ self.flown
        rates: Array = np.divide(weights @ self.spent, flown, out=np.full(flown.shape, np.inf), where=flown > 0)
        return rates


def removed_at(lives: Lives, ages: Array, costs: Costs, units: int) -> Ledger:
    """Removals at `ages` (lives, variants), infinite for never. One at the very cycle of a failure comes too late.

    A life costs nothing if it is censored first. No policy acts on a part before it is first seen: one that is then
    overdue is ordered off at once. Else a fixed age would be spared the old parts that an alert has to pay for.
    """
    entry, end = lives.entry[:, None], lives.end[:, None]
    ages = np.maximum(ages, np.where(entry > 0, entry + costs.lead, 0.0))
    removed, failed, flown = ages < end, lives.failed[:, None] & (ages >= end), np.minimum(ages, end) - entry
    columns = costs.removal * removed + costs.failure * failed, flown, failed, removed
    return Ledger(*(_by_unit(lives, column, units) for column in columns))


def with_foresight(lives: Lives, costs: Costs, units: int) -> Ledger:
    """Each part comes off just before it would have failed."""
    removed = lives.failed[:, None]
    flown, spent = (lives.end - lives.entry)[:, None], np.where(removed, costs.removal, 0.0)
    columns = spent, flown, np.zeros(removed.shape), removed
    return Ledger(*(_by_unit(lives, column, units) for column in columns))


def fixed_ages(lives: Lives) -> Array:
    """Those among which the best lies: just short of a failure, or never."""
    failures = np.unique(lives.end[lives.failed])
    if len(failures) > _MOST_AGES:
        failures = failures[np.unique(np.geomspace(1, len(failures), _MOST_AGES).round().astype(int)) - 1]
    return np.append(np.nextafter(failures, 0), np.inf)


def _by_unit(lives: Lives, values: Array | Flags, units: int) -> Array:
    totals = np.zeros((units, values.shape[1]))
    np.add.at(totals, lives.unit, values)
    return totals
