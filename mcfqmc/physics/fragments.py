"""The ways to break up into two clusters that the Pauli principle, spin, L and parity allow."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from mcfqmc.physics.symmetry import Symmetry
from mcfqmc.physics.system import System

# (L, parity) in which a cluster's lowest allowed state is sought, the likeliest first.
_LOW_STATES = {
    1: ((0, 1), (0, -1)),
    2: ((0, 1), (1, -1), (2, 1), (3, -1), (0, -1)),
    3: ((0, 1), (1, -1), (1, 1), (2, 1), (0, -1)),
}
# The parity, and each J, that may be lowest for so many nucleons of an isospin, where some must
# leave the s shell. The first J will do under a central force, as all larger nuclei have.
_P_SHELL = {
    (3, 1.5): (-1, (1.5, 0.5)),
    (4, 1.0): (-1, (1.0,)),
    (4, 2.0): (1, (0.0,)),
    (5, 0.5): (-1, (1.5,)),
    (5, 1.5): (1, (0.5,)),
    (5, 2.5): (-1, (1.5,)),
}


class Split(NamedTuple):
    one: System
    other: System
    excited: bool = False  # identical clusters that may not both be in their lowest level


def splits(system: System, central: bool) -> Iterator[Split]:
    """`central` says whether a nucleus's force keeps L and the spin apart."""
    whole = system.nucleons or system.counts
    for part in itertools.product(*(range(count + 1) for count in whole)):
        rest = tuple(count - taken for count, taken in zip(whole, part, strict=True))
        if sum(part) and part <= rest and sum(rest):
            if system.nucleons:
                yield from _of_nucleus(system, part, rest, central)
            else:
                yield from _of_species(system, part, rest)


def _couples(one: float, other: float, total: float) -> bool:
    return abs(one - other) <= total <= one + other


def _reaches(whole: System, one: Symmetry, other: Symmetry) -> bool:
    """Whether some relative motion gives the whole's angular momentum and parity."""
    total, a, b = whole.symmetry.angular_momentum, one.angular_momentum, other.angular_momentum
    sign = whole.symmetry.parity * one.parity * other.parity
    if whole.dimensions < 3:
        return whole.dimensions == 1 or bool(total or a or b) or sign > 0
    return any(
        _couples(abs(a - b) + n, relative, total)
        for n in range(int(2 * min(a, b)) + 1)
        for relative in range(int(sign < 0), int(total + a + b) + 1, 2)
    )


def _nuclear_states(charges: tuple[int, int], isospin: float, central: bool) -> list[Symmetry]:
    """Of that isospin, which may be the lowest of a fragment."""
    size, usual = sum(charges), Symmetry.of_nucleus(charges, central)
    if size == 2:
        s_wave = Symmetry(1 - isospin, 1, (), isospin, central)
        return [s_wave, *(Symmetry(j, -1, (), isospin) for j in ((0, 1, 2) if isospin else (1,)))]
    if (size, isospin) not in _P_SHELL:
        return [usual]
    parity, totals = _P_SHELL[size, isospin]
    return [Symmetry(total, parity, (), isospin) for total in totals[: 1 if central else None]]


def _isospins(whole: float, *sides: tuple[int, int]) -> list[tuple[float, float]]:
    """Any that a pair can have, and else the least with which the fragments make up the whole."""
    every = ([abs(z - n) / 2 + k for k in range(min(z, n) + 1)] for z, n in sides)
    found = [(a, b) for a, b in itertools.product(*every) if _couples(a, b, whole)]

    def excess(isospins: tuple[float, float]) -> float:
        return sum(t for t, each in zip(isospins, sides, strict=True) if sum(each) > 2)

    return [each for each in found if excess(each) == min(map(excess, found))]


