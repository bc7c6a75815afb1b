"""The marginal likelihood of a unit's bins under each of many possible lives.

Given its life, a path is linear in its terms and the rest is Gaussian, so the terms integrate out. The lives lie
along the last axis of every array, where the processor can work on several at once.
"""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.models.growth.bins import AGE, LEVEL, MOVE_VARIANCE, WEIGHT

USUAL, CURVATURE, STRETCH, END_SHIFT = 0, 1, 2, 3
"""The rows of a table by life. Each life is `STRETCH` times a `USUAL` one, as it ends at a shifted level."""

SPENT = AGE
"""A table by bin is a unit's bins turned to (columns, bins, lives), with the share of life spent in place of age."""

READING, RUN, WITH_AGE, WITH_WEAR = 0, 1, 2, 3
"""The columns of a prior's `variances`."""


@compiled
def shapes(by_life: Array, by_bin: Array, terms: int) -> Array:
    """Each term's shape and, last, the clock of the wander that comes with wear: (bins, terms + 1, lives).

    The share of wear is h = (exp(θt) - 1) / (exp(θL) - 1). The shapes are 1 - h, h, the change of h with
    curvature, then ever finer ripples; all but the first two vanish at both ends of life.
    """
    spent, curvature = by_bin[SPENT], by_life[CURVATURE]
    bins, lives = spent.shape
    basis = np.empty((bins, terms + 1, lives))
    bent, full, grown = np.empty(lives), np.empty(lives), np.empty(lives)
    middle, before, ripple = np.empty(lives), np.empty(lives), np.empty(lives)
    for life in range(lives):
        bent[life] = curvature[life] if abs(curvature[life]) > 1e-3 else 1e-3
        full[life] = math.expm1(bent[life])
    for row in range(bins):
        for life in range(lives):
            grown[life] = math.exp(bent[life] * spent[row, life])
        for life in range(lives):
            worn = (grown[life] - 1) / full[life]
            basis[row, terms, life] = worn * (grown[life] + 1) / (full[life] + 2)
            basis[row, 0, life], basis[row, 1, life] = 1 - worn, worn
            basis[row, 2, life] = 8 * (spent[row, life] * grown[life] - worn * (full[life] + 1)) / full[life]
            middle[life] = ripple[life] = spent[row, life] + worn - 1
            before[life] = 1.0
        for term in range(3, terms):
            for life in range(lives):
                basis[row, term, life] = (1 - middle[life] ** 2) * ripple[life]
                before[life], ripple[life] = ripple[life], 2 * middle[life] * ripple[life] - before[life]
    return basis


@compiled
def products(basis: Array, by_life: Array, by_bin: Array, variances: Array) -> tuple[Array, Array]:
    """[Φ y]ᵀΣ⁻¹[Φ y] for the shapes Φ and the levels y, where Σ is the covariance of noise and wander.

    Returns the lower triangles (terms + 1, terms + 1, directions, lives) and log|Σ|, less that of the noise alone.
    The wander is a Brownian bridge, zero at both ends of life. A local-level Kalman filter follows it back from
    failure, and the products are those of its innovations: the prediction error decomposition.
    """
    bins, terms, lives = len(basis), basis.shape[1] - 1, basis.shape[2]
    levels, end_shift = by_bin[LEVEL:], by_life[END_SHIFT:]
    precision, gain, log_determinants = _kalman_gains(basis, by_life[STRETCH], by_bin, variances)
    lanes = len(levels) * lives
    grams = np.zeros((terms + 1, terms + 1, lanes))
    wander, innovation, weighted = np.zeros((terms + 1, lanes)), np.empty((terms + 1, lanes)), np.empty(lanes)
    for row in range(bins - 1, -2, -1):  # Row -1 is the start of life, where the wander is seen to be zero.
        for term in range(terms + 1):
            for direction in range(len(levels)):
                lane = np.uint64(direction * lives)  # Unsigned indices need no test for counting from the end.
                for life in range(np.uint64(lives)):
                    if row < 0:
                        value = 0.0
                    elif term < terms:
                        value = basis[row, term, life]
                    else:
                        value = levels[direction, row, life] - end_shift[direction, life] * basis[row, 1, life]
                    innovation[term, lane + life] = value
            for each in range(lanes):
                innovation[term, each] -= wander[term, each]
                wander[term, each] += gain[row, each] * innovation[term, each]
                weighted[each] = precision[row, each] * innovation[term, each]
            for other in range(term + 1):
                for each in range(lanes):
                    grams[term, other, each] += weighted[each] * innovation[other, each]
    return grams.reshape(terms + 1, terms + 1, len(levels), lives), log_determinants


