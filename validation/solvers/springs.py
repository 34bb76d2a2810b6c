"""Closed forms: particles on springs, and the count of their states of a given symmetry.

The states of K quanta are the polynomials of degree K in the separations. How many have a given
symmetry follows from characters: a permutation with cycles of lengths c, together with a rotation
with eigenvalues z, has the trace Π (1 - t z) / Π (1 - (t z)^c), where t counts the degree.
"""

import itertools
import math
from collections import Counter

import numpy as np

from validation.solvers.model import Array, Group

_MOST = 24  # quanta that are counted


def _cycles(order: tuple[int, ...]) -> tuple[int, ...]:
    lengths, unseen = [], set(order)
    while unseen:
        at, length = min(unseen), 0
        while at in unseen:
            unseen.remove(at)
            at, length = order[at], length + 1
        lengths.append(length)
    return tuple(sorted(lengths))


def _character(group: Group, cycles: tuple[int, ...]) -> int:
    """Of the function of space: that of the spin state, times the sign for fermions."""
    if group.spin is None:
        return 1
    fixed = np.ones(1, int)  # how many sets of k particles the permutation keeps
    for length in cycles:
        fixed = np.convolve(fixed, [1] + [0] * (length - 1) + [1])
    down = round(group.count / 2 - group.spin)
    sign = (-1) ** (group.count - len(cycles)) if group.fermions else 1
    return sign * int(fixed[down] - (fixed[down - 1] if down else 0))


def _trace(cycles: tuple[int, ...], axes: list[tuple[int, int]]) -> Array:
    """[K, M], for an operation with the eigenvalue sign · exp(i m φ) on each axis (sign, m)."""
    series = np.zeros((_MOST + 1, 2 * _MOST + 1))
    series[0, 0] = 1
    for sign, m in axes:
        for length, degree in itertools.product(cycles, range(_MOST + 1)):
            if degree >= length:
                series[degree] += sign**length * np.roll(series[degree - length], m * length)
        series[1:] -= sign * np.roll(series[:-1], m, axis=1)
    return series


def multiplicities(group: Group, dimensions: int, angular: int, odd: bool) -> list[int]:
    """How many multiplets of that symmetry have K = 0, 1, … quanta, the centre of mass at rest."""
    turn = {1: [(1, 0)], 2: [(1, 1), (1, -1)], 3: [(1, 1), (1, 0), (1, -1)]}[dimensions]
    mirrored = dimensions == 2 and not angular
    total = np.zeros(_MOST + 1)
    classes = Counter(map(_cycles, itertools.permutations(range(group.count))))
    for cycles, size in classes.items():
        trace = _trace(cycles, turn)
        count = trace[:, angular] - (trace[:, angular + 1] if dimensions == 3 else 0)
        if mirrored:
            count = (count + (-1) ** odd * _trace(cycles, [(1, 0), (-1, 0)])[:, 0]) / 2
        total += size * _character(group, cycles) * count / math.factorial(group.count)
    return [round(n) * (mirrored or degree % 2 == odd) for degree, n in enumerate(total)]


def degree(group: Group, dimensions: int, angular: int, odd: bool, state: int = 0) -> int | None:
    """K of a level of that symmetry, the least for `state` 0; None if no state has the symmetry."""
    counts = np.cumsum(multiplicities(group, dimensions, angular, odd))
    return int(np.argmax(counts > state)) if counts[-1] > state else None


def energy(count: int, dimensions: int, quanta: float, stiffness: float = 1.0) -> float:
    """Of particles with ħ²/m = 1, and stiffness · r² on each pair."""
    return math.sqrt(2 * stiffness * count) * (quanta + dimensions * (count - 1) / 2)


def squared_frequencies(groups: list[Group], links: Array, traps: Array) -> tuple[Array, Array]:
    """(ħω)² inside each species, and of the species' centres, with ħ²/m = 1.

    A pair has `links` · r², and a particle `traps` · x². With no trap the whole is at rest.
    """
    counts, masses = np.array([(each.count, each.mass) for each in groups]).T
    inner = 2 * (traps + links @ counts) / masses
    roots = np.sqrt(counts / masses)
    centres, modes = np.linalg.eigh(np.diag(inner) - 2 * links * np.outer(roots, roots))
    whole = np.argmax(np.abs(np.sqrt(counts * masses) @ modes))
    return inner, centres if traps.any() else np.delete(centres, whole)


def calogero(count: int, exponent: float, stiffness: float = 1.0) -> float:
    """The ground state on a line, with λ(λ - 1)/r² added on each pair for λ = `exponent`."""
    return energy(count, 1, exponent * count * (count - 1) / 2, stiffness)
