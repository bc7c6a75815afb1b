"""Offline detection: the steps, wild values and true path of a whole log, judged with the readings on both sides."""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint import kalman_smoother as smoother
from prognostics.changepoint.prior import DetectorPrior, table_of
from prognostics.changepoint.scan import scan
from prognostics.changepoint.shocks import Shocks

_VIEW, _STRAIGHT_VIEW, _OVERLAP = 128, 384, 8  # In readings. Short views keep the cost linear in a log's length.
_STEP_RARITY = 14.0  # Noise gives about one such step in a million readings.


class Path(msgspec.Struct, frozen=True, eq=False):
    """A row a reading and a column a channel. `values` has NaN for the wild ones, and `rates` are per cycle."""

    values: Array
    levels: Array
    rates: Array


def find_steps(prior: DetectorPrior, cycles: Array, values: Array, reported: Sequence[int]) -> dict[int, Shocks]:
    """The unreported steps, by the first row after each: the strongest in view first, until none is left."""
    known = np.zeros(len(cycles))
    known[list(reported)] = 1.0
    steps = {}
    for view, core in _views(len(cycles), _VIEW):
        at, own, seen = cycles[view].copy(), values[view].copy(), known[view].copy()
        while (shocks := _next_step(prior, at, own, seen)) and not seen[step := shocks.scan.step]:
            # What lies near an edge is only set aside here, and judged in the view that has it in the middle.
            if core.start - _OVERLAP <= view.start + step < core.stop + _OVERLAP:
                step = shocks.step_row(at / prior.spacing, own, int(np.flatnonzero(seen[:step]).max(initial=0)))
                steps[view.start + step], known[view.start + step] = shocks, 1.0
            seen[step] = 1.0
    return dict(sorted(steps.items()))


def _next_step(prior: DetectorPrior, cycles: Array, values: Array, known: Array) -> Shocks | None:
    trends, gate = table_of(prior.trends), prior.chi_square(np.exp(-_STEP_RARITY))
    stop = len(cycles)
    for _ in range(2):
        seen = scan(cycles[:stop], values[:stop], prior.spacing, trends, known, 1, gate)
        if not seen.step:
            return None
        shocks = Shocks(prior, trends[smoother.NOISE], seen)
        if shocks.step_rarity > prior.caution * _STEP_RARITY:
            return shocks
        stop = seen.step + 2 * smoother.HELD  # A second step soon after can hide the first.
    return None


def smoothed_path(prior: DetectorPrior, cycles: Array, values: Array, steps: Sequence[int]) -> Path:
    """The smoothed path through a log whose level moves at these rows."""
    known = np.zeros(len(cycles))
    known[list(steps)] = 1.0
    path, trends = Path(values.copy(), np.empty_like(values), np.empty_like(values)), table_of(prior.trends)
    # On a straight path distant readings tell the level too, and so date a failure more closely.
    has_process_noise = any(own.level_noise or own.rate_noise for own in prior.trends)
    for view, core in _views(len(cycles), _VIEW if has_process_noise else _STRAIGHT_VIEW):
        times = (cycles[view] - cycles[view.start]) / prior.spacing
        inner = slice(core.start - view.start, core.stop - view.start)
        levels, rates, weights = smoother.smoothed(times, values[view].copy(), trends, known[view])
        path.levels[core], path.rates[core] = levels[inner], rates[inner] / prior.spacing
        path.values[core][weights[inner] == 0] = np.nan
    return path


def _views(rows: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Overlapping views of a log, each with its core. The cores hold every row once."""
    start = core_start = 0
    while start + size < rows:
        core_stop = start + size * 3 // 4
        yield slice(start, start + size), slice(core_start, core_stop)
        start, core_start = start + size // 2, core_stop
    yield slice(max(rows - size, 0), rows), slice(core_start, rows)
