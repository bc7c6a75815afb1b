"""Correct for conditions: health as it would have read at the fleet's typical operating point."""

from prognostics.arrays import Array
from streams.core.fleet import Fleet


def for_conditions(rows: Array, which: int | slice, fleet: Fleet) -> None:
    """Fill in the health of one row, or of several."""
    if (correction := fleet.prior.correction) is not None:
        slots, own = fleet.slots, rows[which]
        own[..., slots.health] = correction.apply(own[..., slots.measured], own[..., slots.conditions])
