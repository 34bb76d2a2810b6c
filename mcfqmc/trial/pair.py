"""A pair function exp u(r) that follows any core, step or cusp.

u is the logarithm of the pair's lowest wave, plus a smooth rest with no slope at r = 0. A pair that
is not bound gets a smooth well, `wells` × r²/(r² + length²), to bind it. One that only repels,
and that other pairs hold together, is *open*: it takes its wave of zero energy, which levels off.

The rest is a chain of rounded hinges, and its parameters are its slopes between them. They start
at the pair's own width and double from there, so they serve a stiff bond and a halo alike. Where a
potential grows as r^p, one more term grows as r^(1 + p/2).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.hinges import hinge_sums
from mcfqmc.kernels.simd import aligned, from_lanes, to_lanes
from mcfqmc.physics import radial
from mcfqmc.physics.exact import Level, RadialProblem, level
from mcfqmc.physics.riccati import log_open_wave, log_wave
from mcfqmc.recent import Recent

HINGES = 12
PARAMETERS = HINGES + 1
LINEAR, STEEP = PARAMETERS - 2, PARAMETERS - 1
OPEN = -1.0
_FAR = 1e4  # lengths, where `radial.growth` has measured the power
_FILLED = 4.0  # e-foldings, at most
_WIDEST = 1e4  # a pair that is larger than this many lengths counts as not bound


@dataclass(frozen=True, eq=False)
class Core:
    """One kind of pair, solved at `tables.radii`."""

    problem: RadialProblem  # without the well
    length: float
    well: float  # or OPEN
    power: float  # 1 + p/2, or 0
    r: Array
    lowest: float  # the wave's energy
    u: Array
    slope: Array
    energy: Array  # the pair's part of Hψ/ψ, without the rest

    @cached_property
    def decay(self) -> Array:
        """The last two parameters of a rest that leaves u flat at large r; inf if none does."""
        limit = self.problem.limit
        if self.well == OPEN:
            return np.zeros(2)
        if limit == math.inf:
            # From the trap itself: in a weak one the pair's own decay still shows very far out.
            far = self.problem.potential(np.array([_FAR * self.length]))[0]
            slope = math.sqrt(far / self.problem.kinetic) if self.power else math.inf
            return np.array(
                [math.inf, slope * self.length / (self.power or 1) / _FAR ** (self.power - 1)]
            )
        gap = (limit if math.isfinite(limit) else 0) + self.well - self.lowest
        return np.array([math.sqrt(gap / self.problem.kinetic), 0.0])

    @cached_property
    def peak(self) -> float:
        """For an open pair, the edge of its core."""
        if self.well == OPEN:
            return float(self.r[np.argmax(self.u > np.interp(2 * self.length, self.r, self.u) - 1)])
        return float(self.r[np.argmax(self.u - 1e-6 * self.r / self.length)])

    @property
    def is_walled(self) -> bool:
        """Whether the two never meet."""
        return bool(self.u[0] < np.interp(max(self.peak, 1e-3 * self.length), self.r, self.u) - 12)

    @property
    def filling(self) -> Array:
        """A step of u inside the peak that fills some of the hole, and its slope over r."""
        depth = float(np.clip(np.interp(self.peak, self.r, self.u) - self.u[0], 0, _FILLED))
        edge = 0.7 * max(self.peak, 1e-3 * self.length)
        x = (self.r / edge) ** 2
        return np.asarray(depth / (1 + x**3) * np.array([x**0, -6 * x * x / (1 + x**3) / edge**2]))

    @property
    def close_rest(self) -> Array:
        """A rest that falls by a factor of e over a quarter of the pair's own size."""
        return np.append(np.full(HINGES, -4 / max(self.peak, self.length)), 0.0)

    @property
    def _width(self) -> float:
        if self.well == OPEN:
            return 0.7 * self.peak if self.is_walled else 1.4 * self.length
        density = np.exp(2 * (self.u - self.u.max())) * self.r ** (self.problem.dimensions - 1)
        density *= np.gradient(self.r)
        mean = density @ self.r / density.sum()
        return min(
            1.5 * math.sqrt(density @ (self.r - mean) ** 2 / density.sum()), 0.7 * self.length
        )

    @cached_property
    def hinges(self) -> tuple[Array, Array]:
        """Their centres and widths."""
        width = self._width
        steps = 2.0 ** np.arange(HINGES - 2)
        centres = np.append(
            [0, max(self.peak - 1.5 * width, 0.3 * self.peak)], self.peak + width * (steps - 1)
        )
        return centres, np.append([max(0.5 * self.peak, 0.3 * width), 0.7 * width], width * steps)

    @cached_property
    def flat(self) -> Array:
        """The slopes of a rest that would leave u flat."""
        ends = np.sum(self.hinges, axis=0)[:-1]
        return np.append(-np.interp(ends, self.r, self.slope), self.decay[0])

    def _steep(self, r: Array, order: int) -> Array:
        base, power = 1 + (r / self.length) ** 2, self.power
        if order == 0:
            return np.asarray(base ** (power / 2))
        slope = base ** (power / 2 - 1) * power / self.length**2
        return np.asarray(slope if order == 1 else slope * (power - 1 - (power - 2) / base))

    def jets(self, r: Array, orders: int = 3) -> Array:
        """(orders, PARAMETERS, …) the rest's functions, slopes over r, and second derivatives."""
        found = np.zeros((orders, PARAMETERS, *r.shape))
        for n, (centre, width) in enumerate(zip(*self.hinges, strict=True)):
            squares = [(r + sign * centre) ** 2 + width**2 for sign in (-1, 1)]
            near, far = map(np.sqrt, squares)
            total = near + far
            found[0, n] = 0.5 * total - math.hypot(centre, width)
            if orders > 1:
                found[1, n] = (0.5 * total - 2 * centre**2 / total) / (near * far)
                found[2, n] = 0.5 * width**2 * (1 / (near * squares[0]) + 1 / (far * squares[1]))
            if n:
                found[:, n - 1] -= found[:, n]
        if self.power:
            found[:, STEEP] = [self._steep(r, order) for order in range(orders)]
        return found

    def shapes(self, r: Array) -> Array:
        return np.asarray(self.jets(r, 1)[0])

    def summed_shapes(self, r: Array) -> Array:
        """(n, pairs) -> (n, PARAMETERS)."""
        batches, found = to_lanes(r), np.zeros((len(r), PARAMETERS))
        hinge_sums(*self.hinges, batches, sums := aligned(len(batches), HINGES))
        found[:, :HINGES] = -np.diff(from_lanes(sums)[: len(r)], append=0.0)
        if self.power:
            found[:, STEEP] = self._steep(r, 0).sum(axis=1)
        return found

    @cached_property
    def _tabled(self) -> Array:
        return self.jets(self.r)

    def rest(self, parameters: Array) -> Array:
        """The rest, its slope over r, and its second derivative; of each row, if there are any."""
        return np.asarray(parameters @ self._tabled)

    @cached_property
    def roughness(self) -> Array:
        """A matrix of the squared bends of a rest, each over its own hinge."""
        bends = (np.eye(PARAMETERS) - np.eye(PARAMETERS, k=-1)) * np.append(self.hinges[1], 0.0)[
            :, None
        ]
        return np.asarray(
            bends.T @ bends + np.diag(np.eye(PARAMETERS)[STEEP] * (1e-6 if self.power else 1))
        )

    def table(self, parameters: Array) -> Array:
        """u, u′/r and the pair's part of Hψ/ψ."""
        value, slope, curve = self.rest(parameters)
        u, radial_slope = self.u + value, slope * self.r
        extra = curve + (self.problem.dimensions - 1) * slope
        extra += radial_slope * (radial_slope + 2 * self.slope)
        # Far past the wave's end it is solved only roughly, and the rest might outgrow it.
        is_past = np.logical_or.accumulate(u < np.maximum.accumulate(u) - 1e4)
        u[is_past] = np.minimum.accumulate(u[is_past])
        near = np.argmax(u + self.problem.dimensions / 2 * np.log(self.r))
        return np.array(
            [u - u[near], self.slope / self.r + slope, self.energy - self.problem.kinetic * extra]
        )


