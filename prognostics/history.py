"""What models learn from: single readings, and whole lives."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, Protocol, TypeVar

import msgspec
import numpy as np

from prognostics.arrays import Array, Rows

Maintenance = Literal["wash", "overhaul"]
Kind = Literal["wash", "overhaul", "failure", "removal", "drop", "shift", "slope", "covariate"]
"""A failure and a removal are overhauls whose cause was declared. A shift is a move of level that means nothing."""

WEAR_KINDS = ("slope", "covariate")
"""The changes that make wear fast. The others move the level."""

PROMPT_GAPS = 3
"""A life that is first read within this many usual gaps of its start was watched from new."""

Attributes = dict[str, float | str]
"""What is fixed for a unit, by name. Whatever is not known of it is left out."""

StateT = TypeVar("StateT")


class Reading(msgspec.Struct, frozen=True, eq=False, gc=False):
    """One flight. `age` counts from the start of the life, and rises from each reading to the next.

    `health` has a value a health channel, NaN where it is missing, already corrected for conditions.
    A model that takes loads gets its health uncorrected, and the conditions as `loads`.
    `group` is a fixed covariate such as the operator; empty when the fleet has none.
    `attributes` are those of the unit that are known so far.
    `precursors` are the channels that warn of failure, in a fleet that has wear too. A model of wear ignores them.
    """

    age: float
    health: Array
    loads: Array = msgspec.field(default_factory=lambda: np.empty(0))
    group: str = ""
    attributes: Attributes = {}
    precursors: Array = msgspec.field(default_factory=lambda: np.empty(0))


class History(msgspec.Struct, frozen=True, eq=False):
    """One life of one unit, a row a reading: `ages` (rows), `health` (rows, channels), `loads` (rows, loads).

    `life` is the age at failure, or None when the life is censored at its last row. `level_moves` are the
    first rows after each wash or sudden drop, `drops` those of them that follow a drop, and `fast_from` is the
    first row of fast wear. `fast_found` is the age by which a live detector would have noticed that.
    `entry` is the age at which a life that was first seen part-way came under observation: had it ended before
    that, it would not be in the history (left truncation). `precursors` is (rows, precursors).
    """

    unit: str
    ages: Array
    health: Array
    life: float | None
    loads: Array | None = None
    group: str = ""
    level_moves: tuple[int, ...] = ()
    fast_from: int | None = None
    drops: tuple[int, ...] = ()
    fast_found: float = 0.0
    entry: float = 0.0
    attributes: Attributes = {}
    precursors: Array | None = None

    @property
    def end(self) -> float:
        """The age at failure, or else at the last reading."""
        return float(self.ages[-1]) if self.life is None else self.life

    @property
    def washes(self) -> list[int]:
        """The first row after each."""
        return [row for row in self.level_moves if row not in self.drops]

    def only(self, rows: Rows) -> "History":
        """The same life, seen in these rising rows alone."""
        return msgspec.structs.replace(
            self,
            ages=self.ages[rows],
            health=self.health[rows],
            loads=None if self.loads is None else self.loads[rows],
            precursors=None if self.precursors is None else self.precursors[rows],
            level_moves=tuple(np.unique(rows.searchsorted(self.level_moves)).tolist()),
            drops=tuple(np.unique(rows.searchsorted(self.drops)).tolist()),
            fast_from=None if self.fast_from is None else int(rows.searchsorted(self.fast_from)),
        )

    def readings(self) -> Iterator[Reading]:
        """Each row as `update` would get it."""
        loads, precursors = (
            np.empty((len(self.ages), 0)) if own is None else own for own in (self.loads, self.precursors)
        )
        for age, health, load, warning in zip(self.ages.tolist(), self.health, loads, precursors, strict=True):
            yield Reading(age, health, load, self.group, self.attributes, warning)


class Visit(NamedTuple):
    """Reported work, on one component or else on the whole unit. `failed` is None where the records don't say.

    It was done before the reading of its cycle, but for a failure, which comes after it.
    """

    cycle: float
    kind: Maintenance
    component: str = ""
    failed: bool | None = None


class Log(msgspec.Struct, frozen=True, eq=False):
    """All that was recorded of one unit, before it is corrected and cut into lives.

    `cycles` rise, and `values` (rows, channels) holds NaN where nothing was recorded. `censored` is None when the
    records don't say. `declared` says that no failure is to be inferred: each is among the `maintenance`, or ends a
    record that is not `censored`.
    With `snapshots`, each row has the label of one, and a flight's rows share its cycle.
    """

    unit: str
    cycles: Array
    values: Array
    maintenance: tuple[Visit, ...] = ()
    censored: bool | None = None
    group: str = ""
    attributes: Attributes = {}
    declared: bool = False
    snapshots: tuple[str, ...] = ()


class Follower(Protocol[StateT]):
    """Whatever goes through a life a reading at a time: a model, or a test for faster wear."""

    def move_level(self, state: StateT, /) -> StateT: ...

    def speed_up(self, state: StateT, /) -> StateT: ...

    def update(self, state: StateT, reading: Reading, /) -> StateT: ...


def after_changes(follower: Follower[StateT], state: StateT, changes: Iterable[Kind]) -> StateT:
    """The state in which the next reading finds it, in a history and in a live unit alike."""
    for kind in changes:
        state = follower.speed_up(state) if kind in WEAR_KINDS else follower.move_level(state)
    return state


def follow(follower: Follower[StateT], state: StateT, history: History) -> Iterator[StateT]:
    """The state after each reading of a known life."""
    changes: dict[int | None, list[Kind]] = {row: ["wash"] for row in history.level_moves}
    changes.setdefault(history.fast_from, []).append("slope")
    for row, reading in enumerate(history.readings()):
        yield (state := follower.update(after_changes(follower, state, changes.get(row, ())), reading))
