"""The stages that correct for conditions and check sensors, learned from a history and applied to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from prognostics.history import Log
from prognostics.signals.channels import Channels
from prognostics.signals.conditions import Correction, fit_correction
from prognostics.signals.sensors.check import SensorFault, SensorPrior
from prognostics.signals.sensors.fitting import find_faults, fit_sensors, masked, unbounded
from prognostics.signals.sensors.suite import Role, SensorSuite
from prognostics.signals.sensors.virtual import acted_on, corrected_health, fit_virtual_sensors
from prognostics.signals.snapshots import Pooling, fit_pooling
from streams.core.state import in_each_snapshot
from streams.offline.snapshots import labels_of, side_by_side

_MOST_LISTED = 10


class Checked(NamedTuple):
    """Logs of corrected health and of covariates, with NaN where a sensor was faulty."""

    correction: Correction | Pooling | None
    sensors: SensorSuite
    health: list[Log]
    covariates: list[Log]
    notes: list[str]


def check_history(logs: Sequence[Log], channels: Channels, *, corrects: bool) -> Checked:
    """The logs' columns are health, conditions, then covariates."""
    labels, roles = labels_of(logs), [channels.health or [], channels.conditions or [], channels.covariates or []]
    edges = np.cumsum([0, *map(len, roles)]).tolist()
    health, conditions, covariates = (_columns(logs, slice(*edges[at : at + 2]), labels) for at in range(3))
    names = [in_each_snapshot(own, labels) for own in roles]
    precursors = {*(channels.precursors or []), *in_each_snapshot(channels.precursors or [], labels)}
    priors: dict[Role, SensorPrior] = {}
    listed: list[str] = []

    def faults_in(own: Sequence[Log], role: Role, known_as: Sequence[str]) -> list[Sequence[SensorFault]]:
        priors[role] = fit_sensors(own, [at for at, name in enumerate(known_as) if name in precursors])
        faults = find_faults(own, unbounded(priors[role]))
        for log, found in zip(own, faults, strict=True):
            # A fault may first show as disagreement, and then turn out to be a stuck sensor.
            spells = list(
                {(fault.channel, fault.until): fault for fault in found if fault.until > fault.since}.values()
            )
            shown = acted_on(spells, len(names[0])) if role == "conditions" else spells
            listed.extend(_in_words(log.unit, known_as[fault.channel], fault) for fault in shown)
        return faults

    correction: Correction | Pooling | None = None
    virtual, notes = None, []
    if corrects and (labels or channels.conditions):
        arrived = [
            replace(one, values=np.hstack([one.values, other.values]))
            for one, other in zip(health, conditions, strict=True)
        ]
        faults = faults_in(arrived, "conditions", names[0] + names[1])
        values = np.vstack([log.values for log in masked(arrived, faults)])
        starts = np.cumsum([0] + [len(log.cycles) for log in arrived[:-1]]).tolist()
        measured, known = np.split(values, [len(names[0])], axis=1)
        if labels:
            correction = fit_pooling(labels, measured, known, starts)
        else:
            correction = fit_correction(measured, known, starts)
            virtual = fit_virtual_sensors(values, correction)
        health = [
            replace(log, values=corrected_health(log.cycles, log.values, own, correction, virtual))
            for log, own in zip(arrived, faults, strict=True)
        ]
        notes.append(_how_corrected(correction))
    health = masked(health, faults_in(health, "health", roles[0]))
    if channels.covariates:
        covariates = masked(covariates, faults_in(covariates, "covariates", names[2]))
    if listed:
        more = f"; and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
        notes.append(f"Left out as faulty sensors: {'; '.join(listed[:_MOST_LISTED])}{more}.")
    return Checked(correction, SensorSuite(priors, virtual), health, covariates, notes)


def wear_of(logs: list[Log], channels: Channels) -> list[Log]:
    """Logs of health without the precursors, unless there is nothing else."""
    wear, precursors = channels.columns
    return [replace(log, values=log.values[:, wear].copy()) for log in logs] if precursors else logs


def _columns(logs: Sequence[Log], columns: slice, labels: list[str]) -> list[Log]:
    own = [replace(log, values=log.values[:, columns]) for log in logs]
    return [side_by_side(log, labels) for log in own] if labels else own


def _how_corrected(correction: Correction | Pooling) -> str:
    if isinstance(correction, Pooling):
        each = ", each corrected for its own conditions" if correction.corrections else ""
        return f"A flight's snapshots are pooled{each}: {', '.join(correction.labels)}."
    regimes = len(correction.centres)
    how = f"in {regimes} operating regimes" if regimes > 1 else "by smooth regression"
    return f"Health is corrected for conditions {how}."


def _in_words(unit: str, channel: str, fault: SensorFault) -> str:
    end = "" if fault.standing else f" to {fault.until:.15g}"
    return f"{channel} of {unit} ({fault.symptom} from cycle {fault.since:.15g}{end})"
