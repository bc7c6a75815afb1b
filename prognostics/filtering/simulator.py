"""Runs a state-space model forward in time, for many particles at once."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.errors import InputError, did_you_mean
from prognostics.filtering.compiler.law import CompiledLaw
from prognostics.filtering.compiler.program import NotCompilableError
from prognostics.filtering.crossings import brackets_of
from prognostics.filtering.lifetimes import CHUNK, Propagate, lifetimes
from prognostics.filtering.state_space import Offsets, Quantities, StateSpace
from prognostics.parallel import in_parallel
from prognostics.reliability.inputs import Uncertain

_BANK = 2**15  # Draws of each disturbance. They are made once, since drawing costs more than stepping.
_EXACT_STEPS = 4096  # Further ahead the steps lengthen, so that any span takes bounded time.
_LONG_STEPS = 2048
_BLOCK = 4096  # More particles are run in blocks, on all cores. Fewer would not repay a thread.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)
_FOREVER = 1e7  # A number of steps that stands for never.
_TRIED = 64  # The new units on which a compiled law must agree with NumPy.


class Simulator:
    """A model with its quantities settled. `overrides` replaces any of them by name.

    Particles are columns of `values`, which has a row for each state, parameter and load. The `uncertain`
    rows are functions of normal scores.
    """

    def __init__(self, system: StateSpace, overrides: Quantities) -> None:
        declared = {**system.states, **system.parameters, **system.loads, **system.disturbances}
        for name in sorted(overrides.keys() - declared.keys()):
            nearest = did_you_mean(name, declared)
            raise InputError(f"The model has no input {name!r}.{nearest} It has: {', '.join(declared)}.")
        self.system = system
        self.quantities = {**declared, **overrides}
        self.names = (*system.states, *system.parameters, *system.loads)
        self.state_count = len(system.states)
        rows = [self.quantities[name] for name in self.names]
        self.uncertain = {row: each for row, each in enumerate(rows) if isinstance(each, Uncertain)}
        self.disturbances = tuple(self.quantities[name] for name in system.disturbances)
        self._fixed = np.array([np.nan if isinstance(each, Uncertain) else each for each in rows], dtype=float)

    def __getstate__(self) -> dict[str, Any]:
        """Machine code can't be copied, so a copy compiles its own."""
        return {name: value for name, value in vars(self).items() if name != "_law"}

    @property
    def obstacle(self) -> str | None:
        """What keeps the law from being compiled, in words that follow "it"."""
        return self._law if isinstance(self._law, str) else None

    def values(self, scores: Array, known: Mapping[int, Array | float]) -> Array:
        """New particles with the given scores, but for the rows that are `known`."""
        values = np.empty((len(self._fixed), scores.shape[1]))
        values[:] = self._fixed[:, None]
        for place, (row, quantity) in enumerate(self.uncertain.items()):
            if row not in known:
                values[row] = quantity.at(scores[place])
        for row, value in known.items():
            values[row] = value
        return values

    def observe(self, values: Array) -> Array:
        """What perfect sensors would read (channels, particles)."""
        return np.array(self.system.observe(self.system.unit(values)), np.float64, copy=None, order="C", ndmin=2)

    def margin(self, values: Array) -> Array:
        return self.system.margin(self.system.unit(values))

    def noise(self, count: int) -> Array:
        """A bank of disturbances, long enough for `count` particles to read from any offset."""
        return _noise_bank(self.disturbances, count)

    def propagate(self, values: Array, noise: Array, offsets: Offsets, spans: Array) -> Array:
        """`StateSpace.propagate`, compiled if it can be. Returns the brackets of its margins."""
        return self._propagator()(values, noise, offsets, spans)

    def advance(self, values: Array, age: float, span: float, seed: int) -> None:
        """Age the particles by `span`, in place."""
        law, noise, (offsets, times) = self._propagator(), self.noise(values.shape[1]), self._steps(age, span, seed)
        spans = times[1:] - times[:-1]
        for start in range(0, len(spans), CHUNK):  # NumPy keeps the margins of every step that it is given.
            law(values, noise, offsets[start : start + CHUNK], spans[start : start + CHUNK])

    def leap(self, values: Array, span: float, seed: int) -> None:
        """Like `advance`, but roughly: in few steps, however long they must be."""
        steps = min(math.ceil(span / self.system.step), CHUNK)
        noise, spans = self.noise(values.shape[1]), np.full(steps, span / steps)
        self.propagate(values, noise, _offsets(seed, 0, steps), spans)

    def lives(self, values: Array, age: float, limit: float, seed: int, held: Array | None = None) -> Array:
        """The time until each particle fails, or infinity if that is beyond `limit`.

        The crossing is interpolated between steps and, for a particle that has already failed, extended
        into the past, so that it is smooth in the values. `held` gives each particle constant disturbances.
        """
        count = values.shape[1]
        if held is None and count > _BLOCK:
            blocks = enumerate(np.array_split(values, math.ceil(count / _BLOCK), axis=1))
            return np.concatenate(in_parallel(lambda each: self.lives(each[1], age, limit, seed + each[0]), blocks))
        law, noise = self._on_bank(values) if held is None else (self._propagator(), held)
        offsets, times = self._steps(age, min(limit, _FOREVER * self.system.step), seed)
        offsets = offsets if held is None else 0 * offsets
        return lifetimes(law, values, self.margin(values), noise, offsets, times, held=held is not None)

    @cached_property
    def _law(self) -> CompiledLaw | str | None:
        """The compiled law, the obstacle to it, or None if the model brings a loop of its own."""
        if getattr(self.system.propagate, "__func__", None) is not StateSpace.propagate:
            return None
        trial = self.values(np.random.default_rng(0).standard_normal((len(self.uncertain), _TRIED)), {})
        try:
            return CompiledLaw(self.system, self._fixed, trial, self.noise(_TRIED))
        except NotCompilableError as obstacle:
            return str(obstacle)

    def _current_law(self) -> CompiledLaw | None:
        return self._law if isinstance(self._law, CompiledLaw) and self._law.unchanged() else None

    def _propagator(self) -> Propagate:
        return law.propagate if (law := self._current_law()) else self._in_numpy

    def _in_numpy(self, values: Array, noise: Array, offsets: Offsets, spans: Array) -> Array:
        return brackets_of(self.system.propagate(values, noise, offsets, spans))

    def _on_bank(self, values: Array) -> tuple[Propagate, Array]:
        law, bank = self._current_law(), self.noise(values.shape[1])
        return (self._in_numpy, bank) if law is None else law.on_bank(values, bank)

    def _steps(self, age: float, span: float, seed: int) -> tuple[Offsets, Array]:
        """Where each step reads the noise bank, and the times after `age` that bound the steps.

        Steps lie on one grid of ages, and their noise depends on their place in it. So a step that a reading
        cuts in two keeps its disturbance, and the process is no less noisy for being read more often.
        """
        step = self.system.step
        first = math.floor(min(age / step, 2.0**52))
        exact = min(span, _EXACT_STEPS * step)
        times = _grid(float(step), float(age % step), float(exact))
        if span > exact:
            longer = math.ceil(min((span - exact) / step, _LONG_STEPS))
            times = np.concatenate([times, np.geomspace(exact, span, longer + 1)[1:]])
        return _offsets(seed, first, len(times) - 1), times


