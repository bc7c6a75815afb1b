"""The particle filter: follows one life through readings that may be sparse, missing or wrong."""

import math
from functools import partial

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.errors import InputError
from prognostics.filtering.loads import LoadPrior, LoadRecord
from prognostics.filtering.particles import moments, tempered_update, weights_of
from prognostics.filtering.simulator import Simulator
from prognostics.history import Reading
from prognostics.model import generator
from prognostics.reliability.inputs import square_root

_WILD = 4.0  # A reading this many sensor noises outside the cloud is set aside.
_STRAYS = 500  # One particle in so many, at either end, does not count towards the cloud's reach.
_STRIKES = 3  # So many set aside in a row, on one side, mean that the cloud is wrong and they are right.
_BIAS_MEMORY = 0.1  # The running mean spans about ten readings.
_BIAS_LIMIT = 1.0  # Over four standard deviations of the running mean of honest innovations.
_WIDEST = 10.0  # No recovery spreads a parameter over more standard deviations of its prior.
_FEWEST_SURVIVORS = 0.02  # With less of the weight alive, the readings are taken to be past failure.
_IMPOSSIBLE = -1e9  # The log weight of a particle that can't be the truth.
_LONG_GAP = 0.25  # As a share of the typical life.
_SURVEYED, _SURVEY_STOPS = 64, 128  # The units that `_survey` runs, and the ages at which it keeps them.
_START, _WEIGH, _FORGET, _INFLATE = range(4)


class FilterPrior(msgspec.Struct, frozen=True, eq=False):
    """The `mean` and `covariance` of the uncertain inputs' normal scores, and the `noise` of each sensor."""

    mean: Array
    covariance: Array
    noise: Array
    loads: LoadPrior


class Cloud(msgspec.Struct, frozen=True, eq=False):
    """What is believed of one unit. `particles` has a row a state, then a row a score of an uncertain input.

    `strikes` counts the readings set aside in a row, negative when they were low. `innovation` is the last
    reading's error in standard deviations and `bias` its running mean, which grows when the truth is slipping out
    of the cloud. Each has a value a health channel.
    """

    seed: int
    age: float
    particles: Array
    log_weights: Array
    loads: LoadRecord
    strikes: Array
    innovation: Array = msgspec.field(name="surprise")
    bias: Array
    level_known: bool = True


