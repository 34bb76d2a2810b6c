"""The radial functions of published potentials that are more than a sum of simple forms.

Nuclear ones are in MeV and fm, and helium's in K and Å. All are written so that nothing cancels
or overflows, from r = 1e-9 to 1e18.
"""

import math
from functools import cache, lru_cache, partial

import numpy as np

from mcfqmc.arrays import Array, Radial

PARTS = (
    "central",
    "tau_tau",
    "sigma_sigma",
    "sigma_tau",
    "tensor",
    "tensor_tau",
    "spin_orbit",
    "spin_orbit_tau",
)
"""The operators of a nuclear force, in their usual order."""

_FAR = 5000.0  # fm; every exponential has underflowed by here


def lm2m2(r: Array) -> Array:
    """R. A. Aziz and M. J. Slaman, J. Chem. Phys. 94, 8047 (1991)."""
    x = np.maximum(r / 2.9695, 1e-20)
    repulsion = 189635.353 * np.exp(-10.70203539 * x - 1.90740649 * x**2)
    dispersion = (1.34687065 + (0.41308398 + 0.17060159 / x**2) / x**2) / x**6
    damping = np.exp(-(np.maximum(1.4088 / x - 1, 0) ** 2))
    phase = np.clip((x - 1.003535949) / (1.454790369 - 1.003535949), 0, 1)
    return 10.97 * (repulsion - dispersion * damping + 0.0026 * (1 - np.cos(2 * np.pi * phase)))


# Argonne v8′ in each channel: the weights of one-pion exchange, T², W, μr W and (μr)² W.
# Central functions are labelled by the pair's spin and isospin, and the others by its isospin.
_V8 = {
    "c00": (9, -2.72875, 1639.3419, 747.7506042548, 0),
    "c01": (-3, -11.06948, 3272.002666667, 1821.143071556, 0),
    "c10": (-3, -8.6277, 2605.2682, 1459.634457669, 441.9733),
    "c11": (1, -6.504443333333, 2510.121033333, 1345.327890389, 115.4202333333),
    "t0": (-3, 1.485601, 0, -1126.8359, 370.1324),
    "t1": (1, 0.7709791666667, -3.892416666667, -192.205398593, -654.3546666667),
    "ls0": (0, 0.14511, 231.9331, 125.7559308651, -409.6828),
    "ls1": (0, -0.997615, -575.228, -311.8930958956, 1007.3414),
}
_ARGONNE_HBAR_C = 197.327053


@cache
def _argonne_weights(operators: int) -> Array:
    """(operators, 6) of the central and tensor pion terms, and the other four of `_V8`."""
    c00, c01, c10, c11, t0, t1, ls0, ls1 = (
        np.array([0, pion, *rest] if name[0] == "t" else [pion, 0, *rest], float)
        for name, (pion, *rest) in _V8.items()
    )
    # The deuteron's channel makes up for the operators that are dropped.
    c10 = c10 - 0.3 * ls0 * (operators <= 6) + 0.8735 * t0 * (operators <= 4)
    return np.array(
        [
            (9 * c11 + 3 * c10 + 3 * c01 + c00) / 16,
            (3 * c11 - 3 * c10 + c01 - c00) / 16,
            (3 * c11 + c10 - 3 * c01 - c00) / 16,
            (c11 - c10 - c01 + c00) / 16,
            (3 * t1 + t0) / 4,
            (t1 - t0) / 4,
            (3 * ls1 + ls0) / 4,
            (ls1 - ls0) / 4,
        ][:operators]
    )


@lru_cache(maxsize=1)
def _argonne_shapes(radii: bytes) -> Array:
    """All parts of the force are sums of these, and are asked for at the same radii in turn."""
    r = np.frombuffer(radii)
    neutral, charged = 134.9739, 139.5675
    cutoff = -np.expm1(-2.1 * r**2)

    def shapes(mass: float) -> Array:
        x = mass / _ARGONNE_HBAR_C * r
        yukawa = np.exp(-x) / x * cutoff
        return np.array([yukawa, (1 + 3 / x + 3 / x**2) * yukawa * cutoff])

    pion = 0.075 / 9 * (neutral**3 / charged**2 * shapes(neutral) + 2 * charged * shapes(charged))
    mean = (neutral + 2 * charged) / 3
    x, core = mean / _ARGONNE_HBAR_C * r, 1 / (1 + np.exp((r - 0.5) / 0.2))
    return np.array([*pion, shapes(mean)[1] ** 2, core, x * core, x * x * core])


def argonne(operators: int, part: int, r: Array) -> Array:
    """R. B. Wiringa and S. C. Pieper, nucl-th/0207050: v8′, v6′ or v4′, by `operators`."""
    shapes = _argonne_shapes(np.clip(r, 1e-50, _FAR, dtype=float).tobytes())
    return np.asarray(
        np.einsum("s,sn->n", _argonne_weights(operators)[part], shapes).reshape(np.shape(r))
    )


