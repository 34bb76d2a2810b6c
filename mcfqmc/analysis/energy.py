"""Pooled moments → x_i → Ω(E) → line → root, with the whole chain jackknifed."""

from dataclasses import dataclass

import numpy as np

from mcfqmc.analysis import depth as depths
from mcfqmc.analysis import series
from mcfqmc.analysis.pool import Pool, jackknife_error
from mcfqmc.analysis.root import Fit, crossings, fit_root, line_roots, pole_free, roots_by_depth
from mcfqmc.arrays import Array
from mcfqmc.records import Plan

_NARROW = 0.02
_GUIDED_RATIO = 0.3  # at least: a guide has slow motions of its own, which no gap shows
_MANY_BINS = 32
_STEADY_SLOPE = 0.15  # the relative error of Ω's slope, at a depth that may be chosen
_STEP_LEFT = 0.5  # of the bias that a line through both steps gives
_ROUNDING = 1e-9  # relative; the fraction subtracts moments that agree to many digits


@dataclass(frozen=True, eq=False)
class Energy:
    """A first axis of length 1 + bins is the jackknife's: all bins, and then all but one."""

    grid: Array
    moments: Array  # (1 + bins, energies, measured depth + 1)
    x: Array  # of the same shape
    omega: Array  # (1 + bins, energies, measured depth)
    roots: Array  # (1 + bins, measured depth) at each depth
    depth: int
    fit: Fit
    truncation: float
    ratio: float  # by which the steps between depths are expected to shrink
    floor: float  # what rounding and the potential's tables add to the truncation
    brackets: Array  # grid intervals that hold a root
    poles: Array
    step_bias: float = 0.0  # of the root at the shorter time step, if it is linear in the step
    step_bias_error: float = 0.0
    change: float = 0.0  # guided walk: about the norm of what it has added to the trial function
    hidden_bias: float = 0.0  # the step's biases of either sign may hide so much of each other

    @property
    def step_truncation(self) -> float:
        """What the extrapolation to a step of zero may leave. It is part of `truncation`."""
        return max(_left_of_step(self.step_bias, self.step_bias_error), self.hidden_bias)

    @property
    def _shares(self) -> Array:
        """Each bin's share of the root's variance."""
        squares = (
            self.fit.roots[1:] - np.mean(self.fit.roots[1:] if len(self.fit.roots) > 1 else 0)
        ) ** 2
        return np.asarray(squares / (squares.sum() + 1e-300))

    @property
    def has_outlier(self) -> bool:
        """Whether one bin of many holds most of a variance that matters."""
        noisy = jackknife_error(self.fit.roots) > self.floor
        return bool(len(self._shares) >= _MANY_BINS and self._shares.max() > 0.6 and noisy)

    @property
    def widening(self) -> float:
        """Heavy tails make the variance itself uncertain, and the error is widened by that."""
        if (count := len(self._shares)) < _MANY_BINS:
            return 1.0
        excess = count * self._shares @ self._shares - 3 - 3 * np.sqrt(24 / count)
        return 1 + float(np.sqrt(max(excess, 0) / count))

    @property
    def value(self) -> float:
        return float(self.fit.roots[0])

    @property
    def error(self) -> float:
        """With a share of the floor, so that a nearly exact trial claims no digits beyond it."""
        return float(np.hypot(self.widening * jackknife_error(self.fit.roots), 0.2 * self.floor))

    @property
    def slope_doubt(self) -> float:
        """The relative error of Ω's slope. Where it is large, so is the error of the error."""
        window = slice(*self.fit.window)
        return _slope_doubt(self.grid[window], self.omega[:, window, self.depth - 1])

    @property
    def outside(self) -> float:
        """How far the root lies beyond the grid."""
        return max(self.grid[0] - self.value, self.value - self.grid[-1], 0.0)


def _slope_doubt(grid: Array, omega: Array) -> float:
    slopes = omega @ (grid - grid.mean())
    with np.errstate(all="ignore"):
        return float(jackknife_error(slopes) / abs(slopes[0]))


def has_steady_slope(grid: Array, omega: Array) -> list[bool]:
    """For each depth of `omega` (1 + bins, energies, depths). One bin gives no ground for doubt."""
    return [not _slope_doubt(grid, each) > _STEADY_SLOPE for each in np.moveaxis(omega, 2, 0)]


def _left_of_step(bias: float, error: float) -> float:
    return _STEP_LEFT * float(np.sqrt(max(bias**2 - error**2, 0)))


