"""A grid of possible lives for one unit: what each would mean for its path, and its posterior density."""

import math

import numpy as np

from prognostics import lanes
from prognostics.arrays import Array
from prognostics.compiled import brief, compiled, in_place
from prognostics.models.growth.bins import AGE, LEVEL, WEIGHT
from prognostics.models.growth.likelihood import CURVATURE, END_SHIFT, SPENT, STRETCH, USUAL

FLATTEST, STEEPEST = -8.0, 20.0
"""The limits of curvature."""

SHARE, CENTRE, SPREAD, FREEDOM = 0, 1, 2, 3
"""The columns of a table of laws, each of which makes the logarithm of life Student's t for a share of units."""

_FARTHEST = 4.0  # Spreads from a mode's usual life, beyond which its terms are not extrapolated.


@compiled
def tabulate(
    bins: Array, lives: Array, end_shift: Array, further: float, curve: tuple[float, ...], fault: tuple[float, float]
) -> tuple[Array, Array]:
    """The tables by life (rows, lives) and by bin (columns, bins, lives) that `likelihood` reads.

    A unit that must wear `further` than usual, as a share of a life's wear, stretches its life along the same
    exponential. After a `fault`, what was left of the life expected then passes in what is left of each life. Both
    parts of `fault` are zero if there was none.
    """
    (typical_life, curvature, growth), (fault_age, fault_life) = curve, fault
    by_life = np.empty((END_SHIFT + len(end_shift), len(lives)))
    by_bin = np.empty((LEVEL + len(end_shift), len(bins), len(lives)))
    for index, life in enumerate(lives):
        usual = fault_life or life
        for _ in range(3 if further and not fault_life else 1):
            stretch, bent = stretched(usual / typical_life, curvature, growth, further)
            usual = fault_life or life / stretch
        by_life[USUAL, index], by_life[CURVATURE, index], by_life[STRETCH, index] = usual, bent, stretch
        for direction, shift in enumerate(end_shift):
            by_life[END_SHIFT + direction, index] = shift
    _fill_by_bin(by_bin, by_life, bins, lives, fault_age, fault_life)
    return by_life, by_bin


@in_place
def _fill_by_bin(by_bin: Array, by_life: Array, bins: Array, lives: Array, fault_age: float, fault_life: float) -> None:
    for start in range(0, len(lives), lanes.WIDTH):
        unhurried = max(lanes.load(by_life[USUAL], start, 1) * lanes.load(by_life[STRETCH], start, 1), 1.02 * fault_age)
        hurry = (unhurried - fault_age) / (lanes.load(lives, start, 1) - fault_age)
        for row in range(len(bins)):
            for column in range(len(by_bin)):
                lanes.store(by_bin[column, row], start, bins[row, column])
            age = bins[row, AGE]
            passed = fault_age + (age - fault_age) * hurry if fault_life and age > fault_age else lanes.full(age)
            spent = min(max(passed / unhurried, 0), 1) if bins[row, WEIGHT] else lanes.full(1)
            lanes.store(by_bin[SPENT, row], start, spent)


@compiled
def stretched(longer: float, curvature: float, growth: float, further: float) -> tuple[float, float]:
    """How many times its usual life a unit needs to wear `further`, and the curvature of that whole path.

    With curvature c, the stretch is log(1 + (1 + further)(exp(c) − 1)) / c. The usual life is `longer` times the
    typical one.
    """
    if growth:
        curvature *= min(max(longer, 0.1), 10.0) ** growth
    stretch = max(1 + further, 0.01)
    if further and abs(curvature) > 1e-6:
        # A concave path may level off short of the goal. It is then taken to get there late.
        stretch = math.log1p(max(stretch * math.expm1(curvature), math.expm1(-abs(curvature) - 3))) / curvature
    return stretch, min(max(curvature * stretch, FLATTEST), STEEPEST)


@brief
def shares_of_wear(level: Array, change: Array, starts: Array, wears: Array) -> tuple[float, float]:
    """A `level`, and a `change` of it, as shares of a life's wear in the modes whose paths pass nearest to it."""
    worn = further = total = 0.0
    for mode, wear in enumerate(wears):
        length = along = moved = distance = 0.0
        for direction, part in enumerate(wear):
            offset = level[direction] - starts[mode, direction]
            length += part**2 + 1e-12
            along += offset * part
            moved += change[direction] * part
            distance += offset**2
        weight = 1 / (distance - max(along, 0.0) ** 2 / length + 0.01 * length) ** 2
        worn, further, total = worn + weight * along / length, further + weight * moved / length, total + weight
    return worn / total, further / total


@compiled
def longer_than_usual(usual: Array, laws: Array) -> Array:
    """The logarithm (modes, lives) of each life over each mode's usual one, levelling off far from it."""
    longer = np.empty((len(laws), len(usual)))
    for start in range(0, len(usual), lanes.WIDTH):
        log_life = lanes.log(lanes.load(usual, start, 1))
        for mode in range(len(laws)):
            ratio = log_life - laws[mode, CENTRE]
            far = ratio / (_FARTHEST * laws[mode, SPREAD])
            lanes.store(longer[mode], start, ratio / lanes.sqrt(lanes.sqrt(1 + (far * far) * (far * far))))
    return longer


@compiled
def log_density(
    log_ruls: Array, spans: Array, lives: Array, laws: Array, likelihoods: Array, tempering: float
) -> Array:
    """The tempered posterior of log RUL, but for a constant, at each of `lives`:

        log Σₖ shareₖ · t((log life − centreₖ) / spreadₖ) / spreadₖ · likelihoodₖ^tempering + log(RUL / span)

    `likelihoods` (modes, lives) are logarithms, and repeat if there are more laws than modes. The laws are those
    of `lives`, which are in proportion to the `spans` that each RUL is the end of, so the last term is the Jacobian.
    """
    parts, scales, density = lanes.empty((len(laws),)), np.empty(len(laws)), np.empty(len(lives))
    for law in range(len(laws)):
        freedom = laws[law, FREEDOM]
        scales[law] = math.log(laws[law, SHARE] / laws[law, SPREAD] / math.sqrt(freedom))
        scales[law] += math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    for start in range(0, len(lives), lanes.WIDTH):
        log_life, top, total = lanes.log(lanes.load(lives, start, 1)), lanes.full(-math.inf), lanes.full(0.0)
        for law in range(len(laws)):
            score, freedom = (log_life - laws[law, CENTRE]) / laws[law, SPREAD], laws[law, FREEDOM]
            parts[law] = scales[law] - (freedom + 1) / 2 * lanes.log(1 + score * score / freedom)
            parts[law] += tempering * lanes.load(likelihoods[law % len(likelihoods)], start, 0)
            top = max(top, parts[law])
        for law in range(len(laws)):
            total += lanes.exp(parts[law] - top)
        per_span = top + lanes.log(total / lanes.load(spans, start, 1))
        lanes.store(density, start, per_span + lanes.load(log_ruls, start, 0))
    return density
