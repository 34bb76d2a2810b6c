"""What is measured on each set of walkers, besides the moments. A new observable goes here."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.entries import Entries
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.sites import Selections, Sites
from mcfqmc.physics.system import CHARGES
from mcfqmc.physics.walkers import Scored, Walkers
from mcfqmc.records.samples import NORM
from mcfqmc.spec import Spec
from mcfqmc.spec.terms import Measure

__all__ = ["BINS", "OBSERVABLES", "Histogram", "Observables", "Scored"]

BINS = 96
_REACH = np.arcsinh(12.0)


def _norm(walkers: Walkers) -> Array:
    return walkers.product


def _radius_squared(walkers: Walkers) -> Array:
    return np.asarray(walkers.product * (walkers.squares @ walkers.system.radius_weights))


def _potential(walkers: Walkers) -> Array:
    return walkers.overlap(walkers.scored.potential)


OBSERVABLES: dict[str, Callable[[Walkers], Array]] = {
    NORM: _norm,
    "radius_squared": _radius_squared,
    "potential": _potential,
}
"""Each gives weight · O F0 of every walker. docs/observables.md says how to add one."""


def _plain(names: Iterable[str]) -> list[str]:
    """Those of images that are not entries of the potential."""
    return sorted(name for name in names if not name.startswith("term/"))


class Histogram(NamedTuple):
    name: str
    where: Sites
    total: int  # how many particles or pairs it counts

    @property
    def of_pairs(self) -> bool:
        """Or else of distances from the centre of mass."""
        return self.where.of_pairs

    @property
    def sites(self) -> Array:
        return self.where.indices


@dataclass(frozen=True, eq=False)
class Observables:
    """`size` is the rms of one coordinate of one particle, and sets the bins.

    `spec` adds its `measure` and the entries of its potential. `supplied` names the images that
    come with every set, other than those of entries.
    """

    hamiltonian: Hamiltonian
    size: float
    spec: Spec | None = None
    supplied: tuple[str, ...] = ()

    @property
    def scale(self) -> float:
        return self.size * float(np.sqrt(2 * self.hamiltonian.system.dimensions))

    @property
    def has_wave(self) -> bool:
        """Whether the last histogram is the one radial wave of a pair."""
        return self.hamiltonian.system.size == 2 and not self.hamiltonian.pair_state

    @cached_property
    def edges(self) -> Array:
        """Even near the origin, and wider outside. The last bin takes all beyond it too."""
        return self.scale * np.sinh(np.linspace(0, _REACH, BINS + 1))

    @cached_property
    def _selections(self) -> Selections:
        return Selections(self.hamiltonian)

    @cached_property
    def _entries(self) -> Entries | None:
        return Entries(self.spec, self._selections) if self.spec else None

    @cached_property
    def histograms(self) -> list[Histogram]:
        """Densities, then pair distributions.

        For two particles the wave follows them; for two nucleons of a given J, each L's density.
        """
        system, select = self.hamiltonian.system, self._selections
        counts = dict(zip(system.names, system.counts, strict=True))
        if system.nucleons is not None and select.has_spin:
            counts = dict(zip(CHARGES, system.nucleons, strict=True))
        rows = [Histogram(name, select.particles(name), count) for name, count in counts.items()]
        for one, other in itertools.combinations_with_replacement(counts, 2):
            count = counts[one] * counts[other] if one != other else math.comb(counts[one], 2)
            rows.append(Histogram(f"{one}-{other}", select.pairs((one, other)), count))
        return [row for row in rows if row.total and len(row.sites)]

    @cached_property
    def densities(self) -> list[Histogram]:
        """The scalar "species/<n>" is Σ (xᵢ - X)² over the particles of the n-th of these."""
        return [row for row in self.histograms if not row.of_pairs]

    def sites_of(self, measure: Measure) -> Sites:
        if measure.acts_on == "particles":
            return self._selections.particles(measure.species)
        return self._selections.pairs(measure.between)

    def scalars(self, walkers: Walkers) -> Mapping[str, Array]:
        """weight · O F0 of every walker, by name."""
        found = {name: function(walkers) for name, function in OBSERVABLES.items()}
        for number, row in enumerate(self.densities):
            shares, squares = walkers.shares(row.where), walkers.squares[:, row.sites]
            found[f"species/{number}"] = np.einsum("ns,ns->n", shares, squares)
        if self.spec and self._entries:
            found |= self._entries.measure(walkers)
            for name, each in self.spec.measure.items():
                found[f"measure/{name}"] = walkers.summed(each.values, self.sites_of(each))
        images = walkers.scored.images
        return found | {name: walkers.overlap(images[name]) for name in _plain(images)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the scalars that `measure` returns, in their order."""
        system, one = self.hamiltonian.system, np.ones((1, self.hamiltonian.components))
        positions = np.arange(1.0, system.size * system.dimensions + 1).reshape(1, system.size, -1)
        images = dict.fromkeys(self.supplied, one)
        with np.errstate(all="ignore"):
            scored = Scored(self.size * positions, one, one, one, one[:, 0], images)
            return tuple(self.scalars(Walkers(system, scored)))

    def measure(self, sets: Sequence[Scored]) -> tuple[Array, Array]:
        """For each set the scalars <F0|O|set>, and the histograms (rows, BINS).

        They are measured as one, since most of the time of a small set would go to the calls.
        """
        scored, sizes = Scored.joined(sets), [len(each.positions) for each in sets]
        if _plain(scored.images) != _plain(self.supplied):
            raise ValueError(f"The images are {list(scored.images)}, not {list(self.supplied)}.")
        system, positions = self.hamiltonian.system, scored.positions
        walkers, owners = Walkers(system, scored), np.repeat(np.arange(len(sets)), sizes)
        bins = [self._bins(each).T + BINS * owners for each in (walkers.radii, walkers.distances)]

        def histogram(places: Array, weights: Array) -> Array:
            return np.bincount(places.ravel(), weights.ravel(), len(sets) * BINS).reshape(-1, BINS)

        rows = [
            histogram(bins[row.of_pairs][row.sites], walkers.shares(row.where).T)
            for row in self.histograms
        ]
        if self.hamiltonian.pair_state:
            shares = (walkers.overlap(scored.images[name]) for name in _plain(scored.images))
            rows += [histogram(bins[True], each) for each in shares]
        elif system.size == 2:
            harmonic = system.symmetry.harmonic(positions[:, 0] - positions[:, 1])
            inside = walkers.distances[:, 0] < self.edges[-1]
            rows.append(histogram(bins[True], scored.plain * harmonic * inside))
        scalars = [np.bincount(owners, each, len(sets)) for each in self.scalars(walkers).values()]
        return np.stack(scalars, axis=1), np.stack(rows, axis=1)

    def _bins(self, distances: Array) -> Array:
        x = np.minimum(distances / self.scale, 1e9).astype(np.float32)
        # Without AVX-512, NumPy's own arcsinh is not vectorised.
        place = np.log(x + np.sqrt(1 + x * x)) * np.float32(BINS / _REACH)
        return np.minimum(place, BINS - 1).astype(np.intp)
