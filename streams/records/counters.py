"""A counter that starts again at an overhaul, followed as one that goes on."""

from dataclasses import dataclass

_FRESH = 0.1  # A count this far into the former one, or less, is a new start rather than a late row.


@dataclass
class Counter:
    """One unit's. `first` and `last` are counts since the latest start, and `offset` is the cycle of that start.

    >>> counter = Counter()
    >>> [counter.follow(count, overhauled=count == 1)[0] for count in (1, 2, 3, 1, 2)]
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """

    offset: float = 0.0
    first: float | None = None
    last: float = 0.0
    step: float = 0.0
    overhauled: bool = False

    def follow(self, count: float, overhauled: bool, *, always: bool = False) -> tuple[float, bool]:
        """The cycle of the unit's next row, and whether the counter started again with it.

        Unless it may `always` do so, that takes an overhaul on this row or on the one before.
        """
        may_restart, self.overhauled = always or overhauled or self.overhauled, overhauled
        if self.first is None:
            self.first = self.last = count
        restarts = may_restart and self.step > 0 and count < self.last and count <= max(self.first, _FRESH * self.last)
        if restarts:
            # A reading at 0 would otherwise share its cycle with the last of the former life.
            self.offset += self.last + (0 if count else self.step)
            self.first, self.last, self.step = count, count, 0.0
        elif count > self.last:
            self.step, self.last = count - self.last, count
        return self.offset + count, restarts
