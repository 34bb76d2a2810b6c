"""The deterministic solver for one relative coordinate: levels, and the paper's F_i and x_i.

With R = r^l u, the radial equation in d dimensions is that of an s wave in D = d + 2l,

    -kinetic r^(1-D) (r^(D-1) u')' + V u = E u,

which covers odd parity on a line too. It is solved by high-order finite elements, on a geometric
mesh that is bisected where V or u needs it. Inside, lengths are in units of the radius at which
the attraction sets in, and energies in units of kinetic / length².
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from mcfqmc.arrays import Array, Radial

_ORDER = 12  # of the polynomial on an element
_PHASE = 2.5  # radians on an element; below π, so that no element holds a level of its own
_DECAY = 40.0  # e-foldings kept past the last turning point
_REACH = 1e40  # of the first mesh: binding in two dimensions can be exponentially weak
_WALL = 1e20  # higher potentials, infinite ones included, are cut to this
_NARROWEST = 1e-11  # width of an element over its radius
_MOST_ELEMENTS = 4000  # ends the refinement for a potential that is rough everywhere

_NODES, _WEIGHTS = legendre.leggauss(20)
# Gauss nodes miss a step close to an element's end, so smoothness is checked out to the ends.
_CHECKS = np.cos(np.linspace(np.pi, 0, len(_NODES) + 1))
_TO_CHECKS = legendre.legvander(_CHECKS, len(_NODES) - 1) @ np.linalg.inv(
    legendre.legvander(_NODES, len(_NODES) - 1)
)
# Legendre coefficients, a column for each shape: two hats, then bubbles that vanish at both ends.
_SHAPES = np.eye(_ORDER + 1) - np.eye(_ORDER + 1, k=2)
_SHAPES[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
_VALUES = legendre.legval(_NODES, _SHAPES)
_SLOPES = legendre.legval(_NODES, legendre.legder(_SHAPES))


@dataclass(frozen=True)
class RadialProblem:
    """H = -kinetic ∇² + V(r), where kinetic = ħ²/2μ, in any consistent units.

    V vanishes at infinity. It may have a Coulomb tail, and a 1/r core unless the state is even in
    one dimension. `odd` is odd parity in one dimension, and l = 1 in two or three. Jumps and kinks
    are found by themselves.
    """

    potential: Radial
    kinetic: float
    dimensions: int
    odd: bool


@dataclass(frozen=True)
class Level:
    """A bound state, with √⟨r²⟩ and ⟨V⟩.

    `error` is the energy's change on halving the mesh, plus an allowance for rounding.
    `wave` is R(r) for r ≥ 0, positive near the origin, with ∫ R² r^(d-1) dr = 1 over r > 0.
    """

    energy: float
    error: float
    rms_distance: float
    potential_energy: float
    wave: Radial


@dataclass(frozen=True)
class Series:
    """x_i = ⟨f|V|F_i⟩ / ⟨f|F_0⟩, of shape (depth + 1,).

    `waves(r)` is the radial F_i, of shape (depth + 1, len(r)), with F_0 normalised as `Level.wave`.
    """

    x: Array
    waves: Radial


def level(problem: RadialProblem, state: int) -> Level | None:
    """The level with `state` nodes in r > 0, or None if it is not bound.

    Raises ValueError for an attraction that falls to the centre.
    """
    mesh = _first_mesh(problem)
    while True:
        energy, u = _eigenpair(mesh, state)
        if u is not None:
            mesh, u = _trim(mesh, u, energy)
        # Without a level the energy is zero, and the verdict waits for a mesh that suits that.
        wavenumber = np.sqrt(np.maximum(energy - mesh.v.min(axis=1), -energy))
        coarse = wavenumber * mesh.widths > _PHASE
        if u is not None:
            coarse |= mesh.roughness(u, np.abs(mesh.v - energy)) > 1e-15 * -energy
        if (finer := mesh.split(coarse)) is mesh:
            break
        mesh = finer
    mesh = _Mesh(problem, mesh.length, np.union1d(mesh.edges, mesh.edges[1:] - mesh.widths / 2))
    refined, u = _eigenpair(mesh, state)
    if u is None:
        return None
    density = mesh.weights * (u @ _VALUES) ** 2
    error = abs(refined - energy) + 1e-14 * float(np.sum(density * np.abs(mesh.v)))
    if error >= -refined:  # a level exactly at threshold, which rounding has bound
        return None
    return Level(
        energy=refined * mesh.unit,
        error=error * mesh.unit,
        rms_distance=float(np.sqrt(np.sum(density * mesh.r**2))) * mesh.length,
        potential_energy=float(np.sum(density * mesh.v)) * mesh.unit,
        wave=partial(mesh.radial, u),
    )


def series(
    problem: RadialProblem, energy: float, start: Radial, left: Radial, depth: int
) -> Series:
    """The continued fraction's terms at an energy below zero, for F_0 ∝ `start` and f ∝ `left`.

    F_1 = G V F_0 and F_{i+1} = G V [F_i - F_{i-1} x_i / x_{i-1}], with G = 1 / (E - H_0).
    """
    if not energy < 0:
        raise ValueError(f"the free Green's function needs an energy below zero, not {energy}")
    mesh = _first_mesh(problem)
    for function in (start, left):
        reduced = partial(mesh.reduced, function)
        size = np.abs(reduced(mesh.r)).max()
        while (finer := mesh.split(mesh.misfit(reduced) > 1e-10 * size)) is not mesh:
            mesh = finer
    binding = -energy / mesh.unit
    while True:
        free = _Operator(mesh, np.zeros_like(mesh.v))
        first, bra = mesh.reduced(start, mesh.r), mesh.weights * mesh.reduced(left, mesh.r)
        norm = np.sqrt(np.sum(mesh.weights * first**2))
        source = current = first / norm
        bra /= np.sum(bra * current)
        x, terms = [np.sum(bra * mesh.v * current)], []
        coarse, scale = np.zeros(len(mesh.widths), dtype=bool), 0.0
        for _ in range(depth):
            terms.append(free.solve(-binding, -mesh.v * source))
            previous, current = current, terms[-1] @ _VALUES
            x.append(np.sum(bra * mesh.v * current))
            source = current - previous * (x[-1] / x[-2] if x[-2] else 0.0)
            # A term far below an earlier one is what cancellation left, and may be all rounding.
            size = binding * np.sum(mesh.weights * current**2)
            scale = max(scale, size)
            coarse |= mesh.roughness(terms[-1], binding) > 1e-16 * max(size, 1e-8 * scale)
        if (finer := mesh.split(coarse)) is mesh:
            break
        mesh = finer

    def waves(r: Array) -> Array:
        return np.array([start(r) * mesh.amplitude / norm, *(mesh.radial(u, r) for u in terms)])

    return Series(np.array(x) * mesh.unit, waves)


def _evaluate(function: Radial, r: Array) -> Array:
    """A caller's function at radii of any shape, with 0 where rounding makes it NaN or -∞."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(function(r.ravel()), neginf=0.0).reshape(r.shape)


