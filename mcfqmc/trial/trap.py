"""A weak trap as the test of a level that was not seen to be bound.

A search that spreads out must hold compact and very wide functions at once, and often loses one.
A trap makes the level an ordinary one. The motion of two fragments in it is known: if they have one
more bound state, however loose, then the level lies below a bar that their range sets.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.memo import Memo
from mcfqmc.physics import radial, scattering
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.system import System
from mcfqmc.records import Threshold
from mcfqmc.spec import Term
from mcfqmc.spec.terms import Power
from mcfqmc.streams import Spread
from mcfqmc.trial.given import as_it_is
from mcfqmc.trial.searches import solved_search
from mcfqmc.trial.solution import Effort, Solution
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.survey import MANY_POINTS
from mcfqmc.trial.thresholds import Fragment, Thresholds

_FELT = 0.1  # V r² over ħ²/2μ, below which the fragments move freely
RANGE = 0.7  # the fragments' range, over the oscillator's length
# In ħω, by dimensions: the oscillator's lowest level outside that range, with no slope at its edge.
BARS = {1: 1.11, 2: 1.40, 3: 1.11}
_DISTANCE = 0.7  # the most that a pair within a fragment has, over the range
_SECONDS = 40.0


def _joins(term: Term, one: System, other: System) -> bool:
    orders = itertools.permutations(term.between or ())
    return not term.between or any(a in one.census and b in other.census for a, b in orders)


def _reach(hamiltonian: Hamiltonian, one: System, other: System) -> float:
    """The distance from which two clusters move freely; inf for a long force."""
    r, force = radial.SCAN, np.zeros(len(radial.SCAN))
    for term in hamiltonian.terms:
        if _joins(term, one, other):
            force += np.abs(term.values(r) - radial.limit(term.values, hamiltonian.length))
    is_free = one.size * other.size * force * r**2 < _FELT * _kinetic(one, other)
    return float(np.append(r, math.inf)[np.flatnonzero(~is_free).max(initial=0) + 1])


def _kinetic(one: System, other: System) -> float:
    """ħ²/2μ."""
    return float(0.5 * one.hbar2_over_m * (1 / one.masses.sum() + 1 / other.masses.sum()))


def _pair_masses(system: System) -> Array:
    """(P,) mᵢ mⱼ/M, with which the pairs' r² add up to Σ mᵢ (xᵢ - X)²."""
    pairs = system.pairs[:, :2]
    return np.asarray(system.masses[pairs].min(axis=1) * system.centre_weights[pairs].max(axis=1))


def _least(found: Solution) -> float:
    return found.state.energy - 3 * found.doubt - found.contested


@dataclass(frozen=True, eq=False)
class Trap:
    """As tight as the fragments allow. They are two, or else single particles in space."""

    hamiltonian: Hamiltonian
    thresholds: Thresholds

    @cached_property
    def _fragments(self) -> tuple[Fragment, ...]:
        return self.thresholds.fragments

    @property
    def _clusters(self) -> list[System]:
        return [each.cluster for each in self._fragments]

    @cached_property
    def _tails(self) -> float:
        """What loose bonds add to the range. Free particles feel each other out to a."""
        system, terms = self.hamiltonian.system, self.hamiltonian.terms
        if len(self._clusters) == 2:
            kinetic = max(map(system.pair_kinetic, range(len(system.kinds))))
            return sum(math.sqrt(kinetic / each.separation) for each in self._fragments)
        if len(self._clusters) < system.size or system.dimensions < 3 or system.trapped:
            return math.inf
        pairs = (scattering.of_pair(Hamiltonian(each, terms)) for each in self.thresholds.pairs)
        return max([0.0, *(abs(each.length or 0.0) for each in pairs)])

    @cached_property
    def quantum(self) -> float:
        """ħω, or 0 if no trap serves."""
        return min(
            (
                2 * _kinetic(*two) * (RANGE / (_reach(self.hamiltonian, *two) + self._tails)) ** 2
                for two in itertools.combinations(self._clusters, 2)
            ),
            default=0.0,
        )

    @property
    def bar(self) -> float:
        """How far above the threshold a bound state can lie. The trap also lifts each fragment."""
        system = self.hamiltonian.system
        inner = sum(_pair_masses(each).sum() for each in self._clusters if each.size > 1)
        lift = (
            inner * _kinetic(*self._clusters[:2]) / system.hbar2_over_m * (_DISTANCE * RANGE) ** 2
        )
        return float(self.quantum * (BARS[system.dimensions] + lift))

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

    def _highest(self, below: float) -> float:
        """Where the fragments have a level for certain, if the one before it lies at `below`."""
        system, count = self.hamiltonian.system, len(self._clusters)
        spins = sum(each.symmetry.angular_momentum for each in (system, *self._clusters))
        first = 3.5 * (count - 1) - 1.4 + max(spins, system.symmetry.parity < 0)
        broken = min(each.separation for each in self._fragments) + 2 * self.quantum
        return min(max(self.bar + first * self.quantum, below + 2.6 * self.quantum), broken)

    def _above(self, bar: float, number: int, spread: Spread, memo: Memo) -> Solution | None:
        """The level in the trap, if it can be shown to lie above the bar."""
        search = solved_search(
            self.holding, number, math.inf, spread, lambda key, stage: memo(f"trap, {key}", stage)
        )
        if search.rough.state.energy + 3 * search.rough.doubt < bar:
            return None
        found = search.refined(Effort(0.05 * self.quantum, _SECONDS))
        if _least(found) < bar < _least(found) + 3 * found.state.error:  # only noise may hide it
            assert isinstance(found.model, SolvedModel)
            again = as_it_is(found.model, spread, MANY_POINTS).state
            found = replace(found, states=[*found.states[:-1], again])
        return found if len(found.states) > number and _least(found) > bar else None

    def height(self, free: Solution, known: Threshold, spread: Spread, memo: Memo) -> float | None:
        """That of the level above the threshold, if it shows that the level is not bound.

        `free` is what the search without the trap has found, and `known` its threshold.
        """
        number, threshold = len(free.states) - 1, self.thresholds.lowest()
        bar = threshold.energy + self.bar
        if len(self._clusters) == 2:
            both = known, self.thresholds.lowest(0.1 * self.quantum)
            threshold = min(both, key=lambda each: each.error)
            bar = threshold.energy + 2 * threshold.error + self.bar
        if not (found := self._above(bar, number, spread, memo)):
            return None
        # Had the basis lost a bound level, or the fragments, then it would be high for that reason.
        pairs = zip(found.states, free.states, strict=True)
        is_lost = any(own.ceiling < threshold.energy and held.floor > bar for held, own in pairs)
        *_, below, height = -math.inf, *(each.energy - threshold.energy for each in found.states)
        return None if is_lost or height > self._highest(below) else height
