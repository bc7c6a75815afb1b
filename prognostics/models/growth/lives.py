"""A fleet's histories made ready for estimation."""

from collections.abc import Sequence

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace
from scipy.special import ndtr

from prognostics.arrays import Array
from prognostics.history import History
from prognostics.models.growth.em import Cases
from prognostics.models.growth.forecast import Forecaster, Unit
from prognostics.models.growth.initialisation import Exponentials
from prognostics.models.growth.modes import broad_covariance
from prognostics.models.growth.prior import END, START, Directions, GrowthPrior, Mode
from prognostics.models.growth.state import GrowthState, Recorder
from prognostics.sampling import thinned

# A running life stands for these quantiles of its end, by Gauss and Hermite's rule.
_END_LEVELS = ndtr(np.array([-1.0, 0.0, 1.0]) * np.sqrt(3))
_END_WEIGHTS = np.array([1.0, 4.0, 1.0]) / 6
_ROUGH_BEND = 3.0  # Stands for `Curve.bend` until there is a curve: that of a curvature of about 3.
_SHORTER = 4.0  # A life so many times shorter than the binned one still fills ten bins, and shows its rate early.
_TERMS = {1: 9, 2: 5, 3: 5}  # By the number of directions, so that a forecast costs about the same.
_FEWEST_TERMS = 4  # A start, an end, a change of curvature and one ripple.


class Lives:
    """The histories in bins, with a starting value for each life. `threshold` is a level."""

    def __init__(self, histories: Sequence[History], directions: Directions, threshold: float | None) -> None:
        self.histories, self.threshold, self._directions = histories, threshold, directions
        self.failed = np.array([history.life is not None for history in histories])
        self._initial_weight = 1 / (1 + (float(self.failed.sum()) / 3) ** 3)
        self._ages = np.array([history.ages[-1] for history in histories])
        self._entries = np.array([history.entry for history in histories])
        self._lives = known = np.maximum([history.life or 0.0 for history in histories], self._ages)
        health = np.concatenate([history.health for history in thinned(histories)])[:, directions.channels.astype(int)]
        self._reach = 3 * float(np.std(np.nan_to_num(health - directions.centre) @ directions.blend[0]))
        # Bins are sized by the typical life, which running lives reveal only once they are binned.
        for _ in range(1 if self.failed.all() else 2):
            self._record()
            self._exponentials = Exponentials([state.bins for state in self._states], self._ages)
            self._lives = self._exponentials.initial_lives(known, self.failed, threshold)

    def _record(self) -> None:
        typical = float(np.median(self._lives))
        short = _SHORTER * float(self._lives[self.failed].min(initial=typical))
        self._recorder = Recorder(
            self._directions, typical, self._reach, _ROUGH_BEND, short if short < typical else None
        )
        self._states = [self._recorder.record(history, len(history.ages)) for history in self.histories]
        self.end_shifts = [
            self._overshoot(state, failed, life) - state.moved
            for state, failed, life in zip(self._states, self.failed, self._lives, strict=True)
        ]

    def _overshoot(self, state: GrowthState, failed: bool, life: float) -> Array:
        """How far past the threshold a life clearly ended. A noisy reading often ends one short of it."""
        if self.threshold is None or not failed:
            return np.zeros_like(state.moved)
        level, variance = self._recorder.level(replace(state, age=float(life)))
        past = level - self.threshold
        return past**3 / (past**2 + variance)

    def first_prior(self) -> GrowthPrior:
        """One broad mode about the least-squares exponentials."""
        typical_life = self._recorder.life
        curve = self._exponentials.curve(self._lives, typical_life)
        starts, ends = self._exponentials.ends(self._lives, curve, typical_life)
        ends = ends[self.failed] if self.threshold is None else np.array([[self.threshold]])
        count = starts.shape[1]
        size = min(_TERMS.get(count, _FEWEST_TERMS), _FEWEST_TERMS + int(self.failed.sum()))
        terms, spreads = np.zeros((2, count, size))
        terms[:, START], terms[:, END] = starts.mean(axis=0), ends.mean(axis=0)
        spreads[:, START], spreads[:, END] = starts.var(axis=0), ends.var(axis=0)
        covariance = broad_covariance(terms[:, END] - terms[:, START], terms.shape[1]) + np.diag(spreads.ravel())
        log_lives = np.log(self._lives)
        spread = float(np.hypot(log_lives.std(), 0.1))
        return GrowthPrior(
            directions=self._directions,
            typical_life=typical_life,
            curve=curve,
            modes=[Mode(1.0, float(log_lives.mean()), spread, 10.0, terms, np.zeros_like(terms), covariance)],
            variances=np.tile([0.5, 0.01, 0.3, 0.3], (count, 1)),
            freedom=10.0,
            failed=int(self.failed.sum()),
            censored=int((~self.failed).sum()),
            binned_life=self._recorder.binned_life or UNSET,
        )

    def at_threshold(self, prior: GrowthPrior) -> GrowthPrior:
        if self.threshold is None:
            return prior
        return replace(prior, modes=[mode.ending_at(self.threshold) for mode in prior.modes])

    def cases(self, prior: GrowthPrior, *, initial: bool = False) -> Cases:
        """Each life with its end, or else with its starting value or the ends that the prior foresees."""
        forecaster = Forecaster(prior)
        units = [forecaster.ending(*each) for each in zip(self._states, self.end_shifts, strict=True)]
        ends, weights = list(self._lives[:, None]), [np.ones(1)] * len(units)
        running = np.flatnonzero(~self.failed)
        if initial:
            weights = list(np.where(self.failed, 1.0, self._initial_weight)[:, None])
        elif len(running):
            foreseen = self._foreseen(forecaster, [units[index] for index in running])
            for index, possible in zip(running, foreseen, strict=True):
                ends[index], weights[index] = possible, _END_WEIGHTS
        parts = [
            forecaster.tabulate(replace(unit, bins=state.bins), possible)  # All bins, so that they stack.
            for unit, state, possible in zip(units, self._states, ends, strict=True)
        ]
        return Cases(prior, parts, np.concatenate(weights), self._entries if self._entries.any() else None)

    def _foreseen(self, forecaster: Forecaster, running: list[Unit]) -> Array:
        """The possible ends of the running lives.

        Without failures, longer lives of another shape fit as well, and the estimate could drift to them. So
        the fewer the failures, the closer the ends are held, on the whole, to their starting values.
        """
        ends = np.array([unit.age + forecaster.rul(unit, _END_LEVELS) for unit in running])
        drift = np.median(np.log(ends[:, 1] / self._lives[~self.failed]))
        held = ends * np.exp(-drift * self._initial_weight)
        ages = self._ages[~self.failed, None]
        possible: Array = np.maximum(held, ages + (ends - ages) / 2)
        return possible
