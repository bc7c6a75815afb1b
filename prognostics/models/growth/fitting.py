"""From a fleet's histories to the growth model's prior."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from prognostics.history import History
from prognostics.models.growth.directions import find_directions
from prognostics.models.growth.em import Posterior
from prognostics.models.growth.lives import Lives
from prognostics.models.growth.modes import find_modes
from prognostics.models.growth.prior import BEND, END, START, Directions, GrowthPrior
from prognostics.models.growth.validation import Validation
from prognostics.sampling import thinned

# The ends of running lives cost most to find, so each imputation of them serves several rounds of EM.
_IMPUTATIONS, _ROUNDS = 4, 3
_FEWEST_TO_CHOOSE = 6  # Failed lives. Fewer can't tell a useful direction from a lucky one.
_MOST_TO_CHOOSE = 100  # Lives. Bounds the cost of a fit.
_MOST_KEPT = 4  # Directions. Bounds the cost of a flight.
_WORTH_KEEPING = 0.99  # A further direction must bring the loss below this share.
_TEMPERINGS = (1.0, 0.75, 0.55, 0.4, 0.28, 0.2)  # Powers of the likelihood, each about three quarters of the last.
_USUAL_TEMPERING = 0.55  # For a fleet with too few failures to choose by.


def fit_prior(
    histories: Sequence[History], threshold: float | None, count: int | None, modes: int | None
) -> GrowthPrior:
    """Maximum likelihood by EM, shrunk towards what is believed of any fleet.

    `count` is the number of directions. It and the number of `modes` are found unless given.
    """
    directions = find_directions(thinned(histories), count)
    if count is None and len(directions.blend) > 1:
        directions = directions.only(_useful_directions(histories, directions, modes))
    lives = Lives(histories, directions, None if threshold is None else directions.level_of(threshold))
    prior = _em(lives, _estimated(lives, modes))
    cases = lives.cases(prior)
    widened = lives.at_threshold(Posterior(prior, cases).for_new_units(cases.weights))
    return replace(widened, tempering=_tempering(prior, lives))


def _estimated(lives: Lives, modes: int | None) -> GrowthPrior:
    # Under the broad first prior a longer life always looks likelier, so it must narrow before it is asked.
    first = lives.first_prior()
    prior = _em(lives, first, initial=True)
    if not lives.failed.all():
        # That gave the shape, mostly from the failed lives. But they are the short ones, so their law is set aside.
        mode = replace(prior.modes[0], log_life=first.modes[0].log_life, spread=first.modes[0].spread)
        prior = _em(lives, replace(prior, modes=[mode]))
    split = _with_modes(lives, prior, modes)
    return prior if split is prior else _em(lives, split)


def _em(lives: Lives, prior: GrowthPrior, *, initial: bool = False) -> GrowthPrior:
    prior = lives.at_threshold(prior)
    for _ in range(_IMPUTATIONS):
        cases = lives.cases(prior, initial=initial)
        for _ in range(_ROUNDS):
            prior = lives.at_threshold(Posterior(prior, cases).maximised())
    return prior


def _with_modes(lives: Lives, prior: GrowthPrior, count: int | None) -> GrowthPrior:
    """A prior of one mode, split by the direction of the failed lives' wear, or else by its length and shape."""
    if lives.failed.sum() < 4:
        return prior
    cases = lives.cases(prior)
    failed = lives.failed[cases.owners]
    terms = Posterior(prior, cases).terms[0, failed]
    features = terms[:, :, END] - terms[:, :, START]
    if terms.shape[1] == 1:
        features = np.column_stack([np.log(cases.usual[failed]), terms[:, 0, BEND]])
    found = find_modes(features, count)
    if found.shape[1] == 1:
        return prior
    responsibility = np.full((len(failed), found.shape[1]), 1 / found.shape[1])
    responsibility[failed] = found
    split = Posterior(replace(prior, modes=prior.modes * found.shape[1]), cases, responsibility)
    return replace(prior, modes=split.modes(cases.weights * failed))


def _useful_directions(histories: Sequence[History], directions: Directions, modes: int | None) -> list[int]:
    """Forward selection: the directions, strongest first, that improve the forecasts of lives left out."""
    histories = sorted(histories, key=lambda history: history.life is None)[:_MOST_TO_CHOOSE]
    if sum(history.life is not None for history in histories) < _FEWEST_TO_CHOOSE:
        return [0, 1]

    def loss(kept: list[int]) -> float:
        lives = Lives(histories, directions.only(kept), None)
        return Validation(_estimated(lives, modes), lives).loss(_TEMPERINGS[1])

    # The strongest trend need not be wear: a counter or the seasons may drift more cleanly.
    count = len(directions.blend)
    least, first = min((loss([direction]), direction) for direction in range(min(count, _MOST_KEPT)))
    kept, misses = [first], 0
    for direction in (each for each in range(count) if each != first):
        if (with_it := loss([*kept, direction])) < _WORTH_KEEPING * least:
            kept, least = [*kept, direction], with_it
        else:
            misses += 1
        if len(kept) == _MOST_KEPT or misses == 3:
            break
    return kept


def _tempering(prior: GrowthPrior, lives: Lives) -> float:
    """The power of the likelihood with the least held-out loss. Few failures leave it near the usual value."""
    if prior.failed < 3:
        return _USUAL_TEMPERING
    validation = Validation(prior, lives)
    best, least = 1.0, math.inf
    # The fewer the failures, the more the scores flatter the prior, and censored lives are not scored at all.
    caution = 2 / prior.failed + 0.3 * (prior.censored / (prior.failed + prior.censored)) ** 2
    for tempering in _TEMPERINGS:
        cost = math.log(validation.loss(tempering) + 1e-9) + math.log(tempering / _USUAL_TEMPERING) ** 2 * caution
        if cost > least:
            break
        best, least = tempering, cost
    return best