_RECENT: Recent[Core] = Recent()


def open_core(problem: RadialProblem, length: float, r: Array, breaks: Array) -> Core:
    """A long repulsion is followed for three lengths, and then fades.

    One that falls without limit is counted from its value there. With no core it is not followed.
    """
    zero = problem.limit
    if zero == -math.inf:
        top, near, far = problem.potential(np.array([r[0], 0.5 * length, 3 * length])).tolist()
        zero = top if top - near < near - far else far

    def followed(r: Array) -> Array:
        return np.asarray(problem.above(zero, r).clip(0) * -np.expm1(-((3 * length / r) ** 2)))

    with np.errstate(all="ignore"):
        u, slope = log_open_wave(replace(problem, potential=followed, limit=0.0), r, breaks)
        v = problem.above(zero, r)
        left = np.where(v > 0, v.clip(max=1e200) * np.exp(-((3 * length / r) ** 2)), v)
    return Core(problem, length, OPEN, _power(problem, length), r, zero, u, slope, zero + left)


def may_be_open(problem: RadialProblem) -> bool:
    """For a pair that need not bind. A well in a falling potential must be solved for."""
    if problem.limit != -math.inf:
        return math.isfinite(problem.limit)
    with np.errstate(all="ignore"):
        return not np.any(np.diff(problem.potential(radial.SCAN)) > 0)


