"""exp and log of a vector, to within two units in the last place.

The system's own take one number at a time. As in XLA, a subnormal number counts as zero.
"""

import math
import sys
from collections.abc import Sequence

from .code import Value

# log 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LOG_TWO = (round(math.log(2) * 2**32) / 2**32, -4.2009150726810846e-11)
_ROUNDING = 1.5 * 2**52  # adding it leaves the nearest integer in the lowest bits
_BIAS = 1023
_FRACTION_BITS = 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def exp(x: Value) -> Value:
    rest, half_scale = _reduced(x)
    result = (rest * half_scale + half_scale) * 2.0
    return x.code.choose(x.compared("olt", -707.0), 0.0, result)


def expm1(x: Value) -> Value:
    rest, half_scale = _reduced(x)
    return (rest * half_scale + (half_scale - 0.5)) * 2.0


def log(x: Value) -> Value:
    """With `x = 2^n m` and `s = (m - 1) / (m + 1)`, `log x = n log 2 + 2 atanh s`."""
    code = x.code
    bits = x.cast("bitcast", code.whole)
    power = (bits - _ROOT_HALF_BITS).binary("ashr", _FRACTION_BITS)
    excess = (bits - power.binary("shl", _FRACTION_BITS)).cast("bitcast", code.real) - 1.0
    rounding = code.number(_ROUNDING, code.real).cast("bitcast", code.whole)
    n = (rounding + power).cast("bitcast", code.real) - _ROUNDING
    s = excess / (excess + 2.0)
    square = s * s
    tail = _polynomial(square, [2 / k for k in range(3, 25, 2)]) * square
    result = n * _LOG_TWO[0] + (excess + (n * _LOG_TWO[1] - s * (excess - tail)))
    result = code.choose(x.compared("olt", math.inf), result, x)
    result = code.choose(x.compared("olt", sys.float_info.min), -math.inf, result)
    return code.choose(x.compared("olt", 0.0), math.nan, result)


def log1p(x: Value) -> Value:
    """The log of the rounded sum, and a first-order term for what rounding lost."""
    total = x + 1.0
    lost = (x - (total - 1.0)) / total
    return log(total) + x.code.choose(lost.compared("ord", lost), lost, 0.0)


def logistic(x: Value) -> Value:
    return 1.0 / (exp(-x) + 1.0)


def _reduced(x: Value) -> tuple[Value, Value]:
    """`exp(r) - 1` and `2^(n - 1)`, where `x = n log 2 + r` and r is least."""
    code = x.code
    x = code.choose(x.compared("ogt", 710.0), 710.0, x)
    x = code.choose(x.compared("olt", -707.0), -707.0, x)
    shifted = x * (1 / math.log(2)) + _ROUNDING
    n = shifted - _ROUNDING
    r = x - n * _LOG_TWO[0] - n * _LOG_TWO[1]
    rest = r + r * r * _polynomial(r, [1 / math.factorial(k) for k in range(2, 14)])
    exponent = shifted.cast("bitcast", code.whole) + (_BIAS - 1)
    return rest, exponent.binary("shl", _FRACTION_BITS).cast("bitcast", code.real)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """By Estrin's scheme, whose steps wait less for each other than Horner's."""
    terms = [x.code.number(coefficient, x.kind) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = x * x
    return terms[0]
