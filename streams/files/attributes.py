"""What is fixed for a unit: the columns that are constant within each unit, and differ between units."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from prognostics.arrays import Array
from prognostics.history import Attributes
from streams.files.roles.clocks import is_unnamed
from streams.files.sources import listed
from streams.files.table import Table
from streams.records import names
from streams.records.cells import is_blank
from streams.records.conventions import AttributeKind
from streams.records.dates import is_date

# A history may repeat on every row how its unit ended. That would foretell its life, and no live unit knows it.
_HINDSIGHT = re.compile(r"\b(fail\w*|censor\w*|status|outcome|reason|cause|rul|ttf|eol|life|lifetime|retired)\b")
_REMARK = re.compile(r"\b(note|remark|comment)s?\b")


def may_be_attribute(name: str) -> bool:
    words = " ".join(names.words(name))
    return not (is_unnamed(name) or _HINDSIGHT.search(words) or _REMARK.search(words))


def attributes_in(table: Table, named: Sequence[str], left_out: Collection[str | None]) -> dict[str, Attributes]:
    """By unit. A column that is `named` is one whatever its cells, with each unit's first value."""
    header = [*table.numbers, *table.texts]
    spelled = {header[at]: name for name, at in names.channels_named(header, named).items()}
    found: dict[str, Attributes] = {unit: {} for unit in table.units.names}
    for name in header:
        if name not in spelled and (name in left_out or not may_be_attribute(name)):
            continue
        labels = table.texts.get(name)
        values = table.numbers[name] if labels is None else np.where(labels.where(is_blank), np.nan, labels.codes)
        if name in spelled or (_is_fixed(table, values) and not (labels and any(map(is_date, labels.names[:3])))):
            for unit, value in zip(table.units.names, _firsts(table, values).tolist(), strict=True):
                if not np.isnan(value):
                    found[unit][spelled.get(name, name)] = value if labels is None else labels.names[int(value)]
    return found


def kinds_of(units: Iterable[Attributes]) -> dict[str, AttributeKind]:
    return {name: "text" if isinstance(value, str) else "number" for own in units for name, value in own.items()}


def missing_attributes(lacking: Mapping[str, list[str]]) -> list[str]:
    """A warning for each attribute that some units were never given, from those units by its name."""
    return [
        f"Warning: the fleet uses the attribute {name!r}, and got none for "
        f"{listed(list(map(repr, sorted(sorted(units), key=names.natural))))}. Give it with --units."
        for name, units in lacking.items()
        if units
    ]


def _is_fixed(table: Table, values: Array) -> bool:
    """It must be filled in on most rows or on most first rows, unlike a remark on how a record ends."""
    first, last = values[table.order[table.bounds[:-1]]], values[table.last_rows]
    if (np.abs(first - last) > 0).any():  # Quick, and nearly always so.
        return False
    known, firsts = ~np.isnan(values), _firsts(table, values)
    filled = max(known.mean(), (~np.isnan(first)).mean()) > 0.5
    return bool(filled and np.nanmin(firsts) < np.nanmax(firsts) and (values == firsts[table.units.codes])[known].all())


def _firsts(table: Table, values: Array) -> Array:
    rows = table.order[~np.isnan(values[table.order])]
    units, at = np.unique(table.units.codes[rows], return_index=True)
    firsts = np.full(len(table.units.names), np.nan)
    firsts[units] = values[rows[at]]
    return firsts
