"""Σ_i w_i g(R - R_i) over all sources, for each target: the cost of multiple cancellation.

g is the free Green's function, (1 - ∇²) g = δ, in as many dimensions as the points have.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kve

from mcfqmc.arrays import Array
from mcfqmc.kernels.functions import exp2_single, log_single
from mcfqmc.kernels.jit import inline, kernel
from mcfqmc.kernels.simd import (
    aligned,
    from_lanes,
    lanes,
    like,
    maximum,
    minimum,
    rough_inverse_sqrt,
    to_lanes,
    widen,
)

_LOG2_E = 1 / math.log(2)
_SOURCES_PER_TILE = 128  # summed in float32, and small enough for the first-level cache
_TARGETS_PER_TASK = 512
_CHEBYSHEV_DEGREE = 24
_FARTHEST = 115.0  # g is taken as constant past this s, where it has fallen by 1e-35


def log_green(distance: Array, dimensions: int) -> Array:
    """ln g(R), g = (2π)^(-M/2) R^(1 - M/2) K_{M/2-1}(R)."""
    order = dimensions / 2 - 1
    bessel = np.log(kve(order, distance)) - distance
    return np.asarray(bessel - order * np.log(distance) - dimensions / 2 * math.log(2 * math.pi))


class _Shape(NamedTuple):
    """g, up to the factor `scale`, in a form that suits float32, as a function of s = R log2(e).

    In a few odd dimensions it is 2^-s s^-power × series(1/s), exactly. Otherwise log2(g 2^s) is a
    Chebyshev series in ln s. Below `nearest` g is taken as constant, so that it cannot overflow.
    """

    series: Array
    power: tuple[int, ...]  # as the length of a tuple, so that loops over it unroll
    elementary: bool
    nearest: float
    middle: float
    stretch: float
    scale: float


@functools.cache
def _shape(dimensions: int) -> _Shape:
    typical = math.sqrt(dimensions)
    nearest = max(1e-6, typical * 10 ** (-28 / max(dimensions - 2, 1)))
    if dimensions % 2 and dimensions <= 15:
        n = (dimensions - 3) // 2
        series = [math.comb(n + k, k) * math.perm(n, k) * (_LOG2_E / 2) ** k for k in range(n + 1)]
        scale = 0.5 * (_LOG2_E / (2 * math.pi)) ** (n + 1)
        return _Shape(np.array(series, np.float32), (0,) * (n + 1), True, nearest, 0.0, 0.0, scale)
    low, high = math.log(nearest), math.log(_FARTHEST)
    level = float(log_green(np.array(typical), dimensions))

    def smooth_part(t: Array) -> Array:
        r = np.exp(0.5 * (low + high + t * (high - low))) / _LOG2_E
        return np.asarray(_LOG2_E * (log_green(r, dimensions) + r - level))

    fit = np.polynomial.Chebyshev.interpolate(smooth_part, _CHEBYSHEV_DEGREE).coef
    stretch = 1 / (high - low)
    return _Shape(fit.astype(np.float32), (0,), False, nearest, low + high, stretch, math.e**level)


@inline
def _elementary_green(squares: Array, count: int, shape: _Shape, scratch: Array) -> None:
    rows, radii, power = lanes(squares), lanes(scratch), len(shape.power)
    for i in range(count):
        inverse = rough_inverse_sqrt(rows[i])
        radii[i] = 0.0 - rows[i] * inverse
        value = like(inverse, shape.series[power - 1])
        for n in range(power - 2, -1, -1):
            value = value * inverse + shape.series[n]
        for _ in range(power // 2):
            value *= inverse * inverse
        rows[i] = value * inverse if power % 2 else value
    for i in range(count):
        rows[i] *= exp2_single(radii[i])


@inline
def _bessel_green(squares: Array, count: int, shape: _Shape, scratch: Array) -> None:
    rows, places = lanes(squares), lanes(scratch)
    for i in range(count):
        places[i] = (log_single(rows[i]) - shape.middle) * (2 * shape.stretch)
        rows[i] = shape.series[0] - rows[i] * rough_inverse_sqrt(rows[i])
    for i in range(0, count, 4):  # Clenshaw's recurrence, four at a time to hide its latency
        s, t, u, v = places[i], places[i + 1], places[i + 2], places[i + 3]
        a = b = c = d = e = f = g = h = like(s, 0.0)
        for n in range(_CHEBYSHEV_DEGREE, 0, -1):
            term = shape.series[n]
            a, b, c, d = b, s * b + (term - a), d, t * d + (term - c)
            e, f, g, h = f, u * f + (term - e), h, v * h + (term - g)
        rows[i] += 0.5 * s * b - a
        rows[i + 1] += 0.5 * t * d - c
        rows[i + 2] += 0.5 * u * f - e
        rows[i + 3] += 0.5 * v * h - g
    for i in range(count):
        rows[i] = exp2_single(maximum(rows[i], -120.0))


@kernel
def _all_pairs(
    targets: Array,
    sources: Array,
    axes: tuple[int, ...],
    shape: _Shape,
    scratch: Array,
    sums: Array,
) -> None:
    """targets (batches, M, LANES); sources (n, M + 2), with two weights last and n a multiple of 4.

    The work is cut into short loops over a tile of sources: in one long loop the CPU would wait
    on each pair's chain of dependent operations.
    """
    target, out, rows, dimensions = lanes(targets), lanes(sums), lanes(scratch[0]), len(axes)
    for start in range(0, len(sources), _SOURCES_PER_TILE):
        tile = sources[start : start + _SOURCES_PER_TILE]
        for batch in range(len(targets)):
            zero = like(target[batch, 0], 0.0)
            for i in range(0, len(tile), 2):
                one = other = zero
                for axis in range(dimensions):
                    apart = target[batch, axis] - tile[i, axis]
                    one += apart * apart
                    apart = target[batch, axis] - tile[i + 1, axis]
                    other += apart * apart
                rows[i] = minimum(maximum(one, shape.nearest**2), _FARTHEST**2)
                rows[i + 1] = minimum(maximum(other, shape.nearest**2), _FARTHEST**2)
            if shape.elementary:
                _elementary_green(scratch[0], len(tile), shape, scratch[1])
            else:
                _bessel_green(scratch[0], len(tile), shape, scratch[1])
            a = b = c = d = zero
            for i in range(0, len(tile), 2):
                a += tile[i, dimensions] * rows[i]
                b += tile[i, dimensions + 1] * rows[i]
                c += tile[i + 1, dimensions] * rows[i + 1]
                d += tile[i + 1, dimensions + 1] * rows[i + 1]
            out[batch, 0] += widen(a + c)
            out[batch, 1] += widen(b + d)


@kernel
def _scan(targets: Array, sources: Array, weights: Array, way: int, sums: Array) -> None:
    """Add the sources on one side of each target: the left for way = 1, the right for -1."""
    i = 0 if way > 0 else len(sources) - 1
    first, second, place = 0.0, 0.0, sources[i]
    for count in range(len(targets)):
        j = count if way > 0 else len(targets) - 1 - count
        # A source that coincides with a target counts as lying to its left.
        while 0 <= i < len(sources) and (sources[i] <= targets[j]) == (way > 0):
            decay = math.exp(-abs(sources[i] - place))
            first, second = first * decay + weights[i, 0], second * decay + weights[i, 1]
            place, i = sources[i], i + way
        decay = 0.5 * math.exp(-abs(targets[j] - place))
        sums[j, 0] += first * decay
        sums[j, 1] += second * decay


def _sum_on_a_line(targets: Array, sources: Array, weights: Array) -> Array:
    """g = exp(-|z|)/2 factorises, so two scans over sorted points do the whole sum."""
    if np.any(sources[1:] < sources[:-1]):
        by_source = np.argsort(sources)
        sources, weights = sources[by_source], weights.take(by_source, 0)
    by_target = np.argsort(targets)
    targets, sources = targets[by_target], np.ascontiguousarray(sources)
    ordered = np.zeros((len(targets), 2))
    for way in (1, -1):
        _scan(targets, sources, weights, way, ordered)
    sums = np.empty_like(ordered)
    sums[by_target] = ordered
    return sums


def green_sums(
    targets: Array,
    sources: Array,
    weights: Array,
    spread: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map,
) -> Array:
    """Σ_i weights[i, c] g(targets[j] - sources[i]), for both columns c of the weights.

    `targets` is (m, M), `sources` (n, M), `weights` (n, 2) and the result (m, 2). `spread` is a
    `map` that may use threads; the digits do not depend on it.
    """
    dimensions = targets.shape[1]
    if dimensions == 1:
        return _sum_on_a_line(targets[:, 0], sources[:, 0], weights)
    shape = _shape(dimensions)
    units = np.maximum(np.abs(weights).max(axis=0), 1e-300)
    table = np.zeros((-(-len(sources) // 4) * 4, dimensions + 2), np.float32)
    np.multiply(sources, _LOG2_E, out=table[: len(sources), :dimensions])
    np.divide(weights, units, out=table[: len(sources), dimensions:])
    sums = np.empty((len(targets), 2))

    def task(start: int) -> None:
        part = slice(start, start + _TARGETS_PER_TASK)
        batches = to_lanes(targets[part] * _LOG2_E, np.float32)
        scratch, out = aligned(2, _SOURCES_PER_TILE, dtype=np.float32), aligned(len(batches), 2)
        _all_pairs(batches, table, (0,) * dimensions, shape, scratch, out)
        sums[part] = from_lanes(out)[: len(sums[part])] * (units * shape.scale)

    list(spread(task, range(0, len(targets), _TARGETS_PER_TASK)))
    return sums
