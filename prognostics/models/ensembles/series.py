"""A bounded record of one unit's own readings."""

import msgspec
import numpy as np

from prognostics.arrays import Array

_MOST_READINGS = 128  # Keeps a state near 2 KB.


class Series(msgspec.Struct, frozen=True, eq=False):
    """The unit's `age`, and its `margins` at `ages`. `broken` means that the level has moved since the last."""

    age: float = 0.0
    ages: Array = msgspec.field(default_factory=lambda: np.empty(0))
    margins: Array = msgspec.field(default_factory=lambda: np.empty(0))
    broken: bool = False

    @property
    def margin(self) -> float:
        return self.margins.item(-1) if len(self.ages) else np.nan

    @property
    def rate(self) -> float:
        """The margin lost a cycle, by least squares."""
        return -float(slopes(self.ages, self.margins - self.margin)) if len(self.ages) > 1 else 0.0

    def extended(self, age: float, margin: float) -> "Series":
        if not np.isfinite(margin):
            return Series(age, self.ages, self.margins, self.broken)
        ages, margins = self.ages, self.margins
        if self.broken and len(ages):
            # The past is moved to the new level, so that it still tells of the rate.
            tail = slice(-max(len(ages) // 10, 1), None)
            margins = margins + (margin - np.mean(margins[tail] - self.rate * (age - ages[tail])))
        earlier = ages < age
        ages, margins = np.append(ages[earlier], age), np.append(margins[earlier], margin)
        if len(ages) > _MOST_READINGS:
            crowded = 1 + int((ages[2:] - ages[:-2]).argmin())
            ages, margins = np.delete(ages, crowded), np.delete(margins, crowded)
        return Series(age, ages, margins)

    def after_move(self) -> "Series":
        return Series(self.age, self.ages, self.margins, broken=True)

    def latest_only(self) -> "Series":
        return Series(self.age, self.ages[-1:], self.margins[-1:], self.broken)


def slopes(times: Array, values: Array) -> Array:
    """Least squares along the last axis: Σ(t − t̄)y / Σ(t − t̄)²."""
    times = times - times.mean(axis=-1, keepdims=True)
    found: Array = (times * values).sum(axis=-1) / (times**2).sum(axis=-1)
    return found
