"""A fleet made ready for the step: its settings, and what was learned from its history."""

import copy
import hashlib
import math
from typing import Any

import msgspec
import numpy as np

from prognostics.arrays import Array, pack, to_plain
from prognostics.catalogue import model_named
from prognostics.changepoint.detector import LOOKBACK, Detector
from prognostics.changepoint.marks import SAME_EVENT
from prognostics.decisions.costs import Economics
from prognostics.distribution import RulDistribution
from prognostics.errors import InputError
from prognostics.model import AnyModel, Direction, Setup
from prognostics.models.attributes.model import Accelerated, open_model
from prognostics.models.fusion import members_of
from prognostics.signals.components import WearIndex
from prognostics.signals.sensors.suite import SensorSuite
from streams.core.config import (
    REMOVE_RULE,
    AlertRule,
    ComponentConfig,
    FleetConfig,
    channel_names,
    component_config,
    model_names,
)
from streams.core.costs import complete
from streams.core.prior import FleetPrior, LearnedPrior, check_agreement
from streams.core.state import Life, Slots, in_each_snapshot
from streams.records.conventions import Conventions
from streams.records.measures import counts_age

_BLANK_DIGEST = hashlib.blake2b(digest_size=12)


def digest(text: bytes) -> str:
    own = _BLANK_DIGEST.copy()  # Quicker than to make one.
    own.update(text)
    return own.hexdigest()


def two_figures(number: float) -> float:
    return float(f"{number:.2g}")


def model_setup(config: FleetConfig, longest_life: float, direction: Direction) -> Setup:
    """The model looks past the fleet's horizon, since calibration and fusion work on whole distributions."""
    horizon = max(3 * longest_life, config.horizon or 0)
    options = config.options
    if isinstance(config.model, list):
        options = {**options, "fusion": {**options.get("fusion", {}), "members": config.model}}
    threshold = config.failure.threshold
    return Setup(horizon, threshold, direction, config.estimate, config.seed, options, config.count_on_washes)


def model_class(model: str | list[str]) -> type[AnyModel]:
    return model_named("fusion" if isinstance(model, list) else model)


def takes_loads(config: FleetConfig) -> bool:
    """Whether the model explains the conditions itself. Health is then neither corrected nor watched for changes."""
    return any(model_named(name).takes_loads for name in model_names(config) if name != "auto")


