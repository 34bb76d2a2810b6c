"""The few columns of a least-squares problem that fit its targets best.

The problem is given by its `square`, the columns' products with each other, and by their
`products` (targets, columns) with the targets.
"""

import numpy as np
from scipy import linalg

from mcfqmc.arrays import Array

_DEPENDENT = 1e-11  # the share of a column's squared norm that is new, below which it is useless


class _Elimination:
    """Cholesky's factorisation, one pivot at a time, with what is `left` of the products."""

    def __init__(self, square: Array, products: Array, most: int) -> None:
        self._square, self._rows, self._count = square, np.zeros((most, len(square))), 0
        self.sizes, self.left = np.diag(square).copy(), products.copy()
        self.floor = _DEPENDENT * self.sizes + 1e-24 * self.sizes.max()

    def gains(self, floor: Array | float) -> Array:
        sizes = np.where(self.sizes > floor, self.sizes, np.inf)
        return np.asarray(np.einsum("tn,tn->n", self.left, self.left) / sizes)

    def take(self, column: int) -> None:
        root, done = np.sqrt(self.sizes[column]), self._rows[: self._count]
        row = self._rows[self._count] = (self._square[column] - done[:, column] @ done) / root
        self.left -= np.outer(self.left[:, column] / root, row)
        self.sizes -= row * row
        self.sizes[column], self._count = 0.0, self._count + 1


def added(square: Array, products: Array, most: int, first: int = 0) -> tuple[Array, Array]:
    """Columns one by one, each the one that gains most, but the `first` so many before all others.

    Returns them in that order, and what each column of all gained, or would gain if added.
    """
    state, gains, order = _Elimination(square, products, most), np.zeros(len(square)), list[int]()
    while len(order) < most:
        offers = state.gains(state.floor)
        best = int(np.argmax(offers[:first] if offers[:first].any() else offers))
        if not offers[best] > 0:
            break
        state.take(best)
        gains[best] = offers[best]
        order.append(best)
    return np.array(order, int), gains + state.gains(state.floor)


def _spared(square: Array, products: Array, most: int) -> Array:
    """The columns that are left after dropping, one by one, whichever is missed least.

    That is the same elimination, on the inverse.
    """
    norms, count = np.diag(square), len(square) - most
    scale = np.where(norms > 1e-24 * norms.max(), norms, np.inf) ** -0.5
    ridged = square * scale * scale[:, None] + _DEPENDENT * np.eye(len(square))
    half = np.tril(linalg.lapack.dpotri(linalg.cholesky(ridged, lower=True), lower=True)[0])
    inverse, is_kept = half + np.tril(half, -1).T, np.ones(len(square), bool)
    state = _Elimination(inverse, products * scale @ inverse, count)
    for _ in range(count):
        worst = int(np.argmin(np.where(is_kept & (state.sizes > 0), state.gains(0.0), np.inf)))
        state.take(worst)
        is_kept[worst] = False
    return np.flatnonzero(is_kept)


def best(square: Array, products: Array, most: int) -> tuple[Array, Array]:
    """As `added`, or by dropping columns. That finds those which help only together."""
    order, gains = added(square, products, most)
    if most < len(square) and len(order) == most:
        kept = _spared(square, products, most)
        both = np.append(kept, np.setdiff1d(np.arange(len(square)), kept))
        other, theirs = added(square[np.ix_(both, both)], products[:, both], most, most)
        if theirs[other].sum() > gains[order].sum():
            order, gains[both] = both[other], theirs
    return order, gains
