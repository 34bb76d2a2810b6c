"""Correlated Gaussians for up to six particles, with spin, L up to 2 and either parity.

The basis grows by the best of random candidates and sheds what has become useless, after Varga and
Suzuki. Forces may be any smooth functions with no hard core. Total spin is a projector on the
function of space: Σ sign(π) ⟨χ|π|χ⟩ π, for one spin state χ.
"""

import copy
import itertools
import math
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import linalg, special

from validation.solvers.model import Answer, Array, Group, Pair, Problem
from validation.solvers.overlaps import STEP, elements

_SPAN = 26  # of the tables, in ln σ² either side of the length's
_NEW = 1e-6  # the least share of a candidate's norm that must lie outside the basis
_SKEW = 1e7  # the largest condition number of a candidate's A; rounding grows with it
_KEPT = 1e-4  # the least share of a candidate's norm that the projector must leave


def _sign(order: tuple[int, ...]) -> int:
    return (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))


def _exchanges(group: Group) -> list[tuple[tuple[int, ...], float]]:
    orders = list(itertools.permutations(range(group.count)))
    if group.spin is None:
        return [(order, 1.0) for order in orders]
    singlets = round(group.count / 2 - group.spin)
    factors = [np.array([[0, 1], [-1, 0]]) / 2**0.5] * singlets
    chi = reduce(np.multiply.outer, factors + [np.array([1, 0])] * (group.count - 2 * singlets))
    found = [(o, np.vdot(chi, chi.transpose(o)) * _sign(o) ** group.fermions) for o in orders]
    return [(order, weight) for order, weight in found if abs(weight) > 1e-12]


def _harmonic(problem: Problem) -> tuple[Array, Array]:
    """The σ and c(σ) of `overlaps`.

    Natural parity has Π (uᵀx)₊ over L vectors. The other has a cross product in place of the first
    of them, or for L = 0 a determinant.
    """
    d = problem.dimensions
    angular = int(problem.odd) if d == 1 else problem.angular
    natural = problem.odd == angular % 2
    rank = angular if natural else angular + 1 if angular else d
    if angular > 2 or rank > 3 or (d == 2 and angular and not natural):
        raise ValueError("correlated Gaussians take L up to 2, with a parity that can exist")
    orders = list(itertools.permutations(range(rank)))
    if natural:
        signs = [1] * len(orders)
    elif angular < 2:
        signs = [_sign(order) for order in orders]
    else:  # one of the first two vectors gives its z component, on either side
        signs = [sum((-1) ** (a + order[a]) for a in (0, 1) if order[a] < 2) for order in orders]
    return np.array(orders, int).reshape(len(orders), rank), np.array(signs, float)


def _table(pair: Pair, rank: int) -> Array:
    """σ^2m (d/dσ²)^m ⟨V⟩ / (d/2)_m in a Gaussian of variance σ², by the trapezoid rule in ln r²."""
    rows, stride, half = round(2 * _SPAN / STEP), 8, pair.dimensions / 2
    shifts = np.arange(round(-(50 if half < 1.5 else 30) / STEP), round(4.2 / STEP), stride)
    logs = -_SPAN + STEP * np.arange(shifts[0], shifts[-1] + rows)
    v = pair.potential(pair.length * np.sqrt(2 * np.exp(logs)))
    z, m = np.exp(STEP * shifts)[:, None], np.arange(rank + 1)
    kernel = stride * STEP * z**half * np.exp(-z) * special.eval_genlaguerre(m, half - 1, z)
    kernel *= (-1.0) ** m * special.factorial(m) / special.gamma(half + m)
    return np.lib.stride_tricks.sliding_window_view(v, rows)[::stride].T @ kernel


