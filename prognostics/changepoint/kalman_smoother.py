"""The evidence for wild values, steps and kinks in a few readings, from one pass of the Kalman smoother.

A channel is a local linear trend: y = level + ε, the level moves by the rate, and both take process noise. For a shock
of shape x (a wild value, a step or a kink), the smoother gives the score s = xᵀΣ⁻¹y and the information S = xᵀΣ⁻¹x at
every row, so its size is s/S and its chi-square s²/S (de Jong and Penzer, "Diagnosing Shocks in Time Series").
Here time is counted in typical spacings of readings, and values in units of the fleet's noise.
"""

import math

import msgspec
import numpy as np

from prognostics import kalman
from prognostics.arrays import Array
from prognostics.compiled import compiled

HELD = 3
"""A level that fewer readings hold is a few wild values."""

RECENT = 10
"""Residuals are from the trend as it was known before this many last readings."""

# The fields of a `LocalLinearTrend`, as an array.
NOISE, NOISE_WEIGHT, LEAST_NOISE, LEAST_STEP, LOW, HIGH, RATE, RATE_SPREAD, LEVEL_NOISE, RATE_NOISE = range(10)
# The rows of a sheet, which has a column a reading. Shocks come in the order WILD, STEP, KINK: each has a
# score and an information. A step or kink that is FREE is part of the path.
TIME, VALUE, WEIGHT, FREE_STEP, FREE_KINK, SCORE = range(6)
INFORMATION = SCORE + 3
PREDICTED, PREDICTED_VARIANCE, PREDICTED_RATE, COVARIANCE, PRECISION = range(INFORMATION + 3, INFORMATION + 8)
SHEET_ROWS = PRECISION + 1
WILD, STEP, KINK = range(3)
# The findings of `scan`, which have a column a channel.
SCALE, FREEDOM, STEP_SIZE, KINK_SIZE, STEP_CHI2, KINK_CHI2, RATE_BEFORE, LEVEL_AFTER = range(8)

_UNKNOWN = 1e8  # The variance of something about which nothing is known.
_HINT, _NOTABLE = 2.5**2, 3.5**2  # Chi-squares that noise passes about once in 100 rows, and once in 2,000.
_FAR, _GROSS = 8.0**2, 30.0**2  # These stand out even where other wild values swell the noise.
_WILD, _CLIP = 5.0, 6.0  # In standard deviations: Gaussian noise passes the first once in two million readings.
_TAIL_FREEDOM = 8.0  # Of Student's t: heavy enough that two wild values don't make a step.


class Scan(msgspec.Struct, frozen=True, gc=False):
    """`found` is (findings, channels), and `residuals` (readings, channels) are clipped.

    `step` and `kink` are the likeliest rows; `step` is 0 unless a chi-square passed the gate. `surprise` is the newest
    row's root mean square innovation, and `excess` its largest. `unrest` is the sum of squares of the RECENT
    innovations, and `impossible` says that the newest row has such a value.
    """

    found: Array
    residuals: Array
    step: int
    kink: int
    surprise: float
    excess: float
    unrest: float
    impossible: bool