@compiled
def _grid(step: float, past: float, span: float) -> Array:
    """0, the ends of the steps within `span`, of which the first began `past` ago, and `span`."""
    times, count = np.zeros(max(math.ceil(span / step), 0) + 2), 1
    while count < len(times) - 1 and step * count - past < span:
        times[count], count = step * count - past, count + 1
    times[count] = span
    return times[: count + 1]


def _offsets(seed: int, first: int, count: int) -> Offsets:
    """A place in the noise bank for each of `count` steps, by a hash of the seed and the step's number."""
    return _hashed(np.uint64((seed * _MIXERS[0].item() + first) % 2**64), count)


@compiled
def _hashed(start: np.uint64, count: int) -> Offsets:
    offsets = np.empty(count, np.int64)
    for step in range(count):
        mixed = start + np.uint64(step)
        for multiplier in _MIXERS:
            mixed *= multiplier
            mixed ^= mixed >> np.uint64(31)
        offsets[step] = mixed % np.uint64(_BANK)
    return offsets


@lru_cache(maxsize=16)
def _noise_bank(disturbances: tuple[float | Uncertain, ...], count: int) -> Array:
    """Evenly spaced quantiles in random order, so that the bank's own mean adds no drift."""
    rng = np.random.default_rng(0)
    scores = ndtri((np.arange(_BANK) + 0.5) / _BANK)
    bank = np.empty((len(disturbances), _BANK + count))
    for row, each in zip(bank, disturbances, strict=True):
        row[:] = np.resize(rng.permutation(each.at(scores)), len(row)) if isinstance(each, Uncertain) else each
    return bank