class Fleet:
    """A fleet's `name`, its settings in `config`, and what it learned in `prior`, whose `notes` say what was decided.

    Settings that were left open are taken from the prior, so `config` is complete: `config.model` is the model that was
    chosen. Each of its `components` is a fleet too, with a model of its own, and health that is made from this one's.
    """

    def __init__(self, config: FleetConfig, prior: FleetPrior) -> None:
        check_agreement(config, prior)
        self.prior = prior
        self.name, self.component = config.name or "fleet", ""
        spans = [rule.within or 0.0 for rule in config.alerts or []]
        self.horizon = config.horizon or two_figures(
            max([prior.reach or 2.5 * prior.longest_life, *(2.5 * span for span in spans)])
        )
        self.max_gap = config.max_gap or two_figures(max(prior.longest_life, 2 * config.window * prior.spacing))
        self.config = config = self._completed(config)
        self.rules = [(rule, rule.within or 0.0) for rule in config.alerts or []]
        self.dated = isinstance(prior.conventions, Conventions) and prior.conventions.clock.kind == "dates"
        measure = prior.conventions.clock.measure if isinstance(prior.conventions, Conventions) else None
        self.counts = "days" if self.dated else config.counts or (counts_age(measure) and measure) or "cycles"

        self._lay_out()
        self.health_detector, self.covariate_detector = (
            None if learned is None else Detector(learned, config.detection)
            for learned in (None if prior.components else prior.health_detector, prior.covariate_detector)
        )
        self.slope_cusum = None if self.health_detector is None else self.health_detector.slope_cusum
        self.wear_axis: Array | None = None
        if prior.health_detector is not None:
            self.wear_axis = np.zeros(len(self.health))
            self.wear_axis[self.wear_columns] = prior.health_detector.wear_axis
        self.run_in = prior.run_in if isinstance(prior.run_in, float) else -math.inf
        self.same_event = SAME_EVENT * prior.spacing
        self.sensors = prior.sensors or SensorSuite()
        self.checks = self.sensors.checks(
            prior.channels, self.correction, prior.health_detector, prior.covariate_detector
        )
        self.possible = self.checks["health"].possible
        # Beyond the window, keep what the detector saw before any fault's onset, so that a rewind finds the same.
        self.kept_rows: int = config.window + max(check.longest_onset for check in self.checks.values()) - 1 + LOOKBACK

        self.model = self._model_with(prior.parameters)
        self.accelerated = any(isinstance(model, Accelerated) for model in members_of(self.model))
        self.prior_version = 1
        self._price()
        self.fitted = digest(pack(to_plain(prior)))
        self.index, self.datum = WearIndex(prior.signature) if prior.signature else None, prior.datum or None
        separation = [to_plain(prior.signature), to_plain(prior.datum)] if prior.signature else []
        self.layout = digest(pack([prior.model, self.model.layout, to_plain(self.correction), *separation]))
        self.columns: list[int] = []
        """Where a component's channels lie among the unit's health."""
        self.components = {name: self._part(name, own) for name, own in (prior.components or {}).items() if own}

    def _lay_out(self) -> None:
        channels, pooling = self.prior.channels, self.prior.pooling or None
        self.correction = pooling or self.prior.correction
        self.health, self.conditions, labels = (
            channels.health or [],
            channels.conditions or [],
            pooling.labels if pooling else [],
        )
        self.wear, (self.wear_columns, self.precursor_columns) = channels.wear, channels.columns
        measures, conditions = in_each_snapshot(self.health, labels), in_each_snapshot(self.conditions, labels)
        self.arrived, self.covariates = measures + conditions, in_each_snapshot(channels.covariates or [], labels)
        self.attributes = {name.casefold(): name for name in channels.attributes or []}
        self.positions = {name: position for position, name in enumerate(channel_names(channels))}
        self.folded_positions = {name.casefold(): position for name, position in self.positions.items()}
        places = {name: place for place, name in enumerate(self.arrived + self.covariates)}
        self.snapshots = {
            label: [places[name] for name in in_each_snapshot(list(self.positions), [label])] for label in labels
        }
        """For each snapshot, the places of its channels in a flight."""
        self.channel_at = {
            place: name for own in self.snapshots.values() for name, place in zip(self.positions, own, strict=True)
        } or dict(enumerate(self.positions))
        corrected, loads = self.correction is not None, takes_loads(self.config)
        self.slots = Slots(len(self.health), len(measures), len(conditions), corrected=corrected, takes_loads=loads)

    def _price(self) -> None:
        """A cycle's worth follows from the fitted prior alone, so it is the same whatever is learned live."""
        self.economics: Economics | None = None
        if self.config.costs is not None and not self.prior.components:
            new = self.model.predict(self.model.start(self.config.seed))
            self.new_life = (self.prior.calibration.apply(new, 0.0) if self.prior.calibration else new).quantiles
            self.economics = Economics.of(complete(self.config.costs, self.horizon), self.new_life, self.horizon)
        own_rule = any(rule.name == REMOVE_RULE for rule, _ in self.rules)
        self.orders_removals = self.economics is not None and not own_rule

    def _part(self, name: str, prior: FleetPrior) -> "Fleet":
        config = component_config(self.config, name)
        if (
            prior.signature is msgspec.UNSET
            and self.config.components[name].channels is None
            and len(self.prior.components or {}) > 1
        ):
            # A change in channels that several components share can't be put down to one of them.
            config = msgspec.structs.replace(config, detection=msgspec.structs.replace(config.detection, enabled=False))
        try:
            part = Fleet(config, prior)
        except InputError as error:
            raise InputError(f"components.{name}: {error}") from None
        part.component, part.kept_rows, part.counts, part.snapshots = name, self.kept_rows, self.counts, self.snapshots
        if part.index is not None:
            part.wear_axis = -part.index.weights
        else:
            part.columns = [self.health.index(channel) for channel in part.health]
            axis, part.wear_axis = part.wear_axis, np.zeros(len(self.health))
            part.wear_axis[part.columns] = 1.0 if axis is None else axis
        return part

    @property
    def key(self) -> str:
        """What its summaries and learned priors go by. A fleet's own name has no slash."""
        return f"{self.name}/{self.component}" if self.component else self.name

    @property
    def learning(self) -> dict[str, "Fleet"]:
        """Whatever has a model that forecasts, by its key: each component, or else the fleet itself."""
        return {own.key: own for own in self.components.values() or [self]}

    def with_learned(self, learned: LearnedPrior) -> "Fleet":
        """This fleet with a learned prior; unchanged if that is older, or grew from another prior.json."""
        own = self.learning.get(learned.fleet)
        if own is None or learned.fitted != own.fitted or learned.version <= own.prior_version:
            return self
        fleet = copy.copy(self)
        if own is self:
            fleet.model, fleet.prior_version = self._model_with(learned.parameters), learned.version
        else:
            fleet.components = self.components | {own.component: own.with_learned(learned)}
        return fleet

    def forecast(self, life: Life) -> RulDistribution:
        """The model's forecast, calibrated and capped at the horizon."""
        rul = self.model.predict(life.model)
        if self.prior.calibration is not None:
            rul = self.prior.calibration.apply(rul, life.cycle - life.start)
        return rul.capped(self.horizon)

    def _model_with(self, parameters: Any) -> AnyModel:
        setup = model_setup(self.config, self.prior.longest_life, self.prior.direction)
        return open_model(model_class(self.prior.model).name, parameters, setup)

    def _completed(self, config: FleetConfig) -> FleetConfig:
        replace = msgspec.structs.replace
        within = two_figures(min(self.prior.typical_life / 10, self.horizon / 2))
        within = max(within, min(self.prior.least_span or 0.0, self.horizon / 2))
        rules = [AlertRule()] if config.alerts is None else config.alerts
        return replace(
            config,
            name=self.name,
            model=config.model if self.prior.components else self.prior.model,
            components={
                name: replace(
                    config.components.get(name, ComponentConfig()),
                    model=config.components.get(name, ComponentConfig()).model or own.model,
                )
                for name, own in (self.prior.components or {}).items()
                if own
            },
            horizon=self.horizon,
            max_gap=self.max_gap,
            channels=self.prior.channels,
            failure=replace(config.failure, direction=self.prior.direction)
            if config.failure.threshold is not None
            else config.failure,
            alerts=[replace(rule, within=rule.within or within) for rule in rules],
        )
