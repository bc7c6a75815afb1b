"""Where faster wear set in, in lives that are otherwise straight, and when it would have been noticed."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint.detector import LOOKBACK, Detector
from prognostics.changepoint.pace import FASTER
from prognostics.changepoint.prior import DetectorPrior
from prognostics.history import History

_FEWEST_ROWS = 8
_MOST_KNOTS = 200
_CLEAR = 25.0  # The chi-square of a kink.
_ROUGH = 1.5  # Two lines that leave this many times the noise variance are not the path.


def fast_wear_onsets(histories: Sequence[History], prior: DetectorPrior) -> list[int | None]:
    """Each life's first row of fast wear. A fleet whose wear gathers pace as a rule has none."""
    kinks = [] if prior.curved else [_life_kink(history, prior) for history in histories]
    if sum(1 if sharp else -1 for _, sharp in filter(None, kinks)) <= 0:
        return [None] * len(histories)
    return [kink[0] if kink else None for kink in kinks]


def wear_is_curved(histories: Sequence[History], prior: DetectorPrior) -> bool:
    """Whether many lives gather pace, and mostly along smooth curves rather than at a kink."""
    sharp = [kink[1] for history in histories if (kink := _life_kink(history, prior))]
    return len(sharp) > len(histories) / 4 and sum(sharp) < len(sharp) / 2


def age_when_found(history: History, onset: int, detector: Detector) -> float:
    """When a live unit would have learned of the fast wear that began at this row; infinity for never."""
    ages, found = history.ages, np.inf
    if watch := detector.pace_watch:
        paces = islice(zip(ages.tolist(), watch.follow(history), strict=True), onset, None)
        found = next((age for age, pace in paces if watch.has_quickened(pace)), found)
    for row in range(onset, min(onset + LOOKBACK, int(ages.searchsorted(found)))):
        view = slice(max(row + 1 - LOOKBACK, 0), row + 1)
        since = max((move - view.start for move in history.level_moves if view.start <= move <= row), default=0)
        change = detector.check(ages[view], history.health[view], since).change
        if change and change.kind == "slope":
            return float(ages[row])
    return found


def _life_kink(history: History, prior: DetectorPrior) -> tuple[int, bool] | None:
    wear = history.health @ prior.wear_axis
    rows = np.flatnonzero(np.isfinite(wear))
    if len(rows) < 3 * _FEWEST_ROWS:
        return None
    kink = _kink(history.ages[rows], wear[rows], np.searchsorted(rows, history.level_moves).tolist())
    return kink and (int(rows[kink[0]]), kink[1])


def _kink(ages: Array, wear: Array, moves: list[int]) -> tuple[int, bool] | None:
    """The first row of clearly faster wear, and whether two lines are the best account of it."""
    time = (ages - ages[0]) / (ages[-1] - ages[0])
    stage = np.searchsorted(moves, np.arange(len(time)), "right")
    line = np.column_stack([time, stage[:, None] == np.unique(stage)])
    basis = np.linalg.qr(line)[0]
    rest = wear - basis @ (basis.T @ wear)

    def gains(shapes: Array) -> tuple[Array, Array]:
        shapes = shapes - basis @ (basis.T @ shapes)
        sizes = rest @ shapes / np.maximum((shapes**2).sum(axis=0), 1e-12)
        return sizes * (rest @ shapes), sizes

    knots = np.unique(np.linspace(_FEWEST_ROWS, len(time) - _FEWEST_ROWS, _MOST_KNOTS).astype(int))
    hinges = np.maximum(time[:, None] - time[knots - 1], 0)
    explained, sizes = gains(hinges)
    best = int(explained.argmax())
    variance = max((rest @ rest - explained[best]) / len(time), 1e-9 * float(wear.var()))
    rate = np.linalg.lstsq(line, wear - sizes[best] * hinges[:, best])[0][0]
    if explained[best] <= _CLEAR * variance or sizes[best] <= (FASTER - 1) * abs(rate):
        return None
    curved = gains(np.exp(np.outer(time - 1, np.geomspace(0.5, 30, 16))))[0].max()
    left = rest - sizes[best] * (hinges[:, best] - basis @ (basis.T @ hinges[:, best]))
    straight = left.var() <= max(_ROUGH * np.diff(left).var() / 2, 1e-4 * wear.var())
    return int(knots[best]), bool(straight and explained[best] > curved)
