"""What is kept of one unit."""

import math
from typing import Any

import msgspec

from prognostics.arrays import Array
from streams.core.marks import Mark

STATE_FORMAT = 1

# A row of a window is: cycle, doubt, the values as they arrived, then corrected health if there is a correction.
# A row of covariates is only the cycle and the values, since no model reads them.
CYCLE = 0
DOUBT = 1
VALUES = 2
COVARIATES = 1


class Life(msgspec.Struct, frozen=True):
    """A life, followed up to the reading at `cycle`. `previous` summarises the life before, for the learner.

    `pace` is what a `PaceWatch` keeps; it begins anew at a fault. `quickened` is the fault, if the watch found it.
    """

    number: int
    start: float
    model: Any
    cycle: float = -math.inf
    readings: int = 0
    fast: bool = False
    previous: Array | None = None
    pace: Array | None = None
    quickened: Mark | None = None


class UnitState(msgspec.Struct, eq=False, kw_only=True):
    """The engine works on a shallow copy, and rebinds fields without changing what they hold.

    `before` is the life before the first of `rows`, and `now` the life after the last. `trail` thins out
    what has left the window, so that a refitted model can follow the life again.
    """

    format: int = STATE_FORMAT
    unit: str
    layout: str
    channels: list[str]
    covariates: list[str]
    rows: Array
    covariate_rows: Array
    before: Life
    now: Life
    trail: Array
    trail_stride: int = 1
    trail_marks: list[Mark] = []
    group: str = ""
    marks: list[Mark] = []
    told: list[Mark] = []
    firing: dict[str, str] = {}
    """The severity of each firing rule."""
    median: float | None = None
    """The last forecast's median, so that gauges are whole as soon as states are restored."""
    leap: float | None = None
    """The last cycle refused as too far ahead; a reading that follows on from it shows that the gap was real."""
    revisions: int = 0
    """How often readings were corrected or taken back, which keeps the events of a second try apart."""
