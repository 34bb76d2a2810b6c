"""The pair operators of `kernels.dressing` for a nucleus, in the space that its terms span."""

import functools
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels import tables
from mcfqmc.kernels.dressing import Dressing
from mcfqmc.kernels.operators import NO_AXIS
from mcfqmc.kernels.tables import Sparse
from mcfqmc.physics.forces import Part, isospin_factor, tensor_parts
from mcfqmc.physics.hamiltonian import Hamiltonian, central_operator, weighted_sum
from mcfqmc.physics.spin import OPERATORS
from mcfqmc.physics.spinors import Spinors
from mcfqmc.records import Exponents, Structure
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.responses import response, sharp_part
from mcfqmc.trial.structures import wave_of

_LAYERS, _GAUSSIANS = 2, 16
_NARROWEST = 0.25  # of the pair's length
_TENSOR_CHANNELS = "triplet_even", "triplet_odd"


def is_dressable(hamiltonian: Hamiltonian) -> bool:
    depends_on_spin = any(term.operator or term.channel for term in hamiltonian.pair_terms)
    return depends_on_spin and isinstance(hamiltonian.sector, Spinors)


class _Family(NamedTuple):
    parts: list[Part]
    probe: Array  # whose product with a term's matrix is the family's share of that term
    degree: int  # of its harmonic


def _families(hamiltonian: Hamiltonian) -> list[_Family]:
    """Each has a mean of zero in the s waves, so that it leaves the common factor to ψ."""
    even, odd = (OPERATORS[f"triplet_{p}"] + OPERATORS[f"singlet_{p}"] for p in ("even", "odd"))
    exchanges = OPERATORS["spin_exchange"], OPERATORS["isospin_exchange"]
    central = [*((each, each @ even / 6) for each in exchanges), (odd, odd / 10 - even / 6)]
    found = [_Family([((NO_AXIS, NO_AXIS), each)], probe, 0) for each, probe in central]
    for name in () if hamiltonian.is_central else _TENSOR_CHANNELS:
        channel = OPERATORS[name]
        parts = [(axes, each @ channel) for axes, each in tensor_parts()]
        found.append(_Family(parts, channel / np.trace(channel), 2))
    return found


@functools.lru_cache(maxsize=2)
def _responses(
    hamiltonian: Hamiltonian, length: float, unit: float, rates: tuple[float, ...]
) -> Array:
    """The tables of each family's response to its own part of the force."""
    terms, kinetic = hamiltonian.pair_terms, hamiltonian.system.pair_kinetic(0)
    central = np.array([central_operator(term) for term in terms])
    tensor = np.array([isospin_factor(term, "tensor") for term in terms])
    found = []
    for _, probe, degree in _families(hamiltonian):
        force = weighted_sum(terms, np.tensordot(tensor if degree else central, probe))
        whole = response(force, degree, kinetic, length, unit) / length**degree
        found.append(sharp_part(whole, degree, np.array(rates), unit))
    return tables.cubics(np.concatenate(found)[None])


def blank(hamiltonian: Hamiltonian, exponents: Exponents, length: float, reach: float) -> Exponents:
    """With every U at zero. The Gaussians' ranges run from within `length` out to `reach`."""
    rates = np.geomspace(_NARROWEST * length, reach, _GAUSSIANS) ** -2
    numbers = np.zeros((_LAYERS, len(_families(hamiltonian)), _GAUSSIANS + 1))
    return replace(exponents, rates=rates, operators=numbers)


def _by_rows(matrix: Array, couplings: Array) -> Sparse:
    rows, columns = np.nonzero(np.abs(matrix) > 1e-12)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1)).astype(np.uint32)
    return Sparse(couplings, starts, columns[:, None].astype(np.uint32), matrix[rows, columns])


def spins_of(hamiltonian: Hamiltonian, structures: tuple[Structure, ...]) -> tuple[float, ...]:
    return tuple(sorted({wave_of(each, hamiltonian.system.size)[1] for each in structures}))


@functools.lru_cache(maxsize=8)
def operators(hamiltonian: Hamiltonian, spins: tuple[float, ...]) -> tuple[Array, Sparse, Sparse]:
    """A basis (C, size) for terms of those spins, the operators in it, and the same basis again."""
    sector, pairs = hamiltonian.sector, hamiltonian.system.pairs[:, :2].tolist()
    assert isinstance(sector, Spinors)
    basis, couplings, matrices = sector.subspace(spins), [], []
    families = list(enumerate(each.parts for each in _families(hamiltonian)))
    for (p, pair), (family, parts) in itertools.product(enumerate(pairs), families):
        for axes, operator in parts:
            couplings.append((p, family, *axes))
            matrices.append(basis.T @ sector.matrix(operator, pair) @ basis)
    table = np.array(couplings, np.uint32)
    return basis, _by_rows(np.vstack(matrices), table), _by_rows(basis, table[:0])


def compile_dressing(
    cores: Cores, structures: tuple[Structure, ...], exponents: Exponents
) -> tuple[Dressing, Array]:
    """With the basis of its space."""
    hamiltonian = cores.hamiltonian
    splines = _responses(hamiltonian, float(cores.lengths[0]), cores.unit, tuple(exponents.rates))
    basis, matrices, embedding = operators(hamiltonian, spins_of(hamiltonian, structures))
    numbers = np.array(exponents.rates, float), np.array(exponents.operators, float)
    return Dressing(basis.shape[1], *numbers, splines, matrices, embedding), basis


def cost(dressing: Dressing, rows: int) -> float:
    """Operations at one point, for jets of so many rows."""
    size, matrices = dressing.size, dressing.matrices
    layer = 8 * len(matrices.weights) + size * size * rows
    layer += len(matrices.couplings) * (20 * size + 6 * len(dressing.rates) + 80)
    return len(dressing.numbers) * layer + 2 * rows * len(dressing.embedding.weights)
