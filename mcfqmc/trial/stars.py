"""`Stars`: their first form, their parameters as one vector, and what the kernels take."""

from dataclasses import replace
from functools import cache

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.layout import StarForms
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.system import System
from mcfqmc.records import Stars

_MOST_PRODUCTS = 160  # of arms, since each parameter needs its share of the optimiser's points


@cache
def to_powers(size: int) -> Array:
    """Row n is T_n in rising powers."""
    rows = np.eye(size)
    for n in range(2, size):
        rows[n] = 2 * np.roll(rows[n - 1], 1) - rows[n - 2]
    return rows


def _products(system: System, arms: int) -> int:
    slots = len(system.counts) * arms
    return slots * (slots + 1) // 2


def blank(system: System, length: float, degree: int, arms: int = 0) -> Stars:
    """S = 0, with as many of the `arms` as the number of species allows."""
    species = len(system.counts)
    while 2 * species * _products(system, arms) > _MOST_PRODUCTS:
        arms -= 1
    pairs, forms = (len(system.kinds), degree), (species, 2, _products(system, arms))
    return Stars(length, arms, np.zeros(pairs), np.zeros(forms))


def suited(
    hamiltonian: Hamiltonian, length: float, degree: int, arms: int, is_packed: bool = False
) -> Stars:
    """`blank`, with crowded forms for many like particles that pack or have a three-body force."""
    system, own = hamiltonian.system, blank(hamiltonian.system, length, degree, arms)
    needs_them = is_packed or hamiltonian.terms_on("triples", "chains")
    if len(system.counts) == 1 and system.size > 4 and needs_them:
        return replace(own, crowded=np.zeros(own.forms.shape[1:]))
    return own


def length_for(reach: float, size: float) -> float:
    """For a typical distance. Around a wide state it must still resolve a force of that `size`."""
    return float(0.85 * reach * min(1, size / reach) ** 0.6)


def parameters(stars: Stars) -> Array:
    return np.concatenate([each.ravel() for each in (stars.pairs, stars.forms, stars.crowded)])


def with_parameters(stars: Stars, numbers: Array) -> Stars:
    pairs, forms, crowded = np.split(numbers, np.cumsum([stars.pairs.size, stars.forms.size]))
    pairs, forms = pairs.reshape(stars.pairs.shape), forms.reshape(stars.forms.shape)
    return replace(stars, pairs=pairs, forms=forms, crowded=crowded.reshape(stars.crowded.shape))


def is_tail(stars: Stars) -> Array:
    """Which of the kernel's changes are those of a guide's tail. The rest are the `parameters`."""
    first = np.arange(stars.pairs.shape[1] + 1) == 0
    forms = np.zeros(stars.forms.size + stars.crowded.size, bool)
    return np.append(np.tile(first, len(stars.pairs)), forms)


def compile_stars(system: System, stars: Stars | None) -> StarForms:
    species = system.species.astype(np.uint32)
    if stars is None:
        none = np.zeros((0, 0))
        return StarForms(1.0, 0, species, none, np.zeros((0, 2, 0, 0)), none)
    slots = len(system.counts) * stars.arms
    forms = np.zeros((*stars.forms.shape[:2], slots, slots))
    forms[:, :, np.tri(slots, dtype=bool)] = stars.forms
    pairs = stars.pairs @ to_powers(stars.pairs.shape[1] + 1)[1:]
    pairs[:, 0] -= stars.mean / len(system.pairs)
    forms = forms + forms.swapaxes(2, 3)
    return StarForms(
        float(stars.length), int(stars.arms), species, pairs, forms, stars.crowded.copy()
    )


def cost(system: System, stars: Stars | None) -> int:
    """Operations for S at one point."""
    if stars is None:
        return 0
    pair = 60 + 3 * stars.pairs.shape[1] + 70 * stars.arms + 6 * stars.arms**2
    centre = 12 * (len(system.counts) * stars.arms) ** 2 + 25 * stars.crowded.size
    return len(system.pairs) * (pair + 8 * stars.crowded.size) + system.size * centre
