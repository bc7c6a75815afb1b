"""The base of every physical model: write the state space, and the filter and predictors come with it."""

import hashlib
from collections.abc import Sequence
from itertools import compress
from typing import Annotated, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.distribution import RulDistribution
from prognostics.errors import InputError
from prognostics.filtering.filter import Cloud, FilterPrior, ParticleFilter
from prognostics.filtering.loads import LoadPrior
from prognostics.filtering.particles import weights_of
from prognostics.filtering.simulator import Simulator
from prognostics.filtering.state_space import StateSpace
from prognostics.history import History, Reading
from prognostics.model import Model, Positive, Setup, generator
from prognostics.physics.empirical_bayes import learn_prior, sample_lives
from prognostics.physics.predictors import Outlook, Predictor, forecast
from prognostics.reliability.inputs import Uncertain, mean_and_sd

_PATIENCE = 0.02  # Without histories, a unit's own load counts as much as the model's after this share of a life.
_FUTURE_LOADS = 9  # A purpose for `generator`, apart from the filter's.


class PhysicsOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`inputs` replaces states, parameters, loads or disturbances by name. `loads` names the load that each
    of the fleet's conditions measures. With `learn` off, histories leave the prior as it is written.
    """

    particles: Annotated[int, msgspec.Meta(ge=50, le=1_000_000)] = 1000
    predictor: Predictor = "monte-carlo"
    learn: bool = True
    sensor_noise: Positive | tuple[Positive, ...] | None = None
    step: Positive | None = None
    loads: tuple[str, ...] | None = None
    inputs: dict[str, float | Uncertain] = {}


class PhysicsPrior(msgspec.Struct, frozen=True, eq=False):
    """What was `learned` from so many `lives`, about the inputs that `digest` stands for. Empty with no history.

    `end_level` is the health at which they failed, when that disagrees with the failure level.
    """

    learned: FilterPrior | None = None
    lives: int = 0
    digest: str = ""
    end_level: float | None = None


class Physics(StateSpace, Model[PhysicsPrior, Cloud]):
    """A model from a law of wear. A subclass gives a `name` and what `StateSpace` asks for.

    A particle filter then follows each unit, and `fit` learns the uncertain inputs from any history. An input is a
    number, or a `Normal`, `LogNormal` or `Gamma`. See examples/paris_law.py.
    """

    prior_type = PhysicsPrior
    state_type = Cloud
    options_type = PhysicsOptions
    takes_loads = True

    def __init__(self, prior: PhysicsPrior, setup: Setup) -> None:
        super().__init__(prior, setup)
        self.options = setup.options_of(self.name, PhysicsOptions)
        self.step = self.options.step or self.step
        if setup.threshold is not None:
            self.threshold = setup.threshold
        if self.threshold is None and type(self).margin is StateSpace.margin:
            raise InputError(f"{self.name} has no failure level of its own. Give a failure threshold.")
        self.simulator = Simulator(self, self.options.inputs)
        self._load_places = self._place_loads()
        self.filter = ParticleFilter(self.simulator, self._filter_prior(), self.options.particles)

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        written = cls(PhysicsPrior(), setup)
        for history in histories:
            written._check_channels(history.health.shape[1], 0 if history.loads is None else history.loads.shape[1])
        lives = sample_lives(histories)
        if not lives or not written.options.learn:
            return written
        lives = [life if life.loads is None else replace(life, loads=written._ordered(life.loads)) for life in lives]
        learned = learn_prior(written.filter, lives, written.options.sensor_noise is None, setup.seed)
        return cls(PhysicsPrior(learned, len(lives), written._digest(), written._end_level(lives)), setup)

    def start(self, seed: int = 0) -> Cloud:
        return self.filter.start(seed)

    def update(self, state: Cloud, reading: Reading) -> Cloud:
        self._check_channels(len(reading.health), len(reading.loads))
        if len(reading.loads):
            reading = replace(reading, loads=self._ordered(reading.loads))
        return self.filter.update(state, reading)

    def predict(self, state: Cloud) -> RulDistribution:
        return forecast(self._outlook(state), self.options.predictor, state.age, self.setup.horizon, state.seed)

    def health(self, state: Cloud) -> float | None:
        with np.errstate(all="ignore"):
            values = self.filter.values(state.particles, state.loads.held)
            levels = self.simulator.observe(values)
            if len(levels) > 1:
                typical_new = self.simulator.values(self.filter.prior.mean[:, None], {})
                levels = self.simulator.margin(values)[None] / self.simulator.margin(typical_new)
            health = float(np.nan_to_num(levels[0]) @ weights_of(state.log_weights))
        return health if np.isfinite(health) else None

    def move_level(self, state: Cloud) -> Cloud:
        return self.filter.forget_level(state)

    @property
    def failure_level(self) -> float | None:
        return self.threshold if np.size(self.sensor_noise) == 1 else 0.0

    @property
    def layout(self) -> str:
        return f"{self.options.particles} particles of {self._digest()}"

    def describe(self) -> list[str]:
        source = f"was learned from {self.prior.lives} lives" if self.prior.lives else "is the one written in the model"
        end = "it fails" if self.threshold is None else f"its true health reaches {self.threshold:g}"
        notes = [
            f"The prior of {self.name} {source}. A typical unit lasts {self.filter.typical_life:.4g} until {end}.",
            f"The life left is forecast by {self.options.predictor} from {self.options.particles} particles.",
        ]
        if loads := [list(self.loads)[place] for place in self._load_places]:
            notes.append(f"It reads channels.conditions as: {', '.join(loads)}. A load left out is taken as constant.")
        if obstacle := self.simulator.obstacle:
            notes.append(f"Its law is not compiled, so forecasts are slower: it {obstacle}.")
        if (level := self.prior.end_level) is not None:
            notes.append(f"The histories end at about {level:.4g}. If that is failure, give it as the threshold.")
        return notes

    def _end_level(self, lives: Sequence[History]) -> float | None:
        """The health at which the lives failed, if that is far from the failure level."""
        ends = [life.health[-1, 0] for life in lives if life.life is not None and np.isfinite(life.health[-1, 0])]
        new = self.health(self.start())
        if not ends or new is None or self.threshold is None or np.size(self.sensor_noise) > 1:
            return None
        level = float(np.median(ends))
        return level if abs(level - self.threshold) > 0.1 * abs(new - self.threshold) else None

    def _digest(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self.simulator.quantities)).hexdigest()[:12]

    def _place_loads(self) -> list[int]:
        names = list(self.loads)
        chosen = names if self.options.loads is None else self.options.loads
        if not set(chosen) <= set(names) or len(set(chosen)) < len(chosen):
            raise InputError(f"The option loads of {self.name} takes each of these at most once: {names}.")
        return [names.index(name) for name in chosen]

    def _ordered(self, conditions: Array) -> Array:
        loads = np.full((*conditions.shape[:-1], len(self.loads)), np.nan)
        loads[..., self._load_places[: conditions.shape[-1]]] = conditions
        return loads

    def _check_channels(self, health: int, conditions: int) -> None:
        expected, loads = len(self.filter.prior.noise), [list(self.loads)[place] for place in self._load_places]
        if health != expected or conditions > len(loads):
            raise InputError(
                f"{self.name} reads {expected} health channel(s), and as conditions at most these loads, in order: "
                f"{loads}. The fleet has {health} and {conditions}. Set channels.health and channels.conditions."
            )

    def _filter_prior(self) -> FilterPrior:
        noise = np.atleast_1d(np.array(self.options.sensor_noise or self.sensor_noise, dtype=float))
        if noise.size != np.size(self.sensor_noise):
            raise InputError(f"The option sensor_noise of {self.name} needs one number for each health channel.")
        if (learned := self.prior.learned) is not None and self.options.learn:
            if self.prior.digest != self._digest():
                raise InputError(f"The inputs of {self.name} have changed since its prior was learned. Fit it again.")
            return replace(learned, noise=noise) if self.options.sensor_noise else learned
        loads = [self.simulator.quantities[name] for name in self.loads]
        pairs = [mean_and_sd(each) if isinstance(each, Uncertain) else (each, 0.0) for each in loads]
        mean, sd = np.array(pairs, dtype=float).reshape(-1, 2).T
        count = len(self.simulator.uncertain)
        return FilterPrior(np.zeros(count), np.eye(count), noise, LoadPrior(mean, sd, np.full(len(sd), _PATIENCE), sd))

    def _outlook(self, cloud: Cloud) -> Outlook:
        simulator, states = self.simulator, len(self.states)
        scores = dict(zip(simulator.uncertain, cloud.particles[states:], strict=True))
        given = {**scores, **dict(enumerate(cloud.particles[:states]))}
        scored = [row for row in scores if row >= states]
        means = cloud.loads.mean
        watched = [place for place, span in enumerate(cloud.loads.watched.tolist()) if span > 0]
        if watched:
            means, sds = self.filter.prior.loads.future(means, cloud.loads.watched / self.filter.typical_life)
        for place in watched:
            row = states + len(self.parameters) + place
            draws = generator(cloud.seed, place, _FUTURE_LOADS).standard_normal(len(cloud.log_weights))
            given[row] = means[place] + sds[place] * draws
            scored = [each for each in scored if each != row]
        fixed = self.filter.values(cloud.particles[:, :1], means)[:, 0]
        particles = np.array([given[row] for row in sorted(given)])
        varies = particles.min(axis=1) < particles.max(axis=1)
        rows = list(compress(sorted(given), varies.tolist()))
        return Outlook(simulator, fixed, rows, scored, particles[varies], weights_of(cloud.log_weights))
