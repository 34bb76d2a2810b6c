"""Sobol points for three particles in space, from any product of pair functions.

In the sides a ≤ b ≤ c of their triangle, the volume element is a b c, so such a density is
g(a) g(b) g(c) where c ≤ a + b. Tables give the side a, then b for that a, and then c. Cores and
cusps lie along these axes, so the points meet a smooth integrand in a rigid molecule and in a halo
alike. The tables need not be exact, since each point is weighed by the density that it really has.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.random import default_rng

from mcfqmc.arrays import Array
from mcfqmc.kernels.simd import LANES, aligned
from mcfqmc.kernels.tables import TabledGuide
from mcfqmc.physics.system import System
from mcfqmc.trial.exponents import compile_exponents
from mcfqmc.trial.sobol import BITS, mantissas
from mcfqmc.trial.solved import guide_values, log_guide_at

_DIMENSIONS = 7  # three sides, three angles, and an exchange of like particles
_CELLS, _FINE = 256, 8  # for a and b; and c has so many times more
_FALL = 60  # of the density's logarithm, at which the tables end
# Within this share of its usual length a is favoured. Else a 1/r in the local energy would leave
# all the noise that is left to a few points.
_CLOSE = 0.3
_LEAST_SHARE = 0.5  # of the points that count, if they follow ψ well enough
_LEAST_RISE = 1e-10  # of a running sum in one cell, so that a difference of two keeps some digits


def has_triangles(system: System) -> bool:
    return (system.size, system.dimensions) == (3, 3)


def _middles(edges: Array) -> Array:
    return np.asarray(0.5 * (edges[1:] + edges[:-1]))


def _running(masses: Array) -> Array:
    """Sums along the last axis, from 0 to 1. No cell is left empty."""
    masses = np.maximum(masses, 1e-280)
    sums = np.cumsum(np.maximum(masses, _LEAST_RISE * np.cumsum(masses, -1)), -1)
    return np.concatenate([0 * sums[..., :1], sums / sums[..., -1:]], axis=-1)


def _inverse(sums: Array, values: Array) -> tuple[Array, Array, Array]:
    """Of a running sum: each value's cell, its place in that, and the cell's mass."""
    cells = np.searchsorted(sums, values, "right").clip(1, len(sums) - 1) - 1
    masses = sums[cells + 1] - sums[cells]
    return cells, (values - sums[cells]) / masses, masses


@dataclass(frozen=True, eq=False)
class _Sides:
    """g, and the ways to deal the sides a, b and c that differ in their kinds of pair."""

    system: System
    guide: TabledGuide
    power: float
    cells: int

    @property
    def corners(self) -> dict[tuple[int, ...], list[tuple[int, ...]]]:
        """For the kinds of a, b and c, the particles between a and b, a and c, and b and c."""
        kind = {frozenset((i, j)): own for i, j, own in self.system.pairs.tolist()}
        found: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
        for order in itertools.permutations(range(3)):
            kinds = tuple(kind[frozenset(pair)] for pair in itertools.combinations(order, 2))
            found.setdefault(kinds, []).append(order)
        return found

    def log_g(self, r: Array) -> Array:
        """(kinds, n)."""
        guide, positions = self.guide, self.system.on_axis(r)
        pair = guide._replace(mobility=guide.mobility[:2], centre=guide.centre[:2])
        kinds = range(len(self.system.kinds))
        logs = [log_guide_at(pair._replace(pairs=_alone(guide, k)), positions) for k in kinds]
        return np.asarray(self.power * np.array(logs) + np.log(r))

    def reach(self) -> float:
        """Of b."""
        r = self.guide.length * np.geomspace(1e-3, 1e6, 240)
        (a, b), logs = np.triu_indices(len(r)), self.log_g(r)
        c = r[b] + np.linspace(0, 1, 5)[:, None] * r[a]
        last, volume = (
            [np.interp(c, r, each).max(axis=0) for each in logs],
            np.log(r[a] ** 2 * r[b]),
        )
        total = np.max([logs[i, a] + logs[j, b] + last[k] for i, j, k in self.corners], 0) + volume
        return float(1.2 * r[b[total > total.max() - _FALL]].max())

    def tables(self, edges: Array) -> tuple[Array, Array, Array]:
        """Masses (ways, a, b); the finer edges of c; and its running sums (ways, edges)."""
        steps = np.arange(self.cells * _FINE) / _FINE
        fine = np.interp(steps, np.arange(self.cells + 1), edges)
        fine = np.append(fine, np.linspace(1, 2, self.cells) * edges[-1])
        r = _middles(edges)
        logs, last = (self.log_g(_middles(e)) + np.log(np.diff(e)) for e in (edges, fine))
        peaks = last.max(axis=1)
        masses = np.exp(last - peaks[:, None])
        sums, totals = _running(masses), peaks + np.log(masses.sum(axis=1))
        spans = [np.interp(r + r[:, None], fine, each) - np.interp(r, fine, each) for each in sums]
        spans = np.log(np.maximum(spans, 1e-300)) + totals[:, None, None]
        # Far out in a tail the sums have lost their digits, but all that lies beyond b is a bound.
        beyond = np.logaddexp.accumulate(last[:, ::-1], axis=1)[:, ::-1]
        spans = np.minimum(spans, beyond[:, None, _FINE // 2 : self.cells * _FINE : _FINE])
        table = np.array([logs[i, :, None] + logs[j] + spans[k] for i, j, k in self.corners])
        table = np.where(r >= r[:, None], table, -np.inf)
        return np.exp(table - table.max()), fine, sums[[kinds[2] for kinds in self.corners]]

    def edges(self) -> Array:
        """Narrow where a or b are likely, and where the density falls off toward either end."""
        low, top = 1e-3 * self.guide.length, self.reach()
        edges = np.geomspace(low, low + top, self.cells + 1) - low
        edges[0] = 0.0
        for _ in range(2):
            masses, widths = self.tables(edges)[0], np.diff(np.log(edges + low))
            a, b = (masses.sum(axis=(0, axis)) / masses.sum() for axis in (2, 1))
            needs = np.convolve(np.cbrt((a + b) * widths**2), [0.2, 0.6, 0.2], "same")
            tails = np.log([np.cumsum(a) + 1e-9, np.cumsum(b[::-1])[::-1] + 1e-15])
            falls = np.abs(np.gradient(tails, axis=1)).sum(axis=0)
            needs = needs / needs.sum() + 0.3 * falls / falls.sum() + 0.05 * widths / widths.sum()
            edges = np.interp(np.linspace(0, 1, self.cells + 1), _running(needs), edges)
        return edges


@lru_cache(maxsize=2)
def _sobol(count: int, sweeps: int) -> tuple[Array, Array]:
    """The mantissas of one sweep, and what each sweep changes in them."""
    first, more = ((each - 1).bit_length() for each in (count, sweeps))
    low, high = mantissas(_DIMENSIONS, first), mantissas(_DIMENSIONS, first + more, first)
    return low[:, :count], high[:, :sweeps]


def _alone(guide: TabledGuide, kind: int) -> Array:
    return np.array([[0, 1, kind]], guide.pairs.dtype)


def _axes(numbers: Array) -> tuple[Array, Array]:
    """Two unit vectors (3, n) at right angles, turned evenly by three numbers in (0, 1)."""
    z, angles = 2 * numbers[0] - 1, (2 * math.pi * numbers[1:]).astype(np.float32)
    (cos, cos_spin), (sin, sin_spin) = np.cos(angles).astype(float), np.sin(angles).astype(float)
    ring = np.sqrt(1 - z * z)
    first = np.array([ring * cos, ring * sin, z])
    second = cos_spin * [z * cos, z * sin, -ring] + sin_spin * [-sin, cos, 0 * z]
    first /= np.sqrt(np.sum(first * first, axis=0))
    second -= first * np.sum(first * second, axis=0)
    return first, second / np.sqrt(np.sum(second * second, axis=0))


@dataclass(frozen=True, eq=False)
class Triangles:
    edges: Array  # of the cells of a and b
    first: Array  # running sums over the ways and the cells of a
    second: Array  # for each of those, over the cells of b; with its number added
    fine: Array  # the edges of c
    third: Array  # (ways, edges) its running sums
    to_positions: Array  # (ways, exchanges, 3, 2) from the vectors along a and b

    @classmethod
    def suit(cls, system: System, guide: TabledGuide, power: float) -> bool:
        if not has_triangles(system):
            return False
        with np.errstate(all="ignore"):
            batches, logs = next(cls.of(system, guide, power).draws(256, 1, 1, default_rng(0)))
            logs = power * guide_values(guide, batches)[0] - logs
            weights = np.exp(logs - logs.max())
        return bool(weights.mean() ** 2 > _LEAST_SHARE * np.mean(weights**2))

    @classmethod
    def of(
        cls, system: System, guide: TabledGuide, power: float, cells: int = _CELLS
    ) -> "Triangles":
        """For ψ**power without its Q, which only the points' weights will know of."""
        plain = guide._replace(exponent=compile_exponents(system, None))
        sides = _Sides(system, plain, power, cells)
        masses, fine, third = sides.tables(edges := sides.edges())
        shortest = np.triu(masses, 1).sum(2) + 0.5 * masses.diagonal(0, 1, 2)
        usual = np.interp(0.5, _running(shortest.sum(0)), edges)
        first = _running((shortest * (1 + _CLOSE * usual / _middles(edges))).ravel())
        rows = masses.reshape(-1, cells) + 1e-290
        rows = (rows / rows.max(axis=1, keepdims=True) + 1e-9) * np.tile(
            np.tri(cells).T, (len(masses), 1)
        )
        second = np.cumsum(rows, axis=1)
        second = np.append(0.0, second / second[:, -1:] + np.arange(len(rows))[:, None])
        maps = np.array([[np.eye(3)[:, o[1:]] for o in own] for own in sides.corners.values()])
        maps -= np.einsum("i,weiv->wev", system.centre_weights, maps)[:, :, None]
        return cls(edges, first, second, fine, third, maps)

    def _sides(self, numbers: Array) -> tuple[Array, Array, Array]:
        """(3, n) sides, the way of each triangle, and their density."""
        edges, widths, size = self.edges, np.diff(self.edges), len(self.edges) - 1
        rows, places, density = _inverse(self.first, numbers[0])
        ways, cells = np.divmod(rows, size)
        a = edges[cells] + places * widths[cells]
        density /= widths[cells]

        skipped = places * (self.second[rows * size + cells + 1] - rows)
        cells, places, masses = _inverse(self.second, rows + skipped + numbers[1] * (1 - skipped))
        cells %= size
        b = edges[cells] + places * widths[cells]
        density *= masses / (widths[cells] * (1 - skipped))

        c, widths = np.empty_like(a), np.diff(self.fine)
        for way, sums in enumerate(self.third):
            own = ways == way if len(self.third) > 1 else slice(None)
            low, high = (np.interp(end[own], self.fine, sums) for end in (b, a + b))
            cells, places, masses = _inverse(sums, low + numbers[2][own] * (high - low))
            c[own] = self.fine[cells] + places * widths[cells]
            density[own] *= masses / (widths[cells] * np.maximum(high - low, 1e-300))
        return np.array([a, b, c]), ways, density

    def _place(self, numbers: Array) -> tuple[Array, Array]:
        """Positions (3, 3, n) by particle and axis, and the logarithm of their density.

        `numbers` is (_DIMENSIONS, n), in (0, 1).
        """
        (a, b, c), ways, density = self._sides(numbers)
        cosine = np.clip((a * a + (b - c) * (b + c)) / (2 * a * b), -1, 1)
        first, second = _axes(numbers[3:6])
        other = b * (cosine * first + np.sqrt(1 - cosine * cosine) * second)
        exchanges = (numbers[6] * self.to_positions.shape[1]).astype(int)
        maps = self.to_positions[ways, exchanges].T
        positions = maps[0, :, None] * (a * first) + maps[1, :, None] * other
        return positions, np.log(density) - np.log(a * b * c)

    def points(self, count: int, sets: int, random: np.random.Generator) -> tuple[Array, Array]:
        """Positions (count × sets, 3, 3), and the logarithm of their density.

        The sets are independent, and take turns. Each has its points in a random order.
        """
        even = mantissas(_DIMENSIONS, (count - 1).bit_length())[:, random.permutation(count), None]
        shifts = random.integers(2**BITS, size=(_DIMENSIONS, 1, sets), dtype=np.uint64)
        numbers = (even ^ (shifts | np.uint64(1))).reshape(_DIMENSIONS, -1) * 2.0**-BITS
        positions, logs = self._place(numbers)
        return np.ascontiguousarray(positions.transpose(2, 0, 1)), logs

    @cached_property
    def _usual_log(self) -> float:
        return float(self._place(np.full((_DIMENSIONS, 1), 0.5))[1][0])

    def draws(
        self, batches: int, sweeps: int, blocks: int, random: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """For each sweep, positions (batches, 9, LANES) and the logarithm of their density.

        The blocks share out the lanes. Each shifts the points' digits in its own way.
        """
        low, high = _sobol(batches * LANES // blocks, sweeps)
        shifts = random.integers(2**BITS, size=(_DIMENSIONS, 1, blocks, 1), dtype=np.uint64)
        low = low.reshape(_DIMENSIONS, batches, 1, -1) ^ (shifts | np.uint64(1))
        for change in high.T:
            numbers = (low.reshape(_DIMENSIONS, -1) ^ change[:, None]) * 2.0**-BITS
            (positions, logs), points = self._place(numbers), aligned(batches, 9)
            points[:] = positions.reshape(9, batches, LANES).swapaxes(0, 1)
            yield points, logs.reshape(batches, LANES) - self._usual_log
