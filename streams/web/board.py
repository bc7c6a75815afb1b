"""What the fleet page knows: the newest word on each unit, built from events alone."""

import threading
from collections import OrderedDict
from typing import Literal, NamedTuple

from streams.core.events import AlertEvent, ChangeEvent, DeadLetter, Event, RulEvent
from streams.web.track import Track

MAX_UNITS = 50_000
MAX_LOGGED = 32

Key = tuple[str, str]
Source = Literal["starting", "live", "disconnected"]


class Logged(NamedTuple):
    """A change or an alert, and when it was made."""

    at: float
    event: ChangeEvent | AlertEvent


class Unit:
    """`updated` is when its forecast was made, or its first other event until it has one."""

    __slots__ = ("firing", "fleet", "forecast", "log", "moved", "name", "overhaul", "track", "updated")

    def __init__(self, fleet: str, name: str, at: float) -> None:
        self.fleet, self.name, self.updated = fleet, name, at
        self.forecast: RulEvent | None = None
        self.moved: dict[str, float] = {}
        self.firing: dict[str, Logged] = {}
        self.log: list[Logged] = []
        self.track = Track()
        self.overhaul: tuple[float, float] | None = None

    @property
    def overhauled(self) -> bool:
        """Whether the forecast is of a life that an overhaul has since ended."""
        return bool(self.overhaul and self.forecast and self.overhaul > (self.forecast.cycle, self.updated))


class Board:
    """One thread adds events, and any thread may read while it holds `lock`.

    Beyond `max_units`, the unit not heard of for longest is forgotten. A unit is stale once its forecast is
    `stale_after` seconds old. `source` and `source_note` tell the page how the events are coming.
    """

    def __init__(self, *, stale_after: float = 86_400.0, max_units: int = MAX_UNITS) -> None:
        self.stale_after, self.max_units = stale_after, max_units
        self.lock = threading.Lock()
        self.units: OrderedDict[Key, Unit] = OrderedDict()
        self.forgotten = 0
        self.source: Source = "starting"
        self.source_note = ""
        self._retirements: OrderedDict[Key, tuple[float, float]] = OrderedDict()

    def report(self, source: Source, note: str = "") -> None:
        with self.lock:
            self.source, self.source_note = source, note

    def add(self, event: Event, at: float) -> None:
        """Take in an event made `at` seconds since the epoch. Only events of one type need to come in order."""
        if isinstance(event, DeadLetter):
            return
        key = event.fleet, event.unit
        with self.lock:
            if key in self._retirements and (at, event.cycle) <= self._retirements[key]:
                return  # Topics are read side by side, so a retirement can overtake what came before it.
            if isinstance(event, RulEvent):
                unit = self._unit(key, at)
                same_life = unit.forecast is not None and unit.forecast.life == event.life
                unit.forecast, unit.updated, unit.moved = event, at, event.moved or (unit.moved if same_life else {})
                unit.track.add(event)
            elif isinstance(event, AlertEvent):
                self._add_alert(key, event, at)
            elif event.action == "retire":
                self._retire(key, at, event.cycle)
            else:
                unit = self._unit(key, at)
                _log(unit, Logged(at, event))
                if event.maintenance == "overhaul":
                    unit.overhaul = event.changed_at, at

    def _unit(self, key: Key, at: float) -> Unit:
        if key in self.units:
            self.units.move_to_end(key)
        else:
            self.units[key] = Unit(*key, at)
            if len(self.units) > self.max_units:
                self.units.popitem(last=False)
                self.forgotten += 1
        return self.units[key]

    def _add_alert(self, key: Key, alert: AlertEvent, at: float) -> None:
        if alert.state == "firing":
            unit = self._unit(key, at)
            unit.firing[alert.rule] = Logged(at, alert)
            _log(unit, Logged(at, alert))
        elif (known := self.units.get(key)) and known.firing.pop(alert.rule, None):
            _log(known, Logged(at, alert))

    def _retire(self, key: Key, at: float, cycle: float) -> None:
        self._retirements[key] = retirement = at, cycle
        if len(self._retirements) > self.max_units:
            self._retirements.popitem(last=False)
        if (unit := self.units.get(key)) is None:
            return
        # The name may be in use again already.
        unit.overhaul = None
        unit.log = [entry for entry in unit.log if (entry.at, entry.event.cycle) > retirement]
        unit.firing = {rule: entry for rule, entry in unit.firing.items() if (entry.at, entry.event.cycle) > retirement}
        if unit.forecast is not None and (unit.updated, unit.forecast.cycle) <= retirement:
            unit.forecast, unit.track = None, Track()
        if unit.forecast is None and not unit.log:
            del self.units[key]


def _log(unit: Unit, entry: Logged) -> None:
    unit.log.append(entry)
    if len(unit.log) > MAX_LOGGED:
        unit.log.remove(min(unit.log, key=lambda logged: logged.at))
