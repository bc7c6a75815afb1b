"""A first look at some channels of every log: how they behave, where they step, and their true paths."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.changepoint.prior import DetectorPrior, Kind
from prognostics.changepoint.traits import learn_traits
from prognostics.history import Log

NEAR_ROWS = 12
"""Two changes this many readings apart, or fewer, are one event."""


def reported_rows(log: Log) -> dict[int, tuple[float, Kind]]:
    """The cycle and kind of reported maintenance, by the first row after it. An overhaul outranks a wash."""
    rows: dict[int, tuple[float, Kind]] = {}
    for cycle, kind in sorted(log.maintenance, key=lambda report: (report[1] == "overhaul", report[0])):
        if (row := int(log.cycles.searchsorted(cycle))) < len(log.cycles):
            rows[row] = cycle, kind
    return rows


def learn_prior(logs: Sequence[Log], reach: float, threshold: float | None = None) -> DetectorPrior:
    """A prior that knows each channel's traits. `reach` and `threshold` bound the possible, as in `learn_traits`."""
    gaps = np.concatenate([np.diff(log.cycles) for log in logs])
    spacing = float(np.median(gaps)) if len(gaps) else 1.0
    times = [log.cycles / spacing for log in logs]
    traits = [
        learn_traits(times, [log.values[:, channel] for log in logs], reach, threshold)
        for channel in range(logs[0].values.shape[1])
    ]
    return DetectorPrior(traits, spacing, overlap=_overlap(logs))


def _overlap(logs: Sequence[Log]) -> float:
    """Satterthwaite's factor for a sum of squares of channels whose noise is correlated."""
    bends = np.nan_to_num(np.vstack([np.diff(log.values, 2, axis=0) for log in logs]))
    if len(bends) < 2:
        return 1.0
    limit = 2 * np.quantile(np.abs(bends), 0.9, axis=0)
    bends = np.clip(bends, -limit, limit)
    bends /= np.linalg.norm(bends, axis=0) + 1e-300
    return max(float(((bends.T @ bends) ** 2).sum()) / len(bends.T), 1.0)


def with_noise(prior: DetectorPrior, logs: Sequence[Log]) -> DetectorPrior:
    """For hindsight, a channel whose noise the history does not show gets any scale that suits its values."""
    traits = list(prior.traits)
    for channel, own in enumerate(traits):
        if not own.noise:
            size = max(np.nan_to_num(np.abs(log.values[:, channel])).max() for log in logs)
            traits[channel] = replace(own, noise=float(size) / 1000 or 1.0)
    return replace(prior, traits=traits)


def quiet_stretches(log: Log, changes: Sequence[int]) -> list[tuple[Array, Array]]:
    """The cycles and values between changes, kept clear of each in case its date is a little out."""
    edges = [-2, *sorted(changes), len(log.cycles) + 2]
    stretches = [slice(start + 2, stop - 2) for start, stop in pairwise(edges) if stop - start > 4]
    return [(log.cycles[rows], log.values[rows]) for rows in stretches]
