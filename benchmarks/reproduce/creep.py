"""Baraldi, Cadini, Mangili and Zio: three ways to forecast a creeping blade."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import WEIGHTS
from prognostics.history import History
from prognostics.model import AnyModel, Setup
from prognostics.models.ensembles.bootstrap_fleet import BootstrapFleet
from prognostics.models.ensembles.bootstrap_unit import BootstrapUnit
from prognostics.models.fusion import Fusion
from prognostics.physics.creep import Creep
from prognostics.selection.candidates import choose_model
from prognostics.simulation.fleet import SimulatedFleet
from prognostics.simulation.physical import creep_fleet

BLADES = 250
KNOWN_MATERIAL = {"coefficient": 3e-4, "exponent": 6.0}
_FORECAST_EVERY = 150.0
_CASE_3_FROM = 900.0  # The paper's thirtieth reading.
_TRAINING_FLEETS = 25


@dataclass(frozen=True)
class Scores:
    """A table for each blade, with a row a forecast: age, true life left, mean, and 5, 16, 84 and 95% points."""

    blades: list[Array]

    @property
    def error(self) -> float:
        """The paper's rMAE: the mean over blades of each one's mean relative error."""
        return float(np.mean(self._errors))

    @property
    def error_sd(self) -> float:
        return float(np.std(self._errors) / np.sqrt(len(self.blades)))

    @property
    def cover_68(self) -> float:
        return self._coverage(4, 5)

    @property
    def cover_90(self) -> float:
        return self._coverage(3, 6)

    def days_out(self, age: float) -> float:
        """The mean absolute error of the forecasts made at `age`."""
        rows = np.vstack(self.blades)
        return float(np.abs(rows[:, 2] - rows[:, 1])[rows[:, 0] == age].mean())

    @property
    def _errors(self) -> list[float]:
        return [float(np.abs(rows[:, 2] / rows[:, 1] - 1).mean()) for rows in self.blades]

    def _coverage(self, low: int, high: int) -> float:
        inside = [np.mean((rows[:, low] <= rows[:, 1]) & (rows[:, 1] <= rows[:, high])) for rows in self.blades]
        return float(np.mean(inside))


def histories(fleet: SimulatedFleet) -> list[History]:
    """The lives of a simulated fleet with one health channel."""
    return [
        History(log.unit, log.cycles, log.values[:, :1], truth.failure, log.values[:, 1:] if fleet.conditions else None)
        for log, truth in zip(fleet.logs, fleet.truth, strict=True)
    ]


def blades(count: int = BLADES, *, noise: float = 0.02, alike: bool = False) -> list[History]:
    """The test blades. Training fleets take other seeds."""
    return histories(creep_fleet(units=count, seed=0, noise=noise, alike=alike))


def setup(**options: dict[str, Any]) -> Setup:
    return Setup(horizon=10_000, threshold=1.5, direction="up", options=options)


def score(models: Sequence[AnyModel], tested: Sequence[History], first: float = 0.0) -> Scores:
    """The models take the blades in turn."""
    tables = []
    for number, blade in enumerate(tested):
        model, rows = models[number % len(models)], []
        for age, state in zip(blade.ages.tolist(), model.follow(blade, number), strict=True):
            if age % _FORECAST_EVERY == 0 and first <= age < blade.ages[-1]:
                rul = model.predict(state)
                rows.append([age, blade.ages[-1] - age, rul.mean, *map(rul.quantile, (0.05, 0.16, 0.84, 0.95))])
        tables.append(np.array(rows))
    return Scores(tables)


def case_1(tested: Sequence[History], **options: Any) -> Scores:
    return score([Creep.fit([], setup(creep=options))], tested)


def case_2(tested: Sequence[History], *, lives: int = 13, noise: float = 0.02, alike: bool = False) -> Scores:
    """The luck of one small training fleet would sway the result, so the blades are shared among several."""
    fleets = [creep_fleet(units=lives, seed=1 + each, noise=noise, alike=alike) for each in range(_TRAINING_FLEETS)]
    return score([BootstrapFleet.fit(histories(fleet), setup()) for fleet in fleets], tested)


def case_3(tested: Sequence[History], first: float = _CASE_3_FROM) -> Scores:
    return score([BootstrapUnit.fit([], setup())], tested, first)


def with_coefficient(mean: float) -> dict[str, Any]:
    """The inputs of a filter that believes in another creep coefficient."""
    return {"coefficient": {"kind": "lognormal", "mean": mean, "sd": mean / 20}}


def fused(tested: Sequence[History], coefficient: float, *, particles: int, lives: int = 30) -> dict[str, float]:
    """The relative error of each member, and of their fusion, when the filter may not correct its coefficient."""
    options = {"inputs": with_coefficient(coefficient), "learn": False, "particles": particles}
    members = {"members": ["creep", "bootstrap-fleet", "bootstrap-unit"]}
    known = histories(creep_fleet(units=lives, seed=1))
    fusion = choose_model(known, setup(creep=options, fusion=members), Fusion.name).model
    return {model.name: score([model], tested).error for model in (*fusion.members, fusion)}


def irreducible_spread(mean_life: float) -> float:
    """The standard deviation of the life left to a blade of known material and strain: Table V."""
    new = Creep.fit([], setup(creep={"inputs": KNOWN_MATERIAL}))
    strain = 1.5 * (1 - mean_life / new.predict(new.start()).mean)
    model = Creep.fit([], setup(creep={"inputs": {**KNOWN_MATERIAL, "strain": strain}, "particles": 10_000}))
    rul = model.predict(model.start())
    return float(np.sqrt((rul.quantiles - rul.mean) ** 2 @ WEIGHTS))