class _Space:
    """The Hamiltonian and the symmetry. A function is a row (n + K, n), as in `overlaps`."""

    def __init__(self, problem: Problem) -> None:
        places = problem.places()
        self.length, self.n = problem.length, places.shape[1]
        self.shape = problem.dimensions, *_harmonic(problem)
        self.rank = self.shape[1].shape[1]
        self.vectors = np.array([places[i] - places[j] for i, j in problem.couples])
        pairs, kinds = problem.kinds()
        tables = np.array([_table(pair, self.rank) for pair in pairs])
        self.pairs = self.vectors, np.array(kinds), tables, 2 * math.log(self.length) - _SPAN
        square = _table(replace(pairs[0], potential=np.square), self.rank)
        self.squares = problem.radius_weights[:, None, None] * square
        starts = np.cumsum([0] + [group.count for group in problem.groups])[:-1]
        centred, turns, weights = places - places.mean(axis=0), [], []
        for choice in itertools.product(*map(_exchanges, problem.groups)):
            order = np.hstack([at + np.array(o) for at, (o, _) in zip(starts, choice, strict=True)])
            turns.append(np.linalg.pinv(centred) @ centred[order])
            weights.append(math.prod(weight for _, weight in choice))
        self.turns, self.weights = np.array(turns), np.array(weights)
        self.cost = len(turns) * 1e-8 * (2 + self.n**2) * (1.5 + self.rank)  # seconds an element

    def matrices(self, bras: Array, kets: Array, wanted: Array, project: bool = True) -> Array:
        count = len(self.turns) if project else 1  # the first exchange is none
        images = kets[:, None] @ self.turns[:count]
        images[:, :, : self.n] = self.turns[:count].mT @ images[:, :, : self.n]
        return elements(bras, images, self.weights[:count], wanted, self.shape, self.pairs)

    def tabulated(self, eigenvalues: Array) -> Array:
        """Whether every σ² lies in the tables, for functions whose A have these eigenvalues.

        Beyond them H is the matrix of no operator, and a level may fall without limit.
        """
        squares = np.sum(self.vectors**2, axis=1) / (2 * self.length**2)
        least, most = squares.min() / eigenvalues[:, -1], squares.max() / eigenvalues[:, 0]
        return (least > math.exp(1 - _SPAN)) & (most < math.exp(_SPAN - 1))

    def between(self, bras: Array, kets: Array) -> Array:
        wanted = np.indices((len(bras), len(kets))).reshape(2, -1).T.copy()
        return self.matrices(bras, kets, wanted).reshape(2, len(bras), len(kets))

    def own(self, functions: Array, project: bool = True) -> Array:
        wanted = np.repeat(np.arange(len(functions)), 2).reshape(-1, 2)
        return self.matrices(functions, functions, wanted, project)

    def random(self, rng: np.random.Generator, count: int) -> Array:
        """A = Σ w wᵀ / b² over the pairs, with widths b spread about a common one."""
        logs = rng.uniform(-1, 1.5, (count, 1))
        logs = logs + rng.uniform(0.2, 1.3, (count, 1)) * rng.normal(
            size=(count, len(self.vectors))
        )
        widths = self.length * np.exp(logs.clip(-5, 5))
        a = (self.vectors.T / widths[:, None] ** 2) @ self.vectors
        return np.hstack(
            [a, rng.normal(size=(count, self.rank, self.n)) @ np.linalg.cholesky(a).mT]
        )

    def varied(self, rng: np.random.Generator, parents: Array, size: Array) -> Array:
        """Each function deformed at random, in its own metric, by about `size`."""
        root = np.linalg.cholesky(parents[:, : self.n])
        moves = size[:, None, None] * rng.normal(size=parents.shape)
        square = moves[:, : self.n] / self.n**0.5
        square = (
            square + size[:, None, None] * rng.normal(size=(len(root), 1, 1)) * np.eye(self.n) / 2
        )
        moved = root @ (np.eye(self.n) + square / 2 + square @ square / 8)
        u = np.linalg.solve(root, parents[:, self.n :].mT).mT
        u = u / np.linalg.norm(u, axis=2, keepdims=True) + moves[:, self.n :] / self.n**0.5
        return np.hstack([moved @ moved.mT, u @ moved.mT])


