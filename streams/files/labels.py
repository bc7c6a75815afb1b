"""Text that repeats, such as the names of units, and the rows that it groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from prognostics.arrays import Array, Flags, Rows

_JUDGED_ROWS = 20_000


@dataclass(frozen=True)
class Labels:
    """Text that repeats: row i holds `names[codes[i]]`."""

    codes: Rows
    names: list[str]

    @classmethod
    def of(cls, codes: Rows, names: Sequence[str]) -> "Labels":
        """With equal names made one, and those that no row holds left out."""
        used = np.flatnonzero(np.bincount(codes, minlength=len(names))).tolist()
        places: dict[str, int] = {}
        recoded = np.zeros(len(names), np.intp)
        recoded[used] = [places.setdefault(names[code], len(places)) for code in used]
        return cls(recoded[codes], list(places))

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        starts = np.cumsum([0, *(len(part.names) for part in parts)])
        codes = np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=False)])
        return cls.of(codes, [name for part in parts for name in part.names])

    @classmethod
    def paired(cls, outer: "Labels", inner: "Labels") -> "Labels":
        """Named as in outer/inner."""
        codes = ranks(outer.codes, inner.codes)
        pairs = zip(outer.take(first_rows(codes)).tolist(), inner.take(first_rows(codes)).tolist(), strict=True)
        return cls(codes, [f"{first}/{second}" for first, second in pairs])

    def take(self, rows: Rows) -> "Labels":
        return Labels.of(self.codes[rows], self.names)

    def where(self, test: Callable[[str], object]) -> Flags:
        return np.array([bool(test(name)) for name in self.names], bool)[self.codes]

    def tolist(self) -> list[str]:
        return [self.names[code] for code in self.codes.tolist()]


def neighbours(units: Rows, by: Array | None = None) -> tuple[Rows, Rows]:
    """Each row that has a next one in its unit, and that next one, in enough units to judge by.

    Rows follow each other as in the file, or in the order of `by`.
    """
    if (stride := len(units) // _JUDGED_ROWS) > 1:
        rows = np.flatnonzero((np.arange(units.max() + 1) % stride == units[0] % stride)[units])
    else:
        rows = np.arange(len(units))
    rows = rows[np.argsort(units[rows], kind="stable") if by is None else np.lexsort((by[rows], units[rows]))]
    same = units[rows[1:]] == units[rows[:-1]]
    return rows[:-1][same], rows[1:][same]


def steps(values: Array, units: Rows, by: Array | None = None) -> Array:
    """The known moves of `values` from a row to its unit's next."""
    earlier, later = neighbours(units, by)
    moves = values[later] - values[earlier]
    return moves[~np.isnan(moves)]


def share(tests: Flags) -> float:
    return float(tests.mean()) if len(tests) else 0.0


def repeated_share(values: Array, units: Rows) -> float:
    """The share of rows whose value another row of the unit has too."""
    return share(steps(values, units, by=values) == 0)


def ranks(*keys: np.ndarray[Any, Any]) -> Rows:
    """A number for each row, the same where all keys are, and counting up in the order of first appearance."""
    joint = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        values, codes = np.unique(key, return_inverse=True)
        _, firsts, joint = np.unique(joint * len(values) + codes, return_index=True, return_inverse=True)
    places: Rows = np.argsort(np.argsort(firsts))[joint]
    return places


def turns(groups: Rows) -> Rows:
    """How many earlier rows each row's group has."""
    order = np.argsort(groups, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return counts


def first_rows(groups: Rows) -> Rows:
    return np.unique(groups, return_index=True)[1]
