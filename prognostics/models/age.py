"""The baseline that every other model must beat: what a unit's age alone says."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import msgspec
import numpy as np
from scipy.special import log_ndtr, logsumexp

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, MIDDLE, RulDistribution
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Calibrated, Estimate, Model, Setup

_HAZARD_TO_LEVEL = -np.log1p(-LEVELS)
_OLDEST_HAZARD = 15.0  # Past this cumulative hazard the fleet says nothing, and RUL stays in proportion to age.
_LOG_SPREADS = math.log(0.002), math.log(3.0)  # From lives all but equal to lives orders of magnitude apart.
_USUAL_SPREAD = 0.25  # That of an `Estimate` which gives none.
_GRID, _ZOOMS, _NEGLIGIBLE = 31, 4, 14.0  # A weight this far below the top, as a logarithm, is under a millionth of it.
_MOST_GROUPS = 200  # Bounds the cost.


class _Family(msgspec.Struct, frozen=True):
    """The distribution of a standardised log life."""

    log_density: Callable[[Array], Array]
    log_survival: Callable[[Array], Array]


def _weibull_log_survival(z: Array) -> Array:
    return -np.exp(np.minimum(z, 500.0))


def _frechet_log_survival(z: Array) -> Array:
    return np.where(z > 30, -z, np.log(-np.expm1(_weibull_log_survival(-np.minimum(z, 30.0)))))


_LOGNORMAL = _Family(lambda z: -(z**2 + math.log(2 * math.pi)) / 2, lambda z: log_ndtr(-z))
_WEIBULL = _Family(lambda z: z + _weibull_log_survival(z), _weibull_log_survival)
_FRECHET = _Family(lambda z: _weibull_log_survival(-z) - z, _frechet_log_survival)
_FAMILIES = _WEIBULL, _LOGNORMAL, _FRECHET  # Log life leans to the left, to neither side, and to the right.


class AgePrior(msgspec.Struct, frozen=True, eq=False, omit_defaults=True):
    """The fleet's survival curve, as the cumulative hazard at rising ages.

    Where lives were first seen part-way, `watched` holds the least and the greatest age at which any was.
    """

    ages: Array
    hazard: Array
    failures: int
    censored: int
    watched: tuple[float, float] | None = None


class AgeState(msgspec.Struct, frozen=True):
    age: float = 0.0


class AgeAlone(Model[AgePrior, AgeState], Calibrated):
    """Lives are Weibull, lognormal or Fréchet. The forecast is a Bayesian model average over the three and their
    parameters, under the likelihood Π f(life) · Π S(censored age) / Π S(age at entry). With H the cumulative hazard of
    that average, the quantile of RUL at level p is H⁻¹(H(age) − log(1 − p)) − age.

    See Meeker and Escobar, "Statistical Methods for Reliability Data".

    >>> model = AgeAlone.fit([], Setup(horizon=1000, estimate=Estimate(life=200, spread=20)))
    >>> round(model.predict(model.start()).quantile(0.5))
    200
    """

    name = "age"
    prior_type = AgePrior
    state_type = AgeState

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        failed = np.log([history.life for history in histories if history.life])
        censored = np.log([history.ages[-1] for history in histories if history.life is None and history.ages[-1] > 0])
        entries = np.sort([history.entry for history in histories])
        # The youngest counts as watched from new. Else any curve would do whose far tail had the hazard that was seen.
        late = np.log(entries[1:][entries[1:] > 0])
        if len(failed):
            centre = float(failed.mean())
        elif setup.estimate:
            centre = math.log(setup.estimate.life)
        else:
            raise InputError("The age model needs a life that ended in failure, or a typical life in [estimate].")
        if setup.estimate and not len(failed) + len(censored):
            curves = [_Curves(_LOGNORMAL, np.array([centre]), np.array([_log_spread(setup.estimate)]), np.zeros(1))]
        else:
            curves = [_posterior(family, failed, censored, late, centre, setup.estimate) for family in _FAMILIES]
        watched = (entries.item(0), max(history.end for history in histories)) if len(late) else None
        return cls(AgePrior(*_average(curves, late), len(failed), len(censored), watched), setup)

    def start(self, seed: int = 0) -> AgeState:
        return AgeState()

    def update(self, state: AgeState, reading: Reading) -> AgeState:
        return AgeState(float(reading.age))

    def predict(self, state: AgeState) -> RulDistribution:
        ages, hazard = self.prior.ages, self.prior.hazard
        age = min(max(state.age, 0.0), self._oldest)
        left = np.maximum(np.interp(np.interp(age, ages, hazard) + _HAZARD_TO_LEVEL, hazard, ages) - age, 0.0)
        left = left * (state.age / age) if state.age > age else left
        beyond = (watched := self.prior.watched) and state.age + left.item(MIDDLE) > watched[1]
        return RulDistribution(left, "The median lies past the greatest age in the history." if beyond else None)

    @cached_property
    def _oldest(self) -> float:
        prior = self.prior
        seen = np.interp(prior.watched[1], prior.ages, prior.hazard) if prior.watched else 0.0
        return float(np.interp(seen + _OLDEST_HAZARD, prior.hazard, prior.ages))

    def health(self, state: AgeState) -> None:
        return None

    def describe(self) -> list[str]:
        prior, new = self.prior, self.predict(self.start())
        source = f"{prior.failures} failed and {prior.censored} censored lives"
        if prior.watched:
            youngest, oldest = prior.watched
            low, high = (self.predict(AgeState(age)).probability_within(_step(prior.watched)) for age in prior.watched)
            return [
                f"RUL follows from age alone, by {source}, each counted from the age at which it was first seen. The "
                f"risk within {_step(prior.watched):,.6g} cycles is {low:.1%} at age {youngest:,.6g} and {high:.1%} at "
                f"{oldest:,.6g}. No unit was watched outside those ages."
            ]
        return [
            f"RUL follows from age alone, by {source if prior.failures + prior.censored else 'the estimate'}: nine in "
            f"ten new units last from {new.quantile(0.05):,.6g} to {new.quantile(0.95):,.6g} cycles."
        ]


class _Curves(msgspec.Struct, frozen=True):
    """Survival curves of one family: the place and the spread of log life, and the log of each one's weight."""

    family: _Family
    places: Array
    spreads: Array
    log_weights: Array


