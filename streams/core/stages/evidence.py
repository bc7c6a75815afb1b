"""Say why: which channels have moved, and how far in their own units."""

import math

import numpy as np

from prognostics.arrays import Array
from streams.core.edit import Edit
from streams.core.fleet import Fleet
from streams.core.stages.check import sound, standing_faults
from streams.core.state import CYCLE, SCREEN, UnitState

_MOST_CHANNELS = 3
_AVERAGED = 8  # Readings at each end, which cuts the noise to a third.


def of_wear(part: Edit, around: float | None = None) -> dict[str, float] | None:
    """The channels that have moved furthest towards failure in this life, or from before to after some cycle.

    For a whole life, a model that can say which channels its forecast rests on is asked first.
    """
    if around is None and part.fleet.index is None and (own := part.fleet.model.evidence(part.state.now.model)):
        columns = part.fleet.wear_columns + part.fleet.precursor_columns
        return _named({part.fleet.health[columns[channel]]: moved for channel, moved in own.items()})
    state, fleet, axis = (part.whole or part).state, (part.whole or part).fleet, part.fleet.wear_axis
    rows = np.concatenate([state.trail, state.rows])
    rows = rows[(rows[:, CYCLE] >= part.state.now.start) & (rows[:, SCREEN] == 0)]
    health = sound(rows, "health", state, fleet)
    if around is None:
        count = min(max(len(rows) // 4, 1), _AVERAGED)
        moved = _mean(health[-count:]) - _mean(health[:count])
    else:
        row = int(rows[:, CYCLE].searchsorted(around))
        moved = _mean(health[row : row + _AVERAGED]) - _mean(health[max(row - _AVERAGED, 0) : row])
    worn = np.abs(moved) if axis is None else moved * axis
    ranked = (-worn).argsort(kind="stable")[:_MOST_CHANNELS].tolist()
    return _named({fleet.health[channel]: moved.item(channel) for channel in ranked if worn.item(channel) > 0})


def of_sensor_faults(state: UnitState, fleet: Fleet) -> dict[str, float] | None:
    """How far each masked channel's newest values lie from those before its fault."""
    moved = {}
    for name, (role, fault) in standing_faults(state, fleet).items():
        rows = state.covariate_rows if role == "covariates" else state.rows
        values, row = rows[:, fleet.slots.checked[role]][:, [fault.channel]], rows[:, CYCLE].searchsorted(fault.since)
        moved[name] = (_mean(values[row:][-_AVERAGED:]) - _mean(values[:row][-_AVERAGED:])).item()
    return _named(moved)


def _mean(values: Array) -> Array:
    """Of each column, without its missing values. Most have none, and NumPy's own way with them is slow."""
    mean: Array = values.sum(axis=0) / (len(values) or np.nan)
    if math.isnan(mean.sum()):
        counts = np.isfinite(values).sum(axis=0)
        mean = np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)
    return mean


def _named(moved: dict[str, float]) -> dict[str, float] | None:
    known = [(name, float(f"{size:.4g}")) for name, size in moved.items() if math.isfinite(size)]
    return dict(known[:_MOST_CHANNELS]) or None
