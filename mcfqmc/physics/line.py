"""Particles on a line that cannot pass each other, after Girardeau.

The sign of such a pair's separation commutes with H. A product of signs therefore turns a state
into one of another symmetry, with the same energy and densities. No polynomial follows a sign
beside a core of 1/r or 1/r², so the state without those nodes is solved in its place.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mcfqmc.physics.system import System

if TYPE_CHECKING:
    from mcfqmc.physics.hamiltonian import Hamiltonian


def _is_closed(hamiltonian: "Hamiltonian", kind: int) -> bool:
    """Whether the pair's core is a repulsion that cannot be integrated."""
    r = hamiltonian.length * np.array([1e-12, 1e-9])
    with np.errstate(all="ignore"):
        nearer, near = r * hamiltonian.central(kind)(r)
    return bool(nearer >= 0.999 * near > 0)


def _reversal(count: int, spin: float) -> tuple[int, int]:
    """How many functions of space go with that spin, and the trace of reversing the order."""

    def kept(size: int) -> int:
        """Sets of so many particles that the reversal keeps."""
        return math.comb(count // 2, size // 2) if size >= 0 and size % 2 <= count % 2 else 0

    down = round(count / 2 - spin)
    number = math.comb(count, down) - (math.comb(count, down - 1) if down else 0)
    return number, (-1) ** (count // 2) * (kept(down) - kept(down - 1))


def without_signs(hamiltonian: "Hamiltonian", is_lowest: bool) -> System:
    """A system with the same levels, or with the same lowest one if only that is wanted."""
    system, counts = hamiltonian.system, hamiltonian.system.counts
    if system.dimensions > 1 or system.size == 2:
        return system
    closed = [each for kind, each in enumerate(system.kinds) if _is_closed(hamiltonian, kind)]
    spins, parity, reversals = list(system.symmetry.spins), system.symmetry.parity, {}
    for s, (spin, count) in enumerate(zip(spins, counts, strict=True)):
        if spin is not None and (s, s) in closed:
            reversals[s] = _reversal(count, spin)
    for s, (number, trace) in reversals.items():
        if number == 1 or (is_lowest and abs(trace) == number):
            spins[s], parity = None, parity * trace // number
    # The others have functions of either parity, so that of no node at all is among them.
    left = [s for s, spin in enumerate(spins) if spin is not None and counts[s] / 2 + spin > 1]
    if is_lowest and left and all(s in reversals for s in left):
        spins, parity = [None] * len(spins), 1
    if any(s != t and counts[s] * counts[t] % 2 for s, t in closed):
        parity = 1
    return replace(system, symmetry=replace(system.symmetry, spins=tuple(spins), parity=parity))
