"""Which words to try: the simplest that a symmetry allows, and then the neighbours of good ones."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Structure
from mcfqmc.trial.structures import (
    Orbits,
    Wave,
    every_structure,
    images,
    permutations,
    value_at,
    waves,
    written_out,
)

# Images of structures: up to the first number all are taken, and up to the second those that are
# new. More would converge in fewer terms, but each costs time at every point.
_FREE_IMAGES, _MOST_IMAGES = 130, 2400
_MOST_SEEDS = 48
_HIGHEST_DEGREE = 8
_TRIED_WORDS, _ENCOUNTER_PARENTS = 300, 6
_SHELL_CODE = 0x1F3D5B79A2C4E687 >> 4
_PARENT_WORK = 3e7  # words × pairs × permutations, in listing neighbours


def _orbits_of(hamiltonian: Hamiltonian, wave: Wave) -> list[tuple[int, list[Structure]]]:
    """Each orbit's size, and its members that give different projected terms."""
    system, seen, found = hamiltonian.system, set[Structure](), []
    plain = permutations(system).plain
    for structure in every_structure(hamiltonian, wave):
        if structure in seen:
            continue
        members, waiting = [], [structure]
        before = len(seen)
        while waiting:
            if (member := waiting.pop()) not in seen:
                moved = images(system, member)[0]
                seen.update(itertools.compress(moved, plain))
                members.append(member)
                waiting += [each for each in dict.fromkeys(moved) if each not in seen]
        found.append((len(seen) - before, members))
    return found


