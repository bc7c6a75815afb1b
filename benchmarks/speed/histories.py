"""Histories of any size and width, whose channels wear ever faster up to each failure."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from prognostics.arrays import Array
from prognostics.history import Log, Visit

_LIFE_SPREAD, _NOISE = 0.2, 1.5


def names_of(channels: int) -> list[str]:
    return [f"sensor_{at}" for at in range(channels)]


def worn_units(units: int, channels: int, life: float, seed: int = 0) -> list[Log]:
    """Each has one life, of `life` readings on average."""
    rng = np.random.default_rng(seed)
    lives = rng.lognormal(0, _LIFE_SPREAD, units)
    logs = []
    for unit, own in enumerate(np.round(lives * life / lives.mean())):
        cycles = np.arange(1, own + 1)
        logs.append(Log(f"ESN-{unit}", cycles, _read(_wear(cycles / own)[:, None], channels, rng)))
    return logs


def worn_machines(units: int, channels: int, components: int, life: float, seed: int = 0) -> list[Log]:
    """Each is watched for three lives of its components, which all move every channel and are renewed as they fail."""
    rng, cycles, logs = np.random.default_rng(seed), np.arange(1.0, 3 * life), []
    for unit in range(units):
        ends = np.round(life * rng.lognormal(0, _LIFE_SPREAD, (components, 8))).cumsum(axis=1)
        shares = [np.interp(cycles, [0, *own], range(9)) - own.searchsorted(cycles) for own in ends]
        failures = [(end, f"part_{at}") for at, own in enumerate(ends.tolist()) for end in own if end <= cycles[-1]]
        visits = tuple(Visit(end, "overhaul", name, failed=True) for end, name in sorted(failures))
        values = _read(_wear(np.transpose(shares)), channels, rng)
        logs.append(Log(f"ESN-{unit}", cycles, values, visits, censored=True, declared=True))
    return logs


def as_table(logs: list[Log]) -> pa.Table:
    units = pa.array([log.unit for log in logs]).take(np.repeat(range(len(logs)), [len(log.cycles) for log in logs]))
    values = np.vstack([log.values for log in logs]).round(4)
    channels = dict(zip(names_of(values.shape[1]), values.T, strict=True))
    return pa.table({"unit": units, "cycle": np.concatenate([log.cycles for log in logs]).astype(int), **channels})


def write_csv(table: pa.Table, path: Path) -> None:
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def parse_csv(path: Path) -> pa.Table:
    """By Arrow, on one core."""
    return pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False))


def _wear(shares: Array) -> Array:
    return np.expm1(3 * shares) / np.expm1(3)


def _read(wear: Array, channels: int, rng: np.random.Generator) -> Array:
    """From `wear` (readings, sources). Every fleet has the same signatures, and each unit its own offsets."""
    shape, fixed = (wear.shape[1], channels), np.random.default_rng(0)
    signatures = fixed.uniform(10, 20, shape) * fixed.choice([-1, 1], shape)
    return rng.normal(500 + rng.normal(size=channels) + wear @ signatures, _NOISE)
