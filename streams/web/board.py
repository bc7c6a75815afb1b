"""What the fleet page knows: the newest word on each unit, built from events alone."""

import math
import threading
from collections import OrderedDict, defaultdict
from typing import Literal, NamedTuple

from msgspec.structs import replace

from streams.core.events import AlertEvent, ChangeEvent, DeadLetter, Event, RulEvent
from streams.web.track import Track

MAX_UNITS = 50_000
MAX_LOGGED = 32

Key = tuple[str, str]
Source = Literal["starting", "live", "disconnected", "file"]


class Logged(NamedTuple):
    """A change or an alert, and when it was made."""

    at: float
    event: ChangeEvent | AlertEvent


class Unit:
    """`updated` is when its forecast was made, or its first other event until it has one.

    `tracks` and `overhauls` go by component, and `firing` by component and rule. The unit itself is the component "".
    """

    __slots__ = ("firing", "fleet", "forecast", "log", "moved", "name", "overhauls", "tracks", "updated")

    def __init__(self, fleet: str, name: str, at: float) -> None:
        self.fleet, self.name, self.updated = fleet, name, at
        self.forecast: RulEvent | None = None
        self.moved: dict[str, float] = {}
        self.firing: dict[tuple[str, str], Logged] = {}
        self.log: list[Logged] = []
        self.tracks: defaultdict[str, Track] = defaultdict(Track)
        self.overhauls: dict[str, tuple[float, float]] = {}

    @property
    def renewed(self) -> list[str]:
        """The components whose forecast is of a life that an overhaul has since ended."""
        if not (self.overhauls and self.forecast):
            return []
        return [name for name, when in self.overhauls.items() if when > (self.forecast.cycle, self.updated)]

    @property
    def overhauled(self) -> bool:
        """Whether that holds of the whole unit."""
        if not (self.forecast and (renewed := self.renewed)):
            return False
        return "" in renewed or set(self.forecast.components or [""]) <= set(renewed)

    @property
    def current(self) -> RulEvent | None:
        """The forecast, less the components renewed since. The one left that fails first then speaks for the unit."""
        forecast = self.forecast
        if not (forecast and forecast.components and (renewed := self.renewed)) or self.overhauled:
            return forecast
        rest = {name: own for name, own in forecast.components.items() if name not in renewed}
        name, first = min(rest.items(), key=lambda entry: entry[1].rul.p50)
        own = {field: getattr(first, field) for field in first.__struct_fields__ if field != "life"}
        return replace(forecast, **own, components=rest, limited_by=name)

    def take(self, event: RulEvent, at: float) -> None:
        same_life = self.forecast is not None and _lives(self.forecast) == _lives(event)
        self.forecast, self.updated, self.moved = event, at, event.moved or (self.moved if same_life else {})
        self.tracks[""].add(event.cycle, event)
        for name, own in (event.components or {}).items():
            self.tracks[name].add(event.cycle, own)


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
                self._unit(key, at).take(event, at)
            elif isinstance(event, AlertEvent):
                self._add_alert(key, event, at)
            elif event.action == "retire":
                self._retire(key, at, event.cycle)
            else:
                unit = self._unit(key, at)
                _log(unit, Logged(at, event))
                if event.maintenance == "overhaul":  # A failure comes after the reading of its cycle.
                    unit.overhauls[event.component or ""] = event.changed_at, math.inf if event.failed else at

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
        rule = alert.component or "", alert.rule
        if alert.state == "firing":
            unit = self._unit(key, at)
            unit.firing[rule] = Logged(at, alert)
            _log(unit, Logged(at, alert))
        elif (known := self.units.get(key)) and known.firing.pop(rule, None):
            _log(known, Logged(at, alert))

    def _retire(self, key: Key, at: float, cycle: float) -> None:
        self._retirements[key] = retirement = at, cycle
        if len(self._retirements) > self.max_units:
            self._retirements.popitem(last=False)
        if (unit := self.units.get(key)) is None:
            return
        # The name may be in use again already.
        unit.overhauls = {}
        unit.log = [entry for entry in unit.log if (entry.at, entry.event.cycle) > retirement]
        unit.firing = {rule: entry for rule, entry in unit.firing.items() if (entry.at, entry.event.cycle) > retirement}
        if unit.forecast is not None and (unit.updated, unit.forecast.cycle) <= retirement:
            unit.forecast = None
            unit.tracks.clear()
        if unit.forecast is None and not unit.log:
            del self.units[key]


def _lives(event: RulEvent) -> object:
    return (event.life, [own.life for own in event.components.values()]) if event.components else event.life


def _log(unit: Unit, entry: Logged) -> None:
    unit.log.append(entry)
    if len(unit.log) > MAX_LOGGED:
        unit.log.remove(min(unit.log, key=lambda logged: logged.at))
