"""Places where no point goes, at which an exponent is watched.

A polynomial runs wild there, and a lump that no point has seen would wreck the walk.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array

PROBES = 1024
RISE = 2.0


class Ceiling(NamedTuple):
    """What a step of some parameters does to an exponent at each probe, and how far it may go."""

    rises: Array  # (probes, parameters)
    room: Array

    def step(self, matrix: Array, pull: Array, weight: float) -> Array:
        """Solves the equations. Probes that would go past are drawn to their limit, by `weight`."""
        step: Array = np.linalg.solve(matrix, pull)
        is_high = np.zeros(len(self.room), bool)
        while np.any(is_new := (self.rises @ step > self.room) & ~is_high):
            is_high |= is_new
            rises, room = self.rises[is_high], self.room[is_high]
            held = weight * rises.T / len(is_high)
            step = np.linalg.solve(matrix + held @ rises, pull + held @ room)
        return step

    def after(self, step: Array) -> "Ceiling":
        return Ceiling(self.rises, self.room - self.rises @ step)

    @classmethod
    def around(
        cls,
        positions: Array,
        density: Array,
        functions: Callable[[Array], Array],
        log_rest: Callable[[Array], Array],
    ) -> "Ceiling":
        """For an exponent of zero, that has those `functions`, beside the rest of ln ψ."""
        far = scattered(near := usual(positions, density))
        falls = np.maximum(log_rest(near).mean() - log_rest(far), 0)
        return cls(functions(far) - functions(near).mean(axis=0), allowed_rise(falls))


def usual(positions: Array, density: Array) -> Array:
    """One for each probe, drawn from points with those shares."""
    chosen = np.searchsorted(np.cumsum(density), np.linspace(0, 0.999, PROBES))
    return positions.take(chosen, axis=0, mode="clip")


def allowed_rise(falls: Array) -> Array:
    """Of an exponent over its mean, where the rest of ln ψ lies so far below its own."""
    return RISE + 0.5 * falls


def stretched_or_torn(usual: Array) -> Array:
    """(n, A, d), from as many usual points."""
    random, (count, size, _) = np.random.default_rng(0), usual.shape
    usual = usual - usual.mean(axis=1, keepdims=True)
    is_torn = np.arange(count)[:, None, None] % 2 == 1
    # In half of the tears one particle leaves, and in the rest any number.
    leaving = np.where(np.arange(count) % 4 == 1, 1, random.integers(1, size, count))
    leaves = random.random((count, size)).argsort(axis=1) < leaving[:, None]
    away = random.normal(size=usual[:, :1].shape) * np.exp(random.uniform(0, 3, (count, 1, 1)))
    scales = np.exp(random.uniform(-1.5, 2, (count, 1, 1)))
    return np.where(is_torn, usual + leaves[..., None] * away * usual.std(), usual * scales)


def collapsed(usual: Array) -> Array:
    """The same, with three or more particles drawn to one of them, through any finite core."""
    random, (count, size, _) = np.random.default_rng(0), usual.shape
    distances = np.linalg.norm(usual - usual[:, :1], axis=2)
    is_drawn = distances.argsort(axis=1).argsort(axis=1) < random.integers(3, size + 1, (count, 1))
    scales = np.exp(random.uniform(-4, -1, (count, 1, 1)))
    return np.where(is_drawn[..., None], usual[:, :1] + scales * (usual - usual[:, :1]), usual)


def scattered(usual: Array) -> Array:
    """The same, with every particle moved on its own. No stretch empties an atom's inner shell."""
    random, size = np.random.default_rng(0), np.sqrt(usual.var(axis=1).mean())
    scales = size * np.exp(random.uniform(-1, 2, (len(usual), 1, 1)))
    return np.asarray(usual + scales * random.normal(size=usual.shape))
