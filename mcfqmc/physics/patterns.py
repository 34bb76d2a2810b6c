"""How many pairs lie in each of several wells, and a rough energy for every such pattern.

A pattern's energy is its least V, once every well is filled part of the way to a lone pair's level.
"""

import math
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.exact import level
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.wells import Home, Well, pair_problem, triple_shares

Pattern = tuple[int, ...]
"""Each pair's well, in rising order. The wells of all kinds are numbered in one row."""

_STARTS, _MOVES = 256, 60  # the latter for each particle
_DEEPEST = 3.0  # times a pair's kinetic energy below its level, where a singular well is cut off
_FILLS = np.linspace(0, 1, 6)


class Patterns:
    def __init__(self, hamiltonian: Hamiltonian, wells: list[list[Well]]) -> None:
        self._hamiltonian, self._system = hamiltonian, hamiltonian.system
        self._wells, self._firsts = wells, np.cumsum([0, *map(len, wells)])

    def _places(self, r: Array) -> Array:
        """(n, P) distances -> the number of each one's well."""
        found = np.zeros(r.shape, int)
        for kind, wells in enumerate(self._wells):
            own, tops = self._system.pairs_of(kind), [each.outer for each in wells[:-1]]
            found[:, own] = self._firsts[kind] + np.searchsorted(tops, r[:, own])
        return found

    def _of(self, positions: Array) -> list[Pattern]:
        places = np.sort(self._places(self._system.distances(positions)), axis=1)
        return list(map(tuple, places.tolist()))

    def at_home(self, home: Home) -> Pattern:
        kinds = sorted(self._system.pairs[:, 2].tolist())
        return tuple(int(self._firsts[k]) + self._wells[k].index(home[k]) for k in kinds)

    def shares(self, positions: Array, density: Array) -> dict[Pattern, float]:
        found: dict[Pattern, float] = {}
        for pattern, share in zip(self._of(positions), density.tolist(), strict=True):
            found[pattern] = found.get(pattern, 0.0) + share
        return found

    def _alone(self, kind: int, well: Well) -> tuple[float, float]:
        """The bottom of a well, and the level of a pair in it."""
        problem = pair_problem(self._hamiltonian, kind, well.inner, well.outer)
        if problem.limit == -math.inf:
            return well.bottom, well.bottom
        if not (found := level(problem, 0)):
            return well.bottom, max(problem.limit, well.bottom)
        kinetic = found.energy - found.potential_energy
        return max(well.bottom, found.energy - _DEEPEST * kinetic), found.energy

    @cached_property
    def _pairs(self) -> Array:
        """(wells, 2) of `_alone`."""
        return np.array([self._alone(k, w) for k, wells in enumerate(self._wells) for w in wells])

    def _potential(self, positions: Array, fill: Array | float) -> Array:
        hamiltonian, r = self._hamiltonian, self._system.distances(positions)
        with np.errstate(all="ignore"):
            shared = triple_shares(hamiltonian) * hamiltonian.three_body(r)
            bottoms, levels = self._pairs.T[:, self._places(r)]
            least = bottoms + fill * (levels - bottoms) - shared
            total = np.maximum(hamiltonian.pair_potentials(r), least).sum(axis=1)
            total += hamiltonian.triple_potential(r)
        return np.asarray(np.nan_to_num(total, nan=np.inf))

    @cached_property
    def _shapes(self) -> Array:
        """By random steps downhill, from lumps of particles at all the barriers' distances."""
        system, random, rows = self._system, np.random.default_rng(0), np.arange(_STARTS)
        tops = [each.outer for wells in self._wells for each in wells[:-1]]
        shape = _STARTS, system.size, system.dimensions
        sizes = random.choice(tops, (_STARTS, 1, 1)) * random.uniform(0.3, 1.5, (_STARTS, 1, 1))
        lumps = random.integers(random.integers(1, system.size + 1, (_STARTS, 1)), size=shape[:2])
        now = (sizes * random.normal(size=shape))[rows[:, None], lumps]
        now += 0.2 * min(tops) * random.normal(size=shape)
        values = self._potential(now, 0.0)
        for step in np.geomspace(0.3, 0.01, _MOVES * system.size):
            movers = lumps == lumps[rows, one := random.integers(system.size), None]
            movers &= (rows[:, None] % 2 == random.integers(2)) | (np.arange(system.size) == one)
            new = now + step * sizes * movers[..., None] * random.normal(size=now[:, :1].shape)
            is_lower = (tried := self._potential(new, 0.0)) < values
            now[is_lower], values[is_lower] = new[is_lower], tried[is_lower]
        return np.asarray(now)

    def _filled(self, fill: float) -> dict[Pattern, float]:
        """A well that holds all pairs of its kind has that filling, and one with few is full."""
        places, kinds = self._places(self._system.distances(self._shapes)), self._system.pairs[:, 2]
        crowding = (places[:, None] == places[..., None]).sum(axis=2) / np.bincount(kinds)[kinds]
        values = self._potential(self._shapes, 1 - (1 - fill) * crowding).tolist()
        found: dict[Pattern, float] = {}
        for pattern, value in zip(self._of(self._shapes), values, strict=True):
            found[pattern] = min(found.get(pattern, math.inf), value)
        return found

    def filling(self, known: Pattern, energy: float) -> tuple[float, float]:
        """That which gives a pattern its `energy`, and what is left even if the wells are full."""
        own = [self._filled(fill).get(known, energy) for fill in _FILLS]
        # That may be the price of Pauli's principle, which another pattern need not pay.
        left = max(energy - own[-1], 0.0) * (1.0 if self._system.is_exchange_even else 0.5)
        return float(np.interp(energy, own, _FILLS)), left

    def energies(self, fill: float, left: float) -> dict[Pattern, float]:
        """Of those that were met on the way downhill."""
        return {each: low + left for each, low in self._filled(fill).items()}

    def least(self, pattern: Pattern, fill: float) -> float:
        """Its energy if every pair could lie at the bottom of its well."""
        return float(np.sum(self._pairs[list(pattern)] @ [1 - fill, fill]))
