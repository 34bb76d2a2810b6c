"""A weak trap as the test of a level that was not seen to be bound.

A search that spreads out must hold compact and very wide functions at once, and often loses one.
A trap makes the level an ordinary one. The motion of two fragments in it is known: if they have one
more bound state, however loose, then the level lies below a bar that their range sets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.memo import Memo
from mcfqmc.physics import radial
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.system import CHARGES, System
from mcfqmc.records import Threshold
from mcfqmc.spec import Term
from mcfqmc.spec.terms import Power
from mcfqmc.streams import Spread
from mcfqmc.trial.searches import solved_search
from mcfqmc.trial.solution import Effort, Solution
from mcfqmc.trial.thresholds import Fragment

_FELT = 0.1  # V r² over ħ²/2μ, below which the fragments move freely
_RANGE = 0.7  # the fragments' range, over the oscillator's length
# In ħω, by dimensions: the oscillator's lowest level outside that range, with no slope at its edge.
BARS = {1: 1.11, 2: 1.40, 3: 1.11}
_DISTANCE = 0.7  # the most that a pair within a fragment has, over the range
_SECONDS = 40.0


def _names(cluster: System) -> set[str]:
    names, counts = (
        (CHARGES, cluster.nucleons) if cluster.nucleons else (cluster.names, cluster.counts)
    )
    return {name for name, count in zip(names, counts, strict=True) if count}


def _joins(term: Term, one: System, other: System) -> bool:
    if term.between is None:
        return True
    return any(
        a in _names(one) and b in _names(other) for a, b in (term.between, term.between[::-1])
    )


def _pair_masses(system: System) -> Array:
    """(P,) mᵢ mⱼ/M, with which the pairs' r² add up to Σ mᵢ (xᵢ - X)²."""
    pairs = system.pairs[:, :2]
    return np.asarray(system.masses[pairs].min(axis=1) * system.centre_weights[pairs].max(axis=1))


@dataclass(frozen=True, eq=False)
class Trap:
    """As tight as the two `fragments` allow."""

    hamiltonian: Hamiltonian
    fragments: Sequence[Fragment]

    @cached_property
    def _mass(self) -> float:
        return 1 / sum(1 / each.cluster.masses.sum() for each in self.fragments)

    @cached_property
    def _range(self) -> float:
        """Of the force, and of the tails of the fragments. It is inf for a long force."""
        hamiltonian, (one, other) = self.hamiltonian, (each.cluster for each in self.fragments)
        system, force = hamiltonian.system, np.zeros(len(radial.SCAN))
        for term in hamiltonian.terms:
            if _joins(term, one, other):
                force += np.abs(
                    term.values(radial.SCAN) - radial.limit(term.values, hamiltonian.length)
                )
        coupling = (
            one.size * other.size * force * radial.SCAN**2 * 2 * self._mass / system.hbar2_over_m
        )
        reach = np.append(radial.SCAN, math.inf)[
            np.flatnonzero(~(coupling < _FELT)).max(initial=0) + 1
        ]
        kinetic = max(map(system.pair_kinetic, range(len(system.kinds))))
        return float(reach + sum(math.sqrt(kinetic / each.separation) for each in self.fragments))

    @cached_property
    def quantum(self) -> float:
        """ħω, or 0 if no trap serves."""
        if len(self.fragments) != 2:
            return 0.0
        return self.hamiltonian.system.hbar2_over_m / self._mass * (_RANGE / self._range) ** 2

    @property
    def bar(self) -> float:
        """How far above the threshold a bound state can lie. The trap also lifts each fragment."""
        clusters = (each.cluster for each in self.fragments if each.cluster.size > 1)
        inner = sum(_pair_masses(each).sum() for each in clusters) / self._mass
        lift = 0.5 * inner * (_DISTANCE * _RANGE) ** 2
        return float(self.quantum * (BARS[self.hamiltonian.system.dimensions] + lift))

    @property
    def holding(self) -> Hamiltonian:
        """With the trap, which leaves the centre of mass free."""
        system, terms = self.hamiltonian.system, list(self.hamiltonian.terms)
        strengths = 0.5 * self.quantum**2 / system.hbar2_over_m * _pair_masses(system)
        for kind, species in enumerate(system.kinds):
            names, keys = [system.names[s] for s in species], dict[str, object]()
            if system.trapped and species[1] == len(system.names) - 1:
                keys = {"acts_on": "particles", "species": names[0]}
            elif not system.nucleons:
                keys = {"between": names}
            if strength := float(strengths[system.pairs_of(kind)[0]]):
                terms.append(Power.read({"form": "power", "power": 2, "strength": strength} | keys))
        return Hamiltonian(system, tuple(terms))

    def height(
        self, free: Solution, threshold: Threshold, spread: Spread, memo: Memo
    ) -> float | None:
        """That of the level above the threshold, if it shows that the level is not bound.

        `free` is what the search without the trap has found.
        """
        number, bar = len(free.states) - 1, threshold.energy + self.bar
        if 3 * threshold.error > self.quantum or threshold.doubt:
            return None
        search = solved_search(
            self.holding, number, math.inf, spread, lambda key, stage: memo(f"trap, {key}", stage)
        )
        if search.rough.state.ceiling < bar:
            return None
        found = search.refined(Effort(0.05 * self.quantum, _SECONDS))
        if (
            len(found.states) <= number
            or not found.state.energy - 3 * found.doubt - found.contested > bar
        ):
            return None
        # Had the basis lost a bound level, or the fragments, then it would be high for that reason.
        both = zip(found.states, free.states, strict=True)
        is_lost = any(own.ceiling < threshold.energy and held.floor > bar for held, own in both)
        height = found.state.energy - threshold.energy
        most = min(each.separation for each in self.fragments) + 2 * self.quantum
        return None if is_lost or height > most else height
