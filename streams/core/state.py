"""What is kept of one unit."""

import math
from typing import Any

import msgspec

from prognostics.arrays import Array
from prognostics.changepoint.marks import Mark
from prognostics.history import Attributes
from prognostics.signals.sensors.check import SensorFault
from prognostics.signals.sensors.suite import Role

STATE_FORMAT = 1
MAX_MARKS = 64  # One for each reading of a default window; a bound on the state's size.

# A row of a window is: cycle, the detector's screen, the values as they arrived, then any corrected health.
# A row of covariates is only the cycle and the values, since no model reads them.
CYCLE = 0
SCREEN = 1
VALUES = 2
COVARIATES = 1


def in_each_snapshot(channels: list[str], labels: list[str]) -> list[str]:
    """The names of some channels' places in a flight: those of one snapshot after another, if it has snapshots."""
    return [f"{name}@{label}" for label in labels for name in channels] if labels else channels


class Slots:
    """Where a row holds what. A flight's first `arrived` values go into it, and the first `measures` are health."""

    def __init__(self, channels: int, measures: int, conditions: int, *, corrected: bool, takes_loads: bool) -> None:
        self.measures, self.arrived = measures, measures + conditions
        end = VALUES + self.arrived
        self.measured, self.conditions = slice(VALUES, VALUES + measures), slice(VALUES + measures, end)
        self.width = end + channels * corrected
        self.health = slice(end, self.width) if corrected else self.measured
        """What detector and model see."""
        self.loads = self.conditions if takes_loads else None
        self.checked: dict[Role, slice] = {
            "conditions": slice(VALUES, end),
            "health": self.health,
            "covariates": slice(COVARIATES, None),
        }


class Baseline(msgspec.Struct, frozen=True, eq=False, array_like=True):
    """What a unit's sensors read when it was first seen or last overhauled, at the cycle `since`."""

    since: float
    values: Array


class Life(msgspec.Struct, frozen=True, gc=False):
    """A life, followed up to the reading at `cycle`. `previous` summarises the life before, for the learner.

    `cusum` holds the sums of a `SlopeCusum`, and `gradual_fault` the fault that they showed, if any.
    """

    number: int
    start: float
    model: Any
    cycle: float = -math.inf
    readings: int = 0
    fast: bool = False
    previous: Array | None = None
    cusum: Array | None = msgspec.field(default=None, name="pace")
    gradual_fault: Mark | None = msgspec.field(default=None, name="quickened")
    datum: Array | None = None
    """Where a wear index is followed, the level at which this unit's component fails."""
    removed: bool = False
    """Whether the life before is known to have ended short of failure."""


class UnitState(msgspec.Struct, eq=False, kw_only=True, gc=False):
    """The step works on a shallow copy, and rebinds fields without changing what they hold.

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
    attributes: Attributes = {}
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
    sensor_faults: dict[Role, list[SensorFault]] = {}
    baselines: dict[Role, Baseline] = {}
    retirements: int = 0
    """How many units of this name were retired, which keeps the events of the next one apart."""
    origin: float | None = None
    """Where the fleet's clock is dates, the day of cycle 0, counted from 1970."""
    components: dict[str, "UnitState"] = {}
    """Each is followed as a unit is, on a window that is made from this one's."""
    before_newest: Life | None = msgspec.field(default=None, name="last")
    """Where a flight comes in snapshots, the life before it, so that each further snapshot needs no rewind."""
    dates: list[tuple[float, float]] | msgspec.UnsetType = msgspec.UNSET
    """Where readings carry a time beside their cycle, a few recent cycles and their days from 1970."""

    @property
    def vacant(self) -> bool:
        """Nothing has been heard under this name since its unit was retired."""
        heard = len(self.rows) or len(self.covariate_rows) or self.marks or self.attributes
        return not heard and self.origin is None
