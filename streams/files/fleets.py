"""Fleet folders: fleet.toml and prior.json."""

import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

import msgspec

from prognostics.arrays import to_plain
from prognostics.errors import InputError
from streams.core.config import config_to_settings, parse_config
from streams.core.fleet import Fleet
from streams.files.output import FLEET_FILES, replacing
from streams.files.priors import damage_named, read_prior
from streams.files.refitting import users_settings
from streams.files.settings import Settings, overlaid, read_config, rewritten, settings_text, without

_HEADING = """\
# Edits take effect at the next start. A change of model, channels, direction, estimate or count_on_washes
# needs a new fit: rulstream fit HISTORY --out DIR
"""
_PLANNING = ("costs", "cycles_per_day", "counts")
_EDITABLE = ("name", "horizon", "window", "max_gap", "columns", "detection", "alerts", *_PLANNING)  # With no new fit.


def load_fleet(folder: Path | str) -> Fleet:
    """Open a folder that `rulstream fit` or `save_fleet` wrote, with any edits to its fleet.toml.

    A folder with fleet.toml alone is a fleet with no history, which starts from physics or an estimate.
    """
    folder = Path(folder)
    settings, prior = folder / "fleet.toml", folder / "prior.json"
    if not settings.is_file():
        raise InputError(f"{folder} holds no fleet.toml. Make the folder with: rulstream fit HISTORY --out {folder}")
    config = read_config(settings)
    config = msgspec.structs.replace(config, name=config.name or folder.resolve().name)
    try:
        if prior.exists():
            with damage_named(Path(prior.name)):
                return Fleet(config, read_prior(prior))
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(prior)) else f"{folder}: {error}") from None
    from streams.offline.fitting import fit_fleet  # Only here, so that a fitted fleet starts sooner.

    try:
        return fit_fleet([], [], config)
    except InputError as error:
        raise InputError(f"{folder} holds no prior.json, and can't start without a history: {error}") from None


def load_fleets(folders: Iterable[Path]) -> list[Fleet]:
    fleets = [load_fleet(folder) for folder in folders]
    names = [fleet.name for fleet in fleets]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two fleets are called {repeated[0]!r}. Change the name in one fleet.toml.")
    return fleets


def check_writable(folder: Path) -> None:
    """Refuse before a long fit rather than after it."""
    existing = next(path for path in [folder.resolve(), *folder.resolve().parents] if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Can't write the fleet to {folder}: {existing} is not a folder that can be written.")


def save_fleet(fleet: Fleet, folder: Path | str) -> Path | None:
    """Write fleet.toml and prior.json, which any command then takes as `--fleet`.

    A fleet that is there already keeps its comments, and is copied to a folder under `former`, which is returned.
    """
    folder = Path(folder)
    settings, prior = folder / "fleet.toml", folder / "prior.json"
    wanted = _settings_for(fleet, folder)
    text = rewritten(settings_text(settings), wanted) if settings.is_file() else f"{_HEADING}\n{rewritten('', wanted)}"
    contents = {settings: text.encode(), prior: msgspec.json.encode(to_plain(fleet.prior)) + b"\n"}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        changes = any(path.is_file() and path.read_bytes() != content for path, content in contents.items())
        former = _set_aside(folder) if changes else None
        with replacing(settings) as first, replacing(prior) as second:  # Both are written before either is replaced.
            for file, content in zip((first, second), contents.values(), strict=True):
                file.write(content)
                file.flush()
    except OSError as error:
        raise InputError(f"Can't write the fleet to {folder}: {error.strerror}.") from None
    return former


def _settings_for(fleet: Fleet, folder: Path) -> Settings:
    """The fleet's own. Where its fit only decided one that needs no new fit, the folder's user has the last word."""
    settings, decided = config_to_settings(fleet.config), fleet.prior.decided
    edits = {key: value for key, value in users_settings(folder).items() if key in _EDITABLE}
    if not isinstance(decided, dict) or not (
        edits := without(edits, without(settings, decided, if_equal=True), if_equal=False)
    ):
        return settings
    # These follow from each other, so they are worked out again.
    again: Settings = {key: decided[key] for key in ("horizon", "alerts") if key in decided}
    config = parse_config(overlaid(without(settings, again, if_equal=True), edits))
    return config_to_settings(Fleet(config, fleet.prior).config)


def _set_aside(folder: Path) -> Path:
    former = next(path for number in count(1) if not (path := folder / "former" / str(number)).exists())
    former.mkdir(parents=True)
    for name in FLEET_FILES:
        if (folder / name).is_file():
            shutil.copy2(folder / name, former)
    return former
