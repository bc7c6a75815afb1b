"""The process noise of a regression: how far true health wanders from its polynomial, as a Wiener process.

It is found by the method of moments. Sensor noise shows in how each reading sits between its neighbours, and process
noise in how whole stretches bend. So it is measured at the scale on which forecasts are made, and does not depend on
how densely a path is sampled, even when the path is smooth and no Wiener process at all.
"""

from math import sqrt

import numpy as np
from scipy.special import chdtrc

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.models.regression.lives import Lives

_BENDS = 2  # Polynomials above the degree. Higher ones would measure a shorter scale than a forecast's.
_FALSE_ALARM = 0.001  # How often noise alone may be taken for wander.
SQUARES, ON_NOISE, ON_WANDER = range(3)
"""A sum of squares is expected to be ON_NOISE·(sensor noise variance) + ON_WANDER·(process noise)."""


def measure_process_noise(lives: Lives, degree: int, floor: float) -> tuple[float, float | None]:
    """The wander's variance in a unit of age, as a multiple of the noise variance.

    Also gives the noise variance where wander hides it, so that no unit can tell its own from its residuals.
    """
    edges = np.append(np.flatnonzero(lives.stretch_starts()), len(lives.ages)).astype(np.float64)
    fine, coarse = stretch_moments(edges, lives.ages, lives.health.ravel(), degree).transpose(1, 2, 0)
    if not len(fine[SQUARES]):
        return 0.0, None
    scatters = np.maximum(fine[SQUARES] / fine[ON_NOISE], floor)
    # Fisher's combination of an F test a stretch, so that the noisiest units have no more say than the rest.
    freedom = fine[ON_NOISE] / 2  # Neighbouring misses share their readings.
    chi_square = freedom @ np.log1p(coarse[SQUARES] / (scatters * freedom))
    excess = float((coarse[SQUARES] - _BENDS * scatters).sum())
    if excess <= 0 or chdtrc(_BENDS * len(scatters), chi_square) > _FALSE_ALARM:
        return 0.0, None
    process_noise = excess / float((coarse[ON_WANDER] - _BENDS * fine[ON_WANDER] / fine[ON_NOISE]).sum())
    scatter = max(float(fine[SQUARES].sum() / fine[ON_NOISE].sum()), floor)
    noise = scatter - process_noise * float(fine[ON_WANDER].sum() / fine[ON_NOISE].sum())
    if noise > scatter / 2:
        return max(process_noise, 0.0) / noise, None
    noise = max(noise, scatter / 10)
    return process_noise / noise, noise


@compiled
def stretch_moments(edges: Array, ages: Array, values: Array, degree: int) -> Array:
    """For each stretch long enough, a fine and a coarse sum of squares with its expectation: (stretches, 2, 3)."""
    moments = np.zeros((len(edges) - 1, 2, 3))
    found = 0
    for stretch in range(len(edges) - 1):
        first, end = int(edges[stretch]), int(edges[stretch + 1])
        if end - first > degree + _BENDS + 1:
            _add_scatter(moments[found, 0], ages[first:end], values[first:end])
            _add_bends(moments[found, 1], ages[first:end], values[first:end], degree)
            found += 1
    return moments[:found]


@compiled
def _add_scatter(moments: Array, ages: Array, values: Array) -> None:
    """Each reading against the line through its neighbours."""
    for at in range(1, len(ages) - 1):
        before, after = ages[at] - ages[at - 1], ages[at + 1] - ages[at]
        share = before / (before + after)
        miss = values[at] - values[at - 1] - share * (values[at + 1] - values[at - 1])
        weight = 1 / (1 + share**2 + (1 - share) ** 2)
        moments[SQUARES] += weight * miss**2
        moments[ON_NOISE] += 1
        moments[ON_WANDER] += weight * share * after


@compiled
def _add_bends(moments: Array, ages: Array, values: Array, degree: int) -> None:
    """The stretch along the next orthonormal polynomials above `degree`, built by their three-term recurrence."""
    places = (ages - ages[0]) / (ages[-1] - ages[0])
    lower, shape = np.zeros(len(ages)), np.full(len(ages), 1 / sqrt(len(ages)))
    length = 0.0
    for power in range(1, degree + _BENDS + 1):
        centre = squares = 0.0
        for at in range(len(ages)):
            centre += places[at] * shape[at] ** 2
        for at in range(len(ages)):
            lower[at], shape[at] = shape[at], (places[at] - centre) * shape[at] - length * lower[at]
            squares += shape[at] ** 2
        length = sqrt(squares)
        shape *= 1 / length
        if power > degree:
            along = tail = 0.0
            for at in range(len(ages) - 1, 0, -1):
                along += shape[at] * (values[at] - values[0])
                tail += shape[at]
                moments[ON_WANDER] += tail**2 * (ages[at] - ages[at - 1])
            moments[SQUARES] += along**2
            moments[ON_NOISE] += 1
