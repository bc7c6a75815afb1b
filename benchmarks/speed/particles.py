"""One filter step and one forecast of a new blade: 1,000 particles, each for about 500 steps of Norton's law."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np

from benchmarks.speed.timing import Ratio, in_turns
from prognostics.history import Reading
from prognostics.model import Setup
from prognostics.physics.creep import Creep

_PARTICLES = 1000
_STEP, _AGE, _STRAIN, _NOISE, _LIMIT = 5.0, 5.0, 0.003, 0.02, 1.5


def measure() -> list[Ratio]:
    model = Creep.fit([], Setup(horizon=10_000))
    new, reading = model.start(), Reading(_AGE, np.array([_STRAIN]))

    def ours() -> float:
        return model.predict(model.update(new, reading)).quantile(0.5)

    peers = [("vectorised NumPy", _numpy_median, 3)]
    if find_spec("progpy"):
        peers.append(("ProgPy", _progpy_forecaster(), 2000))
    for _, median, _ in peers:
        _check_same(median(), ours())
    own, *others = in_turns([(ours, 50), *((median, 1) for _, median, _ in peers)], rounds=5)
    return [
        Ratio(f"Particle filter and forecast: {name} / ours", 1e3 * theirs, 1e3 * own, "ms", at_least=target)
        for (name, _, target), theirs in zip(peers, others, strict=True)
    ]


def _check_same(theirs: float, ours: float) -> None:
    if abs(theirs / ours - 1) > 0.03:
        raise RuntimeError(f"The forecasts differ, {theirs:g} against {ours:g}, so the times can't be compared.")


def _creep(coefficient: Any, exponent: Any, rng: np.random.Generator, count: int | None) -> Any:
    """The strain of one step."""
    stress = 1.1709e-5 * rng.normal(3000, 30, count) ** 2 + rng.gamma(2, 10, count)
    return coefficient * np.exp(-290e3 / 8.314 / rng.normal(1100, 11, count)) * stress**exponent * 24 * _STEP


def _numpy_median() -> float:
    rng = np.random.default_rng(0)
    coefficient, exponent = rng.normal(3e-4, 1.5e-5, _PARTICLES), rng.normal(6, 0.012, _PARTICLES)
    strain = _creep(coefficient, exponent, rng, _PARTICLES)
    weights = np.exp(-0.5 * ((strain - _STRAIN) / _NOISE) ** 2)
    kept = rng.choice(_PARTICLES, _PARTICLES, p=weights / weights.sum())
    coefficient, exponent, strain = coefficient[kept], exponent[kept], strain[kept]
    failures = []
    while len(strain):
        strain += _creep(coefficient, exponent, rng, len(strain))
        alive = strain < _LIMIT
        failures.append(len(strain) - np.count_nonzero(alive))
        if failures[-1]:
            coefficient, exponent, strain = coefficient[alive], exponent[alive], strain[alive]
    return _STEP * float(1 + np.cumsum(failures).searchsorted(_PARTICLES / 2))


def _progpy_forecaster() -> Callable[[], float]:
    from progpy import PrognosticsModel
    from progpy.predictors import MonteCarlo
    from progpy.state_estimators import ParticleFilter
    from progpy.uncertain_data import UnweightedSamples

    rng = np.random.default_rng(0)

    class Blade(PrognosticsModel):
        inputs, outputs, events = [], ["strain"], ["failure"]
        states: ClassVar[list[str]] = ["strain", "coefficient", "exponent"]

        def next_state(self, x: Any, u: Any, dt: float) -> Any:
            x["strain"] += _creep(x["coefficient"], x["exponent"], rng, None) * dt / _STEP
            return x

        def output(self, x: Any) -> Any:
            return self.OutputContainer({"strain": x["strain"]})

        def event_state(self, x: Any) -> dict[str, float]:
            return {"failure": 1 - x["strain"] / _LIMIT}

    blade = Blade(x0=dict.fromkeys(Blade.states, 0.0))
    new = [
        {"strain": 0.0, "coefficient": rng.normal(3e-4, 1.5e-5), "exponent": rng.normal(6, 0.012)}
        for _ in range(_PARTICLES)
    ]

    def median() -> float:
        follower = ParticleFilter(
            blade, UnweightedSamples(new), num_particles=_PARTICLES, t0=0.0, measurement_noise={"strain": _NOISE}
        )
        follower.estimate(_AGE, blade.InputContainer({}), blade.OutputContainer({"strain": _STRAIN}), dt=_STEP)
        forecast = MonteCarlo(blade).predict(follower.x, n_samples=_PARTICLES, dt=_STEP, save_freq=1e9)
        return float(np.median(forecast.time_of_event.key("failure")))

    return median
