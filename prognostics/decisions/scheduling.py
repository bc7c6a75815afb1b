"""Removals dealt to the shop's weeks at the least expected cost."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csc_array, vstack

from prognostics.arrays import Array, Rows

LATER = -1
"""The week of a part that the plan leaves in service."""

_ANY_SUBSET = 6  # Of a unit's parts. With more, only those next to each other in their best weeks share a visit.
_FEW_VISITS = 3000  # To choose among. Branching on the 100,000 of a large fleet finds nothing in its time.
_PATIENCE = 20.0  # Seconds of branching.
_WHOLE = 1 - 1e-6


class Schedule(NamedTuple):
    """Each part's week. `gap` is the most by which another could save more, as a share of the saving."""

    weeks: Rows
    gap: float


def schedule(savings: Array, units: Rows, slots: Rows, visit: float) -> Schedule:
    """The weeks that save most, as a set-packing problem.

    `savings` (parts, weeks) is what a removal in each week saves over leaving the part until after the plan, with a
    visit of its own. `units` numbers each part's unit. A possible visit takes some parts of one unit in one week, and
    saves the sum of theirs and `visit` for each but the first. Each part is in one visit at most, and each week has at
    most its `slots`.

    A large problem is first solved without whole numbers. That leaves few visits in doubt, and none for whole units.
    """
    gains = np.where((savings + visit > 0) & (slots > 0), savings + visit, -np.inf)
    groups, chosen = list(_groups(gains, units)), np.full(len(savings), LATER)
    values = np.reshape([gains[group].sum(axis=0) - visit for group in groups], (-1, len(slots)))
    group, week = np.nonzero(values > 0)
    if not len(group):
        return Schedule(chosen, 0.0)
    members = _columns(np.concatenate(groups), list(map(len, groups)), len(savings))
    uses = vstack([members[:, group], _columns(week, [1] * len(week), len(slots))], format="csc")
    taken, gap = _packing(values[group, week] / values.max(), uses, np.append(np.ones(len(savings)), slots))
    for own in taken:
        chosen[groups[group[own]]] = week[own]
    return Schedule(chosen, gap)


def _groups(gains: Array, units: Rows) -> Iterator[list[int]]:
    """The parts that might share a visit."""
    by_unit: dict[int, list[int]] = {}
    for part in np.argsort(gains.argmax(axis=1), kind="stable").tolist():
        if gains[part].max() > 0:
            by_unit.setdefault(units[part], []).append(part)
    for parts in by_unit.values():
        if len(parts) <= _ANY_SUBSET:
            yield from (list(own) for size in range(len(parts)) for own in combinations(parts, size + 1))
        else:
            yield from (parts[first:end] for first, end in combinations(range(len(parts) + 1), 2))


def _columns(rows: Rows, sizes: list[int], height: int) -> csc_array:
    """Ones at `rows`, of which each column takes its size."""
    return csc_array((np.ones(len(rows)), rows, np.cumsum([0, *sizes])), shape=(height, len(sizes)))


def _packing(values: Array, uses: csc_array, room: Array) -> tuple[Rows, float]:
    """The columns x in {0, 1} of the most values·x with uses·x ≤ room, and the gap to a bound on that."""
    taken, bound = np.zeros(len(values), bool), None
    if len(values) > _FEW_VISITS:
        relaxed = linprog(-values, uses, room, method="highs-ipm")
        taken, bound = relaxed.x > _WHOLE, -relaxed.fun
        room = room - uses @ taken
    if len(rest := np.flatnonzero((room < 1) @ uses == 0)):
        found = milp(
            -values[rest],
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(uses[:, rest], ub=room),
            options={"time_limit": _PATIENCE, "mip_rel_gap": 1 - _WHOLE},
        )
        if found.x is None:
            return np.flatnonzero(taken), 1.0 if bound is None else 1 - values[taken].sum() / bound
        taken[rest], bound = found.x > 0.5, bound or -found.mip_dual_bound
    return np.flatnonzero(taken), 1 - values[taken].sum() / bound if bound else 0.0
