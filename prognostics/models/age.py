"""The baseline that every other model must beat: what a unit's age alone says."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import msgspec
import numpy as np
from scipy.special import log_ndtr, logsumexp

from prognostics.arrays import Array
from prognostics.distribution import LEVELS, RulDistribution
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


class AgePrior(msgspec.Struct, frozen=True, eq=False):
    """The fleet's survival curve, as the cumulative hazard at rising ages."""

    ages: Array
    hazard: Array
    failures: int
    censored: int


class AgeState(msgspec.Struct, frozen=True):
    age: float = 0.0


class AgeAlone(Model[AgePrior, AgeState], Calibrated):
    """Lives are Weibull, lognormal or Fréchet. The forecast is a Bayesian model average over the three and their
    parameters, under the likelihood Π f(life) · Π S(censored age). With H the cumulative hazard of that average, the
    quantile of RUL at level p is H⁻¹(H(age) − log(1 − p)) − age.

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
        if len(failed):
            centre = float(failed.mean())
        elif setup.estimate:
            centre = math.log(setup.estimate.life)
        else:
            raise InputError("The age model needs a life that ended in failure, or a typical life in [estimate].")
        if setup.estimate and not len(failed) + len(censored):
            curves = [_Curves(_LOGNORMAL, np.array([centre]), np.array([_log_spread(setup.estimate)]), np.zeros(1))]
        else:
            curves = [_posterior(family, failed, censored, centre, setup.estimate) for family in _FAMILIES]
        return cls(AgePrior(*_average(curves), len(failed), len(censored)), setup)

    def start(self, seed: int = 0) -> AgeState:
        return AgeState()

    def update(self, state: AgeState, reading: Reading) -> AgeState:
        return AgeState(float(reading.age))

    def predict(self, state: AgeState) -> RulDistribution:
        ages, hazard = self.prior.ages, self.prior.hazard
        age = min(max(state.age, 0.0), float(np.interp(_OLDEST_HAZARD, hazard, ages)))
        left = np.maximum(np.interp(np.interp(age, ages, hazard) + _HAZARD_TO_LEVEL, hazard, ages) - age, 0.0)
        return RulDistribution(left * (state.age / age) if state.age > age else left)

    def health(self, state: AgeState) -> None:
        return None

    def describe(self) -> list[str]:
        prior, new = self.prior, self.predict(self.start())
        source = f"{prior.failures} failed and {prior.censored} censored lives"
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


def _log_spread(estimate: Estimate) -> float:
    share = estimate.spread / estimate.life if estimate.spread else _USUAL_SPREAD
    return math.sqrt(math.log1p(share**2))


def _posterior(family: _Family, failed: Array, censored: Array, centre: float, estimate: Estimate | None) -> _Curves:
    """A grid that closes in on the posterior. Places count in spreads from `centre`, which straightens its funnel."""
    (failed, failures), (censored, survivors) = _grouped(failed), _grouped(censored)
    box = np.array([(-15.0, 15.0), _LOG_SPREADS])
    for _ in range(_ZOOMS):
        steps = np.diff(box).ravel() / (_GRID - 1)
        grid = np.array(np.meshgrid(*np.linspace(box[:, 0], box[:, 1], _GRID).T)).reshape(2, -1)
        spreads = np.exp(grid[1])
        places = centre + grid[0] * spreads
        log_weights = (
            family.log_density((failed - places[:, None]) / spreads[:, None]) @ failures
            + family.log_survival((censored - places[:, None]) / spreads[:, None]) @ survivors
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


def _average(families: list[_Curves]) -> tuple[Array, Array]:
    """Ages, close together where lives end, and the cumulative hazard of the weighted mean of all curves."""
    likeliest = max(families, key=lambda curves: curves.log_weights.max())
    best = likeliest.log_weights.argmax()
    offsets = likeliest.spreads[best] * np.sinh(np.linspace(-8.0, 8.0, 401))
    log_ages = likeliest.places[best] + offsets[np.abs(offsets) < 40]
    terms = [
        curves.family.log_survival((log_ages[:, None] - curves.places) / curves.spreads) + curves.log_weights
        for curves in families
    ]
    total = logsumexp(np.concatenate([curves.log_weights for curves in families]))
    hazard = total - logsumexp(np.hstack(terms), axis=1)
    first, last = hazard.searchsorted([1e-9, 2 * _OLDEST_HAZARD])
    return np.append(0.0, np.exp(log_ages[first : last + 1])), np.append(0.0, hazard[first : last + 1])
