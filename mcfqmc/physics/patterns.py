"""How many pairs lie in each of several wells, and a rough energy for every such pattern.

A pattern's energy is its least V, plus a share of the zero-point energy that each pair has alone.
"""

import math
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.exact import level
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.wells import Well, pair_problem, wells_of

Pattern = tuple[int, ...]

_STARTS, _MOVES = 256, 60  # the latter for each particle
_DEEPEST = 3.0  # times a pair's kinetic energy below its level, where a singular well is cut off


class Patterns:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian, self._system = hamiltonian, hamiltonian.system
        self._wells = wells_of(hamiltonian)

    def _places(self, r: Array) -> Array:
        """(n, P) distances -> the number of each one's well, among those of all kinds."""
        found, first = np.zeros(r.shape, int), 0
        for kind, wells in enumerate(self._wells):
            own = self._system.pairs_of(kind)
            found[:, own] = first + np.searchsorted([w.outer for w in wells[:-1]], r[:, own])
            first += len(wells)
        return found

    def _of(self, positions: Array) -> list[Pattern]:
        places = np.sort(self._places(self._system.distances(positions)), axis=1)
        return list(map(tuple, places.tolist()))

    def shares(self, positions: Array, density: Array) -> dict[Pattern, float]:
        found: dict[Pattern, float] = {}
        for pattern, share in zip(self._of(positions), density.tolist(), strict=True):
            found[pattern] = found.get(pattern, 0.0) + share
        return found

    def _alone(self, kind: int, well: Well) -> tuple[float, float]:
        """Where a well is cut off, and how far above its bottom a pair lies."""
        problem = pair_problem(self._hamiltonian, kind, well.inner, well.outer)
        if problem.limit == -math.inf or not (found := level(problem, 0)):
            return -math.inf, 0.0
        kinetic = found.energy - found.potential_energy
        bottom = max(well.bottom, found.energy - _DEEPEST * kinetic)
        return bottom if bottom > well.bottom else -math.inf, found.energy - bottom

    @cached_property
    def _pairs(self) -> Array:
        """(2, wells) of `_alone`."""
        rows = [self._alone(kind, w) for kind, wells in enumerate(self._wells) for w in wells]
        return np.array(rows).T

    def _potential(self, positions: Array) -> Array:
        r = self._system.distances(positions)
        pairs = np.maximum(self._hamiltonian.pair_potentials(r), self._pairs[0, self._places(r)])
        return np.nan_to_num(pairs.sum(axis=1) + self._hamiltonian.triple_potential(r), nan=np.inf)

    @cached_property
    def _depths(self) -> dict[Pattern, float]:
        """By random steps downhill, from lumps of particles at all the barriers' distances."""
        system, random, rows = self._system, np.random.default_rng(0), np.arange(_STARTS)
        tops = [w.outer for wells in self._wells for w in wells[:-1]]
        shape = _STARTS, system.size, system.dimensions
        sizes = random.choice(tops, (_STARTS, 1, 1)) * random.uniform(0.3, 1.5, (_STARTS, 1, 1))
        lumps = random.integers(random.integers(1, system.size + 1, (_STARTS, 1)), size=shape[:2])
        now = (sizes * random.normal(size=shape))[rows[:, None], lumps]
        now += 0.2 * min(tops) * random.normal(size=shape)
        values, found = self._potential(now), dict[Pattern, float]()
        for step in np.geomspace(0.3, 0.01, _MOVES * system.size):
            movers = lumps == lumps[rows, one := random.integers(system.size), None]
            movers &= (rows[:, None] % 2 == random.integers(2)) | (np.arange(system.size) == one)
            new = now + step * sizes * movers[..., None] * random.normal(size=now[:, :1].shape)
            is_lower = (tried := self._potential(new)) < values
            now[is_lower], values[is_lower] = new[is_lower], tried[is_lower]
        for pattern, value in zip(self._of(now), values.tolist(), strict=True):
            found[pattern] = min(found.get(pattern, math.inf), value)
        return found

    def energies(self, known: Pattern, energy: float) -> dict[Pattern, float]:
        """With the share of the zero-point energy that gives one pattern its `energy`."""
        with np.errstate(all="ignore"):
            depths, lifts = self._depths, self._pairs[1]
        share = 1.0
        if known in depths:
            share = min((energy - depths[known]) / (lifts[list(known)].sum() + 1e-300), share)
        return {each: low + share * lifts[list(each)].sum() for each, low in depths.items()}
