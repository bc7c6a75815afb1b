"""What a simulation gives: the records an operator would have, and the truth behind them."""

from typing import Literal

import msgspec

from prognostics.arrays import Array
from prognostics.history import Log
from prognostics.model import Direction

ChangeKind = Literal["maintenance", "drop", "slope", "covariate", "sensor"]


class Truth(msgspec.Struct, frozen=True, eq=False):
    """What really happened to one unit.

    `failure` is the cycle of its last reading, the first at which it has failed. `health` is the true health
    at each reading: a margin, or from 1 (new) to 0 (failed) for many sensors. Each of `changes` is the first
    cycle that it affects, and its kind. A unit that is repaired and flies on has its first failure in `failure`, and
    the `later` ones up to some that come after its record.
    """

    unit: str
    failure: float
    health: Array
    changes: tuple[tuple[float, ChangeKind], ...] = ()
    later: tuple[float, ...] = ()

    def rul(self, cycle: float) -> float:
        return next((own for own in (self.failure, *self.later) if own >= cycle), self.failure) - cycle


class SimulatedFleet(msgspec.Struct, frozen=True, eq=False):
    """Units that run to failure with no maintenance reported, or else whose logs declare it all.

    The columns of each log are the channels of `health`, `conditions` and `covariates`, in that order.
    `days` date each log's rows, counting from 1970, in a fleet that has dates.
    """

    health: list[str]
    conditions: list[str]
    covariates: list[str]
    threshold: float | None
    direction: Direction
    logs: list[Log]
    truth: list[Truth]
    days: list[Array] = []

    @property
    def channels(self) -> list[str]:
        return self.health + self.conditions + self.covariates
