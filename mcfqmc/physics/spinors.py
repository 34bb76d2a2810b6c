"""The spin-isospin space of a nucleus beyond the s shell, or with tensor and spin-orbit forces.

Kernels know only real numbers. An even number of nucleons has a basis in which H is real, by time
reversal; for an odd number each complex component is two real ones.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_SINGLET = np.array([0, 1, -1, 0]) / np.sqrt(2)
# The singlet, and i σ_a times it: each σ is imaginary in this basis of two spins.
_REAL_BASIS = np.column_stack([_SINGLET, *(1j * np.kron(s, np.eye(2)) @ _SINGLET for s in PAULI)])


def spin_of(member: int, axis: int) -> Array:
    """(16, 16) σ of one nucleon of a pair, in the states of `physics.spin`."""
    one = np.kron(PAULI[axis], np.eye(2))
    return np.kron(np.eye(4), one) if member else np.kron(one, np.eye(4))


@functools.cache
def multiplet(count: int, singlets: tuple[tuple[int, int], ...]) -> Array:
    """(2 S + 1, 2^count) from M = S down: the given pairs are singlets, and the rest symmetric."""
    rest = [n for n in range(count) if not any(n in pair for pair in singlets)]
    state = np.ones(())
    for _ in singlets:
        state = np.multiply.outer(state, _SINGLET.reshape(2, 2))
    order = np.argsort([*itertools.chain(*singlets), *rest])
    downs = np.indices((2,) * len(rest)).sum(axis=0)
    rows = [np.multiply.outer(state, downs == n).transpose(order) for n in range(len(rest) + 1)]
    return np.array([row.ravel() / np.linalg.norm(row) for row in rows])


def pairings(members: Sequence[int], number: int) -> list[tuple[tuple[int, int], ...]]:
    """Every way to pick `number` disjoint pairs."""
    if number == 0:
        return [()]
    return [
        ((first, second), *rest)
        for n, first in enumerate(members)
        for second in members[n + 1 :]
        for rest in pairings([m for m in members[n + 1 :] if m != second], number - 1)
    ]


def _with_downs(count: int, downs: int) -> Array:
    return np.eye(2**count)[:, [n.bit_count() == downs for n in range(2**count)]]


def _with_total(count: int, downs: int, total: float) -> Array:
    """(2^count, n) an orthonormal basis."""
    singlets = round(count / 2 - total)
    basis: list[Array] = []
    for pairs in pairings(range(count), singlets):
        state = multiplet(count, pairs)[downs - singlets]
        state = state - sum(known * (known @ state) for known in basis)
        if np.linalg.norm(state) > 1e-8:
            basis.append(state / np.linalg.norm(state))
    return np.array(basis).T


@dataclass(frozen=True)
class Spinors:
    """A basis of spin states times isospin states, which the forces never leave.

    Central forces keep the spin's projection, which is then 0 or ½. Forces that ignore charge keep
    the isospin too.
    """

    protons: int
    neutrons: int
    isospin: float
    central: bool
    keeps_isospin: bool
    spin: None = None  # a tensor force mixes spins, and otherwise the level chooses

    @property
    def count(self) -> int:
        return self.protons + self.neutrons

    @property
    def projection(self) -> float:
        """Of the spin if the forces are central, and else of J."""
        return self.count % 2 / 2

    @property
    def is_doubled(self) -> bool:
        return not self.central and self.count % 2 == 1

    @cached_property
    def _spins(self) -> Array:
        if self.central:
            return _with_downs(self.count, self.count // 2)
        if self.is_doubled:
            return np.eye(2**self.count)
        return np.asarray(functools.reduce(np.kron, [_REAL_BASIS] * (self.count // 2)))

    @cached_property
    def _isospins(self) -> Array:
        if not self.keeps_isospin:
            return _with_downs(self.count, self.neutrons)
        return _with_total(self.count, self.neutrons, self.isospin)

    def subspace(self, spins: Sequence[float]) -> Array:
        """(C, n) a basis of the states of its isospin; for central forces, of those spins too."""
        own = np.eye(self.size // self._isospins.shape[1])
        if self.central:
            states = [_with_total(self.count, self.count // 2, spin) for spin in spins]
            own = self._spins.T @ np.hstack(states)
        return np.kron(own, self._isospins.T @ _with_total(self.count, self.neutrons, self.isospin))

    @property
    def size(self) -> int:
        """C, the number of real components."""
        return int(self._spins.shape[1] * self._isospins.shape[1] * (1 + self.is_doubled))

    def components(self, spins: Array, isospin: Array) -> Array:
        """(…, C) of spin states (…, 2^A) times one isospin state. A common phase is dropped."""
        values = np.multiply.outer(spins @ self._spins.conj(), isospin @ self._isospins)
        values = values.reshape(*spins.shape[:-1], -1)
        if self.is_doubled:
            return np.concatenate([values.real, values.imag], axis=-1)
        real, imaginary = np.real(values), np.imag(values)
        return real if np.abs(real).max() > np.abs(imaginary).max() else imaginary

    def matrix(self, operator: Array, members: Sequence[int]) -> Array:
        """(C, C) an operator on the given nucleons."""
        n = len(members)
        # Rows of spin, columns of isospin: its singular vectors are operators on one of the two.
        axes = [*range(0, 4 * n, 2), *range(1, 4 * n, 2)]
        left, sizes, right = np.linalg.svd(
            operator.reshape((2,) * 4 * n).transpose(axes).reshape(4**n, 4**n)
        )
        total = sum(
            size
            * np.kron(self._on(spin, members, self._spins), self._on(iso, members, self._isospins))
            for spin, size, iso in zip(left.T, sizes, right, strict=True)
            if size > 1e-12
        ) + np.zeros((1, 1))
        real, imaginary = np.real(total), np.imag(total)
        matrix = np.block([[real, -imaginary], [imaginary, real]]) if self.is_doubled else real
        matrix = np.broadcast_to(matrix, (self.size, self.size))
        return np.where(np.abs(matrix) > 1e-12, matrix, 0.0)

    def _on(self, operator: Array, members: Sequence[int], basis: Array) -> Array:
        n, states = len(members), basis.reshape(*(2,) * self.count, -1)
        moved = np.tensordot(operator.reshape((2,) * 2 * n), states, (range(n, 2 * n), members))
        return np.asarray(
            basis.conj().T @ np.moveaxis(moved, range(n), members).reshape(basis.shape)
        )
