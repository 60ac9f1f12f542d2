"""Elementary functions on vectors, to within a few units in the last place. libm's do not vectorise."""

import math

from xgeostat.kernels.machine.jit import inline
from xgeostat.kernels.machine.simd import (
    Lanes,
    absolute,
    binary_exponent,
    cosine,
    floor,
    power_of_two,
    sine,
    splat,
    sqrt,
    where,
)

# ln 2 in two parts, the first of which multiplies a whole number without rounding.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13))
_SINE_SERIES = tuple(
    (-1) ** (power // 2) * (2 * math.pi) ** power / math.factorial(power) for power in range(17, 0, -2)
)
_ATANH_SERIES = tuple(2 / power for power in range(21, 0, -2))


@inline
def _horner(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    value = splat(coefficients[0])
    for index in range(1, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@inline
def exp(x: Lanes) -> Lanes:
    """e^x for x below 700. It is 0 below −230, so that products of results never turn slow and subnormal."""
    twos = floor(x * (1 / math.log(2)) + 0.5)
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    # Four short chains instead of one long one, which would leave the processor waiting.
    c = _EXP_SERIES
    square = rest * rest
    fourth = square * square
    low = (rest * c[3] + c[2]) * square + rest
    middle = (rest * c[7] + c[6]) * square + (rest * c[5] + c[4])
    high = (rest * c[11] + c[10]) * square + (rest * c[9] + c[8]) + fourth * c[12]
    return where(x < -230.0, 0.0, (((high * fourth + middle) * fourth + low) + 1.0) * power_of_two(twos))


@inline
def log(x: Lanes) -> Lanes:
    """ln x for x > 0, from ln m = 2 atanh((m − 1) / (m + 1)) with m between 1/√2 and √2."""
    twos = binary_exponent(x * math.sqrt(2))
    mantissa = x * power_of_two(0.0 - twos)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return twos * math.log(2) + ratio * _horner(ratio * ratio, _ATANH_SERIES)


@inline
def cosine_of_turns(turns: Lanes) -> Lanes:
    """cos 2πx to 1e-13, as the sine of the way to the nearest quarter turn."""
    rest = 0.25 - absolute(turns - floor(turns + 0.5))
    return rest * _horner(rest * rest, _SINE_SERIES)


@inline
def arccos(x: Lanes) -> Lanes:
    """arccos x for x in [0, 1], by refining a guess with the sine of its error."""
    height = sqrt((1.0 - x) * (1.0 + x))
    angle = sqrt(1.0 - x) * (1.5707 - x * (0.2121 - x * (0.0743 - x * 0.0187)))
    error = height * cosine(angle) - x * sine(angle)
    return angle + error + error * error * error * (1 / 6)
