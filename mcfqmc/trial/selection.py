"""The linear method for a large basis, and the choice of the terms that are worth keeping."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from mcfqmc.arrays import Array
from mcfqmc.streams import Spread
from mcfqmc.trial import subsets
from mcfqmc.trial.linear import by_task, real_lowest, summed_products, tasks_for
from mcfqmc.trial.points import Points

_DEPENDENT = 1e-12  # the share of a term's norm that is new, below which it is dropped
_DENSE = 130  # terms, up to which all eigenvalues are as cheap as a few


class Penalty(NamedTuple):
    """What is added to H: a potential at each point, and `weight` × (H - `level`)².

    The energy alone hardly feels a residual that is sharp and rare, but the walk's noise does.
    """

    wall: Array
    weight: float
    level: float


@dataclass(frozen=True, eq=False)
class Matrices:
    """Sums over points of B B, B D and D D, where D = (H - `zero`) B."""

    overlap: Array
    energy: Array
    square: Array
    zero: float
    sharpness: Array  # the part of `energy` that is the penalty on the variance

    @classmethod
    def on(
        cls, model: Any, points: Points, zero: float, penalty: Penalty, spread: Spread
    ) -> "Matrices":
        """The penalty is added to `energy` alone."""
        size = model.size

        def factors(chunks: Iterator[Any]) -> Iterator[list[tuple[Array, Array]]]:
            for ((_, values, images),) in chunks:
                images -= zero * values
                yield [(values, values), (values, images), (images, images)]

        def gather(chunks: Iterator[Any]) -> list[Array]:
            return summed_products(factors(chunks), 3 * [(size, size)])

        def walled(part: Array) -> Array:
            ((_, values, _),) = model.feature_values(points.positions[part], roots[part])
            return np.asarray(values @ values.T)

        wall, total = penalty.wall, np.zeros((3, size, size))
        outer, roots = np.flatnonzero(wall), np.sqrt(wall * points.weights(model))
        sums = by_task(model, points, spread, gather, tasks_for(total.size, 8))
        walls = spread(walled, np.array_split(outer, len(outer) // 2048 + 1) if len(outer) else ())
        for parts in sums:
            for own, part in zip(total, parts, strict=True):
                own += part
        if not np.isfinite(total).all():
            raise np.linalg.LinAlgError("H is not finite on the terms")
        offset = penalty.level - zero
        variance = total[2] - offset * (total[1] + total[1].T) + offset**2 * total[0]
        total[1] += (sharpness := penalty.weight * variance)
        for part in walls:
            total[1] += part
        return cls(total[0], total[1], total[2], zero, sharpness)

    def lowest(self, chosen: Array, count: int, near: float | None) -> tuple[Array, Array]:
        """Eigenvalues and eigenvectors (count, chosen). `near` lies a little below the lowest."""
        norms = np.diag(self.overlap)[chosen]
        scale = np.where(norms > 1e-24 * norms.max(), norms, np.inf) ** -0.5
        overlap, energy = (
            matrix[np.ix_(chosen, chosen)] * scale * scale[:, None]
            for matrix in (self.overlap, self.energy)
        )
        factor, order, rank, _ = linalg.lapack.dpstrf(overlap, tol=_DEPENDENT, lower=True)
        kept, root = order[:rank] - 1, np.tril(factor[:rank, :rank])
        half = linalg.solve_triangular(root, energy[np.ix_(kept, kept)], lower=True)
        white = linalg.solve_triangular(root, half.T, lower=True).T
        shift = None if near is None else near - self.zero
        energies, vectors = real_lowest(*_eigenpairs(white, count, shift), count)
        found = np.zeros((len(energies), len(chosen)))
        found[:, kept] = linalg.solve_triangular(root, vectors, lower=True, trans="T").T
        return energies + self.zero, found * scale

    def relaxed(self, chosen: Array, vectors: Array) -> tuple[Array, Array]:
        """As `lowest`, in the span of its `vectors`, and with no penalty on the variance.

        The residual is where the particles are close, so that penalty would push a halo outward.
        """
        overlap, energy = (
            vectors @ matrix[np.ix_(chosen, chosen)] @ vectors.T
            for matrix in (self.overlap, self.energy - self.sharpness)
        )
        small = replace(self, overlap=overlap, energy=energy)
        energies, mixtures = small.lowest(np.arange(len(vectors)), len(vectors), None)
        return energies, mixtures @ vectors

    def select(self, targets: Array, most: int) -> tuple[Array, Array]:
        """The terms that leave the least ‖D (target - its copy)‖², as `subsets.best` gives them."""
        order, gains = subsets.best(self.square, targets @ self.square, most)
        if not len(order):
            raise np.linalg.LinAlgError("no term is left")
        return order, gains


def _eigenpairs(matrix: Array, count: int, shift: float | None) -> tuple[Array, Array]:
    size = len(matrix)
    if shift is not None and size > max(_DENSE, 5 * count):
        factors = linalg.lu_factor(matrix - shift * np.eye(size))
        inverse = LinearOperator(
            (size, size), lambda v: linalg.lu_solve(factors, v, 0, False, False)
        )
        try:
            values, vectors = eigs(inverse, count, v0=np.ones(size), maxiter=25, tol=1e-11)
            return shift + 1 / values, vectors
        except ArpackError:
            pass  # levels crowd at a threshold
    return tuple(linalg.eig(matrix))
