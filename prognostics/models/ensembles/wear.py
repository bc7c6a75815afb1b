"""What a fleet's histories say of its one health channel, seen as a margin that wears down to zero."""

import math
from collections.abc import Sequence
from typing import TypeVar

import msgspec
import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import Model, Setup, StateT
from prognostics.noise import robust_deviation
from prognostics.truncation import untruncated_lives

_USUAL_SPREAD = 0.25  # Of lives and rates, as a share of the mean, until histories say otherwise.
_GLIMPSE = 0.1  # A life watched for this share of a typical one tells as much of its rate as the fleet does.


class Wear(msgspec.Struct, frozen=True):
    """A new unit has the margin `start` and loses `rate` of it a cycle. `noise` is a reading's standard deviation."""

    start: float
    rate: float
    rate_sd: float
    life: float
    life_sd: float
    noise: float


class Limit(msgspec.Struct, frozen=True):
    """Units fail at the health `level` ± `sd`, which they near from below if `sign` is 1, and from above if -1."""

    level: float
    sd: float
    sign: float

    def margin(self, health: Array) -> Array:
        return self.sign * (self.level - health)

    def health(self, margin: float) -> float | None:
        return None if np.isnan(margin) else self.level - self.sign * margin


class MarginPrior(msgspec.Struct, frozen=True, eq=False):
    limit: Limit


MarginPriorT = TypeVar("MarginPriorT", bound=MarginPrior)


class MarginModel(Model[MarginPriorT, StateT]):
    """A model whose states hold margins, which would mean something else under another limit."""

    @property
    def failure_level(self) -> float:
        return self.prior.limit.level

    @property
    def layout(self) -> str:
        return f"{self.prior.limit.level!r} {self.prior.limit.sign:+g}"


class Examples(msgspec.Struct, frozen=True, eq=False):
    """The `rows` of one history that have health, and the life left at each if no wash follows.

    Where the failure was not `seen`, because of censoring or a wash, the unit's own rate extends the path.
    """

    rows: Flags
    margins: Array
    remaining: Array
    seen: Flags


def survey(name: str, histories: Sequence[History], setup: Setup) -> tuple[list[History], Limit, Wear | None]:
    """The lives with enough readings for the model of this name, where they fail, and how they wear."""
    if histories and histories[0].health.shape[1] != 1:
        raise InputError(f"{name} follows one health channel, and the fleet has several. Name one in channels.health.")
    lives = [history for history in histories if np.isfinite(history.health).sum() >= 3]
    limit = _find_limit(name, lives, setup)
    return lives, limit, _find_wear(name, lives, limit, setup)


def _find_limit(name: str, lives: Sequence[History], setup: Setup) -> Limit:
    """The threshold, or else the level at which the histories end."""
    if setup.threshold is not None:
        return Limit(setup.threshold, 0.0, 1.0 if setup.direction == "up" else -1.0)
    paths = [life.health[np.isfinite(life.health)] for life in lives if life.life is not None]
    if not paths:
        raise InputError(f"{name} needs the level of failure. Give a threshold, or histories that end in failure.")
    starts, ends = np.array([(path[0], path[-1]) for path in paths]).T
    spread = np.sqrt(max(ends.var() - _noise(lives) ** 2, 0.0))
    return Limit(float(ends.mean()), float(spread), 1.0 if ends.mean() > starts.mean() else -1.0)


def _find_wear(name: str, lives: Sequence[History], limit: Limit, setup: Setup) -> Wear | None:
    """From histories, or else from an engineer's estimate. None when there is neither."""
    if not lives:
        if (estimate := setup.estimate) is None:
            return None
        spread = estimate.spread or _USUAL_SPREAD * estimate.life
        start = 0.0 if estimate.start is None else max(limit.sign * (limit.level - estimate.start), 0.0)
        rate = start / estimate.life
        return Wear(start, rate, rate * spread / estimate.life, estimate.life, spread, estimate.noise or 0.0)
    rates, spans, starts = np.array([_trend(life, limit) for life in lives]).T
    rate, start = float(rates @ spans / max(spans.sum(), 1e-300)), float(np.median(starts))
    if not (rate > 0 and start > 0):
        raise InputError(f"{name} needs health that moves towards failure. Check the channel and the direction.")
    rough = Wear(start, rate, 0.0, start / rate, 0.0, _noise(lives))
    own_rates = np.array([_own_rate(life, limit, rough) for life in lives])
    found = [examples(life, limit, rough) for life in lives]
    ends = np.array([life.ages[each.rows][0] + each.remaining[0] for life, each in zip(lives, found, strict=True)])
    typical, spread = float(ends.mean()), _spread(ends)
    if any(life.entry for life in lives):
        entries = np.array([life.entry or -np.inf for life in lives])
        centre, variance = untruncated_lives(typical, spread**2, entries)
        typical, spread = max(centre, float(ends.min())), variance**0.5
    return Wear(start, rate, _spread(own_rates), typical, spread, rough.noise)


def examples(life: History, limit: Limit, wear: Wear) -> Examples:
    rows, rate = np.isfinite(life.health[:, 0]), _own_rate(life, limit, wear)
    remaining, seen = [], []
    for ages, margins in _stretches(life, limit):
        failure = life.life if ages[-1] == life.ages[rows][-1] else None
        tail = slice(-max(len(ages) // 10, 1), None)
        end = max(np.mean(ages[tail] + margins[tail] / rate), ages[-1])
        remaining.append((end if failure is None else failure) - ages)
        seen.append(np.full(len(ages), failure is not None))
    return Examples(rows, limit.margin(life.health[rows, 0]), np.concatenate(remaining), np.concatenate(seen))


def _stretches(life: History, limit: Limit) -> list[tuple[Array, Array]]:
    """The ages and margins between one move of the level and the next."""
    parts = np.split(np.array([life.ages, limit.margin(life.health[:, 0])]), life.level_moves, axis=1)
    known = [part[:, np.isfinite(part[1])] for part in parts]
    return [(ages, margins) for ages, margins in known if len(ages)]


def _trend(life: History, limit: Limit) -> tuple[float, float, float]:
    """One rate for all stretches of a life, the span of age that it rests on, and the margin when new."""
    stretches = _stretches(life, limit)
    times = np.concatenate([ages - ages.mean() for ages, _ in stretches])
    changes = np.concatenate([margins - margins[0] for _, margins in stretches])
    rate = -float(times @ changes) / max(float(times @ times), 1e-300)
    ages, margins = stretches[0]
    return rate, sum(ages[-1] - ages[0] for ages, _ in stretches), margins[0] + rate * ages[0]


def _own_rate(life: History, limit: Limit, wear: Wear) -> float:
    """A life's own rate, shrunk towards the fleet's the more, the shorter it was watched."""
    rate, span, _ = _trend(life, limit)
    credibility = span**2 / (span**2 + (_GLIMPSE * wear.life) ** 2)
    return max(credibility * rate + (1 - credibility) * wear.rate, wear.rate / 10)


def _spread(values: Array) -> float:
    """A standard deviation that one value alone does not make zero."""
    guess = (_USUAL_SPREAD * values.mean()) ** 2 / len(values)
    return float(np.sqrt((len(values) * values.var() + guess) / max(len(values) - 1, 1)))


def _noise(lives: Sequence[History]) -> float:
    """From second differences, whose variance is 6σ² for independent noise."""
    bends = np.concatenate([np.diff(life.health[np.isfinite(life.health)], 2) for life in lives])
    return robust_deviation(bends) / math.sqrt(6)