class _Mesh:
    """Elements between `edges`, with u = 0 at the last.

    Values at the quadrature points `r` have shape (elements, nodes), and `weights` hold r^(D-1).
    A function u is given by its coefficients, of shape (elements, shapes).
    """

    def __init__(self, problem: RadialProblem, length: float, edges: Array) -> None:
        self.problem, self.length, self.edges = problem, length, edges
        self.unit = problem.kinetic / length**2
        self.amplitude = length ** (-problem.dimensions / 2)
        self.widths = np.diff(edges)
        half = self.widths[:, None] / 2
        self.r = edges[:-1, None] + half * (1 + _NODES)
        self.weights = half * _WEIGHTS * self.r ** (problem.dimensions + 2 * problem.odd - 1)
        self.slope_weights = self.weights / half**2
        self.v = self.potential(self.r)

    def potential(self, r: Array) -> Array:
        v = _evaluate(self.problem.potential, r * self.length)
        return np.minimum(v, _WALL * self.unit) / self.unit

    def reduced(self, function: Radial, r: Array) -> Array:
        """u = R / r^l for a caller's R, at scaled radii."""
        return _evaluate(function, r * self.length) / r ** int(self.problem.odd)

    def radial(self, u: Array, r: Array) -> Array:
        """R = r^l u in the caller's units, at the caller's radii."""
        r = np.minimum(np.asarray(r) / self.length, self.edges[-1])
        element = np.searchsorted(self.edges[1:], r)
        position = 2 * (r - self.edges[element]) / self.widths[element] - 1
        values = legendre.legval(position, (_SHAPES @ u.T)[:, element], tensor=False)
        return values * (r < self.edges[-1]) * r ** int(self.problem.odd) * self.amplitude

    def misfit(self, function: Radial) -> Array:
        """How far a function is from the polynomial through its values, on each element."""
        inset = 1e-13 * self.edges[1:, None]  # stays on this side of a break
        r = self.edges[:-1, None] + inset + (self.widths[:, None] / 2 - inset) * (1 + _CHECKS)
        return np.abs(function(self.r) @ _TO_CHECKS.T - function(r)).max(axis=1)

    def roughness(self, u: Array, excess: Array | float) -> Array:
        """The energy in each element's two highest shapes, with `excess` = |V - E|."""
        slopes, values = u[:, -2:] @ _SLOPES[-2:], u[:, -2:] @ _VALUES[-2:]
        return np.sum(self.slope_weights * slopes**2 + self.weights * excess * values**2, 1)

    def split(self, marked: Array) -> "_Mesh":
        """The mesh with the marked elements bisected, or this very mesh if none can be."""
        marked = marked & (self.widths > np.maximum(self.edges[1:], _NARROWEST) * _NARROWEST)
        if not marked.any() or len(marked) > _MOST_ELEMENTS:
            return self
        middles = (self.edges[1:] - self.widths / 2)[marked]
        return _Mesh(self.problem, self.length, np.union1d(self.edges, middles))


