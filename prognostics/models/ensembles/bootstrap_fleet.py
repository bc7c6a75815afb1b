"""The life left, read off other units' histories at the same health."""

from collections.abc import Sequence
from typing import Annotated, Self

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.distribution import RulDistribution
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Setup
from prognostics.models.ensembles.intervals import fit_variance, powers, student_rul
from prognostics.models.ensembles.wear import MarginModel, MarginPrior, Wear, examples, survey

_FEWEST_LIVES = 2  # One to fit a line, and one to judge it.
_MOST_ROWS = 100  # Of one life: more would repeat what these say.


class BootstrapOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    members: Annotated[int, msgspec.Meta(ge=5, le=1000)] = 25


class FleetLines(MarginPrior, frozen=True, eq=False):
    """`lines` (members, 2) give the life left from the margin, and `variance` its scatter about them, from the
    powers of the margin. `lives` is the number of histories behind them.
    """

    wear: Wear
    lines: Array
    variance: Array
    lives: int


class LastReading(msgspec.Struct, frozen=True):
    age: float
    read_at: float
    margin: float


class BootstrapFleet(MarginModel[FleetLines, LastReading]):
    """Lines from health to the life left, each fitted to a resample of the fleet's lives.

    Baraldi, Cadini, Mangili and Zio, "Model-Based and Data-Driven Prognostics under Different Available
    Information", case 2. Whole lives are resampled, since the readings of one are not independent. Each life
    validates the lines that did not see it, so that none is set aside.
    """

    name = "bootstrap-fleet"
    prior_type = FleetLines
    state_type = LastReading
    options_type = BootstrapOptions

    @classmethod
    def fit(cls, histories: Sequence[History], setup: Setup) -> Self:
        lives, limit, wear = survey(cls.name, histories, setup)
        if len(lives) < _FEWEST_LIVES or wear is None:
            raise InputError(f"{cls.name} needs {_FEWEST_LIVES} or more lives with 3 or more readings each.")
        found = [examples(life, limit, wear) for life in lives]
        pairs = [np.array([each.margins, each.remaining]) for each in found]
        pairs = [pair[:, :: -(pair.shape[1] // _MOST_ROWS + 1)] for pair in pairs]
        owners = np.repeat(np.arange(len(pairs)), [pair.shape[1] for pair in pairs])
        members = setup.options_of(cls.name, BootstrapOptions).members
        counts = np.random.default_rng(setup.seed).multinomial(len(lives), np.ones(len(lives)) / len(lives), members)
        margins, remaining = np.hstack(pairs)
        lines, variance = _fit_lines(margins / wear.start, remaining, counts[:, owners].astype(float))
        if not lines[:, 1].mean() > 0:
            raise InputError(f"{cls.name} finds that the life left does not shrink as health wears. Check the channel.")
        return cls(FleetLines(limit, wear, lines, variance, len(lives)), setup)

    def start(self, seed: int = 0) -> LastReading:
        return LastReading(0.0, 0.0, self.prior.wear.start)

    def update(self, state: LastReading, reading: Reading) -> LastReading:
        margin = self.prior.limit.margin(reading.health).item()
        if np.isfinite(margin):
            return LastReading(reading.age, reading.age, margin)
        return LastReading(reading.age, state.read_at, state.margin)

    def predict(self, state: LastReading) -> RulDistribution:
        prior = self.prior
        left = state.margin / prior.wear.start
        forecasts = prior.lines @ (1.0, left)
        scatter = float(powers(left) @ prior.variance)
        sensor = (prior.lines[:, 1].mean() * prior.wear.noise / prior.wear.start) ** 2
        parts = {"process": max(scatter - sensor, 0.0), "model": forecasts.var(), "sensor": min(sensor, scatter)}
        expected = forecasts.mean() - (state.age - state.read_at)
        return student_rul(expected, sum(parts.values()), min(len(forecasts), max(prior.lives - 1, 3)), parts)

    def health(self, state: LastReading) -> float | None:
        return self.prior.limit.health(state.margin)

    def describe(self) -> list[str]:
        prior = self.prior
        return [
            f"{len(prior.lines)} lines from {prior.lives} lives turn the latest reading into the life left. "
            f"Units fail at about {prior.limit.level:.4g}."
        ]


def _fit_lines(margins: Array, remaining: Array, counts: Array) -> tuple[Array, Array]:
    """A line for each row of `counts` (members, rows), by least squares reweighted with the out-of-bag errors."""
    terms = np.column_stack([np.ones(len(margins)), margins])
    precisions = np.ones(len(margins))
    # With few lives, one may be in every resample. The whole ensemble then stands in for those that missed it.
    judges = (counts == 0) | (counts > 0).all(axis=0)
    for _ in range(3):
        weighted = terms.T * (counts * precisions)[:, None, :]
        lines = (np.linalg.pinv(weighted @ terms) @ (weighted @ remaining)[:, :, None])[:, :, 0]
        errors = remaining - np.mean(lines @ terms.T, axis=0, where=judges)
        variance = fit_variance(powers(margins), errors**2, np.ones(len(margins)))
        scatter = powers(margins) @ variance
        precisions = 1 / np.maximum(scatter / max(scatter.mean(), 1e-300), 0.01)
    return lines, variance
