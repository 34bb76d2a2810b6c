"""Whether a Hamiltonian has a lower bound. If not, it is refused with the cause."""

import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.errors import InputError
from mcfqmc.physics import radial

if TYPE_CHECKING:
    from mcfqmc.physics.hamiltonian import Hamiltonian
    from mcfqmc.spec import Term

_UNBOUNDED = "the Hamiltonian has no lower bound, so it has no lowest level"
_SHRUNK = np.array([1e-12, 1e-9, 1e-6])


def _deepest(hamiltonian: "Hamiltonian", terms: Iterable[tuple[float, "Term"]], r: Array) -> str:
    """The place of the weighted term that lies lowest at r, in units of the potential's range."""

    def depth(weight: float, term: "Term") -> list[float]:
        with np.errstate(all="ignore"):
            values = term.values(hamiltonian.length * r)
            if term.acts_on == "chains":
                strength, link = term.chain_factors()
                values = strength * link(hamiltonian.length * r) ** 2
            return list(np.nan_to_num(weight * values))

    return hamiltonian.place(min(terms, key=lambda each: depth(*each))[1])


def _on_pairs(hamiltonian: "Hamiltonian", *kinds: int) -> list[tuple[float, "Term"]]:
    """The terms that act on those kinds of pair, each after its weight."""
    rows = (zip(hamiltonian.shares[kind], hamiltonian.pair_terms, strict=True) for kind in kinds)
    return [(weight, term) for row in rows for weight, term in row if abs(weight) > 1e-12]


def _on_triples(hamiltonian: "Hamiltonian") -> list[tuple[float, "Term"]]:
    terms = hamiltonian.terms_on("triples", "chains") if len(hamiltonian.triples) else []
    return [(1.0, term) for term in terms]


def _collapses(function: Radial, length: float, kinetic: float, order: float) -> bool:
    """Whether r² V lies below the critical -kinetic order² as r goes to 0."""
    r = length * _SHRUNK
    with np.errstate(all="ignore"):
        coupling = r * r * function(r) / kinetic
    coupling = coupling[~np.isnan(coupling)]
    falling = len(coupling) > 1 and coupling[0] < 0 and coupling[0] <= 0.999 * coupling[1]
    return bool(falling and (coupling[0] < -(order**2) or coupling[0] < 1.5 * coupling[1]))


def _check_core(hamiltonian: "Hamiltonian", kind: int) -> None:
    system, function = hamiltonian.system, hamiltonian.central(kind)
    who = " and ".join(system.names[s] for s in system.kinds[kind])
    least = system.angular if system.size == 2 and not system.nucleons else 0
    order = abs(least + system.dimensions / 2 - 1)

    def refusal(cause: str) -> InputError:
        place = _deepest(hamiltonian, _on_pairs(hamiltonian, kind), _SHRUNK)
        return InputError(f"{place}: {_UNBOUNDED}: the attraction between {who} {cause}")

    if _collapses(function, hamiltonian.length, system.pair_kinetic(kind), order):
        raise refusal(
            "grows as 1/r² or faster as r goes to 0, and they would fall together. Damp it there, "
            "or add a core that outgrows it."
        )
    near, far = hamiltonian.length * _SHRUNK[:2] * function(hamiltonian.length * _SHRUNK[:2])
    if system.dimensions == 1 and not least and near < 0.5 * far < 0:
        raise refusal(
            "has a 1/r core or a steeper one, which cannot be integrated in one dimension. Soften "
            "it, with sqrt(r^2 + a^2) in place of r."
        )


def _far_shapes(hamiltonian: "Hamiltonian") -> Array:
    """(n, A, d) with one or more clusters pulled far apart."""
    system, random = hamiltonian.system, np.random.default_rng(0)
    compact = random.normal(size=(600, system.size, system.dimensions))
    groups = random.integers(random.integers(2, system.size + 1, (600, 1)), size=compact.shape[:2])
    groups[: system.size] = np.eye(system.size)
    places = random.normal(size=compact.shape)[np.arange(600)[:, None], groups]
    return np.array([hamiltonian.length * (compact + far * places) for far in (1e5, 1e7)])


def _check_far(hamiltonian: "Hamiltonian") -> None:
    system, kinds = hamiltonian.system, range(len(hamiltonian.system.kinds))
    limits = [hamiltonian.limit(kind) for kind in kinds]
    terms = _on_pairs(hamiltonian, *kinds)
    if any(math.isnan(each) for each in limits):
        _, term = max(
            terms, key=lambda t: math.isnan(radial.limit(t[1].values, hamiltonian.length))
        )
        raise InputError(
            f"{hamiltonian.place(term)}: the potential keeps swinging at large r, so its spectrum "
            "is made of bands. It must tend to a constant, or grow without limit."
        )
    if -math.inf not in limits and radial.limit(hamiltonian.three_body, hamiltonian.length) >= 0:
        return
    with np.errstate(all="ignore"):
        near, far = (hamiltonian.scalar_potential(each) for each in _far_shapes(hamiltonian))
    if np.any(((far < 1.2 * near) & (near < 0)) | (far == -np.inf)):
        place = _deepest(hamiltonian, terms + _on_triples(hamiltonian), np.array([1e7, 1e5]))
        raise InputError(
            f"{place}: {_UNBOUNDED}: the potential falls without limit as "
            f"{'the particle leaves' if system.single else 'particles move apart'}. "
            "Check its sign, or add a trap that outgrows it."
        )


def _check_triples(hamiltonian: "Hamiltonian") -> None:
    system = hamiltonian.system
    for triple in {tuple(t) for t in itertools.combinations(system.species[system.bodies], 3)}:
        kinds = [system.kinds.index(pair) for pair in itertools.combinations(triple, 2)]

        def shrunk(r: Array, kinds: list[int] = kinds) -> Array:
            return np.asarray(
                hamiltonian.three_body(r) + sum(hamiltonian.central(k)(r) for k in kinds)
            )

        pulls = hamiltonian.three_body(hamiltonian.length * _SHRUNK[-1:])[0] < 0
        kinetic = min(system.pair_kinetic(kind) for kind in kinds) / 2
        if pulls and _collapses(shrunk, hamiltonian.length, kinetic, 0):
            raise InputError(
                f"{_deepest(hamiltonian, _on_triples(hamiltonian), _SHRUNK)}: {_UNBOUNDED}: the "
                "three-body attraction, with both of its links if it acts on chains, grows as 1/r² "
                "or faster as a triple shrinks. Damp it there."
            )


def check_bounded(hamiltonian: "Hamiltonian") -> None:
    for kind in range(len(hamiltonian.system.kinds)):
        _check_core(hamiltonian, kind)
    _check_far(hamiltonian)
    _check_triples(hamiltonian)
