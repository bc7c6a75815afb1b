"""A history that has several snapshots a flight, laid out with a row for each flight."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.history import Log

_MOST_SNAPSHOTS = 32  # Each widens every row of a unit's window.


def labels_of(logs: Sequence[Log]) -> list[str]:
    """The commonest first; none where a flight has one reading."""
    counts = Counter(label for log in logs for label in log.snapshots)
    if len(counts) > _MOST_SNAPSHOTS:
        raise InputError(
            f"The history has {len(counts):,} kinds of snapshot, and the limit is {_MOST_SNAPSHOTS}. "
            "columns.snapshot must name the phase of a flight, such as take-off or cruise."
        )
    return sorted(counts, key=lambda label: (-counts[label], label))


def only(log: Log, label: str) -> Log:
    rows = np.array(log.snapshots) == label
    return replace(log, cycles=log.cycles[rows], values=log.values[rows], snapshots=())


def side_by_side(log: Log, labels: list[str]) -> Log:
    """The columns of one snapshot after another, with NaN for those that a flight lacks."""
    cycles, flights = np.unique(log.cycles, return_inverse=True)
    values = np.full((len(cycles), len(labels), log.values.shape[1]), np.nan)
    values[flights, [labels.index(label) for label in log.snapshots]] = log.values
    return replace(log, cycles=cycles, values=values.reshape(len(cycles), -1), snapshots=())
