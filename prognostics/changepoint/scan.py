"""The scan of a few readings: how far out the newest lies, and the likeliest step and kink in all channels together."""

import math

import msgspec
import numpy as np

from prognostics import lanes
from prognostics.arrays import Array
from prognostics.changepoint import kalman_smoother as smoother
from prognostics.changepoint.kalman_smoother import (
    FREE_KINK,
    FREE_STEP,
    HELD,
    HIGH,
    INFORMATION,
    KINK,
    LEAST_STEP,
    LOW,
    NOISE,
    PRECISION,
    PREDICTED,
    PREDICTED_RATE,
    PREDICTED_VARIANCE,
    SCORE,
    STEP,
    TELLING,
    TIME,
    VALUE,
    WEIGHT,
    WILD,
)
from prognostics.compiled import compiled, in_place, inner
from prognostics.lanes import Lanes
from prognostics.tables import last_rows

RECENT = 10
"""Residuals are from the trend as it was known before this many last readings."""

# The findings of a scan, which have a column a channel. All but the first three are there only once it has a step.
SCALE, FREEDOM, LEVEL_AFTER, STEP_SIZE, KINK_SIZE, STEP_CHI2, KINK_CHI2, RATE_BEFORE = range(8)

_HINT = 2.5**2  # A chi-square that noise passes about once in 100 rows.
_CLIP = 6.0  # In standard deviations, so that one wild residual does not pass for a change of distribution.
_TAIL_FREEDOM = 8.0  # Of Student's t: heavy enough that two wild values don't make a step.


class Scan(msgspec.Struct, frozen=True, gc=False):
    """`found` is (findings, channels), and `residuals` (readings, channels) are clipped.

    `step` and `kink` are the likeliest rows; `step` is 0 unless a chi-square passed the gate. `evidence` is then the
    greater of their chi-squares, weighed in full. `surprise` is the newest row's root mean square innovation, and
    `excess` its largest. `unrest` is the sum of squares of the RECENT innovations, and `impossible` says that the
    newest row has such a value.
    """

    found: Array
    residuals: Array
    step: int
    kink: int
    evidence: float
    unrest: float
    surprise: float
    excess: float
    impossible: bool


def scan(cycles: Array, values: Array, spacing: float, trends: Array, known: Array, first: int, gate: float) -> Scan:
    """Judge the newest row of `values` (readings, channels), and seek a step and a kink from row `first` on.

    `known` is 1 at the steps already known. Each array must be contiguous.
    """
    found, residuals = np.empty((RATE_BEFORE + 1, values.shape[1])), np.empty(values.shape)
    return Scan(found, residuals, *_scan(cycles, values, spacing, trends, known, first, gate, found, residuals))


@compiled
def scan_newest(
    rows: Array, column: int, count: int, spacing: float, trends: Array, known: Array, first: int, gate: float
) -> tuple[int, int, float, float, float, float, bool]:
    """The figures of a `scan` of the last `count` rows. Column 0 is the cycle, and the channels begin at `column`."""
    cycles, values = last_rows(rows, count, 0, 1).ravel(), last_rows(rows, count, column, trends.shape[1])
    found, residuals = np.empty((RATE_BEFORE + 1, values.shape[1])), np.empty(values.shape)
    return _scan(cycles, values, spacing, trends, known, first, gate, found, residuals)


