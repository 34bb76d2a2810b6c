"""The particles: their masses, their pairs and the Jacobi coordinates."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.spec import Spec

ORIGIN = "origin"
NUCLEON = "nucleon"
CHARGES = ("proton", "neutron")


@dataclass(frozen=True)
class System:
    """A single particle is treated as a pair, whose other member is fixed at the origin."""

    dimensions: int
    hbar2_over_m: float
    names: tuple[str, ...]  # of the species
    counts: tuple[int, ...]
    mass_ratios: tuple[float, ...]
    odd: bool = False
    nucleons: tuple[int, int] | None = None  # protons and neutrons; in space they are one species
    single: bool = False

    @classmethod
    def from_spec(cls, spec: Spec) -> "System":
        given, odd = spec.system, spec.parity == "odd"
        space = (given.dimensions, given.hbar2_over_m)
        if given.nucleons is not None:
            charges = (given.nucleons.protons, given.nucleons.neutrons)
            return cls(*space, (NUCLEON,), (sum(charges),), (1.0,), nucleons=charges)
        rows = [(each.name, each.count, each.mass_ratio) for each in given.particles or ()]
        single = sum(count for _, count, _ in rows) == 1
        names, counts, masses = zip(*rows, *[(ORIGIN, 1, math.inf)] * single, strict=True)
        return cls(*space, names, counts, masses, odd, single=single)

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
        apart = positions[:, self.pairs[:, 0]] - positions[:, self.pairs[:, 1]]
        return np.asarray(np.sqrt(np.einsum("npd,npd->np", apart, apart)))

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

    def splits(self) -> Iterator[tuple["System", "System"]]:
        """Every way to break up into two clusters, each in its lowest symmetry."""
        whole = self.nucleons or self.counts
        for part in itertools.product(*(range(count + 1) for count in whole)):
            rest = tuple(count - taken for count, taken in zip(whole, part, strict=True))
            if sum(part) and part <= rest and sum(rest):
                yield self._cluster(part), self._cluster(rest)

    def _cluster(self, counts: tuple[int, ...]) -> "System":
        if self.nucleons:
            return replace(self, counts=(sum(counts),), nucleons=(counts[0], counts[1]))
        rows = [row for row in zip(self.names, counts, self.mass_ratios, strict=True) if row[1]]
        names, counts, masses = zip(*rows, strict=True)
        return replace(self, names=names, counts=counts, mass_ratios=masses, odd=False)

    def __str__(self) -> str:
        parts = zip(
            *((CHARGES, self.nucleons) if self.nucleons else (self.names, self.counts)), strict=True
        )
        return "(" + ", ".join(f"{count} {name}" for name, count in parts if count) + ")"
