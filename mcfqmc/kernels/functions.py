"""exp, log and random numbers on vectors, to about 1e-14 (or 1e-6 in single precision)."""

import math

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.simd import (
    LANES,
    Vector,
    aligned,
    lanes,
    maximum,
    minimum,
    polynomial,
    reinterpret,
    sqrt,
)

_LN2 = math.log(2)
_EXP = tuple(1 / math.factorial(n) for n in range(12))
_ATANH = tuple(2 / (2 * n + 1) for n in range(9))
_ATANH_SINGLE = _ATANH[:4]
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(10))
_EXP2_SINGLE = tuple(
    np.polynomial.Chebyshev.interpolate(np.exp2, 4, [-0.5, 0.5])
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


@inline
def exp(x: Vector) -> Vector:
    x = minimum(maximum(x, -700.0), 700.0)
    # Adding 1.5 * 2**52 rounds to an integer and leaves it in the lowest bits.
    shifted = x * (1 / _LN2) + 1.5 * 2.0**52
    rest = x - (shifted - 1.5 * 2.0**52) * _LN2
    return reinterpret(reinterpret(polynomial(rest, _EXP)) + (reinterpret(shifted) << 52))


@inline
def exp2_single(x: Vector) -> Vector:
    """2**x in float32, for |x| < 126."""
    shifted = x + 1.5 * 2.0**23
    rest = x - (shifted - 1.5 * 2.0**23)
    return reinterpret(reinterpret(polynomial(rest, _EXP2_SINGLE)) + (reinterpret(shifted) << 23))


@inline
def log(x: Vector) -> Vector:
    # x = 2**power * mantissa, with the mantissa between sqrt(1/2) and sqrt(2).
    biased = reinterpret(x * math.sqrt(2)) >> 52
    mantissa = reinterpret(reinterpret(x) - ((biased - 1023) << 52))
    power = reinterpret(biased | 0x4330000000000000) - (2.0**52 + 1023)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return power * _LN2 + s * polynomial(s * s, _ATANH)


@inline
def log_single(x: Vector) -> Vector:
    biased = reinterpret(x * math.sqrt(2)) >> 23
    mantissa = reinterpret(reinterpret(x) - ((biased - 127) << 23))
    power = reinterpret(biased | 0x4B000000) - (2.0**23 + 127)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return power * _LN2 + s * polynomial(s * s, _ATANH_SINGLE)


def new_stream(seed: np.random.SeedSequence) -> Array:
    """The state of LANES xoshiro256++ generators (Blackman and Vigna), one for each lane."""
    state = aligned(4, dtype=np.uint64)
    state[:] = seed.generate_state(4 * LANES, np.uint64).reshape(4, LANES)
    return state


@inline
def uniform(stream: Array) -> Vector:
    """Uniform on (0, 1]."""
    state = lanes(stream)
    a, b, c, d = state[0], state[1], state[2], state[3]
    total = a + d
    bits = ((total << 23) | (total >> 41)) + a
    c ^= a
    d ^= b
    state[0], state[1], state[2], state[3] = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    return 2.0 - reinterpret((bits >> 12) | 0x3FF0000000000000)


@inline
def on_circle(turn: Vector) -> tuple[Vector, Vector]:
    """The cosine and sine of 2π (turn - 1/2), for a turn between 0 and 1."""
    half = (turn - 0.5) * math.pi
    sin, cos = half * polynomial(half * half, _SIN), polynomial(half * half, _COS)
    return cos * cos - sin * sin, 2.0 * sin * cos


@routine
def fill_normal(stream: Array, target: Array) -> None:
    """Standard normal numbers by Box and Muller, into an even number of rows."""
    out = lanes(target)
    for row in range(0, len(target), 2):
        radius = sqrt(-2.0 * log(uniform(stream)))
        cos, sin = on_circle(uniform(stream))
        out[row], out[row + 1] = radius * cos, radius * sin
