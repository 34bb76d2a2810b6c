"""How a pair's wave answers a force, to first order: K (∇² - κ²) g Y = V Y, with Y of degree l.

No sum of Gaussians follows a step in V or its 1/r, nor the r² ln r that a tensor force gives if it
does not vanish at r = 0. This g has all of them. κ only keeps it short.
"""

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.kernels import tables

_FARTHEST = 40.0  # lengths; no force is felt beyond
_REACH = 7.0  # ranges, past which a Gaussian is lost in rounding
_STRONGEST = 30.0  # times K / (r × length). More would be a core that no walker enters


def response(force: Radial, degree: int, kinetic: float, length: float, unit: float) -> Array:
    """(3, radii) g over (r/length)^l at `tables.radii`, and its first two derivatives by r²."""
    from scipy import special  # slow to import, and few runs come here

    every = tables.radii(unit)
    r = every[: 4 * np.searchsorted(every[::4], _FARTHEST * length)]
    x, most = r / length, _STRONGEST * length / r
    with np.errstate(all="ignore"):
        source = np.nan_to_num(force(r) * length**2 / kinetic).clip(-most, most)
    source *= np.exp(-((2.5 * x / _FARTHEST) ** 4))
    degrees = np.array([[degree], [degree + 1]])
    rising, falling = special.spherical_in(degrees, x), special.spherical_kn(degrees, x) * 2 / np.pi
    inside = tables.integrals(rising[0] * source * x * x / length, r)[0]
    outside = tables.integrals(falling[0] * source * x * x / length, r)[1]
    value = -(falling[0] * inside + rising[0] * outside) / x**degree
    slope = (falling[1] * inside - rising[1] * outside) / x ** (degree + 1)  # over x
    bend = source / x**degree + value - (2 * degree + 3) * slope  # f″ - f′/x
    found = np.array([value, slope / (2 * length**2), bend / (2 * r * length) ** 2])
    return np.pad(found, ((0, 0), (0, len(every) - len(r))))


def sharp_part(table: Array, degree: int, rates: Array, unit: float) -> Array:
    """A response less what exp(-rates r²) can make of it.

    An optimiser would play the rest off against those, which another force would then upset.
    """
    r = tables.radii(unit)
    near = np.flatnonzero(r < _REACH / np.sqrt(rates.min()))
    gaussians = np.exp(-np.outer(rates, r[near] ** 2))
    some = np.flatnonzero(r[near] > 0.5 / np.sqrt(rates.max()))[::16]
    basis = (gaussians[:, some] * (rates[:, None] * r[some] ** 2) ** (degree // 2)).T
    shares = np.linalg.lstsq(basis, table[0, some] * r[some] ** degree, rcond=1e-5)[0]
    left = table.copy()
    left[:, near] -= shares * rates ** (degree // 2) * (-rates) ** np.arange(3)[:, None] @ gaussians
    return left
