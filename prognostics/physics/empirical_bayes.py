"""A physical model's prior, learned from the fleet by empirical Bayes.

Each life is filtered from a vague prior. Dividing that prior out of the posterior leaves what the life itself
says of its inputs, and EM finds the fleet that best explains all the lives. A censored life counts like any
other, since the information is in the readings and not in the failure.
"""

from collections.abc import Sequence
from itertools import islice, product

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.filtering.filter import Cloud, FilterPrior, ParticleFilter
from prognostics.filtering.loads import LoadPrior
from prognostics.filtering.particles import moments, weights_of
from prognostics.history import History
from prognostics.model import generator
from prognostics.noise import robust_deviation
from prognostics.reliability.inputs import square_root

# These bound the cost of a fit.
_PARTICLES = 400
_MOST_ROWS, _MOST_ROWS_IN_ALL = 200, 4000
_SCOUTS = 7  # The lives by which `_locate` searches.
_DISTANCES = np.sinh(np.linspace(-5.5, 5.5, 301))  # Up to 120 standard deviations of the written prior.
_WORST_FIT = 1.0  # A miss as large as the readings' whole range means other units, or other physics.
_VAGUE = 3.0  # The filtering prior is this many times as wide as the fleet is thought to be.
_INFORMED = 0.4  # A direction that keeps more of its prior variance than this shows only sampling error.
_WRITTEN_SPREAD_WORTH = 3.0  # In lives.
_WRITTEN_MEAN_WORTH = 0.25


