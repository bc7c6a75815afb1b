"""Finding the few directions in which many channels wear."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.models.growth.prior import Directions

_MOST_DIRECTIONS = 6  # Each is tried by a fit of its own.
_MOST_CHANNELS = 100  # Keeps the prior small.
_DEGREE = 3  # Of a trend: enough for a knee.
_LEAST_NOISE = 1e-6  # As a share of a channel's variance.


def find_directions(histories: Sequence[History], count: int | None) -> Directions:
    """The blends whose trends stand highest above their noise, each scaled to a noise of one.

    They solve S·v = λ·N·v for the covariances S of the trends and N of the residuals, as in the maximum noise
    fraction transform. With no `count`, a blend is kept when its λ is more than noise alone would give.
    """
    health = np.concatenate([history.health for history in histories])
    usable = np.flatnonzero(np.fmax.reduce(health) > np.fmin.reduce(health))
    if not len(usable):
        raise InputError("The growth model needs a health channel that changes. Check channels.health.")
    centre, size = np.nanmean(health[:, usable], axis=0), np.nanstd(health[:, usable], axis=0)
    parts = [_split(history, (history.health[:, usable] - centre) / size) for history in histories]
    trends, residuals, spent = (np.vstack(each) for each in zip(*parts, strict=True))
    readings = np.isfinite(health[:, usable]).sum(axis=0)
    signal = _moments(trends, readings)
    noise = _moments(residuals, np.maximum(readings - spent.sum(axis=0), 1))
    # A coarse channel sits on one step for long, which hides its error from the residuals.
    steps = np.array([np.diff(np.unique(column[np.isfinite(column)])).min() for column in health[:, usable].T])
    noise += np.diag(np.maximum((steps / size) ** 2 / 4 - np.diag(noise), 0.0))
    # The ridge keeps duplicated channels, and more channels than rows, from promising a noiseless blend.
    noise += np.diag(np.diag(noise) * (1e-3 + len(usable) / len(health)) + _LEAST_NOISE)

    best = np.sort(np.argsort(-np.diag(signal) / np.diag(noise))[:_MOST_CHANNELS])
    signal, noise, size = signal[np.ix_(best, best)], noise[np.ix_(best, best)], size[best]
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    strengths, vectors = np.linalg.eigh(whiten @ signal @ whiten.T)
    if count is None:
        # The largest strength that pure noise gives, by Marchenko and Pastur's law.
        fitted = _DEGREE * len(histories)
        chance = fitted / len(health) * (1 + np.sqrt(len(best) / fitted)) ** 2
        count = int(np.clip(np.sum(strengths > 1.25 * chance), 1, _MOST_DIRECTIONS))
    blend = vectors[:, ::-1][:, :count].T @ whiten
    blend *= np.sign(blend[np.arange(len(blend)), np.abs(blend).argmax(axis=1)])[:, None]
    return Directions(
        channels=usable[best].astype(np.float64),
        centre=centre[best],
        blend=np.ascontiguousarray(blend / size),
        loadings=noise @ blend.T * size[:, None],
        precision=np.linalg.inv(noise + signal) / np.outer(size, size),
    )


def _split(history: History, health: Array) -> tuple[Array, Array, Array]:
    """A life's smooth trend and its residuals, zero where unread, and the readings spent on the trend."""
    ages, read = history.ages, np.isfinite(health)
    health = np.where(read, health, 0.0)
    degree = int(np.clip((len(ages) - len(history.level_moves)) // 2 - 1, 1, _DEGREE))
    smooth = legvander(2 * (ages - ages[0]) / (np.ptp(ages) or 1.0) - 1, degree)
    steps = np.arange(len(ages))[:, None] >= np.array(history.level_moves, dtype=int)
    design = np.hstack([smooth, steps])
    patterns = read.T[:1] if read.all() else read.T  # Channels that are read alike share one matrix.
    grams = np.array([design[rows].T @ design[rows] for rows in patterns]) + 1e-6 * np.eye(design.shape[1])
    weights = np.linalg.solve(grams, (health.T @ design)[..., None])[..., 0].T
    trend = smooth @ weights[: degree + 1] * read
    trend -= trend.sum(axis=0) / np.maximum(read.sum(axis=0), 1)
    return trend * read, (health - design @ weights) * read, np.minimum(read.sum(axis=0), design.shape[1])


def _moments(values: Array, counts: Array) -> Array:
    moments: Array = values.T @ values / np.sqrt(np.outer(counts, counts))
    return moments
