"""The potential energy of each entry of the spec's `potential`, as it was typed."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.sites import Selections, Sites
from mcfqmc.physics.walkers import Walkers
from mcfqmc.spec import Spec, Term
from mcfqmc.spec.terms import NONCENTRAL

_VALUES_PER_PAIR = 2
"""Of a walker, on average. More would make the terms a little more precise, and a run slower."""


def entry_names(spec: Spec) -> dict[int, str]:
    """The stored name of each entry that has terms, which lists their places in `Spec.potential`.

    The entry's number would not do: specs that group the same terms differently can be merged.
    """
    return {
        entry: "term/" + "+".join(str(n) for n, own in enumerate(spec.entries) if own == entry)
        for entry in sorted(set(spec.entries))
    }


@dataclass(frozen=True, eq=False)
class Entries:
    spec: Spec
    selections: Selections

    @cached_property
    def _terms(self) -> dict[int, list[Term]]:
        """A lone entry is V itself, and needs no measuring."""
        terms: dict[int, list[Term]] = {}
        for entry, term in zip(self.spec.entries, self.spec.potential, strict=True):
            terms.setdefault(entry, []).append(term)
        return terms if len(terms) > 1 else {}

    @cached_property
    def _names(self) -> dict[int, str]:
        return entry_names(self.spec)

    @cached_property
    def _sides(self) -> Array:
        """(3, triples) the pairs in each triple."""
        return self.selections.hamiltonian.triples.T.astype(np.intp)

    def _sites_of(self, term: Term) -> Sites | None:
        """None for a term of three particles."""
        selections, hamiltonian = self.selections, self.selections.hamiltonian
        if term.acts_on in ("triples", "chains") and not hamiltonian.system.single:
            return None
        if not selections.has_spin:
            return Sites(hamiltonian, True, np.flatnonzero(hamiltonian.pair_weights(term)))
        if term.acts_on == "particles":
            return selections.particles(term.species)
        return selections.pairs(term.between, term.operator or term.channel)

    @cached_property
    def _sites(self) -> dict[int, list[Sites | None]]:
        """Of the entries that are functions of distances, spins and isospins alone."""
        return {
            entry: [self._sites_of(term) for term in terms]
            for entry, terms in self._terms.items()
            if not any(term.operator in NONCENTRAL for term in terms)
        }

    @cached_property
    def _stride(self) -> int:
        pairs, triples = len(self.selections.hamiltonian.system.pairs), self._sides.shape[1]
        every = itertools.chain(*self._sites.values())
        values = sum(triples if sites is None else len(sites.indices) for sites in every)
        return max(math.ceil(values / (_VALUES_PER_PAIR * pairs)), 1) if pairs > 1 else 1

    def _term(self, walkers: Walkers, term: Term, sites: Sites | None) -> Array:
        if sites is not None:
            return walkers.summed(term.values, sites)
        if term.acts_on == "triples":
            values = term.values(np.sqrt(np.sum(walkers.distances[:, self._sides] ** 2, axis=1)))
        else:
            strength, link = term.chain_factors()
            a, b, c = link(walkers.distances)[:, self._sides].swapaxes(0, 1)
            values = strength * (a * b + b * c + c * a)
        return np.asarray(walkers.product * values.sum(axis=1))

    def measure(self, walkers: Walkers) -> dict[str, Array]:
        """An image "term/<entry>" stands for a whole entry. A noncentral one is NaN without it."""
        found, (thin, kept) = {}, walkers.thinned(self._stride)
        for entry, terms in self._terms.items():
            if (image := walkers.scored.images.get(f"term/{entry}")) is not None:
                values = walkers.overlap(image)
            elif entry in self._sites:
                each = zip(terms, self._sites[entry], strict=True)
                values = np.zeros(len(walkers.positions))
                values[kept] = sum(self._term(thin, term, sites) for term, sites in each)
            else:
                values = np.full(len(walkers.positions), np.nan)
            found[self._names[entry]] = values
        return found