@compiled
def smooth(sheet: Array, trend: Array) -> float:
    """Fill in the sheet (SHEET_ROWS, readings), and return Σ v²/F over the innovations v and their variances F.

    The forward pass is the Kalman filter, and the backward pass the disturbance smoother.
    """
    level, rate, squares = 0.0, trend[RATE], 0.0
    covariance = kalman.Covariance(_UNKNOWN, 0.0, trend[RATE_SPREAD] ** 2)
    for row in range(sheet.shape[1]):
        gap = sheet[TIME, row] - sheet[TIME, max(row - 1, 0)]
        level_noise = gap * trend[LEVEL_NOISE] + _UNKNOWN * sheet[FREE_STEP, row]
        before = kalman.predict(covariance, gap, level_noise, gap * trend[RATE_NOISE], _UNKNOWN * sheet[FREE_KINK, row])
        covariance, precision = kalman.update(before, sheet[WEIGHT, row])
        level += rate * gap
        sheet[PREDICTED, row], sheet[PREDICTED_VARIANCE, row], sheet[PREDICTED_RATE, row] = level, before.level, rate
        sheet[COVARIANCE, row], sheet[PRECISION, row] = before.cross, precision
        innovation = sheet[VALUE, row] - level
        squares += innovation * innovation * precision
        level, rate = level + before.level * precision * innovation, rate + before.cross * precision * innovation
    step = kink = ss = sk = kk = 0.0  # The scores of a step and a kink, and their information.
    for row in range(sheet.shape[1] - 1, -1, -1):
        precision = sheet[PRECISION, row]
        level_gain, rate_gain = sheet[PREDICTED_VARIANCE, row] * precision, sheet[COVARIANCE, row] * precision
        on_step, on_kink = ss * level_gain + sk * rate_gain, sk * level_gain + kk * rate_gain
        wild = (sheet[VALUE, row] - sheet[PREDICTED, row]) * precision - level_gain * step - rate_gain * kink
        information = precision + level_gain * on_step + rate_gain * on_kink
        step, ss, sk = step + wild, ss - 2 * on_step + information, sk - on_kink
        gap = sheet[TIME, row] - sheet[TIME, max(row - 1, 0)]
        kink, kk, sk = kink + gap * step, kk + gap * (2 * sk + gap * ss), sk + gap * ss
        sheet[SCORE + WILD, row], sheet[SCORE + STEP, row], sheet[SCORE + KINK, row] = wild, step, kink
        sheet[INFORMATION + WILD, row], sheet[INFORMATION + STEP, row] = information, ss
        sheet[INFORMATION + KINK, row] = kk
    return squares


@compiled
def _strongest(sheet: Array) -> tuple[int, int, float]:
    """The shock, row and gain of the best explanation. A tie goes to the simpler shock."""
    best_shock, best_row, best = WILD, 0, 0.0
    for shock in range(3):
        to_beat = best * 1.001
        for row in range(sheet.shape[1]):
            squared, information = sheet[SCORE + shock, row] ** 2, sheet[INFORMATION + shock, row] + 1e-6
            if squared > to_beat * information:
                best_shock, best_row = shock, row
                to_beat = best = squared / information
    if best_shock != WILD and best > _NOTABLE:
        # Two wild values on one side, among the last few readings, look like a step or a kink to least squares.
        way = sheet[SCORE + best_shock, best_row]
        top_row, top, second = 0, 0.0, 0.0
        for row in range(best_row, sheet.shape[1]):
            score = sheet[SCORE + WILD, row]
            gain = score**2 / (sheet[INFORMATION + WILD, row] + 1e-6) if score * way > 0 else 0.0
            top_row, top, second = row if gain > top else top_row, max(gain, top), max(min(gain, top), second)
        if top + second > 1.1 * best:
            return WILD, top_row, top
    return best_shock, best_row, best


@compiled
def _holding(sheet: Array, row: int, after: bool) -> tuple[int, int]:
    """How many readings, up to HELD, hold the level after or before a step, and the edge at which they end."""
    count, edge = 0, row
    while count < HELD and (edge < sheet.shape[1] if after else edge > 0):
        count += int(sheet[WEIGHT, edge if after else edge - 1] > 0)
        edge += 1 if after else -1
        if edge < sheet.shape[1] and sheet[FREE_STEP, edge]:
            break
    return count, edge


@compiled
def _explain(sheet: Array, known: Array, shock: int, row: int) -> None:
    if shock == WILD:
        sheet[WEIGHT, row] = 0.0
        return
    for after in (True, False):
        count, edge = _holding(sheet, row, after)
        if 0 < count < HELD and (shock == STEP or edge == sheet.shape[1]):
            for wild in range(min(row, edge), max(row, edge)):
                sheet[WEIGHT, wild] = 0.0
            if edge < sheet.shape[1]:
                sheet[FREE_STEP, edge] = known[edge]
            return
    sheet[FREE_STEP if shock == STEP else FREE_KINK, row] = 1.0


@compiled
def _mostly_within(sheet: Array, limit: float) -> bool:
    """Whether most readings are within `limit` of the one before."""
    lead = 0.0
    for row in range(1, sheet.shape[1]):
        if sheet[WEIGHT, row] and sheet[WEIGHT, row - 1]:
            lead += 1 if abs(sheet[VALUE, row] - sheet[VALUE, row - 1]) < limit else -1
    return lead > 0