def _step_bias(pool: Pool, grid: Array, moments: Array, depth: int) -> tuple[float, float]:
    if (bias := pool.normalised_step_bias()) is None:
        return 0.0, 0.0
    # The first levels hold nearly all of it, and deeper ones would add their noise.
    without, within = (
        line_roots(grid, series.omega(series.x_series(each[..., : min(depth, 5) + 1])))[:, -1]
        for each in (moments, moments + bias)
    )
    return abs(float(within[0] - without[0])), float(jackknife_error(within - without))


def _least_ratio(plan: Plan, moments: Array) -> float:
    if plan.guiding:
        gap = min(plan.gap, 10 * plan.room)
        scale = gap + plan.room
    else:
        gap, scale = plan.threshold.energy - plan.centre, plan.kinetic_energy - plan.centre
    ratio = depths.least_ratio(gap, scale * depths.stiffness(moments[:, moments.shape[1] // 2]))
    return max(ratio, _GUIDED_RATIO) if plan.guiding else ratio


def solve(pool: Pool, plan: Plan, iterations: int | str) -> Energy:
    """`iterations` is the depth to quote, or "auto"."""
    grid, moments = plan.grid, pool.normalised_moments()
    x = series.x_series(moments)
    omega = series.omega(x)
    roots = line_roots(grid, omega)
    floor = plan.table_error + _ROUNDING * (plan.kinetic_energy + abs(plan.centre))
    ratio = _least_ratio(plan, moments)
    truncations = np.array([depths.truncation(roots, n, ratio) for n in range(1, plan.depth + 1)])
    if plan.guiding:
        truncations = depths.steady_truncations(roots, ratio, plan.guiding.slow_ratio)

    def crossings_at(n: int) -> tuple[Array, Array]:
        terms = min(n + 1, max(np.count_nonzero(x[0], axis=-1).min(), 2))
        return crossings(omega[0, :, n - 1], series.numerator_sign(moments[0, :, :terms]))

    if isinstance(iterations, int):
        depth = iterations
    else:
        # The last two depths serve only to judge those before them.
        usable = np.isfinite(truncations) & (np.arange(plan.depth) < plan.depth - 2)
        # A pole this near the root, or in a grid that the residual walk chose, is made by noise.
        is_residual = not (plan.own_ratios or plan.ratios.size)
        if np.ptp(grid) < _NARROW * plan.room or is_residual:
            usable &= [not len(crossings_at(n)[1]) for n in range(1, plan.depth + 1)]
        if is_residual:  # one just outside it pins the root, whose error then looks small
            usable &= has_steady_slope(grid, omega)
        depth = depths.choose(jackknife_error(roots), truncations, usable, floor)
    own = omega[:, :, depth - 1]
    brackets, poles = crossings_at(depth)
    clean = sorted({*brackets} - {*poles})
    nearest = min(int(np.argmin(np.abs(own[0]))), len(grid) - 2)
    around = int([*clean, *brackets, nearest][0])
    fit = fit_root(grid, own, pole_free(len(grid), around, poles), floor)
    if len(fit.coefficients) > 2:
        roots = roots_by_depth(grid, fit, omega)
    bias = _step_bias(pool, grid, moments, depth)
    # Where the walk must change χ much, noise can halt the fraction long before its end.
    correction = abs(float(roots[0, 0] - fit.roots[0])) if plan.guiding else 0.0
    change = min(correction / (plan.spread + 100 * floor), 1.0)
    noise = float(jackknife_error(roots[:, 0] - fit.roots))
    hidden = plan.guiding.refused * correction if plan.guiding and correction > 2 * noise else 0.0
    left = plan.unreached + max(_left_of_step(*bias), hidden) + 2 * correction * change**2
    return Energy(
        grid,
        moments,
        x,
        omega,
        roots,
        depth,
        fit,
        float(np.hypot(truncations[depth - 1], floor) + left),
        ratio,
        floor,
        brackets,
        poles,
        bias[0],
        bias[1],
        change,
        hidden,
    )


def seed_spread(pool: Pool, energy: Energy) -> float:
    """The paper's error: the standard deviation of the roots that single seeds give."""
    if len(pool.first_seeds) < 2:
        return np.nan
    window = slice(*energy.fit.window)
    omega = series.omega(series.x_series(np.array(pool.first_seeds)[:, window]))
    return float(np.std(line_roots(energy.grid[window], omega)[:, energy.depth - 1], ddof=1))
