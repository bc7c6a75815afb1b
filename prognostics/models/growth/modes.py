"""Telling fault modes apart, and describing each from its lives."""

import math
from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.models.growth.prior import END, START, Mode
from prognostics.truncation import untruncated_lives

_MOST_MODES = 4  # Each adds to the cost of a flight.
_STRONG_EVIDENCE = 3.0  # Odds of twenty to one, as a logarithm.
_FEWEST_LIVES = 5  # Of a mode, so that a few odd lives do not make one.

# What is believed of any fleet before its lives are seen, as standard deviations.
_LOG_LIFE_SPREAD = 0.35
_END_SPREAD = 0.08  # This and the next are shares of a life's wear.
_BEND_SPREAD = 0.05
_UNSEEN_SPREAD = 0.6  # Of the logarithm of a life, when only the start of any has been seen.

_RIDGE_LIVES = 2.0  # Correlations and slopes are shrunk as if so many more lives had shown none.
_LEAST_SCATTER = 0.003  # In lives of the broad covariance. It keeps a mode's own invertible.
_MOST_FREEDOM = 12.0  # Keeps the tails of a mode's lives heavy, however many were seen.


def broad_covariance(wear: Array, terms: int) -> Array:
    """The covariance of the terms of a fleet of which only the `wear` over a life is known."""
    spreads = np.concatenate([[_END_SPREAD, _END_SPREAD], _BEND_SPREAD / np.arange(1, terms - 1) ** 1.5])
    across = np.outer(wear, wear) + (0.02 * wear @ wear / len(wear) + 1e-6) * np.eye(len(wear))
    return np.kron(across, np.diag(spreads**2)).astype(np.float64)


def restraint_on_mean(mode: Mode, seen: float) -> Array:
    """The precision with which a mode is held to the usual curve. It lets go as whole lives are `seen`."""
    broad = broad_covariance(mode.wear, mode.terms.shape[1])
    return np.linalg.inv(broad * (0.5 + seen) ** 2).astype(np.float64)


def _prior_lives(seen: float) -> float:
    """How many lives the beliefs about any fleet are worth. They fade as real lives are `seen`."""
    return 3 / max(seen, 2.0)


def describe_mode(
    log_lives: Array,
    terms: Array,
    within: Array,
    weights: Array,
    t_weights: Array,
    seen: Array,
    fleet: float,
    least: Array | None = None,
) -> Mode:
    """The M step for one mode, of lives with these `weights` out of a `fleet` of so many.

    It is a ridge regression of the terms on log life, with the residual covariance shrunk towards its diagonal.
    `terms` (lives, directions, terms) are posterior means and `within` the weighted sum of their covariances. A life
    with a low one of `t_weights` scatters more than most, and `seen` is how much of each life was seen. Lives
    that were first seen part-way could not have been shorter than `least`.
    """
    count = max(float(weights.sum()), 0.01)
    prior_lives = _prior_lives(float(weights @ seen))
    log_life = float(np.average(log_lives, weights=weights + 1e-12))
    scatter = float(weights @ (log_lives - log_life) ** 2)
    variance = (scatter + prior_lives * _LOG_LIFE_SPREAD**2) / (max(count - 1, 0.0) + prior_lives)
    if least is not None:
        log_life, variance = untruncated_lives(log_life, variance, least, weights + 1e-12)
    longer = log_lives - log_life

    robust, flat = weights * t_weights + 1e-12, terms.reshape(len(terms), -1)
    mean = (robust @ flat / robust.sum()).reshape(terms.shape[1:])
    centred = longer - robust @ longer / robust.sum()
    slopes = (robust * centred) @ flat / (robust @ centred**2 + _RIDGE_LIVES * variance)
    mean -= slopes.reshape(mean.shape) * (robust @ longer / robust.sum())
    residuals = flat - mean.ravel() - np.outer(longer, slopes)
    squares = (residuals.T * robust) @ residuals + within
    # Few lives show correlations that are not there.
    squares += _RIDGE_LIVES / (count + _RIDGE_LIVES) * (np.diag(np.diag(squares)) - squares)
    broad = broad_covariance(mean[:, END] - mean[:, START], terms.shape[2])
    covariance = (squares + _LEAST_SCATTER * broad) / count
    freedom = min(max(count - 1, 0.0) + prior_lives + 1, _MOST_FREEDOM)
    # The last factor offsets the tails, which stay heavy however many lives there are.
    spread = float(np.sqrt(variance * (1 + 1 / max(count, 1.0)) * (1 - 1.5 / _MOST_FREEDOM)))
    return Mode(count / fleet, log_life, spread, freedom, mean, slopes.reshape(mean.shape), covariance)