class _Basis:
    """Normalised functions with their S and H, and the levels in them."""

    def __init__(self, space: _Space, state: int) -> None:
        self.space, self.state = space, state
        self.functions, self.scales = np.zeros((0, space.n + space.rank, space.n)), np.zeros(0)
        self.both, self.levels, self.vectors = np.zeros((2, 0, 0)), np.zeros(0), np.zeros((0, 0))

    def gains(self, trial: Array) -> Array:
        """By how much each candidate would lower the level; 0 for one that is not sound."""
        norm, energy = self.space.own(trial)
        sound = (
            norm > _KEPT * self.space.own(trial, project=False)[0] * len(self.space.turns) ** 0.5
        )
        widths = np.linalg.eigvalsh(trial[:, : self.space.n])
        sound &= (widths[:, -1] < _SKEW * widths[:, 0]) & self.space.tabulated(widths)
        norm = np.where(sound, norm, 1.0)
        across = self.space.between(self.functions, trial).mT / np.sqrt(norm)[:, None]
        s, h = across * self.scales @ self.vectors
        rest = 1 - np.sum(s**2, axis=1)
        sound &= rest > _NEW + 1e-9 * np.sum((s @ self.vectors.T) ** 2, axis=1)
        rest = np.where(sound, rest, 1.0)
        edge = (h - self.levels * s) ** 2 / rest[:, None]
        corner = (energy / norm - np.sum(s * (2 * h - self.levels * s), axis=1)) / rest
        if len(self.levels) <= self.state:
            return sound * (1 + np.max(corner[sound], initial=0) - corner)
        # The secular equation of the bordered matrix, bisected for the logarithm of the gain.
        gaps, level = self.levels - self.levels[self.state], self.levels[self.state]
        gain = np.full(
            len(trial), -gaps[self.state - 1] if self.state else 10 * abs(level) + gaps[-1]
        )
        for factor in 2.0 ** -(2.0 ** np.arange(5, -4, -1)):
            less = gain * factor
            secular = corner - level + less - np.sum(edge / (gaps + less[:, None]), axis=1)
            gain = np.where(secular > 0, less, gain)
        return sound * gain

    def add(self, new: Array) -> None:
        """Those of the new functions that are independent of one another too."""
        old, functions = len(self.functions), np.vstack([self.functions, new])
        columns = self.space.between(functions, new)
        scales = np.append(self.scales, np.diag(columns[0, old:]) ** -0.5)
        both = np.pad(self.both, ((0, 0), (0, len(new)), (0, len(new))))
        both[:, :, old:] = columns * scales[:, None] * scales[old:]
        both[:, old:] = both[:, :, old:].mT
        outside = self.vectors.T @ both[0, :old, old:]
        rest, kept = both[0, old:, old:] - outside.T @ outside, list(range(old))
        for n, least in enumerate(np.diag(rest) / 10):
            if rest[n, n] > least:
                kept.append(old + n)
                rest = rest - np.outer(rest[n], rest[n]) / rest[n, n]
        self.functions, self.scales, self.both = functions, scales, both
        self._keep(np.array(kept))

    def shed(self, count: int) -> None:
        """Drops the functions whose loss raises the level least."""
        others = np.arange(len(self.levels)) != self.state
        stiffness = self.vectors[:, others] ** 2 @ (
            1 / abs(self.levels - self.levels[self.state])[others]
        )
        self._keep(np.sort(np.argsort(self.vectors[:, self.state] ** 2 / stiffness)[count:]))

    def _mean(self, tables: Array) -> float:
        """⟨H⟩ of the level with other forces, one for each of the first so many pairs."""
        other, (vectors, _, _, first) = copy.copy(self.space), self.space.pairs
        other.pairs = vectors, np.arange(len(tables)), tables, first
        weights = self.scales * self.vectors[:, self.state]
        return float(weights @ other.between(self.functions, self.functions)[1] @ weights)

    def row(self) -> tuple[int, float, float, float]:
        """The size, and the level's energy, ⟨T⟩ and radius."""
        kinetic = self._mean(self.space.squares[:0])
        radius = abs(self._mean(self.space.squares) - kinetic) ** 0.5
        return len(self.functions), self.levels[self.state], kinetic, radius

    def _keep(self, kept: Array) -> None:
        self.functions, self.scales = self.functions[kept], self.scales[kept]
        self.both = self.both[:, kept][:, :, kept]
        self.levels, self.vectors = linalg.eigh(self.both[1], self.both[0])