def _power(problem: RadialProblem, length: float) -> float:
    growth = radial.growth(problem.potential, length) if math.isinf(problem.limit) else 0
    return round(1 + growth / 2, 2) if 0.4 < growth < 8.1 else 0.0


def bound_core(
    problem: RadialProblem, length: float, r: Array, breaks: Array, least: float, near: float
) -> Core:
    """In the well that `bound_in_well` finds. A cluster's fragments and its walk ask again."""
    curve = problem.above(0.0, r).tobytes() + breaks.tobytes()
    same = curve, replace(problem, potential=np.zeros_like), length, r[0], near

    def built() -> Core:
        return _bound_core(problem, length, r, breaks, bound_in_well(problem, length, least, near))

    core = _RECENT.get((same, least), built)
    _RECENT.keep((same, core.well), core)
    return core


def _bound_core(
    problem: RadialProblem, length: float, r: Array, breaks: Array, found: tuple[float, Level]
) -> Core:
    well, lowest = found
    u, slope = log_wave(with_well(problem, length, well), lowest, r, breaks)
    with np.errstate(all="ignore"):
        left = -well * (1 - 1 / (1 + (r / length) ** 2))
        if problem.limit == -math.inf:
            left = left - problem.potential(r) * np.expm1(-((r / length) ** 2))
    energy = lowest.energy + left + 2 * problem.angular * problem.kinetic * slope / r
    return Core(problem, length, well, _power(problem, length), r, lowest.energy, u, slope, energy)


def with_well(problem: RadialProblem, length: float, well: float) -> RadialProblem:
    """A pair term that falls without limit, inside a trap, is followed only nearby."""
    falls = problem.limit == -math.inf

    def potential(r: Array) -> Array:
        square, v = (r / length) ** 2, problem.potential(r)
        if falls:
            v = np.where(square < 1e3, v * np.exp(-square), 0.0)
        return np.asarray(v + well * (1 - 1 / (1 + square))) if well else v

    return replace(problem, potential=potential, limit=(0 if falls else problem.limit) + well)


def bound_in_well(
    problem: RadialProblem, length: float, well: float, near: float
) -> tuple[float, Level]:
    """The least well, from the given one on, that holds the pair within `near` lengths."""
    found, reach = level(with_well(problem, length, well), 0), _WIDEST
    while found is None or found.rms_distance > reach * length:
        well = 3 * well or 2 * problem.kinetic / length**2
        found, reach = level(with_well(problem, length, well), 0), near
        if found and well > 1e8 * problem.kinetic / length**2:
            break
    return well, found
