"""Waves of a nucleus that need more nodes than others, but that a central force may bring lower.

Under usual forces they lie far too high to be worth a search. A strong spin force, or one that
attracts more in odd channels than in even ones, can make up for their nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfqmc.physics.hamiltonian import central_operator, weighted_sum
from mcfqmc.physics.spin import OPERATORS
from mcfqmc.trial.contest import Contest, WaveSearch, winner
from mcfqmc.trial.solution import Effort, Solution
from mcfqmc.trial.step import Step
from mcfqmc.trial.structures import Wave, waves
from mcfqmc.trial.vocabulary import Vocabulary, spare_degree

_CHANNELS = "triplet_even", "singlet_even", "triplet_odd", "singlet_odd"
_LEAST_COST = 0.5  # of two more quanta, in ħω. It is 2 on springs, but a free nucleus swells


def _exchange_energies(found: Step) -> tuple[float, float]:
    """What a pair gains or pays for each unit of its spin exchange, and of its space exchange."""
    hamiltonian = found.model.hamiltonian
    terms, r = hamiltonian.pair_terms, hamiltonian.system.distances(found.test.positions)
    means = []
    for projector in map(OPERATORS.__getitem__, _CHANNELS):
        shares = [np.sum(projector * central_operator(t)) / np.trace(projector) for t in terms]
        means.append(found.state.density @ weighted_sum(terms, np.array(shares))(r).mean(axis=1))
    return float(np.dot(means, [1, -1, 1, -1])) / 4, float(np.dot(means, [1, 1, -1, -1])) / 4


def favoured(found: Step, searched: Sequence[Wave]) -> list[Wave]:
    """The other waves whose lowest level may come before the one that was found."""
    hamiltonian, size = found.model.hamiltonian, found.model.system.size
    if not (others := [each for each in waves(hamiltonian) if each not in searched]):
        return []
    spin, space = _exchange_energies(found)
    quantum = 2 * found.kinetic / (1.5 * (size - 1) + min(total for total, _ in searched) + 2)
    cost = (_LEAST_COST + spare_degree(len(found.states) - 1)) * quantum
    # Two quanta undo at least two units of the sum of space exchanges, and at most 2 A.
    cost -= 2 * space * (size if space > 0 else 1)
    room = found.state.energy - found.states[0].energy - cost
    best = min(spin * s * (s + 1) for _, s in searched)
    low = [(total, s) for total, s in others if spin * s * (s + 1) - best < room]
    return [each for each in low if len(Vocabulary(hamiltonian, [each]).simplest[1])]


@dataclass(frozen=True, eq=False)
class Waves:
    """Those of fewest nodes are searched first. The other fields are as in `Contest`."""

    fewest: Sequence[Wave]
    search: Callable[[Sequence[Wave], float], WaveSearch]
    bar: float
    level: int

    @cached_property
    def _first(self) -> Contest | WaveSearch:
        if len(self.fewest) > 1 and not self.level:
            return Contest(self.fewest, self.search, self.bar)
        return self.search(self.fewest, self.bar)

    def _completed(self, solve: Callable[[Contest | WaveSearch], Step]) -> Step:
        found = solve(self._first)
        if not (more := favoured(found, self.fewest)):
            return found
        if self.level:
            return solve(self.search([*self.fewest, *more], self.bar))
        bar = min(self.bar, found.state.ceiling)
        return winner([found, *(solve(self.search([each], bar)) for each in more)])

    @cached_property
    def rough(self) -> Step:
        return self._completed(lambda search: search.rough)

    def refined(self, effort: Effort) -> Step:
        return self._completed(lambda search: search.refined(effort))

    def against(self, given: Solution) -> float:
        every = [*self.fewest, *favoured(self._first.rough, self.fewest)]
        return Contest(every, self.search, self.bar).against(given)
