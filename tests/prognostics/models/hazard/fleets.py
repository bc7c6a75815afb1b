"""Lives whose hazard is known."""

import numpy as np

from prognostics.history import History

WARNING = 6
"""How many readings before its failure a drive's count begins to rise."""


def drives(count, seed=0):
    """Channel 0 is noise. Channel 1 is a count that rises only in the quarter of units that fail."""
    rng, lives = np.random.default_rng(seed), []
    for unit in range(count):
        rows, fails = int(rng.integers(45, 70)), unit % 4 == 0
        bad = np.cumsum(rng.integers(1, 9, rows) * (np.arange(rows) >= rows - 1 - WARNING) * fails)
        health = np.column_stack([rng.normal(30, 1, rows), bad])
        lives.append(History(f"d{unit}", np.arange(1.0, rows + 1), health, float(rows) if fails else None))
    return lives


def ageless(count, mean_life, watched, seed=0, **fields):
    """Exponential lives, first seen at any age and then for `watched` readings at most."""
    rng, lives = np.random.default_rng(seed), []
    for unit in range(count):
        entry, left = float(rng.integers(1, 1000)), rng.exponential(mean_life)
        ages = entry + np.arange(min(int(left), watched) + 1.0)
        life = entry + left if left < watched else None
        lives.append(History(f"{seed}/{unit}", ages, np.zeros((len(ages), 1)), life, entry=entry, **fields))
    return lives


def ageing(count, stretches, seed=0):
    """Weibull lives, stretched for each make of unit. Channel 0 is an error code that warns two readings ahead."""
    rng, lives = np.random.default_rng(seed), []
    for unit in range(count):
        make = unit % len(stretches)
        ages = np.arange(1.0, 60 * stretches[make] * rng.weibull(6) + 3)
        codes = (ages > ages[-1] - 2) | (rng.random(len(ages)) < 0.01)
        health = np.column_stack([codes, rng.normal(size=len(ages))])
        lives.append(History(f"m{unit}", ages, health, ages[-1], attributes={"make": str(make)}))
    return lives
