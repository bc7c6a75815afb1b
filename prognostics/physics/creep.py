"""Creep of a turbine blade."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.filtering.state_space import Offsets, Quantities, Unit
from prognostics.physics.model import Physics
from prognostics.reliability.inputs import Gamma, LogNormal, Normal

_GAS_CONSTANT = 8.314e-3  # kJ/(mol K)
_HOURS_A_DAY = 24.0
_NO_STRESS = 1e-30  # Keeps the logarithm finite.
_MPA_PER_RPM_SQUARED = (2 * math.pi / 60) ** 2 / 2 * 1e-6  # For a unit density and a unit difference of r².
_STRAIN, _COEFFICIENT, _EXPONENT, _ENERGY, _DENSITY, _HUB, _TIP, _TEMPERATURE, _SPEED = range(
    9
)  # The rows of `values`.
_DUTY = _ENERGY  # The rows from here on, with the disturbances, settle stress and heat.
_MANY_STEPS = 16  # Fewer do not repay working out a whole bank of exposures.

_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # Added to a number, it leaves the nearest integer in the sum's last bits.
_BITS_OF_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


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
    _last_exposure: tuple[Array, list[float], Array] | None = None

    def transition(self, unit: Unit, span: float) -> Mapping[str, Array]:
        spin = _MPA_PER_RPM_SQUARED * unit.density * (unit.tip_radius**2 - unit.hub_radius**2)
        stress = np.maximum(spin * (unit.speed + unit.speed_swing) ** 2 + unit.extra_stress, _NO_STRESS)
        heat = np.exp(-unit.activation_energy / (_GAS_CONSTANT * (unit.temperature + unit.temperature_swing)))
        return {"strain": unit.strain + unit.coefficient * heat * stress**unit.exponent * _HOURS_A_DAY * span}

    def observe(self, unit: Unit) -> Array:
        strain: Array = unit.strain
        return strain

    def propagate(self, values: Array, noise: Array, offsets: Offsets, spans: Array) -> Array:
        if len(spans) < _MANY_STEPS or not _all_alike(values[_DUTY:]):
            return _creep(values, noise, offsets, spans, self.threshold)
        # Where all particles have the same duty, stress and heat depend on the draw alone, and are worked out once.
        known, duty = self._last_exposure, values[_DUTY:, 0].tolist()
        if known is None or known[0] is not noise or known[1] != duty:
            known = self._last_exposure = noise, duty, _exposure(values[:, 0].copy(), noise)
        return _creep_alike(values, known[2], offsets, spans, self.threshold)


@compiled
def _creep(values: Array, noise: Array, offsets: Offsets, spans: Array, threshold: float | None) -> Array:
    strain, coefficient, exponent = values[_STRAIN], values[_COEFFICIENT], values[_EXPONENT]
    barrier = values[_ENERGY] / _GAS_CONSTANT
    spin = _spin(values)
    temperature, speed = values[_TEMPERATURE], values[_SPEED]
    margins, power = np.empty((len(spans), len(strain))), np.empty(len(strain))
    for step in range(len(spans)):
        hours, start = _HOURS_A_DAY * spans[step], offsets[step]
        hotter, faster, extra = noise[0, start:], noise[1, start:], noise[2, start:]
        # Two short loops, since the processor overlaps their turns better than those of one long one.
        for i in range(len(strain)):
            stress = max(spin[i] * (speed[i] + faster[i]) ** 2 + extra[i], _NO_STRESS)
            power[i] = exponent[i] * _log(stress) - barrier[i] / (temperature[i] + hotter[i])
        for i in range(len(strain)):
            strain[i] += coefficient[i] * _exp(power[i]) * hours
            margins[step, i] = threshold - strain[i]
    return margins


@compiled
def _creep_alike(values: Array, exposure: Array, offsets: Offsets, spans: Array, threshold: float | None) -> Array:
    strain, coefficient, exponent = values[_STRAIN], values[_COEFFICIENT], values[_EXPONENT]
    margins = np.empty((len(spans), len(strain)))
    for step in range(len(spans)):
        hours, start = _HOURS_A_DAY * spans[step], offsets[step]
        log_stress, cold = exposure[0, start:], exposure[1, start:]
        for i in range(len(strain)):
            strain[i] += coefficient[i] * _exp(exponent[i] * log_stress[i] - cold[i]) * hours
            margins[step, i] = threshold - strain[i]
    return margins


@compiled
def _exposure(blade: Array, noise: Array) -> Array:
    """For each draw, the logarithm of the stress and minus that of the Arrhenius term."""
    barrier, spin, temperature, speed = blade[_ENERGY] / _GAS_CONSTANT, _spin(blade), blade[_TEMPERATURE], blade[_SPEED]
    exposure = np.empty((2, noise.shape[1]))
    for i in range(noise.shape[1]):
        exposure[0, i] = _log(max(spin * (speed + noise[1, i]) ** 2 + noise[2, i], _NO_STRESS))
        exposure[1, i] = barrier / (temperature + noise[0, i])
    return exposure


@compiled
def _spin(values: Array) -> Array:
    """The stress for each rpm², of one blade or of each column."""
    spin: Array = _MPA_PER_RPM_SQUARED * values[_DENSITY] * (values[_TIP] ** 2 - values[_HUB] ** 2)
    return spin


@compiled
def _all_alike(rows: Array) -> bool:
    unlike = 0
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            unlike += rows[row, column] != rows[row, 0]
    return unlike == 0


# A call to the C library's log or exp keeps a loop from working on several particles at once. These two are plain
# arithmetic, good to about 1e-8: the float's exponent bits give the power of two, and a short series the rest.


@compiled
def _log(value: float) -> float:
    bits = np.float64(value).view(np.int64)
    twos = np.int32((bits - _BITS_OF_ROOT_HALF) >> 52)
    rest = np.int64(bits - (np.int64(twos) << 52)).view(np.float64)
    ratio = (rest - 1) / (rest + 1)
    square = ratio * ratio
    series = (1 + square * (1 / 3)) + square * square * (1 / 5 + square * (1 / 7) + square * square * (1 / 9))
    return float(twos * _LOG_2 + 2 * ratio * series)


@compiled
def _exp(power: float) -> float:
    power = min(max(power, -700.0), 700.0)
    rounded = power * (1 / _LOG_2) + _ROUNDER
    rest = power - (rounded - _ROUNDER) * _LOG_2
    square = rest * rest
    early = (1 + rest) + square * (1 / 2 + rest * (1 / 6))
    late = (1 / 24 + rest * (1 / 120)) + square * (1 / 720 + rest * (1 / 5040))
    series = early + square * square * late
    bits = np.float64(series).view(np.int64) + (np.float64(rounded).view(np.int64) << 52)
    return float(np.int64(bits).view(np.float64))