def _first_mesh(problem: RadialProblem) -> _Mesh:
    """A mesh that resolves V, with its scale read from the pure number r² V / kinetic."""
    r = np.geomspace(1e-30, 1e30, 10_000)
    coupling = _evaluate(lambda r: r**2 * problem.potential(r) / problem.kinetic, r)
    pull = -coupling if coupling.min() < 0 else coupling
    strength = min(1.0, pull.max() / 2)
    length = float(r[np.argmax(pull >= strength)])
    if length < 1e-22 and coupling.min() < 0:
        raise ValueError("the attraction grows as 1/r² or faster, so there is no lowest level")
    inner = max(r[np.argmax(np.abs(coupling) >= 1e-6 * strength)] / length, 1e-12)
    edges = 2.0 ** np.arange(np.floor(np.log2(inner)) - 1, np.log2(_REACH) + 1)
    mesh = _Mesh(problem, length, np.append(0.0, edges))
    while True:
        allowed = np.abs(mesh.v).max(axis=1) + strength / (mesh.widths * mesh.edges[1:])
        coarse = mesh.misfit(mesh.potential) > 1e-10 * allowed
        coarse[0] = False  # a 1/r core is no polynomial, but r^(D-1) / r is
        if (finer := mesh.split(coarse)) is mesh:
            return mesh
        mesh = finer


