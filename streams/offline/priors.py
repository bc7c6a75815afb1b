"""From a fleet's lives to its prior: the model is chosen, fitted and calibrated."""

from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from prognostics.arrays import to_plain
from prognostics.history import History
from prognostics.selection.candidates import Choice, choose_model, washes_are_usual
from prognostics.selection.contest import Progress
from prognostics.signals.channels import Channels
from prognostics.signals.conditions import Correction
from prognostics.signals.snapshots import Pooling
from streams.core.config import FleetConfig
from streams.core.fleet import model_setup, two_figures
from streams.core.prior import FleetPrior
from streams.offline.preparation import Prepared

_READINGS_IN_A_LIFE = 300  # A guess, for a fleet with no history.
_UNKNOWN_LIFE = 1e6
_GAPS_IN_A_SPAN = 2  # An alert then has a reading at which to fire, even if one is late.


def fit_prior(prepared: Prepared, channels: Channels, config: FleetConfig, progress: Progress) -> FleetPrior:
    histories = prepared.histories
    if channels.attributes is not msgspec.UNSET:
        histories = [_with_only(channels.attributes, history) for history in histories]
    longest = _longest_life(histories, config)
    setup = model_setup(config, longest, prepared.direction)
    name = "fusion" if isinstance(config.model, list) else config.model
    choice = choose_model(histories, setup, name, progress, sudden=not channels.wear)
    new_unit = choice.model.predict(choice.model.start())
    if longest == _UNKNOWN_LIFE:
        longest = new_unit.quantile(0.95)
    failures = [history.life for history in histories if history.life is not None]
    typical = float(np.median(failures)) if failures else min(new_unit.quantile(0.5), 3 * longest) or longest
    return FleetPrior(
        model=choice.model.setup.options["fusion"]["members"] if choice.model.name == "fusion" else choice.model.name,
        notes=[*prepared.notes, *choice.notes, *choice.model.describe(), *_on_washes(histories, choice)],
        channels=replace(channels, attributes=choice.attributes)
        if choice.attributes and channels.attributes is msgspec.UNSET
        else channels,
        direction=prepared.direction,
        spacing=prepared.spacing or two_figures(typical / _READINGS_IN_A_LIFE),
        typical_life=typical,
        longest_life=max(longest, typical),
        parameters=to_plain(choice.model.prior),
        calibration=choice.calibration,
        correction=prepared.correction if isinstance(prepared.correction, Correction) else None,
        pooling=prepared.correction if isinstance(prepared.correction, Pooling) else msgspec.UNSET,
        health_detector=prepared.health_detector,
        covariate_detector=prepared.covariate_detector,
        sensors=prepared.sensors,
        least_span=float(f"{_GAPS_IN_A_SPAN * prepared.spacing:.6g}") if prepared.spacing else msgspec.UNSET,
        run_in=msgspec.UNSET if prepared.run_in is None else prepared.run_in,
        reach=choice.horizon or msgspec.UNSET,
    )


def _with_only(names: list[str], history: History) -> History:
    """The life with these attributes alone, spelt as the settings have them."""
    known = {name.casefold(): value for name, value in history.attributes.items()}
    return replace(history, attributes={name: known[name.casefold()] for name in names if name.casefold() in known})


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


def _longest_life(histories: Sequence[History], config: FleetConfig) -> float:
    lives = [history.life or float(history.ages[-1]) for history in histories]
    if estimate := config.estimate:
        lives.append(estimate.life + (estimate.spread or estimate.life / 4))
    return max(lives, default=0.0) or _UNKNOWN_LIFE
