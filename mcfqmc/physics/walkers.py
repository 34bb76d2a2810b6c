"""One set of walkers, as a walk hands it over and as an observable sees it."""

import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.physics.sites import Sites
from mcfqmc.physics.system import System

_RUN = 16  # neighbours that stay together in a thinned set, as quasi-random points should


class Scored(NamedTuple):
    """Walkers of one set, with the trial function on them. A factor ψ may sit on either side."""

    positions: Array  # (n, A, d)
    weights: Array  # (n, C)
    trial: Array  # (n, C) F0
    potential: Array  # (n, C) V F0
    plain: Array  # (n,) the first weight, free of any factor ψ
    images: Mapping[str, Array] = MappingProxyType({})
    """(n, C) O F0 by name, for operators that only the walk can apply."""

    @classmethod
    def joined(cls, sets: Sequence["Scored"]) -> "Scored":
        if len(sets) == 1:
            return sets[0]
        *arrays, images = zip(*sets, strict=True)
        named = {name: np.concatenate([each[name] for each in images]) for name in images[0]}
        return cls._make([*map(np.concatenate, arrays), named])


class Walkers:
    """What observables share is computed once, with the walkers side by side in memory."""

    def __init__(self, system: System, scored: Scored) -> None:
        self.system, self.scored, self.positions = system, scored, scored.positions
        self._shares: dict[Sites, Array] = {}

    def overlap(self, image: Array) -> Array:
        """(n,) weight · O F0, from the (n, C) array O F0."""
        return np.asarray(np.einsum("nc,nc->n", self.scored.weights.conj(), image).real)

    @cached_property
    def product(self) -> Array:
        """(n,) weight · F0, which a function of the positions alone is multiplied by."""
        return self.overlap(self.scored.trial)

    @cached_property
    def _coordinates(self) -> Array:
        """(A, d, n)."""
        return np.ascontiguousarray(self.positions.transpose(1, 2, 0))

    @cached_property
    def squares(self) -> Array:
        """(n, A) (xᵢ - X)². Every walk keeps X, the centre of mass or fixed particle, at zero."""
        return np.asarray(np.einsum("idn,idn->in", self._coordinates, self._coordinates).T)

    @cached_property
    def radii(self) -> Array:
        """(n, A) |xᵢ - X|."""
        return np.asarray(np.sqrt(self.squares))

    @cached_property
    def distances(self) -> Array:
        """(n, P) of the pairs."""
        rows, squares = self._coordinates, []
        for i in range(len(rows) - 1):  # in the order of `System.pairs`
            apart = rows[i + 1 :] - rows[i]
            squares.append(np.einsum("jdn,jdn->jn", apart, apart))
        return np.asarray(np.sqrt(np.concatenate(squares)).T)

    def shares(self, sites: Sites) -> Array:
        """(n, sites) what a function of each site is multiplied by."""
        if sites not in self._shares:
            if sites.operator is None:
                self._shares[sites] = np.repeat(self.product[None], len(sites.indices), axis=0).T
            else:
                self._shares[sites] = sites.shares(self.scored.weights, self.scored.trial)
        return self._shares[sites]

    def summed(self, function: Radial, sites: Sites) -> Array:
        """(n,) weight · Σ function(r) · F0 over the sites."""
        r = (self.distances if sites.of_pairs else self.radii)[:, sites.indices]
        shares = self.shares(sites)
        with np.errstate(all="ignore"):
            values = function(r)
            total = np.einsum("ns,ns->n", shares, values)
            if not np.isfinite(total).all():  # where there is no weight, the function may overflow
                total = np.sum(shares * values, axis=1, where=shares != 0)
        return np.asarray(total)

    def thinned(self, stride: int) -> tuple["Walkers", Array | slice]:
        """Each is kept with the chance 1/stride, and counts `stride` times. Also gives which."""
        if stride == 1:
            return self, slice(None)
        # A checksum of the first position is as good as a random number, and needs no stream.
        offset = zlib.crc32(self.positions[0].tobytes())
        kept = np.flatnonzero(np.arange(len(self.positions)) // _RUN % stride == offset % stride)
        positions, weights, trial, potential, plain = (each[kept] for each in self.scored[:5])
        thin = Walkers(self.system, Scored(positions, stride * weights, trial, potential, plain))
        thin.distances = self.distances[kept]
        return thin, kept
