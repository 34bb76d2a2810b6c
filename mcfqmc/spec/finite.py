"""Whether a formula is finite at ordinary distances, and what it is where its arithmetic fails."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array, Radial, union

_NEAREST, _FARTHEST = 1e-3, 1e6  # of the ordinary distances, at which a fault is refused
# Round numbers are added because that is where people put poles and zeros.
_ORDINARY = union(np.geomspace(_NEAREST, _FARTHEST, 6000), np.arange(1, 201) / 10)
_PROBES = np.concatenate(
    [np.geomspace(1e-18, _NEAREST, 601)[:-1], _ORDINARY, np.geomspace(_FARTHEST, 1e18, 481)[1:]]
)
_NEGLIGIBLE = 1e-30
_HUGE = 1e100
_QUIET_PROBES = 5  # a single zero, as of sqrt(2 - r) at 2, is not a tail
_PEAKS = 64


class End(NamedTuple):
    """Past `r`, a NaN or an infinity stands for `value`."""

    r: float
    value: float


def finite_ends(function: Radial, overflows: Callable[[float], bool]) -> tuple[End, End]:
    """The inner and the outer end of the range in which a function's arithmetic holds.

    From r = 710 on, exp(r) / (1 + exp(r))^2 is inf/inf and stands for zero, exp(r) / (1 + exp(r))
    for 1, and exp(2 r) - exp(r) for infinity. `overflows(r)` says whether a step leaves the range
    of floats. Any other NaN, infinity or pole at an ordinary distance is a ValueError that
    continues a sentence.
    """
    r, values = _PROBES, function(_PROBES)
    finite, ordinary = np.isfinite(values), (r >= _NEAREST) & (r <= _FARTHEST)
    good, bad = np.flatnonzero(finite), np.flatnonzero(~finite)

    def refuse(index: int) -> ValueError:
        fault = "NaN (not a number)" if np.isnan(values[index]) else "infinite"
        return ValueError(f"is {fault} at r = {r[index]:.4g}. It must be finite at every r > 0.")

    first = int(np.argmax(ordinary))
    if not good.size:
        raise refuse(first)
    anchor = good[min(int(np.searchsorted(good, first)), good.size - 1)]
    start, stop = bad[bad < anchor].max(initial=-1) + 1, bad[bad > anchor].min(initial=len(r))
    inner, outer = End(0.0, math.nan), End(math.inf, math.nan)
    size = np.where(finite & (r >= min(r[anchor], _NEAREST)), np.abs(values), 0)
    alive = np.flatnonzero(size > _NEGLIGIBLE * size.max())
    dead_from = alive[-1] + 1 if alive.size else first
    if start > 0:
        edge = slice(min(start + _QUIET_PROBES, stop - 1), start - 1, -1)
        if (value := _limit(r[edge], values[edge], overflows(r[start - 1]))) is not None:
            inner = End(r[start], value)
        elif start > first:
            raise refuse(first)
    if stop < len(r):
        edge = slice(max(stop - _QUIET_PROBES - 1, start), stop)
        value = _limit(r[edge], values[edge], overflows(r[stop]))
        if stop > dead_from + _QUIET_PROBES:
            outer = End(r[stop - 1], 0.0)
        elif value is not None and not (math.isinf(value) and (finite & ordinary)[stop:].any()):
            outer = End(r[stop - 1], value)
        elif r[stop] <= _FARTHEST:
            raise refuse(max(stop, first))
    inside = slice(max(start, first), min(dead_from + 1, stop, first + len(_ORDINARY)))
    _refuse_poles(function, r[inside], size[inside])
    return inner, outer


def _limit(r: Array, values: Array, overflows: bool) -> float | None:
    """What the last values before an overflow tend to: a constant, an infinity, or neither."""
    size = np.abs(values)
    if len(r) <= _QUIET_PROBES or not (overflows or size[-1] > _HUGE):
        return None
    if np.ptp(size) <= 1e-12 * size[-1]:
        return float(values[-1])
    # Faster than r^0.01, so that a slow approach to a constant is not taken for a wall.
    if (size[1:] / np.exp(0.01 * np.abs(np.diff(np.log(r)))) > size[:-1]).all():
        return math.copysign(math.inf, values[-1])
    return None


def _refuse_poles(function: Radial, r: Array, size: Array) -> None:
    """Close in on the peaks of |V|. A smooth one levels off, and a pole goes on growing."""
    peaks = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    peaks = peaks[np.argsort(-size[peaks])[:_PEAKS]]
    centre = r[peaks]
    width = np.maximum(r[peaks + 1] - centre, centre - r[peaks - 1])
    heights = []
    for _ in range(8):
        points = centre[:, None] + width[:, None] * np.linspace(-1, 1, 33)
        near = np.abs(function(points))
        best = np.arange(len(peaks)), np.argmax(near, axis=1)
        centre, width = points[best], width / 16
        heights.append(near[best])
    poles = centre[~np.isfinite(heights[-1]) | (heights[-1] / 30 > heights[3])]
    if poles.size:
        raise ValueError(f"is infinite at r = {poles.min():.4g}. It must be finite at every r > 0.")