@compiled
def _variance(trend: Array, squares: float, count: float) -> float:
    """The unit's noise, drawn towards the fleet's, unless its own readings show that it is much noisier."""
    pooled = (trend[NOISE_WEIGHT] + squares) / max(trend[NOISE_WEIGHT] + count, 1.0)
    return float(max(pooled, squares / (1.15 * count + 10), trend[LEAST_NOISE] ** 2))


@compiled
def clean(sheet: Array, trend: Array, known: Array) -> tuple[float, float, float]:
    """Set wild values aside and free steps and kinks, strongest first, until nothing stands out.

    Returns the noise variance, its degrees of freedom, and the sum of squares that is left.
    """
    rounds = 4 + sheet.shape[1] // 4
    while True:
        squares = smooth(sheet, trend)
        own = 0.0
        for row in range(sheet.shape[1]):
            own += sheet[PRECISION, row] > 1e-6  # A reading that fixes a level or rate tells no noise.
        weight = trend[NOISE_WEIGHT]
        shock, row, gain = _strongest(sheet)
        without = _variance(trend, squares - gain, own - 1)
        stands_out = weight + own >= 4 and gain > _NOTABLE * without * (1 + 8 / (weight + own - 1))
        if not stands_out and weight > 0 and gain > _FAR:
            stands_out = gain > _GROSS or (own >= 8 and _mostly_within(sheet, math.sqrt(gain / _FAR)))
        if rounds == 0 or not stands_out:
            return _variance(trend, squares, own), max(weight + own, 0.1), squares
        _explain(sheet, known, shock, row)
        rounds -= 1


@compiled
def _misfit(sheet: Array, trend: Array, variance: float) -> float:
    """Minus twice the best log density under Student's t, by reweighting, so that no reading counts for much."""
    power, width, misfit = _TAIL_FREEDOM + 1, _TAIL_FREEDOM - 1, 0.0
    for rounds_left in range(3, -1, -1):
        misfit = smooth(sheet, trend) / variance
        for row in range(sheet.shape[1]):
            weight = sheet[WEIGHT, row]
            if weight > 0:
                squared = (sheet[SCORE + WILD, row] / weight) ** 2 / variance
                sheet[WEIGHT, row] = power / (width + squared) if rounds_left else 1.0
                misfit += 0.0 if rounds_left else power * math.log1p(squared / width) - weight * squared
    return misfit


@compiled
def squared_normal_score(squared: float, freedom: float) -> float:
    """The square of the normal score that is about as rare as this square of Student's t: (ν − ½) log(1 + t²/ν)."""
    return max(freedom - 0.5, 0.0) * math.log1p(max(squared, 0.0) / freedom)


@compiled
def _matters(sheet: Array, trend: Array, row: int, size: float) -> bool:
    """Whether a departure is more than the path's own unevenness, which grows with the wear between readings."""
    before = max(row - 1, 0)
    while before > max(row - HELD, 0) and not sheet[WEIGHT, before]:
        before -= 1
    wear = sheet[PREDICTED_RATE, row] * max(sheet[TIME, row] - sheet[TIME, before], 1.0)
    return bool(abs(size) > max(trend[LEAST_STEP], abs(wear) * (3.0 if wear * size > 0 else 1.5)))


@compiled
def load(sheet: Array, times: Array, values: Array, trend: Array, known: Array) -> float:
    """Copy one channel in, and return the value that became zero."""
    origin = np.nan
    for row in range(len(times)):
        usable = trend[LOW] <= values[row] <= trend[HIGH]
        if usable and np.isnan(origin):
            origin = values[row]
        sheet[TIME, row], sheet[WEIGHT, row] = times[row], usable
        sheet[VALUE, row] = (values[row] - origin) / trend[NOISE] if usable else 0.0
        sheet[FREE_STEP, row], sheet[FREE_KINK, row] = known[row], 0.0
    return origin


