"""A bounded record of one unit's own readings."""

import msgspec
import numpy as np

from prognostics.arrays import Array

_MOST_READINGS = 128


class Trace(msgspec.Struct, frozen=True, eq=False):
    """The unit's `age`, and its `margins` at `ages`. `broken` means that the level has moved since the last."""

    age: float
    ages: Array
    margins: Array
    broken: bool = False

    @classmethod
    def empty(cls) -> "Trace":
        return cls(0.0, np.empty(0), np.empty(0))

    @property
    def margin(self) -> float:
        return self.margins.item(-1) if len(self.ages) else np.nan

    @property
    def rate(self) -> float:
        """The margin lost a cycle, by least squares."""
        if len(self.ages) < 2:
            return 0.0
        times = self.ages - self.ages.mean()
        return -float(times @ (self.margins - self.margin) / (times @ times))

    def extended(self, age: float, margin: float) -> "Trace":
        if not np.isfinite(margin):
            return Trace(age, self.ages, self.margins, self.broken)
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
        return Trace(age, ages, margins)

    def after_move(self) -> "Trace":
        return Trace(self.age, self.ages, self.margins, broken=True)

    def latest_only(self) -> "Trace":
        return Trace(self.age, self.ages[-1:], self.margins[-1:], self.broken)
