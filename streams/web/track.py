"""One unit's or component's forecasts over time, in bounded memory."""

import math
from array import array

import numpy as np

from streams.core.events import ComponentForecast, RulEvent

COLUMNS = ("cycle", "measured", "health", "p05", "p50", "p95")
MAX_POINTS = 256

_WIDTH = len(COLUMNS)
_KEPT_WHOLE = 64
_KEPT_OLDER = 128


class Track:
    """This life and the one before. The newest points are all kept, and older ones evenly thinned."""

    __slots__ = ("_life", "_life_start", "_numbers")

    def __init__(self) -> None:
        self._numbers = array("d")
        self._life, self._life_start = 0, -math.inf

    @property
    def began(self) -> float:
        """The cycle at which this life began. Of any but the first, that is taken to be where it was first seen."""
        return self._life_start if self._life > 1 else 0.0

    def add(self, cycle: float, event: RulEvent | ComponentForecast) -> None:
        numbers, rul = self._numbers, event.rul
        # A late reading revises the newest forecast, and a mistyped cycle can be taken back.
        while numbers and numbers[-_WIDTH] >= cycle:
            del numbers[-_WIDTH:]
        if event.life != self._life:
            if event.life > self._life:
                older = sum(known < self._life_start for known in numbers[::_WIDTH])
                del numbers[: older * _WIDTH]
            self._life, self._life_start = event.life, cycle
        measured = math.nan if event.measured is None else event.measured
        health = math.nan if event.health is None else event.health
        numbers.extend((cycle, measured, health, rul.p05, rul.p50, rul.p95))
        if len(numbers) > MAX_POINTS * _WIDTH:
            self._thin()

    def columns(self) -> dict[str, list[float]]:
        """Each of `COLUMNS`, oldest first, with NaN for what is missing."""
        return {name: self._numbers[index::_WIDTH].tolist() for index, name in enumerate(COLUMNS)}

    def _thin(self) -> None:
        points = np.frombuffer(self._numbers).reshape(-1, _WIDTH)
        cycles = points[:-_KEPT_WHOLE, 0]
        kept = np.unique(cycles.searchsorted(np.linspace(cycles[0], cycles[-1], _KEPT_OLDER)))
        self._numbers = array("d", points[kept].tobytes() + points[-_KEPT_WHOLE:].tobytes())