@compiled
def _add_gains(
    sheet: Array, trend: Array, known: Array, first: int, variance: float, steps: Array, kinks: Array
) -> None:
    """Add each row's chi-squares. Steps and kinks that `clean` freed from row `first` on are taken back first."""
    freed = False
    for row in range(first, sheet.shape[1]):
        freed |= sheet[FREE_STEP, row] != known[row] or sheet[FREE_KINK, row] > 0
        sheet[FREE_STEP, row], sheet[FREE_KINK, row] = known[row], 0.0
    if freed:
        smooth(sheet, trend)
    # The unit may wear faster than its fleet, and a known change may have been the start of that.
    for row in range(min(first, sheet.shape[1]) - 1, -1, -1):
        score = sheet[SCORE + KINK, row]
        likely = score**2 > _HINT * variance * (sheet[INFORMATION + KINK, row] + 1e-6)
        if (known[row] or row == 0) and likely and score * sheet[PREDICTED_RATE, -1] > 0:
            sheet[FREE_KINK, row] = 1.0
            smooth(sheet, trend)
    # A kink too old to be news must still be able to explain what would pass for a step.
    for row in range(sheet.shape[1] - HELD + 1):
        kinks[row] += sheet[SCORE + KINK, row] ** 2 / ((sheet[INFORMATION + KINK, row] + 1e-6) * variance)
    for row in range(first, sheet.shape[1] - HELD + 1):
        steps[row] += sheet[SCORE + STEP, row] ** 2 / ((sheet[INFORMATION + STEP, row] + 1e-6) * variance)


@compiled
def _fill_residuals(sheet: Array, trend: Array, values: Array, residuals: Array) -> float:
    """Clipped, in the earlier rows' noise. Returns the sum of squares of the RECENT innovations."""
    anchor, squares = max(len(values) - RECENT, 0), 0.0
    earlier = count = 0.0
    for row in range(anchor):
        earlier += (sheet[VALUE, row] - sheet[PREDICTED, row]) ** 2 * sheet[PRECISION, row]
        count += sheet[PRECISION, row] > 1e-6
    scale = 1 / math.sqrt(_variance(trend, earlier, count))
    for row in range(len(values)):
        if trend[LOW] <= values[row] <= trend[HIGH]:
            line = sheet[PREDICTED, anchor] + sheet[PREDICTED_RATE, anchor] * (sheet[TIME, row] - sheet[TIME, anchor])
            residuals[row] = min(max((sheet[VALUE, row] - line) * scale, -_CLIP), _CLIP)
            if row >= anchor:
                innovation = (sheet[VALUE, row] - sheet[PREDICTED, row]) * scale
                squares += min(innovation**2 / (1 + sheet[PREDICTED_VARIANCE, row]), _NOTABLE)
    return squares


@compiled
def _weigh(sheet: Array, trend: Array, step: int, kink: int, found: Array) -> None:
    """Size up a step and a kink at these rows, each against neither."""
    jump = sheet[SCORE + STEP, step] / (sheet[INFORMATION + STEP, step] + 1e-6)
    turn = sheet[SCORE + KINK, kink] / (sheet[INFORMATION + KINK, kink] + 1e-6)
    grown = abs(turn) * (sheet[TIME, -1] - sheet[TIME, kink]) > trend[LEAST_STEP]
    found[KINK_SIZE] = turn if grown and abs(turn) > abs(sheet[PREDICTED_RATE, kink]) / 2 else 0.0
    found[STEP_SIZE], found[RATE_BEFORE] = jump, sheet[PREDICTED_RATE, step]
    found[LEVEL_AFTER] += (sheet[PREDICTED, step] + jump) * trend[NOISE]
    held = min(_holding(sheet, step, True)[0], _holding(sheet, step, False)[0]) == HELD
    counts = held and _matters(sheet, trend, step, jump), _holding(sheet, kink, True)[0] == HELD
    plain = _misfit(sheet, trend, found[SCALE])
    for shock in range(2):
        free, row = FREE_STEP + shock, kink if shock else step
        if counts[shock] and not sheet[free, row]:
            sheet[free, row] = 1.0
            explained = plain - _misfit(sheet, trend, found[SCALE])
            found[STEP_CHI2 + shock] = squared_normal_score(explained, found[FREEDOM])
            sheet[free, row] = 0.0


