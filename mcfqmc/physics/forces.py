"""A Hamiltonian's V as the tables and sparse matrices that the guided kernels take."""

import itertools
from collections.abc import Container, Iterator

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.kernels import tables
from mcfqmc.kernels.fields import Summed
from mcfqmc.kernels.operators import NO_AXIS
from mcfqmc.kernels.tables import Sparse, TabledForces
from mcfqmc.physics.hamiltonian import Hamiltonian, central_operator, independent_rows, weighted_sum
from mcfqmc.physics.spin import OPERATORS, pair_operator
from mcfqmc.physics.spinors import spin_of
from mcfqmc.spec import Term

_EXCHANGES = (None, "spin_exchange", "isospin_exchange", "space_exchange")

Part = tuple[tuple[int, int], Array]
"""The two axes of a coupling, and the (16, 16) operator that it multiplies."""


def tensor_parts() -> Iterator[Part]:
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        both = spin_of(0, a) @ spin_of(1, b) + spin_of(0, b) @ spin_of(1, a)
        yield (a, b), both / (1 + (a == b))


def _spin_orbit() -> Iterator[Part]:
    for a in range(3):
        yield ((a + 1) % 3, (a + 2) % 3), -0.5j * (spin_of(0, a) + spin_of(1, a))


def isospin_factor(term: Term, kind: str) -> Array:
    """(16, 16) what multiplies a `kind` of operator, "tensor" or "spin_orbit"; else zero."""
    if not str(term.operator).startswith(kind):
        return np.zeros((16, 16))
    return pair_operator("tau_tau" if str(term.operator).endswith("_tau") else None, term.between)


def _reduced(operators: Array, simple: list[Array]) -> Iterator[tuple[Array, Array]]:
    """Few sparse operators that span the given (terms, 16, 16), each with every term's share."""
    rows = np.concatenate([simple, operators]).reshape(-1, 256)
    leaders = rows[independent_rows(rows)]
    shares = np.linalg.lstsq(leaders.T, operators.reshape(-1, 256).T)[0]
    for leader, share in zip(leaders, shares, strict=True):
        if np.abs(share).max(initial=0) > 1e-10:
            yield leader.reshape(16, 16), share


def _families(hamiltonian: Hamiltonian, mask: Array) -> Iterator[tuple[bool, Radial, list[Part]]]:
    """Each radial function of the spin-dependent V, with its parts, and whether it is L·S."""
    terms = hamiltonian.pair_terms
    central = [central_operator(term) for term in terms]
    rest = np.array(central) - hamiltonian.shares[0][:, None, None] * np.eye(16)
    simple = [OPERATORS[name] for name in _EXCHANGES]
    for operator, share in _reduced(rest * mask[:, None, None], simple):
        yield False, weighted_sum(terms, share), [((NO_AXIS, NO_AXIS), operator)]
    for name, parts in (("tensor", tensor_parts), ("spin_orbit", _spin_orbit)):
        own = [isospin_factor(term, name) for term in terms]
        for factor, share in _reduced(np.array(own) * mask[:, None, None], simple[::2]):
            found = [(axes, operator @ factor) for axes, operator in parts()]
            yield name == "spin_orbit", weighted_sum(terms, share), found


def _sparse(hamiltonian: Hamiltonian, families: list[tuple[int, list[Part]]]) -> Sparse:
    sector, couplings = hamiltonian.sector, list[tuple[int, ...]]()
    found = [np.zeros((0, 4))]
    for p, pair in enumerate(hamiltonian.system.pairs[:, :2].tolist()):
        for function, parts in families:
            for axes, operator in parts:
                assert sector is not None
                matrix = sector.matrix(operator, pair)
                rows, columns = np.nonzero(matrix)
                number = np.full(len(rows), len(couplings))
                found.append(np.column_stack([rows, columns, number, matrix[rows, columns]]))
                couplings.append((p, function, *axes))
    table = np.concatenate(found)
    table = table[np.argsort(table[:, 0], kind="stable")]
    starts = np.searchsorted(table[:, 0], np.arange(hamiltonian.components + 1))
    return Sparse(
        np.array(couplings, np.uint32).reshape(-1, 4),
        starts.astype(np.uint32),
        np.ascontiguousarray(table[:, 1:3], np.uint32),
        table[:, 3].copy(),
    )


def tabled_forces(
    hamiltonian: Hamiltonian, unit: float, only: Container[Term] | None = None
) -> TabledForces:
    """`only` limits V to some of its terms, for measuring those."""
    system, terms = hamiltonian.system, hamiltonian.pair_terms
    chosen = hamiltonian.terms if only is None else only
    mask = np.array([term in chosen for term in terms], float)
    functions = [weighted_sum(terms, row * mask) for row in hamiltonian.shares]
    families: tuple[list[tuple[int, list[Part]]], ...] = ([], [])
    for moving, function, parts in _families(hamiltonian, mask) if system.nucleons else ():
        families[moving].append((len(functions), parts))
        functions.append(function)
    triples, chains = (
        [term for term in hamiltonian.terms_on(name) if term in chosen and len(hamiltonian.triples)]
        for name in ("triples", "chains")
    )
    first_triple, first_chain = len(functions), len(functions) + len(triples)
    functions += [term.values for term in triples] + [term.chain_factors()[1] for term in chains]
    with np.errstate(all="ignore"):
        values = np.array([function(tables.radii(unit)) for function in functions])
    return TabledForces(
        kinetic=0.5 * system.hbar2_over_m,
        scale=unit**-2.0,
        components=hamiltonian.components,
        splines=tables.cubics(values[:, None]),
        triples=hamiltonian.triples,
        triple_tables=np.arange(first_triple, first_chain),
        chain_tables=np.arange(first_chain, len(functions)),
        chain_strengths=np.array([term.chain_factors()[0] for term in chains], float),
        bodies=len(system.bodies),
        local=_sparse(hamiltonian, families[0]),
        moving=_sparse(hamiltonian, families[1]),
    )


def summed(forces: TabledForces) -> Summed:
    known: dict[tuple[bytes, bytes], int] = {}
    sums: list[tuple[Array, Array]] = []

    def merged(matrix: Sparse, first: int) -> Sparse:
        rows = np.repeat(np.arange(forces.components), np.diff(matrix.starts))
        places = rows * forces.components + matrix.entries[:, 0]
        order = np.argsort(places, kind="stable")
        elements, starts = np.unique(places[order], return_index=True)
        entries, weights = [], []
        for element, own in zip(elements, np.split(order, starts[1:]), strict=False):
            couplings, scale = first + matrix.entries[own, 1], matrix.weights[own[0]]
            shares = (matrix.weights[own] / scale).round(13)
            number = known.setdefault((couplings.tobytes(), shares.tobytes()), len(sums))
            sums.extend([(couplings, shares)] * (number == len(sums)))
            entries.append((element % forces.components, number))
            weights.append(scale)
        firsts = np.searchsorted(elements, forces.components * np.arange(forces.components + 1))
        table = np.array(entries, np.uint32).reshape(-1, 2)
        return Sparse(matrix.couplings, firsts.astype(np.uint32), table, np.array(weights, float))

    local, moving = merged(forces.local, 0), merged(forces.moving, len(forces.local.couplings))
    stops = np.cumsum([0, *(len(couplings) for couplings, _ in sums)], dtype=np.uint32)
    couplings, shares = (np.concatenate([[], *(each[n] for each in sums)]) for n in range(2))
    total = Sparse(local.couplings, stops, couplings.astype(np.uint32).reshape(-1, 1), shares)
    return Summed(total, local, moving)
