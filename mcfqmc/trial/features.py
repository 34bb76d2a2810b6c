"""The terms of P = χ/ψ: which there are, and the program that evaluates them.

A term is a product of factors, each symmetric within every species. With f_n a function of a
pair's distance (n > 0: smooth, of degree n; n < 0: sharp, of degree -n; see `Program`):

    ("pair", kind, n)                 the mean of f_n over the pairs of one kind
    ("star", species, kind, n, …)     the mean over a species' particles of a product of such
                                      means, each over the pairs that touch that particle
    ("flip", family, n)               Σ_pairs f_n O_pair Φ, for nucleons, less its part along Φ
    ("axis",)                         one component of the separation, for odd parity
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.layout import Program
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Feature

Factor = tuple[Any, ...]

_MOST_ARMS = 3
_TILE = 8  # jets that stay in the first-level cache while others pass by


def _stars(hamiltonian: Hamiltonian, degree: int) -> Iterator[Factor]:
    """Three or fewer particles need none: there the pair sums already give every function."""
    system = hamiltonian.system
    for species, count in enumerate(system.counts):
        if count < 2 or system.size < 4:
            continue
        # How many pairs of each kind touch one particle; a kind with one pair would factor out.
        touching = {
            kind: system.counts[sum(both) - species] - (both[0] == both[1])
            for kind, both in enumerate(system.kinds)
            if species in both and len(system.pairs_of(kind)) > 1
        }
        arms = list(itertools.product(touching, range(1, degree)))
        for number in range(2, _MOST_ARMS + 1):
            for chosen in itertools.combinations_with_replacement(arms, number):
                used = Counter(kind for kind, _ in chosen)
                if sum(n for _, n in chosen) == degree and used <= Counter(touching):
                    yield ("star", species, *itertools.chain(*chosen))


def _products(
    factors: Sequence[tuple[int, Factor]], degree: int, room: Sequence[int]
) -> Iterator[Feature]:
    """Every product of exactly this degree, from factors in order of rising degree.

    There is `room` for so many pair sums of each kind.
    """
    if degree == 0:
        yield ()
    for n, (own, factor) in enumerate(factors):
        if own > degree:
            return
        left = list(room)
        if factor[0] == "pair":
            left[factor[1]] -= 1
        if min(left) >= 0:
            yield from ((factor, *rest) for rest in _products(factors[n:], degree - own, left))


def candidates(hamiltonian: Hamiltonian, functions: Sequence[int], budget: int) -> list[Feature]:
    """Sums of the given functions of one pair, then `budget` products by rising degree."""
    system, families = hamiltonian.system, range(len(hamiltonian.flips))
    kinds = range(len(system.kinds))
    features: list[Feature] = [()]
    features += [(("pair", kind, n),) for kind in kinds for n in functions]
    features += [(("flip", 0, n),) for _ in families[:1] for n in functions]
    if system.size == 2:
        return [(*feature, ("axis",)) for feature in features] if system.odd else features
    factors: list[tuple[int, Factor]] = []
    by_degree: list[list[Feature]] = [[()]]
    budget += len(features)
    # More pair sums than there are pairs would repeat what fewer of them give.
    room = [len(system.pairs_of(kind)) for kind in kinds]
    while len(features) < budget:
        degree = len(by_degree)
        factors += [(degree, ("pair", kind, degree)) for kind in kinds]
        factors += [(degree, star) for star in _stars(hamiltonian, degree)]
        by_degree.append(list(_products(factors, degree, room)))
        new = [f for f in by_degree[degree] if len(f) > 1 or f[0][0] != "pair"]
        for family in families:
            own = degree - (3 if family else 1)  # later families are weak, like Coulomb's
            for n in range(1, own + 1):
                new += [(*f, ("flip", family, n)) for f in by_degree[own - n] if f or family]
        features += new
    return features[:budget]


class _Builder:
    """Numbers the jets as they are asked for, so that common factors are computed once."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        self.known: dict[Feature, int] = {(): 0, (("axis",),): 1}
        self.sums: list[tuple[int, int, int, float]] = []
        self.products: list[tuple[int, int, int]] = []

    def jet(self, feature: Feature) -> int:
        if feature not in self.known:
            jet = self.known[feature] = len(self.known)
            if len(feature) > 1:
                self._multiply(jet, feature[0::2], feature[1::2])
            else:
                self._define(jet, *feature[0])
        return self.known[feature]

    def _multiply(self, jet: int, left: Feature, right: Feature) -> None:
        factors = self.jet(left), self.jet(right)
        self.products.append((jet, *factors))

    def _define(self, jet: int, name: str, *numbers: int) -> None:
        system = self.hamiltonian.system
        if name == "star":
            species, arms = numbers[0], list(zip(numbers[1::2], numbers[2::2], strict=True))
            for i in np.flatnonzero(system.species == species):
                # The first arm carries the 1/count that makes the sum over particles a mean.
                left = (("mean arm", i, *arms[0]),)
                self._multiply(jet, left, tuple(("arm", i, *arm) for arm in arms[1:]))
            return
        if name == "flip":
            family, n, component = numbers
            weights = self.hamiltonian.flips[family, :, component]
        else:
            *particle, kind, n = numbers
            weights = 1.0 * (system.pairs[:, 2] == kind)
            if particle:
                weights *= (system.pairs[:, :2] == particle[0]).any(axis=1)
            weights /= weights.sum()
            if name == "mean arm":
                weights /= system.counts[system.species[particle[0]]]
        self.sums += [(jet, int(p), n, weights[p]) for p in np.flatnonzero(weights)]