@compiled
def smooth_levels(sheet: Array, trend: Array, known: Array) -> None:
    """Turn the sheet's forecasts into levels given all readings. Only clearly wild values keep no weight."""
    usable = sheet[WEIGHT].copy()
    limit = _WILD * math.sqrt(clean(sheet, trend, known)[0])
    for row in range(len(usable) - 1, -1, -1):
        innovation = sheet[VALUE, row] - _level(sheet, row)
        if not sheet[WEIGHT, row] and not (abs(innovation) > limit and _matters(sheet, trend, row, innovation)):
            sheet[WEIGHT, row] = usable[row]
    smooth(sheet, trend)
    for row in range(len(usable)):
        sheet[PREDICTED, row] = _level(sheet, row)


@compiled
def _level(sheet: Array, row: int) -> float:
    step, gap = sheet[SCORE + STEP, row], sheet[TIME, row] - sheet[TIME, max(row - 1, 0)]
    pulled = sheet[PREDICTED_VARIANCE, row] * step + sheet[COVARIANCE, row] * (sheet[SCORE + KINK, row] - gap * step)
    return float(sheet[PREDICTED, row] + pulled)


@compiled
def clean_each(times: Array, values: Array, trend: Array, known: Array) -> tuple[Array, Array]:
    """`clean` on many stretches of one channel, a row each. Returns their sheets and sums of squares."""
    sheets, squares = np.empty((len(times), SHEET_ROWS, times.shape[1])), np.empty(len(times))
    for stretch in range(len(times)):
        load(sheets[stretch], times[stretch], values[stretch], trend, known[stretch])
        squares[stretch] = clean(sheets[stretch], trend, known[stretch])[2]
    return sheets, squares


@compiled
def scan(
    cycles: Array, values: Array, spacing: float, trends: Array, known: Array, first: int, gate: float
) -> tuple[Array, Array, int, int, float, float, float, bool]:
    """Judge the newest row, and find the likeliest step and kink from row `first` on, in all channels together.

    `known` is 1 at the steps already known. `values` is (readings, channels). Returns the fields of a `Scan`.
    """
    rows, channels = values.shape
    sheets, found = np.empty((channels, SHEET_ROWS, rows)), np.zeros((channels, LEVEL_AFTER + 1))
    steps, kinks, times = np.zeros(rows), np.zeros(rows), np.empty(rows)
    for row in range(rows):
        times[row] = (cycles[row] - cycles[0]) / spacing
    residuals, last = np.zeros((rows, channels)), rows - 1
    surprise = excess = present = unrest = 0.0
    impossible = False
    for channel in range(channels):
        sheet, own, column = sheets[channel], trends[channel], values[:, channel]
        found[channel, LEVEL_AFTER] = load(sheet, times, column, own, known)
        variance, freedom, _ = clean(sheet, own, known)
        found[channel, SCALE], found[channel, FREEDOM] = variance, freedom
        if own[LOW] <= column[last] <= own[HIGH]:
            innovation = sheet[VALUE, last] - sheet[PREDICTED, last]
            score = innovation / math.sqrt(variance * (1 + sheet[PREDICTED_VARIANCE, last]))
            surprise, present = surprise + score**2, present + 1
            if abs(score) > abs(excess) and _matters(sheet, own, last, innovation):
                size = math.sqrt(squared_normal_score(score**2, freedom))
                excess = math.copysign(size, innovation) if size > abs(excess) else excess
        elif not math.isnan(column[last]):
            surprise, present, impossible = surprise + _GROSS, present + 1, True
        _add_gains(sheet, own, known, first, variance, steps, kinks)
        unrest += _fill_residuals(sheet, own, column, residuals[:, channel])
    step, kink = int(steps.argmax()), int(kinks.argmax())
    if max(steps[step], kinks[kink]) <= gate:
        step = 0
    for channel in range(channels if step else 0):
        _weigh(sheets[channel], trends[channel], step, kink, found[channel])
    return found.T, residuals, step, kink, math.sqrt(surprise / max(present, 1.0)), excess, unrest, impossible
