"""What `fit` learned of a fleet, as it is stored, and the settings that can't change after that."""

from typing import Any

import msgspec

from prognostics.changepoint.prior import DetectorPrior
from prognostics.errors import InputError
from prognostics.model import Direction
from prognostics.selection.calibration import Calibration
from prognostics.signals.channels import Channels
from prognostics.signals.components import Signature
from prognostics.signals.conditions import Correction
from prognostics.signals.datum import Datum
from prognostics.signals.sensors.suite import SensorSuite
from prognostics.signals.snapshots import Pooling
from streams.core.config import (
    FleetConfig,
)
from streams.records.conventions import Conventions

PRIOR_FORMAT = 1


class FleetPrior(msgspec.Struct, frozen=True, kw_only=True):
    """The content of prior.json. `spacing` is the usual number of cycles from one reading to the next."""

    format: int = PRIOR_FORMAT
    model: str | list[str]
    notes: list[str]
    channels: Channels
    direction: Direction
    spacing: float
    typical_life: float
    longest_life: float
    parameters: Any
    calibration: Calibration | None
    correction: Correction | None
    health_detector: DetectorPrior | None
    covariate_detector: DetectorPrior | None
    # Unset fields are not stored, so a prior without these keeps its digest.
    sensors: SensorSuite | msgspec.UnsetType = msgspec.UNSET
    pooling: Pooling | msgspec.UnsetType = msgspec.UNSET
    components: "dict[str, FleetPrior | None] | msgspec.UnsetType" = msgspec.UNSET
    """None for one that never failed. The rest of this prior is then of the unit's age, which no forecast uses."""
    signature: Signature | msgspec.UnsetType = msgspec.UNSET
    datum: Datum | msgspec.UnsetType = msgspec.UNSET
    least_span: float | msgspec.UnsetType = msgspec.UNSET
    """The shortest that an alert's span is by default."""
    run_in: float | msgspec.UnsetType = msgspec.UNSET
    """Up to this cycle, a unit's health is left out."""
    reach: float | msgspec.UnsetType = msgspec.UNSET
    """How far ahead a history can speak, if it is too short for a median."""
    conventions: Conventions | msgspec.UnsetType = msgspec.UNSET
    decided: dict[str, Any] | msgspec.UnsetType = msgspec.UNSET
    """The settings that `fit` filled in, shaped like fleet.toml. A refit decides them anew unless edited."""


class LearnedPrior(msgspec.Struct, frozen=True):
    """A prior that the fleet's live units have improved. `fitted` names the prior.json it grew from."""

    fleet: str
    fitted: str
    version: int
    parameters: Any
    format: int = PRIOR_FORMAT


def check_agreement(config: FleetConfig, prior: FleetPrior) -> None:
    """Most settings can be edited after a fit. These shaped the prior, and can't."""
    pairs: dict[str, tuple[object, object]] = {
        "model": (None if config.model == "auto" or prior.components else config.model, prior.model),
        "failure.direction": (config.failure.direction, prior.direction),
    }
    if prior.calibration is not None:
        pairs["count_on_washes"] = config.count_on_washes, prior.calibration.counts_on_washes
    for role in Channels.__struct_fields__:
        pairs[f"channels.{role}"] = getattr(config.channels, role), getattr(prior.channels, role)
    for name, own in config.components.items():
        if name not in (prior.components or {}):
            raise InputError(
                f"components.{name} is not in the prior. Undo the edit, or fit again with a log that names it."
            )
        if part := (prior.components or {})[name]:
            pairs[f"components.{name}.channels"] = (
                _folded(own.channels),
                _folded(None if part.signature else part.channels.health),
            )
    for key, (wanted, fitted) in pairs.items():
        if wanted not in (None, msgspec.UNSET) and wanted != (fitted if fitted is not msgspec.UNSET else []):
            raise InputError(
                f"{key} is {wanted!r}, but the prior was fitted with {fitted!r}. "
                "Undo the edit, or run `rulstream fit` again with these settings as --config."
            )
    if config.failure.threshold is not None and len(prior.channels.columns[0]) > 1:
        raise InputError("failure.threshold needs exactly one health channel, and the prior has several.")


def _folded(names: list[str] | None) -> list[str] | None:
    return names and [name.casefold() for name in names]
