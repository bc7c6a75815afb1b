"""A linear Gaussian model, for which filtering and forecasting have exact answers."""

# ruff: noqa: RUF012
from prognostics.physics.model import Physics
from prognostics.reliability.inputs import Normal


class Drift(Physics):
    name = "drift"
    states = {"level": Normal(0.0, 1.0)}
    parameters = {"rate": Normal(1.0, 0.1)}
    disturbances = {"gust": Normal(0.0, 0.3)}
    sensor_noise = 1.0
    threshold = 200.0

    def transition(self, unit, span):
        return {"level": unit.level + (unit.rate + unit.gust) * span}

    def observe(self, unit):
        return unit.level
