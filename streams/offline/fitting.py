"""From a fleet's logs and whatever settings were given, to a fleet that is ready to run."""

from collections.abc import Sequence

from msgspec.structs import replace

from prognostics.history import Log
from prognostics.selection.contest import Progress
from prognostics.signals.channels import Channels
from streams.core.config import FleetConfig
from streams.core.fleet import Fleet, takes_loads
from streams.core.prior import FleetPrior
from streams.offline.components import component_names
from streams.offline.machines import fit_machine, prepare_machine
from streams.offline.preparation import Prepared, prepare
from streams.offline.priors import fit_prior
from streams.offline.roles import channels_of, in_roles, load_columns
from streams.offline.sampling import learn_from_sample


def fit_fleet(
    logs: Sequence[Log],
    names: Sequence[str],
    config: FleetConfig,
    progress: Progress = lambda _: None,
) -> Fleet:
    """Learn a fleet from logs whose columns are `names`. With no logs, start from physics or an estimate."""
    progress("Choosing channels, correcting for conditions and cutting lives")
    if component_names(logs, config):
        machine, sampled = learn_from_sample(
            logs, config.seed, lambda own: prepare_machine(own, names, config), lambda own: own.fewest_failures
        )
        prior = fit_machine(machine, config, progress)
    else:
        (channels, prepared, notes), sampled = learn_from_sample(
            logs, config.seed, lambda own: prepare_fleet(own, names, config), lambda own: own[1].failures
        )
        prior = fit_prior(replace(prepared, notes=notes + prepared.notes), channels, config, progress)
    return fleet_of(config, replace(prior, notes=sampled + prior.notes))


def fleet_of(config: FleetConfig, prior: FleetPrior) -> Fleet:
    """From the settings that a prior was fitted with, which may spell its channels and its model otherwise."""
    model = config.model if prior.components else prior.model
    return Fleet(replace(config, channels=prior.channels, model=model), prior)


def prepare_fleet(
    logs: Sequence[Log], names: Sequence[str], config: FleetConfig
) -> tuple[Channels, Prepared, list[str]]:
    """The channels' roles, the lives that a model is fitted to, and notes on the choice of channels."""
    if config.channels.conditions is None and (loads := load_columns(config, names)):
        config = replace(config, channels=replace(config.channels, conditions=loads))
    channels, notes = channels_of(logs, names, config)
    prepared = prepare(
        in_roles(logs, names, channels),
        channels,
        threshold=config.failure.threshold,
        direction=config.failure.direction,
        detection=config.detection,
        estimate=config.estimate,
        takes_loads=takes_loads(config),
    )
    return channels, prepared, notes
