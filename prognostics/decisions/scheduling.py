"""Removals dealt to the shop's weeks at the least expected cost."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, vstack

from prognostics.arrays import Array, Rows
from prognostics.errors import InputError

LATER = -1
"""The week of a part that the plan leaves in service."""

_PATIENCE = 30.0  # Seconds. Only shared visits can make the solver branch at all.
_CLOSE_ENOUGH = 1e-6  # Of all that the plan saves.


class Schedule(NamedTuple):
    """Each part's week. `gap` is the share by which another could save more, where the solver ran out of time."""

    weeks: Rows
    gap: float


def schedule(savings: Array, units: Rows, slots: Rows, visit: float) -> Schedule:
    """The weeks that save most, by mixed-integer programming.

    `savings` (parts, weeks) is what a removal in each week saves over leaving the part until after the plan, with a
    visit of its own. `units` numbers each part's unit. With x for a part's removal and y for its unit's visit:

        maximise Σ (savings + visit)·x − visit·Σ y,  with x ≤ y, one week a part, and at most `slots` visits a week.
    """
    parts, weeks = np.nonzero((savings + visit > 0) & (slots > 0))
    gains = savings[parts, weeks] + visit
    visits, of_visit = np.unique(units[parts] * len(slots) + weeks, return_inverse=True)
    worthwhile = (np.bincount(of_visit, gains) > visit)[of_visit]
    parts, weeks, gains, of_visit = parts[worthwhile], weeks[worthwhile], gains[worthwhile], of_visit[worthwhile]
    chosen = np.full(len(savings), LATER)
    if not len(parts):
        return Schedule(chosen, 0.0)

    # A visit with only one part to take is that part's own variable. So whole units make a transportation problem.
    alone = np.bincount(of_visit)[of_visit] == 1
    shared, of_shared = np.unique(of_visit[~alone], return_inverse=True)
    x, y = np.arange(len(parts)), len(parts) + np.arange(len(shared))

    def sums(rows: Rows, columns: Rows, count: int) -> coo_array:
        return coo_array((np.ones(len(rows)), (rows, columns)), shape=(count, len(x) + len(y)))

    pairs = np.arange(len(of_shared))
    matrix = vstack(
        [
            sums(parts, x, len(savings)),
            sums(np.append(weeks[alone], visits[shared] % len(slots)), np.append(x[alone], y), len(slots)),
            sums(pairs, x[~alone], len(pairs)) - sums(pairs, y[of_shared], len(pairs)),
        ]
    )
    limits = np.concatenate([np.ones(len(savings)), slots, np.zeros(len(pairs))])
    found = milp(
        np.append(visit * alone - gains, np.full(len(y), visit)) / gains.max(),
        # The corners of a transportation problem are whole numbers already.
        integrality=np.full(len(x) + len(y), len(y) > 0),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix, ub=limits),
        options={"time_limit": _PATIENCE, "mip_rel_gap": _CLOSE_ENOUGH, "presolve": len(y) > 0},
    )
    if found.x is None:
        raise InputError(f"No plan was found within {_PATIENCE:g} seconds. Plan fewer weeks.")
    taken = found.x[x] > 0.5
    chosen[parts[taken]] = weeks[taken]
    return Schedule(chosen, 0.0 if found.success else float(found.mip_gap))