def compile_features(
    hamiltonian: Hamiltonian, features: Sequence[Feature], coefficients: Array, length: float
) -> tuple[Program, Array]:
    """The program for Σ coefficient × feature, and the feature that each of its outputs is of."""
    builder = _Builder(hamiltonian)
    rows: list[tuple[Any, int, int]] = []
    for number, feature in enumerate(features):
        if feature and feature[-1][0] == "flip":
            reached = np.flatnonzero(hamiltonian.flips[feature[-1][1]].any(axis=0))
            rows += [(c, builder.jet((*feature[:-1], (*feature[-1], c))), number) for c in reached]
        else:
            rows.append((0, builder.jet(feature), number))
    outputs = np.array(sorted(rows, key=lambda row: row[0]))
    products = np.array(builder.products, int).reshape(-1, 3)
    sums = np.array(sorted(builder.sums, key=lambda row: row[1])).reshape(-1, 4)
    jet, pair, n = sums[:, :3].astype(int).T
    smooth, sharp = max(n.max(initial=0), 0), max(-n.min(initial=0), 0)
    sloped = np.isin(np.arange(len(builder.known)), [0, 1, *products[:, 1:].ravel()])
    place = np.argsort(np.argsort(~sloped, kind="stable"))
    function = np.where(n > 0, n - 1, smooth - n - 1)
    program = Program(
        length=length,
        smooth=int(smooth),
        sharp=int(sharp),
        jets=len(place),
        sloped=int(sloped.sum()),
        sums=np.column_stack([place[jet], pair, function]).astype(np.uint32),
        weights=sums[:, 3].copy(),
        products=place[products].astype(np.uint32),
        factors=np.ones(len(products)),
        outputs=np.column_stack([place[outputs[:, 1]], outputs[:, 0]]).astype(np.uint32),
        coefficients=np.asarray(coefficients, float)[outputs[:, 2]],
    )
    return program, outputs[:, 2]


def folded(program: Program) -> Program:
    """The same P, but not its terms: each is added to its component as soon as it is known.

    Most of a long program's time would else go to writing the terms out and reading them back.
    """
    (jets, components), first = program.outputs.T, program.sloped
    is_kept, count = jets < first, int(components.max()) + 1
    targets, scales = np.arange(program.jets, dtype=np.uint32), np.ones(program.jets)
    targets[jets[~is_kept]] = first + components[~is_kept]
    scales[jets[~is_kept]] = program.coefficients[~is_kept]
    made, left, right = program.products.T
    is_last = made >= first
    order = np.lexsort((right * is_last, (1 + left // _TILE) * is_last))
    totals = np.arange(count, dtype=np.uint32)[:, None] + np.array([first, 0], np.uint32)
    outputs = np.vstack([program.outputs[is_kept], totals])
    by_component = np.argsort(outputs[:, 1], kind="stable")
    return program._replace(
        jets=first + count,
        sums=np.column_stack([targets[program.sums[:, 0]], program.sums[:, 1:]]),
        weights=program.weights * scales[program.sums[:, 0]],
        products=np.column_stack([targets[made], left, right])[order],
        factors=scales[made][order],
        outputs=outputs[by_component],
        coefficients=np.append(program.coefficients[is_kept], np.ones(count))[by_component],
    )
