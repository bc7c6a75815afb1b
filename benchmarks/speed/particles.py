"""One filter step and one forecast of a new unit, with 1,000 particles: by a built-in model, and by a user's own.

Each peer has our shortcuts. It reads its draws from a bank, works out beforehand what depends on the draw or on the
particle alone, and drops failed particles only now and then.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import cycle
from math import exp
from typing import Any, ClassVar, NamedTuple

import numpy as np

from benchmarks.speed.timing import Ratio, in_turns
from examples.paris_law import ParisLaw
from prognostics.history import Reading
from prognostics.model import Setup
from prognostics.physics.creep import Creep
from prognostics.physics.model import Physics

_PARTICLES, _BANK, _CHUNK = 1000, 2**15, 48
_STRAIN, _CRACK = 0.003, 9.1  # The readings, each after one step.

Median = Callable[[], float]
Advance = Callable[[np.ndarray, list[int], np.ndarray], None]
"""Takes particles, whose first row is the state, a step for each offset into the bank, and writes a row of paths."""


class Program(NamedTuple):
    forecast: Median
    step_and_forecast: Median


def measure() -> list[Ratio]:
    blade, crack = _ours(Creep, _STRAIN, horizon=1e4), _ours(ParisLaw, _CRACK, horizon=1e6)
    pairs = [("Built-in `creep`", _numpy_blade(), blade, 3), ("A user's own law", _numpy_crack(), crack, 4)]
    ratios = []
    for name, peer, ours, target in pairs:
        ratios.append(_ratio(f"{name}, a forecast: NumPy / ours", peer.forecast, ours.forecast, target))
        ratios.append(_ratio("The same after a filter step", peer.step_and_forecast, ours.step_and_forecast, target))
    if find_spec("progpy"):
        name = "Built-in `creep`, a filter step and a forecast: ProgPy / ours"
        ratios.append(_ratio(name, _progpy_blade(), blade.step_and_forecast, target=2000, calls=1, rounds=3))
    return ratios


def _ratio(name: str, peer: Median, ours: Median, target: float, calls: int = 5, rounds: int = 20) -> Ratio:
    if abs((theirs := peer()) / (own := ours()) - 1) > 0.03:
        raise RuntimeError(f"The forecasts differ, {theirs:g} against {own:g}, so the times can't be compared.")
    theirs, own = in_turns([(peer, calls), (ours, 15)], rounds)
    return Ratio(name, 1e3 * theirs, 1e3 * own, "ms", at_least=target)


def _program(update: Callable[[], Any], median: Callable[[Any], float]) -> Program:
    return Program(partial(median, update()), lambda: median(update()))


def _ours(kind: type[Physics], health: float, horizon: float) -> Program:
    model = kind.fit([], Setup(horizon))
    update = partial(model.update, model.start(), Reading(kind.step, np.array([health])))
    return _program(update, lambda cloud: model.predict(cloud).quantile(0.5))


def _numpy(kind: type[Physics], new: np.ndarray, health: float, advance: Advance) -> Program:
    rng = np.random.default_rng(0)

    def update() -> np.ndarray:
        paths = np.empty((1, _PARTICLES))
        advance(new, [rng.integers(_BANK)], paths)
        reached = np.exp(-0.5 * ((paths[0] - health) / kind.sensor_noise) ** 2).cumsum()
        kept = reached.searchsorted((np.arange(_PARTICLES) + 0.5) / _PARTICLES * reached[-1])
        return np.concatenate([paths, new[1:]]).take(kept, axis=1)

    @np.errstate(all="ignore")
    def median(cloud: np.ndarray) -> float:
        particles, steps, done = cloud.copy(), [], 0
        while particles.size:
            paths = np.empty((_CHUNK, particles.shape[1]))
            advance(particles, rng.integers(_BANK, size=_CHUNK).tolist(), paths)
            particles[0] = paths[-1]
            if not (alive := paths[-1] < kind.threshold).all():
                steps.append(done + 0.5 + (paths[:, ~alive] < kind.threshold).sum(axis=0))
                particles = particles.compress(alive, axis=1)
            done += _CHUNK
        return kind.step * float(np.median(np.concatenate(steps)))

    return _program(update, median)


def _blades() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New blades (strain, coefficient for a step, exponent), and for each draw the log stress and the barrier Q/RT."""
    rng, draws = np.random.default_rng(0), _BANK + _PARTICLES
    coefficient, exponent = rng.normal(3e-4, 1.5e-5, _PARTICLES), rng.normal(6, 0.012, _PARTICLES)
    stress = 1.1712e-5 * rng.normal(3000, 30, draws) ** 2 + rng.gamma(2, 10, draws)
    new = np.array([np.zeros(_PARTICLES), 24 * Creep.step * coefficient, exponent])
    return new, np.log(stress), 290e3 / 8.314 / rng.normal(1100, 11, draws)


