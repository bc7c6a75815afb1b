"""What a driver tells whoever watches it. The metrics listen; the base class ignores everything."""

from streams.core.edit import Outcome
from streams.core.events import DeadLetter
from streams.core.messages import Message
from streams.core.state import UnitState


class Observer:
    """A worker reports a message only once its batch is committed. Times are seconds since the epoch."""

    def stepped(self, partition: int, message: Message, outcome: Outcome, seconds: float) -> None:
        """A message was applied to its unit, which took `seconds`."""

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
