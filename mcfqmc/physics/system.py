"""The particles: their masses, their pairs and the Jacobi coordinates."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.symmetry import Symmetry
from mcfqmc.spec import Spec

ORIGIN = "origin"
NUCLEON = "nucleon"
CHARGES = ("proton", "neutron")


@dataclass(frozen=True)
class System:
    """An outer field, or the force on a single particle, comes from a last species: the origin."""

    dimensions: int
    hbar2_over_m: float
    names: tuple[str, ...]  # of the species
    counts: tuple[int, ...]
    mass_ratios: tuple[float, ...]
    symmetry: Symmetry
    nucleons: tuple[int, int] | None = None  # protons and neutrons; in space they are one species
    single: bool = False
    trapped: bool = False  # several particles, and the origin beside them

    @classmethod
    def from_spec(cls, spec: Spec) -> "System":
        given, symmetry = spec.system, Symmetry.from_spec(spec)
        space = (given.dimensions, given.hbar2_over_m)
        if given.nucleons is not None:
            charges = (given.nucleons.protons, given.nucleons.neutrons)
            return cls(*space, (NUCLEON,), (sum(charges),), (1.0,), symmetry, charges)
        rows = [(each.name, each.count, each.mass_ratio) for each in given.particles or ()]
        single = given.size == 1
        pinned = any(math.isinf(mass) for _, _, mass in rows)
        trapped = not (single or pinned) and any(t.acts_on == "particles" for t in spec.potential)
        if single or trapped:
            rows.append((ORIGIN, 1, math.inf))
            symmetry = replace(symmetry, spins=(*symmetry.spins, None))
        names, counts, masses = zip(*rows, strict=True)
        return cls(*space, names, counts, masses, symmetry, None, single, trapped)

    @property
    def angular(self) -> int:
        """For two particles: l, |m|, or 0 or 1 for the parity on a line."""
        return self.symmetry.angular(self.dimensions)

    @property
    def odd(self) -> bool:
        """Whether the wave of two particles changes sign with their separation."""
        return self.size == 2 and self.symmetry.parity < 0

    @property
    def is_exchange_even(self) -> bool:
        """Whether the function of space can be symmetric within every species."""
        if self.nucleons:
            return self.symmetry.s_shell
        spins = zip(self.symmetry.spins, self.counts, strict=True)
        return all(spin is None or count / 2 + spin <= 1 for spin, count in spins)

    @property
    def is_scalar(self) -> bool:
        """Whether no symmetry forces a node on the state."""
        return self.is_exchange_even and self.angular == 0 and self.symmetry.parity > 0

    @cached_property
    def bodies(self) -> Array:
        """The particles proper, without the origin."""
        return np.arange(self.size - (self.single or self.trapped))

    @property
    def size(self) -> int:
        return sum(self.counts)

    @property
    def freedom(self) -> int:
        """M, the number of internal coordinates."""
        return self.dimensions * (self.size - 1)

    @cached_property
    def species(self) -> Array:
        """(A,) the species of each particle."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def masses(self) -> Array:
        return np.array(self.mass_ratios, float)[self.species]

    @cached_property
    def centre_weights(self) -> Array:
        """(A,) X = Σ weight × position is the centre of mass, or the fixed particle."""
        fixed = np.isinf(self.masses)
        return np.asarray(fixed * 1.0 if fixed.any() else self.masses / self.masses.sum())

    @property
    def radius_weights(self) -> Array:
        """(A,) the squared radius is Σ weight × (xᵢ - X)², where a fixed particle is left out."""
        masses = np.nan_to_num(self.masses, posinf=0.0)
        return np.asarray(masses / masses.sum())

    @property
    def radius_share(self) -> float:
        """For two particles: the squared radius over their squared distance."""
        return float(self.radius_weights @ self.centre_weights[::-1] ** 2)

    @cached_property
    def kinds(self) -> list[tuple[int, int]]:
        """The two species of each kind of pair."""
        return sorted({(int(a), int(b)) for a, b in itertools.combinations(self.species, 2)})

    @cached_property
    def pairs(self) -> Array:
        """(P, 3) particles i < j and the kind of their pair."""
        return np.array(
            [
                (i, j, self.kinds.index((self.species[i], self.species[j])))
                for i, j in itertools.combinations(range(self.size), 2)
            ]
        )

    def pairs_of(self, kind: int) -> Array:
        return np.flatnonzero(self.pairs[:, 2] == kind)

    def is_joined_by(self, kinds: Array) -> bool:
        """Whether the pairs of the kinds that are marked link all particles."""
        links = np.eye(self.size)
        for i, j, _ in self.pairs[kinds[self.pairs[:, 2]]]:
            links[i, j] = links[j, i] = 1
        return bool(np.linalg.matrix_power(links, self.size)[0].all())

    def pair_kinetic(self, kind: int) -> float:
        """ħ²/2μ of a pair."""
        return 0.5 * self.hbar2_over_m * sum(1 / self.mass_ratios[s] for s in self.kinds[kind])

    def on_axis(self, r: Array) -> Array:
        """Positions (n, 2, d) of a pair at each distance, along the first axis."""
        positions = np.zeros((np.size(r), 2, self.dimensions))
        positions[:, 0, 0] = np.ravel(r)
        return positions

    def distances(self, positions: Array) -> Array:
        """(n, A, d) -> (n, P)."""
        rows = np.ascontiguousarray(positions.transpose(1, 2, 0))  # the points side by side
        apart = rows[self.pairs[:, 0]] - rows[self.pairs[:, 1]]
        return np.asarray(np.sqrt(np.einsum("pdn,pdn->pn", apart, apart)).T)

    @cached_property
    def jacobi(self) -> Array:
        """(A - 1, A) maps positions to Jacobi vectors times √μ, in which H0 = -(ħ²/2m) ∇².

        Each vector joins one more particle to the centre of mass of those before it.
        """
        order = np.argsort(-self.masses, kind="stable")
        matrix = np.zeros((self.size - 1, self.size))
        for k in range(1, self.size):
            before, masses = order[:k], self.masses[order[:k]]
            matrix[k - 1, before] = -np.isinf(masses).astype(float)
            if np.isfinite(masses).all():
                matrix[k - 1, before] = -masses / masses.sum()
            matrix[k - 1, order[k]] = 1
            matrix[k - 1] /= math.sqrt(1 / masses.sum() + 1 / self.masses[order[k]])
        return matrix

    @cached_property
    def inverse_jacobi(self) -> Array:
        """(A, A - 1) maps them back, with the centre of mass at the origin."""
        return np.linalg.inv(np.vstack([self.jacobi, self.centre_weights]))[:, :-1]

    def to_jacobi(self, positions: Array) -> Array:
        """(n, A, d) -> (n, M)."""
        return np.tensordot(positions, self.jacobi, (1, 1)).reshape(len(positions), -1)

    def from_jacobi(self, coordinates: Array) -> Array:
        """(n, M) -> (n, A, d)."""
        flat = coordinates.reshape(-1, self.size - 1) @ self.inverse_jacobi.T
        return flat.reshape(len(coordinates), self.dimensions, self.size).transpose(0, 2, 1)

    def describe(self) -> str:
        """What is solved, in words."""
        symmetry = self.symmetry
        if self.nucleons:
            who = " and ".join(_counted(*row) for row in zip(self.nucleons, CHARGES, strict=True))
            state = "L = 0, even" if symmetry.s_shell else symmetry.words(3, "J")
            return f"{who}; {state}"
        rows = zip(self.names, self.counts, symmetry.spins, strict=True)
        parts = [
            _counted(count, name) + _statistics(count, spin)
            for name, count, spin in itertools.islice(rows, self.species[self.bodies[-1]] + 1)
        ]
        return "; ".join([*parts, symmetry.words(self.dimensions, "L")])

    @property
    def census(self) -> dict[str, int]:
        """The count of each name that is present, with protons and neutrons apart."""
        names, counts = (CHARGES, self.nucleons) if self.nucleons else (self.names, self.counts)
        return {name: count for name, count in zip(names, counts, strict=True) if count}

    def __str__(self) -> str:
        return "(" + ", ".join(f"{count} {name}" for name, count in self.census.items()) + ")"


def _counted(count: int, name: str) -> str:
    is_word = len(name) > 2 and name[-1].islower()  # and no symbol, such as e, mu or He
    return f"{count} {name}" + "s" * (count != 1 and is_word and name[-1] != "s")


def _statistics(count: int, spin: float | None) -> str:
    if count == 1:
        return ""
    return ": bosons" if spin is None else f": fermions of spin {Fraction(spin)}"
