"""fleet.toml: reading it, and rewriting it with its comments kept."""

import re
import tomllib
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from prognostics.errors import InputError
from streams.core.config import FleetConfig, parse_config
from streams.files.limits import MAX_NESTING, MAX_SETTINGS_BYTES, check_nesting, too_deep
from streams.files.sources import open_source
from streams.files.text import whole_text

Settings = dict[str, Any]

# tomllib takes a time that grows with the square of a dotted key's parts.
_LONG_KEY = re.compile(rf"""(?:^|[{{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+') *+\. *+){{{MAX_NESTING}}}""", re.M)


def read_config(path: Path | None, **overrides: Any) -> FleetConfig:
    return parse_config(given_settings(path, **overrides))


def given_settings(path: Path | None, **overrides: Any) -> Settings:
    """Those of a file, if one is given, under those of `overrides` that are not None. They are checked."""
    given = {key: value for key, value in overrides.items() if value is not None}
    if "," in given.get("model", ""):
        given["model"] = [name.strip() for name in given["model"].split(",")]
    parse_config(given)
    if path is None:
        return given
    settings = read_toml(path) | given
    try:
        parse_config(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def read_toml(path: Path) -> Settings:
    text = settings_text(path)
    if _LONG_KEY.search(text):
        raise too_deep(str(path))
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise too_deep(str(path)) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text)}") from None
    check_nesting(str(path), settings)
    return settings


def settings_text(path: Path) -> str:
    with open_source(path) as source:
        return whole_text(source, MAX_SETTINGS_BYTES)


def overlaid(under: Settings, over: Settings) -> Settings:
    both = (key for key, value in over.items() if isinstance(value, dict) and isinstance(under.get(key), dict))
    return under | over | {key: overlaid(under[key], over[key]) for key in both}


def without(settings: Settings, others: Settings, *, if_equal: bool) -> Settings:
    """Less the keys that `others` has, or only those that it has with the same value."""
    kept = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            if inner := without(value, others.get(key) or {}, if_equal=if_equal):
                kept[key] = inner
        elif key not in others or (if_equal and others[key] != value):
            kept[key] = value
    return kept


def dotted_keys(settings: Settings) -> list[str]:
    return [
        name
        for key, value in settings.items()
        for name in ([f"{key}.{inner}" for inner in dotted_keys(value)] if isinstance(value, dict) else [key])
    ]


def rewritten(text: str, settings: Settings) -> str:
    """`text` with these settings in it and no others. A line whose value stays is not touched."""
    document = tomlkit.parse(text)
    _update(document, settings)
    return tomlkit.dumps(document)


def _update(table: MutableMapping[str, Any], settings: Settings) -> None:
    for key in [key for key in table if key not in settings]:
        del table[key]
    for key, value in settings.items():
        own = table.get(key)
        if isinstance(value, dict) and isinstance(own, MutableMapping):
            _update(own, value)
        elif key == "alerts" and isinstance(own, list) and len(own) == len(value):
            for rule, wanted in zip(own, value, strict=True):
                _update(rule, wanted)
        elif key not in table or own != value:
            table[key] = value


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "“”‘’„"):
        return ' Use straight quotes: "like this".'
    if "\u00a0" in text:
        return " It holds a non-breaking space: type the spaces again."
    return ' Write text in quotes, decimals with a point, and true or false in lower case: name = "trent".'
