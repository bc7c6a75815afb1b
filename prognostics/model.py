"""The interface that every model keeps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags, from_plain
from prognostics.distribution import RulDistribution
from prognostics.history import History, Reading, follow
from prognostics.settings import read_settings

Direction = Literal["up", "down"]
Positive = Annotated[float, msgspec.Meta(gt=0)]
OptionsT = TypeVar("OptionsT", bound=msgspec.Struct)
PriorT = TypeVar("PriorT")
StateT = TypeVar("StateT")


class Estimate(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """An engineer's word in place of a history.

    `life` is the typical life and `spread` its standard deviation, a quarter of the life if not given.
    `start` is the health of a new unit, and `noise` the standard deviation of one reading.
    """

    life: Positive
    spread: Positive | None = None
    start: float | None = None
    noise: Positive | None = None


class NoOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The options of a model that has none."""


class Setup(msgspec.Struct, frozen=True):
    """What is asked of a model. A threshold is on the only health channel, which reaches it in `direction`.

    A forecast needs no detail beyond `horizon`. `options` holds each model's own options under its name.
    `count_on_washes` has a calibration add the life that the fleet's washes usually give back.
    """

    horizon: float
    threshold: float | None = None
    direction: Direction = "down"
    estimate: Estimate | None = None
    seed: int = 0
    options: dict[str, dict[str, Any]] = {}
    count_on_washes: bool = False

    def options_of(self, model: str, kind: type[OptionsT]) -> OptionsT:
        """A model's options, checked against its `options_type`."""
        return read_settings(self.options.get(model, {}), kind, f"options.{model}.")


class Model(ABC, Generic[PriorT, StateT]):
    """A prior made ready for use. `fit` learns the prior; `start`, `update` and `predict` follow one life.

    It has its `prior` and `setup` as attributes. Priors and states are frozen msgspec structures of numbers, text and
    arrays. A prior survives JSON, so its numbers are finite. No method changes its arguments, and a state does not grow
    with the unit's age.
    """

    name: str
    """What `model` calls it in fleet.toml, and the name of its entry point."""
    prior_type: type[PriorT]
    state_type: type[StateT]
    options_type: ClassVar[type[msgspec.Struct]] = NoOptions
    """The structure of `[options.NAME]` in fleet.toml, which `setup.options_of` reads."""
    takes_loads: bool = False
    """Whether the model explains the effect of conditions itself, and so judges its own readings."""
    takes_attributes: bool = False
    """Whether it reads a unit's attributes and group itself. Else a `Calibrated` model has its clock scaled by them."""
    takes_group: bool = False
    """Whether it reads a unit's group itself."""

    def __init__(self, prior: PriorT, setup: Setup) -> None:
        self.prior = prior
        self.setup = setup

    @classmethod
    @abstractmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        """Learn a prior. Raises `InputError`, saying what is missing, when the model does not apply."""

    @abstractmethod
    def start(self, seed: int = 0) -> StateT:
        """A new life. A model that draws keeps `seed` in its state, and draws by that and the age alone."""

    @abstractmethod
    def update(self, state: StateT, reading: Reading) -> StateT:
        """Take in one reading. With all health missing, it only tells that the unit has survived."""

    @abstractmethod
    def predict(self, state: StateT) -> RulDistribution:
        """The life left after the last reading, given survival until then."""

    @abstractmethod
    def health(self, state: StateT) -> float | None:
        """The true health now: in the channel's units, or from 1 (new) to 0 (failed) for many channels."""

    def measured(self, health: Array) -> float | None:
        """What one reading of many channels says of health by itself, on the same scale; None if it can't say."""
        return None

    def evidence(self, state: StateT) -> dict[int, float]:
        """The channels that speak for a failure, most telling first, and how far each has moved in its own units.

        Precursors are numbered on from health. With no evidence, an alert names the channels that have worn most.
        """
        return {}

    def move_level(self, state: StateT) -> StateT:
        """Before the first reading after a wash or a drop: forget the level and keep the rate."""
        return state

    def speed_up(self, state: StateT) -> StateT:
        """Before the first reading of fast wear: keep the level, take the rate from the fast-wear prior."""
        return state

    @property
    def layout(self) -> str:
        """States and summaries carry over between two priors of a model exactly when this is equal."""
        return ""

    @property
    def failure_level(self) -> float | None:
        """The value of `health` at which a unit typically fails."""
        return self.setup.threshold

    def summarise(self, state: StateT) -> Array | None:
        """The few numbers that `learn` needs of one life; None when it has nothing to teach."""
        return None

    def learn(self, summaries: Array, finished: Flags) -> Self:
        """This prior brought up to date by a row of `summarise` a life, with the same layout."""
        return self

    def describe(self) -> list[str]:
        """Sentences that tell an engineer what the fit decided and what RUL means here."""
        return []

    def restore(self, plain: object) -> StateT:
        """A state from its stored form."""
        return from_plain(plain, self.state_type)

    def follow(self, history: History, seed: int = 0) -> Iterator[StateT]:
        """The state after each reading of a known life."""
        return follow(self, self.start(seed), history)


AnyModel = Model[Any, Any]


class Calibrated:
    """A further base for a model that is quick to refit: its forecasts are checked on held-out units and calibrated."""


class Candidate(Calibrated):
    """A further base for a model that `auto` compares with the others."""


def generator(seed: int, age: float, purpose: int = 0) -> np.random.Generator:
    """Draws that depend on the unit's seed and age alone, so that a rewind repeats them."""
    return np.random.default_rng([seed, int(np.float64(age).view(np.uint64)), purpose])
