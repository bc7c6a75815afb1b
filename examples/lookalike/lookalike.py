"""A model of your own: a unit has as long left as past units had when their health was the same."""

import msgspec
import numpy as np

from rulstream import Candidate, InputError, Model, RulDistribution

SMOOTHING = 0.2  # The weight of the newest reading, so that about ten count.
POINTS = 50  # Kept of each life, so that the prior stays small.
LIKENESS = 0.02  # Levels count as the same within this share of their whole range.


class Prior(msgspec.Struct, frozen=True):
    """Smoothed levels of health that past units had, the life left at each, and the level of a new unit."""

    levels: np.ndarray
    left: np.ndarray
    new: float


class State(msgspec.Struct, frozen=True):
    level: float | None = None


def smoothed(level, value):
    if np.isnan(value):
        return level
    return float(value if level is None else level + SMOOTHING * (value - level))


class Lookalike(Model[Prior, State], Candidate):
    name, prior_type, state_type = "lookalike", Prior, State

    @classmethod
    def fit(cls, histories, setup):
        failed = [history for history in histories if history.life is not None]
        if not failed or failed[0].health.shape[1] > 1:
            raise InputError("lookalike needs one health channel, and a life that ended in failure.")
        lives = []
        for history in failed:
            level, points = None, []
            for reading in history.readings():
                level = smoothed(level, reading.health[0])
                if level is not None:
                    points.append((level, history.life - reading.age))
            lives.append(points[:: 1 + len(points) // POINTS])
        levels, left = np.transpose([point for points in lives for point in points])
        return cls(Prior(levels, left, float(np.median([points[0][0] for points in lives if points]))), setup)

    def start(self, seed=0):
        return State()

    def update(self, state, reading):
        return State(smoothed(state.level, reading.health[0]))

    def predict(self, state):
        level = self.prior.new if state.level is None else state.level
        squares = ((self.prior.levels - level) / (LIKENESS * np.ptp(self.prior.levels))) ** 2
        return RulDistribution.from_samples(self.prior.left, weights=np.exp((squares.min() - squares) / 2))

    def health(self, state):
        return state.level

    def move_level(self, state):
        return State()
