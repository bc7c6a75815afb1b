"""The statistics by which each channel is judged at one reading, from the readings up to it."""

import math

import numpy as np

from prognostics import lanes
from prognostics.arrays import Array
from prognostics.compiled import brief, compiled, in_place
from prognostics.signals.sensors.parity import BASELINE_ROWS, baseline_of, isolation_scores
from prognostics.tables import last_rows

VIEW = 48
"""The most readings that a statistic looks at."""

# The tests. The first two need no other channel, and the rest are of isolation scores: the level that the last few
# have held, their mean, their mean over a longer span weighted as a drift grows, and their mean change.
IMPOSSIBLE, STUCK, STEP, BIAS, DRIFT, NOISE = range(6)
TESTS = NOISE + 1
SPANS = (3, 12, 3, 8, 24, 23)
"""The readings that each test needs. Three make a step, as they do for change detection, which must not be first."""

# The rows of a table, which has a column a channel. THRESHOLDS starts a row a test.
LOW, HIGH, VARIANCE, USUAL_REPEATS, FEWEST_MOVES, THRESHOLDS = range(6)

# How a channel stands: masked for disagreeing with the others, or for a symptom of its own.
IN_USE, AT_ODDS, BROKEN = range(3)

_SCORED = SPANS[DRIFT] + 2
_AGREEING = 12  # Sound readings in a row, after which a masked channel is used again.
_CALM = 0.6  # Of their thresholds. Its statistics must also be below this, so that a slight fault does not flap.


@compiled
def possible(values: Array, table: Array) -> Array:
    """A copy of `values` (readings, channels), with NaN for what is impossible."""
    kept = np.empty(values.shape)
    _copy_possible(kept, values, table)
    return kept


@in_place
def _copy_possible(kept: Array, values: Array, table: Array) -> None:
    for start in range(0, values.shape[1], lanes.WIDTH):
        low, high = lanes.load(table[LOW], start, 0), lanes.load(table[HIGH], start, 0)
        for row in range(len(values)):
            value = lanes.load(values[row], start, 0)
            lanes.store(kept[row], start, lanes.where((low <= value) & (value <= high), value, math.nan))


@compiled
def baseline_at(sound: Array, row: int, start: int, stored: Array, table: Array, precision: Array) -> Array:
    """From the readings since row `start`, but for the newest, which are on trial; or `stored`, if that is negative."""
    if start < 0:
        return stored
    return baseline_of(possible(sound[start : max(min(start + BASELINE_ROWS, row - 2), start)], table), precision)


@compiled
def recent_scores(
    values: Array, sound: Array, first: int, row: int, start: int, stored: Array, table: Array, precision: Array
) -> Array:
    """The isolation scores of the rows from `first` to `row`, and from `start`, at which the baseline begins."""
    baseline, rows = baseline_at(sound, row, start, stored, table, precision), slice(max(first, start, 0), row + 1)
    return isolation_scores(values[rows], possible(sound[rows], table), baseline, precision, table[VARIANCE])


@compiled
def statistics(
    values: Array, sound: Array, masked: Array, row: int, start: int, stored: Array, table: Array, precision: Array
) -> Array:
    """(TESTS, channels) at one row of `values` (readings, channels). `sound` has NaN for the cells of known faults.

    A channel in use is judged on its sound cells, and one that is `masked` on all of them.
    """
    found = np.zeros((TESTS, values.shape[1]))
    _add_runs(values, sound, masked, row, table, found)
    if len(precision):
        scores = recent_scores(values, sound, row + 1 - _SCORED, row, start, stored, table, precision)
        for block in range(0, len(masked), lanes.WIDTH):
            _add_parity(scores, sound[row + 1 - len(scores) : row + 1], masked, table, block, found)
    return found


@in_place
def _add_runs(values: Array, sound: Array, masked: Array, row: int, table: Array, found: Array) -> None:
    for channel in range(len(masked)):
        test, run = _run(values if masked[channel] else sound, row, channel, table)
        found[test, channel] = run


@in_place
def _run(sound: Array, row: int, channel: int, table: Array) -> tuple[int, int]:
    """IMPOSSIBLE or STUCK, and for how many readings up to this row; 0 for repeats that are no more than usual."""
    newest, first = sound[row, channel], max(row + 1 - VIEW, 0)
    if math.isnan(newest):
        return STUCK, 0
    low, high = table[LOW, channel], table[HIGH, channel]
    test, run = STUCK if low <= newest <= high else IMPOSSIBLE, 0
    while row >= first:
        value = sound[row, channel]
        if not math.isnan(value):
            if value != newest if test == STUCK else low <= value <= high:
                break
            run += 1
        row -= 1
    if test == IMPOSSIBLE or (run >= table[THRESHOLDS + STUCK, channel] and _varied(sound, first, row, channel, table)):
        return test, run
    return STUCK, 0


@in_place
def _varied(sound: Array, first: int, last: int, channel: int, table: Array) -> bool:
    """Whether these rows repeat no more than usual. A unit may send coarser values than its fleet did."""
    moves = repeats = 0
    for row in range(first, last):
        moves += not math.isnan(sound[row + 1, channel] - sound[row, channel])
        repeats += sound[row + 1, channel] == sound[row, channel]
    return bool(moves >= table[FEWEST_MOVES, channel] and repeats <= table[USUAL_REPEATS, channel] * moves)


