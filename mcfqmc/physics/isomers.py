"""The classical shapes of a rigid cluster, such as one of argon, and their harmonic levels.

Chains cross from one isomer to another too seldom to share themselves out, and no walk lasts long
enough to find the lowest. So they start there, and what ends up elsewhere counts as an error.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.hamiltonian import Hamiltonian

_FEWEST = 5  # particles, unless a three-body force gives fewer a second shape
_RIGID = 0.06  # the sway of a bond over its length. Argon has about 0.04, and neon 0.07
_RIGID_FEW = 0.11  # for those fewer, whose shapes differ by more
_HOPS = 14  # for each particle
_WARMTH = 0.2  # of a particle's share of the depth, that a hop may well climb
_ANHARMONIC = 0.015  # of the zero-point energy: by so much may two shapes' levels be misjudged
_STEP = 1e-5  # of differences, over the length of the force


def _slopes(hamiltonian: Hamiltonian, positions: Array) -> tuple[Array, Array]:
    """(n, A, d) -> V and its gradient."""
    system, step = hamiltonian.system, _STEP * hamiltonian.length
    r = system.distances(positions)
    both = hamiltonian.pair_potentials(np.stack([r - step, r + step]))
    values, pulls = both.mean(axis=0).sum(axis=1), (both[1] - both[0]) / (2 * step)
    if len(hamiltonian.pair_terms) < len(hamiltonian.terms):
        values += (own := hamiltonian.triple_potential(r))
        moved = (r[:, None] + step * np.eye(r.shape[1])).reshape(-1, r.shape[1])
        pulls += (hamiltonian.triple_potential(moved).reshape(r.shape) - own[:, None]) / step
    ends = np.subtract(*np.eye(system.size)[system.pairs[:, :2].T])
    return values, ends.T @ ((pulls / r)[..., None] * (ends @ positions))


@dataclass(frozen=True, eq=False)
class Isomer:
    hamiltonian: Hamiltonian
    positions: Array  # (A, d) at a minimum of V
    depth: float

    @classmethod
    def below(cls, hamiltonian: Hamiltonian, start: Array) -> "Isomer":
        """Downhill from a point."""
        from scipy.optimize import minimize  # slow to import

        def scaled(x: Array) -> tuple[float, Array]:
            value, slopes = _slopes(hamiltonian, unit * x.reshape(1, *start.shape))
            return float(value[0] / energy), unit * slopes.ravel() / energy

        unit = 0.1 * float(np.median(_nearest(hamiltonian, start)[0]))  # the first step's length
        energy = hamiltonian.system.hbar2_over_m / unit**2
        options = {"ftol": 1e-11, "gtol": 1e-5, "maxiter": 400}
        with np.errstate(all="ignore"):
            found = minimize(
                scaled, start.ravel() / unit, jac=True, method="L-BFGS-B", options=options
            )
        return cls(hamiltonian, unit * found.x.reshape(start.shape), energy * float(found.fun))

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """Each vibration's ħω, and (modes, A, d) its rms displacement in the ground level."""
        system, shape = self.hamiltonian.system, self.positions.shape
        d, step = system.dimensions, 30 * _STEP * self.hamiltonian.length
        moves = step * np.eye(self.positions.size).reshape(-1, *shape)
        up, down = (_slopes(self.hamiltonian, self.positions + each)[1] for each in (moves, -moves))
        roots = np.repeat(system.masses**-0.5, d)
        bends = (up - down).reshape(len(roots), -1) / (2 * step) * roots * roots[:, None]
        squares, vectors = np.linalg.eigh(np.nan_to_num(bends + bends.T) / 2)
        still = d * (d + 1) // 2  # shifts and turns
        quanta = np.sqrt(system.hbar2_over_m * squares[still:].clip(1e-200))
        sizes = np.sqrt(0.5 * system.hbar2_over_m / quanta)
        return quanta, (vectors[:, still:] * sizes * roots[:, None]).T.reshape(-1, *shape)

    @property
    def zero_point(self) -> float:
        return 0.5 * float(self._modes[0].sum())

    @property
    def level(self) -> float:
        return self.depth + self.zero_point

    @property
    def is_rigid(self) -> bool:
        lengths, others = _nearest(self.hamiltonian, self.positions)
        bonds, moves = self.positions[: len(others)] - self.positions[others], self._modes[1]
        sways = np.einsum("mid,id->mi", moves[:, : len(others)] - moves[:, others], bonds)
        most = _RIGID if len(others) >= _FEWEST else _RIGID_FEW
        return bool(np.all(np.linalg.norm(sways, axis=0) < most * lengths**2))

    @property
    def is_harmonic(self) -> bool:
        """Roughly. At a kink of V it is not, however stiff the differences make it seem."""
        points = self.points(64, np.random.default_rng(0))
        rise = np.median(self.hamiltonian.scalar_potential(points)) - self.depth
        return bool(0.25 < rise / (0.5 * self.zero_point) < 4)

    def points(self, count: int, random: np.random.Generator) -> Array:
        """(count, A, d) in any orientation, and about as wide as the ground level or less."""
        system, moves = self.hamiltonian.system, self._modes[1]
        reach = 0.1 * _nearest(self.hamiltonian, self.positions)[0].min()
        shares = np.minimum(reach / np.abs(moves).max(axis=(1, 2)), 1)  # a soft one is not straight
        found = self.positions + np.tensordot(
            shares * random.normal(size=(count, len(moves))), moves, 1
        )
        found -= (system.centre_weights @ found)[:, None]
        turns, signs = np.linalg.qr(random.normal(size=(count, *2 * [system.dimensions])))
        return np.asarray(found @ (turns * np.sign(np.diagonal(signs, 0, 1, 2))[:, None]))


