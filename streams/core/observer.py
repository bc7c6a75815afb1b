"""What a driver tells whoever watches it. The metrics listen; the base class ignores everything."""

from typing import Self

import msgspec

from streams.core.edit import Outcome, Result
from streams.core.events import DeadLetter, Event, RulEvent
from streams.core.messages import Message
from streams.core.state import UnitState


class Steps(msgspec.Struct):
    """What some messages of one fleet did: how long each took, all events but forecasts, and each unit's last state.

    To keep whole outcomes until a commit would keep every state in between, and slow the step.
    """

    seconds: list[float] = []
    results: list[Result] = []
    surprises: list[float] = []
    events: list[Event] = []
    states: dict[str, UnitState | None] = {}
    ignored: int = 0

    def add(self, message: Message, outcome: Outcome, seconds: float) -> Self:
        self.seconds.append(seconds)
        self.results += outcome.results
        self.surprises += outcome.surprises
        for event in outcome.events:
            if type(event) is not RulEvent:
                self.events.append(event)
        self.states[message.unit] = outcome.state
        self.ignored += message.ignored
        return self


class Observer:
    """A worker reports a message only once its batch is committed. Times are seconds since the epoch."""

    def stepped(self, partition: int, fleet: str, steps: Steps) -> None:
        """Messages were applied to their units."""

    def refused(self, letter: DeadLetter) -> None:
        """A message could not be decoded."""

    def forwarded(self) -> None:
        """A message was sent on to its unit's partition."""

    def unit_restored(self, partition: int, fleet: str, state: UnitState, written_at: float) -> None:
        """A stored state was read back."""

    def partition_restored(self, partition: int, seconds: float) -> None:
        """All the states of a partition were read back, which took `seconds`."""

    def partition_lost(self, partition: int) -> None:
        """Another worker has the partition now."""

    def committed(self, seconds: float) -> None:
        """A transaction was committed, which took `seconds`."""

    def aborted(self) -> None:
        """A transaction was given up."""

    def lagging(self, topic: str, partition: int, messages: int, blocked_seconds: float = 0.0) -> None:
        """How many messages wait on an input, and how long a producer's open transaction has held them up."""

    def prior_in_use(self, fleet: str, version: int, made_at: float) -> None:
        """A fleet's forecasts now come from this prior."""

    def ready(self, ready: bool) -> None:
        """Whether the worker is in its group with every assigned partition restored."""