def _step(watched: tuple[float, float]) -> float:
    """A round tenth of the ages that were watched."""
    return float(f"{(watched[1] - watched[0]) / 10:.1g}")


def _log_spread(estimate: Estimate) -> float:
    share = estimate.spread / estimate.life if estimate.spread else _USUAL_SPREAD
    return math.sqrt(math.log1p(share**2))


def _posterior(
    family: _Family, failed: Array, censored: Array, late: Array, centre: float, estimate: Estimate | None
) -> _Curves:
    """A grid that closes in on the posterior. Places count in spreads from `centre`, which straightens its funnel."""
    (failed, failures), (censored, survivors), (late, entrants) = map(_grouped, (failed, censored, late))
    box = np.array([(-15.0, 15.0), _LOG_SPREADS])
    for _ in range(_ZOOMS):
        steps = np.diff(box).ravel() / (_GRID - 1)
        grid = np.array(np.meshgrid(*np.linspace(box[:, 0], box[:, 1], _GRID).T)).reshape(2, -1)
        spreads = np.exp(grid[1])
        places = centre + grid[0] * spreads
        log_weights = (
            family.log_density((failed - places[:, None]) / spreads[:, None]) @ failures
            + family.log_survival((censored - places[:, None]) / spreads[:, None]) @ survivors
            - family.log_survival((late - places[:, None]) / spreads[:, None]) @ entrants
            + (1 - failures.sum()) * grid[1]
            + _log_prior(places, grid[1], estimate)
            + np.log(steps).sum()
        )
        likely = log_weights > log_weights.max() - _NEGLIGIBLE
        around = np.column_stack([grid[:, likely].min(axis=1) - steps, grid[:, likely].max(axis=1) + steps])
        box = np.clip(around, box[:, :1], box[:, 1:])
    return _Curves(family, places[likely], spreads[likely], log_weights[likely])


def _log_prior(places: Array, log_spreads: Array, estimate: Estimate | None) -> Array:
    if estimate is None:
        return -((log_spreads - math.log(_USUAL_SPREAD)) ** 2) / 2
    # An estimate counts for about one life, and its heavy tails let the lives overrule it.
    spread = _log_spread(estimate)
    off = ((places - math.log(estimate.life)) / spread) ** 2 + (2 * (log_spreads - math.log(spread))) ** 2
    return -3 * np.log1p(off / 4)


def _grouped(values: Array) -> tuple[Array, Array]:
    """Means and sizes of groups of near values, so that a huge fleet costs no more than a large one."""
    bins = np.round((values - values.min()) / (np.ptp(values) or 1.0) * _MOST_GROUPS) if len(values) else values
    _, group, sizes = np.unique(bins, return_inverse=True, return_counts=True)
    return np.bincount(group, values) / sizes, sizes.astype(float)


def _average(families: list[_Curves], late: Array) -> tuple[Array, Array]:
    """Ages, close together where lives end, and the cumulative hazard of the weighted mean of all curves.

    That a unit was first seen old is no evidence for a curve. So up to the last of the `late` entries, which are
    logarithms, the hazards are averaged, and only from there on the curves.
    """
    likeliest = max(families, key=lambda curves: curves.log_weights.max())
    best = likeliest.log_weights.argmax()
    offsets = likeliest.spreads[best] * np.sinh(np.linspace(-8.0, 8.0, 401))
    log_ages = likeliest.places[best] + offsets[np.abs(offsets) < 40]
    log_weights = np.concatenate([curves.log_weights for curves in families])
    total = logsumexp(log_weights)

    def log_survival(at: Array) -> Array:
        return np.hstack([own.family.log_survival((at[:, None] - own.places) / own.spreads) for own in families])

    given = log_survival(np.minimum(log_ages, late.max())) if len(late) else np.zeros((1, len(log_weights)))
    at_entry = -given @ np.exp(log_weights - total)
    hazard = at_entry + total - logsumexp(log_survival(log_ages) - given + log_weights, axis=1)
    first, last = hazard.searchsorted([1e-9, at_entry[-1] + 2 * _OLDEST_HAZARD])
    return np.append(0.0, np.exp(log_ages[first : last + 1])), np.append(0.0, hazard[first : last + 1])
