"""The root of Ω(E) on the grid: a line, checked for poles and for curvature."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from mcfqmc.analysis.pool import jackknife_error
from mcfqmc.arrays import Array

_WINDOW = 5


@dataclass(frozen=True, eq=False)
class Fit:
    """Ω ≈ Σ coefficients[n] (E - origin)^n, fitted to the grid's points `window`."""

    origin: float
    coefficients: Array
    window: tuple[int, int]  # the first point, and one past the last
    roots: Array  # (1 + bins,)
    unresolved: float  # how far a curvature that the grid cannot pin down may move the root


def line_roots(grid: Array, omega: Array) -> Array:
    """The root of the least-squares line, for `omega` of shape (samples, energies, depths)."""
    offset = grid - grid.mean()
    slope = np.einsum("e,sed->sd", offset, omega) / (offset @ offset)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(grid.mean() - omega.mean(axis=1) / slope)


def crossings(omega: Array, numerator: Array) -> tuple[Array, Array]:
    """The grid intervals that hold a root, and those that hold a pole."""
    root = numerator[1:] != numerator[:-1]
    return np.flatnonzero(root), np.flatnonzero(root != (np.sign(omega[1:]) != np.sign(omega[:-1])))


def pole_free(count: int, around: int, poles: Array) -> tuple[int, int]:
    """The run of grid points that holds interval `around` and reaches no other pole."""
    return int(max(poles[poles < around] + 1, default=0)), int(
        min(poles[poles > around] + 1, default=count)
    )


def _polynomial_roots(
    energies: Array, omega: Array, degree: int, start: float
) -> tuple[Array, Array]:
    width = np.ptp(energies)
    fitted = polynomial.polyfit((energies - start) / width, omega.T, degree)
    slope, place = polynomial.polyder(fitted), np.zeros(len(omega))
    with np.errstate(all="ignore"):
        for _ in range(1 if degree == 1 else 8):
            place -= polynomial.polyval(place, fitted, False) / polynomial.polyval(
                place, slope, False
            )
    return fitted[:, 0] / width ** np.arange(degree + 1), start + width * place


def fit_root(grid: Array, omega: Array, window: tuple[int, int], floor: float) -> Fit:
    """A line through `omega` (1 + bins, energies), or a curve near the root if a line would err.

    A higher degree is taken when it moves the root by more than a fifth of its error, and by more
    than its own noise.
    """
    origin = float(grid[slice(*window)].mean())
    coefficients, roots = _polynomial_roots(
        grid[slice(*window)], omega[:, slice(*window)], 1, origin
    )
    start, unresolved = (
        float(np.clip(np.nan_to_num(roots[0]), grid[window[0]], grid[window[1] - 1])),
        0.0,
    )
    first = int(np.searchsorted(grid, start)) - _WINDOW // 2
    first = max(window[0], min(first, window[1] - _WINDOW))
    near = (first, min(first + _WINDOW, window[1]))
    energies = grid[slice(*near)]
    if len(energies) == 2:  # nothing to check the line with: Ω bends on the scale of E itself
        unresolved = abs((roots[0] - energies[0]) * (roots[0] - energies[1]) / start)
    for degree in range(2, len(energies)):
        higher, moved = _polynomial_roots(energies, omega[:, slice(*near)], degree, start)
        shift = abs(moved[0] - roots[0])
        noise, error = (np.nan_to_num(jackknife_error(each)) for each in (moved - roots, roots))
        if not np.isfinite(moved).all():
            return Fit(origin, coefficients, window, roots, math.inf)
        if shift < max(0.2 * error, 2 * noise, floor):
            return Fit(origin, coefficients, window, roots, 0.0)
        origin, coefficients, window, roots = start, higher, near, moved
        # The next term is smaller by about the relative bending of Ω across the window.
        unresolved = shift * min(1.0, abs(higher[2] / higher[1]) * np.ptp(energies))
    return Fit(origin, coefficients, window, roots, float(unresolved))


def roots_by_depth(grid: Array, fit: Fit, omega: Array) -> Array:
    """(samples, depths) from (samples, energies, depths), by the kind of fit that the result has.

    A curve is followed along its tangent at the result: a shallow root may lie far off the grid.
    """
    rows = [row for row in range(*fit.window) if np.isfinite(omega[0, row, 0])]
    width = np.ptp(grid[rows])
    places = (grid[rows] - fit.roots[0]) / width
    powers = np.vander(places, len(fit.coefficients), increasing=True)
    value, slope = np.einsum("ne,sed->nsd", np.linalg.pinv(powers)[:2], omega[:, rows])
    return np.asarray(fit.roots[0] - width * value / slope)
