"""From logs to lives: corrected, cleared of wild values, cut at overhauls, and marked where they change."""

from collections import Counter
from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.changepoint.detector import IMPOSSIBLE, Detection, Detector
from prognostics.changepoint.hindsight import find_steps, trace_path
from prognostics.changepoint.onset import age_when_found, fast_wear_onsets, wear_is_curved
from prognostics.changepoint.prior import DetectorPrior, Traits
from prognostics.changepoint.record import with_record, with_usual_pace
from prognostics.changepoint.traits import allow_for_bends
from prognostics.errors import InputError
from prognostics.history import History, Log
from prognostics.model import Direction, Estimate
from prognostics.preparation.cutting import Unit, cut_lives, examine
from prognostics.preparation.survey import learn_prior, quiet_stretches, reported_rows, with_noise
from prognostics.preparation.wear import start_and_wear
from prognostics.signals.channels import Channels
from prognostics.signals.conditions import Correction, fit_correction

# How many times the fleet's range a value must lie outside it to be impossible. Few units show less of the
# range, and a fleet that has never failed, or a covariate that has never stepped, shows little of it.
_REACH, _REACH_OF_ONE_UNIT, _REACH_UNFAILED, _REACH_COVARIATES = 1.0, 10.0, 30.0, 1e6
_HABITUAL = 0.01  # The share of a life's readings from which wild values are a habit.
_SAMPLE = 80  # Enough units to tell how a fleet wears.


class Prepared(msgspec.Struct, frozen=True):
    """What `prepare` learned. `notes` are sentences for the engineer; `starts`, the cycle at each life's age 0."""

    correction: Correction | None
    health_detector: DetectorPrior | None
    covariate_detector: DetectorPrior | None
    direction: Direction
    histories: list[History]
    notes: list[str]
    starts: list[float] = []


def prepare(
    logs: Sequence[Log],
    channels: Channels,
    *,
    threshold: float | None,
    direction: Direction | None,
    detection: Detection,
    estimate: Estimate | None,
    takes_loads: bool,
) -> Prepared:
    """Learn the correction and the detectors, and cut logs (health, conditions, covariates) into lives."""
    logs = [log for log in logs if len(log.cycles)]
    if not logs:
        return _without_history(channels, threshold, direction, estimate, takes_loads=takes_loads)
    split = len(channels.health or [])
    end = split + len(channels.conditions or [])
    correction, health, notes = _corrected(logs, split, end if not takes_loads else split)
    prior, direction = _health_prior(health, channels, threshold, direction)
    covariate_prior, faults = _covariates([replace(log, values=log.values[:, end:]) for log in logs])

    hindsight = with_noise(prior, health)
    units = []
    for log, own, fault_rows in zip(logs, health, faults, strict=True):
        unit = examine(own, hindsight, detect=detection.enabled and not takes_loads)
        if takes_loads:
            unit = replace(unit, path=replace(unit.path, values=own.values), loads=log.values[:, split:end])
        units.append(replace(unit, faults=fault_rows) if detection.enabled else unit)
    cuts = [(index, *cut) for index, unit in enumerate(units) for cut in cut_lives(unit, hindsight, threshold)]
    lives = [life for _, life, _ in cuts]
    if not lives:
        raise InputError(
            "No life in the history has a reading between its start and its failure. "
            "Check that cycles are positive, and failure.threshold and failure.direction."
        )
    starts = [float(logs[index].cycles[rows[0]] - life.ages[0]) for index, life, rows in cuts]
    notes += _findings(units, lives, threshold)
    if takes_loads:
        return Prepared(None, None, covariate_prior, direction, lives, notes, starts)

    onsets = fast_wear_onsets(lives, hindsight)
    changes = [list(unit.unquiet) for unit in units]
    for number, ((index, life, rows), onset) in enumerate(zip(cuts, onsets, strict=True)):
        if onset is not None:
            changes[index].append(rows[onset])
            if detection.enabled and life.fast_from is None:
                lives[number] = replace(life, fast_from=onset)
    if fast := sum(life.fast_from is not None for life in lives):
        notes.append(f"Lives that turn to fast wear: {fast}.")
    quiet = [own for log, rows in zip(health, changes, strict=True) for own in quiet_stretches(log, rows)]
    if threshold is None and all(life.life is None for life in lives):
        prior = replace(prior, start=[])  # No life has shown how far wear goes.
    prior = with_usual_pace(with_record(prior, quiet), lives)
    detector = Detector(prior, detection)
    for number, (index, as_cut, rows) in enumerate(cuts):
        # A fault that a covariate showed was known at once.
        life = _with_delay(lives[number], detector) if as_cut.fast_from is None else lives[number]
        lives[number] = _with_habitual_spikes(life, health[index], rows, detector)
    return Prepared(correction, prior, covariate_prior, direction, lives, notes, starts)


