"""What is measured on each set of walkers, besides the moments. A new observable goes here."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.spin import charge_projector, pair_operator
from mcfqmc.physics.system import CHARGES

BINS = 96
NORM, RADIUS, POTENTIAL, FIRST_SPECIES = range(4)
"""Scalars: 1, the squared radius and V; then Σ (xᵢ - X)² of each species that has a density."""

_REACH = np.arcsinh(12.0)


class Scored(NamedTuple):
    """Walkers of one set, with the trial function on them. A factor ψ may sit on either side."""

    positions: Array  # (n, A, d)
    weights: Array  # (n, C)
    trial: Array  # (n, C) F0
    potential: Array  # (n, C) V F0
    plain: Array  # (n,) the first weight, free of any factor ψ


class Histogram(NamedTuple):
    name: str
    of_pairs: bool  # or else of distances from the centre of mass
    sites: Array  # the particles or pairs that enter
    projectors: Array | None  # (sites, C, C) for nucleons: onto the right charges
    total: int  # how many particles or pairs it counts


@dataclass(frozen=True, eq=False)
class Observables:
    """`size` is the rms of one coordinate of one particle, and sets the bins."""

    hamiltonian: Hamiltonian
    size: float

    @property
    def scale(self) -> float:
        return self.size * float(np.sqrt(2 * self.hamiltonian.system.dimensions))

    @property
    def edges(self) -> Array:
        """Even near the origin, and wider outside. The last bin takes all beyond it too."""
        return self.scale * np.sinh(np.linspace(0, _REACH, BINS + 1))

    @cached_property
    def histograms(self) -> list[Histogram]:
        """Densities, then pair distributions. For two particles the wave function follows them."""
        system, sector = self.hamiltonian.system, self.hamiltonian.sector
        rows = []
        if sector is None or system.nucleons is None:
            for s, name in enumerate(system.names):
                if np.isfinite(system.mass_ratios[s]):
                    members = np.flatnonzero(system.species == s)
                    rows.append(Histogram(name, False, members, None, len(members)))
            for kind, (a, b) in enumerate(system.kinds):
                pairs, name = system.pairs_of(kind), f"{system.names[a]}-{system.names[b]}"
                rows.append(Histogram(name, True, pairs, None, len(pairs)))
            return rows
        counts = dict(zip(CHARGES, system.nucleons, strict=True))
        for name, count in counts.items():
            each = [sector.matrix(charge_projector(name), [i]) for i in range(system.size)]
            rows.append(Histogram(name, False, np.arange(system.size), np.array(each), count))
        for one, other in itertools.combinations_with_replacement(CHARGES, 2):
            count = counts[one] * counts[other] if one != other else counts[one] // 2
            projector = pair_operator(None, (one, other))
            each = [sector.matrix(projector, pair) for pair in system.pairs[:, :2]]
            sites = np.arange(len(each))
            rows.append(Histogram(f"{one}-{other}", True, sites, np.array(each), count))
        return [row for row in rows if row.total]

    def measure(self, walkers: Scored) -> tuple[Array, Array]:
        """The scalars <F0|O|set>, and the histograms (rows, BINS)."""
        system, positions = self.hamiltonian.system, walkers.positions
        product = np.einsum("nc,nc->n", walkers.weights, walkers.trial)
        # Every walk keeps the centre of mass, or the fixed particle, at the origin.
        squares = np.einsum("nid,nid->ni", positions, positions)
        scalars = [
            product.sum(),
            product @ squares @ system.radius_weights,
            np.vdot(walkers.weights, walkers.potential),
        ]
        distances = system.distances(positions)
        bins = {False: self._bins(np.sqrt(squares)), True: self._bins(distances)}
        if self.hamiltonian.sector:
            outer = np.einsum("na,nb->nab", walkers.weights, walkers.trial).reshape(
                len(product), -1
            )
        rows = []
        for each in self.histograms:
            if each.projectors is None:
                shares = np.repeat(product[:, None], len(each.sites), axis=1)
            else:
                shares = outer @ each.projectors.reshape(len(each.sites), -1).T
            rows.append(
                np.bincount(bins[each.of_pairs][:, each.sites].ravel(), shares.ravel(), BINS)
            )
            if not each.of_pairs:
                scalars.append(np.sum(shares * squares[:, each.sites]))
        if system.size == 2:
            cosine = (positions[:, 0, 0] - positions[:, 1, 0]) / distances[:, 0]
            inside = distances[:, 0] < self.edges[-1]
            rows.append(
                np.bincount(bins[True][:, 0], walkers.plain * cosine**system.odd * inside, BINS)
            )
        return np.array(scalars), np.array(rows)

    def _bins(self, distances: Array) -> Array:
        place = np.arcsinh((distances / self.scale).astype(np.float32)) * np.float32(BINS / _REACH)
        return np.minimum(place, BINS - 1).astype(np.intp)
