"""Small fleets of known lives."""

import numpy as np
from msgspec.structs import replace

from prognostics.history import History


def lives_only(lives, removals=None, readings=40):
    """Histories whose health says nothing, censored where the removal comes first."""
    removals = np.full(len(lives), np.inf) if removals is None else removals
    return [
        History(
            f"u{unit}",
            np.linspace(0, min(life, removal), readings + 1)[1:],
            np.zeros((readings, 1)),
            float(life) if life <= removal else None,
        )
        for unit, (life, removal) in enumerate(zip(lives, removals, strict=True))
    ]


def wearing(count, *, curvature=0.0, seed=0, noise=1.0):
    """Health that falls from 60 to 0 in about 80 cycles: along a line, or gathering pace."""
    rng = np.random.default_rng(seed)
    histories = []
    for unit in range(count):
        life = float(np.ceil(80 * rng.lognormal(0, 0.25)))
        ages = np.arange(1.0, life + 1)
        worn = np.expm1(curvature * ages / life) / np.expm1(curvature) if curvature else ages / life
        health = rng.normal(60, 2) * (1 - worn) + rng.normal(0, noise, len(ages))
        histories.append(History(f"u{unit}", ages, health[:, None], life))
    return histories


def removed(history, share):
    """The history of the same unit, taken out of service after a share of its life."""
    rows = int(share * len(history.ages))
    return replace(history, ages=history.ages[:rows], health=history.health[:rows], life=None)
