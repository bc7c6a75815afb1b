"""What a user writes down about a unit's physics."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from prognostics.arrays import Array
from prognostics.model import Direction
from prognostics.reliability.inputs import Uncertain

Quantities = Mapping[str, float | Uncertain]
Offsets = np.ndarray[Any, np.dtype[np.int64]]
Unit = SimpleNamespace
"""Every state, parameter, load and disturbance as an attribute: an array with one value a particle."""


class StateSpace(ABC):
    """How a unit wears, what its sensors see and when it has failed, for many particles at once."""

    states: ClassVar[Quantities]
    """What changes as the unit wears, with its value in a new unit."""
    parameters: ClassVar[Quantities] = {}
    """What stays the same through a life. The uncertain ones are estimated along with the states."""
    loads: ClassVar[Quantities] = {}
    """What a reading may measure, in the order of the fleet's conditions. Unmeasured, it is a parameter."""
    disturbances: ClassVar[Quantities] = {}
    """Process noise: drawn afresh for each `step` of age, and held through it."""

    step: float = 1.0
    """The span of age over which one `transition` is accurate."""
    sensor_noise: float | tuple[float, ...]
    """The standard deviation of a reading, for each health channel."""
    threshold: float | None = None
    """The level of the first health channel at failure, which it reaches in `direction`."""
    direction: Direction = "up"

    @abstractmethod
    def transition(self, unit: Unit, span: float) -> Mapping[str, Array]:
        """The states `span` later. `span` is at most `step`, except thousands of steps ahead."""

    @abstractmethod
    def observe(self, unit: Unit) -> Array:
        """What a perfect sensor would read: one array, or a row for each health channel."""

    def margin(self, unit: Unit) -> Array:
        """A smooth distance from failure, which comes at zero. Override it if failure is not a threshold."""
        health = np.atleast_2d(self.observe(unit))[0]
        margin: Array = self.threshold - health if self.direction == "up" else health - self.threshold
        return margin

    def propagate(self, values: Array, noise: Array, offsets: Offsets, spans: Array) -> Array:
        """Take a step for each of `spans`, and return the margins (steps, particles) after them.

        `values` has a row for each state, parameter and load, and its states are changed in place. `noise`
        has a row for each disturbance: in step k, particle i takes column `offsets[k] + i`. The simulator
        runs a compiled loop in its place where it can, unless this is overridden.
        """
        count = values.shape[1]
        unit = self.unit(values)
        margins = np.empty((len(spans), count))
        for row, (offset, span) in enumerate(zip(offsets.tolist(), spans.tolist(), strict=True)):
            vars(unit).update(zip(self.disturbances, noise[:, offset : offset + count], strict=True))
            vars(unit).update(self.transition(unit, span))
            margins[row] = self.margin(unit)
        values[: len(self.states)] = [getattr(unit, name) for name in self.states]
        return margins

    def unit(self, values: Array) -> Unit:
        """Names for the rows of `values`."""
        return Unit(**dict(zip((*self.states, *self.parameters, *self.loads), values, strict=True)))