class ParticleFilter:
    """Sampling importance resampling over states and parameters together, given that the unit has survived.

    Baraldi, Cadini, Mangili and Zio, "Model-Based and Data-Driven Prognostics under Different Available
    Information", case 1.
    """

    def __init__(self, simulator: Simulator, prior: FilterPrior, count: int) -> None:
        self.simulator = simulator
        self.prior = prior
        self._root = square_root(prior.covariance.reshape(len(prior.mean), len(prior.mean)))
        self._count = count
        self._states = simulator.state_count
        with np.errstate(all="ignore"):
            self.typical_life, self._any_age = self._survey()

    def start(self, seed: int) -> Cloud:
        draws = generator(seed, 0.0, _START).standard_normal((len(self.prior.mean), self._count))
        scores = self.prior.mean[:, None] + self._root @ (draws - draws.mean(axis=1, keepdims=True))
        particles = np.vstack([self.simulator.values(scores, {})[: self._states], scores])
        calm = np.zeros(len(self.prior.noise))
        loads = LoadRecord.empty(len(self.simulator.system.loads))
        return Cloud(seed, 0.0, particles, np.zeros(self._count), loads, calm, calm, calm)

    def values(self, particles: Array, loads: Array) -> Array:
        """The particles as the simulator takes them, with the loads that are known."""
        measured = enumerate(loads.tolist(), len(self.simulator.names) - len(loads))
        known = {row: load for row, load in measured if not math.isnan(load)}
        return self.simulator.values(particles[self._states :], known | dict(enumerate(particles[: self._states])))

    def update(self, cloud: Cloud, reading: Reading) -> Cloud:
        """The reading's loads, if it has any, are in the model's order and were borne since the last reading."""
        age, health, loads = reading.age, reading.health, cloud.loads
        with np.errstate(all="ignore"):
            if len(reading.loads):
                loads = self.prior.loads.record(loads, reading.loads, max(age - cloud.age, 0.0))
            moved = self._compare(self._advance(cloud, age, loads), health)
            if _has_strike(moved, health) and not np.array_equal(loads.held, cloud.loads.held, equal_nan=True):
                # It may be the load that was misread, and not the health.
                steady = self._compare(self._advance(cloud, age, replace(cloud.loads, latest=loads.latest)), health)
                moved = moved if _has_strike(steady, health) else steady
            if _has_strike(moved, health) and np.abs(moved.strikes).max() >= _STRIKES:
                found = self._compare(self._inflate(self.forget_level(moved)), health)
                # A sensor stuck at a value that no unit could show is no reason to give up the cloud.
                moved = moved if _has_strike(found, health) else found
            if max(map(abs, moved.bias.tolist())) > _BIAS_LIMIT:
                moved = self._inflate(moved)
            return self._weigh(moved, np.where(moved.strikes == 0, health, np.nan))

    def forget_level(self, cloud: Cloud) -> Cloud:
        """Keep the parameters, and let the states be those of a unit of any age."""
        picks = generator(cloud.seed, cloud.age, _FORGET).integers(self._any_age.shape[1], size=self._count)
        particles = np.vstack([self._any_age[:, picks], cloud.particles[self._states :]])
        return replace(cloud, particles=particles, level_known=False)

    def _advance(self, cloud: Cloud, age: float, loads: LoadRecord) -> Cloud:
        span = age - cloud.age
        aged = replace(cloud, age=max(age, cloud.age), loads=loads)
        if span <= 0 or not cloud.level_known:
            return aged
        values = self.values(cloud.particles, loads.held)
        self.simulator.advance(values, cloud.age, span, cloud.seed)
        if span > _LONG_GAP * self.typical_life and not (self.simulator.margin(values) > 0).any():
            return self.forget_level(aged)  # The unit can't have worked all that time.
        particles, log_weights = _moved(cloud.particles, cloud.log_weights, values[: self._states])
        return replace(aged, particles=particles, log_weights=log_weights)

    def _compare(self, cloud: Cloud, health: Array) -> Cloud:
        """The cloud with its `strikes`, `innovation` and `bias` brought up to date by a reading."""
        expected = self.simulator.observe(self.values(cloud.particles, cloud.loads.held))
        mean, covariance = moments(expected, weights_of(cloud.log_weights))
        ordered, stray = np.sort(expected), self._count // _STRAYS
        strikes, innovation, bias = cloud.strikes.tolist(), [math.nan] * len(health), cloud.bias.tolist()
        for channel, (value, noise) in enumerate(zip(health.tolist(), self.prior.noise.tolist(), strict=True)):
            if math.isnan(value):
                continue
            low, high = ordered.item(channel, stray), ordered.item(channel, -1 - stray)
            reach = _WILD * noise + (high - low) * (0.05 if cloud.level_known else 0.25)
            side = (value > high + reach) - (value < low - reach)
            strikes[channel] = side + (strikes[channel] if side * strikes[channel] > 0 else 0.0)
            if not side:
                innovation[channel] = (value - mean[channel]) / np.sqrt(covariance[channel, channel] + noise**2)
            if not math.isnan(innovation[channel]):
                bias[channel] += _BIAS_MEMORY * (innovation[channel] - bias[channel])
        return replace(cloud, strikes=np.array(strikes), innovation=np.array(innovation), bias=np.array(bias))

    def _weigh(self, cloud: Cloud, health: Array) -> Cloud:
        unmoved = self.values(cloud.particles, cloud.loads.held)

        def values(particles: Array) -> Array:
            return unmoved if particles is cloud.particles else self.values(particles, cloud.loads.held)

        def log_likelihood(particles: Array) -> Array:
            return _log_likelihood(self.simulator.observe(values(particles)), health, self.prior.noise)

        new_rng = partial(generator, cloud.seed, cloud.age, _WEIGH)
        particles, log_weights = tempered_update(cloud.particles, cloud.log_weights, log_likelihood, new_rng)
        alive = self.simulator.margin(values(particles)) > 0
        # When the readings themselves are past failure, the cloud follows them and the life left is zero.
        if not alive.all() and weights_of(log_weights) @ alive >= _FEWEST_SURVIVORS:
            log_weights = np.where(alive, log_weights, _IMPOSSIBLE)
        known = cloud.level_known or not np.isnan(health).all()
        return replace(cloud, particles=particles, log_weights=log_weights, level_known=known)

    def _inflate(self, cloud: Cloud) -> Cloud:
        """Covariance inflation: double the cloud's spread, and give the parameters their prior's spread on top."""
        mean, covariance = moments(cloud.particles, weights_of(cloud.log_weights))
        stretch = np.full(len(mean), 2.0 if cloud.level_known else 1.0)
        room = _WIDEST * np.linalg.norm(self._root, axis=1) / np.sqrt(np.diag(covariance)[self._states :])
        stretch[self._states :] = np.fmin(2.0, room)
        particles = mean[:, None] + stretch[:, None] * (cloud.particles - mean[:, None])
        draws = generator(cloud.seed, cloud.age, _INFLATE).standard_normal((len(self.prior.mean), self._count))
        particles[self._states :] += self._root @ draws
        return replace(cloud, particles=particles, bias=np.zeros_like(cloud.bias))

    def _survey(self) -> tuple[float, Array]:
        """The median life of new units, and their states at all ages before they fail."""
        values = self.simulator.values(self.start(0).particles[self._states :, :_SURVEYED], {})
        lives = self.simulator.lives(values, 0.0, np.inf, 0)
        life = float(np.median(lives))
        if not 0 < life < np.inf:
            fate = "has already failed" if life <= 0 else "never fails"
            raise InputError(
                f"By this physics a typical new unit {fate}. Check the failure threshold and the model's inputs."
            )
        states, span = [], 2 * life / _SURVEY_STOPS
        for stop in range(_SURVEY_STOPS):
            states.append(values[: self._states, (lives > stop * span) & np.isfinite(values).all(axis=0)])
            self.simulator.leap(values, span, stop)
        return life, np.hstack(states)


