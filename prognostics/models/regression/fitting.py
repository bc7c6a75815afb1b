"""From histories, an estimate or both to a prior. The models differ only in how they pool the lives."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import Estimate, Setup
from prognostics.models.regression import hyperprior, srif
from prognostics.models.regression.failure import find_failure
from prognostics.models.regression.fast_wear import learn_fast_wear
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.likelihood import Labels, Likelihood
from prognostics.models.regression.lives import Lives
from prognostics.models.regression.prior import CERTAIN, Basis, Failure, Fleet, Noise, RegressionPrior, Weights
from prognostics.models.regression.process_noise import measure_process_noise
from prognostics.models.regression.projection import WearIndex, fit_projection
from prognostics.truncation import untruncated

Pooled = tuple[list[Weights], list[str]]
"""The weights of each group, and sentences on how the pooling went."""

Pool = Callable[[Likelihood, Labels, Hyperprior, Noise], Pooled]

_SHORT_REACH = 0.1  # In spans: how late a life may first be seen, in a fleet whose levels move.
_LEAST_NOISE = 1e-4  # As a share of the range of health.


def fit_prior(histories: Sequence[History], setup: Setup, degree: int, pool: Pool, wanders: bool) -> RegressionPrior:
    histories = [history for history in histories if len(history.ages)]
    if not histories:
        return _estimated_prior(setup, degree)
    basis, lives, projection = _choose_basis(histories, setup.estimate, degree), Lives.of(histories), None
    values = lives.health[:, 0]
    if lives.health.shape[1] > 1:
        if setup.threshold is not None:
            raise InputError("A threshold needs a single health channel. Name one, or leave the threshold out.")
        projection = fit_projection(lives, basis.span)
        values = np.array(list(map(WearIndex(projection), lives.health)))
    lives, kept = lives.measured(values)
    histories = [histories[number] for number in kept]
    if not histories or (lives.first.all() and np.ptp(lives.ages) == 0):
        return _estimated_prior(setup, degree)

    floor = noise_floor(lives.health)
    process_noise, shared_noise = measure_process_noise(lives, degree, floor) if wanders else (0.0, None)
    if lives.moved.any():
        basis = replace(basis, reach=_SHORT_REACH * basis.span)
    likelihood = Likelihood.of(lives.stats(basis, process_noise), basis)
    path = hyperprior.pooled_path(likelihood)
    guessed = hyperprior.guessed_noise(setup.estimate, max(abs(path[1:].sum()), floor**0.5))
    noise = Noise(shared_noise, 1 / CERTAIN) if shared_noise else likelihood.noise(guessed, floor)
    groups = [history.group for history in histories]

    failure, fleet = threshold_of(setup), None
    if failure is None or setup.estimate is None:
        fleet = pool_fleet(likelihood, groups, hyperprior.vague_weights(path, noise, setup.threshold), noise, pool)
        failure = failure or find_failure(histories, lives, basis, process_noise, fleet, setup.estimate)
    if fleet is None or (setup.estimate and failure.source == "failures"):
        fleet = pool_fleet(likelihood, groups, fleet_estimate(setup, failure, likelihood), noise, pool)
    # After a wash, a path no longer tells whether its unit would have lasted until it was first seen.
    if any(history.entry for history in histories) and not lives.moved.any():
        by_group = {
            name: _for_all_lives(weights, [each for each in histories if each.group == name], basis, failure)
            for name, weights in fleet.groups.items()
        }
        fleet = replace(fleet, weights=_for_all_lives(fleet.weights, histories, basis, failure), groups=by_group)
    return RegressionPrior(basis, fleet, failure, process_noise, projection)


def _for_all_lives(weights: Weights, histories: Sequence[History], basis: Basis, failure: Failure) -> Weights:
    """The weights with those of the units that failed before they could be seen."""
    entries, sign = np.array([history.entry for history in histories]), 1.0 if failure.falling else -1.0
    levels = np.vander((entries - basis.origin) / basis.span, len(weights.mean), increasing=True)
    bounds = np.where(entries > 0, sign * failure.level, -np.inf)
    mean, between = untruncated(weights.mean, weights.between, sign * levels, bounds)
    errors = weights.covariance - weights.between
    return replace(weights, mean=mean, between=between, covariance=between + errors)


def threshold_of(setup: Setup) -> Failure | None:
    if setup.threshold is None:
        return None
    return Failure(float(setup.threshold), 0.0, setup.direction == "down", "threshold")


def noise_floor(health: Array) -> float:
    """A variance that keeps exact readings from becoming infinitely precise."""
    return (_LEAST_NOISE * float(np.ptp(health) or np.abs(health).max() or 1.0)) ** 2


def pool_fleet(likelihood: Likelihood, groups: Sequence[str], guess: Weights, noise: Noise, pool: Pool) -> Fleet:
    """Pool all lives, and then each group around the result."""
    everyone = np.zeros(len(likelihood.counts), dtype=np.intp)
    start = hyperprior.empirical(guess, likelihood, noise, everyone, guess.lives)
    (weights,), notes = pool(likelihood, everyone, start, noise)
    sizes = Counter(groups)
    names = sorted(name for name, size in sizes.items() if name and 1 < size < len(groups))
    by_group: list[Weights] = []
    if names:
        numbers = {name: number for number, name in enumerate(names)}
        labels = np.array([numbers.get(group, len(names)) for group in groups], dtype=np.intp)
        start = hyperprior.empirical(replace(guess, mean=weights.mean), likelihood, noise, labels, 1.0)
        by_group, notes = pool(likelihood, labels, start, noise)
    fast_wear = learn_fast_wear(likelihood, weights, noise)
    return Fleet(weights, noise, fast_wear, dict(zip(names, by_group, strict=False)), tuple(notes))


def estimate_of(setup: Setup) -> Estimate:
    if setup.estimate is None:
        raise InputError(
            "There is no history with health readings at two ages or more, and no estimate. "
            "Give histories, or an estimate of the typical life with a failure threshold."
        )
    return setup.estimate


def fleet_estimate(setup: Setup, failure: Failure, likelihood: Likelihood) -> Weights:
    """The estimate, which takes the health of a new unit from the lives if it does not say."""
    estimate = estimate_of(setup)
    margins = hyperprior.implied_margins(estimate, failure, likelihood.first_ages, likelihood.first_values)
    stated = _stated_margin(estimate, failure) if setup.threshold is not None else None
    margin = stated or float(np.median(margins)) or 1.0
    return hyperprior.estimated_weights(estimate, failure, margin, len(likelihood.roots) - 1)


def _stated_margin(estimate: Estimate, failure: Failure) -> float | None:
    if estimate.start is None:
        return None
    margin = estimate.start - failure.level if failure.falling else failure.level - estimate.start
    if margin <= 0:
        raise InputError(
            f"The estimate's start, {estimate.start:g}, is already at or past the threshold, {failure.level:g}. "
            "Correct the start, the threshold or the direction."
        )
    return margin


def _estimated_prior(setup: Setup, degree: int) -> RegressionPrior:
    estimate, failure = estimate_of(setup), threshold_of(setup)
    if failure is None:
        raise InputError(
            "With no history, an estimate of life needs a failure threshold on one health channel. "
            "Give the threshold and its direction, or give histories."
        )
    basis, margin = _choose_basis([], estimate, degree), _stated_margin(estimate, failure)
    if margin is None:
        return RegressionPrior(basis, None, failure)
    weights = hyperprior.estimated_weights(estimate, failure, margin, degree)
    return RegressionPrior(basis, Fleet(weights, hyperprior.guessed_noise(estimate, margin)), failure)


def _choose_basis(histories: Sequence[History], estimate: Estimate | None, degree: int) -> Basis:
    if estimate:
        return Basis(degree, 0.0, float(estimate.life), srif.FARTHEST * estimate.life)
    firsts, lasts = np.array([(history.ages.item(0), history.ages.item(-1)) for history in histories]).T
    span = float(np.quantile(lasts - firsts, 0.75) or lasts.max() - firsts.min() or 1.0)
    return Basis(degree, float(np.median(firsts)), span, srif.FARTHEST * span)