def _nearest(hamiltonian: Hamiltonian, positions: Array) -> tuple[Array, Array]:
    """For each particle proper, the distance to its nearest neighbour, and which that is."""
    own = positions[hamiltonian.system.bodies]
    apart = np.linalg.norm(own[:, None] - own, axis=2) + np.diag(np.full(len(own), np.inf))
    return apart.min(axis=1), apart.argmin(axis=1)


def _hopped(now: Isomer, random: np.random.Generator) -> Array:
    """Shaken, or with two unlike particles swapped, or with a loose one put on the surface."""
    system, found = now.hamiltonian.system, now.positions.copy()
    bond, way = np.median(_nearest(now.hamiltonian, found)[0]), random.random()
    own = found[: len(system.bodies)]
    one, other = random.choice(system.bodies, 2, replace=False)
    if way < 0.5 and system.species[one] != system.species[other]:
        own[[one, other]] = own[[other, one]]
    elif way < 0.7:
        near = np.linalg.norm(own[:, None] - own, axis=2) < 1.25 * bond
        mover = np.argmin(near.sum(axis=1) + 2 * random.random(len(own)))
        line = random.normal(size=system.dimensions)
        line, rest = line / np.linalg.norm(line), np.delete(own, mover, axis=0)
        along = (rest - (centre := rest.mean(axis=0))) @ line
        room = bond**2 - np.sum((rest - centre) ** 2, axis=1) + along**2
        own[mover] = centre + line * np.max(
            along + np.sqrt(room.clip(0)), where=room > 0, initial=0
        )
    else:
        own += bond * random.uniform(-0.35, 0.35, own.shape)
    return found


@dataclass(frozen=True, eq=False)
class Isomers:
    """Those that basin hopping has found, by rising harmonic level."""

    known: list[Isomer]

    @property
    def lowest(self) -> Isomer:
        return self.known[0]

    def excess(self, positions: Array, weights: Array, height: float) -> float:
        """How far a level may lie below a function that has these weighted points.

        The function lies so high above the ground level, where another shape may have a level too.
        """
        hamiltonian, lowest = self.lowest.hamiltonian, self.lowest
        slack = _ANHARMONIC * lowest.zero_point
        own = np.array([Isomer.below(hamiltonian, each).level for each in positions])
        others = [e.level for e in self.known if abs(e.depth - lowest.depth) > 1e-3 * slack]
        doubt = max(lowest.level + height + slack - min(others, default=math.inf), 0.0)
        above = own - min(lowest.level, own.min())
        return float(np.average(above * (above > 1e-3 * slack), weights=weights)) + doubt


def _may_be_rigid(hamiltonian: Hamiltonian) -> bool:
    system = hamiltonian.system
    fewest = 3 if hamiltonian.terms_on("triples", "chains") else _FEWEST
    if len(system.bodies) < fewest or system.dimensions == 1 or system.nucleons:
        return False
    r = np.multiply.outer([1e-3, 1e-1], np.full(len(system.pairs), hamiltonian.length))
    with np.errstate(all="ignore"):
        inner, outer = hamiltonian.pair_potentials(r)[:, np.isin(system.pairs[:, 1], system.bodies)]
    return system.is_scalar and bool(np.all(inner >= outer) and np.all(outer > 0))


@functools.lru_cache(maxsize=8)
def isomers_of(hamiltonian: Hamiltonian) -> Isomers | None:
    """None unless the ground level is a vibration about one shape."""
    if not _may_be_rigid(hamiltonian):
        return None
    system, random = hamiltonian.system, np.random.default_rng(0)
    grid = np.indices(system.dimensions * [7]).reshape(system.dimensions, -1).T - 2.7
    grid = grid[np.argsort(np.linalg.norm(grid, axis=1), kind="stable")[: system.size]]
    grid = grid + random.uniform(-0.1, 0.1, grid.shape)
    grid[len(system.bodies) :] = 0
    clouds = np.multiply.outer(hamiltonian.length * np.geomspace(0.1, 100, 60), grid)
    with np.errstate(all="ignore"):
        now = Isomer.below(hamiltonian, clouds[np.nanargmin(hamiltonian.scalar_potential(clouds))])
        if not (now.is_rigid and now.is_harmonic):
            return None
        known, warmth = [now], _WARMTH * abs(now.depth) / system.size
        for _ in range(_HOPS * system.size):
            new = Isomer.below(hamiltonian, _hopped(now, random))
            if math.isfinite(new.depth) and new.is_rigid:
                known.append(new)
                now = new if new.level < now.level + warmth * random.exponential() else now
    return Isomers(sorted(known, key=lambda each: each.level))
