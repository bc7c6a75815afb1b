"""From one unit's state to the distribution of its life."""

import math

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.models.growth import quadrature
from prognostics.models.growth.bins import LEVEL, MOVE_VARIANCE, bins_used, has_moved
from prognostics.models.growth.life_grid import shares_of_wear, stretched, tabulate
from prognostics.models.growth.likelihood import USUAL
from prognostics.models.growth.posterior import explore
from prognostics.models.growth.prior import END, START, Acceleration, GrowthPrior
from prognostics.models.growth.state import Fault, GrowthState, Recorder

_ONE_SPREAD = np.array([0.1587, 0.5, 0.8413])  # The levels of a normal's mean and one standard deviation about it.
_FALSE_ALARMS = 0.1  # The share of faults that leave wear as it was.

Inverses = tuple[Array, Array]


class Unit(msgspec.Struct, frozen=True, eq=False, gc=False):
    """A life so far: its used `bins`, all settled, and how far from the usual level it will fail.

    `further` is that `end_shift` as a share of a life's wear.
    """

    age: float
    bins: Array
    end_shift: Array
    further: float = 0.0
    fault: Fault | None = None


class Forecaster:
    """Weighs possible lives against a prior. A `threshold` is a level, and need not be the one that was fitted."""

    def __init__(self, prior: GrowthPrior, threshold: float | None = None) -> None:
        self._threshold = threshold
        self._end_shift = np.zeros(len(prior.variances))
        if threshold is not None:
            usual_end = sum(mode.share * mode.terms.item(0, END) for mode in prior.modes)
            self._end_shift += 0.0 if math.isclose(threshold, usual_end) else threshold - usual_end
            prior = replace(prior, modes=[mode.ending_at(usual_end) for mode in prior.modes])
        self.prior = prior
        self.recorder = Recorder(
            prior.directions, prior.typical_life, prior.reach, prior.curve.bend, prior.binned_life or None
        )
        self._life, self._live_laws = float(prior.typical_life * prior.life_factor), prior.laws(prior.widening)
        self._curve = self._life, float(prior.curve.curvature), float(prior.curve.growth)
        terms, slopes = np.array([mode.terms for mode in prior.modes]), np.array([mode.slopes for mode in prior.modes])
        self._paths = self._curve, prior.variances, prior.laws(1.0), terms, slopes, float(prior.freedom)
        self._covariances = np.array([mode.covariance for mode in prior.modes])
        self._inverses = _inverses(self._covariances)
        self._starts = np.array([mode.terms[:, START] for mode in prior.modes])
        self._wears = np.array([mode.wear for mode in prior.modes])

    def unit(self, state: GrowthState) -> Unit:
        if has_moved(state.bins):
            state = self.recorder.settle(state)
        return self.ending(state, self._end_shift - state.moved)

    def ending(self, state: GrowthState, end_shift: Array) -> Unit:
        """The unit of a settled state whose path will end `end_shift` from the usual level."""
        used, further = bins_used(state.bins), 0.0
        if any(end_shift.tolist()):
            level = state.bins[used - 1, LEVEL:] if used else self._starts[0]
            _, further = shares_of_wear(level, end_shift, self._starts, self._wears)
        return Unit(state.age, state.bins[:used], end_shift, further, state.fault)

    def worn(self, level: Array) -> float:
        """A level as a share of a life's wear."""
        return shares_of_wear(level, level, self._starts, self._wears)[0]

    def rul(self, unit: Unit, levels: Array) -> Array:
        """The quantiles of the RUL at rising `levels`."""
        laws = self._live_laws if unit.fault is None else self._fast_laws(unit, unit.fault)
        return np.exp(quadrature.quantiles(*self.explore(unit, laws, of_usual=unit.fault is None), levels))

    def still_short(self, state: GrowthState) -> float:
        """One while the level is short of the threshold, falling to zero as it clearly passes."""
        if self._threshold is None or not bins_used(state.bins):
            return 1.0
        level, variance = self.recorder.level(state)
        past = (level.item() - self._threshold) * math.copysign(1.0, self._wears.item(0))
        return min(math.erfc(past / math.sqrt(2 * variance + 1e-300)), 1.0)

    def fault(self, state: GrowthState) -> Fault:
        """A fault that begins now."""
        unit = self.unit(state)
        low, median, high = self.rul(unit, _ONE_SPREAD)
        return Fault(state.age, self.usual_life(unit, state.age + median), math.log(high / low) / 2)

    def usual_life(self, unit: Unit, life: float) -> float:
        """What this life would be if the unit had no more and no less to wear than most."""
        return self.tabulate(unit, np.array([life]))[0].item(USUAL, 0)

    def left_at_fault(self, unit: Unit, fault: Fault) -> float:
        """The life that would have been left at the fault, had wear not sped up."""
        return max(fault.life * self._stretch(unit, fault.life) - fault.age, 0.02 * fault.age, 1e-4 * self._life)

    def explore(self, unit: Unit, laws: Array, *, of_usual: bool) -> tuple[Array, Array]:
        """As `posterior.explore`."""
        life = self._life * self._stretch(unit, self._life) if unit.further else self._life
        inverses = self._inverses_after_moves(unit) if has_moved(unit.bins) else self._inverses
        evidence = float(unit.age), unit.bins, unit.end_shift, unit.further, _fault_of(unit), *inverses
        return explore(max(life, evidence[0]), evidence, self._paths, laws, of_usual, float(self.prior.tempering))

    def tabulate(self, unit: Unit, lives: Array) -> tuple[Array, Array]:
        """The unit under each of these lives, as the tables by life and by bin of `likelihood`."""
        return tabulate(unit.bins, lives, unit.end_shift, unit.further, self._curve, _fault_of(unit))

    def _inverses_after_moves(self, unit: Unit) -> Inverses:
        """The modes' precisions and log determinants, with the variance of the sizes of past moves."""
        variances = np.zeros_like(self.prior.modes[0].terms)
        variances[:, START] = unit.bins[:, MOVE_VARIANCE].sum()
        return _inverses(self._covariances + np.diag(variances.ravel()))

    def _stretch(self, unit: Unit, usual_life: float) -> float:
        curve = self.prior.curve
        return stretched(usual_life / self._life, curve.curvature, curve.growth, unit.further)[0]

    def _fast_laws(self, unit: Unit, fault: Fault) -> Array:
        """The laws of the time from a fault to failure: each mode's if wear sped up, then if it did not."""
        fast, log_left = self.prior.fast or Acceleration(0.0), math.log(self.left_at_fault(unit, fault))
        cases = [(1 - _FALSE_ALARMS, fast.log_factor, fast.spread), (_FALSE_ALARMS, 0.0, 0.1)]
        return np.array(
            [
                [share * mode.share, log_left - log_factor, math.hypot(fault.spread, spread), mode.freedom]
                for share, log_factor, spread in cases
                for mode in self.prior.modes
            ]
        )


def _fault_of(unit: Unit) -> tuple[float, float]:
    return (0.0, 0.0) if unit.fault is None else (float(unit.fault.age), float(unit.fault.life))


def _inverses(covariances: Array) -> Inverses:
    return np.linalg.inv(covariances).astype(np.float64), np.linalg.slogdet(covariances)[1]
