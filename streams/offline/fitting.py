"""From a fleet's logs and whatever settings were given, to a fleet that is ready to run."""

from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import to_plain
from prognostics.errors import InputError, did_you_mean
from prognostics.history import History, Log
from prognostics.selection.candidates import Choice, choose_model, washes_are_usual
from prognostics.signals.channels import Channels, choose_channels
from streams.core.config import FleetConfig, channel_names, model_names
from streams.core.fleet import Fleet, FleetPrior, model_class, model_setup, takes_loads, two_figures
from streams.offline.preparation import Prepared, prepare

_READINGS_IN_A_LIFE = 300  # A guess, for a fleet with no history.
_UNKNOWN_LIFE = 1e6


def fit_fleet(
    logs: Sequence[Log],
    names: Sequence[str],
    config: FleetConfig,
    progress: Callable[[str], None] = lambda _: None,
) -> Fleet:
    """Learn a fleet from logs whose columns are `names`. With no logs, start from physics or an estimate."""
    progress("Choosing channels, correcting for conditions and cutting lives")
    channels, prepared, notes = prepare_fleet(logs, names, config)
    histories = prepared.histories
    longest = _longest_life(histories, config)
    setup = model_setup(config, longest, prepared.direction)
    choice = choose_model(histories, setup, "fusion" if isinstance(config.model, list) else config.model, progress)
    new_unit = choice.model.predict(choice.model.start())
    if longest == _UNKNOWN_LIFE:
        longest = new_unit.quantile(0.95)
    failures = [history.life for history in histories if history.life is not None]
    typical = float(np.median(failures)) if failures else min(new_unit.quantile(0.5), 3 * longest) or longest
    gaps = [np.median(np.diff(log.cycles)) for log in logs if len(log.cycles) > 1]

    prior = FleetPrior(
        model=choice.model.setup.options["fusion"]["members"] if choice.model.name == "fusion" else choice.model.name,
        notes=[*notes, *prepared.notes, *choice.notes, *choice.model.describe(), *_on_washes(histories, choice)],
        channels=channels,
        direction=prepared.direction,
        spacing=float(np.median(gaps)) if gaps else two_figures(typical / _READINGS_IN_A_LIFE),
        typical_life=typical,
        longest_life=max(longest, typical),
        parameters=to_plain(choice.model.prior),
        calibration=choice.calibration,
        correction=prepared.correction,
        health_detector=prepared.health_detector,
        covariate_detector=prepared.covariate_detector,
        sensors=prepared.sensors,
    )
    return Fleet(replace(config, channels=channels, model=prior.model), prior)


def prepare_fleet(
    logs: Sequence[Log], names: Sequence[str], config: FleetConfig
) -> tuple[Channels, Prepared, list[str]]:
    """The channels' roles, the lives that a model is fitted to, and notes on the choice of channels."""
    if config.channels.conditions is None and (loads := _load_columns(config, names)):
        config = replace(config, channels=replace(config.channels, conditions=loads))
    channels, notes = _channels(logs, names, config)
    columns = [names.index(name) for name in channel_names(channels)] if logs else []
    prepared = prepare(
        [replace(log, values=log.values[:, columns]) for log in logs],
        channels,
        threshold=config.failure.threshold,
        direction=config.failure.direction,
        detection=config.detection,
        estimate=config.estimate,
        takes_loads=takes_loads(config),
    )
    return channels, prepared, notes


def _on_washes(histories: Sequence[History], choice: Choice) -> list[str]:
    if choice.model.name == "age" or not washes_are_usual(histories):
        return []
    if choice.calibration is None:
        return ["RUL is the life left with no further wash."]
    if choice.calibration.counts_on_washes:
        return ["RUL counts on the washes that this fleet usually gets, so a unit that misses one fails sooner."]
    return [
        "The median RUL assumes no further wash, and the long end of the interval allows for those that this fleet "
        "usually gets. For the median to count on them too, fit with count_on_washes = true."
    ]


def _load_columns(config: FleetConfig, names: Sequence[str]) -> list[str]:
    """The columns named after a physics model's loads, such as `current_a`. The model takes them in order."""
    models = [model_class(name) for name in model_names(config) if name != "auto"]
    loads = next(filter(None, (getattr(model, "loads", ()) for model in models)), ())
    found = (next((name for name in names if name.casefold().startswith(load)), "") for load in loads)
    return list(takewhile(bool, found))


def _channels(logs: Sequence[Log], names: Sequence[str], config: FleetConfig) -> tuple[Channels, list[str]]:
    given = config.channels
    if not logs:
        if not given.health:
            raise InputError("With no history, channels.health must name what degrades.")
        return replace(given, conditions=given.conditions or [], covariates=given.covariates or []), []

    def as_in_history(wanted: list[str] | None) -> list[str] | None:
        return wanted and [_column(name, names) for name in wanted]

    given = Channels(
        as_in_history(given.health),
        as_in_history(given.conditions),
        as_in_history(given.covariates),
        given.group,
        given.attributes,
    )
    channels, notes = choose_channels(logs, names, given)
    if config.failure.threshold is not None and len(channels.health or []) > 1:
        raise InputError(
            f"failure.threshold needs one health channel, but these all change with age: {channels.health}. "
            "Name one in channels.health."
        )
    return channels, notes


def _column(wanted: str, names: Sequence[str]) -> str:
    for name in names:
        if name.casefold() == wanted.casefold():
            return name
    nearest = did_you_mean(wanted, names)
    raise InputError(f"The history has no numeric column {wanted!r}.{nearest} It has: {', '.join(names)}.")


def _longest_life(histories: Sequence[History], config: FleetConfig) -> float:
    lives = [history.life or float(history.ages[-1]) for history in histories]
    if estimate := config.estimate:
        lives.append(estimate.life + (estimate.spread or estimate.life / 4))
    return max(lives, default=0.0) or _UNKNOWN_LIFE
