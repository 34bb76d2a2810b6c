"""Functions of one distance: their range, their behaviour at the ends, and their tables."""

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
    """The distance at which r V(r) changes most, or the Bohr radius if it is constant."""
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


def check_ends(function: Radial, where: str, kinetic: float, dimensions: int) -> None:
    """Refuse a term for which G V, and so the continued fraction, does not exist."""
    far, farther = np.abs(function(np.array([1e17, 1e18])))
    if not farther <= 0.9 * far:
        raise InputError(
            f"{where} does not vanish at large r. Energies are counted from that of free "
            "particles, so subtract its limit; a confining potential cannot be used."
        )
    r = natural_length([function], kinetic) * np.array([1e-7, 1e-5])
    nearer, near = np.abs(r * function(r))
    if not nearer <= 1.5 * near + 1e-9 * kinetic / r[1] * 1e-5:
        raise InputError(
            f"{where} grows faster than 1/r as r goes to 0, and the continued fraction does not "
            "exist for such a core. Soften it, for instance with sqrt(r^2 + a^2) in place of r."
        )
    if dimensions == 1 and near > 0 and nearer > 0.5 * near:
        raise InputError(
            f"{where} has a 1/r core, which cannot be integrated in one dimension. Soften it, "
            "for instance with sqrt(r^2 + a^2) in place of r."
        )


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
