"""High-order finite elements for the radial equation.

With R = r^s u, the radial equation in d dimensions is that of an s wave in D = d + 2s,

    -r^(1-D) (r^(D-1) u')' + v u = E u,

where v holds V and what is left of the centrifugal barrier. Lengths are in units of the radius at
which the attraction sets in, and energies in units of kinetic / length².
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from mcfqmc.arrays import Array, Radial, union
from mcfqmc.physics.survey import DECAY, REACH, Frame

_ORDER = 12  # of the polynomial on an element
_PHASE = 2.5  # radians on an element; below π, so that no element holds a level of its own
_WALL = 1e24  # higher potentials, infinite ones included, are cut to this
_NARROWEST = 1e-12  # width of an element over its radius
_MOST_ELEMENTS = 4000  # ends the refinement for a potential that is rough everywhere

_NODES, _WEIGHTS = legendre.leggauss(20)
# Gauss nodes miss a step close to an element's end, so smoothness is checked out to the ends.
_CHECKS = np.cos(np.linspace(np.pi, 0, len(_NODES) + 1))
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_TO_CHECKS = legendre.legval(_CHECKS, _TO_SERIES).T
_TO_END = -legendre.legval(_NODES, legendre.legint(_TO_SERIES, lbnd=1)).T
# Legendre coefficients, a column for each shape: two hats, then bubbles that vanish at both ends.
_SHAPES = np.eye(_ORDER + 1) - np.eye(_ORDER + 1, k=2)
_SHAPES[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
VALUES = legendre.legval(_NODES, _SHAPES)
SLOPES = legendre.legval(_NODES, legendre.legder(_SHAPES))


def _finite(values: Array) -> Array:
    """A caller's values, with 0 where rounding has made them NaN or -∞."""
    return np.nan_to_num(values, neginf=0.0)