def widened(mode: Mode, information: Array, count: float, seen: float) -> Mode:
    """The mode for a new unit, with the error of the mode itself.

    It rests on `count` lives, which are worth `seen` whole ones and hold this `information` on its terms.
    """
    broad = broad_covariance(mode.wear, mode.terms.shape[1])
    errors = np.linalg.inv(information + np.linalg.inv(broad))  # Once for the mean terms, once for their slopes.
    # Young paths alone hardly show whether wear will gather pace, and so how long lives will be.
    unseen = math.exp(-2 * seen)
    unknown = _prior_lives(seen) / (seen + _prior_lives(seen))
    covariance = mode.covariance * (1 + 1 / max(count, 1.0)) + errors + errors.T + unknown * broad
    spread = math.sqrt(mode.spread**2 + _UNSEEN_SPREAD**2 * unseen)
    return replace(mode, covariance=covariance, spread=spread)


def find_modes(features: Array, count: int | None) -> Array:
    """The responsibilities (lives, modes) of a Gaussian mixture, grown one split at a time.

    With no `count`, it grows while every mode keeps a few lives and the Bayesian information criterion (BIC), here
    log likelihood − (parameters / 2)·log(lives), clearly improves.
    """
    lives, size = features.shape
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
    bic_penalty = (size + 1) * (size + 2) / 4 * np.log(lives) + _STRONG_EVIDENCE
    score, shares = _mixture_em(features, np.ones((lives, 1)))
    while shares.shape[1] < min(count or _MOST_MODES, lives // (2 if count else max(_FEWEST_LIVES, size + 2))):
        splits = [
            _mixture_em(features, _split(features[:, feature], shares, mode))
            for mode in range(shares.shape[1])
            for feature in range(size)
        ]
        sound = [(score, found) for score, found in splits if found.sum(axis=0).min() > (1 if count else _FEWEST_LIVES)]
        better, found = max(sound, key=itemgetter(0), default=(score, shares))
        if not sound or (count is None and better < score + bic_penalty):
            break
        score, shares = better, found
    return shares


def _split(feature: Array, shares: Array, mode: int) -> Array:
    high = feature > shares[:, mode] @ feature / shares[:, mode].sum()
    return np.column_stack([np.delete(shares, mode, axis=1), shares[:, mode] * high, shares[:, mode] * ~high])


def _mixture_em(features: Array, shares: Array) -> tuple[float, Array]:
    """EM for a Gaussian mixture, with covariances shrunk to the pooled one: the log likelihood and responsibilities."""
    size = features.shape[1]
    for _ in range(20):
        counts = shares.sum(axis=0) + 1e-9
        offsets = features - (shares.T @ features / counts[:, None])[:, None]
        squares = (offsets * shares.T[..., None]).transpose(0, 2, 1) @ offsets
        pooled = squares.sum(axis=0) / len(features) + 0.01 * np.eye(size)
        covariances = (squares + size * pooled) / (counts + size)[:, None, None]
        distances = np.sum(offsets @ np.linalg.inv(covariances) * offsets, axis=2)
        joint = np.log(counts / len(features)) - (distances.T + np.linalg.slogdet(covariances)[1]) / 2
        each = np.logaddexp.reduce(joint, axis=1, keepdims=True)
        shares = np.exp(joint - each)
    return float(each.sum()), shares
