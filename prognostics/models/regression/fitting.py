"""From histories, an estimate or both to a prior. The models differ only in how they pool the lives."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import Estimate, Setup
from prognostics.models.regression import failure as failures
from prognostics.models.regression import hyperprior, track
from prognostics.models.regression.evidence import Evidence, Members
from prognostics.models.regression.fast_wear import learn_fast_wear
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.lives import Lives
from prognostics.models.regression.prior import (
    CERTAIN,
    Basis,
    Failure,
    FastWear,
    Fleet,
    Noise,
    RegressionPrior,
    Weights,
    belief_of,
    factor_of,
)
from prognostics.models.regression.projection import WearIndex, fit_projection
from prognostics.models.regression.wander import measure_wander

Pool = Callable[[Evidence, Members, Hyperprior, Noise], tuple[list[Weights], list[str]]]
"""Gives the weights of each group, and sentences on how the pooling went."""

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
    wander, shared_noise = measure_wander(lives, degree, floor) if wanders else (0.0, None)
    if lives.moved.any():
        basis = replace(basis, reach=_SHORT_REACH * basis.span)
    tracks = lives.tracks(basis, wander)
    evidence = Evidence.of(tracks, basis)
    path = hyperprior.pooled_path(evidence)
    guessed = hyperprior.guessed_noise(setup.estimate, max(abs(path[1:].sum()), floor**0.5))
    noise = Noise(shared_noise, 1 / CERTAIN) if shared_noise else evidence.noise(guessed, floor)
    groups = [history.group for history in histories]

    failure, fleet = threshold_of(setup), None
    if failure is None or setup.estimate is None:
        fleet = pool_fleet(evidence, groups, hyperprior.vague_weights(path, noise, setup.threshold), noise, pool)
        failure = failure or _find_failure(histories, lives, tracks, basis, wander, fleet, setup.estimate)
    if fleet is None or (setup.estimate and failure.source == "failures"):
        fleet = pool_fleet(evidence, groups, fleet_estimate(setup, failure, evidence), noise, pool)
    return RegressionPrior(basis, fleet, failure, wander, projection)


def threshold_of(setup: Setup) -> Failure | None:
    if setup.threshold is None:
        return None
    return Failure(float(setup.threshold), 0.0, setup.direction == "down", "threshold")


def noise_floor(health: Array) -> float:
    """A variance that keeps exact readings from becoming infinitely precise."""
    return (_LEAST_NOISE * float(np.ptp(health) or np.abs(health).max() or 1.0)) ** 2


def pool_fleet(evidence: Evidence, groups: Sequence[str], guess: Weights, noise: Noise, pool: Pool) -> Fleet:
    """Pool all lives, and then each group around the result."""
    everyone = np.zeros(len(evidence.counts), dtype=np.intp)
    start = hyperprior.empirical(guess, evidence, noise, everyone, guess.lives)
    (weights,), notes = pool(evidence, everyone, start, noise)
    sizes = Counter(groups)
    names = sorted(name for name, size in sizes.items() if name and 1 < size < len(groups))
    by_group: list[Weights] = []
    if names:
        numbers = {name: number for number, name in enumerate(names)}
        members = np.array([numbers.get(group, len(names)) for group in groups], dtype=np.intp)
        start = hyperprior.empirical(replace(guess, mean=weights.mean), evidence, noise, members, 1.0)
        by_group, notes = pool(evidence, members, start, noise)
    fast_wear = learn_fast_wear(evidence, weights, noise, FastWear())
    return Fleet(weights, noise, fast_wear, dict(zip(names, by_group, strict=False)), tuple(notes))


def estimate_of(setup: Setup) -> Estimate:
    if setup.estimate is None:
        raise InputError(
            "There is no history with health readings at two ages or more, and no estimate. "
            "Give histories, or an estimate of the typical life with a failure threshold."
        )
    return setup.estimate


def fleet_estimate(setup: Setup, failure: Failure, evidence: Evidence) -> Weights:
    """The estimate, which takes the health of a new unit from the lives if it does not say."""
    estimate = estimate_of(setup)
    margins = hyperprior.implied_margins(estimate, failure, evidence.first_ages, evidence.first_values)
    stated = _stated_margin(estimate, failure) if setup.threshold is not None else None
    margin = stated or float(np.median(margins)) or 1.0
    return hyperprior.estimated_weights(estimate, failure, margin, len(evidence.roots) - 1)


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
    basis = Basis(degree, 0.0, float(estimate.life), track.FARTHEST * estimate.life)
    margin = _stated_margin(estimate, failure)
    if margin is None:
        return RegressionPrior(basis, None, failure)
    weights = hyperprior.estimated_weights(estimate, failure, margin, degree)
    return RegressionPrior(basis, Fleet(weights, hyperprior.guessed_noise(estimate, margin)), failure)


def _choose_basis(histories: Sequence[History], estimate: Estimate | None, degree: int) -> Basis:
    if estimate:
        return Basis(degree, 0.0, float(estimate.life), track.FARTHEST * estimate.life)
    firsts, lasts = np.array([(history.ages.item(0), history.ages.item(-1)) for history in histories]).T
    span = float(np.quantile(lasts - firsts, 0.75) or lasts.max() - firsts.min() or 1.0)
    return Basis(degree, float(np.median(firsts)), span, track.FARTHEST * span)


def _find_failure(
    histories: Sequence[History],
    lives: Lives,
    tracks: Array,
    basis: Basis,
    wander: float,
    fleet: Fleet,
    estimate: Estimate | None,
) -> Failure:
    """The best that the histories offer: failures, an estimate, overhauls, washes, or the worst seen."""
    weights, noise = fleet.weights, fleet.noise
    belief = belief_of(weights.mean, factor_of(weights.covariance), fleet.fast_wear)

    def level_of(life: Array, age: float | None = None) -> float:
        life = track.advanced(life, float(age or life[track.AGE]), np.nan, wander, basis.origin, basis.reach)
        path, _ = track.posterior(life, belief, basis.origin, basis.span, noise.shape, noise.rate, 0.0, weights.freedom)
        return float(path[0, 0])

    guess = failures.guessed_failure(weights)
    ends = np.array([level_of(life, history.life) for life, history in zip(tracks, histories, strict=True)])
    failed = np.array([history.life is not None for history in histories])
    if failed.any():
        return failures.from_failures(ends, failed, guess)
    if estimate:
        return failures.from_estimate(estimate, basis, weights, guess)
    overhauled = np.array([*(this.unit == after.unit for this, after in pairwise(histories)), False])
    if overhauled.any():
        return failures.from_maintenance(ends[overhauled], guess)
    stretches = replace(lives, first=lives.first | lives.moved).tracks(basis, wander)
    levels = np.array([level_of(stretch) for stretch in stretches])
    recovered = (stretches[1:, track.FIRST_VALUE] > levels[:-1]) == guess.falling
    washed = recovered & ~lives.first[lives.first | lives.moved][1:]
    if washed.any():
        return failures.from_maintenance(levels[:-1][washed], guess)
    return failures.from_worst(levels, guess)
