"""How a speed is measured and reported."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Ratio:
    """Two figures from one run. The target is met when numerator / denominator is in [at_least, at_most]."""

    name: str
    numerator: float
    denominator: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def value(self) -> float:
        return self.numerator / self.denominator


def cpu_seconds(work: Callable[[], object], *, calls: int = 1, rounds: int = 5) -> float:
    """The processor time of one call: the least of several rounds, after one call that warms caches."""
    return in_turns([(work, calls)], rounds)[0]


def in_turns(works: list[tuple[Callable[[], object], int]], rounds: int = 10) -> list[float]:
    """`cpu_seconds` of several (work, calls), taking turns so that a slow spell of the machine meets them all."""
    least = [math.inf] * len(works)
    for work, _ in works:
        work()
    for _ in range(rounds):
        for place, (work, calls) in enumerate(works):
            start = time.process_time()
            for _ in range(calls):
                work()
            least[place] = min(least[place], (time.process_time() - start) / calls)
    return least
