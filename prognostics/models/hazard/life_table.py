"""Lives as rows for a classifier: one for each reading and each span ahead that the unit is known to have entered.

This is the person-period form of discrete-time survival. A life gives rows only from its first reading to its last, so
censoring and late entry need nothing more.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prognostics.arrays import Array, Flags, Rows
from prognostics.history import History

_SPANS = 14  # Over a life of a few hundred readings, each is about half as long again as the one before.
_ROUNDING = 1e-6  # Of a gap. A failure on the edge between two spans belongs to the first.
_FAILED_SHARE = 0.25  # Of the rows in a sample. Beyond three or four controls a case, more add little.
_NEAR, _NEAR_ODDS = 3, 4.0  # A survivor within this many spans of its failure says most, and is sampled more.


class FollowUp(NamedTuple):
    """For each reading of all lives, how much longer the unit was watched, and whether that ended in failure."""

    left: Array
    failed: Flags


class LifeTable(NamedTuple):
    """A row's reading and span, whether the unit failed in that span, and its weight.

    The weights make a failure count once in each span, from however many readings it is seen there.
    """

    readings: Rows
    spans: Rows
    failed: Flags
    weights: Array


def follow_up(histories: Sequence[History], *, through_washes: bool) -> FollowUp:
    """Unless forecasts are to count on washes, the next one ends what a reading can tell."""
    left, failed = [], []
    for history in histories:
        washes = [] if through_washes else sorted(row for row in history.washes if row < len(history.ages))
        ends = np.append(history.ages[washes], history.ages[-1] if history.life is None else history.life)
        stretch = np.searchsorted(washes, np.arange(len(history.ages)), "right")
        left.append(ends[stretch] - history.ages)
        failed.append((stretch == len(washes)) & (history.life is not None))
    return FollowUp(np.concatenate(left), np.concatenate(failed))


def span_edges(spacing: float, reach: float) -> Array:
    """From 0 to `reach`, in whole gaps that grow geometrically."""
    return spacing * np.unique(np.append(0.0, np.geomspace(1, max(reach / spacing, 2), _SPANS).round()))


def life_table(watched: FollowUp, edges: Array, most_rows: int, rng: np.random.Generator) -> LifeTable:
    """A case-control sample of about `most_rows` at most, weighted by the inverse of each row's chance.

    A unit that left part-way through a span counts for the share that it was watched, as in an actuarial table.
    """
    widths, left = np.diff(edges), watched.left - _ROUNDING * edges[1]
    last = edges.searchsorted(left) - 1
    readings, spans = np.nonzero(np.arange(len(widths)) <= last[:, None])
    before_failure = np.where(watched.failed[readings], last[readings] - spans, np.inf)
    failed = before_failure == 0
    seen = np.where(failed, 1.0, np.minimum((watched.left[readings] - edges[spans]) / widths[spans], 1.0))
    weights = seen * edges[1] / widths[spans]

    chances = np.empty(len(weights))
    chances[failed] = _chances(weights[failed], _FAILED_SHARE * most_rows)
    worth = weights * np.where(before_failure <= _NEAR, _NEAR_ODDS, 1.0)
    chances[~failed] = _chances(worth[~failed], most_rows - chances[failed].sum())
    kept = rng.random(len(weights)) < chances
    return LifeTable(readings[kept], spans[kept], failed[kept], (weights / chances)[kept])


def fleet_log_odds(table: LifeTable, edges: Array) -> Array:
    """Of failing in each span, for any unit that enters it. Half a failure at the fleet's mean rate steadies each."""
    widths = np.diff(edges)
    failures, survivors = (
        np.bincount(table.spans, table.weights * own, len(widths)) for own in (table.failed, ~table.failed)
    )
    usual = np.minimum(widths * failures.sum() / ((failures + survivors) @ widths), 1.0)
    log_odds: Array = np.log((failures + 0.5) / (survivors + 0.5 / usual))
    return log_odds


def _chances(worth: Array, count: float) -> Array:
    """In proportion to `worth`, but for those that reach 1, and summing to about `count`."""
    if len(worth) <= count:
        return np.ones(len(worth))
    scale = count / worth.sum()
    for _ in range(4):
        scale *= count / np.minimum(scale * worth, 1.0).sum()
    chances: Array = np.minimum(scale * worth, 1.0)
    return chances
