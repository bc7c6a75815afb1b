"""Sankararaman, Daigle and Goebel: the end of a battery's discharge by inverse FORM."""

import numpy as np

from prognostics.arrays import Array
from prognostics.model import Setup
from prognostics.physics.battery import Battery
from prognostics.physics.equivalent_noise import EquivalentNoise
from prognostics.reliability.first_order import Curve, inverse_form
from prognostics.reliability.inputs import Inputs, Normal

PROBABILITIES = np.array([0.01, 0.5, 0.99])
VARIATIONS = (0.05, 0.10, 0.15)
TABLE_II = {
    0: ((534, 813, 1278), (501, 813, 1327), (444, 813, 1396)),
    200: ((388, 613, 975), (365, 613, 1012), (324, 613, 1066)),
    400: ((240, 413, 671), (227, 413, 697), (202, 413, 736)),
    600: ((93, 213, 368), (87, 213, 383), (77, 213, 406)),
    800: ((1, 13, 64), (1, 13, 68), (1, 13, 71)),
}
"""For each time of prediction and each of `VARIATIONS`, the life left at `PROBABILITIES`."""


class Discharge:
    """The paper's battery after `seconds` at 35 A, with each charge known to a coefficient of `variation`."""

    def __init__(self, seconds: int, variation: float) -> None:
        self._simulator = Battery.fit([], Setup(horizon=5000)).simulator
        self._typical = self._simulator.values(np.zeros((2, 1)), {})
        no_noise, offsets = np.zeros((3, 1)), np.zeros(seconds, dtype=np.int64)
        self._simulator.system.propagate(self._typical, no_noise, offsets, np.ones(seconds))
        charges = zip(Battery.states, self._typical[:3, 0].tolist(), strict=True)
        self._uncertain = {name: Normal(mean, variation * mean) for name, mean in charges if mean > 0}
        self._uncertain["current"] = Normal(35, 5, low=5, high=80)

    def by_inverse_form(self) -> Curve:
        noise, count = EquivalentNoise(self._simulator, self._typical), len(self._uncertain)
        inputs = Inputs(self._uncertain | dict.fromkeys(noise.inputs, Normal(0, 1)))

        def life(values: Array, estimates: Array) -> Array:
            return noise.lives(self._particles(values[:count]), values[count:], estimates)

        return inverse_form(life, inputs, PROBABILITIES)

    def by_monte_carlo(self, runs: int) -> Array:
        """With the true process noise, which changes every second."""
        scores = np.random.default_rng(0).standard_normal((len(self._uncertain), runs))
        batches = np.array_split(Inputs(self._uncertain).at(scores), runs // 2000, axis=1)
        lives = [self._simulator.lives(self._particles(batch), 0.0, np.inf, seed) for seed, batch in enumerate(batches)]
        quantiles: Array = np.quantile(np.concatenate(lives), PROBABILITIES)
        return quantiles

    def _particles(self, values: Array) -> Array:
        particles = np.repeat(self._typical, values.shape[1], axis=1)
        particles[[self._simulator.names.index(name) for name in self._uncertain]] = values
        return particles
