"""Health as it would have read at the fleet's typical operating point."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import msgspec
import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.compiled import compiled
from prognostics.signals.regimes import find_regimes, regime_gains, regimes_of, wears_alike

_MOST_ROWS = 20_000  # Enough to know an effect to a hundredth of the noise.
_ROWS_A_TERM = 10  # The usual rule of thumb for a regression.
_BEYOND = 0.25  # How far outside its known range, as a share of it, a condition is still used.
# A condition index above this is severe collinearity, as of altitude and ambient pressure. Great weights that cancel
# would fit the history, and magnify the next unit's sensor offsets.
_COLLINEAR = 100.0
# The rows of `Correction.limits`.
_TYPICAL, _SCALE, _LOW, _HIGH, _REACH = range(5)


class Correction(msgspec.Struct, frozen=True, eq=False):
    """Corrected health is (health - smooth effect - offset) * gain, with an offset and a gain a regime.

    `limits` has a column a condition: its typical value, scale, usable range, and how far it may lie from a
    regime's centre (0 if it does not tell regimes). `centres`, `offsets` and `gains` have a row a regime, the
    commonest first. `effects` (1 + conditions, conditions, health) weighs the scaled conditions and their
    products. `needs` (conditions, health) is 1 where a channel can't be corrected without a condition.
    """

    limits: Array
    centres: Array
    offsets: Array
    gains: Array
    effects: Array
    needs: Array

    def apply(self, health: Array, conditions: Array) -> Array:
        """Correct one reading (1-D) or many (2-D). A missing or unknown condition that matters gives NaN."""
        many = health.ndim == 2
        corrected = health.copy() if many else health[None].copy()
        known = conditions.copy() if many else conditions[None].copy()
        _correct(corrected, known, self.limits, self.centres, self.offsets, self.gains, self.effects, self.needs)
        return corrected if many else corrected[0]

    @property
    def measured(self) -> int:
        """How many of a reading's values are health."""
        return int(self.gains.shape[1])

    @property
    def usable_ranges(self) -> list[tuple[float, float]]:
        """Where each condition can be corrected for: anywhere, if no channel needs it."""
        ranges = zip(self.limits[_LOW].tolist(), self.limits[_HIGH].tolist(), self.needs.sum(axis=1), strict=True)
        return [(low, high) if needed else (-np.inf, np.inf) for low, high, needed in ranges]

    def nearest_regime(self, conditions: Array) -> Array:
        """Many readings' conditions, with those that tell regimes moved to the nearest regime's centre."""
        reach = self.limits[_REACH]
        apart = (conditions[:, None, :] - self.centres) / np.where(reach > 0, self.limits[_SCALE], np.inf)
        nearest = self.centres[np.nansum(apart**2, axis=2).argmin(axis=1)]
        return np.where((reach > 0) & ~np.isnan(conditions), nearest, conditions)

    def evens_out(self, corrected: Array, conditions: Array) -> list[bool]:
        """For each channel of many corrected readings, whether its wear now shows in every regime."""
        regimes = regimes_of(conditions, self.centres, self.limits[_REACH])
        usable = np.isfinite(corrected) & (regimes >= 0)[:, None]
        return [
            wears_alike(values[rows], regimes[rows], len(self.centres))
            for values, rows in zip(corrected.T, usable.T, strict=True)
        ]


@compiled
def _regime(conditions: Array, centres: Array, reach: Array) -> int:
    """The only regime that agrees with the conditions at hand, or -1."""
    match = -1
    for regime in range(len(centres)):
        agrees = True
        for which in range(len(reach)):
            agrees &= not (0 < reach[which] < abs(conditions[which] - centres[regime, which]))
        if agrees and match >= 0:
            return -1
        match = regime if agrees else match
    return match


@compiled
def _correct(
    health: Array,
    conditions: Array,
    limits: Array,
    centres: Array,
    offsets: Array,
    gains: Array,
    effects: Array,
    needs: Array,
) -> None:
    count, channels = needs.shape
    scaled = np.ones(count + 1)
    for row in range(len(health)):
        regime = _regime(conditions[row], centres, limits[_REACH])
        for which in range(count):
            value, tells_regime = conditions[row, which], limits[_REACH, which] > 0
            known = regime >= 0 if tells_regime else limits[_LOW, which] <= value <= limits[_HIGH, which]
            smooth = known and not tells_regime
            scaled[which + 1] = (value - limits[_TYPICAL, which]) / limits[_SCALE, which] if smooth else 0.0
            for channel in range(0 if known else channels):
                health[row, channel] = np.nan if needs[which, channel] else health[row, channel]
        for one in range(count + 1):
            for other in range(max(one - 1, 0), count):
                for channel in range(channels):
                    health[row, channel] -= effects[one, other, channel] * scaled[one] * scaled[other + 1]
        regime = max(regime, 0)
        for channel in range(channels):
            health[row, channel] = (health[row, channel] - offsets[regime, channel]) * gains[regime, channel]


