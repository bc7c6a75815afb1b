"""What goes from stage to stage within one step, and what the step gives back."""

from typing import Literal

import msgspec

from prognostics.distribution import RulDistribution
from streams.core.events import Event, Reason, Time
from streams.core.fleet import Fleet, digest
from streams.core.learner import Summary
from streams.core.messages import Message
from streams.core.state import UnitState

Placement = Literal["applied", "late", "corrected", "repeated"]
Result = Placement | Literal["wild", "empty", "too_late", "cycle_jump"]


class Outcome(msgspec.Struct, gc=False):
    """`state` is the very object that was passed in when nothing changed.

    `results` says what became of each reading, `surprises` how far each lay from the unit's trend in
    standard deviations, and `rul` is the last forecast in full, as `components` has each component's.
    """

    state: UnitState | None
    events: list[Event] = []
    summaries: list[Summary] = []
    results: list[Result] = []
    surprises: list[float] = []
    rul: RulDistribution | None = None
    components: dict[str, RulDistribution] | None = None


class Refusal(msgspec.Struct):
    reason: Reason
    cycle: float
    detail: str


class Edit(msgspec.Struct, gc=False):
    """A message at work on a copy of its unit's state.

    `source`, `cycle` and `time` are those of the reading or notice in hand, and `row` is its place in the window.
    The later stages go over the rows from `first` on. With `rewind`, the model must go over the whole window again.
    """

    fleet: Fleet
    message: Message
    state: UnitState
    outcome: Outcome
    source: str = ""
    cycle: float = 0.0
    time: Time | None = None
    row: int = 0
    first: int = 0
    rewind: bool = False
    result: Result = "empty"
    refused: list[Refusal] = []
    described: bool = False
    """Whether the unit's attributes or group have just changed."""
    begins_earlier: bool = False
    whole: "Edit | None" = None
    """Where this is a component's edit, that of its unit."""

    @property
    def subject(self) -> str:
        return f"The {self.fleet.component} of {self.state.unit}" if self.fleet.component else self.state.unit

    def event_id(self, what: str) -> str:
        """It follows from the reading or notice alone, so every driver gives the same."""
        state = self.state
        what = f"{what}/of/{self.fleet.component}" if self.fleet.component else what
        text = f"{self.fleet.name}/{len(state.unit)}:{state.unit}/{self.source}/{self.cycle!s}/{state.revisions}/{what}"
        return digest((f"{text}/{state.retirements}" if state.retirements else text).encode())
