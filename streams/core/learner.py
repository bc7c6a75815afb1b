"""Live fleet learning: units' summaries in, versioned priors out."""

from array import array

import msgspec
import numpy as np

from prognostics.arrays import pack, to_plain, unpack
from prognostics.errors import raise_interrupt
from streams.core.fleet import Fleet
from streams.core.prior import LearnedPrior

_FEWEST_NEW = 8


class Summary(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """What one life has to teach. A later summary with the same key replaces it."""

    fleet: str
    unit: str
    life: int
    finished: bool
    layout: str
    numbers: list[float]
    retirements: int = 0

    @property
    def key(self) -> str:
        return f"{self.fleet}/{self.unit}/{self.life}" + (f".{self.retirements}" if self.retirements else "")


class RefitError(Exception):
    """Forecasts go on with the prior they have."""


class Learner:
    """One fleet's newest summaries. Each refit starts from the fitted prior, so nothing is counted twice."""

    def __init__(self, fitted: Fleet, version: int = 1) -> None:
        self.fitted = fitted
        self.version = version
        self.unlearned = 0
        self._summaries: dict[str, bytes] = {}  # Packed floats take a quarter of the memory of a list.

    def add(self, summary: Summary) -> None:
        if summary.layout == self.fitted.layout:
            self._summaries[summary.key] = array("d", [summary.finished, *summary.numbers]).tobytes()
            self.unlearned += 1

    @property
    def due(self) -> bool:
        """A refit waits for news in proportion to its cost, so the cost of a summary is the same in any fleet."""
        return self.unlearned >= max(_FEWEST_NEW, len(self._summaries) // 2)

    def refit(self) -> LearnedPrior:
        """The next prior. One that could not be used must never reach a unit, and raises `RefitError`."""
        self.unlearned, fitted, summaries = 0, self.fitted, self._summaries.values()
        try:
            rows = np.frombuffer(b"".join(summaries)).reshape(len(summaries), -1)
            parameters = to_plain(fitted.model.learn(rows[:, 1:].copy(), rows[:, 0] > 0).prior)
            if unpack(pack(parameters)) != msgspec.json.decode(msgspec.json.encode(parameters)):  # JSON has no NaN.
                raise ArithmeticError("the prior is not finite")
            learned = LearnedPrior(fitted.key, fitted.fitted, self.version + 1, parameters)
            fitted.with_learned(learned)
        except Exception as error:  # A model is anyone's code.
            raise_interrupt(error)
            why = f"{type(error).__name__}: {error}"
            raise RefitError(f"The refit of {fitted.key} failed, so its prior stays: {why}") from error
        self.version = learned.version
        return learned
