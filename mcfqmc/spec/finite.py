"""Whether a formula is finite at ordinary distances."""

import math

import numpy as np

from mcfqmc.arrays import Array, Radial

# Round numbers are added because that is where people put poles and zeros.
_PROBES = np.union1d(np.geomspace(1e-3, 1e6, 6000), np.arange(1, 201) / 10)
_FAR_PROBES = np.geomspace(1e6, 1e15, 400)[1:]
_NEGLIGIBLE = 1e-30
_QUIET_PROBES = 5  # a single zero, as of sqrt(2 - r) at 2, is not a tail
_PEAKS = 64


def finite_reach(function: Radial) -> float:
    """The r past which a function has died away and only overflow is left; inf if there is none.

    exp(r) / (1 + exp(r))^2 is inf/inf from r = 710 on, and stands for zero there. Any other NaN,
    infinity or pole from r = 0.001 to 1e6 is a ValueError that continues a sentence.
    """
    r = np.concatenate([_PROBES, _FAR_PROBES])
    size = np.abs(function(r))
    finite = np.isfinite(size)
    alive = np.flatnonzero(finite & (size > _NEGLIGIBLE * size[finite].max(initial=0)))
    dead_from = alive[-1] + 1 if alive.size else 0
    end = len(r) if finite.all() else int(np.argmin(finite))
    has_died = end > dead_from + _QUIET_PROBES
    if end < len(_PROBES) and not has_died:
        fault = "NaN (not a number)" if np.isnan(size[end]) else "infinite"
        raise ValueError(f"is {fault} at r = {r[end]:.4g}. It must be finite at every r > 0.")
    ordinary = min(dead_from + 1, len(_PROBES))
    _refuse_poles(function, r[:ordinary], size[:ordinary])
    return float(r[end - 1]) if has_died and end < len(r) else math.inf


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
