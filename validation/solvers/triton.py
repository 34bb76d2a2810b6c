"""Three nucleons of any J, parity and isospin, with all eight operators: hyperspherical harmonics.

With x = r₁ - r₂ = ρ cos α x̂ and y = (2/√3)(r₃ - (r₁ + r₂)/2) = ρ sin α ŷ, T = -(ħ²/m) ∇² in six
dimensions. A channel couples l_x and l_y to L, the pair's spin s and the third spin to S, and L and
S to J. It has one harmonic of each grand angular momentum K. In antisymmetric states V = 3 V₁₂.
Every angular matrix is summed over explicit components, so no recoupling formula is relied on.
"""

import itertools
import math
from collections.abc import Mapping
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import lobpcg

from validation.solvers.model import Answer, Array, Function

OPERATORS = (
    *("central", "tau_tau", "sigma_sigma", "sigma_tau"),
    *("tensor", "tensor_tau", "spin_orbit", "spin_orbit_tau"),
)


class Level(NamedTuple):
    """The default is the triton's."""

    total: float = 0.5
    odd: bool = False
    isospin: float = 0.5
    state: int = 0


_TRITON = Level()


class _Channel(NamedTuple):
    ly: int
    lx: int
    orbital: int
    pair_spin: int
    spin: float
    total: float

    @property
    def pair_isospin(self) -> int:
        return (1 + self.lx + self.pair_spin) % 2


def _channels(highest: int, level: Level) -> list[_Channel]:
    orbitals = range(round(level.total + 2.5))
    spins = range(2), (0.5, 1.5), [level.total]
    options = range(highest + len(orbitals)), range(highest + 1), orbitals, *spins
    return [
        c
        for c in itertools.starmap(_Channel, itertools.product(*options))
        if (c.lx + c.ly) % 2 == level.odd
        and abs(c.lx - c.ly) <= c.orbital <= c.lx + c.ly
        and c.spin <= c.pair_spin + 0.5
        and level.isospin <= c.pair_isospin + 0.5
        and abs(c.orbital - c.spin) <= c.total <= c.orbital + c.spin
    ]


@cache
def _momentum(j: float) -> Array:
    """Jx, Jy and Jz, with m falling."""
    m = j - np.arange(2 * j + 1)
    up = np.diag(np.sqrt(j * (j + 1) - m[1:] * (m[1:] + 1)), 1)
    return np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)])


@cache
def _coupling(a: float, b: float, j: float) -> Array:
    """Clebsch-Gordan coefficients [m_a, m_b, m], by lowering the highest state."""
    one, two = _momentum(a), _momentum(b)
    total = np.kron(one, np.eye(len(two[0]))) + np.kron(np.eye(len(one[0])), two)
    lower = (total[0] - 1j * total[1]).real
    states = [linalg.null_space(np.vstack([lower.T, total[2].real - j * np.eye(len(lower))]))[:, 0]]
    for _ in range(round(2 * j)):
        states.append(lower @ states[-1] / np.linalg.norm(lower @ states[-1]))
    return np.array(states).T.reshape(len(one[0]), len(two[0]), -1)


def _three_halves(pair: int, total: float) -> Array:
    """[m₁, m₂, m₃, m] of three spins, or isospins."""
    return _coupling(0.5, 0.5, pair) @ _coupling(pair, 0.5, total).reshape(2 * pair + 1, -1)


def _spherical(n: int, polar: Array, azimuth: Array | float) -> Array:
    m = (n - np.arange(2 * n + 1)).reshape(-1, *[1] * np.ndim(polar))
    return special.sph_harm_y(n, m, polar, azimuth)


@cache
def _directions(bra: int, ket: int) -> Array:
    """⟨l m|r̂_a r̂_b|l' m'⟩, of shape (3, 3, 2l + 1, 2l' + 1)."""
    count = bra + ket + 3
    z, weights = np.polynomial.legendre.leggauss(count)
    polar, azimuth = np.meshgrid(np.arccos(z), 2 * np.pi * np.arange(count) / count, indexing="ij")
    unit = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    left, right = _spherical(bra, polar, azimuth).conj(), _spherical(ket, polar, azimuth)
    left = left * weights[:, None] * 2 * np.pi / count
    return np.einsum("mij,aij,bij,nij->abmn", left, unit, unit, right, optimize=True)


@cache
def _state(c: _Channel) -> Array:
    """[m_x, m_y, the eight spin states], for M = J."""
    spins = _three_halves(c.pair_spin, c.spin).reshape(8, -1)
    coupled = _coupling(c.orbital, c.spin, c.total)[..., 0]
    return _coupling(c.lx, c.ly, c.orbital) @ coupled @ spins.T


_PAULI = [
    np.array([reduce(np.kron, [s if i == n else np.eye(2) for i in range(3)]) for s in sigma])
    for n, sigma in enumerate([2 * _momentum(0.5)] * 2)
]
_BOTH = _PAULI[0][:, None] @ _PAULI[1]