def _has_strike(cloud: Cloud, health: Array) -> bool:
    """Whether this reading was set aside."""
    pairs = zip(cloud.strikes.tolist(), health.tolist(), strict=True)
    return any(strikes and not math.isnan(value) for strikes, value in pairs)


@compiled
def _moved(particles: Array, log_weights: Array, states: Array) -> tuple[Array, Array]:
    """A law may run to infinity past failure. Such particles stay where they were, and count for nothing."""
    particles, log_weights = particles.copy(), log_weights.copy()
    for column in range(len(log_weights)):
        sound = True
        for row in range(len(states)):
            sound &= abs(states[row, column]) < 1e100
        for row in range(len(states) * sound):
            particles[row, column] = states[row, column]
        log_weights[column] += 0.0 if sound else _IMPOSSIBLE
    return particles, log_weights


@compiled
def _log_likelihood(expected: Array, health: Array, noise: Array) -> Array:
    """Of each particle, but for a constant: −½ Σ ((expected − health) / noise)² over the channels that were read."""
    logs = np.zeros(expected.shape[1])
    for channel in range(len(health)):
        if not math.isnan(health[channel]):
            for column in range(len(logs)):
                log = logs[column] - 0.5 * ((expected[channel, column] - health[channel]) / noise[channel]) ** 2
                logs[column] = log if log > -1e300 else -1e300
    return logs