def argonne_coulomb(r: Array) -> Array:
    """Between two protons, with their form factor."""
    x = 4.27 * np.minimum(r, _FAR)
    screened = -np.expm1(-x) - np.exp(-x) * x * (11 / 16 + 3 * x / 16 + x**2 / 48)
    return _ARGONNE_HBAR_C / 137.035989 * screened / r


# By R₀: C_S, C_T, C_pp and C_nn in fm², and C_1 to C_7 in fm⁴.
_CONTACTS = {
    1.0: (
        (5.4385, 0.27672, 0.062963, 0.04344),
        (-0.14084, 0.04243, -0.12338, 0.11018, -2.11254, 0.15898, -0.26994),
    ),
    1.2: (
        (2.68765, 0.23382, 0.064192, 0.04877),
        (-0.07951, 0.0761, -0.16926, 0.12359, -1.9428, 0.21421, -0.34193),
    ),
}
CUTOFFS = tuple(_CONTACTS)
_CHIRAL_HBAR_C = 197.327
_DECAY = 92.4 / _CHIRAL_HBAR_C
_NODES = 40  # enough for 1e-10 of the two-pion terms out to 20 fm, where they are 1e-13 MeV


@cache
def _spectrum(part: int) -> tuple[Array, Array]:
    """Masses μ and weights of the Yukawa functions that add up to pion exchange, in fm⁻¹.

    The N²LO terms have closed forms, but those lose all their digits at small r.
    """
    g, m, top = 1.267, 138.03 / _CHIRAL_HBAR_C, 1000 / _CHIRAL_HBAR_C
    c1, c3, c4 = np.array([-0.81, -3.4, 3.4]) * _CHIRAL_HBAR_C / 1000
    # In k = √(μ² - 4m²) the integrands are smooth at the threshold.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    half = math.sqrt(top**2 - 4 * m**2) / 2
    k = half * (nodes + 1)
    mu = np.sqrt(k**2 + 4 * m**2)
    eta = 4 * m**2 * (5 * g**4 - 4 * g**2 - 1) - mu**2 * (23 * g**4 - 10 * g**2 - 1)
    eta -= 48 * g**4 * m**4 / k**2
    densities = (
        3 * g**2 / 128 * (mu**2 - 2 * m**2) * (4 * c1 * m**2 + c3 * (mu**2 - 2 * m**2)),
        eta * k / (1536 * np.pi),
        g**4 * k * mu**2 / (128 * np.pi),
        c4 * g**2 * k**2 * mu**2 / 384,
        -(g**4) * k * mu**2 / (256 * np.pi),
        -c4 * g**2 * k**2 * mu**2 / 768,
    )
    weights = half * weights * k / mu * densities[part] / (np.pi**2 * _DECAY**4)
    if PARTS[part] not in ("sigma_tau", "tensor_tau"):
        return mu, weights
    pions = np.array([134.98, 139.57]) / _CHIRAL_HBAR_C
    one_pion = np.array([1, 2]) / 3 * pions**2 / (12 * np.pi) * (1.29 / (2 * _DECAY)) ** 2
    return np.append(mu, pions), np.append(weights, one_pion)


def chiral(cutoff: float, part: int, r: Array) -> Array:
    """A. Gezerlis et al., arXiv:1406.0454: the isoscalar part of the local N²LO force."""
    r = np.clip(r, 1e-50, _FAR)
    u = (r / cutoff) ** 4
    (cs, ct, cpp, cnn), (c1, c2, c3, c4, c5, c6, c7) = _CONTACTS[cutoff]
    a, b = 20 - 16 * u, (8 - 16 * u) / 3
    constant = (cs + (cpp + cnn) / 4, (cpp + cnn) / 12, ct, 0, 0, 0, 0)[part]
    gradient = (c1 * a, c2 * a, (c3 + c6 / 3) * a, (c4 + c7 / 3) * a, c6 * b, c7 * b, 2 * c5)[part]
    contact = (constant + gradient * u / r**2) * np.exp(-u) / (np.pi * math.gamma(0.75) * cutoff**3)
    pions = np.zeros(np.shape(r))
    if PARTS[part] != "spin_orbit":
        for mass, weight in zip(*_spectrum(part), strict=True):
            x = mass * r
            pions += weight * np.exp(-x) * (1 + (3 + 3 / x) / x if "tensor" in PARTS[part] else 1)
    return _CHIRAL_HBAR_C * (contact - np.expm1(-u) * pions / r)


FORCES: dict[str, list[Radial]] = {
    **{f"av{n}p": [partial(argonne, n, part) for part in range(n)] for n in (8, 6, 4)},
    **{f"n2lo_{r0}": [partial(chiral, r0, part) for part in range(7)] for r0 in CUTOFFS},
}
"""The functions of each nuclear force, in the order of `PARTS`."""

CURVES: dict[str, Radial] = {
    "lm2m2": lm2m2,
    "argonne_coulomb": argonne_coulomb,
    **{f"{name}_{PARTS[n]}": f for name, force in FORCES.items() for n, f in enumerate(force)},
}
