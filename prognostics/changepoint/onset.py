"""Where faster wear set in, in lives that are otherwise straight, and when it would have been noticed."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from prognostics.arrays import Array
from prognostics.changepoint.cusum import FASTER
from prognostics.changepoint.detector import LOOKBACK, Detector
from prognostics.changepoint.marks import Mark
from prognostics.changepoint.prior import DetectorPrior
from prognostics.history import History

_FEWEST_ROWS = 8  # On either side of a kink, to give a slope.
_MOST_KNOTS = 200  # Dates a kink to half a percent of the life.
_MOST_ROWS = 5000  # Of a life: 25 from knot to knot. Each takes a number for every knot.
_CLEAR = 25.0  # The chi-square of a kink: five standard deviations.
_ROUGH = 1.5  # Two lines that leave this many times the noise variance are not the path.


class _Kink(NamedTuple):
    """The first row of clearly faster wear. It is `sharp` if two lines are a better account of it than a curve."""

    row: int
    sharp: bool


def fast_wear_onsets(histories: Sequence[History], prior: DetectorPrior) -> list[int | None]:
    """Each life's first row of fast wear. A fleet whose wear accelerates as a rule has none."""
    kinks = [] if prior.curved else [_life_kink(history, prior) for history in histories]
    if sum(1 if sharp else -1 for _, sharp in filter(None, kinks)) <= 0:
        return [None] * len(histories)
    return [kink.row if kink else None for kink in kinks]


def wear_is_curved(histories: Sequence[History], prior: DetectorPrior) -> bool:
    """Whether many lives accelerate, and mostly along smooth curves rather than at a kink."""
    sharp = [kink.sharp for history in histories if (kink := _life_kink(history, prior))]
    return len(sharp) > len(histories) / 4 and sum(sharp) < len(sharp) / 2


def age_when_found(history: History, onset: int, detector: Detector) -> float:
    """When a live unit would have learned of the fast wear that began at this row; infinity for never."""
    ages, found = history.ages, np.inf
    if cusum := detector.slope_cusum:
        later = islice(zip(ages.tolist(), cusum.along(history), strict=True), onset, None)
        found = next((age for age, sums in later if cusum.alarms(sums)), found)
    stop = min(onset + LOOKBACK, int(ages.searchsorted(found)))
    known, names = [Mark(ages[row], "wash") for row in history.level_moves], [""] * history.health.shape[1]
    marks = (own.mark for own in detector.watch(ages[:stop], history.health, onset, known, names))
    return next((mark.found_at for mark in marks if mark and mark.kind == "slope" and mark.found_at), found)


def _life_kink(history: History, prior: DetectorPrior) -> _Kink | None:
    wear = history.health @ prior.wear_axis
    rows = np.flatnonzero(np.isfinite(wear))[:: len(wear) // _MOST_ROWS + 1]
    if len(rows) < 3 * _FEWEST_ROWS:
        return None
    kink = _kink(history.ages[rows], wear[rows], np.searchsorted(rows, history.level_moves).tolist())
    return kink and _Kink(int(rows[kink.row]), kink.sharp)


def _kink(ages: Array, wear: Array, moves: list[int]) -> _Kink | None:
    """Broken-stick regression, wear = level + b·t + c·max(t − knot, 0), with a level of its own after each move."""
    time = (ages - ages[0]) / (ages[-1] - ages[0])
    stretch = np.searchsorted(moves, np.arange(len(time)), "right")
    line = np.column_stack([time, stretch[:, None] == np.unique(stretch)])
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
    return _Kink(int(knots[best]), bool(straight and explained[best] > curved))
