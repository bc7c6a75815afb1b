"""A history through the stages of the step: each is learned, and then applied as it is to a live reading."""

from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.changepoint.detector import Detection
from prognostics.changepoint.fitting import with_noise
from prognostics.changepoint.prior import DetectorPrior, LocalLinearTrend
from prognostics.changepoint.thresholds import with_record
from prognostics.errors import InputError
from prognostics.history import History, Log
from prognostics.lives.cutting import cut_lives, examine, unseen_failures
from prognostics.lives.detection import (
    as_index,
    fit_covariate_prior,
    fit_health_prior,
    with_index_steps,
    with_thresholds,
)
from prognostics.lives.findings import findings
from prognostics.model import Direction, Estimate
from prognostics.signals.channels import Channels
from prognostics.signals.conditions import Correction
from prognostics.signals.run_in import find_run_in, without_run_in
from prognostics.signals.sensors.suite import SensorSuite
from prognostics.signals.snapshots import Pooling
from streams.offline.sensors import Checked, check_history, wear_of


class Prepared(msgspec.Struct, frozen=True):
    """What `prepare` learned. `notes` are sentences for the engineer; `starts`, the cycle at each life's age 0.

    `unseen` holds the unit, starting cycle and length of each life that failed too soon to be among the `histories`.
    """

    correction: Correction | Pooling | None
    health_detector: DetectorPrior | None
    covariate_detector: DetectorPrior | None
    direction: Direction
    histories: list[History]
    notes: list[str]
    starts: list[float] = []
    spacing: float | None = None
    sensors: SensorSuite = SensorSuite()
    unseen: list[tuple[str, float, float]] = []
    run_in: float | None = None

    @property
    def failures(self) -> int:
        return sum(history.life is not None for history in self.histories)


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
        prepared = _without_history(channels, threshold, direction, estimate)
        return replace(prepared, health_detector=None, notes=prepared.notes[:1]) if takes_loads else prepared
    if takes_loads and logs[0].snapshots:
        raise InputError("A model that takes loads can't pool snapshots. Name another model, or keep one snapshot.")
    split, notes = len(channels.health or []), []
    if (run_in := None if takes_loads or logs[0].snapshots else find_run_in(logs, split)) is not None:
        logs = [replace(log, values=without_run_in(log, split, run_in)) for log in logs]
        notes.append(f"Health up to cycle {run_in:.15g} is left out as a run-in: it lies far from all later readings.")
    checked = check_history(logs, channels, corrects=not takes_loads)
    loads = [log.values[:, split : split + len(channels.conditions or [])] for log in logs] if takes_loads else None
    prepared = cut_history(
        checked, channels, threshold=threshold, direction=direction, detection=detection, loads=loads
    )
    notes += checked.notes + prepared.notes
    if run_in is not None:  # A unit was watched during its run-in too.
        seen = {log.unit for log in logs if log.cycles[0] <= run_in}
        lives = zip(prepared.histories, prepared.starts, strict=True)
        histories = [replace(life, entry=0.0) if life.unit in seen and not start else life for life, start in lives]
        prepared = replace(prepared, histories=histories)
    return replace(prepared, correction=checked.correction, sensors=checked.sensors, notes=notes, run_in=run_in)


def cut_history(
    checked: Checked,
    channels: Channels,
    *,
    threshold: float | None,
    direction: Direction | None,
    detection: Detection,
    loads: list[Array] | None = None,
    part: Literal["", "channels", "index"] = "",
) -> Prepared:
    """The detection stage, on a unit's health or on a `part`'s. A model that takes `loads` judges its own readings."""
    health, screens = wear_of(checked.health, channels), loads is None and bool(channels.wear)
    prior, direction = fit_health_prior(health, channels.wear or channels.health or [], threshold, direction)
    covariate_prior, faults = fit_covariate_prior(checked.covariates)
    if part == "index":
        prior = as_index(prior, len(health))
    offline, detects = with_noise(prior, health), detection.enabled and screens
    units = [
        examine(log, offline, detect=detects, faults=rows if detection.enabled else (), renews=not part)
        for log, rows in zip(health, faults, strict=True)
    ]
    if part == "index":
        units = [with_index_steps(unit) for unit in units]
    if not screens:
        units = [replace(unit, path=replace(unit.path, values=unit.log.values)) for unit in units]
    for at, own in enumerate(loads or []):
        units[at] = replace(units[at], loads=own)

    cuts = [list(cut_lives(unit, offline, threshold)) for unit in units]
    lives, starts = [cut.life for own in cuts for cut in own], [cut.start for own in cuts for cut in own]
    if not lives:
        raise InputError(
            "No life in the history has a reading between its start and its failure. "
            "Check that cycles are positive, and failure.threshold and failure.direction."
        )
    unseen = [(unit.log.unit, *own) for unit in units for own in unseen_failures(unit, offline, threshold)]
    notes = findings(units, lives, offline, threshold, wears=bool(channels.wear), unseen=len(unseen))
    gaps = [np.median(np.diff(log.cycles)) for log in health if len(log.cycles) > 1]
    spacing = float(np.median(gaps)) if gaps else None
    prepared = Prepared(None, None, covariate_prior, direction, lives, notes, starts, spacing, unseen=unseen)
    if not screens:
        return prepared

    if threshold is None and all(life.life is None for life in lives):
        prior = replace(prior, start=[])  # No life has shown how far wear goes.
    prior, lives = with_thresholds(prior, units, cuts, detection)
    if fast := sum(life.fast_from is not None for life in lives):
        notes.append(f"Lives that turn to fast wear: {fast}.")
    if precursors := channels.columns[1]:
        read = [
            log.values[cut.rows][:, precursors] for log, own in zip(checked.health, cuts, strict=True) for cut in own
        ]
        lives = [replace(life, precursors=own) for life, own in zip(lives, read, strict=True)]
    return replace(prepared, health_detector=prior, histories=lives, notes=notes)


def _without_history(
    channels: Channels, threshold: float | None, direction: Direction | None, estimate: Estimate | None
) -> Prepared:
    count = len(channels.columns[0])
    start, wear = [], 0.0
    if estimate and estimate.start is not None and threshold is not None:
        start, wear = [estimate.start], threshold - estimate.start
    direction = direction or ("up" if wear > 0 else "down")
    trend = LocalLinearTrend(estimate.noise, noise_weight=4.0) if estimate and estimate.noise else LocalLinearTrend()
    wear = (abs(wear) or 1.0) * (1.0 if direction == "up" else -1.0)
    health = DetectorPrior([trend] * count, wear=[wear] * count, start=start)
    covariates = DetectorPrior([LocalLinearTrend()] * len(channels.covariates or []))
    notes = ["With no history, detection learns each unit's noise and rate from its own readings."]
    if channels.conditions:
        notes.append("With no history, health can't be corrected for conditions.")
    watched = with_record(covariates, []) if covariates.trends else None
    return Prepared(None, with_record(health, []), watched, direction, [], notes)
