"""The linear method: the coefficients of P for every low state, from one eigenproblem."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import linalg

from mcfqmc.arrays import Array
from mcfqmc.streams import Spread
from mcfqmc.trial.model import Model
from mcfqmc.trial.points import Points, scatter
from mcfqmc.trial.solved import SolvedModel

_CHUNK = 512
_CHEAP_TASK = 4  # chunks
_TASKS, _HELD = 48, 2**25  # each holds its own matrices; and the numbers in all of those
_TEAM = 4  # threads, among which long tasks divide evenly
_SPARE_STATES = 7
_FEW_POINTS = 60
FEWEST_POINTS = 30  # that carry a state; one on fewer has run away, and its energy means nothing
_LEAST_WEIGHT = 0.03  # of a point, over the mean
_LEAST_SIZE = 1e-14  # of a direction, over the largest


@dataclass(frozen=True, eq=False)
class State:
    """An eigenvector, as judged on points that had no part in finding it."""

    coefficients: Array
    energy: float
    error: float
    spread: float  # of the local energy
    density: Array  # each point's share of the norm
    swing: float = math.inf  # the local energy's mean distance from its mean, if that is known

    @property
    def points(self) -> float:
        """How many carry it, in effect."""
        return float(1 / (self.density @ self.density))

    @property
    def coverage(self) -> float:
        """Their share of all."""
        return self.points / len(self.density)

    @property
    def ceiling(self) -> float:
        """A safe upper limit. On few points a lower state can leak in, by up to the spread."""
        thin = min(1.0, _FEW_POINTS / self.points)
        return self.energy + 2 * self.error + thin**2 * self.spread

    @property
    def floor(self) -> float:
        """A walk lowers a variational energy by much less than the spread of the local energy."""
        return self.energy - 3 * self.error - 0.3 * self.spread


def tasks_for(numbers: int, least: int) -> int:
    """How many may each hold so many numbers."""
    return min(max(_HELD // numbers, least), _TASKS)


def by_task(
    model: Any,
    points: Points,
    spread: Spread,
    gather: Callable[[Iterator[Any]], Any],
    most: int = 2**30,
) -> Any:
    """Call `gather` on the weighted feature values of each of at `most` tasks' chunks of points."""
    root, least = np.sqrt(points.weights(model)), _CHEAP_TASK
    if not isinstance(model, Model):
        least, _ = 1, model.each_program  # compiled once, before the threads ask for it
    starts = np.arange(0, len(root), _CHUNK)
    tasks = np.split(starts, range(least, len(starts), least))
    if len(tasks) > most:  # the longer ones first, so that the threads end together
        count = len(starts) / math.ceil(len(starts) / most)
        tasks = np.array_split(starts, min(_TEAM * math.ceil(count / _TEAM), most))

    def chunks(task: Array) -> Iterator[Any]:
        for start in task:
            part = slice(start, start + _CHUNK)
            yield model.feature_values(points.positions[part], root[part])

    return spread(lambda task: gather(chunks(task)), tasks)


def summed_products(
    factors: Iterator[Sequence[tuple[Array, Array]]], shapes: Sequence[tuple[int, int]]
) -> list[Array]:
    """For each place in the rows, Σ one @ other.T. Fresh memory costs as much as such a product."""
    totals, spare = [np.empty(shape) for shape in shapes], np.empty(max(map(math.prod, shapes)))
    for number, row in enumerate(factors):
        for total, (one, other) in zip(totals, row, strict=True):
            out = spare[: total.size].reshape(total.shape) if number else total
            np.matmul(one, other.T, out=out)
            if number:
                total += out
    return totals


def real_lowest(energies: Array, vectors: Array, count: int) -> tuple[Array, Array]:
    """A complex pair of eigenvectors gives two real ones."""
    lowest = np.argsort(energies.real, kind="stable")[:count]
    real = np.where(energies.imag >= 0, vectors.real, vectors.imag)
    return energies.real[lowest], real[:, lowest]


def _eigenvectors(
    model: Model, points: Points, count: int, spread: Spread, cut: float
) -> tuple[Array, Array]:
    size = len(model.trial.features)

    def matrices(chunks: Iterator[Any]) -> Array:
        total = np.zeros((2, size, size))
        for blocks in chunks:
            for rows, values, images in blocks:
                whole = len(rows) == size
                total[0][... if whole else np.ix_(rows, rows)] += values @ values.T
                total[1][... if whole else rows] += values @ images.T
        return total

    overlap, hamiltonian = sum(by_task(model, points, spread, matrices), np.zeros((2, size, size)))
    sizes, directions = linalg.eigh(overlap)
    kept = sizes > cut * sizes[-1]
    whiten = directions[:, kept] / np.sqrt(sizes[kept])
    energies, vectors = linalg.eig(whiten.T @ hamiltonian @ whiten)
    energies, vectors = real_lowest(energies, vectors, count)
    return energies, (whiten @ vectors).T