class _Operator:
    """H - E on a mesh, with the bubbles eliminated, which leaves a tridiagonal matrix.

    That matrix is kept as its off-diagonal and its row sums. The kinetic energy of a constant is
    zero, so the row sums escape the rounding of the large kinetic terms of narrow elements. This
    keeps the relative accuracy of a level that is bound by next to nothing.
    """

    def __init__(self, mesh: _Mesh, v: Array) -> None:
        self.weights = mesh.weights
        stiffness = (_SLOPES * mesh.slope_weights[:, None]) @ _SLOPES.T
        mass = (_VALUES * mesh.weights[:, None]) @ _VALUES.T
        field = (_VALUES * (mesh.weights * v)[:, None]) @ _VALUES.T
        root = np.linalg.inv(np.linalg.cholesky(mass[:, 2:, 2:]))
        self.poles, vectors = np.linalg.eigh(root @ (stiffness + field)[:, 2:, 2:] @ root.mT)
        # The two hats, and combinations of the bubbles that are orthonormal and diagonal in H.
        self.basis = np.tile(np.eye(_ORDER + 1), (len(v), 1, 1))
        self.basis[:, 2:, 2:] = vectors.mT @ root
        self.stiffness, self.mass, self.field = (
            self.basis @ matrix[:, :, :2] for matrix in (stiffness, mass, field)
        )

    def _factor(self, energy: float) -> tuple[Array, list[float], list[float]]:
        """L D Lᵀ: the bubbles' response to each hat, the negated off-diagonal, and the pivots."""
        local = self.field - energy * self.mass
        columns, sums = self.stiffness + local, local[:, :, 0] + local[:, :, 1]
        response = columns[:, 2:] / (self.poles - energy)[:, :, None]
        links = (np.vecdot(response[:, :, 0], columns[:, 2:, 1]) - columns[:, 0, 1]).tolist()
        sums = sums[:, :2] - (sums[:, None, 2:] @ response)[:, 0]
        pivots, excess = [], 0.0
        for link, (inner, outer) in zip(links, sums.tolist(), strict=True):
            excess += inner
            pivots.append(link + excess or 1e-16 * link)
            excess = outer + link * (excess / pivots[-1])
        return response, links, pivots

    def count(self, energy: float) -> int:
        """The number of levels below an energy, by Sylvester's law of inertia."""
        return int(np.sum(np.array(self._factor(energy)[2]) < 0) + np.sum(self.poles < energy))

    def solve(self, energy: float, source: Array) -> Array:
        """The coefficients of (H - E)⁻¹ source, for a source at the quadrature points."""
        response, links, pivots = self._factor(energy)
        load = (self.basis @ ((self.weights * source) @ _VALUES.T)[:, :, None])[:, :, 0]
        loads = load[:, :2] - (load[:, None, 2:] @ response)[:, 0]
        ends = [0.0] * (len(links) + 1)
        for i, (inner, outer) in enumerate(loads.tolist()):
            ends[i] = (ends[i] + inner) / pivots[i]
            ends[i + 1] = outer + links[i] * ends[i]
        ends[-1] = 0.0
        for i in reversed(range(len(links))):
            ends[i] += links[i] / pivots[i] * ends[i + 1]
        hats = np.column_stack([ends[:-1], ends[1:]])
        bubbles = load[:, 2:] / (self.poles - energy) - np.vecdot(response, hats[:, None])
        return (np.hstack([hats, bubbles])[:, None] @ self.basis)[:, 0]


def _eigenpair(mesh: _Mesh, state: int) -> tuple[float, Array | None]:
    """A level's energy and normalised coefficients on one mesh; (0, None) if it is not bound."""
    operator = _Operator(mesh, mesh.v)
    low, high = 2 * float(mesh.v.min()), -((_DECAY / _REACH) ** 2)
    if operator.count(high) <= state:
        return 0.0, None
    while low / high > 1 + 1e-7:
        middle = high * np.sqrt(low / high)
        low, high = (low, middle) if operator.count(middle) > state else (middle, high)
    # Inverse iteration, from a source that stays where the particle is classically allowed.
    values = (mesh.v < high) / np.sqrt(mesh.weights)
    for _ in range(4):
        u = operator.solve(high, values)
        u /= np.sqrt(np.sum(mesh.weights * (u @ _VALUES) ** 2))
        values = u @ _VALUES
    # Differences of the hats come first, since they nearly cancel on a narrow element.
    slopes = (u[:, 1:2] - u[:, :1]) / 2 + u[:, 2:] @ _SLOPES[2:]
    energy = np.sum(mesh.slope_weights * slopes**2 + mesh.weights * mesh.v * values**2)
    innermost = values[np.abs(values) > 1e-5 * np.abs(values).max()][0]
    return min(float(energy), high), u * np.sign(innermost)


def _trim(mesh: _Mesh, u: Array, energy: float) -> tuple[_Mesh, Array]:
    """Drops the elements in which a level has died away, judged by the WKB exponent."""
    barrier = mesh.v.min(axis=1) - energy
    turning = np.flatnonzero(barrier < 0)[-1] + 1
    exponent = np.cumsum(np.sqrt(barrier[turning:]) * mesh.widths[turning:])
    kept = turning + np.searchsorted(exponent, _DECAY) + 1
    return _Mesh(mesh.problem, mesh.length, mesh.edges[: kept + 1]), u[:kept]
