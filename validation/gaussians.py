"""The oracle's compiled kernels: matrix elements of correlated Gaussians, and their gradient."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Six = tuple[float, ...]  # a symmetric 3 × 3 matrix: xx, yy, zz, xy, xz, yz

_compiled = numba.njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")


@_compiled
def _six(m: Array, k: int, i: int) -> Six:
    """The matrix in rows k to k + 5 of column i."""
    return m[k, i], m[k + 1, i], m[k + 2, i], m[k + 3, i], m[k + 4, i], m[k + 5, i]


@_compiled
def _trace(a: Six, b: Six) -> float:
    """tr AB."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + 2 * (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@_compiled
def _power(x: float, d: int) -> float:
    """x^(d/2)."""
    return x if d == 2 else np.sqrt(x) * (x if d == 3 else 1.0)


@_compiled
def _row(a: Six, kets: Array, low: int, high: int, terms: Array, d: int, out: Array) -> None:
    """For one A and the kets low ≤ i < high, fills the rows of `out`.

    0-5: G = (A + B)⁻¹. 6: the overlap, det G^(d/2) times the ket's norm. 7: H over the overlap,
    (d/2) tr(B - G B²) + Σ strength (1 + 2 wᵀGw / range²)^(-d/2). From 8: each
    term of that sum, with one more power of its bracket below, for the gradient.
    """
    # Unsigned indices need no check for wrapping round, so these loops vectorise.
    for i in range(numba.uint64(low), numba.uint64(high)):
        b = _six(kets, 0, i)
        xy, xz, p = a[3] + b[3], a[4] + b[4], 1 / (a[0] + b[0])
        yz, q = a[5] + b[5] - xy * xz * p, 1 / (a[1] + b[1] - xy * xy * p)
        r = 1 / (a[2] + b[2] - xz * xz * p - yz * yz * q)
        u, v = xy * p, yz * q
        w = u * v - xz * p
        g = (p + u * u * q + w * w * r, q + v * v * r, r, -u * q - w * v * r, w * r, -v * r)
        out[0, i], out[1, i], out[2, i], out[3, i], out[4, i], out[5, i] = g
        out[6, i] = _power(p * q * r, d) * kets[12, i]
        out[7, i] = d / 2 * (b[0] + b[1] + b[2] - _trace(g, _six(kets, 6, i)))
    for t in range(len(terms)):
        pair, strength = _six(terms.T, 0, t), terms[t, 6]
        for i in range(numba.uint64(low), numba.uint64(high)):
            x = 1 / (1 + _trace(_six(out, 0, i), pair))
            value = strength * _power(x, d)
            out[7, i] += value
            out[8 + t, i] = value * x


@_compiled
def matrices(bras: Array, kets: Array, terms: Array, d: int, slant: int, width: int) -> Array:
    """S and H, averaged over exchanges, of shape (2, bras, kets)."""
    both = np.zeros((2, bras.shape[1], kets.shape[2]))
    s, h = both[0], both[1]
    out = np.empty((8 + len(terms), kets.shape[2]))
    for k in range(len(s)):
        low, high, norm = slant * k, min(width + k, kets.shape[2]), bras[12, k] / len(kets)
        for image in kets:
            _row(_six(bras, 0, k), image, low, high, terms, d, out)
            for i in range(numba.uint64(low), numba.uint64(high)):
                s[k, i] += norm * out[6, i]
                h[k, i] += norm * out[6, i] * out[7, i]
    return both


@_compiled
def gradient(images: Array, terms: Array, d: int, c: Array, energy: float) -> Array:
    """d(cᵀ(H - E S)c) / dA at fixed norms, of shape (basis, 6).

    Each element contributes (d/2) S [G (B² + W) G - (H / S - E) G], and as much again as a ket.
    W = Σ strength (1 + 2 wᵀGw / range²)^(-d/2-1) 2 w wᵀ / range².
    """
    size = len(c)
    slope, out, inner = np.zeros((size, 6)), np.empty((8 + len(terms), size)), np.empty((6, size))
    for k in range(size):
        xx = yy = zz = xy = xz = yz = 0.0
        for image in images:
            _row(_six(images[0], 0, k), image, 0, size, terms, d, out)
            np.dot(terms[:, :6].T.copy(), out[8:], inner)
            for i in range(size):
                g, b, v = _six(out, 0, i), _six(image, 6, i), _six(inner, 0, i)
                m = (b[0] + v[0], b[1] + v[1], b[2] + v[2], b[3] + v[3], b[4] + v[4], b[5] + v[5])
                x, y, z = (g[0], g[3], g[4]), (g[3], g[1], g[5]), (g[4], g[5], g[2])
                weight, excess = c[i] * out[6, i], out[7, i] - energy
                xx += weight * (_form(x, m, x) - excess * g[0])
                yy += weight * (_form(y, m, y) - excess * g[1])
                zz += weight * (_form(z, m, z) - excess * g[2])
                xy += weight * (_form(x, m, y) - excess * g[3])
                xz += weight * (_form(x, m, z) - excess * g[4])
                yz += weight * (_form(y, m, z) - excess * g[5])
        slope[k] = np.array((xx, yy, zz, xy, xz, yz)) * (d * c[k] * images[0, 12, k] / len(images))
    return slope


@_compiled
def _form(u: Six, m: Six, v: Six) -> float:
    """uᵀMv."""
    return (
        u[0] * (m[0] * v[0] + m[3] * v[1] + m[4] * v[2])
        + u[1] * (m[3] * v[0] + m[1] * v[1] + m[5] * v[2])
        + u[2] * (m[4] * v[0] + m[5] * v[1] + m[2] * v[2])
    )