@compiled
def _kalman_gains(basis: Array, stretch: Array, by_bin: Array, variances: Array) -> tuple[Array, Array, Array]:
    """The precision of each bin's innovation and its Kalman gain, with a last row for the start of life."""
    spent, weights, moves, clock = by_bin[SPENT], by_bin[WEIGHT], by_bin[MOVE_VARIANCE], basis.shape[1] - 1
    (bins, lives), directions = spent.shape, len(variances)
    precision, gain = np.zeros((bins + 1, directions, lives)), np.zeros((bins + 1, directions, lives))
    log_determinants = np.empty((directions, lives))
    for direction in range(directions):
        reading, run = variances[direction, READING], variances[direction, RUN]
        with_age, with_wear = variances[direction, WITH_AGE], variances[direction, WITH_WEAR]
        variance, gone, loose, swell = np.zeros(lives), np.zeros(lives), np.zeros(lives), np.ones(lives)
        for row in range(bins - 1, -1, -1):
            # Short loops over few arrays, which the compiler can turn into vector instructions.
            for life in range(lives):
                ahead = stretch[life] * (with_age * (1 - spent[row, life]) + with_wear * (1 - basis[row, clock, life]))
                variance[life], gone[life] = variance[life] + max(ahead - gone[life], 0.0), ahead
            for life in range(lives):
                widened = reading + weights[row, life] * (variance[life] + run)
                precision[row, direction, life] = weights[row, life] / widened
                swell[life] *= widened * (1 / reading)
            for life in range(lives):
                gain[row, direction, life] = variance[life] * precision[row, direction, life]
            for life in range(lives):
                variance[life] += moves[row, life] - variance[life] * gain[row, direction, life]
                loose[life] += moves[row, life]
        for life in range(lives):
            # Once the level has moved, the wander is tied only loosely to the start.
            whole = (with_age + with_wear) * stretch[life]
            at_start = variance[life] + max(whole - gone[life], 0.0) + 10 * loose[life] + 1e-9 * whole
            precision[bins, direction, life] = 1 / at_start
            log_determinants[direction, life] = math.log(swell[life] * at_start / (whole + 11 * loose[life]))
    return precision.reshape(bins + 1, directions * lives), gain.reshape(bins + 1, directions * lives), log_determinants


@compiled
def log_likelihoods(by_life: Array, by_bin: Array, variances: Array, prior: tuple[Array, ...], freedom: float) -> Array:
    """The log likelihood (modes, lives), but for a constant, of n levels that are jointly Student's t:

        −½ (log|C| + (ν + n)·log(1 + rᵀC⁻¹r / ν)),    C = ΦVΦᵀ + Σ,    r = y − Φ(terms + slopes·longer)

    `terms` and `slopes` are (modes, directions, terms), and `longer` is (modes, lives). `precisions` holds each
    mode's V⁻¹. The names that begin with "of" are log determinants: `of_priors` has that of each V.
    """
    longer, terms, slopes, precisions, of_priors = prior
    grams, of_noise = products(shapes(by_life, by_bin, terms.shape[2]), by_life, by_bin, variances)
    (modes, lives), size, readings = longer.shape, precisions.shape[1], len(variances) * by_bin.shape[1]
    system = np.zeros((size + 1, size + 1, modes, lives))
    for mode in range(modes):
        for row in range(size):
            for column in range(row + 1):
                for life in range(lives):
                    system[row, column, mode, life] = precisions[mode, row, column]
        for direction in range(terms.shape[1]):
            _add_direction(system, grams, terms, slopes, longer, mode, direction)
    distance, of_terms = _eliminate(system.reshape(size + 1, size + 1, modes * lives))
    likelihoods = np.empty((modes, lives))
    for mode in range(modes):
        for life in range(lives):
            lane = mode * lives + life
            cost = of_terms[lane] + of_priors[mode] + (freedom + readings) * math.log1p(distance[lane] / freedom)
            for direction in range(len(of_noise)):
                cost += of_noise[direction, life]
            likelihoods[mode, life] = -cost / 2
    return likelihoods


@compiled
def _add_direction(
    system: Array, grams: Array, terms: Array, slopes: Array, longer: Array, mode: int, direction: int
) -> None:
    """Add one direction's normal equations about the mode's mean, bordered by its sum of squares."""
    size, count, lives = len(system) - 1, len(grams) - 1, longer.shape[1]
    first, pull = direction * count, np.empty(lives)
    for life in range(lives):
        system[size, size, mode, life] += grams[count, count, direction, life]
    for term in range(count):
        for life in range(lives):
            pull[life] = grams[count, term, direction, life]
        for other in range(count):
            high, low = max(term, other), min(term, other)
            mean, slope = terms[mode, direction, other], slopes[mode, direction, other]
            for life in range(lives):
                pull[life] -= grams[high, low, direction, life] * (mean + slope * longer[mode, life])
        for other in range(term + 1):
            for life in range(lives):
                system[first + term, first + other, mode, life] += grams[term, other, direction, life]
        mean, slope = terms[mode, direction, term], slopes[mode, direction, term]
        for life in range(lives):
            system[size, first + term, mode, life] = pull[life]
            both = grams[count, term, direction, life] + pull[life]
            system[size, size, mode, life] -= (mean + slope * longer[mode, life]) * both


@compiled
def _eliminate(system: Array) -> tuple[Array, Array]:
    """Gaussian elimination of symmetric systems: the last pivot, and the sum of the logarithms of the others."""
    size, lanes = len(system) - 1, system.shape[2]
    determinant, log_determinant = np.ones(lanes), np.zeros(lanes)
    inverse, ratio, below = np.empty(lanes), np.empty(lanes), np.empty((size + 1, lanes))
    for pivot in range(size):
        for lane in range(lanes):
            determinant[lane] *= abs(system[pivot, pivot, lane])
            inverse[lane] = 1 / system[pivot, pivot, lane]
        if pivot % 16 == 15 or pivot == size - 1:  # Logarithms are slow, but a long product would overflow.
            for lane in range(lanes):
                log_determinant[lane] += math.log(determinant[lane])
                determinant[lane] = 1.0
        for row in range(pivot + 1, size + 1):
            for lane in range(lanes):
                below[row, lane] = system[row, pivot, lane]
                ratio[lane] = below[row, lane] * inverse[lane]
            for column in range(pivot + 1, row + 1):
                for lane in range(lanes):
                    system[row, column, lane] -= ratio[lane] * below[column, lane]
    for lane in range(lanes):
        ratio[lane] = abs(system[size, size, lane])
    return ratio, log_determinant
