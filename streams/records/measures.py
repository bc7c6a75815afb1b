"""Units of measure, which are called measures here since a unit is a machine."""

import re
import unicodedata
from functools import lru_cache

_SPELLINGS = {
    "°C": "c °c degc celsius degreesc degreescelsius",
    "°F": "f °f degf fahrenheit degreesf degreesfahrenheit",
    "K": "k °k degk kelvin",
    "%": "% pct percent",
    "in": "in inch inches",
    "μm": "μm um micron microns",
    "rpm": "rpm 1/min",
    "milliseconds": "ms msec millisecond",
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour tsn tso fh efh",
    "days": "d day",
    "weeks": "week",
    "months": "month",
    "years": "year",
    "cycles": "cycle cyc csn cso fc efc flight flights landings",
    "kilocycles": "kilocycle kcycles",
    "megacycles": "megacycle",
    "km": "kilometres kilometers",
    "miles": "mi",
}
_PLAIN = "mm cm m ft mil mils Pa kPa hPa MPa bar mbar psi psia psig V mV kV A mA Ah mAh W kW MW Wh kWh Hz kHz N kN Nm "
_PLAIN += "g kg lb dB ohm Ω mm/s m/s in/s ips m/s2 kg/s kg/h l/min m3/h ppm ° deg"
_KNOWN = {name.casefold(): name for name in [*_PLAIN.split(), *_SPELLINGS]}
_KNOWN |= {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}

# Hours are those of running and days those of the calendar, so neither converts to the other.
_CLOCKS: list[dict[str, float]] = [
    {"cycles": 1, "kilocycles": 1e3, "megacycles": 1e6},
    {"milliseconds": 1, "seconds": 1e3, "minutes": 6e4, "hours": 3.6e6},
    {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25},
    {"km": 1, "miles": 1.609344},
]
_IN_BRACKETS = re.compile(r"(.+?)[(\[{]([^()\[\]{}]*)[)\]}]")
_AT_THE_END = re.compile(r"(.+?)(?: in |, ?| / |[ _])((?:deg[ _]|° )?[^ _,]+)", re.IGNORECASE)
_LONGEST_NAME = 300  # The patterns above try every split of a name.


def known_measure(text: str) -> str | None:
    """The one spelling of a measure.

    >>> known_measure("deg C"), known_measure("℃"), known_measure("blades")
    ('°C', '°C', None)
    """
    return _KNOWN.get(re.sub(r"[ _.]", "", unicodedata.normalize("NFKC", text.replace("º", "°"))).casefold())


@lru_cache(1 << 14)
def split_measure(name: str) -> tuple[str, str | None]:
    """A heading's name and measure.

    >>> split_measure("EGT margin (°C)"), split_measure("crack_mm"), split_measure("turbine_a")
    (('EGT margin', '°C'), ('crack', 'mm'), ('turbine_a', None))
    """
    if len(name) > _LONGEST_NAME:
        return name, None
    if match := _IN_BRACKETS.fullmatch(name):
        return match[1].strip(" _"), known_measure(match[2]) or match[2].strip() or None
    # One letter, or `in`, more often tells two sensors apart.
    match = _AT_THE_END.fullmatch(name)
    if match and len(match[2]) > 1 and match[2].lower() != "in" and (measure := known_measure(match[2])):
        return match[1], measure
    return name, None


def counts_age(measure: str | None) -> bool:
    return any(measure in family for family in _CLOCKS)


def age_factor(found: str, wanted: str) -> float | None:
    """What turns one count of age into another, if anything does."""
    return next((own[found] / own[wanted] for own in _CLOCKS if found in own and wanted in own), None)
