"""Synthetic fleets by name. The first six follow the case studies of Zaidan, "Bayesian Approaches for Complex
System Prognostics"."""

import numpy as np

from prognostics.errors import InputError, did_you_mean
from prognostics.simulation.engines import engine_fleet
from prognostics.simulation.fleet import SimulatedFleet
from prognostics.simulation.margins import THRESHOLD, MarginRecipe, margin_unit
from prognostics.simulation.physical import battery_fleet, creep_fleet
from prognostics.simulation.sensors import CONDITIONS, SENSORS, sensor_unit

SCENARIOS = {
    "steady": "Margins that fall along straight lines, with the same noise in every unit",
    "uneven-noise": "Some units' sensors are much noisier than others'",
    "slope-change": "In about half of the units the wear rate triples without warning",
    "high-noise": "Noise of a fifth of the whole margin",
    "recovery": "Two unreported washes a life, each of which gives back some margin",
    "covariate-step": "In about half of the units vibration steps up and the wear rate triples",
    "heavy-tails": "Student-t noise, missed flights and wild values",
    "curved": "Six raw sensors, three operating regimes, two fault modes and no threshold",
    "mixed": "Washes, an occasional sudden drop, and faults that show in vibration",
    "creep": "Turbine blades that creep by Norton's law: strain in percent, cycle in days",
    "battery": "Lithium-ion discharges: voltage and current, cycle in seconds",
    "engines": "Two modules, washes, two snapshots a flight, a faulty sensor, and logs of their own",
}

_RECIPES = {
    "steady": MarginRecipe(),
    "uneven-noise": MarginRecipe(noise=3.0, noise_spread=0.7),
    "slope-change": MarginRecipe(faults=0.5),
    "high-noise": MarginRecipe(noise=12.0),
    "recovery": MarginRecipe(washes=2),
    "covariate-step": MarginRecipe(faults=0.5, vibration=True),
    "heavy-tails": MarginRecipe(heavy_tails=True, missed=0.1, wild=0.005),
    "mixed": MarginRecipe(noise_spread=0.1, missed=0.02, washes=2, drops=0.15, faults=0.3, vibration=True),
}
_SHORTEST_LIFE, _LONGEST_LIFE = 10, 10_000_000


def simulate(scenario: str, *, units: int = 40, seed: int = 0, life: float = 300.0) -> SimulatedFleet:
    """A fleet whose units typically last `life` cycles if they have no fault. Physics sets those of blades and cells.

    The seed draws the units and not the kind of fleet, so two seeds give a history and a live fleet to match.
    Asking for more units leaves the first ones as they were.

    >>> fleet = simulate("covariate-step", units=3)
    >>> fleet.health, fleet.covariates, fleet.logs[0].unit
    (['tgt_margin'], ['vibration'], 'ESN-1001')
    """
    _check(scenario, units, seed, life)
    if scenario == "creep":
        return creep_fleet(units=units, seed=seed)
    if scenario == "battery":
        return battery_fleet(units=units, seed=seed)
    draws = [(f"ESN-{1001 + number}", np.random.default_rng([seed, number])) for number in range(units)]
    if scenario == "engines":
        return engine_fleet(draws, life)
    if scenario == "curved":
        logs, truth = zip(*(sensor_unit(unit, life, rng) for unit, rng in draws), strict=True)
        return SimulatedFleet(list(SENSORS), list(CONDITIONS), [], None, "down", list(logs), list(truth))
    recipe = _RECIPES[scenario]
    logs, truth = zip(*(margin_unit(unit, recipe, life, rng) for unit, rng in draws), strict=True)
    covariates = ["vibration"] if recipe.vibration else []
    return SimulatedFleet(["tgt_margin"], [], covariates, THRESHOLD, "down", list(logs), list(truth))


def _check(scenario: str, units: int, seed: int, life: float) -> None:
    if scenario not in SCENARIOS:
        nearest = did_you_mean(scenario, SCENARIOS)
        raise InputError(f"There is no scenario {scenario!r}.{nearest} The scenarios are: {', '.join(SCENARIOS)}.")
    if units < 1:
        raise InputError(f"A fleet can't have {units} units. Ask for 1 or more.")
    if seed < 0:
        raise InputError(f"The seed {seed} is negative. Give 0 or more.")
    if not _SHORTEST_LIFE <= life <= _LONGEST_LIFE:
        raise InputError(f"A life of {life:g} cycles can't be simulated. Give {_SHORTEST_LIFE} to {_LONGEST_LIFE:,}.")