def stages(problem: Problem, effort: float, tolerance: float, seed: int) -> Array:
    """Rows of basis size, energy, ⟨T⟩ and radius, after each growth by a quarter.

    It ends when doubling the basis has gained less than `tolerance` of the energy's scale, or when
    `effort` is spent. That is roughly in seconds, but is counted from the work, so answers repeat.
    """
    rng, space = np.random.default_rng(seed), _Space(problem)
    basis, rows, turn = _Basis(space, problem.state), [], 0
    while effort > 0 or len(rows) < 4:
        size, turn = len(basis.functions), turn + 1
        slots, tries = 1 + size // 12, 12
        best, gain = space.random(rng, slots), np.zeros(slots)
        for spread in (None, 0.5, 0.2):  # a search from each slot's best so far
            if spread:
                trial = np.tile(best, (tries // 2, 1, 1))
                trial = space.varied(rng, trial, np.full(len(trial), spread))
            else:
                trial = space.random(rng, slots * tries)
                if size:
                    parents = basis.functions[rng.integers(size, size=len(trial) * 3 // 4)]
                    trial[: len(parents)] = space.varied(
                        rng, parents, rng.uniform(0.2, 1, len(parents))
                    )
            gains = np.vstack([gain, basis.gains(trial).reshape(-1, slots)])
            trial = np.vstack([best, trial]).reshape(-1, *best.shape)
            best, gain = trial[gains.argmax(axis=0), range(slots)], gains.max(axis=0)
        effort -= 2 * tries * slots * (size + 2) * (2 * space.cost + 1e-7) + 4e-10 * size**3 + 2e-3
        if not gain.any():
            if effort < 0 and len(rows) < 4 and turn > 3000:
                raise ValueError("no function has this symmetry")
            continue
        basis.add(best[gain > 0])
        if size > problem.state + 4 and (turn % 2 or slots > 1):
            basis.shed(min((slots + 1) // 2, len(basis.functions) - size))
        if len(basis.functions) >= (rows[-1][0] * 2 ** (1 / 3) if rows else problem.state + 6):
            rows.append(basis.row())
            if len(rows) > 3 and rows[-4][1] - rows[-1][1] < tolerance * abs(rows[-1][1]):
                break
    if len(basis.functions) > rows[-1][0]:
        rows.append(basis.row())
    gains = -np.diff([row[1] for row in rows])
    is_wild = len(gains) > 6 and gains[-3:].max() > gains[:-3].sum()
    earlier = gains[-6:-3].sum()  # a level that had all but settled falls anew only by rounding
    is_wild |= len(gains) > 6 and earlier < min(gains[-3:].sum() / 2, 3e-5 * abs(rows[-1][1]))
    if gains[-3:].min() < -1e-6 * abs(rows[-1][1]) or is_wild:
        raise ArithmeticError("the correlated Gaussians have not settled, or rounding has won")
    return np.array(rows)


def solve(problem: Problem, effort: float = 3.0, tolerance: float = 1e-6, seed: int = 1) -> Answer:
    """An upper bound. Its error is the gain since the basis was two thirds as large.

    That covers all later gains if the excess falls at least as the size to the power -1.7. The
    radius has no bound, and its error is twice its largest change since half the size.
    """
    sizes, energies, kinetics, radii = stages(problem, effort, tolerance, seed).T
    earlier = energies[np.flatnonzero(sizes <= sizes[-1] / 1.5)[-1]]
    error = abs(earlier - energies[-1]) + 1e-8 * abs(energies[-1])
    radius = radii[-1], 2 * np.abs(radii[-4:] - radii[-1]).max()
    return Answer(energies[-1], error, "correlated Gaussians", kinetics[-1], True, *radius)


def extrapolated(problem: Problem, effort: float, seed: int = 1) -> Answer:
    """The limit of E + c / size^p, fitted from a fifth of the last size on.

    Its error is all that the fit takes off the last energy.
    """
    rows = stages(problem, effort, 0.0, seed)
    sizes, energies, kinetics, _ = rows[rows[:, 0] >= min(rows[-1, 0] / 5, rows[-4, 0])].T
    fits = []
    for power in np.linspace(0.8, 4, 65):
        (_, limit), (misfit,), *_ = np.polyfit(sizes**-power, energies, 1, w=sizes, full=True)
        fits.append((misfit, min(limit, energies[-1])))
    limit = float(min(fits)[1])
    error = max(energies[-1] - limit, energies[-2] - energies[-1])
    return Answer(limit, float(error), "correlated Gaussians, extrapolated", kinetics[-1])
