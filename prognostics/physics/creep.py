"""Creep of a turbine blade."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from prognostics.arrays import Array
from prognostics.filtering.state_space import Quantities, Unit
from prognostics.physics.model import Physics
from prognostics.reliability.inputs import Gamma, LogNormal, Normal

_GAS_CONSTANT = 8.314e-3  # kJ/(mol K)
_HOURS_A_DAY = 24.0
_NO_STRESS = 1e-30  # Keeps the logarithm finite.
_MPA_PER_RPM_SQUARED = (2 * math.pi / 60) ** 2 / 2 * 1e-6  # For a unit density and a unit difference of r².


class Creep(Physics):
    """Norton's law with an Arrhenius term. Age is in days, and health is the strain in percent.

        dε/dt = A·exp(−Q/RT)·σⁿ,    σ = ρ·(r_tip² − r_hub²)·ω²/2 + extra stress

    Baraldi, Cadini, Mangili and Zio, "Model-Based and Data-Driven Prognostics under Different Available
    Information", equations (25) to (27) and Table III: `coefficient` is A and `exponent` is n.

    >>> from prognostics.model import Setup
    >>> model = Creep.fit([], Setup(horizon=5000))
    >>> round(model.predict(model.start()).quantile(0.5), -2)
    2400.0
    """

    name = "creep"
    states: ClassVar[Quantities] = {"strain": 0.0}
    parameters: ClassVar[Quantities] = {
        "coefficient": LogNormal(3e-4, 1.5e-5),  # percent an hour at 1 MPa
        "exponent": Normal(6.0, 0.012),
        "activation_energy": 290.0,  # kJ/mol
        "density": 8000.0,  # kg/m³
        "hub_radius": 0.7,  # m
        "tip_radius": 0.87,
    }
    loads: ClassVar[Quantities] = {"temperature": 1100.0, "speed": 3000.0}  # K, rpm
    disturbances: ClassVar[Quantities] = {
        "temperature_swing": Normal(0.0, 11.0),
        "speed_swing": Normal(0.0, 30.0),
        "extra_stress": Gamma(2.0, 10.0),  # MPa
    }
    step = 5.0
    sensor_noise = 0.02
    threshold = 1.5
    direction = "up"

    def transition(self, unit: Unit, span: float) -> Mapping[str, Array]:
        spin = _MPA_PER_RPM_SQUARED * unit.density * (unit.tip_radius**2 - unit.hub_radius**2)
        stress = np.maximum(spin * (unit.speed + unit.speed_swing) ** 2 + unit.extra_stress, _NO_STRESS)
        barrier = unit.activation_energy / _GAS_CONSTANT / (unit.temperature + unit.temperature_swing)
        rate = _HOURS_A_DAY * unit.coefficient * np.exp(unit.exponent * np.log(stress) - barrier)
        return {"strain": unit.strain + rate * span}

    def observe(self, unit: Unit) -> Array:
        strain: Array = unit.strain
        return strain