@compiled
def _scan(
    cycles: Array,
    values: Array,
    spacing: float,
    trends: Array,
    known: Array,
    first: int,
    gate: float,
    found: Array,
    residuals: Array,
) -> tuple[int, int, float, float, float, float, bool]:
    rows, blocks = len(values), -(-values.shape[1] // lanes.WIDTH)
    sheets, own_trends = lanes.empty((blocks, smoother.SHEET_ROWS, rows)), lanes.empty((blocks, len(trends)))
    gains, newest, unrest = np.zeros((KINK + 1, rows)), (0.0, 0.0, 0.0, False), 0.0
    for block in range(blocks):
        sheet, trend, start = sheets[block], own_trends[block], block * lanes.WIDTH
        for row in range(rows):
            sheet[TIME, row] = (cycles[row] - cycles[0]) / spacing
        lanes.store(found[LEVEL_AFTER], start, smoother.load(sheet, trend, values, trends, known, start))
        variance, freedom, _ = smoother.clean(sheet, trend, known)
        lanes.store(found[SCALE], start, variance)
        lanes.store(found[FREEDOM], start, freedom)
        newest = _with_newest(newest, sheet, trend, values[-1, start : start + lanes.WIDTH], variance, freedom)
        _add_gains(sheet, trend, known, first, variance, gains)
        unrest += _fill_residuals(sheet, trend, values, start, residuals)
    step = kink = 0
    for row in range(rows):
        step = row if gains[STEP, row] > gains[STEP, step] else step
        kink = row if gains[KINK, row] > gains[KINK, kink] else kink
    step, of_step, of_kink = step if max(gains[STEP, step], gains[KINK, kink]) > gate else 0, 0.0, 0.0
    for block in range(blocks if step else 0):
        _weigh(sheets[block], own_trends[block], step, kink, found, block * lanes.WIDTH)
    for channel in range(values.shape[1] if step else 0):
        of_step, of_kink = of_step + found[STEP_CHI2, channel], of_kink + found[KINK_CHI2, channel]
    squares, present, excess, impossible = newest
    return step, kink, max(of_step, of_kink), unrest, math.sqrt(squares / max(present, 1.0)), excess, impossible


@in_place
def _with_newest(
    so_far: tuple[float, float, float, bool], sheet: Lanes, trend: Lanes, values: Array, variance: Lanes, freedom: Lanes
) -> tuple[float, float, float, bool]:
    """The newest `values`' sum of squared scores, their number, the largest that matters, and if any is impossible."""
    (squares, present, excess, impossible), last = so_far, sheet.shape[1] - 1
    innovations = sheet[VALUE, last] - sheet[PREDICTED, last]
    scores = innovations / lanes.sqrt(variance * (1 + sheet[PREDICTED_VARIANCE, last]))
    sheets, trends = lanes.floats(sheet), lanes.floats(trend)
    for lane in range(len(values)):
        if trends[LOW, lane] <= values[lane] <= trends[HIGH, lane]:
            score = scores[lane]
            squares, present = squares + score**2, present + 1
            if abs(score) > abs(excess) and smoother.matters(
                sheets[:, :, lane], trends[:, lane], last, innovations[lane]
            ):
                size = math.sqrt(smoother.squared_normal_score(score**2, freedom[lane]))
                excess = math.copysign(size, score) if size > abs(excess) else excess
        elif not math.isnan(values[lane]):
            squares, present, impossible = squares + smoother.GROSS, present + 1, True
    return squares, present, excess, impossible


@in_place
def _add_gains(sheet: Lanes, trend: Lanes, known: Array, first: int, variance: Lanes, gains: Array) -> None:
    """Add each row's chi-squares. Steps and kinks that `clean` freed from row `first` on are taken back first."""
    rows, freed = sheet.shape[1], False
    for row in range(first, rows):
        freed |= lanes.some((sheet[FREE_STEP, row] != known[row]) | (sheet[FREE_KINK, row] > 0))
        sheet[FREE_STEP, row], sheet[FREE_KINK, row] = known[row], 0.0
    if freed:
        smoother.smooth(sheet, trend)
    # The unit may wear faster than its fleet, and a known change may have been the start of that.
    for row in range(min(first, rows) - 1, -1, -1):
        if known[row] or row == 0:
            faster = sheet[SCORE + KINK, row] * sheet[PREDICTED_RATE, -1] > 0
            likely = faster & (smoother.gain(sheet, KINK, row) > _HINT * variance)
            if lanes.some(likely):
                sheet[FREE_KINK, row] = lanes.where(likely, 1, sheet[FREE_KINK, row])
                smoother.smooth(sheet, trend)
    precision = 1 / variance
    for row in range(rows - HELD + 1):
        # A kink too old to be news must still be able to explain what would pass for a step.
        gains[KINK, row] += lanes.total(smoother.gain(sheet, KINK, row) * precision)
        if row >= first:
            gains[STEP, row] += lanes.total(smoother.gain(sheet, STEP, row) * precision)


@in_place
def _fill_residuals(sheet: Lanes, trend: Lanes, values: Array, start: int, residuals: Array) -> float:
    """Clipped, in the earlier rows' noise. Returns the sum of squares of the RECENT innovations."""
    anchor = max(len(values) - RECENT, 0)
    earlier = count = squares = lanes.full(0.0)
    for row in range(anchor):
        innovation = sheet[VALUE, row] - sheet[PREDICTED, row]
        earlier += innovation * innovation * sheet[PRECISION, row]
        count += lanes.where(sheet[PRECISION, row] > TELLING, 1, 0)
    scale, low, high = 1 / lanes.sqrt(smoother.noise_variance(trend, earlier, count)), trend[LOW], trend[HIGH]
    level, rate, time = sheet[PREDICTED, anchor], sheet[PREDICTED_RATE, anchor], sheet[TIME, anchor]
    for row in range(len(values)):
        value = lanes.load(values[row], start, math.nan)
        usable = (low <= value) & (value <= high)
        residual = (sheet[VALUE, row] - (level + rate * (sheet[TIME, row] - time))) * scale
        lanes.store(residuals[row], start, lanes.where(usable, min(max(residual, -_CLIP), _CLIP), 0))
        if row >= anchor:
            innovation = (sheet[VALUE, row] - sheet[PREDICTED, row]) * scale
            squared = innovation * innovation / (1 + sheet[PREDICTED_VARIANCE, row])
            squares += lanes.where(usable, min(squared, smoother.NOTABLE), 0)
    return lanes.total(squares)  # type: ignore[no-any-return]


@inner
def _weigh(sheet: Lanes, trend: Lanes, step: int, kink: int, found: Array, start: int) -> None:
    """Size up a step and a kink at these rows, each against neither, in the channels from `start` on."""
    jump = sheet[SCORE + STEP, step] / (sheet[INFORMATION + STEP, step] + TELLING)
    turn = sheet[SCORE + KINK, kink] / (sheet[INFORMATION + KINK, kink] + TELLING)
    grown = abs(turn) * (sheet[TIME, -1] - sheet[TIME, kink]) > trend[LEAST_STEP]
    origin, variance = lanes.load(found[LEVEL_AFTER], start, 0), lanes.load(found[SCALE], start, 1)
    lanes.store(
        found[KINK_SIZE], start, lanes.where(grown & (abs(turn) > abs(sheet[PREDICTED_RATE, kink]) / 2), turn, 0)
    )
    lanes.store(found[STEP_SIZE], start, jump)
    lanes.store(found[RATE_BEFORE], start, sheet[PREDICTED_RATE, step])
    lanes.store(found[LEVEL_AFTER], start, origin + (sheet[PREDICTED, step] + jump) * trend[NOISE])
    counts = np.zeros((2, min(lanes.WIDTH, found.shape[1] - start)))
    for lane in range(counts.shape[1]):
        own = lanes.floats(sheet)[:, :, lane]
        held = min(smoother.holding(own, step, True)[0], smoother.holding(own, step, False)[0]) == HELD
        counts[0, lane] = held and smoother.matters(own, lanes.floats(trend)[:, lane], step, jump[lane])
        counts[1, lane] = smoother.holding(own, kink, True)[0] == HELD
    plain = _misfit(sheet, trend, variance)
    for shock in range(2):
        free, row = FREE_STEP + shock, kink if shock else step
        before = sheet[free, row]
        sheet[free, row] = max(before, lanes.load(counts[shock], 0, 0))
        explained = plain - _misfit(sheet, trend, variance)
        sheet[free, row] = before
        for lane in range(counts.shape[1]):
            chi_square = smoother.squared_normal_score(explained[lane], found[FREEDOM, start + lane])
            found[STEP_CHI2 + shock, start + lane] = chi_square


@in_place
def _misfit(sheet: Lanes, trend: Lanes, variance: Lanes) -> Lanes:
    """Minus twice the best log density under Student's t, by reweighting, so that no reading counts for much."""
    power, width, misfit = _TAIL_FREEDOM + 1, _TAIL_FREEDOM - 1, lanes.full(0.0)
    for rounds_left in range(3, -1, -1):
        misfit = smoother.smooth(sheet, trend) / variance
        for row in range(sheet.shape[1]):
            weight = sheet[WEIGHT, row]
            residual = lanes.where(weight > 0, sheet[SCORE + WILD, row] / weight, 0)
            squared = residual * residual / variance
            if rounds_left:
                sheet[WEIGHT, row] = lanes.where(weight > 0, power / (width + squared), 0)
            else:
                sheet[WEIGHT, row] = lanes.where(weight > 0, 1, 0)
                misfit += power * lanes.log(1 + squared / width) - weight * squared
    return misfit
