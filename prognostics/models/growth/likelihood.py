"""The marginal likelihood of a unit's bins under each of many possible lives.

Given its life, a path is linear in its terms and the rest is Gaussian, so the terms integrate out. The lives lie
along the last axis of every plain array, and are worked on in lanes.
"""

import numpy as np

from prognostics import lanes
from prognostics.arrays import Array
from prognostics.compiled import compiled, in_place, inner
from prognostics.lanes import Lanes
from prognostics.models.growth.bins import AGE, LEVEL, MOVE_VARIANCE, WEIGHT

USUAL, CURVATURE, STRETCH, END_SHIFT = 0, 1, 2, 3
"""The rows of a table by life. Each life is `STRETCH` times a `USUAL` one, as it ends at a shifted level."""

SPENT = AGE
"""A table by bin is a unit's bins turned to (columns, bins, lives), with the share of life spent in place of age."""

READING, RUN, WITH_AGE, WITH_WEAR = 0, 1, 2, 3
"""The columns of a prior's `variances`."""


@in_place
def _fill_shapes(basis: Lanes, by_life: Array, by_bin: Array, start: int) -> None:
    """Each term's shape and, last, the clock of the wander that comes with wear: (bins, terms + 1).

    The share of wear is h = (exp(θt) - 1) / (exp(θL) - 1). The shapes are 1 - h, h, the change of h with
    curvature, then ever finer ripples; all but the first two vanish at both ends of life.
    """
    terms, curvature = basis.shape[1] - 1, lanes.load(by_life[CURVATURE], start, 1)
    curvature = lanes.where(abs(curvature) > 1e-3, curvature, 1e-3)
    at_end = lanes.exp(curvature)
    per_wear, per_clock = 1 / (at_end - 1), 1 / (at_end + 1)
    for row in range(len(basis)):
        spent = lanes.load(by_bin[SPENT, row], start, 1)
        grown = lanes.exp(curvature * spent)
        worn = (grown - 1) * per_wear
        basis[row, 0], basis[row, 1], basis[row, 2] = 1 - worn, worn, 8 * (spent * grown - worn * at_end) * per_wear
        basis[row, terms] = worn * (grown + 1) * per_clock
        middle = spent + worn - 1
        before, ripple = lanes.full(1.0), middle
        for term in range(3, terms):
            basis[row, term] = (1 - middle * middle) * ripple
            before, ripple = ripple, 2 * middle * ripple - before


@in_place
def _filter(
    innovations: Lanes, basis: Lanes, by_life: Array, by_bin: Array, variances: Array, direction: int, start: int
) -> Lanes:
    """Fill in the innovations of the shapes and of the level, and then their precision. Returns log|Σ|.

    There is a row a bin, and a last for the start of life, where the wander is seen to be zero.
    """
    terms, wander = basis.shape[1] - 1, innovations[-1]
    reading, run = variances[direction, READING], variances[direction, RUN]
    with_age, with_wear = variances[direction, WITH_AGE], variances[direction, WITH_WEAR]
    stretch, end_shift = lanes.load(by_life[STRETCH], start, 1), lanes.load(by_life[END_SHIFT + direction], start, 0)
    variance = gone = loose = lanes.full(0.0)
    swell = lanes.full(1.0)
    for term in range(terms + 1):
        wander[term] = 0.0
    for row in range(len(basis) - 1, -1, -1):
        spent, weight = lanes.load(by_bin[SPENT, row], start, 1), lanes.load(by_bin[WEIGHT, row], start, 0)
        ahead = stretch * (with_age * (1 - spent) + with_wear * (1 - basis[row, terms]))
        variance, gone = variance + max(ahead - gone, 0), ahead
        widened, move = reading + weight * (variance + run), lanes.load(by_bin[MOVE_VARIANCE, row], start, 0)
        innovations[row, -1] = precision = weight / widened
        gain = variance * precision
        variance, loose, swell = variance + (move - variance * gain), loose + move, swell * (widened * (1 / reading))
        level = lanes.load(by_bin[LEVEL + direction, row], start, 0) - end_shift * basis[row, 1]
        for term in range(terms + 1):
            innovations[row, term] = innovation = (basis[row, term] if term < terms else level) - wander[term]
            wander[term] += gain * innovation
    # Once the level has moved, the wander is tied only loosely to the start.
    whole = (with_age + with_wear) * stretch
    at_start = variance + max(whole - gone, 0) + 10 * loose + 1e-9 * whole
    innovations[-1, -1] = 1 / at_start
    return lanes.log(swell * at_start / (whole + 11 * loose))


