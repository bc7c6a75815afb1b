"""Which of a history's columns are health, conditions and covariates."""

from collections.abc import Sequence
from itertools import takewhile

import msgspec
from msgspec.structs import replace

from prognostics.errors import InputError, did_you_mean
from prognostics.history import Log
from prognostics.sampling import MANY_READINGS
from prognostics.signals.channels import Channels, choose_channels
from streams.core.config import FleetConfig, channel_names, model_names
from streams.core.fleet import model_class, takes_loads
from streams.offline.snapshots import labels_of, only


def channels_of(logs: Sequence[Log], names: Sequence[str], config: FleetConfig) -> tuple[Channels, list[str]]:
    given = config.channels
    if not logs:
        if not given.health:
            raise InputError("With no history, channels.health must name what degrades.")
        return replace(given, conditions=given.conditions or [], covariates=given.covariates or []), []

    def as_in_history(wanted: list[str] | None) -> list[str] | None:
        return wanted and [column_named(name, names) for name in wanted]

    given = Channels(
        as_in_history(given.health),
        as_in_history(given.conditions),
        as_in_history(given.covariates),
        given.group,
        given.attributes,
        [column_named(name, names) for name in given.precursors or []],
    )
    # A threshold or a law of physics says that health is wear, and when it fails.
    if config.channels.precursors is msgspec.UNSET and config.failure.threshold is None and not takes_loads(config):
        given = replace(given, precursors=msgspec.UNSET)
    if labels := labels_of(logs):  # The commonest snapshot speaks for all.
        logs = [own for log in logs if len((own := only(log, labels[0])).cycles)]
    channels, notes = choose_channels(logs, names, given)
    if config.failure.threshold is not None and len(channels.columns[0]) > 1:
        raise InputError(
            f"failure.threshold needs one health channel, but these all change with age: {channels.wear}. "
            "Name one in channels.health."
        )
    return replace(channels, precursors=channels.precursors or config.channels.precursors), notes


def column_named(wanted: str, names: Sequence[str]) -> str:
    for name in names:
        if name.casefold() == wanted.casefold():
            return name
    nearest = did_you_mean(wanted, names)
    raise InputError(f"The history has no numeric column {wanted!r}.{nearest} It has: {', '.join(names)}.")


def in_roles(logs: Sequence[Log], names: Sequence[str], channels: Channels) -> list[Log]:
    columns = [names.index(name) for name in channel_names(channels)] if logs else []
    large = sum(len(log.cycles) for log in logs) > MANY_READINGS
    chosen = slice(None) if large and columns == list(range(len(names))) else columns  # A slice makes no copy.
    return [replace(log, values=log.values[:, chosen]) for log in logs if len(log.cycles)]


def load_columns(config: FleetConfig, names: Sequence[str]) -> list[str]:
    """The columns named after a physics model's loads, such as `current_a`. The model takes them in order."""
    models = [model_class(name) for name in model_names(config) if name != "auto"]
    loads = next(filter(None, (getattr(model, "loads", ()) for model in models)), ())
    found = (next((name for name in names if name.casefold().startswith(load)), "") for load in loads)
    return list(takewhile(bool, found))
