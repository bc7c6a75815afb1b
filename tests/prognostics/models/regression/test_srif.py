"""The compiled filter against a plain Gaussian process that keeps every reading."""

from itertools import pairwise

import numpy as np
import pytest

from prognostics.history import History
from prognostics.models.regression import srif
from prognostics.models.regression.lives import Lives
from prognostics.models.regression.prior import CERTAIN, Basis, FastRate, belief_of

ORIGIN, SPAN, NOISE = 5.0, 80.0, 2.0
FLAT = 1e8  # A prior variance that stands for no knowledge.


def followed(ages, values, degree, wander, moves=(), faults=()):
    life = srif.empty(degree)
    for row, (age, value) in enumerate(zip(ages, values, strict=True)):
        life = srif.with_level_moved(life) if row in moves else life
        life = srif.with_fast_wear(life) if row in faults else life
        life = srif.advanced(life, age, value, wander, ORIGIN, np.inf)
    return life


def plain_posterior(ages, values, belief, wander, moves, faults, asked):
    """The mean and variance of true health at the age `asked`, with no wander after the last reading."""
    every = np.append(ages, asked)
    kinks = [ages[row - 1] for row in faults]
    fast = np.maximum(every - kinks[-1], 0) if faults else 0 * every
    design = np.column_stack([fast / SPAN, np.vander((every - ORIGIN) / SPAN, len(belief) - 1, increasing=True)])
    unknowns = [1.0 * (every >= ages[row]) for row in moves]
    unknowns += [(np.clip(every, start, end) - start) / SPAN for start, end in pairwise(kinks)]
    mean, loadings, walked = design @ belief[:, -1], design @ belief[:, :-1], np.minimum(every, ages[-1]) - ORIGIN
    covariance = loadings @ loadings.T + NOISE * wander * np.minimum.outer(walked, walked)
    covariance += sum(FLAT * np.outer(unknown, unknown) for unknown in unknowns)
    gains = np.linalg.solve(covariance[:-1, :-1] + NOISE * np.eye(len(ages)), covariance[:-1, -1])
    return mean[-1] + gains @ (values - mean[:-1]), covariance[-1, -1] - gains @ covariance[:-1, -1]


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("wander", [0.0, 0.3])
@pytest.mark.parametrize(("moves", "faults"), [((), ()), ((0, 9), ()), ((9, 30), (20,)), ((25,), (10, 20))])
def test_the_posterior_is_that_of_the_gaussian_process(degree, wander, moves, faults):
    rng = np.random.default_rng(0)
    ages = 12 + np.cumsum(rng.uniform(0.2, 3, 40))
    values = rng.normal(50 - ages / 2, 3)
    belief = belief_of(np.array([50.0, -40, 2, 1])[: degree + 1], rng.normal(0, 4, (degree + 1,) * 2), FastRate())
    life = followed(ages, values, degree, wander, moves, faults)
    path = np.zeros((len(belief), len(belief) - 1))
    srif.posterior(path, life, belief, ORIGIN, SPAN, CERTAIN, CERTAIN * NOISE, 0.0, CERTAIN)
    for ahead in (0.0, 30.0):
        powers = ahead ** np.arange(degree + 1)
        expected = plain_posterior(ages, values, belief, wander, moves, faults, ages[-1] + ahead)
        assert (path[0] @ powers, powers @ path[1:] @ powers) == pytest.approx(expected, rel=1e-4)


def test_many_lives_at_once_give_the_statistics_of_one_reading_at_a_time():
    rng = np.random.default_rng(1)
    ages, health = np.arange(1.0, 31), rng.normal(size=(4, 30))
    health[0, [0, 10, 11]] = health[1] = health[2, -1] = np.nan
    moves = [(10, 20), (3,), (29,), ()]
    histories = [History("", ages, health[n, :, None], None, level_moves=moves[n], fast_from=15) for n in range(4)]
    lives = Lives.of(histories)
    lives, kept = lives.measured(lives.health[:, 0])
    assert kept == [0, 2, 3]
    for number, life in zip(kept, lives.stats(Basis(2, ORIGIN, SPAN, np.inf), 0.1), strict=True):
        rows = 29 if number == 2 else 30
        assert life == pytest.approx(followed(ages[:rows], health[number, :rows], 2, 0.1, moves[number], (15,)))


def test_a_million_cycles_of_tiny_noise_on_a_large_level_keep_their_residuals():
    ages = np.arange(1.0, 1e6 + 1)
    noise = np.random.default_rng(2).normal(0, 1e-3, len(ages))
    lives = Lives.of([History("", ages, (1e6 - 1e-3 * ages + noise)[:, None], None)])
    _, root = srif.parts(lives.stats(Basis(1, 1.0, 1e6, np.inf), 0.0)[0])
    assert root[-1, -1] ** 2 == pytest.approx(noise @ noise, rel=1e-4)
    assert root[2, 3] / root[2, 2] == pytest.approx(-1e-3, rel=1e-7)
