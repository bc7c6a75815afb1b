"""The evidence for wild values, steps and kinks in a few readings, from one pass of the Kalman smoother.

A channel is a local linear trend: y = level + ε, the level moves by the rate, and both take process noise. For a shock
of shape x (a wild value, a step or a kink), the smoother gives the score s = xᵀΣ⁻¹y and the information S = xᵀΣ⁻¹x at
every row, so its size is s/S and its chi-square s²/S (de Jong and Penzer, "Diagnosing Shocks in Time Series").
Here time is counted in typical spacings of readings, and values in units of the fleet's noise.

A sheet and a trend hold several channels, one in each lane. What is decided for one channel works on a plain view.
"""

import math

import numpy as np

from prognostics import kalman, lanes
from prognostics.arrays import Array
from prognostics.compiled import compiled, in_place
from prognostics.lanes import Lanes

HELD = 3
"""A level that fewer readings hold is a few wild values."""

# The fields of a `LocalLinearTrend`, as the rows of a table with a column a channel.
NOISE, NOISE_WEIGHT, LEAST_NOISE, LEAST_STEP, LOW, HIGH, RATE, RATE_SPREAD, LEVEL_NOISE, RATE_NOISE = range(10)
# The rows of a sheet, which has a column a reading. Shocks come in the order WILD, STEP, KINK: each has a
# score and an information. A step or kink that is FREE is part of the path.
TIME, VALUE, WEIGHT, FREE_STEP, FREE_KINK, SCORE = range(6)
INFORMATION = SCORE + 3
PREDICTED, PREDICTED_VARIANCE, PREDICTED_RATE, COVARIANCE, PRECISION = range(INFORMATION + 3, INFORMATION + 8)
SHEET_ROWS = PRECISION + 1
WILD, STEP, KINK = range(3)

NOTABLE = 3.5**2  # A chi-square that noise passes about once in 2,000 rows.
_FAR, GROSS = 8.0**2, 30.0**2  # These stand out even where other wild values swell the noise.
TELLING = 1e-6  # A reading of less precision only fixes a level or a rate, and a shock of less information is none.
_UNKNOWN = 1e8  # The variance of something about which nothing is known.
_WILD = 5.0  # In standard deviations: Gaussian noise passes it once in two million readings.


@in_place
def load(sheet: Lanes, trend: Lanes, values: Array, trends: Array, known: Array, start: int) -> Lanes:
    """Copy in the channels from `start` on, of `values` (readings, channels) and of the table of `trends`.

    The caller fills in TIME. Returns the value that became zero.
    """
    for field in range(len(trend)):
        trend[field] = lanes.load(trends[field], start, trends[field, start])
    origin, scale, low, high = lanes.full(math.nan), 1 / trend[NOISE], trend[LOW], trend[HIGH]
    for row in range(len(values)):
        value = lanes.load(values[row], start, math.nan)
        usable = (low <= value) & (value <= high)
        origin = lanes.where(usable & (origin != origin), value, origin)
        sheet[VALUE, row] = lanes.where(usable, (value - origin) * scale, 0.0)
        sheet[WEIGHT, row], sheet[FREE_STEP, row], sheet[FREE_KINK, row] = lanes.where(usable, 1, 0), known[row], 0.0
    return origin


@in_place
def smooth(sheet: Lanes, trend: Lanes) -> Lanes:
    """Fill in the sheet (SHEET_ROWS, readings), and return Σ v²/F over the innovations v and their variances F.

    The forward pass is the Kalman filter, and the backward pass the disturbance smoother.
    """
    zero = lanes.full(0.0)
    level, rate, squares = zero, trend[RATE], zero
    covariance = kalman.Covariance(zero + _UNKNOWN, zero, trend[RATE_SPREAD] * trend[RATE_SPREAD])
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
    step = kink = ss = sk = kk = zero  # The scores of a step and a kink, and their information.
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


@in_place
def gain(sheet: Lanes, shock: int, row: int) -> Lanes:
    """By how much a shock would lower the sum of squares. It serves a plain view too."""
    score = sheet[SCORE + shock, row]
    return score * score / (sheet[INFORMATION + shock, row] + TELLING)


