"""The exponential and the logarithm of lanes. The C library would take one at a time.

They reduce the argument and sum a series, after Cody and Waite, "Software Manual for the Elementary Functions".
"""

import math

from prognostics.compiled import in_place
from prognostics.lanes.operations import BIAS, Lanes, exponent, full, mantissa, power_of_two, where

_ROUNDER = 1.5 * 2.0**52 + BIAS  # Added to a number, it leaves the nearest integer's biased exponent in the last bits.
_LOG_TWO, _REST_OF_LOG_TWO = 0.693359375, -2.1219444005469058e-4  # The first is short, so its multiples are exact.
_LEAST, _MOST = -708.0, 709.0  # The logarithms of about the smallest and the largest normal floats.
_EXP = tuple(1 / math.factorial(power) for power in range(14))
_ARTANH = tuple(1 / power for power in range(1, 21, 2))


@in_place
def exp(x: Lanes) -> Lanes:
    """eˣ = 2ᵏ·eʳ with |r| ≤ ½ log 2. Beyond the normal floats it is zero or infinite."""
    biased = x * (1 / math.log(2)) + _ROUNDER
    twos = biased - _ROUNDER
    rest = (x - twos * _LOG_TWO) - twos * _REST_OF_LOG_TWO
    return where(x < _LEAST, 0.0, where(x > _MOST, math.inf, _series(rest, _EXP) * power_of_two(biased)))


@in_place
def log(x: Lanes) -> Lanes:
    """log(2ᵏ·m) = k log 2 + 2 artanh((m − 1)/(m + 1)) with √½ < m ≤ √2. Below the normal floats it is about −709."""
    high = mantissa(x) > math.sqrt(2)
    near, twos = mantissa(x) * where(high, 0.5, 1.0), exponent(x) + where(high, 1.0, 0.0)
    ratio = (near - 1) / (near + 1)
    finite = twos * math.log(2) + 2 * ratio * _series(ratio * ratio, _ARTANH)
    return where((x > 0) & (x < math.inf), finite, where(x == 0, -math.inf, where(x > 0, x, math.nan)))


@in_place
def _series(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Σ cₖxᵏ by Horner's rule in x², whose even and odd halves need not wait for each other."""
    square, even, odd = x * x, full(coefficients[-2]), full(coefficients[-1])
    for power in range(len(coefficients) - 4, -1, -2):
        even, odd = even * square + coefficients[power], odd * square + coefficients[power + 1]
    return even + x * odd
