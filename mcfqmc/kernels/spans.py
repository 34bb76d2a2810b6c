"""From Sobol points to the positions of particles, by the map that `walks.quasi` describes."""

import math

from mcfqmc.arrays import Array
from mcfqmc.kernels.functions import exp, log, on_circle
from mcfqmc.kernels.jit import inline, kernel
from mcfqmc.kernels.simd import Vector, full, if_less, lanes, reinterpret, sqrt


@inline
def _uniform(low: Array, high: Array, dimension: int) -> Vector:
    return reinterpret((lanes(low)[dimension] ^ high[dimension]) | 0x3FF0000000000000) - 1.0


@kernel
def place(
    low: Array,
    high: Array,
    spans: Array,
    ordered: bool,
    to_positions: Array,
    jacobi: Array,
    positions: Array,
    log_densities: Array,
) -> None:
    """Batch n has the mantissas `low` (dimensions, LANES) xor `high[n]`.

    `to_positions` is (A, A - 1), and `jacobi` is scratch of shape (A - 1, d + 1), zero at first.
    """
    x, out, count, d = lanes(jacobi), lanes(positions), len(spans), jacobi.shape[1] - 1
    unit = math.exp(spans[0, 0])
    for n in range(len(high)):
        bits, logistic, volume = high[n], full(1.0), full(1.0)
        for k in range(count):
            u = _uniform(low, bits, k) * (0.5 if ordered and k > 0 else 1.0)
            logistic *= u * (1.0 - u)
            x[k, d] = exp(spans[k, 0] * (k > 0) + spans[k, 1] * log(u / (1.0 - u)))
        if ordered:
            x[2, d] *= x[1, d] / sqrt(1.0 + x[1, d] * x[1, d])
        norm = x[0, d]
        for k in range(count - 1, 0, -1):
            norm = norm / sqrt(1.0 + x[k, d] * x[k, d])
            length = x[k, d] * norm
            volume *= length
            u = _uniform(low, bits, count + k - 1)
            if ordered:
                u = 0.5 + 0.5 * u
            if d == 1:
                x[k, 0] = if_less(u, 0.5, -1.0 * length, length)
            elif d == 2:  # mirror images are alike, so the first azimuth is halved
                cos, sin = on_circle(u if k > 1 else 0.5 * u)
                x[k, 0], x[k, 1] = length * cos, length * sin
            else:
                x[k, 0], x[k, 1] = length * (2.0 * u - 1.0), length * 2.0 * sqrt(u * (1.0 - u))
                if k > 1:
                    u = _uniform(low, bits, 2 * count + k - 3)
                    cos, sin = on_circle(u if k > 2 else 0.5 * u)
                    x[k, 1], x[k, 2] = x[k, 1] * cos, x[k, 1] * sin
        x[0, 0] = norm
        lanes(log_densities)[n] = log(logistic) - d * log(volume * norm)
        for i in range(count + 1):
            for axis in range(d):
                total = full(0.0)
                for k in range(count):
                    total += (unit * to_positions[i, k]) * x[k, axis]
                out[n, i * d + axis] = total
