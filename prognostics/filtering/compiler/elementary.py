"""NumPy's functions, in terms of the few operations that a processor does for several particles at once.

A call to the C library would take one particle at a time. These reduce the argument and sum a series, after Cody and
Waite, "Software Manual for the Elementary Functions". They are good to a few units in the last place of the result
or the argument, and treat infinities and NaN as NumPy does.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

Traced = Any  # A `Symbol`, which NumPy's own annotations do not know.

_ROUNDER = 1.5 * 2.0**52  # Added to a number, it leaves the nearest integer in the sum's last bits.
_BIAS = 1023  # Of a float's exponent.
# In parts. All but the last are short, so that their products with an integer are exact.
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)
_MOST_PRODUCTS = 16  # A higher whole power is quicker by logarithms.


def _economised(taylor: list[float], low: float, high: float, terms: int) -> list[float]:
    """Chebyshev economisation: fewer terms that are as good as Taylor's between `low` and `high`."""
    shorter = Polynomial(taylor).convert(domain=[low, high], kind=Chebyshev).truncate(terms)
    return [1.0, *shorter.convert(kind=Polynomial).coef[1:].tolist()]  # So that small arguments come out exactly.


# (eʳ − 1)/r in r, and artanh(r)/r and sin(r)/r in r², over the ranges to which the arguments are reduced.
_EXPM1 = _economised([1 / math.factorial(power) for power in range(1, 15)], -0.347, 0.347, terms=10)
_ARTANH = _economised([1 / power for power in range(1, 25, 2)], 0.0, 0.0295, terms=8)
_SINE = _economised([(-1) ** half / math.factorial(2 * half + 1) for half in range(12)], 0.0, 2.47, terms=9)


def _series(x: Traced, coefficients: Sequence[float]) -> Traced:
    """Σ cₖxᵏ by Horner's rule in x², whose even and odd halves need not wait for each other."""
    square, halves = x * x, []
    for half in coefficients[1::2], coefficients[::2]:
        total: Traced = half[-1]
        for coefficient in half[-2::-1]:
            total = square.apply("fma", total, coefficient)
        halves.append(total)
    return x.apply("fma", *halves)


def _within(x: Traced, limit: float) -> Traced:
    x = np.where(x > limit, limit, x)
    return np.where(x < -limit, -limit, x)


def _exp(x: Traced) -> Traced:
    """eˣ = 2ᵏ·eʳ with |r| ≤ ½ log 2. Below 2e-308 it is 0, and above 1.2e308 infinite."""
    x = np.where(x > 710.0, 710.0, x)
    x = np.where(x < -709.0, -709.0, x)
    biased = x.apply("fma", 1 / math.log(2), _ROUNDER + _BIAS)
    rest = (biased - (_ROUNDER + _BIAS)).apply("fma", -math.log(2), x)
    return _series(rest, [1.0, *_EXPM1]) * biased.apply("as_exponent")


def _expm1(x: Traced) -> Traced:
    return np.where(abs(x) < math.log(2) / 2, x * _series(x, _EXPM1), _exp(x) - 1)


def _log(x: Traced) -> Traced:
    """log(2ᵏ·m) = k log 2 + 2 artanh((m − 1)/(m + 1)) with √½ < m ≤ √2."""
    subnormal = x < 2.0**-1022
    normal: Traced = np.where(subnormal, x * 2.0**52, x)
    mantissa, twos = normal.apply("mantissa"), normal.apply("exponent") - np.where(subnormal, _BIAS + 52, _BIAS)
    high = mantissa > math.sqrt(2)
    mantissa, twos = np.where(high, mantissa * 0.5, mantissa), np.where(high, twos + 1, twos)
    ratio = (mantissa - 1) / (mantissa + 1)
    log = twos.apply("fma", math.log(2), (ratio + ratio) * _series(ratio * ratio, _ARTANH))
    return np.where(x > 0, np.where(x < np.inf, log, x), np.where(x == 0, -np.inf, np.nan))


def _log1p(x: Traced) -> Traced:
    """The quotient makes up for the rounding of 1 + x."""
    more = 1 + x
    return np.where(more == 1, x, _log(more) * np.where(x < 1, x / (more - 1), 1.0))


def _power(base: Traced, exponent: Traced) -> Traced:
    if (known := exponent.constant) == 0.5:
        return np.sqrt(base)
    if known is not None and known.is_integer() and 1 <= abs(known) <= _MOST_PRODUCTS:
        product = base
        for digit in f"{int(abs(known)):b}"[1:]:
            product = product * product * base if digit == "1" else product * product
        return product if known > 0 else 1 / product
    size = np.where((exponent == 0) | (base == 1), 1.0, _exp(_within(exponent, 1e300) * _log(abs(base))))
    whole = np.floor(exponent) == exponent
    odd = whole & (2 * np.floor(exponent * 0.5) != exponent)
    imaginary = np.logical_not(whole) & (base < 0) & (base > -np.inf)
    return np.where(imaginary, np.nan, np.where(odd, np.copysign(size, base), size))


def _sine(x: Traced, shift: float) -> Traced:
    """sin(x + shift·π) = (−1)ᵏ·sin r, where r = x − (k − shift)·π and |r| ≤ π/2."""
    turns = np.rint(x.apply("fma", 1 / math.pi, shift))
    for part in _PI:
        x = (turns - shift).apply("fma", -part, x)
    rest = _within(x, math.pi / 2)
    sine = rest * _series(rest * rest, _SINE)
    return np.where(2 * np.floor(turns * 0.5) == turns, sine, -sine)


def _tanh(x: Traced) -> Traced:
    grown = _expm1(2 * _within(x, 20.0))  # Beyond, it rounds to ±1.
    return grown / (grown + 2)


FUNCTIONS: dict[str, Callable[..., Traced]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "log2": lambda x: _log(x) / math.log(2),
    "log10": lambda x: _log(x) / math.log(10),
    "power": _power,
    "square": lambda x: x * x,
    "sin": lambda x: _sine(x, 0.0),
    "cos": lambda x: _sine(x, 0.5),
    "tan": lambda x: _sine(x, 0.0) / _sine(x, 0.5),
    "sinh": lambda x: (_expm1(x) - _expm1(-x)) * 0.5,
    "cosh": lambda x: (_exp(x) + _exp(-x)) * 0.5,
    "tanh": _tanh,
    "sign": lambda x: np.where(x > 0, 1.0, np.where(x < 0, -1.0, abs(x))),
    "maximum": lambda a, b: np.where((a > b) | (a != a), a, b),
    "minimum": lambda a, b: np.where((a < b) | (a != a), a, b),
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
}
"""By the name of the ufunc."""
