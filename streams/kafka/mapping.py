"""A record of a user's own topic as a message, by the rules that a table's row is read by. This does no I/O."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from msgspec.structs import replace

from prognostics.errors import InputError
from streams.core.config import InputTopic
from streams.core.fleet import Fleet
from streams.encodings.plain import Record
from streams.records import names
from streams.records.cells import Cell, CellError, as_cell, as_text, is_blank
from streams.records.rows import RowReader

KEY_FIELD, TIMESTAMP_FIELD = "$key", "$timestamp"
"""What `fields` calls a Kafka record's own key and timestamp."""

_OF_KAFKA = KEY_FIELD, TIMESTAMP_FIELD
_COMPONENT_NAMES = ("component", "module", "part")
_MOST_SHAPES = 256  # Flat JSON that leaves out its nulls has many.


def flatten(content: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """
    >>> dict(flatten({"esn": 7, "gas": {"egt": [612, 615]}}))
    {'esn': 7, 'gas.egt.0': 612, 'gas.egt.1': 615}
    """
    for key, value in content.items() if isinstance(content, dict) else enumerate(content):
        if isinstance(value, dict | list):
            yield from flatten(value, f"{path}{key}.")
        else:
            yield f"{path}{key}", value


class RecordMapper:
    """A record's columns are its fields' dotted paths, their last names where those are unique, and its `fields`."""

    def __init__(self, fleet: Fleet, source: InputTopic) -> None:
        self.fleet, self.source = fleet, source
        named = {role: role for role in ("unit", "cycle", "maintenance") if role in source.fields}
        self._columns = replace(fleet.config.columns, **named)
        self._shape = lru_cache(_MOST_SHAPES)(self._new_shape)

    def message(self, record: Record) -> dict[str, Any] | None:
        """None for a record with nothing to tell, such as an inspection. Raises `InputError` or `CellError`."""
        flat = dict(flatten(record))
        header, paths, reader = self._shape(tuple(flat))
        cells = [as_cell(flat.get(path)) for path in paths]
        if reader is None:
            return self._attributes(header, paths, cells, flat)
        message = reader.message(cells)
        if self.source.holds == "readings":
            if "maintenance" not in message and not any(paths[at] in flat for at in reader.channels.values()):
                raise _no_channel(self.fleet, flat)
            return message
        message.pop("values", None)
        if self.source.holds == "failures":
            message |= {"maintenance": "overhaul", "failed": True}
        elif reader.maintenance is None and self._columns.maintenance is None:
            message["maintenance"] = "overhaul"
        if message.get("maintenance") == "overhaul":
            message.setdefault("failed", False)
        component = names.first_of(*(names.named(header, name) for name in _COMPONENT_NAMES), but=reader.unit)
        if component is not None and not is_blank(cells[component]):
            message["component"] = as_text(cells[component])
        return message if "maintenance" in message else None

    def _new_shape(self, own: tuple[str, ...]) -> tuple[list[str], list[str], RowReader | None]:
        fleet, paths = self.fleet, self._paths(own)
        header = list(paths)
        if self.source.holds == "units":
            return header, list(paths.values()), None
        readings = self.source.holds == "readings"
        channels, group = (list(fleet.positions), fleet.config.channels.group) if readings else ([], None)
        reader = RowReader(header, fleet.name, channels, group, self._columns, fleet.prior.conventions or None)
        for channel in channels:
            rivals = [path for path in own if names.letters(_last_name(path)) == names.letters(channel)]
            if channel not in reader.channels and len(rivals) > 1:
                raise InputError(
                    f"The channel {channel!r} may be {' or '.join(rivals[:3])}. Say which in inputs.fields."
                )
        return header, list(paths.values()), reader

    def _paths(self, own: Sequence[str]) -> dict[str, str]:
        """Where each column is found, the most trusted first."""
        paths = dict(self.source.fields)
        ignored = {*paths.values(), *_OF_KAFKA, *(self._columns.ignore or ())}
        free = [path for path in own if path not in ignored and _last_name(path) not in ignored]
        counts = Counter(map(_last_name, free))
        for name, path in [*zip(free, free, strict=True), *((_last_name(path), path) for path in free)]:
            if name == path or counts[name] == 1:
                paths.setdefault(name, path)
        return paths

    def _attributes(
        self, header: list[str], paths: list[str], cells: list[Cell], flat: dict[str, Any]
    ) -> dict[str, Any]:
        unit = names.first_of(names.named(header, self._columns.unit), *names.unit_columns(header))
        if unit is None:
            raise CellError(f"can't tell the unit among: {', '.join(header)}. Set columns.unit")
        # A nested field is there under its path and then under its last name, which is the one that is kept.
        columns = {path: at for at, path in enumerate(paths) if path != paths[unit] and not is_blank(cells[at])}
        attributes = {header[at]: flat[path] if type(flat[path]) is int else cells[at] for path, at in columns.items()}
        return {"fleet": self.fleet.name, "unit": as_text(cells[unit]), "attributes": attributes}


def _no_channel(fleet: Fleet, flat: dict[str, Any]) -> InputError:
    own = ", ".join(path for path in flat if path not in _OF_KAFKA)
    return InputError(f"None of the channels {', '.join(fleet.positions)} is among: {own}. Name them in inputs.fields.")


def _last_name(path: str) -> str:
    return path.rpartition(".")[2]