def _of_nucleus(
    system: System, part: tuple[int, ...], rest: tuple[int, ...], central: bool
) -> Iterator[Split]:
    sides = (part[0], part[1]), (rest[0], rest[1])

    def fragment(charges: tuple[int, int], symmetry: Symmetry) -> System:
        return replace(system, counts=(sum(charges),), nucleons=charges, symmetry=symmetry)

    if system.symmetry.s_shell:
        one, other = (fragment(each, Symmetry.of_nucleus(each, central)) for each in sides)
        yield Split(one, other)
        return
    whole = system.symmetry.isospin or 0
    for isospins in _isospins(whole, *sides):
        is_odd = (system.symmetry.angular_momentum + sum(isospins) - whole) % 2 == 1  # in a swap
        options = map(_nuclear_states, sides, isospins, (central, central))
        for a, b in itertools.product(*options):
            if _reaches(system, a, b):
                one, other = fragment(sides[0], a), fragment(sides[1], b)
                yield Split(one, other, one == other and not a.angular_momentum and is_odd)


def _exists(cluster: System) -> bool:
    vectors, d = cluster.size - 1, cluster.dimensions
    total, parity = cluster.symmetry.angular_momentum, cluster.symmetry.parity
    if vectors == 0:
        return (total, parity) == (0, 1)
    if d > 1 and parity != (-1) ** int(total):
        return vectors >= (3 if d == 3 and not total else 2)
    return cluster.counts != (2,) or cluster.is_exchange_even == (parity > 0)


def _cluster(system: System, counts: tuple[int, ...], symmetry: Symmetry) -> System:
    def kept(values: tuple) -> tuple:
        return tuple(itertools.compress(values, counts))

    return System(
        system.dimensions,
        system.hbar2_over_m,
        kept(system.names),
        kept(counts),
        kept(system.mass_ratios),
        replace(symmetry, spins=kept(symmetry.spins)),
        single=system.single and sum(counts) == 2,
        trapped=(system.trapped or system.single) and counts[-1] > 0,
    )


def _spin_shares(
    total: float | None, one: int, other: int
) -> list[tuple[float | None, float | None]]:
    if total is None:
        return [(None, None)]
    choices = ([count / 2 - n for n in range(count // 2, -1, -1)] for count in (one, other))
    return [(a, b) for a, b in itertools.product(*choices) if _couples(a, b, total)]


def _twins_reach(whole: System, twin: System) -> bool:
    """Whether two identical clusters, in one and the same level, can make up the whole."""
    if twin.symmetry.angular_momentum:
        return True
    rows = zip(twin.counts, twin.symmetry.spins, whole.symmetry.spins, strict=True)
    swaps = sum(count + 2 * own - (total or 0) for count, own, total in rows if own is not None)
    return bool((swaps + whole.angular) % 2 == 0)


def _of_species(system: System, part: tuple[int, ...], rest: tuple[int, ...]) -> Iterator[Split]:
    shares = (_spin_shares(*row) for row in zip(system.symmetry.spins, part, rest, strict=True))
    found = []
    for spins in itertools.product(*shares):
        options = [
            [
                _cluster(system, counts, Symmetry(total, parity, tuple(s[side] for s in spins)))
                for total, parity in _LOW_STATES[system.dimensions]
            ]
            for side, counts in enumerate((part, rest))
        ]
        allowed = [
            Split(one, other, one == other and not _twins_reach(system, one))
            for one, other in itertools.product(*(filter(_exists, each) for each in options))
            if _reaches(system, one.symmetry, other.symmetry)
        ]
        for split in allowed:
            if split.one.is_scalar and split.other.is_scalar and not split.excited:
                yield split  # nodeless states lie below all others
                return
        found += [split for split in allowed if not any(_beats(a, split) for a in allowed)]
    yield from found


def _beats(better: Split, split: Split) -> bool:
    """Whether two splits differ only in that one has a nodeless cluster where the other has not."""
    sides = list(zip(better[:2], split[:2], strict=True))
    return better != split and not better.excited and all(a == b or a.is_scalar for a, b in sides)
