"""What is believed of a fleet before its lives are weighed: an engineer's estimate, or next to nothing."""

from math import sqrt

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.model import Estimate
from prognostics.models.regression.likelihood import Labels, Likelihood, group_sums
from prognostics.models.regression.prior import Failure, Noise, Weights

# Guesses that a handful of lives overrule, as shares of the wear over a life.
_START_SPREAD, _WEAR_SPREAD, _NOISE = 0.1, 0.25, 0.05
_ESTIMATE_LIVES, _VAGUE_LIVES = 2.0, 0.001  # What an estimate, and no estimate, are worth.
_SPARE_FREEDOM = 3.0  # Zaidan's ρ = 5 for a line.
_MOST_FREEDOM = 20.0  # In lives: the most that the spread of an earlier fit is worth.


class Hyperprior(msgspec.Struct, frozen=True, eq=False):
    """A column of `means` (η) a group, each worth its `lives`; and `between` (R), worth `freedom` (ρ) lives."""

    means: Array
    lives: Array
    between: Array
    freedom: float


def guessed_noise(estimate: Estimate | None, wear: float) -> Noise:
    if estimate and estimate.noise:
        return Noise(estimate.noise**2, 1.0, lives=1.0)
    return Noise((_NOISE * wear) ** 2, 100.0)


def implied_margins(estimate: Estimate, failure: Failure, ages: Array, values: Array) -> Array:
    """The margin when new that readings at these ages suggest."""
    margins: Array = np.abs(values - failure.level) / np.maximum(1 - ages / estimate.life, 0.25)
    return margins


def estimated_weights(
    estimate: Estimate, failure: Failure, margin: float, degree: int, start_spread: float = _START_SPREAD
) -> Weights:
    """Paths that start `margin` from the failure level and reach it after the estimated life, which is the span."""
    wear = -margin if failure.falling else margin
    variation = estimate.spread / estimate.life if estimate.spread else _WEAR_SPREAD
    # Life goes as one over the rate. This spread of rates puts the middle 68% of lives in a band of ± spread.
    rate_spread = 2 * variation / (sqrt(1 + 4 * variation**2) + 1)
    # A higher start or a bend leaves the life as it is: only the rate's own spread changes that.
    factor = np.diag([start_spread, rate_spread, *[_WEAR_SPREAD] * (degree - 1)])
    factor[1] -= factor.sum(axis=0) - factor[1]
    mean = np.zeros(degree + 1)
    mean[:2] = failure.level - wear, wear
    between = margin**2 * factor @ factor.T
    return Weights(mean, between, between, _ESTIMATE_LIVES, degree + 1 + _SPARE_FREEDOM)


def pooled_path(likelihood: Likelihood) -> Array:
    """One polynomial through every life."""
    centre = np.zeros(len(likelihood.roots))
    centre[0] = np.median(likelihood.first_values)
    squares, products = likelihood.normal_equations(centre)
    path: Array = centre + np.linalg.lstsq(squares.sum(axis=-1), products.sum(axis=-1))[0]
    return path


def vague_weights(path: Array, noise: Noise, threshold: float | None) -> Weights:
    """Only the scale of things, so that one life is enough for a fit in any units."""
    scatter = sqrt(noise.variance)
    wear = max(abs(path[1:].sum()), scatter)
    margin = wear if threshold is None else max(abs(path[0] - threshold), wear)
    between = np.diag([max(_START_SPREAD * margin, scatter), *[_WEAR_SPREAD * wear] * (len(path) - 1)]) ** 2
    return Weights(path, between, between, _VAGUE_LIVES, len(path) + _SPARE_FREEDOM)


def telling_lives(likelihood: Likelihood, noise: Noise, path: Array) -> tuple[Flags, Array]:
    """The lives long enough to show their own wear to within a quarter of that on `path`, and their weights."""
    telling, weights, covariances = likelihood.least_squares()
    sharp = noise.variance * covariances[1:, 1:].sum(axis=(0, 1)) <= (_WEAR_SPREAD * path[1:].sum()) ** 2
    telling[telling] = sharp
    return telling, weights[:, sharp]


def empirical(guess: Weights, likelihood: Likelihood, noise: Noise, labels: Labels, lives: float) -> Hyperprior:
    """Zaidan's §4.2.2: R is the covariance of least-squares weights. The guess counts as one more life."""
    groups = int(labels.max()) + 1
    telling, weights = telling_lives(likelihood, noise, guess.mean)
    sizes = np.bincount(labels[telling], minlength=groups)
    means = group_sums(weights, labels[telling], groups) / np.maximum(sizes, 1)
    deviations = weights - means[:, labels[telling]]
    between = (guess.between + deviations @ deviations.T) / (1 + sizes.sum() - np.count_nonzero(sizes))
    return Hyperprior(np.tile(guess.mean[:, None], groups), np.full(groups, lives), between, guess.freedom)


def remembered(groups: list[Weights]) -> Hyperprior:
    """An earlier fit as the start of the next. Its spread gives way once a few dozen lives disagree."""
    return Hyperprior(
        np.column_stack([weights.mean for weights in groups]),
        np.array([weights.lives for weights in groups]),
        groups[0].between,
        min(groups[0].freedom, _MOST_FREEDOM),
    )