class Mesh:
    """Elements between `edges`, with u = 0 at the last.

    Values at the quadrature points `r` have shape (elements, nodes), and `weights` hold r^(D-1).
    A function u is given by its coefficients, of shape (elements, shapes).
    """

    def __init__(self, frame: Frame, edges: Array) -> None:
        problem = frame.problem
        self.frame, self.length, self.edges = frame, frame.length, edges
        self.unit = problem.kinetic / frame.length**2
        self.amplitude = frame.length ** (-problem.dimensions / 2)
        self.widths = np.diff(edges)
        half = self.widths[:, None] / 2
        self.r = edges[:-1, None] + half * (1 + _NODES)
        dimensions = problem.dimensions + 2 * frame.power
        self.weights = half * _WEIGHTS * self.r ** (dimensions - 1)
        self.slope_weights = self.weights / half**2
        # What is left of the centrifugal barrier once r^power is taken out of R.
        self.leftover = problem.barrier(problem.angular) - problem.barrier(frame.power)
        self.barrier = self.leftover / self.r**2
        self.v = self.potential(self.r) + self.barrier
        if edges[0] == 0 and edges[1] < 1e-25:
            self.v[0] *= self._singular_share(dimensions)

    def _singular_share(self, dimensions: float) -> float:
        """The integral of a barely integrable power on the first element, over its quadrature."""
        r, v = self.r[0] / self.edges[1], self.v[0]
        if not v[0] * v[-1] > 0:
            return 1.0
        power = dimensions + np.log(v[-1] / v[0]) / np.log(r[-1] / r[0])
        return 2 / power / (_WEIGHTS @ r ** (power - 1)) if 1e-3 < power < 1 else 1.0

    def potential(self, r: Array) -> Array:
        """V - zero, at scaled radii."""
        return self.scaled(self.frame.problem.above(self.frame.zero, r * self.length), r)

    def scaled(self, v: Array, r: Array) -> Array:
        """Energies at scaled radii, in the mesh's unit and no higher than the wall."""
        return np.minimum(_finite(v), _WALL * self.unit * (1 + r**-2)) / self.unit

    def reduced(self, function: Radial, r: Array) -> Array:
        """u for a caller's R, at scaled radii."""
        with np.errstate(all="ignore"):
            values = function(r.ravel() * self.length)
        return _finite(values).reshape(r.shape) / r**self.frame.power

    def radial(self, u: Array, r: Array) -> Array:
        """R in the caller's units, at the caller's radii."""
        scaled = np.asarray(r) / self.length
        r = np.clip(scaled, self.edges[0], self.edges[-1])
        element = np.searchsorted(self.edges[1:], r)
        position = 2 * (r - self.edges[element]) / self.widths[element] - 1
        values = legendre.legval(position, (_SHAPES @ u.T)[:, element], tensor=False)
        inside = (scaled >= self.edges[0]) & (scaled < self.edges[-1])
        with np.errstate(divide="ignore"):
            return values * inside * r**self.frame.power * self.amplitude

    def misfit(self, function: Radial) -> Array:
        """How far a function is from the polynomial through its values, on each element."""
        inset = 1e-13 * self.edges[1:, None]  # stays on this side of a break
        r = self.edges[:-1, None] + inset + (self.widths[:, None] / 2 - inset) * (1 + _CHECKS)
        return np.abs(function(self.r) @ _TO_CHECKS.T - function(r)).max(axis=1)

    def roughness(self, u: Array, excess: Array | float) -> Array:
        """The energy in each element's two highest shapes, with `excess` = |V - E|."""
        slopes, values = u[:, -2:] @ SLOPES[-2:], u[:, -2:] @ VALUES[-2:]
        return np.sum(self.slope_weights * slopes**2 + self.weights * excess * values**2, 1)

    def too_wide(self, energy: float) -> Array:
        """The elements on which a wave of that energy turns, or decays, too fast."""
        decay = np.minimum(self.v.max(axis=1), 0) - energy
        return np.sqrt(np.maximum(energy - self.v.min(axis=1), decay)) * self.widths > _PHASE

    def beyond(self, values: Array) -> Array:
        """∫ f dr from each quadrature point to the last edge, for f at those points."""
        half = self.widths[:, None] / 2
        whole = half * (values @ _WEIGHTS)[:, None]
        later = np.cumsum(np.append(whole[1:], 0.0)[::-1])[::-1]
        return half * (values @ _TO_END.T) + later[:, None]

    def split(self, marked: Array) -> "Mesh":
        """The mesh with the marked elements bisected, or this very mesh if none can be."""
        marked = marked & (self.widths > np.maximum(self.edges[1:], _NARROWEST) * _NARROWEST)
        if not marked.any() or len(marked) > _MOST_ELEMENTS:
            return self
        middles = (self.edges[1:] - self.widths / 2)[marked]
        return Mesh(self.frame, union(self.edges, middles))

    def halved(self) -> "Mesh":
        return Mesh(self.frame, union(self.edges, self.edges[1:] - self.widths / 2))

    def resolved(
        self, tolerance: Callable[["Mesh"], Array | float], v: Radial | None = None
    ) -> "Mesh":
        """The mesh on which V, or another v, is a polynomial within a tolerance or its rounding."""
        mesh, v = self, v or self.potential
        while True:
            values = v(mesh.r)
            rounding = 1e-11 * np.abs(values).max(axis=1) + 1e-13 * abs(self.frame.zero) / self.unit
            rounding += 2e-13 * np.ptp(values, axis=1) * mesh.edges[1:] / mesh.widths  # that of r
            coarse = mesh.misfit(v) > tolerance(mesh) + rounding
            coarse[0] &= mesh.edges[0] > 0  # a 1/r core is no polynomial, but r^(D-1) / r is
            if (finer := mesh.split(coarse)) is mesh:
                return mesh
            mesh = finer

    def integral(self, density: Radial, function: Radial) -> tuple[float, float]:
        """∫ density · function r^(d-1) dr in the caller's units, and its error.

        The error holds what lies at the mesh's very ends, so it is large if the integral diverges.
        """

        def values(r: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.nan_to_num(function(r.ravel() * self.length)).reshape(r.shape)

        mesh = self.resolved(lambda _: 1e-12 * np.median(np.abs(values(self.r))), values)
        if mesh.edges[0] == 0:  # the function may be more singular than V
            inner = mesh.edges[1] * 0.5 ** np.arange(1, 60)
            mesh = Mesh(self.frame, union(mesh.edges, inner[inner > 1e-15]))
        r = mesh.r * self.length
        weights = _WEIGHTS * mesh.widths[:, None] / 2 * r ** (self.frame.problem.dimensions - 1)
        with np.errstate(all="ignore"):
            parts = np.sum(weights * self.length * density(r) * values(mesh.r), axis=1)
        return float(parts.sum()), float(1e-8 * np.abs(parts).sum() + np.abs(parts[[0, -1]]).sum())

    def unfelt(self) -> Array:
        """An error of V on each element that the energy of a level cannot tell."""
        return 1e-11 * self.frame.strength / (self.widths * self.edges[1:])


def first_mesh(frame: Frame) -> Mesh:
    return Mesh(frame, frame.edges).resolved(Mesh.unfelt)


class Operator:
    """H - E on a mesh, with the bubbles eliminated, which leaves a tridiagonal matrix.

    That matrix is kept as its off-diagonal and its row sums. The kinetic energy of a constant is
    zero, so the row sums escape the rounding of the large kinetic terms of narrow elements. This
    keeps the relative accuracy of a level that is bound by next to nothing.
    """

    def __init__(self, mesh: Mesh, v: Array) -> None:
        self.weights = mesh.weights
        stiffness = (SLOPES * mesh.slope_weights[:, None]) @ SLOPES.T
        mass = (VALUES * mesh.weights[:, None]) @ VALUES.T
        field = (VALUES * (mesh.weights * v)[:, None]) @ VALUES.T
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
        load = (self.basis @ ((self.weights * source) @ VALUES.T)[:, :, None])[:, :, 0]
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


def just_above(
    count: Callable[[float], int], state: int, bottom: float, guess: float
) -> float | None:
    """An energy within 1e-10 above a level, by bisection of the count; None if it is not bound."""
    low, high = 2 * bottom, -((DECAY / REACH) ** 2)
    if count(high) <= state:
        return None
    # The last mesh's energy is nearly right as a rule, so the first cuts are made beside it.
    cuts = [guess * (1 + step) for step in (-1e-2, 1e-2, -1e-6, 1e-6, -4e-11, 4e-11)]
    while low / high > 1 + 1e-10:
        middle = cuts.pop() if cuts else high * np.sqrt(low / high)
        if low < middle < high:
            low, high = (low, middle) if count(middle) > state else (middle, high)
    return high


def slopes(u: Array) -> Array:
    """du/dx at the quadrature points, where x runs from -1 to 1 on each element."""
    # Differences of the hats come first, since they nearly cancel on a narrow element.
    return (u[..., 1:2] - u[..., :1]) / 2 + u[..., 2:] @ SLOPES[2:]


def eigenpair(mesh: Mesh, state: int, guess: float) -> tuple[float, Array | None]:
    """A level's energy and normalised coefficients on one mesh; (0, None) if it is not bound."""
    operator = Operator(mesh, mesh.v)
    if (high := just_above(operator.count, state, float(mesh.v.min()), guess)) is None:
        return 0.0, None
    # Inverse iteration, from a source that stays where the particle is classically allowed.
    values = (mesh.v < high) / np.sqrt(mesh.weights)
    for _ in range(4):
        u = operator.solve(high, values)
        u /= np.sqrt(np.sum(mesh.weights * (u @ VALUES) ** 2))
        values = u @ VALUES
    energy = np.sum(mesh.slope_weights * slopes(u) ** 2 + mesh.weights * mesh.v * values**2)
    innermost = values[np.abs(values) > 1e-5 * np.abs(values).max()][0]
    return min(float(energy), high), u * np.sign(innermost)


def trim(mesh: Mesh, u: Array, energy: float) -> tuple[Mesh, Array]:
    """Drops the elements in which a level has died away, judged by the WKB exponent."""
    barrier = mesh.v.min(axis=1) - energy
    allowed = np.flatnonzero(barrier < 0)
    decay = np.sqrt(np.maximum(barrier, 0)) * mesh.widths
    first = max(allowed[0] - np.searchsorted(np.cumsum(decay[: allowed[0]][::-1]), DECAY) - 1, 0)
    last = allowed[-1] + np.searchsorted(np.cumsum(decay[allowed[-1] + 1 :]), DECAY) + 2
    return Mesh(mesh.frame, mesh.edges[first : last + 1]), u[first:last]