def _spanning(hamiltonian: Hamiltonian, wave: Wave, budget: int) -> list[Structure]:
    """Structures whose images span the wave, from the smallest orbits up."""
    system, random = hamiltonian.system, np.random.default_rng(0)
    points = random.normal(
        size=(max(1200 // hamiltonian.components, 6), system.size, system.dimensions)
    )
    span, total = np.zeros((0, len(points) * hamiltonian.components)), 0
    chosen: list[Structure] = []
    for size, members in sorted(_orbits_of(hamiltonian, wave), key=lambda row: row[0]):
        own = value_at(written_out(hamiltonian, members[0]), points).ravel()
        is_new = np.linalg.norm(own - span @ own @ span) > 1e-6 * np.linalg.norm(own)
        room = budget if is_new else _FREE_IMAGES * budget // _MOST_IMAGES
        if not own.any() or (chosen and (total + size > room or len(chosen) >= _MOST_SEEDS)):
            continue
        chosen += members
        total += size
        if is_new:
            written = Orbits(hamiltonian, tuple(members)).written
            rows = np.vstack([span, *(value_at(each, points).ravel() for each in written)])
            sizes, mixes = np.linalg.eigh(rows @ rows.T)
            kept = sizes > 1e-11 * sizes[-1]
            span = (mixes[:, kept] / np.sqrt(sizes[kept])).T @ rows
    return chosen


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """A word is a row: its family, as in `Words`, and a slot for each pair."""

    hamiltonian: Hamiltonian
    waves: Sequence[Wave]

    @cached_property
    def orbits(self) -> Orbits:
        budget = _MOST_IMAGES if len(self.waves) < 4 else _MOST_IMAGES // 2
        seeds = [s for wave in self.waves for s in _spanning(self.hamiltonian, wave, budget)]
        return Orbits(self.hamiltonian, tuple(seeds))

    @cached_property
    def _codes(self) -> tuple[Array, list[Array]]:
        """Random codes of each structure, and of each pair under the permutations that keep it."""
        group, random = permutations(self.hamiltonian.system), np.random.default_rng(1)
        numbers, pairs = self.orbits.numbers, random.integers(2**50, size=(group.pairs.shape[1],))
        moves = [pairs[group.pairs[group.plain & (row == row[0])]].T for row in numbers]
        return random.integers(2**60, size=len(numbers)), moves

    def keys(self, words: Array) -> Array:
        """(n,) equal for words that give the same term."""
        own, moves = self._codes
        shells, seeds = np.divmod(words[:, 0], len(own))
        keys = own[seeds] + shells * _SHELL_CODE
        for family in np.unique(words[:, 0]):
            chosen = words[:, 0] == family
            images = (
                moves[family] if family < len(own) else moves[0][:, :1]
            )  # a shell has no symmetry
            keys[chosen] += (words[chosen, 1:] @ images).min(axis=1)
        return np.asarray(keys)

    def distinct(self, words: Array) -> Array:
        return np.asarray(words[np.sort(np.unique(self.keys(words), return_index=True)[1])])

    @cached_property
    def simplest(self) -> tuple[Array, Array]:
        """Words of least degree that survive the projection, and their degrees as polynomials."""
        system, orbits, random = self.hamiltonian.system, self.orbits, np.random.default_rng(2)
        point = random.normal(size=(1, system.size, system.dimensions))
        bra = random.normal(size=self.hamiltonian.components)
        values = np.array([(value_at(each, point) @ bra)[0] for each in orbits.written])
        logs = 2 * np.log(system.distances(point)[0])[permutations(system).pairs]
        found: list[tuple[int, Array]] = []
        for degree in range(_HIGHEST_DEGREE + 1):
            words = _of_degree(len(system.pairs), degree, random)
            powers = np.exp(words @ logs.T)
            for seed, structure in enumerate(orbits.seeds):
                total = 2 * degree + len(structure[2])
                done = any(word[0] == seed for _, word in found)
                if done or total > min((n for n, _ in found), default=math.inf) + 4:
                    continue
                weights = orbits.weights[seed] * values[orbits.numbers[seed]]
                alive = np.abs(powers @ weights) > 1e-11 * (powers @ np.abs(weights))
                rows = self.distinct(np.column_stack([np.full(len(words), seed), words])[alive])
                found += [(total, row) for row in rows[:4]]
        found.sort(key=lambda row: row[0])
        return np.array([word for _, word in found]), np.array([total for total, _ in found])

    @cached_property
    def _encounters(self) -> list[Array]:
        """A word's columns for two or three sides of a triangle. No one of them helps alone."""
        system = self.hamiltonian.system
        column = {(i, j): 1 + p for p, (i, j, _) in enumerate(system.pairs.tolist())}
        found = []
        for three in itertools.combinations(range(system.size), 3):
            sides = [column[pair] for pair in itertools.combinations(three, 2)]
            found += [np.array(each) for each in (*itertools.combinations(sides, 2), sides)]
        return found

    def _neighbours(
        self, words: Array, width: int, envelopes: Array, shells: int
    ) -> Iterator[tuple[Array, Array, float]]:
        """Changed words, the rows that they came from, and how promising that kind of change is."""
        rows, kinds = np.arange(len(words)), self.hamiltonian.system.pairs[:, 2]

        def changed(column: int, new: Array, allowed: Array) -> tuple[Array, Array]:
            out = words[allowed]
            out[:, column] = np.broadcast_to(new, len(words))[allowed]
            return out, rows[allowed]

        for column, kind in enumerate(kinds, 1):
            envelope, degree = np.divmod(words[:, column], width)
            for step, promise in ((1, 1.0), (2, 0.1), (-1, 0.5)):
                allowed = (degree + step >= 0) & (degree + step < width)
                yield *changed(column, words[:, column] + step, allowed), promise
            for other in np.flatnonzero(np.append(True, envelopes[kind])).tolist():
                yield *changed(column, other * width + degree, envelope != other), 0.5
        best, close = words[:_ENCOUNTER_PARENTS], envelopes.shape[1] * width
        for columns in self._encounters:
            met = best.copy()
            met[:, columns] = close + met[:, columns] % width
            yield met, rows[: len(best)], 0.3
        count = len(self.orbits.seeds)
        shell, own = np.divmod(words[:, 0], count)
        for seed in range(count):
            yield *changed(0, shell * count + seed, own != seed), 0.5 / count
        for other in range(shells + 1):
            yield *changed(0, other * count + own, shell != other), 0.2
        for one, other in itertools.combinations(range(len(kinds)), 2):
            if kinds[one] == kinds[other]:
                swapped = words[:60].copy()
                swapped[:, [1 + one, 1 + other]] = swapped[:, [1 + other, 1 + one]]
                yield swapped, rows[:60], 0.05

    def proposals(
        self,
        words: Array,
        gains: Array,
        tried: dict[int, float],
        count: int,
        width: int,
        envelopes: Array,
        shells: int,
    ) -> Array:
        """`count` new words. `tried` has what those that were passed over would have gained.

        `envelopes` (kinds, n) says which are in use. The last is that of a close pair.
        """
        pairs, symmetry = words.shape[1], max(each.shape[1] for each in self._codes[1])
        parents = words[: max(int(_PARENT_WORK / (4 * pairs * pairs * symmetry)), 40)]
        found = list(self._neighbours(parents, width, envelopes, shells))
        new = np.concatenate([each for each, _, _ in found])
        promise = np.concatenate([0.1 * share * gains[rows] for _, rows, share in found])
        keys, first, inverse = np.unique(self.keys(new), return_index=True, return_inverse=True)
        promise = np.bincount(inverse, promise)
        promise = np.array(
            [min(tried.get(k, p), p) for k, p in zip(keys.tolist(), promise, strict=True)]
        )
        fresh = np.flatnonzero(~np.isin(keys, self.keys(words)))
        return np.asarray(new[first[fresh[np.argsort(-promise[fresh], kind="stable")[:count]]]])


def spare_degree(level: int) -> int:
    """How many quanta past the fewest a wave may need, and still be searched from the start."""
    return 2 * (level > 0)


def vocabulary_of(hamiltonian: Hamiltonian, level: int) -> Vocabulary:
    """Central forces mix no waves. The lowest levels are then in those that need fewest nodes."""
    every = waves(hamiltonian)
    if len(every) == 1 or not hamiltonian.is_central:
        return Vocabulary(hamiltonian, every)
    found: dict[Wave, int] = {}
    spare = spare_degree(level)
    for wave in every:
        if wave[0] <= min(found.values(), default=math.inf) + spare:
            degrees = Vocabulary(hamiltonian, [wave]).simplest[1]
            found |= {wave: int(degrees[0])} if len(degrees) else {}
    return Vocabulary(
        hamiltonian, [w for w, n in found.items() if n <= min(found.values()) + spare]
    )


def _of_degree(pairs: int, degree: int, random: np.random.Generator) -> Array:
    """(n, pairs) ways to share out a degree: all, or a random choice of them."""
    if math.comb(pairs + degree - 1, degree) <= 3 * _TRIED_WORDS:
        picks = list(itertools.combinations_with_replacement(range(pairs), degree))
        return np.array([np.bincount(np.array(each, int), minlength=pairs) for each in picks])
    return random.multinomial(degree, np.ones(pairs) / pairs, _TRIED_WORDS * degree)