@cache
def _operators(bra: _Channel, ket: _Channel) -> Array:
    """The eight operators of the pair, between two channels of the same l_y."""
    if bra.pair_isospin != ket.pair_isospin:
        return np.zeros(8)
    between = np.einsum("mys,nyt->mnst", _state(bra), _state(ket))
    tensor = 3 * np.sum(
        np.tensordot(_directions(bra.lx, ket.lx), _BOTH, ((0, 1), (0, 1))) * between
    )
    plain = sigma = spin_orbit = 0.0
    if bra.lx == ket.lx:
        plain, sigma = np.einsum("mmss", between), np.sum(np.trace(between) * np.trace(_BOTH))
        spin_orbit = np.einsum("amn,ast,mnst", _momentum(bra.lx), sum(_PAULI) / 2, between)
    tau = 4 * bra.pair_isospin - 3
    return np.outer(np.real([plain, sigma, tensor - sigma, spin_orbit]), [1, tau]).ravel()


def _hyperangular(c: _Channel, grand: Array | int, alpha: Array) -> Array:
    """Normalised with cos² α sin² α dα."""
    n, a, b = (grand - c.lx - c.ly) // 2, c.ly + 0.5, c.lx + 0.5
    gamma = special.gammaln
    log = gamma(n + 1) + gamma(n + a + b + 1) - gamma(n + a + 1) - gamma(n + b + 1)
    shape = np.cos(alpha) ** c.lx * np.sin(alpha) ** c.ly
    return (
        np.sqrt(2 * (grand + 2) * np.exp(log))
        * shape
        * special.eval_jacobi(n, a, b, np.cos(2 * alpha))
    )


def _alphas(count: int) -> tuple[Array, Array]:
    """A rule for cos² α sin² α dα that is exact for polynomials in cos 2α."""
    alpha = np.pi / 2 * (np.arange(count) + 0.5) / count
    return alpha, np.pi / 8 / count * np.sin(2 * alpha) ** 2


