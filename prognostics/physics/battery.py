"""Discharge of a lithium-ion battery."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from prognostics.arrays import Array
from prognostics.filtering.state_space import Quantities, Unit
from prognostics.physics.model import Physics
from prognostics.reliability.inputs import Normal


class Battery(Physics):
    """An equivalent circuit. Age is in seconds, health is the voltage, and the load is the current in amperes.

    Sankararaman, Daigle and Goebel, "Uncertainty Quantification in Remaining Useful Life Prediction using
    First-Order Reliability Methods", equations (30) to (45) and Table I. The states are q_b, q_sp and q_s.

    >>> from prognostics.model import Setup
    >>> model = Battery.fit([], Setup(horizon=3000))
    >>> round(model.predict(model.start()).quantile(0.5), -2)
    800.0
    """

    name = "battery"
    states: ClassVar[Quantities] = {"charge": Normal(31000.0, 1550.0), "surface_charge": 0.0, "ohmic_charge": 0.0}
    parameters: ClassVar[Quantities] = {
        "full_charge": 31100.0,  # q_max, C
        "capacity": 30807.0,  # C_max, C
        "capacitance_0": 19.8,  # C_b0 to C_b3, F
        "capacitance_1": 1745.0,
        "capacitance_2": -1.5,
        "capacitance_3": -200.2,
        "surface_capacitance": 316.69,  # C_sp, F
        "surface_resistance": 0.0272,  # R_sp0, Ω
        "depletion_resistance": 1.087e-16,  # R_sp1, Ω
        "depletion_exponent": 34.64,  # R_sp2
        "ohmic_capacitance": 115.28,  # C_s, F
        "ohmic_resistance": 0.0067,  # R_s, Ω
        "leak_resistance": 1e4,  # R_p, Ω
    }
    loads: ClassVar[Quantities] = {"current": Normal(35.0, 5.0, low=5.0, high=80.0)}
    disturbances: ClassVar[Quantities] = {  # C/s
        "charge_noise": Normal(0.0, 1.0),
        "surface_noise": Normal(0.0, 1e-2),
        "ohmic_noise": Normal(0.0, 1e-3),
    }
    step = 1.0
    sensor_noise = 0.05
    threshold = 16.0
    direction = "down"

    def transition(self, unit: Unit, span: float) -> Mapping[str, Array]:
        drawn = unit.current + self.observe(unit) / unit.leak_resistance
        depletion = unit.depletion_exponent * (unit.full_charge - unit.charge) / unit.capacity
        surface_resistance = unit.surface_resistance + unit.depletion_resistance * np.exp(depletion)
        surface_lag = surface_resistance * unit.surface_capacitance
        ohmic_lag = unit.ohmic_resistance * unit.ohmic_capacitance
        # Euler's step, but never past the charge at which a capacitor settles, so that any step is stable.
        surface_flow = drawn + unit.surface_noise - unit.surface_charge / surface_lag
        ohmic_flow = drawn + unit.ohmic_noise - unit.ohmic_charge / ohmic_lag
        return {
            "charge": unit.charge + (unit.charge_noise - drawn) * span,
            "surface_charge": unit.surface_charge + surface_flow * np.minimum(span, surface_lag),
            "ohmic_charge": unit.ohmic_charge + ohmic_flow * np.minimum(span, ohmic_lag),
        }

    def observe(self, unit: Unit) -> Array:
        # The fitted capacitance turns negative below empty, where it would give a flat battery its voltage back.
        full = np.maximum(1 - (unit.full_charge - unit.charge) / unit.capacity, 0.0)
        capacitance = unit.capacitance_0 + full * (
            unit.capacitance_1 + full * (unit.capacitance_2 + full * unit.capacitance_3)
        )
        drop = unit.surface_charge / unit.surface_capacitance + unit.ohmic_charge / unit.ohmic_capacitance
        voltage: Array = unit.charge / capacitance - drop
        return voltage
