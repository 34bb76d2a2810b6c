"""Explicit vectors for Numba: one value holds `LANES` walkers.

Numba's own vectoriser gives up on loops as deep as ours. With this type a kernel is written as if
for one walker, and LLVM maps each operation onto whatever vector registers the CPU has.

    x = lanes(array)            # array has shape (..., LANES)
    x[i] += 2.0 * sqrt(x[j])    # LANES numbers at once
"""

import ctypes
import math
from typing import Any

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import intrinsic

LANES = 16
Vector = Any
"""In annotations: LANES numbers, inside compiled code."""

lanes = intrinsic("lanes")
"""View a C-contiguous array of shape (..., LANES) as an array of vectors."""
full = intrinsic("full")
"""A vector of float64 with one number in every lane."""
like = intrinsic("like")
"""like(v, number) is that number in every lane, with the type of v."""
sqrt, floor = intrinsic("sqrt"), intrinsic("floor")
minimum, maximum = intrinsic("minimum"), intrinsic("maximum")
rough_inverse_sqrt = intrinsic("rough_inverse_sqrt")
"""1/√a to a few units in the last place, by the CPU's estimate and one Newton step."""
if_less = intrinsic("if_less")
"""if_less(a, b, c, d) is c where a < b, and d elsewhere."""
reinterpret = intrinsic("reinterpret")
"""The same bits: floats as unsigned integers, or the reverse."""
widen = intrinsic("widen")
"""float32 -> float64."""
polynomial = intrinsic("polynomial")
"""polynomial(x, coefficients) by Horner's rule, unrolled, for a tuple in rising order."""
cubic_rows = intrinsic("cubic_rows")
"""cubic_rows(table, first, index) is the four columns of `table[first + index]`, lane by lane."""


def aligned(*shape: int, dtype: type = np.float64) -> Array:
    """Zeros of shape (*shape, LANES) that start on a cache line."""
    raw: Array = np.zeros((math.prod(shape) + 4) * LANES, dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64
    return np.ndarray((*shape, LANES), dtype, raw, start)


def to_lanes(rows: Array, dtype: type = np.float64) -> Array:
    """(n, k) -> (batches, k, LANES). The last batch is filled up by repeating rows."""
    batches, width = -(-len(rows) // LANES), rows.shape[1]
    out = aligned(batches, width, dtype=dtype)
    if len(rows) % LANES:
        rows = np.resize(rows, (batches * LANES, width))
    out[:] = rows.reshape(batches, LANES, width).transpose(0, 2, 1)
    return out


def from_lanes(batches: Array) -> Array:
    """(batches, k, LANES) -> (batches * LANES, k)."""
    return batches.transpose(0, 2, 1).reshape(len(batches) * LANES, batches.shape[1])
