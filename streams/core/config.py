"""A fleet's settings: the content of fleet.toml."""

import re
from typing import Annotated, Any, Literal

import msgspec

from prognostics.arrays import to_plain
from prognostics.catalogue import model_named
from prognostics.changepoint.detector import Detection
from prognostics.errors import InputError
from prognostics.model import Direction, Estimate, Positive
from prognostics.settings import read_settings
from prognostics.signals.channels import Channels
from streams.core.costs import CostSettings, Pace, complete, overlaid
from streams.records.columns import Columns

MAX_COMPONENTS = 50

DROP_RULE = "sudden-drop"
"""The name of the built-in alert that a sudden drop in health raises."""

SENSOR_RULE = "sensor-fault"
"""The name of the built-in alert that stands while a channel is masked."""

REMOVE_RULE = "remove"
"""The name of the built-in alert that orders a removal, where there are costs."""


class Failure(msgspec.Struct, frozen=True):
    threshold: float | None = None
    direction: Direction | None = None


class ComponentConfig(msgspec.Struct, frozen=True):
    """A `[components.NAME]` table. With no `channels`, the component's wear is told apart from all health channels."""

    channels: Annotated[list[str], msgspec.Meta(min_length=1)] | None = None
    model: str | Annotated[list[str], msgspec.Meta(min_length=2)] | None = None
    threshold: float | None = None
    direction: Direction | None = None
    costs: CostSettings | None = None


class AlertRule(msgspec.Struct, frozen=True):
    """Fires when P(RUL <= within) >= probability."""

    name: Annotated[str, msgspec.Meta(min_length=1, max_length=100)] = "plan-shop-visit"
    within: Positive | None = None
    probability: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.1
    severity: Annotated[str, msgspec.Meta(min_length=1, max_length=100)] = "warning"


class InputTopic(msgspec.Struct, frozen=True):
    """A user's own topic, read by `[columns]`. `fields` gives the dotted path of a column that it names otherwise."""

    topic: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
    holds: Literal["readings", "failures", "maintenance", "units"] = "readings"
    fields: dict[str, str] = {}


class FleetConfig(msgspec.Struct, frozen=True):
    """Every setting of a fleet. None leaves a setting for `fit` to decide."""

    name: str | None = None
    model: str | Annotated[list[str], msgspec.Meta(min_length=2)] = "auto"
    horizon: Positive | None = None
    window: Annotated[int, msgspec.Meta(ge=1, le=1024)] = 64
    max_gap: Positive | None = None
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    count_on_washes: bool = False
    columns: Columns = Columns()
    channels: Channels = Channels()
    failure: Failure = Failure()
    estimate: Estimate | None = None
    detection: Detection = Detection()
    components: dict[str, ComponentConfig] = {}
    options: dict[str, dict[str, Any]] = {}
    alerts: Annotated[list[AlertRule], msgspec.Meta(max_length=20)] | None = None
    inputs: list[InputTopic] | None = None
    costs: CostSettings | None = None
    cycles_per_day: Pace | None = None
    counts: str | None = None


def parse_config(settings: dict[str, Any]) -> FleetConfig:
    """Check settings shaped like fleet.toml. An unknown key is an error that suggests the nearest."""
    config = read_settings(settings, FleetConfig)
    for name in model_names(config):
        if name != "auto":
            model_named(name)
    for name, options in config.options.items():
        read_settings(options, model_named(name).options_type, f"options.{name}.")
    if config.name is not None and not re.fullmatch(r"[^/\x00-\x1f]{1,100}", config.name):
        raise InputError(f"name = {config.name!r} must have 1 to 100 characters, and no slash.")
    _check_channels(config)
    _check_alerts(config)
    _check_components(config)
    _check_planning(config)
    return config


def config_to_settings(config: FleetConfig) -> dict[str, Any]:
    """The inverse of `parse_config`. TOML has no null, so what is unset is left out."""
    settings: dict[str, Any] = _without_unset(to_plain(config))
    return settings


def _without_unset(value: Any) -> Any:
    if isinstance(value, dict):
        kept = {key: _without_unset(entry) for key, entry in value.items()}
        return {key: entry for key, entry in kept.items() if entry is not None and entry != {}}
    return [_without_unset(entry) for entry in value] if isinstance(value, list) else value


def model_names(config: FleetConfig) -> list[str]:
    return [config.model] if isinstance(config.model, str) else config.model


def channel_names(channels: Channels) -> list[str]:
    """Health, conditions, then covariates: the order of a reading's values."""
    return [*(channels.health or []), *(channels.conditions or []), *(channels.covariates or [])]


def _check_channels(config: FleetConfig) -> None:
    unlisted = [name for name in config.channels.precursors or [] if name not in (config.channels.health or [])]
    names = [name.casefold() for name in channel_names(config.channels) + unlisted]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"channels: {repeated[0]!r} is listed twice. Give each channel one role.")
    if config.channels.health == []:
        raise InputError("channels.health is empty. Name what degrades, or leave the key out.")
    if config.failure.threshold is not None and len(config.channels.columns[0]) > 1:
        raise InputError("failure.threshold needs exactly one channel in channels.health.")


def component_config(config: FleetConfig, name: str) -> FleetConfig:
    """The fleet's settings as one of its components takes them."""
    own = config.components.get(name, ComponentConfig())
    failure, model = Failure(own.threshold, own.direction), own.model or config.model
    costs = overlaid(config.costs, own.costs)
    return msgspec.structs.replace(
        config, model=model, failure=failure, costs=costs, channels=Channels(), components={}
    )


def _check_components(config: FleetConfig) -> None:
    for name, own in config.components.items():
        for model in model_names(component_config(config, name)):
            if model != "auto":
                model_named(model)
        if own.threshold is not None and len(own.channels or []) != 1:
            raise InputError(f"components.{name}.threshold needs exactly one channel in components.{name}.channels.")


def _check_planning(config: FleetConfig) -> None:
    if config.counts is not None and not re.fullmatch(r"[^\W\d_](?:[^\W\d_]|[ -]){0,29}", config.counts):
        raise InputError(f'counts = {config.counts!r} must be a plural of up to 30 letters, such as "flights".')
    if config.costs is not None:
        complete(config.costs, config.horizon)
    for name, own in config.components.items():
        if own.costs and own.costs.visit is not None:
            raise InputError(f"components.{name}.costs.visit is shared by all components. Move it to [costs].")
        if own.costs and (costs := overlaid(config.costs, own.costs)):
            complete(costs, config.horizon, f"components.{name}.costs.")


def _check_alerts(config: FleetConfig) -> None:
    taken = {DROP_RULE}
    for rule in config.alerts or []:
        if rule.name in taken:
            raise InputError(f"alerts: the name {rule.name!r} is taken. Give each rule its own.")
        taken.add(rule.name)
        if rule.within and config.horizon and rule.within >= config.horizon:
            raise InputError(
                f"alerts: {rule.name!r} would always fire, since within = {rule.within:g} is not below "
                f"horizon = {config.horizon:g}. Lower within, or raise the horizon."
            )
