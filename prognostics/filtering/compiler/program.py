"""One step of a law, as a list of operations on one particle."""

from collections.abc import Container
from typing import NamedTuple

TESTS = frozenset({"less", "less_equal", "equal", "not_equal", "bitwise_and", "bitwise_or", "invert"})
"""The operations that give true or false. All others give a float."""


class NotCompilableError(Exception):
    """Says what the law does that only NumPy can, in words that follow "it"."""


class Operation(NamedTuple):
    """`operands` are the places of earlier operations.

    Four have none: a `value` and a `noise`, whose `detail` is their row, a `constant`, whose `detail` is its bits,
    and the `span`.
    """

    name: str
    operands: tuple[int, ...] = ()
    detail: int = 0


class Program(NamedTuple):
    """`states` are the places of the new values of the first rows, and `margin` that of the margin."""

    operations: tuple[Operation, ...]
    states: tuple[int, ...]
    margin: int

    def needed(self, given: Container[int] = ()) -> list[int]:
        """The places that the results depend on, in order, if those in `given` need not be worked out."""
        places = {*self.states, self.margin}
        for place in reversed(range(len(self.operations))):
            if place in places and place not in given:
                places.update(self.operations[place].operands)
        return sorted(places)

    def sources(self) -> list[frozenset[Operation]]:
        """For each operation, the values, noises and span that it depends on."""
        sources: list[frozenset[Operation]] = []
        for operation in self.operations:
            own = frozenset([operation] if operation.name in ("value", "noise", "span") else [])
            sources.append(own.union(*(sources[place] for place in operation.operands)))
        return sources
