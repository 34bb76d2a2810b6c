"""The energy of one fragment: exact for a pair, and else variational, roughly or to a precision."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.memo import Memo
from mcfqmc.physics import binding
from mcfqmc.physics.atoms import has_rydberg_levels
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.system import System
from mcfqmc.streams import Spread
from mcfqmc.trial.given import as_it_is
from mcfqmc.trial.searches import best_search
from mcfqmc.trial.slow import NEAR
from mcfqmc.trial.solution import Effort
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.survey import MANY_POINTS

POOR = 0.2  # a cluster's doubt over its kinetic energy, past which it is not solved well
_REFINING_SECONDS = 40.0


class Wanted(NamedTuple):
    cluster: System
    level: int
    precision: float | None


class Estimate(NamedTuple):
    energy: float
    error: float = 0.0
    kinetic: float = math.inf  # to hold the error against


class Clusters:
    def __init__(self, whole: Hamiltonian, spread: Spread, memo: Memo) -> None:
        self._whole, self._spread, self._memo = whole, spread, memo
        self._alone: dict[Wanted, Estimate] = {}
        self._floors: dict[tuple[tuple[str, ...], tuple[int, ...]], float] = {}

    def of(self, cluster: System) -> Hamiltonian:
        return Hamiltonian(cluster, self._whole.terms, self._whole.places)

    def is_atom(self, cluster: System) -> bool:
        """Or a positive ion, of three or more electrons. Every level of those is bound."""
        return not cluster.nucleons and cluster.size > 3 and has_rydberg_levels(self.of(cluster))

    def floor(self, cluster: System) -> float:
        """A lower bound, whatever the symmetry."""
        if (key := (cluster.names, cluster.counts)) not in self._floors:
            self._floors[key] = binding.lower_bound(self.of(cluster))
        return self._floors[key]

    def estimate(self, wanted: Wanted, apart: float | None, bar: float) -> Estimate:
        """`apart` is the cluster's own threshold, if that is known. A search ends above the `bar`.

        One that knew no threshold serves again, if it ended far below it.
        """
        wanted, threshold = wanted._replace(cluster=self._twin(wanted.cluster)), apart or 0.0
        old = self._alone.get(wanted)
        if old and old.energy + 3 * old.error + NEAR * old.kinetic < threshold:
            return old
        name = f"cluster {wanted!r}, below {threshold!r} and {bar!r}"
        stage = self._memo(name, lambda: self._solve(wanted, threshold, bar))
        found = Estimate(*stage["level"].tolist())
        if apart is None and found.energy < bar:
            self._alone[wanted] = found
        return found

    def _twin(self, cluster: System) -> System:
        """The one of two mirror nuclei that is solved, if the force does not tell them apart."""
        if not cluster.nucleons or any(term.between for term in self._whole.terms):
            return cluster
        return replace(cluster, nucleons=(min(cluster.nucleons), max(cluster.nucleons)))

    def _solve(self, wanted: Wanted, apart: float, bar: float) -> dict[str, Array]:
        (cluster, level, precision), row = wanted, Estimate(math.inf)
        hamiltonian = self.of(cluster)
        if cluster.size == 2:
            if exact := hamiltonian.pair_level(level):
                row = Estimate(exact.energy, exact.error)
        elif not binding.why_nothing_binds(hamiltonian, apart):
            search = best_search(hamiltonian, level, apart, self._spread, self._memo, bar)
            found = (
                search.refined(Effort(precision, _REFINING_SECONDS)) if precision else search.rough
            )
            if not precision and found.state.energy < apart and found.doubt > POOR * found.kinetic:
                found = search.refined(Effort(0.1 * POOR * found.kinetic))
            is_noisy = precision and found.state.error > precision
            if is_noisy and not level and isinstance(found.model, SolvedModel):
                found = as_it_is(found.model, self._spread, MANY_POINTS)
            row = Estimate(found.state.energy, found.doubt, found.kinetic)
        return {"level": np.array(row)}