def _with_delay(life: History, detector: Detector) -> History:
    return life if life.fast_from is None else replace(life, fast_found=age_when_found(life, life.fast_from, detector))


def _with_habitual_spikes(life: History, log: Log, rows: list[int], detector: Detector) -> History:
    """A sensor that spikes often is noisy, and some of its spikes will pass the live screen.

    Shown them, a model leans on the other channels. With only one there is nothing else to lean on.
    """
    wild = np.isnan(life.health) & ~np.isnan(log.values[rows])
    wild &= wild.sum(axis=0) > max(_HABITUAL * len(wild), 2)
    if wild.shape[1] == 1 or not wild.any():
        return life
    health = life.health.copy()
    for index in np.flatnonzero(wild.any(axis=1)):
        row = slice(rows[index], rows[index] + 1)
        if detector.check(log.cycles[row], log.values[row], 0).doubt != IMPOSSIBLE:
            health[index, wild[index]] = log.values[rows[index], wild[index]]
    return replace(life, health=health)


def _without_history(
    channels: Channels,
    threshold: float | None,
    direction: Direction | None,
    estimate: Estimate | None,
    *,
    takes_loads: bool,
) -> Prepared:
    count = len(channels.health or [])
    start, wear = [], 0.0
    if estimate and estimate.start is not None and threshold is not None:
        start, wear = [estimate.start], threshold - estimate.start
    direction = direction or ("up" if wear > 0 else "down")
    traits = Traits(estimate.noise, noise_weight=4.0) if estimate and estimate.noise else Traits()
    wear = (abs(wear) or 1.0) * (1.0 if direction == "up" else -1.0)
    health = DetectorPrior([traits] * count, wear=[wear] * count, start=start)
    covariates = DetectorPrior([Traits()] * len(channels.covariates or []))
    notes = ["With no history, detection learns each unit's noise and rate from its own readings."]
    if channels.conditions and not takes_loads:
        notes.append("With no history, health can't be corrected for conditions.")
    return Prepared(
        None,
        None if takes_loads else with_record(health, []),
        with_record(covariates, []) if covariates.traits else None,
        direction,
        [],
        notes,
    )


def _corrected(logs: Sequence[Log], split: int, end: int) -> tuple[Correction | None, list[Log], list[str]]:
    """The correction for the conditions in columns `split` to `end`, and logs of health alone."""
    if end == split:
        return None, [replace(log, values=log.values[:, :split]) for log in logs], []
    values = np.vstack([log.values for log in logs])
    starts = np.cumsum([0] + [len(log.cycles) for log in logs[:-1]]).tolist()
    correction = fit_correction(values[:, :split], values[:, split:end], starts)
    health = np.split(correction.apply(values[:, :split], values[:, split:end]), starts[1:])
    regimes = len(correction.centres)
    how = f"in {regimes} operating regimes" if regimes > 1 else "by smooth regression"
    corrected = [replace(log, values=own) for log, own in zip(logs, health, strict=True)]
    return correction, corrected, [f"Health is corrected for conditions {how}."]


