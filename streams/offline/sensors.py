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

_MOST_LISTED = 10


class Checked(NamedTuple):
    """Logs of corrected health and of covariates, with NaN where a sensor was faulty."""

    correction: Correction | None
    sensors: SensorSuite
    health: list[Log]
    covariates: list[Log]
    notes: list[str]


def check_history(logs: Sequence[Log], channels: Channels, *, corrects: bool) -> Checked:
    """The logs' columns are health, conditions, then covariates."""
    names = [*(channels.health or []), *(channels.conditions or [])]
    split, end = len(channels.health or []), len(names)
    priors: dict[Role, SensorPrior] = {}
    listed: list[str] = []

    def faults_in(own: Sequence[Log], role: Role, names: Sequence[str]) -> list[Sequence[SensorFault]]:
        priors[role] = fit_sensors(own)
        faults = find_faults(own, unbounded(priors[role]))
        for log, found in zip(own, faults, strict=True):
            # A fault may first show as disagreement, and then turn out to be a stuck sensor.
            spells = {(fault.channel, fault.until): fault for fault in found}.values()
            shown = acted_on(list(spells), split) if role == "conditions" else spells
            listed.extend(
                _in_words(log.unit, names[fault.channel], fault) for fault in shown if fault.until > fault.since
            )
        return faults

    correction, virtual, notes, health = None, None, [], _columns(logs, slice(split))
    if corrects and end > split:
        arrived = _columns(logs, slice(end))
        faults = faults_in(arrived, "conditions", names)
        values = np.vstack([log.values for log in masked(arrived, faults)])
        starts = np.cumsum([0] + [len(log.cycles) for log in logs[:-1]]).tolist()
        correction = fit_correction(values[:, :split], values[:, split:], starts)
        virtual = fit_virtual_sensors(values, correction)
        health = [
            replace(log, values=corrected_health(log.cycles, log.values, own, correction, virtual))
            for log, own in zip(arrived, faults, strict=True)
        ]
        regimes = len(correction.centres)
        how = f"in {regimes} operating regimes" if regimes > 1 else "by smooth regression"
        notes.append(f"Health is corrected for conditions {how}.")
    health = masked(health, faults_in(health, "health", names))
    covariates = _columns(logs, slice(end, None))
    if channels.covariates:
        covariates = masked(covariates, faults_in(covariates, "covariates", channels.covariates))
    if listed:
        more = f"; and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
        notes.append(f"Left out as faulty sensors: {'; '.join(listed[:_MOST_LISTED])}{more}.")
    return Checked(correction, SensorSuite(priors, virtual), health, covariates, notes)


def _columns(logs: Sequence[Log], columns: slice) -> list[Log]:
    return [replace(log, values=log.values[:, columns]) for log in logs]


def _in_words(unit: str, channel: str, fault: SensorFault) -> str:
    end = "" if fault.standing else f" to {fault.until:.15g}"
    return f"{channel} of {unit} ({fault.symptom} from cycle {fault.since:.15g}{end})"
