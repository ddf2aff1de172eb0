"""Elementary functions on lanes, inlined so that no call breaks a vector apart.

Single precision uses polynomials that are good to the last bit or two. Double precision serves the
rare ill-conditioned case and goes to the C library.
"""

import math

from ._compiler import inlined
from ._vectors import (
    Lanes,
    binary_exponent,
    is_double,
    library_exp,
    library_log,
    nearest_integer,
    power_of_two,
    where,
)

_LN2 = math.log(2)
# ln 2 in two parts, of which the first multiplies whole numbers without rounding.
_LN2_HEAD = 0.693359375
_LN2_TAIL = _LN2 - _LN2_HEAD
# Results stay clear of subnormal numbers, which are slow, even when two are multiplied.
EXP_FLOOR = -40.0
_EXP_CEILING = 80.0
_EXPM1_SERIES = (0.5, 0.16666577, 0.0416665536, 0.00836317853, 0.00139262685)
_ATANH_SERIES = (2.0, 0.66666685, 0.399887783, 0.295800496)


@inlined
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The greater of the two, and ``b`` where ``a`` is NaN."""
    return where(a > b, a, b)


@inlined
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The lesser of the two, and ``b`` where ``a`` is NaN."""
    return where(a < b, a, b)


@inlined
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule, with the constant term first in ``coefficients``."""
    value = coefficients[-1] * x + coefficients[-2]
    for degree in range(len(coefficients) - 3, -1, -1):
        value = value * x + coefficients[degree]
    return value


@inlined
def exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x), and exp(x) - 1 without cancellation."""
    x = minimum(maximum(x, EXP_FLOOR), _EXP_CEILING)
    if is_double(x):
        value = library_exp(x)
        return value, where(abs(x) < 1e-4, x + x * x * (0.5 + x / 6), value - 1)
    exponent = nearest_integer(x * (1 / _LN2))
    rest = x - exponent * _LN2_HEAD - exponent * _LN2_TAIL
    rest_expm1 = rest + rest * rest * polynomial(rest, _EXPM1_SERIES)
    scale = power_of_two(exponent)
    return scale * rest_expm1 + scale, scale * rest_expm1 + (scale - 1)


@inlined
def exp(x: Lanes) -> Lanes:
    return exp_and_expm1(x)[0]


@inlined
def exprel(x: Lanes) -> Lanes:
    """(exp(x) - 1) / x, which is 1 at 0."""
    return where(abs(x) < 1e-15, 1, exp_and_expm1(x)[1] / x)


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm of positive numbers."""
    if is_double(x):
        return library_log(x)
    exponent = binary_exponent(x * math.sqrt(2))
    scale = power_of_two(exponent)
    ratio = (x - scale) / (x + scale)
    return exponent * _LN2 + ratio * polynomial(ratio * ratio, _ATANH_SERIES)


@inlined
def log1p(x: Lanes) -> Lanes:
    """log(1 + x): the second term puts back what rounding the sum lost."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded
