"""Every field of every stored structure is in some sample, so that no later change to it can go unnoticed."""

import json
import tomllib
from contextlib import suppress
from pathlib import Path

import msgspec

from prognostics.arrays import from_plain, unpack
from prognostics.catalogue import BUILT_IN, model_named
from prognostics.models.attributes.model import Accelerated
from streams.core.config import FleetConfig
from streams.core.prior import FleetPrior
from streams.core.state import UnitState
from streams.kafka.formats import Stored

READERS = {
    "*.msgpack": unpack,
    "prior.json": json.loads,
    "fleet.toml": lambda content: tomllib.loads(content.decode()),
}


def structures(kind, found):
    """Add to `found`, by its class, the description of each structure within a type."""
    if isinstance(kind, msgspec.inspect.StructType) and found.setdefault(kind.cls, kind) is not kind:
        return found
    inner = [field.type for field in getattr(kind, "fields", []) if hasattr(field, "type")]
    inner += [*getattr(kind, "types", []), *getattr(kind, "item_types", [])]
    for each in inner + [getattr(kind, part) for part in ("item_type", "value_type") if hasattr(kind, part)]:
        if getattr(each, "cls", None) not in found:
            structures(each, found)
    return found


def nested(value):
    if isinstance(value, dict | list):
        yield value
        for each in value.values() if isinstance(value, dict) else value:
            yield from nested(each)


def keys_held(kind, values):
    """A model's prior and state are stored under no type's name, so a value is known by its shape."""
    keys = [field.encode_name for field in kind.fields]
    required = {field.encode_name for field in kind.fields if field.required}
    for value in values:
        if isinstance(value, dict) and not kind.array_like and required <= value.keys() <= {*keys, kind.tag_field}:
            yield from value
        elif isinstance(value, list) and kind.array_like and len(value) <= len(keys):
            with suppress(msgspec.ValidationError):
                from_plain(value, kind.cls)
                yield from keys[: len(value)]


def unsampled(*roots):
    files = [read(path.read_bytes()) for name, read in READERS.items() for path in Path(__file__).parent.rglob(name)]
    values, found = list(nested(files)), {}
    for root in msgspec.inspect.multi_type_info(roots):
        structures(root, found)
    return sorted(
        f"{kind.cls.__name__}.{key}"
        for kind in found.values()
        for key in {field.encode_name for field in kind.fields} - set(keys_held(kind, values))
    )


def test_every_stored_field_is_in_a_sample():
    models = [Accelerated, *map(model_named, BUILT_IN)]
    of_models = [kind for model in models for kind in (model.prior_type, model.state_type)]
    missing = unsampled(FleetConfig, FleetPrior, UnitState, *Stored.__subclasses__(), *of_models)
    assert not missing, "Freeze a new sample that holds these."


def test_a_new_field_is_noticed():
    class Later(UnitState, kw_only=True):
        colour: str = ""

    assert unsampled(Later) == ["Later.colour"]
