"""Live fleet learning: units' summaries in, versioned priors out."""

import msgspec
import numpy as np

from prognostics.arrays import to_plain
from streams.core.fleet import Fleet, LearnedPrior

_FEWEST_NEW = 8


class Summary(msgspec.Struct, frozen=True, gc=False):
    """What one life has to teach. A later summary with the same key replaces it."""

    fleet: str
    unit: str
    life: int
    finished: bool
    layout: str
    numbers: list[float]

    @property
    def key(self) -> str:
        return f"{self.fleet}/{self.unit}/{self.life}"


class Learner:
    """One fleet's newest summaries. Each refit starts from the fitted prior, so nothing is counted twice."""

    def __init__(self, fitted: Fleet, version: int = 1) -> None:
        self.fitted = fitted
        self.version = version
        self.unlearned = 0
        self._summaries: dict[str, Summary] = {}

    def add(self, summary: Summary) -> None:
        if summary.layout == self.fitted.layout:
            self._summaries[summary.key] = summary
            self.unlearned += 1

    @property
    def due(self) -> bool:
        """A refit waits for news in proportion to its cost, so the cost of a summary is the same in any fleet."""
        return self.unlearned >= max(_FEWEST_NEW, len(self._summaries) // 2)

    def refit(self) -> LearnedPrior:
        self.unlearned = 0
        summaries = self._summaries.values()
        numbers = np.array([summary.numbers for summary in summaries])
        finished = np.array([summary.finished for summary in summaries])
        model = self.fitted.model.learn(numbers, finished)
        self.version += 1
        return LearnedPrior(self.fitted.name, self.fitted.fitted, self.version, to_plain(model.prior))
