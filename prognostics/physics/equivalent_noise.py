"""Process noise that changes at every step, replaced by constant noise with the same effect on the life."""

import numpy as np

from prognostics.arrays import Array
from prognostics.filtering.particles import moments
from prognostics.filtering.simulator import Simulator
from prognostics.reliability.inputs import Uncertain, square_root

_SAMPLES = 2**15  # A whole bank of disturbances.
_NEWTON_ROUNDS = 6
_NUDGE = 0.01  # The finite difference, in standard deviations.


class EquivalentNoise:
    """The equivalent time-invariant process noise of Sankararaman, Daigle and Goebel, section VII.

    Over n steps, noise that adds to a state acts like a constant with 1/√n of its spread. Where it acts
    through a curved law, its mean is not its mean effect: creep would run at half speed. So the constant is
    centred and scaled to give the mean and covariance of one real step from `values`, a single particle.
    `inputs` names one standard normal input for each state that the noise moves.
    """

    def __init__(self, simulator: Simulator, values: Array) -> None:
        self._simulator, self._values = simulator, values
        mean, covariance = moments(self._step(simulator.noise(0)), np.full(_SAMPLES, 1 / _SAMPLES))
        moved = np.flatnonzero(np.diag(covariance) > 0)
        sds = np.sqrt(np.diag(covariance))[moved, None]
        names = list(simulator.system.states)
        self.inputs = [f"noise in {names[row]}" for row in moved]
        size = len(simulator.disturbances)
        nudges = np.hstack([np.zeros((size, 1)), _NUDGE * np.eye(size)])
        self._centre = np.zeros((size, 1))
        for _ in range(_NEWTON_ROUNDS):
            misses = np.nan_to_num((self._step(self._at(self._centre + nudges)) - mean[:, None])[moved] / sds)
            inverse = np.linalg.pinv((misses[:, 1:] - misses[:, :1]) / _NUDGE, 1e-6)
            self._centre -= inverse @ misses[:, :1]
        self._directions = inverse @ (square_root(covariance[np.ix_(moved, moved)]) / sds)

    def lives(self, values: Array, scores: Array, estimates: Array) -> Array:
        """The life of each run, with the noise at `scores` for a life of about `estimates`."""
        steps = np.fmax(estimates / self._simulator.system.step, 1.0)
        held = self._at(self._centre + self._directions @ scores / np.sqrt(steps))
        return self._simulator.lives(values, 0.0, np.inf, 0, held)

    def _at(self, scores: Array) -> Array:
        noise = np.empty_like(scores)
        for row, each in enumerate(self._simulator.disturbances):
            noise[row] = each.at(scores[row]) if isinstance(each, Uncertain) else each
        return noise

    def _step(self, noise: Array) -> Array:
        """The states after one step with each column of noise."""
        system = self._simulator.system
        values = np.repeat(self._values, noise.shape[1], axis=1)
        self._simulator.propagate(values, noise, np.zeros(1, dtype=np.int64), np.array([system.step], dtype=float))
        return values[: len(system.states)]
