"""The driver that needs no broker: every unit's state, and the learner, in one process."""

from collections.abc import Iterable, Iterator

from prognostics.history import Log
from streams.core.edit import Outcome
from streams.core.events import DeadLetter, Event
from streams.core.fleet import Fleet
from streams.core.learner import Learner, RefitError
from streams.core.messages import Flight, Item, Message, Notice, decode, in_snapshot
from streams.core.state import UnitState
from streams.core.step import step


class Replay:
    """Messages in, events out. Unless `frozen`, each fleet's prior keeps learning from its units."""

    def __init__(self, fleets: Iterable[Fleet], *, frozen: bool = False) -> None:
        self.fleets = {fleet.name: fleet for fleet in fleets}
        self.states: dict[str, UnitState] = {}
        self.ignored = 0
        self.refit_failure: str | None = None
        self._learners = (
            {}
            if frozen
            else {key: Learner(own) for fleet in self.fleets.values() for key, own in fleet.learning.items()}
        )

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
        if outcome.summaries and self._learners:
            for summary in outcome.summaries:
                self._learners[summary.fleet].add(summary)
            for taught in dict.fromkeys(summary.fleet for summary in outcome.summaries):
                if self._learners[taught].due:
                    self._refit(self._learners[taught], message.fleet)
        return outcome

    def lacking(self) -> dict[str, list[str]]:
        """For each attribute that a fleet uses, its units that have readings and were never given it."""
        units: dict[str, list[str]] = {name: [] for fleet in self.fleets.values() for name in fleet.attributes.values()}
        for key, state in self.states.items():
            for name in self.fleets[key.partition("/")[0]].attributes.values():
                if len(state.rows) and name not in state.attributes:
                    units[name].append(state.unit)
        return units

    def _refit(self, learner: Learner, name: str) -> None:
        try:
            self.fleets[name] = self.fleets[name].with_learned(learner.refit())
        except RefitError as error:
            self.refit_failure = str(error)


def log_messages(log: Log, names: list[str], fleet: Fleet) -> Iterator[Message]:
    """A message for each row of a log whose columns are `names`, with the maintenance that is known by then."""
    folded = [name.casefold() for name in names]
    columns = [folded.index(name) for name in fleet.folded_positions]
    attributes = {name: value for name, value in log.attributes.items() if name.casefold() in fleet.attributes}
    known = fleet.prior.components or {}
    visits = [visit for visit in log.maintenance if not (known and visit.component) or visit.component in known]
    visits.sort(key=lambda visit: (visit.cycle, bool(visit.failed)))
    # A replacement at the time of a failure is the failure, which comes after that reading.
    failures = {(visit.cycle, visit.component) for visit in visits if visit.failed}
    visits = [visit for visit in visits if visit.failed or (visit.cycle, visit.component) not in failures]
    for row, (cycle, values) in enumerate(zip(log.cycles.tolist(), log.values[:, columns].tolist(), strict=True)):
        items: list[Item] = []
        while visits and (visits[0].cycle, bool(visits[0].failed)) < (cycle, True):
            visit = visits.pop(0)
            items.append(Notice(visit.cycle, visit.kind, None, visit.component if known else "", visit.failed))
        if not fleet.snapshots or log.snapshots[row] in fleet.snapshots:
            placed = in_snapshot(values, log.snapshots[row], fleet) if fleet.snapshots else values
            items.append(Flight(cycle, placed, group=log.group, attributes=attributes))
        yield Message(fleet.name, log.unit, items)
