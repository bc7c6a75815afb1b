"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from streams.records.measures import counts_age, known_measure, split_measure

# Each list is in order of trust.
_UNIT_WORDS = "unit esn engine serial sn asset machine device specimen battery cell blade component item tail id"
_KINDS_OF_UNIT = "equipment pump motor turbine compressor generator gearbox bearing transformer drive disk vehicle "
_KINDS_OF_UNIT += "truck aircraft locomotive robot tool sample"
_CYCLE_WORDS = "cycle cycles csn flight flights age hours hour tsn days day weeks months minutes seconds step time t"
_DATE_WORDS = "date datetime timestamp"
_SNAPSHOT_WORDS = "snapshot phase flightphase segment flightsegment flightmode regime mode"
_COMPONENT_WORDS = "component comp module part subsystem assembly"
_FILLER = {"id", "no", "nr", "num", "number", "name", "serial", "index", "count", "total", "since", "new", "in"}
_FILLER |= {"operating", "running", "elapsed", "engine", "flight", "service", "time", "s", "h", "sec", "utc"}
_MEASURED = re.compile(
    r"sens|chan|signal|feature|temp|therm|press|vib|acc|volt|curr|amp|flow|speed|torque|power|load|strain|wear|crack"
    r"|margin|egt|capac|resist|level|rms|peak|band|error|setting|value|depth|length|damage|drift|loss|health"
    r"|^(ch|[stpvxif]|tc|ai)\W*\d"
)


@lru_cache(1 << 14)
def words(name: str) -> tuple[str, ...]:
    """`Cycles_Since_New`, `cycles since new` and `CyclesSinceNew` have the same words."""
    name = unicodedata.normalize("NFKC", name)
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def letters(name: str) -> str:
    return "".join(words(name))


def named(header: Sequence[str], name: str | None) -> int | None:
    """The column with this name, in any letter case and with any punctuation, or else but for a measure."""
    if name is None:
        return None
    if name in header:
        return header.index(name)
    if not (wanted := letters(name)):
        return None
    same = [index for index, other in enumerate(header) if letters(other) == wanted]
    if same:
        return same[0]
    bare = letters(split_measure(name)[0])
    alike = [index for index, other in enumerate(header) if letters(split_measure(other)[0]) == bare]
    # What is in brackets may tell two sensors apart, as in `temp (in)` and `temp (out)`.
    measures = [split_measure(own)[1] for own in (name, *(header[index] for index in alike))]
    return alike[0] if len(alike) == 1 and (None in measures or all(map(_is_known, measures))) else None


def channels_named(header: Sequence[str], channels: Sequence[str]) -> dict[str, int]:
    """Each channel's column. No column serves two, and one that has a channel's very name is that channel's."""
    found = {name: index for name in channels if (index := named(header, name)) is not None}
    claims = list(found.values())
    return {
        name: index
        for name, index in found.items()
        if claims.count(index) == 1 or letters(header[index]) == letters(name)
    }


def first_of(*columns: int | None, but: int | None = None) -> int | None:
    return next((column for column in columns if column not in (None, but)), None)


def unit_columns(header: Sequence[str]) -> list[int]:
    """The columns named like a unit, the most trusted first."""
    return _by_words(header, _UNIT_WORDS)


def names_a_kind_of_unit(name: str) -> bool:
    """Such a name may as well be that of a sensor on the part, so the cells must bear it out."""
    return _rank(name, _KINDS_OF_UNIT) is not None


def clock_columns(header: Sequence[str]) -> list[int]:
    return _by_words(header, f"{_CYCLE_WORDS} {_DATE_WORDS}")


def time_columns(header: Sequence[str]) -> list[int]:
    return _by_words(header, f"{_DATE_WORDS} time")


def snapshot_columns(header: Sequence[str]) -> list[int]:
    return _by_words(header, _SNAPSHOT_WORDS)


def names_a_component(name: str) -> bool:
    """`part` and `module name` do, but a `part number` tells one copy from another."""
    return letters(name).removeprefix("failed").removesuffix("name") in _COMPONENT_WORDS.split()


def names_a_date(name: str) -> bool:
    return not set(words(name)).isdisjoint(_DATE_WORDS.split())


def names_a_measurement(name: str) -> bool:
    measure = split_measure(name)[1] or (known_measure(name) if len(name) > 1 else None)
    return bool(_MEASURED.search(" ".join(words(name)))) or (_is_known(measure) and not counts_age(measure))


def counted_by(name: str) -> str | None:
    """What a clock of this name counts, if the name says.

    >>> [counted_by(name) for name in ("CSN", "flight_hours", "time (min)", "age")]
    ['cycles', 'hours', 'minutes', None]
    """
    said = [measure for word in words(name) if counts_age(measure := known_measure(word))]
    # `flight hours` are hours, and `hours since flight` too.
    return next((measure for measure in reversed(said) if measure != "cycles"), said[0] if said else None)


def natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key that sorts unit 2 before unit 10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part.lstrip("0")), part.lstrip("0")) if at % 2 else (0, part) for at, part in enumerate(parts)], name


def _is_known(measure: str | None) -> bool:
    return measure is not None and known_measure(measure) is not None


def _by_words(header: Sequence[str], trusted: str) -> list[int]:
    ranks = [(rank, index) for index, name in enumerate(header) if (rank := _rank(name, trusted)) is not None]
    return [index for _, index in sorted(ranks)]


@lru_cache(1 << 14)
def _rank(name: str, trusted: str) -> int | None:
    own = set(words(re.sub(r"[(\[].*", "", name)))  # A measure in brackets is no part of the name.
    telling, together = own - _FILLER, letters(name)
    for rank, word in enumerate(trusted.split()):
        if (word in own and telling <= {word}) or (together.startswith(word) and together[len(word) :] in _FILLER):
            return rank
    return None