@inner
def _workspace(bins: int, directions: int, terms: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Room for the products and log determinants, and for the shapes and innovations on the way to them."""
    grams, log_determinants = lanes.empty((directions, terms + 1, terms + 1)), lanes.empty((directions,))
    return grams, log_determinants, lanes.empty((bins, terms + 1)), lanes.empty((bins + 1, terms + 2))


@in_place
def _fill_products(workspace: Lanes, by_life: Array, by_bin: Array, variances: Array, start: int) -> None:
    """`products` for the lives from `start` on."""
    grams, log_determinants, basis, innovations = workspace
    _fill_shapes(basis, by_life, by_bin, start)
    for direction in range(len(variances)):
        log_determinants[direction] = _filter(innovations, basis, by_life, by_bin, variances, direction, start)
        for term in range(basis.shape[1]):
            for other in range(term + 1):
                product = lanes.full(0.0)
                for row in range(len(innovations)):
                    product += innovations[row, -1] * innovations[row, term] * innovations[row, other]
                grams[direction, term, other] = grams[direction, other, term] = product


@compiled
def products(by_life: Array, by_bin: Array, variances: Array, terms: int) -> tuple[Array, Array]:
    """[Φ y]ᵀΣ⁻¹[Φ y] for the shapes Φ and the levels y, where Σ is the covariance of noise and wander.

    Returns the lower triangles (terms + 1, terms + 1, directions, lives), and log|Σ| less that of the noise alone.
    The wander is a Brownian bridge, zero at both ends of life. A local-level Kalman filter follows it back from
    failure, and the products are those of its innovations: the prediction error decomposition.
    """
    directions, lives = len(variances), by_life.shape[1]
    grams, log_determinants = np.zeros((terms + 1, terms + 1, directions, lives)), np.empty((directions, lives))
    own, of_noise, _, _ = workspace = _workspace(by_bin.shape[1], directions, terms)
    for start in range(0, lives, lanes.WIDTH):
        _fill_products(workspace, by_life, by_bin, variances, start)
        for direction in range(directions):
            lanes.store(log_determinants[direction], start, of_noise[direction])
            for term in range(terms + 1):
                for other in range(term + 1):
                    lanes.store(grams[term, other, direction], start, own[direction, term, other])
    return grams, log_determinants


@compiled
def log_likelihoods(by_life: Array, by_bin: Array, variances: Array, prior: tuple[Array, ...], freedom: float) -> Array:
    """The log likelihood (modes, lives), but for a constant, of n levels that are jointly Student's t:

        −½ (log|C| + (ν + n)·log(1 + rᵀC⁻¹r / ν)),    C = ΦVΦᵀ + Σ,    r = y − Φ(terms + slopes·longer)

    `terms` and `slopes` are (modes, directions, terms), and `longer` is (modes, lives). `precisions` holds each
    mode's V⁻¹. The names that begin with "of" are log determinants: `of_priors` has that of each V.
    """
    longer, terms, slopes, precisions, of_priors = prior
    size, readings = precisions.shape[1], len(variances) * by_bin.shape[1]
    likelihoods, system = np.empty(longer.shape), lanes.empty((size + 1, size + 1))
    grams, of_noise, _, _ = workspace = _workspace(by_bin.shape[1], len(variances), terms.shape[2])
    for start in range(0, longer.shape[1], lanes.WIDTH):
        _fill_products(workspace, by_life, by_bin, variances, start)
        for mode in range(len(longer)):
            for row in range(size):
                for column in range(row + 1):
                    system[row, column] = precisions[mode, row, column]
            _add_normal_equations(system, grams, terms[mode], slopes[mode], lanes.load(longer[mode], start, 0))
            distance, of_terms = _eliminate(system)
            cost = of_terms + of_priors[mode] + (freedom + readings) * lanes.log(1 + distance / freedom)
            for direction in range(len(of_noise)):
                cost += of_noise[direction]
            lanes.store(likelihoods[mode], start, cost * -0.5)
    return likelihoods


@in_place
def _add_normal_equations(system: Lanes, grams: Lanes, terms: Array, slopes: Array, longer: Lanes) -> None:
    """Those about one mode's mean, in the lower triangle. The last row is set to their border and sum of squares."""
    count, squares = terms.shape[1], lanes.full(0.0)
    for direction in range(len(terms)):
        first, squares = direction * count, squares + grams[direction, count, count]
        for term in range(count):
            pull = grams[direction, count, term]
            for other in range(count):
                pull -= grams[direction, term, other] * (terms[direction, other] + slopes[direction, other] * longer)
            for other in range(term + 1):
                system[first + term, first + other] += grams[direction, term, other]
            system[-1, first + term] = pull
            mean = terms[direction, term] + slopes[direction, term] * longer
            squares -= mean * (grams[direction, count, term] + pull)
    system[-1, -1] = squares


@in_place
def _eliminate(system: Lanes) -> tuple[Lanes, Lanes]:
    """Gaussian elimination of a symmetric system: the last pivot, and the sum of the logarithms of the others."""
    size, determinant, log_determinant = len(system) - 1, lanes.full(1.0), lanes.full(0.0)
    for pivot in range(size):
        determinant, inverse = determinant * abs(system[pivot, pivot]), 1 / system[pivot, pivot]
        if pivot % 16 == 15 or pivot == size - 1:  # Logarithms are slow, but a long product would overflow.
            determinant, log_determinant = lanes.full(1.0), log_determinant + lanes.log(determinant)
        for row in range(pivot + 1, size + 1):
            ratio = system[row, pivot] * inverse
            for column in range(pivot + 1, row + 1):
                system[row, column] -= ratio * system[column, pivot]
    return abs(system[size, size]), log_determinant
