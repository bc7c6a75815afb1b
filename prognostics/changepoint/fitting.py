"""A first look at some channels of every log: how they behave between changes, and which way they wear."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.changepoint.offline import Path
from prognostics.changepoint.prior import DetectorPrior
from prognostics.changepoint.process_noise import fit_trend
from prognostics.history import Log
from prognostics.sampling import MANY_READINGS


def learn_prior(logs: Sequence[Log], reach: float, threshold: float | None = None) -> DetectorPrior:
    """A prior that knows each channel's trends. `reach` and `threshold` bound the possible, as in `fit_trend`."""
    gaps = np.concatenate([np.diff(log.cycles) for log in logs])
    spacing = float(np.median(gaps)) if len(gaps) else 1.0
    times = [log.cycles / spacing for log in logs]
    trends = [
        fit_trend(times, [log.values[:, channel] for log in logs], reach, threshold)
        for channel in range(logs[0].values.shape[1])
    ]
    return DetectorPrior(trends, spacing, overlap=_overlap(logs))


def _overlap(logs: Sequence[Log]) -> float:
    """Satterthwaite's factor for a sum of squares of channels whose noise is correlated."""
    stride = sum(len(log.cycles) for log in logs) // MANY_READINGS + 1
    bends = np.nan_to_num(np.vstack([np.diff(log.values, 2, axis=0)[::stride].copy("K") for log in logs]))
    if len(bends) < 2:
        return 1.0
    limit = 2 * np.quantile(np.abs(bends), 0.9, axis=0)
    bends = np.clip(bends, -limit, limit)
    bends /= np.linalg.norm(bends, axis=0) + 1e-300
    return max(float(((bends.T @ bends) ** 2).sum()) / len(bends.T), 1.0)


def with_noise(prior: DetectorPrior, logs: Sequence[Log]) -> DetectorPrior:
    """For hindsight, a channel whose noise the history does not show gets any scale that suits its values."""
    trends = list(prior.trends)
    for channel, own in enumerate(trends):
        if not own.noise:
            size = max(np.nan_to_num(np.abs(log.values[:, channel])).max() for log in logs)
            trends[channel] = replace(own, noise=float(size) / 1000 or 1.0)
    return replace(prior, trends=trends)


def quiet_stretches(log: Log, changes: Sequence[int]) -> list[tuple[Array, Array]]:
    """The cycles and values between changes, kept clear of each in case its date is a little out."""
    edges = [-2, *sorted(changes), len(log.cycles) + 2]
    stretches = [slice(start + 2, stop - 2) for start, stop in pairwise(edges) if stop - start > 4]
    return [(log.cycles[rows], log.values[rows]) for rows in stretches]


def start_and_wear(logs: Sequence[Log], paths: Sequence[Path], noise: Array) -> tuple[Array, Array]:
    """The health of a new unit, and how far it typically moves to its most worn."""
    drift = np.zeros(len(noise))
    for log, path in zip(logs, paths, strict=True):
        # The moves between readings, but for the few largest, which are the steps.
        moves = np.nan_to_num(np.diff(path.levels, axis=0))
        if len(moves):
            drift += np.median(moves / np.diff(log.cycles)[:, None], axis=0) * np.ptp(log.cycles) / noise
    starts = np.array([path.levels[0] for path in paths])
    worst = np.array(
        [path.levels[np.nan_to_num((path.levels - path.levels[0]) / noise).dot(drift).argmax()] for path in paths]
    )
    return _median(starts), _median(worst - starts)


def _median(rows: Array) -> Array:
    return np.array([np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else 0.0 for own in rows.T])
