"""How much longer or shorter each attribute makes a life."""

import math
from itertools import pairwise

import msgspec
import numpy as np

from prognostics.history import Attributes

GROUP = ""
"""The name under which a unit's group counts as an attribute. No other has it."""

_MOST_TOLD = 6  # Values of one attribute, in a sentence.


class Effect(msgspec.Struct, frozen=True):
    """One attribute's `shifts` of log life, and their `variance` over the fleet.

    They lie at `labels` for text, and else at rising `knots`, between which they are interpolated. The first and the
    last knot lie outside the history, and past them the effect stays as it is.
    """

    name: str
    labels: list[str]
    knots: list[float]
    shifts: list[float]
    variance: float

    def shift(self, value: float | str | None) -> float | None:
        """None for a value that is missing, or that the history does not know."""
        if self.labels:
            label = as_label(value)
            return self.shifts[self.labels.index(label)] if label in self.labels else None
        number = as_number(value)
        return None if number is None else float(np.interp(number, self.knots, self.shifts))

    @property
    def title(self) -> str:
        return self.name or "the group"

    def describe(self) -> str:
        if self.labels:
            told = [(f"for {label}", shift) for shift, label in sorted(zip(self.shifts, self.labels, strict=True))]
            told = told if len(told) <= _MOST_TOLD else [*told[: _MOST_TOLD // 2], *told[-_MOST_TOLD // 2 :]]
            way = "depends on"
        else:
            told = [(f"at {knot:.4g}", shift) for knot, shift in zip(self.knots, self.shifts, strict=True)][1:-1]
            rises = {later > earlier for (_, earlier), (_, later) in pairwise(told)}
            way = "depends on" if len(rises) > 1 else "is longer with more" if True in rises else "is shorter with more"
        factors = ", ".join(f"{float(f'{math.exp(shift):.2g}'):g} {place}" for place, shift in told)
        return f"Life {way} {self.title}. As a multiple of the usual life, it is {factors}."


class Effects(msgspec.Struct, frozen=True):
    """Accelerated failure time: log life = usual + Σ shift(attribute) + a residual of variance `unexplained`."""

    each: list[Effect]
    unexplained: float

    def unknown(self, attributes: Attributes) -> list[Effect]:
        return [effect for effect in self.each if effect.shift(attributes.get(effect.name)) is None]

    def factor(self, attributes: Attributes) -> float | None:
        """This unit's life over the usual one. None if what is unknown of it matters more than chance does."""
        if sum(effect.variance for effect in self.unknown(attributes)) > self.unexplained:
            return None
        return math.exp(sum(effect.shift(attributes.get(effect.name)) or 0.0 for effect in self.each))


def with_group(attributes: Attributes, group: str) -> Attributes:
    return {**attributes, GROUP: group} if group else attributes


def as_label(value: float | str | None) -> str | None:
    """A label that looks like a number may come as one."""
    return value if value is None or isinstance(value, str) else f"{value:.15g}"


def as_number(value: float | str | None) -> float | None:
    try:
        number = math.nan if value is None else float(value)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