def sample_lives(histories: Sequence[History]) -> list[History]:
    """As many lives, and as many of their readings, as can be filtered in a second or two."""
    lives = [_thinned(history) for history in histories if np.isfinite(history.health).any(axis=1).sum() >= 3]
    rows = sum(len(life.ages) for life in lives)
    return [lives[each] for each in _evenly(len(lives), len(lives) * _MOST_ROWS_IN_ALL // max(rows, 1))]


def learn_prior(written: ParticleFilter, lives: Sequence[History], learn_noise: bool, seed: int) -> FilterPrior:
    with np.errstate(all="ignore"):
        centre = _locate(written, [lives[each] for each in _evenly(len(lives), _SCOUTS)])
    noise = _roughness(lives, written.prior.noise) if learn_noise else written.prior.noise
    prior = replace(written.prior, mean=centre, noise=noise)
    for _ in range(2):
        follower = ParticleFilter(
            written.simulator, replace(prior, covariance=_VAGUE**2 * prior.covariance), _PARTICLES
        )
        ends, innovations, load_paths = zip(*(_follow(follower, life, seed) for life in lives), strict=True)
        shift, covariance = _em([_likelihood(follower, cloud, centre) for cloud in ends], len(centre))
        noise = prior.noise * _spread(np.vstack(innovations)) if learn_noise else prior.noise
        prior = FilterPrior(centre + shift, covariance, noise, _loads(written, load_paths))
    return prior


def _locate(written: ParticleFilter, lives: Sequence[History]) -> Array:
    """Where to start from. A filter can't travel to a fleet that wears many times as fast as was written, so
    this searches the line along which the inputs change the life most.
    """
    simulator, size = written.simulator, len(written.prior.mean)
    scores = np.random.default_rng(0).standard_normal((size, _PARTICLES))
    spans = np.clip(simulator.lives(simulator.values(scores, {}), 0.0, np.inf, 0) / written.typical_life, 0.01, 100)
    line = np.linalg.lstsq(scores.T, np.log(spans) - np.log(spans).mean())[0]
    line /= max(float(np.linalg.norm(line)), 1e-12)
    errors = [_errors(written, line[:, None] * _DISTANCES, life) for life in lives]
    if np.median([each.min() for each in errors]) > _WORST_FIT:
        raise InputError(
            "The history is far from anything that this physics can give. Check the units of the cycle and of "
            "the channels, or set the model's inputs in its options."
        )
    distance = float(np.median([_DISTANCES[each.argmin()] for each in errors]))
    centre: Array = line * distance * (abs(distance) > _VAGUE)
    return centre


def _errors(written: ParticleFilter, scores: Array, life: History) -> Array:
    """How far units with these scores run from a life's readings before any wash, as a share of their range."""
    simulator, age, loads = written.simulator, 0.0, written.start(0).loads
    particles = np.vstack([simulator.values(scores, {})[: simulator.state_count], scores])
    errors, scale = [], np.ptp(np.nanquantile(life.health, [0.05, 0.95], axis=0), axis=0) + 10 * written.prior.noise
    for reading in islice(life.readings(), next((row for row in life.level_moves if row >= 3), None)):
        span, age = max(reading.age - age, 0.0), max(reading.age, age)
        loads = written.prior.loads.record(loads, reading.loads, span) if len(reading.loads) else loads
        values = written.values(particles, loads.held)
        simulator.advance(values, age - span, span, 0)
        particles[: simulator.state_count] = values[: simulator.state_count]
        error = np.nan_to_num(np.abs(simulator.observe(values) - reading.health[:, None]), nan=1e300)
        errors.extend((error / scale[:, None])[~np.isnan(reading.health)])
    typical: Array = np.median(errors, axis=0) if errors else np.abs(scores).sum(axis=0)
    return typical


def _evenly(count: int, most: int) -> list[int]:
    return [int(each) for each in np.linspace(0, count - 1, min(count, most)).round()]


def _thinned(history: History) -> History:
    """Fewer readings, each with the mean load since the one before."""
    if len(history.ages) <= _MOST_ROWS:
        return history
    rows = np.array(_evenly(len(history.ages), _MOST_ROWS))
    loads = history.loads
    if loads is not None:
        spans = np.diff(history.ages, prepend=0.0)[:, None] * np.isfinite(loads)
        starts = np.append(0, rows[:-1] + 1)
        with np.errstate(invalid="ignore"):
            loads = np.add.reduceat(np.nan_to_num(loads) * spans, starts) / np.add.reduceat(spans, starts)
    return replace(history.only(rows), loads=loads)


def _roughness(lives: Sequence[History], written: Array) -> Array:
    """Sensor noise from second differences: a first guess, on the high side since wear is rough too."""
    bends = np.vstack([np.diff(life.health, 2, axis=0) for life in lives])
    return np.maximum(written * _spread(bends / (np.sqrt(6) * written)), written / 100)


def _spread(errors: Array) -> Array:
    """A standard deviation for each column that wild values don't sway, or 1 where they are too few to tell."""
    known = [column[np.isfinite(column)] for column in errors.T]
    return np.array([max(robust_deviation(each), 0.01) if len(each) >= 20 else 1.0 for each in known])


def _follow(follower: ParticleFilter, life: History, seed: int) -> tuple[Cloud, Array, Array]:
    """The last cloud, and at each reading its innovation and the record of loads (mean and watched span)."""
    cloud = follower.start(int(generator(seed, life.ages[-1] + np.nansum(life.health)).integers(2**32)))
    innovations, loads = [], []
    for row, reading in enumerate(life.readings()):
        cloud = follower.update(follower.forget_level(cloud) if row in life.level_moves else cloud, reading)
        innovations.append(cloud.innovation)
        loads.append((cloud.loads.mean, cloud.loads.watched))
    return cloud, np.array(innovations), np.array(loads)


def _likelihood(follower: ParticleFilter, cloud: Cloud, centre: Array) -> tuple[Array, Array]:
    """One life's likelihood of the scores less `centre`, as a Gaussian: its precision, and that times its mean."""
    whiten = np.linalg.inv(square_root(follower.prior.covariance))
    scores = cloud.particles[follower.simulator.state_count :] - follower.prior.mean[:, None]
    mean, covariance = moments(whiten @ scores, weights_of(cloud.log_weights))
    variances, directions = np.linalg.eigh(covariance)
    informed = variances < _INFORMED
    variances, directions = np.maximum(variances[informed], 1e-6), directions[:, informed]
    seen = directions.T @ whiten
    precision = seen.T * (1 / variances - 1) @ seen
    return precision, seen.T @ (directions.T @ mean / variances) + precision @ (follower.prior.mean - centre)


def _em(likelihoods: list[tuple[Array, Array]], size: int) -> tuple[Array, Array]:
    """EM for a normal hierarchy: the mean and covariance of a new unit's scores.

    A life with likelihood (J, h) has scores ~ N(μ + Σ(I + JΣ)⁻¹(h − Jμ), Σ(I + JΣ)⁻¹), given the fleet's μ and Σ.
    The written prior is a standard normal, and holds where lives say little.
    """
    precisions, pulls = (np.array(part) for part in zip(*likelihoods, strict=True))
    spread = np.eye(size)
    for _ in range(60):
        # What each life says of the fleet's mean, once its own departure from it is allowed for.
        discounts = np.linalg.inv(np.eye(size) + precisions @ spread)
        of_mean = np.linalg.inv((discounts @ precisions).sum(axis=0) + _WRITTEN_MEAN_WORTH * np.eye(size))
        mean = of_mean @ np.einsum("nij,nj->i", discounts, pulls)
        covariances = spread @ discounts
        departures = np.einsum("nij,nj->ni", covariances, pulls - precisions @ mean)
        gains = covariances @ precisions
        scatter = departures.T @ departures + (covariances + gains @ of_mean @ gains.mT).sum(axis=0)
        spread = (scatter + _WRITTEN_SPREAD_WORTH * np.eye(size)) / (len(pulls) + _WRITTEN_SPREAD_WORTH)
    return mean, (spread + spread.T) / 2 * (1 + 1 / len(pulls))  # A new unit also bears the error of the mean.


def _loads(written: ParticleFilter, paths: Sequence[Array]) -> LoadPrior:
    prior = written.prior.loads
    columns = np.array([prior.mean, prior.sd, prior.patience, prior.drift])
    for load, column in enumerate(columns.T):
        measured = [path[:, :, load] for path in paths if path[-1, 1, load] > 0]
        if measured:
            means = np.array([path[-1, 0] for path in measured])
            column[:2] = means.mean(), np.sqrt((len(means) * means.var() + column[1] ** 2) / len(means))
            column[2:] = _persistence(measured, LoadPrior(*column), written.typical_life)
    return LoadPrior(*columns)


def _persistence(paths: Sequence[Array], prior: LoadPrior, life: float) -> tuple[float, float]:
    """The patience and drift by which the loads so far best foretold the mean load of the rest of each life."""
    cases = []
    for path in paths:
        (last_mean, total), (means, watched) = path[-1], path[(path[:, 1] > 0) & (path[:, 1] < 0.99 * path[-1, 1])].T
        cases.append([means, watched / life, (last_mean * total - means * watched) / (total - watched)])
    past, watched, future = np.hstack(cases)
    if len(paths) < 3 or not len(past) or not (scale := np.abs(future - prior.mean).max()) > 0:
        return float(prior.patience), float(prior.drift)

    def cost(choice: tuple[float, float]) -> float:
        mean, sd = replace(prior, patience=np.array(choice[0]), drift=np.array(choice[1])).future(past, watched)
        return float(np.sum(np.log(sd) + ((future - mean) / sd) ** 2 / 2))

    return min(product(np.geomspace(1e-5, 10, 19).tolist(), np.geomspace(scale / 1000, scale, 25).tolist()), key=cost)