@cache
def _antisymmetric(
    highest: int, largest: int, level: Level
) -> tuple[list[tuple[_Channel, int]], Array, Array]:
    """The harmonics, the components on them of orthonormal antisymmetric states, and their K.

    The projector is (1 + 2P)/3 for a cyclic exchange P, which keeps K, L and S.
    """
    channels = _channels(highest, level)
    z, wz = np.polynomial.legendre.leggauss(largest // 2 + highest + 4)
    alpha, wa = _alphas(largest + 3)
    weights = 8 * np.pi**2 * wa[:, None] * wz
    # Vectors in the xz plane, as z + ix. The exchange turns (x, y) through a third of a circle.
    x = np.cos(alpha)[:, None] * np.ones(len(z), complex)
    y = np.sin(alpha)[:, None] * (z + 1j * np.sqrt(1 - z**2))
    frames = [(x, y), (-x / 2 - 0.75**0.5 * y, 0.75**0.5 * x - y / 2)]

    @cache
    def harmonic(n: int, frame: int, vector: int) -> Array:
        angle = np.angle(frames[frame][vector])
        return _spherical(n, np.abs(angle), np.pi * (angle < 0)).real

    @cache
    def angular(lx: int, ly: int, orbital: int, frame: int) -> Array:
        first = np.tensordot(_coupling(lx, ly, orbital), harmonic(lx, frame, 0), (0, 0))
        return np.einsum("nMij,nij->Mij", first, harmonic(ly, frame, 1))

    def cycled(bra: int, ket: int, total: float) -> float:
        one, other = (_three_halves(n, total).reshape(2, 2, 2, -1)[..., 0] for n in (bra, ket))
        return float(np.einsum("abc,bca", one, other))

    turned = np.arctan2(np.abs(frames[1][1]), np.abs(frames[1][0]))
    harmonics, blocks, grands = [], [], []
    for grand in range(level.odd, largest + 1, 2):
        if not (present := [c for c in channels if c.lx + c.ly <= grand]):
            continue
        spatial = {c[:2]: c for c in present}
        bras = {k: weights * _hyperangular(c, grand, alpha[:, None]) for k, c in spatial.items()}
        kets = {k: _hyperangular(c, grand, turned) for k, c in spatial.items()}
        exchange = np.zeros((len(present),) * 2)
        for (i, a), (j, b) in itertools.product(enumerate(present), repeat=2):
            if (a.orbital, a.spin) == (b.orbital, b.spin):
                both = np.sum(
                    angular(a.lx, a.ly, a.orbital, 0) * angular(b.lx, b.ly, b.orbital, 1), 0
                )
                exchange[i, j] = (
                    np.vdot(bras[a[:2]] * kets[b[:2]], both)
                    / (2 * a.orbital + 1)
                    * cycled(a.pair_spin, b.pair_spin, a.spin)
                    * cycled(a.pair_isospin, b.pair_isospin, level.isospin)
                )
        values, vectors = linalg.eigh((np.eye(len(present)) + exchange + exchange.T) / 3)
        if not -1e-8 < values[0] <= values[-1] < 1 + 1e-8:
            raise ArithmeticError(f"the antisymmetriser of K = {grand} is no projector")
        blocks.append(vectors[:, values > 1e-8] * np.sqrt(values[values > 1e-8]))
        harmonics += [(c, grand) for c in present]
        grands += [grand] * blocks[-1].shape[1]
    order = sorted(range(len(harmonics)), key=harmonics.__getitem__)
    components = sparse.block_diag(blocks, format="csr")[order]
    return sorted(harmonics), components, np.array(grands)


def _hyperradial(count: int, reach: float) -> tuple[Array, Array, Array]:
    """The points of a Laguerre basis, and in their representation -∇² for K = 0, and 1/ρ²."""
    x, w = special.roots_genlaguerre(count + 2, 3)
    n = np.arange(count)[:, None]
    norm = np.sqrt(w / special.poch(n + 1, 5))
    values = norm * special.eval_genlaguerre(n, 5, x)
    slopes = -norm * special.eval_genlaguerre(np.maximum(n - 1, 0), 6, x) * (n > 0) - values / 2
    points, turn = linalg.eigh((values * x**3) @ values.T)
    scale = reach / points[-1]
    values, slopes = turn.T @ values / scale, turn.T @ slopes * x / scale
    return points * scale, slopes @ slopes.T, values @ values.T


def _level(
    forces: Mapping[str, Function],
    kinetic: float,
    stiffness: float,
    level: Level,
    highest: int,
    largest: int,
    count: int,
    reach: float,
) -> Array:
    """Energy and radius."""
    harmonics, components, grands = _antisymmetric(highest, largest, level._replace(state=0))
    rho, laplacian, inverse_square = _hyperradial(count, reach)
    alpha, weights = _alphas(3 * largest)
    r = rho[:, None] * np.cos(alpha)
    v = np.array([3 * weights * forces.get(name, np.zeros_like)(r) for name in OPERATORS])
    shapes = {
        c: _hyperangular(c, np.array([grand for _, grand in members])[:, None], alpha)
        for c, members in itertools.groupby(harmonics, lambda each: each[0])
    }
    blocks = []
    for _, members in itertools.groupby(shapes, lambda c: c.ly):
        same = list(members)
        field = [[np.tensordot(_operators(a, b), v, 1)[:, None] for b in same] for a in same]
        rows = [
            [(shapes[a] * each) @ shapes[b].T for b, each in zip(same, row, strict=True)]
            for a, row in zip(same, field, strict=True)
        ]
        blocks.append(np.block(rows))
    cuts = np.cumsum([block.shape[1] for block in blocks])[:-1]
    free = kinetic * (laplacian + (grands * (grands + 4))[:, None, None] * inverse_square)
    free += np.diag(1.5 * stiffness * rho**2)
    inverse = np.linalg.inv(free + kinetic * (20 / reach) ** 2 * np.eye(count))

    def hamiltonian(vectors: Array) -> Array:
        spread = components @ vectors.reshape(len(grands), -1)
        parts = np.split(spread.reshape(len(spread), count, -1).swapaxes(0, 1), cuts, axis=1)
        acted = np.hstack([block @ part for block, part in zip(blocks, parts, strict=True)])
        gathered = components.T @ acted.swapaxes(0, 1).reshape(spread.shape)
        return times(free, vectors) + gathered.reshape(vectors.shape)

    def times(matrices: Array, vectors: Array) -> Array:
        return (matrices @ vectors.reshape(len(grands), count, -1)).reshape(vectors.shape)

    # Every L and S has a part in the start, as a weak force may hardly mix them.
    noise = np.random.default_rng(0).normal(size=(len(grands) * count, level.state + 2))
    start, precondition = times(inverse @ inverse, noise), partial(times, inverse)
    found = lobpcg(hamiltonian, start, M=precondition, largest=False, tol=1e-3, maxiter=500)
    number = np.argsort(found[0])[level.state]
    density = np.sum(found[1][:, number].reshape(len(grands), count) ** 2, axis=0)
    return np.array([found[0][number], (density @ rho**2 / 6) ** 0.5])


def solve(
    forces: Mapping[str, Function],
    hbar2_over_m: float,
    highest: int = 7,
    largest: int = 84,
    reach: float = 40.0,
    level: Level = _TRITON,
    stiffness: float = 0.0,
) -> Answer:
    """For radial functions named as in `OPERATORS`, with lengths in fm.

    The pair has l_x up to `highest`, K runs to `largest`, and ρ to `reach`. The error is the change
    from a calculation that is smaller in all three. Each pair also has `stiffness` · r², which is
    kept apart since it must act in every partial wave.
    """
    if unknown := set(forces) - set(OPERATORS):
        raise ValueError(f"there is no operator {unknown}")
    count, fewer = 24 + largest // 5, 2 * math.ceil(0.37 * largest)
    within = partial(_level, forces, hbar2_over_m, stiffness, level)
    found = within(highest, largest, count, reach)
    smaller = within(highest - 2, fewer, count * 3 // 4, reach * 0.8)
    energy, radius = zip(found, abs(found - smaller), strict=True)
    return Answer(*energy, "hyperspherical harmonics", None, False, *radius)
