"""Guided diffusion Monte Carlo for nodeless ground states, extrapolated to a step of zero.

The guide is a product of pair factors, and of a hole for each triple under a three-body core. Those
are fitted first. A step drifts and diffuses all particles, with a limited drift and Metropolis's
test (Umrigar, Nightingale and Runge's scheme). The population is fixed, and what fixing it took
from the weights is given back to the estimate.
"""

import math

import numba
import numpy as np
from scipy import optimize

from validation.solvers.guide import Factor, Solved, Tail
from validation.solvers.model import Answer, Array, Problem

_ROWS = 24_000  # of a pair's table, which is even in r; a tenth will do for the fit
_REACH = 25  # of the tables, in units of the problem's length; the guide is zero beyond
_STEPS = (0.5, 0.4), (0.25, 0.4), (0.1, 1)  # shares of the fitted time step, and of the work
# Shapes from which the fit starts: nearly the pairs' own states, and tails fit for a liquid.
_STARTS = np.array([[-1.0, 0.4, 1.0, 0.1, 0.0], [0.7, 0.3, 0.5, 0.7, 1.0]])
_HOLE = -1.0, 0.5  # the logarithms of its depth, and of its width over the core's range
_MOVES = 0.5, 0.2, 0.5, 0.2, 0.5, 0.5, 0.3
_compiled = numba.njit(cache=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")


@_compiled
def _holes(x, diffusions, core, gradient):
    """The triples' part of ln G, and of HG/G but for the square of the gradient.

    Each has -depth/(1 + q/width²)², where q is the sum of its squared sides.
    """
    strength, reach, depth, width, dimensions = core
    log = local = 0.0
    for i in range(len(x)):
        for j in range(i):
            for k in range(j):
                q = weighted = 0.0
                for c in range(3):
                    centre = (x[i, c] + x[j, c] + x[k, c]) / 3
                    for n in (i, j, k):
                        q += 3 * (x[n, c] - centre) ** 2
                        weighted += 36 * diffusions[n] * (x[n, c] - centre) ** 2
                y = 1 / (1 + q / width**2)
                slope, curve = 2 * depth * y**3 / width**2, -6 * depth * y**4 / width**4
                log -= depth * y * y
                local += strength * math.exp(-q / reach**2) - curve * weighted
                local -= 4 * dimensions * slope * (diffusions[i] + diffusions[j] + diffusions[k])
                for c in range(3):
                    centre = (x[i, c] + x[j, c] + x[k, c]) / 3
                    for n in (i, j, k):
                        gradient[n, c] += 6 * slope * (x[n, c] - centre)
    return log, local


@_compiled
def _evaluate(x, tables, kinds, spacing, diffusions, core, gradient):
    """ln G and HG/G at positions (N, 3), and ∇ ln G into `gradient`."""
    log = local = 0.0
    gradient[:] = 0.0
    couple = 0
    for i in range(len(x)):
        for j in range(i + 1, len(x)):
            a, b, c = x[i, 0] - x[j, 0], x[i, 1] - x[j, 1], x[i, 2] - x[j, 2]
            r = math.sqrt(a * a + b * b + c * c) + 1e-300
            place = min(r / spacing, tables.shape[1] - 1.0)
            row, k = numba.uint64(place), kinds[couple]
            part = place - row
            slope = tables[k, row, 1] + part * tables[k, row, 3]
            log += tables[k, row, 0] + part * spacing * (tables[k, row, 1] + slope) / 2
            local += tables[k, row, 2] + part * tables[k, row, 4]
            local += (diffusions[i] + diffusions[j]) * slope * slope
            slope /= r
            gradient[i, 0] += slope * a
            gradient[i, 1] += slope * b
            gradient[i, 2] += slope * c
            gradient[j, 0] -= slope * a
            gradient[j, 1] -= slope * b
            gradient[j, 2] -= slope * c
            couple += 1
    if core[0]:
        holes, energy = _holes(x, diffusions, core, gradient)
        log, local = log + holes, local + energy
    for i in range(len(x)):
        local -= diffusions[i] * (gradient[i, 0] ** 2 + gradient[i, 1] ** 2 + gradient[i, 2] ** 2)
    return log, local


@_compiled
def _measure(x, tables, kinds, spacing, diffusions, core):
    values, gradients = np.empty((len(x), 2)), np.empty_like(x)
    for w in range(len(x)):
        values[w] = _evaluate(x[w], tables, kinds, spacing, diffusions, core, gradients[w])
    return values, gradients


@_compiled
def _pull(gradient, i, variance):
    """What turns ∇ ln G into a drift: the variance of the move, limited where the drift is long."""
    square = gradient[i, 0] ** 2 + gradient[i, 1] ** 2 + gradient[i, 2] ** 2
    return 2 * variance / (1 + math.sqrt(1 + 0.5 * variance * square))


@_compiled
def _walk(rng, x, guide, dimensions, step, steps, centre, cutoff):
    """Moves the walkers in place. Returns each step's mean local energy, log growth and acceptance.

    Local energies count in the weights only within `cutoff` of `centre`; with 0, G² is sampled.
    """
    tables, kinds, spacing, diffusions, core = guide
    values, gradients = _measure(x, tables, kinds, spacing, diffusions, core)
    history, weights = np.empty((steps, 3)), np.ones(len(x))
    new, ahead, variances = x[0].copy(), x[0].copy(), 2 * step * diffusions
    pulls, widths, accepted = np.empty(len(diffusions)), np.sqrt(variances), 1.0
    for n in range(steps):
        energy = chances = 0.0
        for w in range(len(x)):
            ratio = 0.0
            for i in range(len(new)):
                pulls[i] = _pull(gradients[w], i, variances[i])
                for c in range(dimensions):
                    noise = rng.standard_normal()
                    new[i, c] = x[w, i, c] + pulls[i] * gradients[w, i, c] + widths[i] * noise
                    ratio += noise * noise / 2 * (variances[i] > 0)
            log, local = _evaluate(new, tables, kinds, spacing, diffusions, core, ahead)
            for i in range(len(new)):
                if variances[i] > 0:
                    pull = _pull(ahead, i, variances[i])
                    for c in range(dimensions):
                        back = x[w, i, c] - new[i, c] - pull * ahead[i, c]
                        ratio -= back * back / (2 * variances[i])
            chance = math.exp(min(ratio + 2 * (log - values[w, 0]), 0.0))
            before = min(max(values[w, 1] - centre, -cutoff), cutoff)
            if rng.random() < chance:
                values[w, 0], values[w, 1] = log, local
                for i in range(len(new)):
                    for c in range(3):
                        x[w, i, c], gradients[w, i, c] = new[i, c], ahead[i, c]
            after = min(max(values[w, 1] - centre, -cutoff), cutoff)
            weights[w] *= math.exp(-step * accepted * (before + after) / 2)
            energy += weights[w] * values[w, 1]
            chances += chance
        total = weights.sum()
        history[n] = energy / total, math.log(total / len(x)), chances / len(x)
        accepted += (history[n, 2] - accepted) / min(n + 1, 50)
        weights *= len(x) / total
        if cutoff and (weights.std() > 0.4 or n == steps - 1):
            comb = np.searchsorted(np.cumsum(weights)[:-1], rng.random() + np.arange(len(x)))
            x[:], gradients, values = x[comb], gradients[comb], values[comb]
            weights[:] = 1.0
    return history


class _Guides:
    """The tables of the guide, for five numbers that shape each pair's tail and two for a hole."""

    def __init__(self, problem: Problem) -> None:
        pairs, kinds = problem.kinds()
        self.problem, self.kinds = problem, np.array(kinds, np.uint32)
        self.solved = [Solved(pair, _REACH * problem.length) for pair in pairs]

    def __call__(self, shape: Array, rows: int = _ROWS // 10) -> tuple:
        spacing = _REACH * self.problem.length / rows
        length, count = self.problem.length, len(self.problem.particles)
        strength, reach = self.problem.core or (0.0, 1.0)
        depth, width = np.exp(shape[5:].clip(-4, 2)) if strength else (0.0, 1.0)
        core = strength, reach, depth, width * reach, self.problem.dimensions
        shape = shape[:5].clip((-6, -3, -3, -0.5, -30), (4, 3, 2, 1.5, 30))
        decay, onset, sharpness = np.exp(shape[:3]) * (1 / length / count, length, 2)
        tail = Tail(decay, onset, shape[3], shape[4] / count, 2 + sharpness)
        tables = np.zeros((len(self.solved), rows, 5))
        for table, solved in zip(tables, self.solved, strict=True):
            factor, r = Factor(solved, tail), spacing * np.arange(rows + 1.0).clip(0.1)
            slope = factor.slope(inside := np.maximum(r, solved.inner))
            local = factor.local(inside, slope)
            log = np.append(0, np.cumsum(slope[1:-1] + slope[:-2])) * spacing / 2
            table[:] = np.array([log, slope[:-1], local[:-1], np.diff(slope), np.diff(local)]).T
            table[-1, 0] -= 1e3
        return tables, self.kinds, spacing, self.problem.diffusions, tuple(map(float, core))

    def check(self, x: Array) -> None:
        """The tables hold V only where a pair alone would go. Others may pull it in further."""
        for (i, j), kind in zip(self.problem.couples, self.kinds, strict=True):
            if np.linalg.norm(x[:, i] - x[:, j], axis=1).min() < self.solved[kind].inner:
                raise ValueError("diffusion cannot take a pair that others hold inside its barrier")


def _sample(
    rng: np.random.Generator, x: Array, guide: tuple, d: int, step: float, lost: float
) -> float:
    """Lets the walkers sample G², and returns the step at which that share of moves is lost."""
    for _ in range(8):
        passed = _walk(rng, x, guide, d, step, 12, 0.0, 0.0)[:, 2].mean()
        step *= np.clip((lost / (1.001 - passed)) ** 0.5, 0.4, 2.0)
    return step


def _fitted(guides: _Guides, shape: Array, x: Array) -> Array:
    """A shape of lower energy and variance, judged by reweighting walkers of the present one."""
    log, before = _measure(x, *guides(shape))[0].T

    def cost(shape: Array) -> float:
        new, local = _measure(x, *guides(shape))[0].T
        weights = np.exp(2 * (new - log - np.max(new - log)))
        weights /= weights.sum()
        mean = weights @ local
        strain = max(len(x) * weights @ weights - 2, 0)  # how far the reweighting has gone
        return mean + 0.5 * np.sqrt(weights @ (local - mean) ** 2) + 0.2 * before.std() * strain

    moves = np.eye(len(shape) + 1, len(shape), -1) * _MOVES[: len(shape)]
    options = {"maxfev": 10 * len(shape), "initial_simplex": shape + moves}
    return optimize.minimize(cost, shape, method="Nelder-Mead", options=options).x


def _prepare(guides: _Guides, rng: np.random.Generator, walkers: int) -> tuple[tuple, Array, float]:
    """A fitted guide, walkers that sample it, and the step at which nine moves in ten pass."""
    problem = guides.problem
    d, count = problem.dimensions, len(problem.particles)
    lattice = np.array(list(np.ndindex(*[count] * d)))
    sites = lattice[np.argsort(np.linalg.norm(lattice - 0.7, axis=1), kind="stable")[:count]]
    fits = []
    for tail in _STARTS:
        shape = np.append(tail, _HOLE) if problem.core else tail
        x, step = np.zeros((walkers, count, 3)), 1e-3 * problem.length**2 / problem.diffusions.max()
        x[:, :, :d] = 1.2 * problem.length * (sites + 0.02 * rng.normal(size=(walkers, count, d)))
        for _ in range(4):
            step = _sample(rng, x, guides(shape), d, step, 0.35)
            shape = _fitted(guides, shape, x)
        step = _sample(rng, x, guide := guides(shape), d, step, 0.35)
        local = _measure(x, *guide)[0][:, 1]
        fits.append((local.mean() + local.std() / 2, shape, x, step))
    _, shape, x, step = min(fits, key=lambda fit: fit[0])
    guide = guides(shape, _ROWS)
    return guide, x, _sample(rng, x, guide, d, step / 2, 0.1)


def _mean(history: Array) -> tuple[float, float]:
    """The energy, with the growth of the last 32nd of the run given back, and its error.

    That is the larger of those from 16 blocks and from 5, as a floppy cluster forgets slowly.
    """
    energies, growth = history[:, 0], np.cumsum(history[:, 1] - history[:, 1].mean())
    memory = len(history) // 32
    weights = np.exp(growth - np.append(np.zeros(memory), growth[:-memory]))
    mean = np.average(energies, weights=weights)
    misses = weights * (energies - mean) / weights.sum()
    blocks = ([part.sum() for part in np.array_split(misses, count)] for count in (16, 5))
    return float(mean), max(math.sqrt(len(each) * np.var(each, ddof=1)) for each in blocks)


def by_step(problem: Problem, steps: int, walkers: int, seed: int) -> tuple[Array, float]:
    """Rows of time step, energy and error, and the guide's ⟨T⟩. The least step gets `steps`."""
    if problem.angular or problem.odd or problem.state or any(g.spin for g in problem.groups):
        raise ValueError("diffusion takes only the nodeless ground state")
    rng, guides, rows = np.random.default_rng(seed), _Guides(problem), []
    guide, x, largest = _prepare(guides, rng, walkers)
    values, gradients = _measure(x, *guide)
    local, kinetic = values[:, 1], np.mean(np.sum(gradients**2, axis=2) @ problem.diffusions)
    centre, spread = float(np.median(local)), float(local.std())
    for share, effort in _STEPS:
        count = round(effort * steps)
        step = share * largest
        cutoff = 2 * math.sqrt(spread / step) + 3 * spread
        settling = _walk(rng, x, guide, problem.dimensions, step, steps // 8, centre, cutoff)
        centre = float(settling[len(settling) // 2 :, 0].mean())
        rows.append(
            (step, *_mean(_walk(rng, x, guide, problem.dimensions, step, count, centre, cutoff)))
        )
        guides.check(x)
    return np.array(rows), float(kinetic)


def extrapolate(rows: Array, kinetic: float | None = None) -> Answer:
    """A line through the steps. Its error is widened if it fits badly, and for a possible bend."""
    step, energy, error = rows.T
    (slope, zero), covariance = np.polyfit(step, energy, 1, w=1 / error, cov="unscaled")
    misfit = np.sum(((energy - zero - slope * step) / error) ** 2)
    noise = math.sqrt(covariance[1, 1] * max(misfit, 1))
    bend = slope * step.min() / 2
    return Answer(float(zero), math.hypot(noise, bend), "guided diffusion", kinetic)


def solve(problem: Problem, steps: int = 6000, walkers: int = 400, seed: int = 1) -> Answer:
    return extrapolate(*by_step(problem, steps, walkers, seed))
