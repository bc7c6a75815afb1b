"""The detection stage on a history: what the detectors learn from it, and what they would have seen in its lives."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array, Rows
from prognostics.changepoint.detector import Detection, Detector
from prognostics.changepoint.fitting import learn_prior, quiet_stretches, start_and_wear, with_noise
from prognostics.changepoint.offline import find_steps, smoothed_path
from prognostics.changepoint.onset import age_when_found, fast_wear_onsets, wear_is_curved
from prognostics.changepoint.prior import DetectorPrior
from prognostics.changepoint.process_noise import allow_for_bends
from prognostics.changepoint.thresholds import with_record, with_usual_slope_score
from prognostics.errors import InputError
from prognostics.history import History, Log
from prognostics.lives.cutting import Cut, Unit, cut_lives, examine, reported_rows
from prognostics.model import Direction
from prognostics.sampling import MANY_READINGS
from prognostics.signals.components import ENOUGH_UNITS, RENEWED

# How many times the fleet's range a value must lie outside it to be impossible. Few units show less of the
# range, and a fleet that has never failed, or a covariate that has never stepped, shows little of it.
_REACH, _REACH_OF_ONE_UNIT, _REACH_UNFAILED, _REACH_COVARIATES = 1.0, 10.0, 30.0, 1e6
_HABITUAL = 0.01  # The share of a life's readings from which wild values are a habit.
_LEAST_INDEX_STEP = 0.15  # Of a life's wear. Work on other components leaves echoes in an index, up to about this.
# Unreported steps both ways, so many and under this share of a life's wear, are how a path wanders, as a cell's does.
_STEPS_IN_A_LIFE, _SLIGHT_STEP = 3, 0.05
_MOST_SAMPLED, _FEWEST_SAMPLED = 80, 5  # Units. With fewer, an odd one would sway a median.


def fit_health_prior(
    logs: Sequence[Log], names: Sequence[str], threshold: float | None, direction: Direction | None
) -> tuple[DetectorPrior, Direction]:
    for channel, name in enumerate(names):
        if all(np.isnan(log.values[:, channel]).all() for log in logs):
            raise InputError(
                f"The history has no usable value of {name!r}. Fill it in, or take it out of channels.health."
            )
    logged = any(visit.failed for log in logs for visit in log.maintenance)
    unfailed = threshold is None and not logged and all(log.censored for log in logs)
    prior = learn_prior(logs, _REACH_UNFAILED if unfailed else _REACH + _REACH_OF_ONE_UNIT / len(logs), threshold)
    rough, sample = with_noise(prior, logs), _sample(logs)
    paths = [smoothed_path(rough, log.cycles, log.values, reported_rows(log)) for log in sample]
    start, wear = start_and_wear(sample, paths, np.array([own.noise for own in rough.trends]))
    if threshold is not None:
        wear = threshold - start
    direction = direction or ("up" if len(wear) == 1 and wear[0] > 0 else "down")
    if len(wear) == 1:
        wear = np.maximum(np.abs(wear), rough.trends[0].noise) * (1.0 if direction == "up" else -1.0)
    return _with_habits(replace(prior, wear=wear.tolist(), start=start.tolist()), sample), direction


def _sample(logs: Sequence[Log]) -> Sequence[Log]:
    """Every so many units: enough to tell how a fleet wears, and fewer where they are very long."""
    for_length = min(sum(len(log.cycles) for log in logs) // MANY_READINGS, len(logs) // _FEWEST_SAMPLED - 1)
    return logs[:: max(len(logs) // _MOST_SAMPLED, for_length) + 1]


def _with_habits(prior: DetectorPrior, logs: Sequence[Log]) -> DetectorPrior:
    """Where lives curve, or wear comes in jumps, the detector must take that for the rule and not for a change."""
    rough = with_noise(prior, logs)
    units = [examine(log, rough, detect=True) for log in logs]
    lives = [cut.life for unit in units for cut in cut_lives(unit, rough, None)]
    if len(jumps := _habitual_jumps(units, len(lives), np.abs(prior.wear))):
        usual = 1.5 * np.quantile(jumps, 0.9, axis=0)
        trends = [
            replace(own, least_step=max(own.least_step, float(size) / known.noise))
            for own, known, size in zip(prior.trends, rough.trends, usual, strict=True)
        ]
        prior = replace(prior, trends=trends)
    if not wear_is_curved(lives, rough):
        return prior
    times = [life.ages / prior.spacing for life in lives]
    trends = [
        allow_for_bends(own, times, [life.health[:, channel] for life in lives])
        for channel, own in enumerate(prior.trends)
    ]
    return replace(prior, trends=trends, curved=True)


def _habitual_jumps(units: Sequence[Unit], lives: int, wear: Array) -> Array:
    """The sizes (steps, channels) of drops that are the rule, or else of many slight steps that go both ways."""
    found = [
        (mark.kind == "drop", np.nan_to_num(np.abs(unit.path.levels[row] - unit.path.levels[row - 1])))
        for unit in units
        for row, mark in unit.steps.items()
        if mark.found_at is not None
    ]
    sizes, drops = np.array([size for _, size in found]), np.array([size for drop, size in found if drop])
    if len(drops) > max(lives, 4, sum(len(unit.steps) for unit in units) * 2 / 3):
        return drops
    restless = len(sizes) > _STEPS_IN_A_LIFE * lives and len(drops) > max(lives / 2, 4)
    return sizes if restless and np.all(np.median(sizes, axis=0) < _SLIGHT_STEP * wear) else np.empty(0)


def as_index(prior: DetectorPrior, units: int) -> DetectorPrior:
    """For a component's wear index, which falls by one in a life. Its level says nothing, nor does a small step."""
    (trend,) = prior.trends
    least = max(trend.least_step, _LEAST_INDEX_STEP / (trend.noise or 1.0))
    trends = [replace(trend, low=-1e100, high=1e100, least_step=least)]
    # On a new unit the other components' wear leaks into the index and bends it, more than a few units can show.
    return replace(prior, trends=trends, wear=[-1.0], start=[], curved=prior.curved or units < ENOUGH_UNITS)