def fit_correction(health: Array, conditions: Array, starts: Sequence[int]) -> Correction:
    """Learn from all units' rows, one unit after another; `starts` are the units' first rows.

    The fit is to the changes from each reading to the next, in which wear is slight and washes are outliers.
    """
    count, channels = conditions.shape[1], health.shape[1]
    centres, reach = find_regimes(conditions)
    limits = np.vstack([np.array([_limits(column) for column in conditions.T]).T, reach])
    regimes = regimes_of(conditions, centres, reach)
    smooth = np.flatnonzero(reach == 0).tolist()
    in_range = (limits[_LOW] <= conditions) & (conditions <= limits[_HIGH])
    seen = in_range.any(axis=0) & (reach == 0)
    usable = (regimes >= 0) & in_range[:, seen].all(axis=1)
    scaled = np.where(in_range, (conditions - limits[_TYPICAL]) / limits[_SCALE], 0.0)
    scaled = np.column_stack([np.ones(len(scaled)), scaled])[usable]
    terms = [(0, which) for which in smooth]
    plain = len(centres) - 1 + len(terms)
    terms += [(one + 1, other) for one, other in combinations_with_replacement(smooth, 2)]
    design = np.column_stack(
        [
            regimes[usable, None] == np.arange(1, len(centres)),
            *(scaled[:, one] * scaled[:, other + 1] for one, other in terms),
        ]
    ).astype(float)
    units = np.searchsorted(starts, np.flatnonzero(usable), "right")
    offsets, gains = np.zeros((len(centres), channels)), np.ones((len(centres), channels))
    effects, needs = np.zeros((count + 1, count, channels)), np.zeros((count, channels))
    for channel, values in enumerate(health[usable].T):
        rows = np.isfinite(values)
        weights, noise = _effect(design[rows], values[rows], units[rows], plain)
        offsets[1:, channel] = weights[: len(centres) - 1]
        for (one, other), weight in zip(terms, weights[len(centres) - 1 :], strict=True):
            effects[one, other, channel] = weight
        sizes = np.sqrt((effects[:, :, channel] ** 2).sum(axis=0) + (effects[1:, :, channel] ** 2).sum(axis=1))
        needs[:, channel] = np.where(reach > 0, np.abs(offsets[:, channel]).max(), sizes) > noise / 2
        if len(centres) > 1 and 0 < noise < np.inf:
            corrected = values[rows] - design[rows] @ weights
            shifts, gains[:, channel] = regime_gains(corrected, regimes[usable][rows], len(centres))
            offsets[:, channel] += shifts
    return Correction(limits, centres, offsets, gains, effects, needs)


def _limits(values: Array) -> tuple[float, float, float, float]:
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0, 0.0, 0.0
    low, typical, high = np.quantile(values, [0.002, 0.5, 0.998])
    room = _BEYOND * (high - low)
    return typical, np.clip(values, low, high).std() or 1.0, low - room, high + room


def _effect(design: Array, values: Array, units: Rows, plain: int) -> tuple[Array, float]:
    """The weights of the design's columns, and the noise. Those after the first `plain` must earn their place."""
    pairs = np.flatnonzero(np.diff(units) == 0)
    pairs = pairs[:: len(pairs) // _MOST_ROWS + 1]
    weights = np.zeros(design.shape[1])
    if len(pairs) <= 2 * (plain + 1):
        return weights, np.inf
    moves = np.column_stack([np.ones(len(pairs)), design[pairs + 1] - design[pairs]])
    changes = values[pairs + 1] - values[pairs]
    fitted, noise = _trimmed_fit(moves[:, : plain + 1], changes)
    extra = len(weights) - plain
    if extra and len(pairs) >= _ROWS_A_TERM * len(weights):
        curved, less = _trimmed_fit(moves, changes)
        if less < noise * np.exp(-extra * np.log(len(pairs)) / len(pairs)):
            fitted, noise = curved, less
    weights[: len(fitted) - 1] = fitted[1:]
    # A condition that never changes within a unit shows its effect only between the units' first readings.
    fixed = np.flatnonzero(np.count_nonzero(moves[:, 1 : plain + 1], axis=0) == 0)
    firsts = np.flatnonzero(np.diff(units, prepend=-1))
    if len(fixed) and len(firsts) >= 3 * (len(fixed) + 1):
        between = np.column_stack([np.ones(len(firsts)), design[firsts][:, fixed]])
        weights[fixed] = _trimmed_fit(between, values[firsts] - design[firsts] @ weights)[0][1:]
    return weights, noise / np.sqrt(2)


def _trimmed_fit(design: Array, target: Array) -> tuple[Array, float]:
    """Principal-component least squares that sets outliers aside, and the standard deviation of the rest."""
    low, high = np.quantile(target, [0.01, 0.99])
    kept = (target >= 2 * low - high) & (target <= 2 * high - low)
    for _ in range(6):
        rows = design[kept]
        gram = rows.T @ rows
        sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-9 * gram.max()))
        scaled = np.linalg.lstsq(gram / np.outer(sizes, sizes), rows.T @ target[kept] / sizes, rcond=_COLLINEAR**-2)
        weights = scaled[0] / sizes
        misses = np.abs(target - design @ weights)
        before, kept = kept, misses <= 2.5 * np.quantile(misses, 0.9)
        if np.count_nonzero(before != kept) <= len(kept) // 2000:
            break
    return weights, float(np.sqrt(np.mean(misses[kept] ** 2)))
