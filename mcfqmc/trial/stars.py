"""`Stars`: their first form, their parameters as one vector, and what the kernels take."""

from dataclasses import replace
from functools import cache

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.layout import StarForms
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


def parameters(stars: Stars) -> Array:
    return np.append(stars.pairs, stars.forms)


def with_parameters(stars: Stars, numbers: Array) -> Stars:
    pairs, forms = np.split(numbers, [stars.pairs.size])
    return replace(
        stars, pairs=pairs.reshape(stars.pairs.shape), forms=forms.reshape(stars.forms.shape)
    )


def is_tail(stars: Stars) -> Array:
    """Which of the kernel's changes are those of a guide's tail. The rest are the `parameters`."""
    first = np.arange(stars.pairs.shape[1] + 1) == 0
    return np.append(np.tile(first, len(stars.pairs)), np.zeros(stars.forms.size, bool))


def compile_stars(system: System, stars: Stars | None) -> StarForms:
    species = system.species.astype(np.uint32)
    if stars is None:
        return StarForms(1.0, 0, species, np.zeros((0, 0)), np.zeros((0, 2, 0, 0)))
    slots = len(system.counts) * stars.arms
    forms = np.zeros((*stars.forms.shape[:2], slots, slots))
    forms[:, :, np.tri(slots, dtype=bool)] = stars.forms
    pairs = stars.pairs @ to_powers(stars.pairs.shape[1] + 1)[1:]
    pairs[:, 0] -= stars.mean / len(system.pairs)
    forms = forms + forms.swapaxes(2, 3)
    return StarForms(float(stars.length), int(stars.arms), species, pairs, forms)


def cost(system: System, stars: Stars | None) -> int:
    """Operations for S at one point."""
    if stars is None:
        return 0
    pair = 60 + 3 * stars.pairs.shape[1] + 70 * stars.arms + 6 * stars.arms**2
    return len(system.pairs) * pair + 12 * system.size * (len(system.counts) * stars.arms) ** 2
