"""Fleet folders: fleet.toml and prior.json."""

import os
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from prognostics.arrays import from_plain, to_plain
from prognostics.errors import InputError
from streams.core.config import FleetConfig, config_to_settings, parse_config
from streams.core.fleet import PRIOR_FORMAT, Fleet, FleetPrior
from streams.files.source import open_source
from streams.offline.fitting import fit_fleet

_HEADING = """\
# Edits take effect at the next start. A change of model, channels, direction, estimate or count_on_washes
# needs a new fit: rulstream fit HISTORY --config fleet.toml --out DIR

"""


def read_config(path: Path | None, **overrides: Any) -> FleetConfig:
    """Settings from a file, if one is given, under those of `overrides` that are not None."""
    given = {key: value for key, value in overrides.items() if value is not None}
    if "," in given.get("model", ""):
        given["model"] = [name.strip() for name in given["model"].split(",")]
    config = parse_config(given)
    if path is None:
        return config
    with open_source(path) as source:
        text = "".join(source.lines())
    try:
        return parse_config(tomllib.loads(text) | given)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "“”‘’„"):
        return ' Use straight quotes: "like this".'
    if "\u00a0" in text:
        return " It holds a non-breaking space: type the spaces again."
    return ' Write text in quotes, decimals with a point, and true or false in lower case: name = "trent".'


def load_fleet(folder: Path) -> Fleet:
    """A folder with fleet.toml alone is a fleet with no history, which starts from physics or an estimate."""
    folder = Path(folder)
    settings, prior = folder / "fleet.toml", folder / "prior.json"
    if not settings.is_file():
        raise InputError(f"{folder} holds no fleet.toml. Make the folder with: rulstream fit HISTORY --out {folder}")
    config = read_config(settings)
    config = msgspec.structs.replace(config, name=config.name or folder.resolve().name)
    try:
        if prior.exists():
            return Fleet(config, _read_prior(prior))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{prior} is damaged ({error}). Restore it, or run `rulstream fit` again.") from None
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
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


def _read_prior(path: Path) -> FleetPrior:
    with open_source(path) as source:
        plain = msgspec.json.decode("".join(source.lines()), type=dict[str, Any])
    if isinstance(plain.get("format"), int) and plain["format"] > PRIOR_FORMAT:
        raise InputError(
            f"prior.json has format {plain['format']}, and this program reads up to {PRIOR_FORMAT}. Upgrade rulstream."
        )
    return from_plain(plain, FleetPrior)


def check_writable(folder: Path) -> None:
    """Refuse before a long fit rather than after it."""
    existing = next(path for path in [folder.resolve(), *folder.resolve().parents] if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Can't write the fleet to {folder}: {existing} is not a folder that can be written.")


def save_fleet(fleet: Fleet, folder: Path) -> None:
    folder = Path(folder)
    settings = config_to_settings(fleet.config)
    # tomli_w would write short rules on one line, where they are harder to edit.
    rules = settings.pop("alerts") if settings["alerts"] else []
    text = _HEADING + tomli_w.dumps(settings) + "".join(f"\n[[alerts]]\n{tomli_w.dumps(rule)}" for rule in rules)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_whole(folder / "prior.json", msgspec.json.encode(to_plain(fleet.prior)) + b"\n")
        _write_whole(folder / "fleet.toml", text.encode())
    except OSError as error:
        raise InputError(f"Can't write the fleet to {folder}: {error.strerror}.") from None


def _write_whole(path: Path, content: bytes) -> None:
    """A crash leaves the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
