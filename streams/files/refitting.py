"""What a fit stores beside what it learned, and which of a folder's settings a refit must keep."""

from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.signals.channels import Channels
from streams.core.config import FleetConfig, config_to_settings, parse_config
from streams.core.fleet import Fleet
from streams.core.prior import FleetPrior
from streams.files.histories import HistoryTable
from streams.files.priors import read_prior
from streams.files.settings import Settings, given_settings, without
from streams.records.conventions import Conventions

_ROLE_NOTES = {"health": ("Health,", "Health:"), "conditions": ("Conditions,",), "covariates": ("Covariates,",)}


def with_findings(fleet: Fleet, history: HistoryTable, given: Settings) -> Fleet:
    """The fleet with its history's conventions, and with the settings that were not `given` marked as decided."""
    chosen = {key: value for key, value in given.items() if (key, value) != ("model", "auto")}
    prior = replace(fleet.prior, decided=without(config_to_settings(fleet.config), chosen, if_equal=False))
    if found := history.conventions:
        ranges = {name: own for name, own in found.ranges.items() if name in fleet.positions}
        measures = {name: own for name, own in found.measures.items() if name in fleet.positions}
        attributes = {name: own for name, own in found.attributes.items() if name.casefold() in fleet.attributes}
        codes = {code: name for code, name in found.codes.items() if name in fleet.positions}
        found = replace(found, ranges=ranges, measures=measures, attributes=attributes, codes=codes)
        prior = replace(prior, conventions=found, notes=list(map(found.worded, prior.notes)))
    return Fleet(fleet.config, prior)


def users_settings(folder: Path) -> Settings:
    """The settings in a folder that the user gave or edited, rather than those that `fit` decided."""
    if not (folder / "fleet.toml").is_file():
        return {}
    settings, prior = given_settings(folder / "fleet.toml"), former_prior(folder)
    if prior is None:
        return settings
    decided = prior.decided if isinstance(prior.decided, dict) else _decided_by_format_1(settings, prior, folder)
    return without(settings, decided, if_equal=True)


def former_prior(folder: Path) -> FleetPrior | None:
    with suppress(InputError):
        return read_prior(folder / "prior.json")
    return None


def other_clock_warning(former: FleetPrior | None, fleet: Fleet) -> list[str]:
    """Kept settings, and the state of live units, are in the former clock's measure."""
    if former is None:
        return []
    clocks = [own.conventions.clock for own in (former, fleet.prior) if isinstance(own.conventions, Conventions)]
    other_measure = len(clocks) == 2 and all(own.measure for own in clocks) and clocks[0].measure != clocks[1].measure
    # No fleet's life changes a hundredfold, unless it is counted in something else.
    if not other_measure and 0.01 < fleet.prior.typical_life / former.typical_life < 100:
        return []
    return [
        f"Warning: a typical life was {former.typical_life:.4g} and is now {fleet.prior.typical_life:.4g}, so the "
        "clock seems to count something else. Check the horizon, the alert rules and the `cycle` of your messages. "
        "To go on counting epoch times as they are, set columns.epoch = false."
    ]


def _decided_by_format_1(settings: Settings, prior: FleetPrior, folder: Path) -> Settings:
    """Such a prior does not list them, but its notes say what was chosen, and the rest are the defaults."""

    def noted(beginnings: tuple[str, ...]) -> bool:
        return any(note.startswith(beginnings) for note in prior.notes)

    decided = config_to_settings(FleetConfig(name=folder.resolve().name))
    decided["columns"] = {key: settings.get("columns", {}).get(key) for key in ("unit", "cycle")}
    decided["failure"] = {"direction": prior.direction}
    decided["model"] = prior.model if noted(("Chose ",)) else "auto"
    roles = {role: getattr(prior.channels, role) for role in _ROLE_NOTES}
    decided["channels"] = {role: own for role, own in roles.items() if not own or noted(_ROLE_NOTES[role])}
    bare = replace(parse_config(settings), model="auto", channels=Channels(), horizon=None, max_gap=None, alerts=None)
    with suppress(InputError):
        defaults = config_to_settings(Fleet(bare, prior).config)
        decided |= {key: defaults[key] for key in ("horizon", "max_gap", "alerts")}
    return decided
