"""One held-out unit through the real step, with the prior frozen."""

from prognostics.history import Log
from streams.core.edit import Outcome
from streams.core.events import Event
from streams.core.fleet import Fleet
from streams.offline.replay import Replay, log_messages


def outcomes_of(log: Log, names: list[str], fleet: Fleet) -> list[Outcome]:
    """One for each row of the log."""
    return list(map(Replay([fleet], frozen=True).apply, log_messages(log, names, fleet)))


def events_of(log: Log, names: list[str], fleet: Fleet) -> list[Event]:
    return [event for outcome in outcomes_of(log, names, fleet) for event in outcome.events]