def lowest_states(
    model: Model, fit: Points, test: Points, count: int, spread: Spread, cut: float
) -> list[State]:
    """The lowest `count` states, or fewer if the basis is that small.

    The sampled H is left unsymmetrised, so that its noise vanishes as the basis becomes exact. The
    price is false eigenvectors that live on a few points. They fail on the `test` points, so
    ranking by a safe upper limit of the energy there passes them over. Directions of the overlap
    smaller than `cut` times the largest are dropped.
    """
    energies, vectors = _eigenvectors(model, fit, count + _SPARE_STATES, spread, cut)
    return judged(model, test, energies, vectors, count, spread)


def _tables(model: Any, test: Points, energies: Array, vectors: Array, spread: Spread) -> Array:
    """For each vector, what `_state` takes."""

    def products(chunks: Iterator[Any]) -> Array:
        parts = []
        for blocks in chunks:
            trial = np.array([vectors[:, rows] @ values for rows, values, _ in blocks])
            residual = np.array([vectors @ images for _, _, images in blocks])
            residual -= energies[:, None] * trial
            parts.append(
                [(trial**2).sum(0), (trial * residual).sum(0), (residual**2).sum(0), trial[0]]
            )
        return np.concatenate(parts, axis=-1)

    return np.concatenate(list(by_task(model, test, spread, products)), axis=-1).swapaxes(0, 1)


def judged(
    model: Any, test: Points, energies: Array, vectors: Array, count: int, spread: Spread
) -> list[State]:
    """The `count` eigenvectors that do best on the `test` points."""
    rows = zip(energies, vectors, _tables(model, test, energies, vectors, spread), strict=True)
    return sorted((_state(*row) for row in rows), key=lambda state: state.ceiling)[:count]


def _state(energy: float, vector: Array, table: Array) -> State:
    """`table` has χ², χ r, r² and one component of χ at each point, where r = (H - `energy`) χ."""
    density, shift, square, value = table
    norm = max(density.sum(), 1e-300)
    mean = shift.sum() / norm
    deviation = float(np.sqrt(max(square.sum() / norm - mean**2, 0)))
    error = max(scatter(shift - density * mean), deviation * float(np.linalg.norm(density))) / norm
    scale = np.copysign(norm**-0.5, value[np.argmax(density)])
    swing = float(np.abs(shift - density * mean).sum() / norm)
    return State(
        scale * vector, float(energy + mean), float(error), deviation, density / norm, swing
    )


def measured_on(model: SolvedModel, points: Points) -> tuple[State, float]:
    """A model's own function, and its kinetic energy, which noise may make negative."""
    found = model.products(points.positions)
    weights = points.shares(found.log_guide)
    energy, potential = found.means(weights)
    table = weights * [found.norms, found.shifts(energy), found.squares(energy), found.first]
    return _state(energy, model.trial.coefficients, table), energy - potential


def means_on(model: SolvedModel, points: Points) -> tuple[float, float]:
    """<H> and <V> of a model's own function."""
    found = model.products(points.positions)
    return found.means(points.shares(found.log_guide))


def _steadiest(model: Model, points: Points, state: State, spread: Spread) -> Array:
    size, start = len(state.coefficients), state.coefficients

    def sums(chunks: Iterator[Any]) -> Array:
        """Rows of the weighted D D, where D = (H - E) B; then D r and B χ."""
        total = np.zeros((size + 2, size))
        for blocks in chunks:
            trials = [start[rows] @ values for rows, values, _ in blocks]
            emphasis = (
                np.sum(np.square(trials), axis=0) * len(points.positions) + _LEAST_WEIGHT
            ) ** 0.25
            for (rows, values, images), trial in zip(blocks, trials, strict=True):
                images[rows] -= state.energy * values
                images *= emphasis
                total[:size] += images @ images.T
                total[size] += images @ (start @ images)
                total[size + 1, rows] += values @ trial
        return total

    total = sum(by_task(model, points, spread, sums), np.zeros((size + 2, size)))
    scale = (np.diag(total) + 1e-300) ** -0.5
    apart = (np.eye(size) - np.outer(start, total[-1]) / (start @ total[-1])) * scale
    sizes, directions = linalg.eigh(apart.T @ total[:size] @ apart)
    kept = sizes > _LEAST_SIZE * sizes[-1]
    directions = apart @ directions[:, kept]
    return np.asarray(start - directions @ (total[size] @ directions / sizes[kept]))


def steadied(model: Model, fit: Points, test: Points, state: State, spread: Spread) -> State:
    """The same level with the least residual where χ is large, if that is less noisy on `test`.

    The walk's noise is that of χ r. The energy's minimum is flat in it, and can leave it several
    times as large as it need be.
    """
    vectors = np.array([state.coefficients, _steadiest(model, fit, state, spread)])
    tables = _tables(model, test, np.full(2, state.energy), vectors, spread)
    before, after = (
        np.linalg.norm(shift - density * shift.sum() / density.sum()) / density.sum()
        for density, shift, _, _ in tables
    )
    old, new = (_state(state.energy, *row) for row in zip(vectors, tables, strict=True))
    return new if after < 0.9 * before and new.spread < 1.1 * old.spread else state
