"""Your own physics in rulstream: a fatigue crack that grows by Paris' law, sized for Virkler's aluminium panels.

To name it in fleet.toml, put this in the pyproject.toml of the package that holds it, and install that package:

    [project.entry-points."rulstream.models"]
    paris-law = "paris_law:ParisLaw"
"""

# ruff: noqa: RUF012
import numpy as np

from rulstream import LogNormal, Normal, Physics, Unit


class ParisLaw(Physics):
    """Age is in load cycles, and health is the half-length of a centre crack in millimetres."""

    name = "paris-law"
    states = {"crack": Normal(9.0, 0.02)}
    parameters = {
        "speed": LogNormal(2e-4, 4e-5),  # mm a cycle where the stress intensity is 15 MPa √m
        "exponent": Normal(3.0, 0.1),
        "width": 152.4,  # mm
    }
    loads = {"stress_range": 48.28}  # MPa
    disturbances = {"grain": LogNormal(1.0, 0.7)}  # The metal is softer in some places than in others.
    step = 2500.0
    sensor_noise = 0.05
    threshold = 49.8
    direction = "up"

    def transition(self, unit: Unit, span: float) -> dict[str, np.ndarray]:
        halfway = unit.crack + self.growth(unit, unit.crack) * span / 2
        return {"crack": unit.crack + self.growth(unit, halfway) * span}

    def observe(self, unit: Unit) -> np.ndarray:
        return unit.crack

    def growth(self, unit: Unit, crack: np.ndarray) -> np.ndarray:
        edge_effect = 1 / np.cos(np.pi * np.minimum(crack / unit.width, 0.45))
        intensity = unit.stress_range * np.sqrt(np.pi * crack / 1000 * edge_effect)
        return unit.grain * unit.speed * (intensity / 15) ** unit.exponent
