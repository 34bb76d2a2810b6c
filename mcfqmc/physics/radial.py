"""Functions of one distance: their range, their behaviour at the ends, and their tables."""

import math
from collections.abc import Sequence

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.errors import InputError

SCAN = np.logspace(-18, 18, 1441)
"""Distances that cover any system in any units."""

_NODES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_PROBES = np.array([0.15, 0.5, 0.85])
_TOLERANCE = 1e-10
_INTERVALS = [512, 2048, 8192, 32768]


def scanned(function: Radial) -> Array:
    return np.nan_to_num(function(SCAN), nan=0.0, posinf=0.0, neginf=0.0).clip(-1e250, 1e250)


def natural_length(functions: Sequence[Radial], kinetic: float) -> float:
    """The distance at which r V(r) changes most, or the Bohr radius if it is constant.

    That has no meaning for a singular core or a trap, which get the size of their `best_cloud`.
    """
    if any(why_no_free_fraction(each, kinetic, 3) for each in functions):
        return best_cloud(lambda r: sum(each(r) for each in functions) + 0 * r, kinetic)
    return _range(functions, kinetic)


def in_clouds(values: Array, sizes: Array, freedom: int, r: Array = SCAN) -> Array:
    """The means of a function at `r`, in Gaussians of so many dimensions and those rms sizes."""
    density = r**freedom * np.exp(-0.5 * freedom * (r / sizes[:, None]) ** 2)
    return np.asarray(density @ values / np.maximum(density.sum(axis=1), 1e-300))


def best_cloud(function: Radial, kinetic: float) -> float:
    """Roughly the size of a pair's lowest state, or of the force's range if nothing is bound."""
    with np.errstate(all="ignore"):
        v = np.nan_to_num(function(SCAN), nan=0.0).clip(-1e250, 1e250)
    far = limit(function, 1.0)
    v = v - far if math.isfinite(far) else np.abs(v) if far < 0 else v
    energy = v + kinetic / SCAN**2
    best = int(np.argmin(energy))
    if 0 < best < len(SCAN) - 1 and (energy[best] < 0 or math.isinf(far)):
        return float(SCAN[best])
    # The strongest pull, or else where the push is no longer strong.
    coupling = v * SCAN**2 / kinetic
    best = int(np.argmin(coupling))
    if coupling[best] < 0 and 0 < best < len(SCAN) - 1:
        return float(SCAN[best])
    edges = np.flatnonzero(np.diff(coupling > min(1.0, coupling.max() / 2)))
    return float(SCAN[edges[-1]]) if len(edges) and np.ptp(coupling) > 1e-6 else 1.0


def _range(functions: Sequence[Radial], kinetic: float) -> float:
    change, bohr = np.zeros(len(SCAN)), 1.0
    for function in functions:
        scaled = SCAN * scanned(function)
        relevance = np.minimum(1, np.abs(scaled) * SCAN / kinetic)
        steps = np.abs(np.gradient(scaled))
        change += np.where(steps > 1e-9 * np.abs(scaled), steps, 0) * relevance
        if scaled.any():
            bohr = kinetic / np.abs(scaled).max()
    if not change.any():
        return float(bohr)
    return float(SCAN[np.searchsorted(np.cumsum(change), 0.5 * change.sum())])


def core_charge(function: Radial, length: float) -> float:
    """The limit of r V(r) at r = 0."""
    r = length * np.array([1e-7, 2e-7])
    near, next_nearest = r * function(r)
    charge = float(2 * near - next_nearest)
    return charge if abs(charge) > 0.9 * abs(near) else 0.0


def limit(function: Radial, length: float) -> float:
    """V at infinity, which may be ±inf; NaN if it keeps swinging."""
    with np.errstate(all="ignore"):
        values = function(length * 10.0 ** np.array([2, 3, 6, 12, 24, 48, 80]))
        swing = function(length * 1e12 * np.linspace(1, 1.001, 7))
        if np.ptp(swing) > 0.1 * np.abs(swing).max() > 1e-6 * abs(values[0]):
            return math.nan
    near, far = [0.0, 0.0, *values[~np.isnan(values)].tolist()][-2:]
    if math.isinf(far) or abs(far - near) <= 1e-3 * abs(far):
        return far
    return 0.0 if abs(far) < abs(near) else math.copysign(math.inf, far)


def growth(function: Radial, length: float) -> float:
    """The power of r with which |V| grows far out."""
    with np.errstate(all="ignore"):
        near, far = np.abs(function(length * np.array([1e3, 1e4])))
        return float(np.nan_to_num(np.log10(far / near), nan=math.inf))


def why_no_free_fraction(function: Radial, kinetic: float, dimensions: int) -> str | None:
    """Why G V does not exist for the free G, as the end of a sentence; None if it does."""
    far, farther = np.abs(function(np.array([1e17, 1e18])))
    if not farther <= 0.9 * far:
        return "does not vanish at large r"
    r = _range([function], kinetic) * np.array([1e-7, 1e-5])
    nearer, near = np.abs(r * function(r))
    if not nearer <= 1.5 * near + 1e-9 * kinetic / r[1] * 1e-5:
        return "grows faster than 1/r as r goes to 0"
    if dimensions == 1 and near > 0 and nearer > 0.5 * near:
        return "has a 1/r core, which cannot be integrated in one dimension"
    return None


def core_depth(function: Radial, kinetic: float, length: float) -> float:
    """By how many e-foldings a wave at zero energy falls inside a repulsive core."""
    r = length * np.geomspace(1e-5, 30, 3000)
    with np.errstate(all="ignore"):
        v = np.nan_to_num(function(r), nan=0.0, posinf=1e200)
    inside = r < r[np.argmin(v)] if v.min() < 0 else r < length
    return float(np.sum(np.sqrt(np.maximum(v, 0) / kinetic) * np.gradient(r) * inside))


def tabulate(functions: Sequence[Radial], length: float) -> tuple[Array, float]:
    """Piecewise cubics of x V(r) in x = r / (r + length), and their mean absolute error.

    The map covers every distance, and makes both ends of a 1/r term polynomial. The shape is
    (functions, intervals, 4), in falling powers of the place within the interval.
    """
    for intervals in _INTERVALS:
        x = (np.arange(intervals)[:, None] + np.concatenate([_NODES, _PROBES])) / intervals
        r = (length * x / (1 - x)).ravel()
        values = np.array([x * function(r).reshape(x.shape) for function in functions])
        if not np.isfinite(values).all():
            where = r[np.flatnonzero(~np.isfinite(values).all(axis=0))[0]]
            raise InputError(f"The potential is not a finite number at r = {where:.4g}.")
        cubics = values[..., :4] @ np.linalg.inv(np.vander(_NODES, 4)).T
        error = np.abs(cubics @ np.vander(_PROBES, 4).T - values[..., 4:]).mean(axis=(1, 2))
        if (error <= _TOLERANCE * np.abs(values).mean(axis=(1, 2))).all():
            break
    return cubics, float(error.max())
