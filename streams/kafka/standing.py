"""Alerts that were firing when the state was reset. A rebuilt unit knows nothing of them, and would never resolve them.

They are not resolved at the reset itself. That would call an engine sound with no evidence, and a subscriber that
stores events by their id would then drop the alert when the rebuild fires it again.
"""

from collections.abc import Iterable

from aiokafka import ConsumerRecord
from msgspec.structs import replace

from streams.core.events import AlertEvent, ChangeEvent, Event, Number, RulEvent, encode_event
from streams.core.fleet import digest
from streams.core.messages import Message, Notice
from streams.kafka.clients import Outgoing
from streams.kafka.formats import STANDING_KEYS, StandingAlert, StoredStanding, dump, load
from streams.records.dates import as_days, is_date


def subject(alert: AlertEvent) -> tuple[str, ...]:
    """What fires and resolves as one."""
    return alert.fleet, alert.unit, alert.rule, alert.component or ""


class StandingAlerts:
    """One partition's. Each ends once its unit has gone past the cycle at which it fired."""

    def __init__(self, partition: int) -> None:
        self.partition = partition
        self.units: dict[bytes, list[StandingAlert]] = {}

    def restore(self, stored: dict[bytes, ConsumerRecord]) -> None:
        for key, record in stored.items():
            if key.startswith(STANDING_KEYS):
                self.units[key.removeprefix(STANDING_KEYS)] = load(record.value, StoredStanding, record.topic).alerts

    def add(self, alerts: Iterable[AlertEvent]) -> list[Outgoing]:
        for alert in alerts:
            self.units.setdefault(f"{alert.fleet}/{alert.unit}".encode(), []).append(StandingAlert(alert))
        return [self._record(key) for key in self.units]

    def follow(self, key: bytes, message: Message, events: list[Event]) -> list[Outgoing]:
        """What to write after one of a unit's steps: the alerts that it resolves, and those that still stand."""
        records, left = [], []
        for standing in self.units[key]:
            alert = standing.alert
            turns = [event for event in events if type(event) is AlertEvent and subject(event) == subject(alert)]
            refired = turns[-1].state == "firing" if turns else standing.refired
            if turns and turns[-1].cycle >= _fired_at(alert, turns[-1], message):
                continue  # The rebuilt unit has had a later word.
            if (ending := _ending(alert, message, events)) is None:
                left.append(StandingAlert(alert, refired))
            elif not refired:
                records.append(Outgoing("alerts", self.partition, key, encode_event(_resolved(alert, *ending))))
        if left != self.units[key]:
            self.units[key] = left
            records.append(self._record(key))
            if not left:
                del self.units[key]
        return records

    def _record(self, key: bytes) -> Outgoing:
        value = dump(StoredStanding(self.units[key])) if self.units[key] else None
        return Outgoing("state", self.partition, STANDING_KEYS + key, value)


def _fired_at(alert: AlertEvent, event: AlertEvent | ChangeEvent | RulEvent, message: Message) -> float:
    """The alert's cycle, as the rebuilt unit counts. By dates it counts from the oldest message left."""
    then, now = str(alert.time), str(event.time)
    if any(item.days is not None for item in message.items) and is_date(then) and is_date(now):
        return event.cycle + (as_days(then, None) - as_days(now, None))
    return alert.cycle


def _ending(alert: AlertEvent, message: Message, events: list[Event]) -> tuple[Event | None, str] | None:
    """The event that shows the unit to be past an alert, and the words for that."""
    for event in events:
        if (
            type(event) is ChangeEvent
            and event.maintenance == "overhaul"
            and event.changed_at >= _fired_at(alert, event, message)
            and event.component in (None, alert.component)
        ):
            return event, "was overhauled"
        if type(event) is RulEvent and event.cycle > _fired_at(alert, event, message):
            return event, "no longer meets this rule, now that its state is rebuilt"
    # The retirement of a unit with no state makes no event.
    retired = any(type(item) is Notice and item.maintenance == "retired" for item in message.items)
    return (None, "was retired") if retired else None


def _resolved(alert: AlertEvent, cause: Event | None, words: str) -> AlertEvent:
    cycle: Number = alert.cycle
    time = None
    if isinstance(cause, RulEvent | ChangeEvent):
        cycle, time = cause.cycle, cause.time
    own_id, summary = digest(f"{alert.id}/resolved".encode()), f"{alert.unit} {words}."
    return replace(alert, id=own_id, cycle=cycle, time=time, state="resolved", risk=0.0, summary=summary, evidence=None)
