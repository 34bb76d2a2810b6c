"""Three particles with any pair forces, by Rayleigh-Ritz with integrals by quadrature.

It takes even states with L = 0 that are symmetric in identical particles, in one to three
dimensions. The basis is Π exp u(r) p(t(r)) over the three distances, with polynomials p of bounded
total degree in t = ln(1 + r / length). With G = Π exp u and ψ = G P, the energy is
∫ G² (Σ κ |∇P|² + P² HG/G). The integrals nest, so they are summed one distance at a time.
"""

import itertools
from functools import cache

import numpy as np
from scipy import linalg, optimize

from validation.solvers.guide import Factor, Solved, Tail
from validation.solvers.model import Answer, Array, Problem

_REACH = 60  # in units of the problem's length
_OPPOSITE = (2, 1, 0)  # the particle that each of the couples 01, 02 and 12 leaves out


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class _Side:
    """One distance: its factor, the range that counts, and polynomials orthonormal over that."""

    def __init__(self, factor: Factor, degree: int) -> None:
        self.factor, self.length = factor, factor.pair.length
        r = self.nodes(np.array(factor.inner), np.array(factor.outer), 300)[0]
        log = 2 * factor.log(r) + np.log(r + self.length)
        self.peak = float(factor.log(r[log.argmax()]))
        kept = np.flatnonzero(log > log.max() - 30 - 2.5 * degree)
        self.inner, self.outer = factor.inner if kept[0] == 0 else r[kept[0]], r[kept[-1]]
        r, weights = self.nodes(np.array(self.inner), np.array(self.outer), 200)
        weights = weights * self.density(r)
        t, self.first = np.log1p(r / self.length), weights.sum() ** -0.5
        self.recurrence, before, now, step = [], 0 * t, 0 * t + self.first, 0.0
        for _ in range(degree):
            centre = weights @ (t * now**2)
            new = (t - centre) * now - step * before
            self.recurrence.append((centre, step, step := np.sqrt(weights @ new**2)))
            before, now = now, new / step

    def density(self, r: Array) -> Array:
        return np.exp(2 * (self.factor.log(r) - self.peak))

    def nodes(self, low: Array, high: Array, count: int, ends: bool = False) -> tuple[Array, Array]:
        """Gauss points in t, along a new last axis; with `ends`, fit for 1/√ at both ends."""
        x, w = _gauss(count)
        if ends:
            x, w = np.sin(np.pi * x / 2) ** 2, w * np.pi / 2 * np.sin(np.pi * x)
        low, high = (np.log1p(end / self.length)[..., None] for end in (low, high))
        r = self.length * np.expm1(low + (high - low) * x)
        return r, (high - low) * w * (r + self.length)

    def across(self, cuts: list, count: int, ends: bool = False) -> tuple[Array, Array]:
        """About `count` points between the first two cuts, in pieces that end at the others."""
        low, high = self.clip(cuts[0]), self.clip(cuts[1])
        cuts = np.sort([np.clip(r, low, high) for r in (*cuts, *self.factor.pair.breaks)], axis=0)
        counts = [round(count / (len(cuts) - 1) ** 0.6)] * (len(cuts) - 1)
        counts[-1] = max(counts[-1], 2 * count // 3)  # the tail is the longest
        spans = zip(itertools.pairwise(cuts), counts, strict=True)
        pieces = [self.nodes(*span, each, ends) for span, each in spans]
        r, weights = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
        return r, weights

    def clip(self, r: Array) -> Array:
        return np.clip(r, self.inner, self.outer)

    def polynomials(self, r: Array) -> tuple[Array, Array]:
        """p and dp/dr, with the degree along a new last axis."""
        t = np.log1p(r / self.length)
        p, dp = np.zeros((2, len(self.recurrence) + 2, *r.shape))
        p[1] = self.first
        for n, (centre, last, step) in enumerate(self.recurrence, 1):
            p[n + 1] = ((t - centre) * p[n] - last * p[n - 1]) / step
            dp[n + 1] = ((t - centre) * dp[n] + p[n] - last * dp[n - 1]) / step
        return np.moveaxis(p[1:], 0, -1), np.moveaxis(dp[1:] / (r + self.length), 0, -1)


def _points(sides: list[_Side], dimensions: int, count: int) -> tuple[list[Array], Array]:
    """The distances, of shapes (i, 1, 1), (i, j, 1) and (i, j, k), and the volume of each point."""
    one, two, three = sides
    a, wa = one.across([one.inner, one.outer], count)
    # The range of the third distance, from |a - b| to a + b, meets its own ends and breaks here.
    marks = {three.inner, *three.factor.pair.breaks}
    kinks = [a + r for r in marks] + [np.abs(a - r) for r in marks if r] + [a] * (len(marks) > 1)
    b, wb = two.across([a - three.outer, a + three.outer, *kinks], count)
    a, b = a[:, None], np.maximum(b, 1e-30)
    if dimensions == 1:
        c = np.stack([np.abs(a - b), a + b], axis=-1)
        wc = 1.0 * (c == three.clip(c))
    else:
        c, wc = three.across([np.abs(a - b), a + b], 2 * count // 3, ends=dimensions == 2)
    a, b, c = a[..., None], b[..., None], np.maximum(three.clip(c), 1e-30)
    if dimensions > 1:
        wc = wc * a * b * c
    if dimensions == 2:
        area = (a + b + c) * (a + b - c) * (a - b + c) * (b + c - a)
        wc = np.where(area > 0, wc / np.sqrt(np.abs(area) + 1e-300), 0.0)
    return [a, b, c], wa[:, None, None] * wb[..., None] * wc


def _matrices(
    problem: Problem, sides: list[_Side], degree: int, count: int, rise: float
) -> tuple[list[Array], Array]:
    """S, H + `rise` V and the squared radius, and the three degrees of each basis function."""
    r, volume = _points(sides, problem.dimensions, count)
    slopes = [side.factor.slope(x) for side, x in zip(sides, r, strict=True)]
    local = sum(side.factor.local(x, y) for side, x, y in zip(sides, r, slopes, strict=True))
    for side, x in zip(sides, r, strict=True):
        volume = volume * side.density(x)
        local = local + rise * side.factor.pair.potential(x) if rise else local
    # A term is a weight, and the distances by which the bra and the ket are differentiated.
    terms = [(volume * side.factor.pair.kinetic, n, n) for n, side in enumerate(sides)]
    for m, n in itertools.combinations(range(3), 2):
        cosine = np.clip((r[m] ** 2 + r[n] ** 2 - r[3 - m - n] ** 2) / (2 * r[m] * r[n]), -1, 1)
        shared = 2 * problem.diffusions[_OPPOSITE[3 - m - n]] * cosine
        local = local - shared * slopes[m] * slopes[n]
        terms.append((volume * shared, m, n))
    terms.append((volume * local, None, None))
    first, second, third = (side.polynomials(x) for side, x in zip(sides, r, strict=True))
    size = degree + 1
    rest = np.array([(b, total - b) for total in range(size) for b in range(total + 1)])
    counts = [(size - a) * (size - a + 1) // 2 for a in range(size)]

    def inner(weight: Array, bra: int | None, ket: int | None) -> Array:
        """The sum over the last two distances, of shape (i, rest, rest)."""
        c = (third[bra == 2] * weight[..., None]).mT @ third[ket == 2]
        b = second[bra == 1].mT * second[ket == 1]
        both = b.reshape(*b.shape[:2], -1).mT @ c.reshape(*c.shape[:2], -1)
        return both[:, rest[:, :1] * size + rest[:, 0], rest[:, 1:] * size + rest[:, 1]]

    def integral(terms: list) -> Array:
        sums: dict[tuple[bool, bool], Array] = {}
        for weight, bra, ket in terms:
            key = bra == 0, ket == 0
            sums[key] = sums.get(key, 0) + inner(weight, bra, ket)
        outer = np.vstack([(first[bra].mT * first[ket])[:, 0] for bra, ket in sums])
        stack = np.vstack(list(sums.values()))
        rows = [np.tensordot(outer[:, a], stack[:, :m], (0, 0)) for a, m in enumerate(counts)]
        matrix = np.block([[row[a, :, :n] for a, n in enumerate(counts)] for row in rows])
        return (matrix + matrix.T) / 2

    degrees = np.array([(a, *each) for a, n in enumerate(counts) for each in rest[:n]])
    square = sum(weight * x**2 for weight, x in zip(problem.radius_weights, r, strict=True))
    plain = [integral([(each, None, None)]) for each in (volume, volume * square)]
    return [plain[0], integral(terms), plain[1]], degrees


def _level(matrices: list[Array], degrees: Array, kinds: list[int], most: int, state: int) -> Array:
    """Energy and radius, in the independent symmetric functions of total degree up to `most`."""
    orbits: dict[tuple, list[int]] = {}
    for n in np.flatnonzero(degrees.sum(axis=1) <= most):
        orbits.setdefault(tuple(sorted(zip(kinds, degrees[n], strict=True))), []).append(n)
    order = np.concatenate(list(orbits.values()))
    starts = np.cumsum([0, *map(len, orbits.values())])[:-1]
    s, h, square = (
        np.add.reduceat(np.add.reduceat(m[order], starts)[:, order], starts, 1) for m in matrices
    )
    if not (np.isfinite([s, h]).all() and np.diag(s).min() > 0):
        raise FloatingPointError("the quadrature is too coarse for this core")
    scale = np.diag(s) ** -0.5
    values, vectors = linalg.eigh(s * scale * scale[:, None])
    kept = values > 1e-11 * values[-1]
    basis = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    (energy,), vectors = linalg.eigh(basis.T @ h @ basis, subset_by_index=(state, state))
    wave = basis @ vectors[:, 0]
    return np.array([energy, abs(wave @ square @ wave) ** 0.5])


def solve(problem: Problem, degree: int = 14, points: int = 60) -> Answer:
    """The error is the gain from the last four degrees, and the change with the quadrature."""
    if len(problem.particles) != 3 or problem.angular or problem.odd:
        raise ValueError("the trimer solver takes three particles in an even state with L = 0")
    pairs, kinds = problem.kinds()
    solved = [Solved(pair, _REACH * problem.length) for pair in pairs]

    def levels(
        decay: float, most: int, count: int, steps: tuple[int, ...], rise: float = 0.0
    ) -> list[Array]:
        sides = []
        for each in solved:
            # A bound pair's own tail is slowed by at most half, and a stiff one's is left alone.
            own = max(-each.y[-20], 0.0)
            extra = max(decay - own, -own / 2) if own * problem.length < 8 else 0.0
            tail = Tail(extra, 1.5 * min(each.typical, problem.length), sharpness=2)
            sides.append(_Side(Factor(each, tail), most))
        found = _matrices(problem, [sides[kind] for kind in kinds], most, count, rise)
        return [_level(*found, kinds, most - step, problem.state) for step in steps]

    best = optimize.minimize_scalar(
        lambda log: levels(np.exp(log) / problem.length, 5, 30, (0,))[0][0],
        bounds=(-2.0, 2.0),
        options={"xatol": 0.3},
    )
    decay = np.exp(best.x) / problem.length
    found, lower = levels(decay, degree, points, (0, 4))
    (coarse,) = levels(decay, degree - 4, points * 3 // 4, (0,))
    errors = abs(lower - found) + abs(coarse - lower) + 1e-9 * abs(found)
    plain, deeper = (levels(decay, 7, 32, (0,), rise)[0][0] for rise in (0.0, 1e-4))
    energy, radius = zip(found, errors, strict=True)
    kinetic = plain - (deeper - plain) / 1e-4
    return Answer(*energy, "trimer by quadrature", kinetic, False, *radius)
