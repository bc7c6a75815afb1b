"""Tables of settings, checked against the structure that they fill."""

import math
from typing import Any, TypeVar

import msgspec

from prognostics.errors import InputError, did_you_mean

T = TypeVar("T")


def read_settings(settings: dict[str, Any], kind: type[T], prefix: str = "") -> T:
    """An error names the key, with `prefix` before it, and suggests the nearest to an unknown one."""
    _check_keys(settings, msgspec.inspect.type_info(kind), prefix)
    try:
        return msgspec.convert(settings, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$.")
        problem = problem.replace(" | null", "").replace("`object`", "a table").replace("`str`", "text")
        raise InputError(f"{(prefix + path).rstrip('`.')}: {problem}.") from None


def _check_keys(value: Any, expected: msgspec.inspect.Type, prefix: str) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{prefix.rstrip('.')} must be a finite number, not {value}.")
    if isinstance(expected, msgspec.inspect.UnionType):
        for choice in expected.types:
            _check_keys(value, choice, prefix)
    elif isinstance(expected, msgspec.inspect.ListType) and isinstance(value, list):
        for entry in value:
            _check_keys(entry, expected.item_type, prefix)
    elif isinstance(expected, msgspec.inspect.DictType) and isinstance(value, dict):
        for key, entry in value.items() if isinstance(expected.value_type, msgspec.inspect.StructType) else ():
            _check_keys(entry, expected.value_type, f"{prefix}{key}.")
    elif isinstance(expected, msgspec.inspect.StructType) and isinstance(value, dict):
        fields = {field.encode_name: field.type for field in expected.fields}
        for key, entry in value.items():
            if key not in fields:
                cure = did_you_mean(str(key).lower(), fields) or f" Keys here: {', '.join(fields) or 'none'}."
                raise InputError(f"Unknown key '{prefix}{key}'.{cure}")
            _check_keys(entry, fields[key], f"{prefix}{key}.")
