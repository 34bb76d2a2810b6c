"""All that the optimiser needs of a trial function at its points, summed over spin and isospin."""

from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.trial.model import Values


def _dot(one: Array, other: Array) -> Array:
    return np.asarray(np.einsum("cn,cn->n", one, other))


class Products(NamedTuple):
    """Each is (n,), and for χ over its ψ."""

    log_guide: Array
    first: Array  # one component of χ
    norms: Array  # χ²
    potentials: Array  # χ V χ
    local: Array  # χ H χ over χ²
    beside: Array  # the square of the part of H χ that is not along χ

    @classmethod
    def of(cls, values: Values) -> "Products":
        trial = values.trial
        norms = _dot(trial, trial)
        local = _dot(trial, values.energy) / np.maximum(norms, 1e-300)
        beside, potentials = values.energy - local * trial, _dot(trial, values.potential)
        return cls(values.log_guide, trial[0], norms, potentials, local, _dot(beside, beside))

    def means(self, weights: Array) -> tuple[float, float]:
        """<H> and <V>, from the points' weights for ψ²."""
        norms = weights * self.norms
        total = norms.sum()
        return float(norms @ self.local / total), float(weights @ self.potentials / total)

    def shifts(self, energy: float) -> Array:
        """χ r, where r = (H - energy) χ."""
        return self.norms * (self.local - energy)

    def squares(self, energy: float) -> Array:
        """r²."""
        return np.asarray(self.beside + self.shifts(energy) * (self.local - energy))