@in_place
def _strongest(sheet: Array) -> tuple[int, int, float]:
    """The shock, row and gain of the best explanation. A tie goes to the simpler shock."""
    best_shock, best_row, best = WILD, 0, 0.0
    for shock in range(3):
        to_beat = best * 1.001
        for row in range(sheet.shape[1]):
            own = gain(sheet, shock, row)
            if own > to_beat:
                best_shock, best_row, to_beat, best = shock, row, own, own
    if best_shock != WILD and best > NOTABLE:
        # Two wild values on one side, among the last few readings, look like a step or a kink to least squares.
        way = sheet[SCORE + best_shock, best_row]
        top_row, top, second = 0, 0.0, 0.0
        for row in range(best_row, sheet.shape[1]):
            own = gain(sheet, WILD, row) if sheet[SCORE + WILD, row] * way > 0 else 0.0
            top_row, top, second = row if own > top else top_row, max(own, top), max(min(own, top), second)
        if top + second > 1.1 * best:
            return WILD, top_row, top
    return best_shock, best_row, best


@in_place
def holding(sheet: Array, row: int, after: bool) -> tuple[int, int]:
    """How many readings, up to HELD, hold the level after or before a step, and the edge at which they end."""
    count, edge = 0, row
    while count < HELD and (edge < sheet.shape[1] if after else edge > 0):
        count += int(sheet[WEIGHT, edge if after else edge - 1] > 0)
        edge += 1 if after else -1
        if edge < sheet.shape[1] and sheet[FREE_STEP, edge]:
            break
    return count, edge


@in_place
def _explain(sheet: Array, known: Array, shock: int, row: int) -> None:
    if shock == WILD:
        sheet[WEIGHT, row] = 0.0
        return
    for after in (True, False):
        count, edge = holding(sheet, row, after)
        if 0 < count < HELD and (shock == STEP or edge == sheet.shape[1]):
            for wild in range(min(row, edge), max(row, edge)):
                sheet[WEIGHT, wild] = 0.0
            if edge < sheet.shape[1]:
                sheet[FREE_STEP, edge] = known[edge]
            return
    sheet[FREE_STEP if shock == STEP else FREE_KINK, row] = 1.0


@in_place
def _mostly_within(sheet: Array, limit: float) -> bool:
    """Whether most readings are within `limit` of the one before."""
    lead = 0.0
    for row in range(1, sheet.shape[1]):
        if sheet[WEIGHT, row] and sheet[WEIGHT, row - 1]:
            lead += 1 if abs(sheet[VALUE, row] - sheet[VALUE, row - 1]) < limit else -1
    return lead > 0


@in_place
def noise_variance(trend: Lanes, squares: Lanes, count: Lanes) -> Lanes:
    """The unit's noise, drawn towards the fleet's, unless its own readings show that it is much noisier."""
    pooled = (trend[NOISE_WEIGHT] + squares) / max(trend[NOISE_WEIGHT] + count, 1.0)
    return max(max(pooled, squares / (1.15 * count + 10)), trend[LEAST_NOISE] * trend[LEAST_NOISE])


@in_place
def _stands_out(sheet: Array, trend: Array, size: float, squares: float, count: float) -> bool:
    """Whether a shock whose gain is of this `size` is more than noise, given the `squares` of `count` readings."""
    weight, without = trend[NOISE_WEIGHT], noise_variance(trend, squares - size, count - 1)
    if weight + count >= 4 and size > NOTABLE * without * (1 + 8 / (weight + count - 1)):
        return True
    return (
        weight > 0 and size > _FAR and (size > GROSS or (count >= 8 and _mostly_within(sheet, math.sqrt(size / _FAR))))
    )


@in_place
def clean(sheet: Lanes, trend: Lanes, known: Array) -> tuple[Lanes, Lanes, Lanes]:
    """Set wild values aside and free steps and kinks, strongest first, until nothing stands out.

    Returns the noise variance, its degrees of freedom, and the sum of squares that is left.
    """
    rounds, sheets, trends = 4 + sheet.shape[1] // 4, lanes.floats(sheet), lanes.floats(trend)
    while True:
        squares, count, most, explained = smooth(sheet, trend), lanes.full(0.0), lanes.full(0.0), False
        for row in range(sheet.shape[1]):
            count += lanes.where(sheet[PRECISION, row] > TELLING, 1, 0)
            most = max(most, max(gain(sheet, WILD, row), max(gain(sheet, STEP, row), gain(sheet, KINK, row))))
        # A shock is seldom near to standing out, so the search for the strongest is put off until one is.
        near = (most > NOTABLE * noise_variance(trend, squares - most, count - 1)) | (most > _FAR)
        for lane in range(lanes.WIDTH if rounds and lanes.some(near) else 0):
            if lanes.where(near, 1, 0)[lane]:
                own = sheets[:, :, lane]
                shock, at, size = _strongest(own)
                if _stands_out(own, trends[:, lane], size, squares[lane], count[lane]):
                    _explain(own, known, shock, at)
                    explained = True
        if not explained:
            return noise_variance(trend, squares, count), max(trend[NOISE_WEIGHT] + count, 0.1), squares
        rounds -= 1