def _numpy_blade() -> Program:
    new, log_stress, barrier = _blades()

    def advance(particles: np.ndarray, offsets: list[int], paths: np.ndarray) -> None:
        (strain, coefficient, exponent), count = particles, particles.shape[1]
        for row, offset in zip(paths, offsets, strict=True):
            np.multiply(exponent, log_stress[offset : offset + count], row)
            row -= barrier[offset : offset + count]
        np.exp(paths, paths)  # The rate does not depend on the strain, so a whole chunk is one call.
        paths *= coefficient
        for row in paths:
            row += strain
            strain = row

    return _numpy(Creep, new, _STRAIN, advance)


def _numpy_crack() -> Program:
    rng = np.random.default_rng(0)
    inputs = ParisLaw.states["crack"], ParisLaw.parameters["speed"], ParisLaw.parameters["exponent"]
    new = np.array([each.at(rng.standard_normal(_PARTICLES)) for each in inputs])
    grain = ParisLaw.disturbances["grain"].at(rng.standard_normal(_BANK + _PARTICLES))

    def advance(particles: np.ndarray, offsets: list[int], paths: np.ndarray) -> None:
        crack, speed, exponent = particles
        pace, half = speed * ParisLaw.step, exponent / 2

        def growth(crack: np.ndarray) -> np.ndarray:
            edge = np.cos(np.minimum(crack * (np.pi / 152.4), 0.45 * np.pi))
            return (crack * (np.pi / 1000 * (48.28 / 15) ** 2) / edge) ** half

        for row, offset in zip(paths, offsets, strict=True):
            scale = grain[offset : offset + len(crack)] * pace
            crack = np.add(crack, scale * growth(crack + 0.5 * scale * growth(crack)), row)

    return _numpy(ParisLaw, new, _CRACK, advance)


def _progpy_blade() -> Median:
    """Its predictor takes one particle at a time, so its bank holds Python's own floats."""
    from progpy import PrognosticsModel
    from progpy.predictors import MonteCarlo
    from progpy.state_estimators import ParticleFilter
    from progpy.uncertain_data import UnweightedSamples

    new, log_stress, barrier = _blades()
    draws = cycle(zip(log_stress.tolist(), barrier.tolist(), strict=True))

    class Blade(PrognosticsModel):
        inputs, outputs, events = [], ["strain"], ["failure"]
        states: ClassVar[list[str]] = ["strain", "coefficient", "exponent"]

        def next_state(self, x: Any, u: Any, dt: float) -> Any:
            log_stress, barrier = next(draws)
            x["strain"] += x["coefficient"] * exp(x["exponent"] * log_stress - barrier) * dt / Creep.step
            return x

        def output(self, x: Any) -> Any:
            return self.OutputContainer({"strain": x["strain"]})

        def event_state(self, x: Any) -> dict[str, float]:
            return {"failure": 1 - x["strain"] / Creep.threshold}

    blade = Blade(x0=dict.fromkeys(Blade.states, 0.0))
    samples, noise = [dict(zip(Blade.states, each, strict=True)) for each in new.T], {"strain": Creep.sensor_noise}

    def median() -> float:
        follower = ParticleFilter(
            blade, UnweightedSamples(samples), num_particles=_PARTICLES, t0=0.0, measurement_noise=noise
        )
        reading = blade.OutputContainer({"strain": _STRAIN})
        follower.estimate(Creep.step, blade.InputContainer({}), reading, dt=Creep.step)
        forecast = MonteCarlo(blade).predict(follower.x, n_samples=_PARTICLES, dt=Creep.step, save_freq=1e9)
        return float(np.median(forecast.time_of_event.key("failure")))

    return median
