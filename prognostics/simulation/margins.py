"""Turbine gas temperature margins that fall along straight lines, between washes and faults."""

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.history import Log
from prognostics.simulation.fleet import ChangeKind, Truth

THRESHOLD = 0.0
NEW_MARGIN = 60.0
NEW_MARGIN_SPREAD = 3.0
LOG_LIFE_SPREAD = 0.2
FAST_WEAR = 3.0
"""How many times as fast a margin falls after a fault."""

_WASH_GAIN = (8.0, 14.0)
_DROP = (9.0, 14.0)
_VIBRATION, _VIBRATION_NOISE, _VIBRATION_STEP = 1.0, 0.1, (0.5, 0.8)
_TAIL_FREEDOM = 4
_WILD_SIZE = (8.0, 25.0)  # In standard deviations of the noise.


class MarginRecipe(msgspec.Struct, frozen=True):
    """A kind of margin fleet. `faults` and `drops` are shares of units; `missed` and `wild`, of flights.

    `noise_spread` is the standard deviation between units of the logarithm of `noise`.
    """

    noise: float = 2.0
    noise_spread: float = 0.0
    heavy_tails: bool = False
    missed: float = 0.0
    wild: float = 0.0
    washes: int = 0
    drops: float = 0.0
    faults: float = 0.0
    vibration: bool = False


def margin_unit(unit: str, recipe: MarginRecipe, life: float, rng: np.random.Generator) -> tuple[Log, Truth]:
    own_life = life * np.exp(rng.normal(0.0, LOG_LIFE_SPREAD))
    changes = _draw_changes(recipe, own_life, rng)
    cycles, margin = _true_margin(recipe, own_life, changes, rng)
    columns = [margin + _draw_noise(recipe, len(cycles), rng)]
    if recipe.vibration:
        step = rng.uniform(*_VIBRATION_STEP)
        stepped = cycles >= min((at for at, kind in changes if kind == "covariate"), default=np.inf)
        columns.append(rng.normal(_VIBRATION + step * stepped, _VIBRATION_NOISE))
    recorded = rng.random(len(cycles)) >= recipe.missed
    recorded[[0, -1]] = True
    failure = float(cycles[-1])
    return (
        Log(unit, cycles[recorded], np.column_stack(columns)[recorded], censored=False),
        Truth(unit, failure, margin[recorded], tuple(change for change in changes if change[0] < failure)),
    )


def _draw_changes(recipe: MarginRecipe, life: float, rng: np.random.Generator) -> list[tuple[float, ChangeKind]]:
    shares: list[tuple[float, ChangeKind]] = [
        ((wash + 1 + rng.uniform(-0.15, 0.15)) / (recipe.washes + 1), "maintenance") for wash in range(recipe.washes)
    ]
    # Where there are washes, a drop or a fault keeps clear of them, so that each event can be told apart.
    if rng.random() < recipe.drops:
        shares.append((rng.uniform(0.14, 0.2), "drop"))
    if rng.random() < recipe.faults:
        share = rng.uniform(0.46, 0.54) if recipe.washes else rng.uniform(0.2, 0.45)
        shares.append((share, "covariate" if recipe.vibration else "slope"))
    return sorted((float(np.ceil(share * life)), kind) for share, kind in shares)


def _true_margin(
    recipe: MarginRecipe, life: float, changes: list[tuple[float, ChangeKind]], rng: np.random.Generator
) -> tuple[Array, Array]:
    """The cycles until failure and the margin at each. Without a fault or a drop, it lasts about `life`."""
    rate = (NEW_MARGIN + recipe.washes * np.mean(_WASH_GAIN)) / life
    start = rng.normal(NEW_MARGIN, NEW_MARGIN_SPREAD)
    cycles = np.arange(1.0, np.ceil((start + recipe.washes * _WASH_GAIN[1]) / rate) + 2)
    margin = start - rate * cycles
    for at, kind in changes:
        if kind == "maintenance":
            margin += rng.uniform(*_WASH_GAIN) * (cycles >= at)
        elif kind == "drop":
            margin -= rng.uniform(*_DROP) * (cycles >= at)
        else:
            margin -= (FAST_WEAR - 1) * rate * np.maximum(cycles - at + 1, 0)
    flown = int(np.argmax(margin <= THRESHOLD)) + 1
    return cycles[:flown], margin[:flown]


def _draw_noise(recipe: MarginRecipe, count: int, rng: np.random.Generator) -> Array:
    if recipe.heavy_tails:
        noise = rng.standard_t(_TAIL_FREEDOM, count) * np.sqrt(1 - 2 / _TAIL_FREEDOM)
    else:
        noise = rng.standard_normal(count)
    wild = rng.choice([-1.0, 1.0], count) * rng.uniform(*_WILD_SIZE, count)
    size = recipe.noise * float(np.exp(rng.normal(0.0, recipe.noise_spread)))
    return size * np.where(rng.random(count) < recipe.wild, wild, noise)
