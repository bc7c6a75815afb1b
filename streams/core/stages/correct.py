"""Correct for conditions: health as it would have read at the fleet's typical operating point."""

import math

from prognostics.arrays import Array
from prognostics.signals.sensors.virtual import corrected_health
from streams.core.fleet import Fleet
from streams.core.state import CYCLE, UnitState


def for_conditions(rows: Array, first: int, state: UnitState, fleet: Fleet) -> None:
    """Fill in the health of the rows from `first` on."""
    correction, slots = fleet.correction, fleet.slots
    if correction is None or first == len(rows):
        return
    faults, newest = state.sensor_faults.get("conditions", ()), rows[-1]
    if first == len(rows) - 1 and not faults and not math.isnan(sum(newest[slots.conditions].tolist())):
        newest[slots.health] = correction.apply(newest[slots.measured], newest[slots.conditions])
    else:
        own = rows[first:]
        arrived = own[:, slots.checked["conditions"]]
        own[:, slots.health] = corrected_health(own[:, CYCLE], arrived, faults, correction, fleet.sensors.virtual)