def with_index_steps(unit: Unit) -> Unit:
    """An index leaves washes out, so a rise found in it is a shift, as is a slight fall.

    A great rise may be a renewal that is missing from the logs.
    """
    levels, steps, unlogged = unit.path.levels[:, 0], dict(unit.steps), []
    for row, mark in unit.steps.items():
        rise = levels[row] - levels[row - 1]
        if mark.found_at is not None and (mark.kind == "wash" or (mark.kind == "drop" and -rise < RENEWED)):
            steps[row] = replace(mark, kind="shift")
            unlogged += [mark.cycle] if mark.kind == "wash" and rise > RENEWED else []
    return replace(unit, steps=steps, unlogged=unlogged)


def fit_covariate_prior(logs: Sequence[Log]) -> tuple[DetectorPrior | None, list[list[int]]]:
    """The covariates' detector, and each log's first rows after their steps."""
    if not logs[0].values.shape[1]:
        return None, [[] for _ in logs]
    prior = learn_prior(logs, _REACH_COVARIATES)
    hindsight = with_noise(prior, logs)
    steps = [list(find_steps(hindsight, log.cycles, log.values, [])) for log in logs]
    quiet = [own for log, rows in zip(logs, steps, strict=True) for own in quiet_stretches(log, rows)]
    return with_record(prior, quiet), steps


def with_thresholds(
    prior: DetectorPrior, units: Sequence[Unit], cuts: Sequence[list[Cut]], detection: Detection
) -> tuple[DetectorPrior, list[History]]:
    """The prior with its record of the quiet stretches, and each unit's `cuts` marked where wear turned fast."""
    placed = [(unit.log, cut) for unit, own in zip(units, cuts, strict=True) for cut in own]
    onsets = iter(fast_wear_onsets([cut.life for _, cut in placed], with_noise(prior, [unit.log for unit in units])))
    lives, quiet = [], []
    for unit, own in zip(units, cuts, strict=True):
        found = list(zip(own, onsets, strict=False))
        quiet += quiet_stretches(
            unit.log, unit.unquiet + [cut.rows.item(onset) for cut, onset in found if onset is not None]
        )
        for cut, onset in found:
            lives.append(
                replace(cut.life, fast_from=onset) if detection.enabled and cut.life.fast_from is None else cut.life
            )
    prior = with_usual_slope_score(with_record(prior, quiet), lives)
    detector = Detector(prior, detection)
    for number, (life, (log, cut)) in enumerate(zip(lives, placed, strict=True)):
        if life.fast_from is not None and cut.life.fast_from is None:  # What a covariate showed was known at once.
            life = replace(life, fast_found=age_when_found(life, life.fast_from, detector))
        lives[number] = _with_habitual_spikes(life, log, cut.rows, prior)
    return prior, lives


def _with_habitual_spikes(life: History, log: Log, rows: Rows, prior: DetectorPrior) -> History:
    """A sensor that spikes often is noisy, and some of its spikes will pass the live screen.

    Shown them, a model leans on the other channels. With only one there is nothing else to lean on.
    """
    wild = np.isnan(life.health) & ~np.isnan(log.values[rows])
    wild &= wild.sum(axis=0) > max(_HABITUAL * len(wild), 2)
    if wild.shape[1] == 1 or not wild.any():
        return life
    values, (low, high) = log.values[rows], np.transpose(prior.limits)
    return replace(life, health=np.where(wild & (low <= values) & (values <= high), values, life.health))
