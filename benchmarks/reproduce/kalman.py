"""Baraldi, Mangili and Zio: the Kalman ensemble beside its baselines."""

import numpy as np

from benchmarks.reproduce.creep import histories, setup
from prognostics.models.ensembles.kalman import KalmanEnsemble
from prognostics.simulation.physical import creep_fleet

BLADES = 500
_INTERVAL = 20.0  # Days between readings: the unit of the paper's errors.
_BLOCK = 25 * _INTERVAL


def errors(
    combine: str, *, noisy: bool, grow: bool, fraction: float = 1.0, blades: int = BLADES
) -> tuple[float, float]:
    """The root mean square error and the asymmetric score, from the fiftieth reading to failure."""
    training, tested = (
        histories(creep_fleet(units=units, seed=seed, noise=0.02 * noisy, steps_between=4))
        for units, seed in ((50, 1), (blades, 0))
    )
    options = {"combine": combine, "grow": grow, "fraction": fraction, "block": _BLOCK}
    model = KalmanEnsemble.fit(training, setup(**{KalmanEnsemble.name: options}))
    squares, scores = [], []
    for number, blade in enumerate(tested):
        expected = np.array([state.expected for state in model.follow(blade, number)])
        late = ((expected + blade.ages - blade.ages[-1]) / _INTERVAL)[blade.ages >= 2 * _BLOCK][:-1]
        squares.append(np.mean(late**2))
        scores.append(np.mean(np.expm1(np.where(late < 0, -late / 13, late / 10))))
    return float(np.sqrt(np.mean(squares))), float(np.mean(scores))