def _health_prior(
    logs: Sequence[Log], channels: Channels, threshold: float | None, direction: Direction | None
) -> tuple[DetectorPrior, Direction]:
    for channel, name in enumerate(channels.health or []):
        if all(np.isnan(log.values[:, channel]).all() for log in logs):
            raise InputError(
                f"The history has no usable value of {name!r}. Fill it in, or take it out of channels.health."
            )
    unfailed = threshold is None and all(log.censored for log in logs)
    prior = learn_prior(logs, _REACH_UNFAILED if unfailed else _REACH + _REACH_OF_ONE_UNIT / len(logs), threshold)
    rough, sample = with_noise(prior, logs), logs[:: len(logs) // _SAMPLE + 1]
    paths = [trace_path(rough, log.cycles, log.values, list(reported_rows(log))) for log in sample]
    start, wear = start_and_wear(sample, paths, np.array([own.noise for own in rough.traits]))
    if threshold is not None:
        wear = threshold - start
    direction = direction or ("up" if len(wear) == 1 and wear[0] > 0 else "down")
    if len(wear) == 1:
        wear = np.maximum(np.abs(wear), rough.traits[0].noise) * (1.0 if direction == "up" else -1.0)
    return _with_habits(replace(prior, wear=wear.tolist(), start=start.tolist()), sample), direction


def _with_habits(prior: DetectorPrior, logs: Sequence[Log]) -> DetectorPrior:
    """Where lives curve, or wear comes in jumps, the detector must take that for the rule and not for a change."""
    rough = with_noise(prior, logs)
    units = [examine(log, rough, detect=True) for log in logs]
    lives = [life for unit in units for life, _ in cut_lives(unit, rough, None)]
    drops = [
        unit.path.levels[row] - unit.path.levels[row - 1]
        for unit in units
        for row, (_, kind) in unit.steps.items()
        if kind == "drop"
    ]
    if len(drops) > max(len(lives), 4, sum(len(unit.steps) for unit in units) * 2 / 3):
        usual = 1.5 * np.quantile(np.nan_to_num(np.abs(drops)), 0.9, axis=0)
        traits = [
            replace(own, least_step=max(own.least_step, float(size) / known.noise))
            for own, known, size in zip(prior.traits, rough.traits, usual, strict=True)
        ]
        prior = replace(prior, traits=traits)
    if not wear_is_curved(lives, rough):
        return prior
    times = [life.ages / prior.spacing for life in lives]
    traits = [
        allow_for_bends(own, times, [life.health[:, channel] for life in lives])
        for channel, own in enumerate(prior.traits)
    ]
    return replace(prior, traits=traits, curved=True)


def _covariates(logs: Sequence[Log]) -> tuple[DetectorPrior | None, list[list[int]]]:
    """The covariates' detector, and each log's first rows after their steps."""
    if not logs[0].values.shape[1]:
        return None, [[] for _ in logs]
    prior = learn_prior(logs, _REACH_COVARIATES)
    hindsight = with_noise(prior, logs)
    steps = [list(find_steps(hindsight, log.cycles, log.values, [])) for log in logs]
    quiet = [own for log, rows in zip(logs, steps, strict=True) for own in quiet_stretches(log, rows)]
    return with_record(prior, quiet), steps


def _move_away(lives: Sequence[History], threshold: float) -> bool:
    """Whether every life of some length ends further from the threshold than it began."""
    distances = (np.abs(life.health[np.isfinite(life.health)] - threshold) for life in lives if not life.level_moves)
    thirds = [np.array_split(own, 3) for own in distances if len(own) >= 9]
    return len(thirds) >= 3 and all(np.median(last) > np.median(first) for first, _, last in thirds)


def _findings(units: Sequence[Unit], lives: Sequence[History], threshold: float | None) -> list[str]:
    failed = sum(life.life is not None for life in lives)
    notes = [f"Units: {len(units)}. Lives: {len(lives)}, of which {failed} failed and {len(lives) - failed} censored."]
    kinds = Counter(kind for unit in units for _, kind in unit.steps.values())
    wild = sum(int((np.isnan(unit.path.values) & ~np.isnan(unit.log.values)).sum()) for unit in units)
    counts = {
        "overhauls": kinds["overhaul"],
        "washes": kinds["wash"],
        "sudden drops": kinds["drop"],
        "wild values": wild,
    }
    if any(counts.values()):
        notes.append(f"In the history: {', '.join(f'{name} {count}' for name, count in counts.items() if count)}.")
    if threshold is not None and not failed and _move_away(lives, threshold):
        notes.append(f"Warning: health moves away from the threshold {threshold:g}. Check failure.threshold.")
    if kinds["overhaul"] and threshold is None:
        notes.append(
            "A life that was overhauled counts as failed if it was worn about as far as units get, "
            "so RUL is the time to that wear."
        )
    if sum(life.ages[0] > np.ptp(life.ages) > 0 for life in lives) > len(lives) / 2:
        notes.append(
            "Most records begin late in their unit's count of cycles, and age is taken from 0. If units were as new "
            "then, put `overhaul` in a maintenance column on each first row, and report it for live units too."
        )
    if unused := len(units) - len({life.unit for life in lives}):
        notes.append(f"Units left out, having no reading between the start of a life and its failure: {unused}.")
    return notes
