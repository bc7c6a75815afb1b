"""What a simulation gives: the records an operator would have, and the truth behind them."""

from typing import Literal

import msgspec

from prognostics.arrays import Array
from prognostics.history import Log
from prognostics.model import Direction

ChangeKind = Literal["maintenance", "drop", "slope", "covariate"]


class Truth(msgspec.Struct, frozen=True, eq=False):
    """What really happened to one unit.

    `failure` is the cycle of its last reading, the first at which it has failed. `health` is the true health
    at each reading: a margin, or from 1 (new) to 0 (failed) for many sensors. Each of `changes` is the first
    cycle that it affects, and its kind.
    """

    unit: str
    failure: float
    health: Array
    changes: tuple[tuple[float, ChangeKind], ...] = ()


class SimulatedFleet(msgspec.Struct, frozen=True, eq=False):
    """Units run to failure, with no maintenance reported.

    The columns of each log are the channels of `health`, `conditions` and `covariates`, in that order.
    """

    health: list[str]
    conditions: list[str]
    covariates: list[str]
    threshold: float | None
    direction: Direction
    logs: list[Log]
    truth: list[Truth]