@in_place
def _add_parity(scores: Array, sound: Array, masked: Array, table: Array, start: int, found: Array) -> None:
    """From the channels' known scores, newest first. Medians of three, and the lesser of two changes, omit spikes."""
    low, high = lanes.load(table[LOW], start, 0), lanes.load(table[HIGH], start, 0)
    on_all = lanes.load(masked, start, IN_USE) != IN_USE
    count = one = two = three = step = level = ramp = change = lanes.full(0.0)
    for row in range(len(scores) - 1, -1, -1):
        four, value = lanes.load(scores[row], start, math.nan), lanes.load(sound[row], start, 0)
        known = (four == four) & (on_all | ((low <= value) & (value <= high)))
        count += lanes.where(known, 1, 0)
        held = max(max(min(min(two, three), four), -max(max(two, three), four)), 0)
        step = lanes.where(known & (count == SPANS[STEP]), held, step)
        median = lanes.where(known & (count >= 3), max(min(two, three), min(max(two, three), four)), 0)
        level += lanes.where(count <= SPANS[BIAS] + 2, median, 0)
        ramp += median * (SPANS[DRIFT] + 3 - count)
        change += lanes.where(known & (count >= 4), min(abs(one - two), abs(three - four)), 0)
        one, two, three = lanes.where(known, two, one), lanes.where(known, three, two), lanes.where(known, four, three)
    lanes.store(found[STEP], start, step)
    lanes.store(found[BIAS], start, lanes.where(count >= SPANS[BIAS] + 2, abs(level) / SPANS[BIAS], 0))
    lanes.store(found[DRIFT], start, abs(ramp) / (SPANS[DRIFT] * (SPANS[DRIFT] + 1) / 2))
    lanes.store(found[NOISE], start, change / SPANS[NOISE])


@compiled
def agrees_again(values: Array, sound: Array, row: int, channel: int, table: Array, found: Array) -> bool:
    """Whether a masked channel's last values were possible, not stuck, and close to what the others predict."""
    longest = table[THRESHOLDS + STUCK, channel]
    agreeing, run, last = 0, 0, np.nan
    for value in values[max(row + 1 - VIEW, 0) : row + 1, channel]:
        if not math.isnan(value):
            run, last = run + 1 if value == last else 1, value
            agreeing = agreeing + 1 if table[LOW, channel] <= value <= table[HIGH, channel] and run < longest else 0
    if found[NOISE, channel] and not np.isnan(sound[max(row + 1 - _SCORED, 0) : row + 1, channel]).all():
        return False  # Its scores are still partly from before the fault.
    for test in range(STEP, TESTS):
        agreeing *= found[test, channel] <= _CALM * table[THRESHOLDS + test, channel]
    return agreeing >= _AGREEING + (run if run >= _AGREEING // 2 and math.isfinite(longest) else 0)


@in_place
def _fails_a_test(found: Array, masked: Array, table: Array) -> bool:
    """A channel that is at odds may yet turn out to be stuck, so it still takes the tests that need no other."""
    fails = False
    for start in range(0, len(masked), lanes.WIDTH):
        standing = lanes.load(masked, start, BROKEN)
        for test in range(TESTS):
            beyond = lanes.load(found[test], start, 0) >= lanes.load(table[THRESHOLDS + test], start, 0)
            fails |= lanes.some(beyond & (standing <= (AT_ODDS if test < STEP else IN_USE)))
    return fails


@compiled
def next_news(
    values: Array,
    sound: Array,
    masked: Array,
    first: int,
    stop: int,
    start: int,
    stored: Array,
    table: Array,
    precision: Array,
) -> int:
    """The first row from `first` at which a channel fails a test or a masked one agrees again; else `stop`."""
    for row in range(first, stop):
        found = statistics(values, sound, masked, row, start, stored, table, precision)
        for channel in range(values.shape[1]):
            if masked[channel] and agrees_again(values, sound, row, channel, table, found):
                return row
        if _fails_a_test(found, masked, table):
            return row
    return stop


@compiled
def newest_passes(rows: Array, column: int, start: int, stored: Array, table: Array, precision: Array) -> bool:
    """Whether the last of `rows`, whose channels begin at `column`, is no news. No channel may be masked."""
    values = last_rows(rows, len(rows) if start >= 0 else VIEW, column, len(stored))
    count = len(values)
    return next_news(values, values, np.zeros(len(stored)), count - 1, count, start, stored, table, precision) == count


@brief
def newest_runs_pass(rows: Array, column: int, table: Array) -> bool:
    """`newest_passes` for channels that are not compared, which needs no copy of their values."""
    for channel in range(table.shape[1]):
        test, run = _run(rows[:, column:], len(rows) - 1, channel, table)
        if run >= table[THRESHOLDS + test, channel]:
            return False
    return True


@compiled
def statistics_along(sound: Array, table: Array, precision: Array) -> Array:
    """(readings, TESTS, channels) over readings that share one baseline."""
    found, unmasked = np.empty((len(sound), TESTS, sound.shape[1])), np.zeros(sound.shape[1])
    stored = baseline_at(sound, BASELINE_ROWS + 2, 0, table[LOW], table, precision)
    for row in range(len(sound)):
        found[row] = statistics(
            sound, sound, unmasked, row, -1 if row > BASELINE_ROWS + 2 else 0, stored, table, precision
        )
    return found
