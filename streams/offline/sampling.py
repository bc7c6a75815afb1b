"""A large history is fitted on a seeded sample of whole units.

Units are drawn without regard to how they ended, since a sample that favoured failures would overstate every risk.
Where failures are rare the sample grows until it holds enough of them, if need be to the whole history.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from prognostics.history import Log
from prognostics.sampling import MANY_READINGS

Learned = TypeVar("Learned")

# The first sample ends at either: twice the readings of FD001, or as many lives as models are compared on.
_FIRST_READINGS, _FIRST_UNITS = 40_000, 300
_ENOUGH_FAILURES = 100  # As many as the turbofan sets have. They tell a rate of failure to a tenth.
_FAILURES_OF_A_KIND = 20  # For each group, and each value of an attribute that is text. They tell its life to some 5%.
_SPARE = 1.3  # A larger sample aims at so many times the failures needed, so that a third is seldom drawn.


def learn_from_sample(
    logs: Sequence[Log], seed: int, learn: Callable[[Sequence[Log]], Learned], failures: Callable[[Learned], int]
) -> tuple[Learned, list[str]]:
    """What is learned from the first sample in which that finds enough `failures`, and a note if it was a sample."""
    sizes = np.array([len(log.cycles) for log in logs], int)
    if sizes.sum() > MANY_READINGS:
        order = np.random.default_rng(seed).permutation(len(logs))
        needed, rare = (
            max(_ENOUGH_FAILURES, _FAILURES_OF_A_KIND * _kinds_of_unit(logs)),
            _first_of_each(logs, order.tolist()),
        )
        count = min(int(sizes[order].cumsum().searchsorted(_FIRST_READINGS)) + 1, _FIRST_UNITS)
        count = max(count, math.ceil(needed / _most_lives(logs)))
        while count <= len(logs) / 2:  # A larger one saves too little.
            drawn = sorted({*order[:count].tolist(), *rare})
            found = failures(learned := learn([logs[place] for place in drawn]))
            if found >= needed:
                return learned, [
                    f"The history is large, so the fit is on a random sample: {len(drawn):,} of its {len(logs):,} "
                    f"units, with {sizes[drawn].sum():,} readings. The counts that follow are the sample's."
                ]
            del learned
            count = math.ceil(count * _SPARE * needed / max(found, 1))
    return learn(logs), []


def _most_lives(logs: Sequence[Log]) -> float:
    """The mean number of a unit's lives, by its records. It spares a sample that is too small to begin with."""
    return 1 + sum(visit.kind == "overhaul" for log in logs for visit in log.maintenance) / len(logs)


def _kinds_of_unit(logs: Sequence[Log]) -> int:
    """The groups and the values of text, where enough units share one for its effect to be learned."""
    kinds = Counter(own for log in logs for own in [("", log.group), *log.attributes.items()] if type(own[1]) is str)
    return sum(count >= _FAILURES_OF_A_KIND for count in kinds.values())


def _first_of_each(logs: Sequence[Log], order: list[int]) -> list[int]:
    """The first unit to have each column, snapshot and component's failure. A fleet must know them all."""
    firsts: dict[object, int] = {}
    unread = np.arange(logs[0].values.shape[1])
    for place in order:
        log = logs[place]
        for own in [*set(log.snapshots), *((visit.component, visit.failed) for visit in log.maintenance)]:
            firsts.setdefault(own, place)
        if len(unread):
            empty = np.isnan(log.values[:, unread]).all(axis=0)
            firsts |= dict.fromkeys(unread[~empty].tolist(), place)
            unread = unread[empty]
    return list(firsts.values())