@in_place
def squared_normal_score(squared: float, freedom: float) -> float:
    """The square of the normal score that is about as rare as this square of Student's t: (ν − ½) log(1 + t²/ν)."""
    return max(freedom - 0.5, 0.0) * math.log1p(max(squared, 0.0) / freedom)


@in_place
def matters(sheet: Array, trend: Array, row: int, size: float) -> bool:
    """Whether a departure is more than the path's own unevenness, which grows with the wear between readings."""
    before = max(row - 1, 0)
    while before > max(row - HELD, 0) and not sheet[WEIGHT, before]:
        before -= 1
    wear = sheet[PREDICTED_RATE, row] * max(sheet[TIME, row] - sheet[TIME, before], 1.0)
    return bool(abs(size) > max(trend[LEAST_STEP], abs(wear) * (3.0 if wear * size > 0 else 1.5)))


@compiled
def smoothed(times: Array, values: Array, trends: Array, known: Array) -> tuple[Array, Array, Array]:
    """Levels given all readings, rates, and weights, each like `values`. Only clearly wild values keep no weight."""
    levels, rates, weights = np.empty(values.shape), np.empty(values.shape), np.empty(values.shape)
    sheet, trend = lanes.empty((SHEET_ROWS, len(times))), lanes.empty((len(trends),))
    for row in range(len(times)):
        sheet[TIME, row] = times[row]
    for start in range(0, values.shape[1], lanes.WIDTH):
        origin = load(sheet, trend, values, trends, known, start)
        limit = _WILD * lanes.sqrt(clean(sheet, trend, known)[0])
        for channel in range(start, min(start + lanes.WIDTH, values.shape[1])):
            own, its_trend = lanes.floats(sheet)[:, :, channel - start], lanes.floats(trend)[:, channel - start]
            for row in range(len(times) - 1, -1, -1):
                if not own[WEIGHT, row] and its_trend[LOW] <= values[row, channel] <= its_trend[HIGH]:
                    miss = own[VALUE, row] - _level(sheet, row)[channel - start]
                    own[WEIGHT, row] = not (abs(miss) > limit[channel - start] and matters(own, its_trend, row, miss))
        smooth(sheet, trend)
        for row in range(len(times)):
            lanes.store(levels[row], start, origin + trend[NOISE] * _level(sheet, row))
            lanes.store(rates[row], start, trend[NOISE] * sheet[PREDICTED_RATE, row])
            lanes.store(weights[row], start, sheet[WEIGHT, row])
    return levels, rates, weights


@in_place
def _level(sheet: Lanes, row: int) -> Lanes:
    step, gap = sheet[SCORE + STEP, row], sheet[TIME, row] - sheet[TIME, max(row - 1, 0)]
    pulled = sheet[PREDICTED_VARIANCE, row] * step + sheet[COVARIANCE, row] * (sheet[SCORE + KINK, row] - gap * step)
    return sheet[PREDICTED, row] + pulled


@compiled
def clean_each(times: Array, values: Array, trends: Array) -> tuple[Array, Array, Array]:
    """`clean` on stretches with times of their own, a column each: their precisions, sums of squares and last rates."""
    precisions, squares, rates = np.empty(values.shape), np.empty(values.shape[1]), np.empty(values.shape[1])
    sheet, trend, known = lanes.empty((SHEET_ROWS, len(times))), lanes.empty((len(trends),)), np.zeros(len(times))
    for start in range(0, values.shape[1], lanes.WIDTH):
        load(sheet, trend, values, trends, known, start)
        for row in range(len(times)):
            sheet[TIME, row] = lanes.load(times[row], start, 0.0)
        lanes.store(squares, start, clean(sheet, trend, known)[2])
        lanes.store(rates, start, sheet[PREDICTED_RATE, -1])
        for row in range(len(times)):
            lanes.store(precisions[row], start, sheet[PRECISION, row])
    return precisions, squares, rates
