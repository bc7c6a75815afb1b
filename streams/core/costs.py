"""The `[costs]` tables of fleet.toml, and the checks that the `plan` command's costs get too."""

from typing import Annotated

import msgspec

from prognostics.decisions.costs import Costs
from prognostics.errors import InputError

MOST = 1e15  # Of any money or count, so that no product of them overflows.

Pace = Annotated[float, msgspec.Meta(ge=1e-6, le=MOST)]
"""Cycles a day."""


class CostSettings(msgspec.Struct, frozen=True):
    """Some or all of the `Costs`."""

    failure: float | None = None
    removal: float | None = None
    lead: float | None = None
    visit: float | None = None


def overlaid(*tables: CostSettings | Costs | None) -> CostSettings | None:
    """Each key from the last table that has it. None if there is no table."""
    given = [msgspec.structs.asdict(table) for table in tables if table is not None]
    keys = {key: value for table in given for key, value in table.items() if value is not None}
    return CostSettings(**keys) if given else None


def complete(given: CostSettings, horizon: float | None, prefix: str = "costs.") -> Costs:
    """An error names the key, with `prefix` before it."""
    for key, value in msgspec.structs.asdict(given).items():
        if value is not None and not 0 <= value <= MOST:
            raise InputError(f"{prefix}{key} is {value:g}, but can't be negative or above {MOST:g}.")
    if given.failure is None or given.removal is None:
        missing = "failure" if given.failure is None else "removal"
        raise InputError(f"{prefix}{missing} is missing. Give the cost of a failure and of a removal, in any money.")
    costs = Costs(given.failure, given.removal, given.lead or 0.0, given.visit or 0.0)
    if not costs.removal:
        raise InputError(f"{prefix}removal is 0, so no life would be worth keeping. Give what a removal costs.")
    if costs.failure <= costs.removal:
        raise InputError(
            f"{prefix}failure is {costs.failure:g}, which is no more than a removal's {costs.removal:g}, so no removal "
            "would pay. Give the whole cost of a failure, with its repair."
        )
    if costs.visit > costs.removal:
        raise InputError(f"{prefix}visit is {costs.visit:g}, but is only a part of a removal's {costs.removal:g}.")
    if horizon is not None and costs.lead >= horizon:
        raise InputError(
            f"{prefix}lead is {costs.lead:g}, and forecasts say nothing beyond the horizon of {horizon:g}. "
            "Shorten the lead, or raise the horizon."
        )
    return costs
