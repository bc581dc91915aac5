"""Exponentials, logarithms and powers on a whole strip of paths, where the C library takes one path at a time.

Each is a polynomial that is right to a few units in the last place on the usual range. Any path outside that range
gets the C library's own answer, so zeros, infinities and NaN come out as they do in NumPy.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from framework._compiler.lanes import Lanes

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # Whole multiples of the first are exact.
_ROUNDER = 1.5 * 2.0**52  # A sum with it is rounded to a whole number, which is then in the sum's lowest bits.
_FRACTION_BITS, _EXPONENT_OF_ONE = 52, 1023
_WIDEST_EXPONENT = 700.0
_USUAL_CHANCE = 0.25


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """The even and the odd terms are summed side by side, which halves the wait."""
    square = x * x
    even, odd = (
        functools.reduce(lambda total, each: total.times_plus(square, each), map(x.writer.lanes, reversed(half)))
        for half in (coefficients[::2], coefficients[1::2])
    )
    return odd.times_plus(x, even)


def _doublings_and_rest(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return a power of 2 and a small rise, where `exp(x)` is `power * (1 + rise)`."""
    rounded = x.times_plus(1 / math.log(2), _ROUNDER)
    doublings = rounded - _ROUNDER
    rest = doublings.times_plus(-_LOG_2_LOW, doublings.times_plus(-_LOG_2_HIGH, x))
    power = ((rounded.bits + _EXPONENT_OF_ONE) << _FRACTION_BITS).as_bits_of_a_number()
    series = _polynomial(rest, [1 / math.factorial(order) for order in range(2, 14)])
    return power, (rest * rest).times_plus(series, rest)


def _usual_exp(x: Lanes) -> Lanes:
    power, rise = _doublings_and_rest(x)
    return power.times_plus(rise, power)


def _usual_expm1(x: Lanes) -> Lanes:
    power, rise = _doublings_and_rest(x)
    return power.times_plus(rise, power - 1)


def _usual_log(x: Lanes) -> Lanes:
    doublings = (x.bits - _bits(math.sqrt(0.5))) >> _FRACTION_BITS
    near_one = (x.bits - (doublings << _FRACTION_BITS)).as_bits_of_a_number()
    ratio = (near_one - 1) / (near_one + 1)
    series = _polynomial(ratio * ratio, [2 / order for order in range(1, 23, 2)])
    return doublings.as_small_number().times_plus(math.log(2), ratio * series)


def exp(x: Lanes) -> Lanes:
    return (abs(x) < _WIDEST_EXPONENT).usually(_usual_exp(x), lambda: x.by_library("exp"))


def expm1(x: Lanes) -> Lanes:
    return (abs(x) < _WIDEST_EXPONENT).usually(_usual_expm1(x), lambda: x.by_library("expm1"))


def log(x: Lanes) -> Lanes:
    return ((x >= sys.float_info.min) & (x < math.inf)).usually(_usual_log(x), lambda: x.by_library("log"))


def log1p(x: Lanes) -> Lanes:
    rounded = 1 + x
    usual = _usual_log(rounded) + (x - (rounded - 1)) / rounded
    return ((x > -1) & (x < math.inf)).usually(usual, lambda: x.by_library("log1p"))


def tanh(x: Lanes) -> Lanes:
    rise = _usual_expm1(2 * x)
    return (abs(x) < _WIDEST_EXPONENT / 2).usually(rise / (rise + 2), lambda: x.by_library("tanh"))


def power(x: Lanes, y: Lanes) -> Lanes:
    exponent = y * _usual_log(x)
    is_usual = (x >= sys.float_info.min) & (x < math.inf) & (abs(exponent) < _WIDEST_EXPONENT)
    result: Lanes = is_usual.usually(_usual_exp(exponent), lambda: x.by_library("pow", y))
    return result


def normal_chance(x: Lanes) -> Lanes:
    chance: Lanes = 0.5 * (x * -math.sqrt(0.5)).by_library("erfc")
    return chance


def chance_within(rate: Lanes, years: Lanes) -> Lanes:
    """A dynamic lapse takes this in every period, so for a known length one polynomial does it whole."""

    def in_general() -> Lanes:
        chance = (years > 0).choose(-expm1(years * log1p(-rate)), 0)
        return ((rate >= 0) & (rate <= 1)).choose(chance, math.nan)

    if years.number == 1:
        return rate.bits.from_zero_to(_bits(1)).usually(rate, lambda: rate.equals(0).choose(0, math.nan))
    if years.number is None or not 0 < years.number < 2:
        return in_general()
    usual = rate * _polynomial(rate, _chance_per_unit_of_rate(years.number))
    return rate.bits.from_zero_to(_bits(_USUAL_CHANCE)).usually(usual, in_general)


@functools.cache
def _chance_per_unit_of_rate(years: float) -> list[float]:
    """Return the coefficients of a polynomial that is right to 12 digits for the usual rates."""

    def exact(rate: np.ndarray) -> np.ndarray:
        return np.asarray(-np.expm1(years * np.log1p(-rate)) / rate)

    fitted = np.polynomial.Chebyshev.interpolate(exact, 9, domain=(0, _USUAL_CHANCE))
    return [float(each) for each in fitted.convert(kind=np.polynomial.Polynomial).coef]
