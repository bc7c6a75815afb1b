"""The driver that needs no broker: every unit's state, and the learner, in one process."""

from collections.abc import Iterable, Iterator

from prognostics.history import Log
from streams.core.edit import Outcome
from streams.core.events import DeadLetter, Event
from streams.core.fleet import Fleet
from streams.core.learner import Learner, RefitError
from streams.core.messages import Flight, Message, Notice, decode
from streams.core.state import UnitState
from streams.core.step import step


class Replay:
    """Messages in, events out. Unless `frozen`, each fleet's prior keeps learning from its units."""

    def __init__(self, fleets: Iterable[Fleet], *, frozen: bool = False) -> None:
        self.fleets = {fleet.name: fleet for fleet in fleets}
        self.states: dict[str, UnitState] = {}
        self.ignored = 0
        self.refit_failure: str | None = None
        self._learners = {} if frozen else {name: Learner(fleet) for name, fleet in self.fleets.items()}

    def feed(self, payload: bytes, origin: str = "") -> list[Event]:
        """The events of one message, given as it would lie on a topic."""
        message = decode(payload, origin, self.fleets)
        return [message] if isinstance(message, DeadLetter) else self.apply(message).events

    def apply(self, message: Message) -> Outcome:
        key = message.key
        self.ignored += message.ignored
        outcome = step(self.states.get(key), message, self.fleets[message.fleet])
        if outcome.state is not None:
            self.states[key] = outcome.state
        if outcome.summaries and (learner := self._learners.get(message.fleet)):
            for summary in outcome.summaries:
                learner.add(summary)
            if learner.due:
                self._refit(learner)
        return outcome

    def _refit(self, learner: Learner) -> None:
        try:
            self.fleets[learner.fitted.name] = learner.fitted.with_learned(learner.refit())
        except RefitError as error:
            self.refit_failure = str(error)


def log_messages(log: Log, names: list[str], fleet: Fleet) -> Iterator[Message]:
    """A message for each row of a log whose columns are `names`, with its maintenance reported."""
    folded = [name.casefold() for name in names]
    columns = [folded.index(name) for name in fleet.folded_positions]
    notices = [Notice(cycle, maintenance) for cycle, maintenance in sorted(log.maintenance)]
    attributes = {name: value for name, value in log.attributes.items() if name.casefold() in fleet.attributes}
    for cycle, values in zip(log.cycles.tolist(), log.values[:, columns].tolist(), strict=True):
        items: list[Flight | Notice] = []
        while notices and notices[0].cycle <= cycle:
            items.append(notices.pop(0))
        yield Message(fleet.name, log.unit, [*items, Flight(cycle, values, group=log.group, attributes=attributes)])
