"""Fitting a fleet whose logs name components. Each is a fleet of its own, behind the stages that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.catalogue import BASELINE
from prognostics.errors import InputError
from prognostics.history import Log
from prognostics.lives.detection import fit_covariate_prior, fit_health_prior
from prognostics.model import Estimate
from prognostics.selection.contest import Progress
from prognostics.signals.channels import Channels
from prognostics.signals.components import WearIndex
from streams.core.config import Failure, FleetConfig, component_config
from streams.core.fleet import takes_loads
from streams.core.prior import FleetPrior
from streams.offline.components import Part, component_names, separate_history
from streams.offline.preparation import Prepared
from streams.offline.priors import fit_prior
from streams.offline.roles import channels_of, column_named, in_roles
from streams.offline.sensors import check_history, wear_of

# With fewer failures than the first, nothing can vouch for a wear index. With fewer than the second, `auto` keeps a
# model of health whatever its score, so the index must show that it tells failure more closely than age does.
_FEWEST_FAILURES, _MANY_FAILURES = 3, 12


class PreparedMachine(NamedTuple):
    """The unit itself has no lives, and each of its `parts` has its own."""

    channels: Channels
    whole: Prepared
    parts: dict[str, Part | None]
    notes: list[str]

    @property
    def fewest_failures(self) -> int:
        return min((part.prepared.failures for part in self.parts.values() if part), default=0)


def prepare_machine(logs: Sequence[Log], names: Sequence[str], config: FleetConfig) -> PreparedMachine:
    components = component_names(logs, config)
    if config.failure.threshold is not None:
        raise InputError(
            "The logs name components, so failure.threshold belongs to one of them. "
            f"Move it to [components.{components[0]}] as threshold, with its channel as channels."
        )
    channels, notes = channels_of(logs, names, config)
    wanted = [column_named(name, names) for own in config.components.values() for name in own.channels or []]
    channels = replace(
        channels,
        health=list(dict.fromkeys([*(channels.health or []), *wanted])),
        conditions=[name for name in channels.conditions or [] if name not in wanted],
        covariates=[name for name in channels.covariates or [] if name not in wanted],
    )
    checked = check_history(in_roles(logs, names, channels), channels, corrects=True)
    limits, direction = fit_health_prior(
        wear_of(checked.health, channels), channels.wear or channels.health or [], None, None
    )
    covariates, _ = fit_covariate_prior(checked.covariates)
    whole = Prepared(checked.correction, limits, covariates, direction, [], [], [], limits.spacing, checked.sensors)
    return PreparedMachine(
        channels, whole, separate_history(checked, channels, components, config), notes + checked.notes
    )


def fit_machine(machine: PreparedMachine, config: FleetConfig, progress: Progress) -> FleetPrior:
    channels, whole, parts, notes = machine
    priors = {name: part and _fit_component(name, part, channels, config, progress) for name, part in parts.items()}
    for name, own in priors.items():
        for note in own.notes if own else ["It has no failure in the logs and no threshold, so it gets no forecast."]:
            notes.append(f"{'Warning: ' * note.startswith('Warning: ')}{name}: {note.removeprefix('Warning: ')}")
    fitted = [own for own in priors.values() if own]
    if not fitted:
        raise InputError(
            "No component has a failure in the logs. Give them with --failures, or set a component's threshold."
        )
    typical, longest = min(own.typical_life for own in fitted), max(own.longest_life for own in fitted)
    ageing = replace(config, model=BASELINE, estimate=Estimate(longest), failure=Failure())
    attributes = list(dict.fromkeys(name for own in fitted for name in own.channels.attributes or []))
    return replace(
        fit_prior(whole, replace(channels, attributes=msgspec.UNSET), ageing, progress),
        notes=notes,
        channels=replace(channels, attributes=attributes or channels.attributes),
        typical_life=typical,
        longest_life=longest,
        components=priors,
    )


def _fit_component(name: str, part: Part, channels: Channels, config: FleetConfig, progress: Progress) -> FleetPrior:
    config, notes = component_config(config, name), []
    if takes_loads(config):
        raise InputError(f"A component's model can't take loads. Name another in components.{name}.model.")
    if part.signature:
        shares = -WearIndex(part.signature).weights * part.signature.wear
        strongest = [(channels.health or [])[at] for at in np.argsort(-shares)[:3]]
        notes.append(f"Its health is a wear index, from 1 (new) to 0 (failed), mostly of {', '.join(strongest)}.")
    if config.model == "auto" and (why := _against_the_index(part)):
        config = replace(config, model=BASELINE)
        notes.append(f"Chose {BASELINE}: {why}.")
    try:
        prior = fit_prior(part.prepared, part.channels, config, lambda text: progress(f"{name}: {text}"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    signature, datum = part.signature or msgspec.UNSET, part.datum or msgspec.UNSET
    return replace(prior, notes=prior.notes + notes, covariate_detector=None, signature=signature, datum=datum)


def _against_the_index(part: Part) -> str | None:
    lives = [history.life for history in part.prepared.histories if history.life is not None]
    if part.datum is None or len(lives) >= _MANY_FAILURES:
        return None
    if len(lives) < _FEWEST_FAILURES:
        return f"{len(lives)} failures are too few to show that the index foretells them"
    if part.datum.scatter >= np.std(lives, ddof=1) / part.datum.life:
        return "its failures come at a more regular age than level of wear"
    return None
