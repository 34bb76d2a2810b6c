"""A radial problem, and a first look at its potential: core, scale, and where a level can be."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcfqmc.arrays import Array, Radial, union

DECAY = 40.0  # e-foldings kept past a turning point
REACH = 1e40  # in units of the scale: binding in two dimensions can be exponentially weak

_R = np.geomspace(1e-60, 1e40, 16_000)
_STEP = math.log(_R[1] / _R[0])
_FALLS = "the attraction grows too fast as r → 0, so there is no lowest level"


@dataclass(frozen=True)
class RadialProblem:
    """H = -kinetic ∇² + V(r), where kinetic = ħ²/2μ, in any consistent units.

    `angular` is l in three dimensions, |m| in two, and 0 or 1 for the parity in one. `limit` is V
    at infinity, and `math.inf` if V confines. Cores, jumps and kinks are found by themselves. On a
    line, a core that cannot be integrated makes R vanish at the origin for either parity.
    """

    potential: Radial
    kinetic: float
    dimensions: int
    angular: int
    limit: float = 0.0

    def barrier(self, power: float) -> float:
        """r² ∇²R / R for R = r^power: the centrifugal barrier that goes with that power."""
        return power * (power + self.dimensions - 2)

    def above(self, zero: float, r: Array) -> Array:
        """V - zero at radii of any shape, and 0 where only rounding tells them apart."""
        with np.errstate(all="ignore"):
            v = np.asarray(self.potential(r.ravel()), float).reshape(r.shape) - zero
        return np.where(np.abs(v) < 1e-15 * abs(zero), 0.0, v)


@dataclass(frozen=True)
class Frame:
    """How a problem is put on a mesh.

    R = r^power u. Energies count from `zero`, and lengths are in units of `length`. `edges` are
    those of the first elements, and `strength` is the size of r² V / kinetic, if that is below 1.
    """

    problem: RadialProblem
    zero: float
    power: float
    length: float
    strength: float
    edges: Array


class Survey:
    """V on a geometric grid that is wide enough for any units."""

    def __init__(self, problem: RadialProblem) -> None:
        self.problem = problem
        self.origin = problem.limit if math.isfinite(problem.limit) else 0.0
        v = problem.above(self.origin, _R)
        # NaN and -∞ come from overflow or rounding, and take the nearest value that has neither.
        sound = np.flatnonzero(v > -np.inf)
        if len(sound) < len(v):
            nearest = np.minimum(np.searchsorted(sound, np.arange(len(v))), len(sound) - 1)
            v = v[sound[nearest]] if len(sound) else np.zeros_like(v)
        with np.errstate(over="ignore"):
            self.v = np.clip(v / problem.kinetic, -1e200, 1e200)
        self.order = abs(problem.angular + problem.dimensions / 2 - 1)  # of the Bessel function
        self.inverse_square = self._inverse_square()
        core = (_R**2 * self.v)[_R < 1e-45] - self.inverse_square
        if self.inverse_square < -(self.order**2) * (1 + 1e-14) or core.min() < -0.1:
            raise ValueError(_FALLS)

    def _inverse_square(self) -> float:
        """c, if V starts as kinetic c / r²; else 0."""
        r = np.array([1e-100, 1e-90])
        inner, outer = (r**2 * self.problem.above(0.0, r) / self.problem.kinetic).tolist()
        return inner if math.isfinite(inner) and abs(inner - outer) < 1e-12 * abs(inner) else 0.0

    def ceiling(self, levels: float) -> float:
        """An energy with about that many levels below it, by WKB, and at most the limit."""
        effective = self.v + max(self.order**2, 0.25) / _R**2
        energies = np.sort(effective)

        def count(energy: float) -> float:
            return float(np.sqrt(np.maximum(energy - effective, 0)) @ _R) * _STEP / np.pi

        index = bisect.bisect(energies, levels, hi=len(energies) - 1, key=count)
        return min(float(energies[index]) * self.problem.kinetic + self.origin, self.problem.limit)

    def _excess(self, zero: float) -> Array:
        return self.v - (zero - self.origin) / self.problem.kinetic

    def _barrier(self, zero: float) -> Array:
        return self._excess(zero) + self.problem.barrier(self.problem.angular) / _R**2

    def frames(self, state: int) -> Iterator[Frame]:
        """Frames in which to look for a level, in turn, until it is found below their zero.

        A zero a little above the level keeps the mesh short. The last is the limit itself.
        """
        limit = self.problem.limit
        for attempt in range(6):
            if (ceiling := self.ceiling((state + 2) * 4**attempt)) >= limit:
                break
            yield self.frame(ceiling)
        if limit == math.inf:
            raise ValueError(f"level {state} was not found, though the potential should confine")
        if limit > -math.inf and self._barrier(limit).min() < 0:
            yield self.frame(limit)

    def frame(self, zero: float, free: bool = False) -> Frame:
        """The frame for levels below `zero`; if `free`, for waves that V does not keep out."""
        problem, excess = self.problem, self._excess(zero)
        core = 0.0 if free else self.inverse_square
        coupling = _R**2 * excess - core
        coupling[np.abs(coupling) < 1e-13 * abs(core)] = 0.0
        pull = -coupling if coupling.min() < 0 else coupling
        strength = min(1.0, float(pull.max()) / 2)
        # The scale is where the pull sets in, or where a bare core ends.
        length = float(_R[np.argmax((pull >= strength) != (pull[0] >= strength))])
        length = length if strength and length > _R[0] else 1.0
        power = min(problem.angular, 1) if free else self._power(length)
        r = _R / length
        # The first element holds too little of V to matter, or too little of what is singular in V.
        change = np.abs(np.diff(excess)) / _STEP * (np.abs(excess[:-1]) < 1e199) * _R[:-1] ** 2
        change = np.minimum(change, np.abs(coupling[:-1]))
        change *= np.minimum(r[:-1], 1) ** (problem.dimensions + 2 * power - 2)
        inner = min(
            max(r[np.argmax(np.abs(coupling) >= 1e-6 * strength)], 1e-12),
            max(r[np.argmax(change >= 1e-13 * strength)], 1e-40) if change.max() > 1e-13 else 1.0,
        )
        edges = 2.0 ** np.arange(np.floor(np.log2(inner)) - 1, np.log2(REACH) + 1)
        first, last = (0.0, math.inf) if free else self._window(zero)
        first = first / length if first / length > edges[0] else 0.0
        last = min(last / length, edges[-1])
        edges = union(edges, r[self._dips(excess)])
        edges = edges[(edges > first * 1.001) & (edges < last / 1.001)]
        edges = edges[np.append(True, np.diff(np.log(edges)) > 1e-3)[: len(edges)]]
        return Frame(problem, zero, power, length, strength, np.hstack([first, edges, last]))

    def _power(self, length: float) -> float:
        """The power of r with which R starts; 1 in place of a high one, which would overflow."""
        problem = self.problem
        if self.inverse_square:
            order = math.sqrt(max(self.order**2 + self.inverse_square, 0.0))
            return order + 1 - problem.dimensions / 2 if order <= 1.5 else 1.0
        if problem.dimensions > 1 or problem.angular:
            return min(problem.angular, 1)
        for r in (np.array([1e-59, 1e-50]), length * np.array([1e-9, 1e-7])):
            inner, outer = (r * problem.above(0.0, r)).tolist()
            if math.isfinite(inner):
                break
        if not inner or not abs(inner) >= 0.999 * abs(outer):
            return 0.0
        if inner < 0:
            raise ValueError(_FALLS)
        return 1.0

    def _window(self, energy: float) -> tuple[float, float]:
        """The radii beyond which every level below an energy has died away."""
        barrier = self._barrier(energy)
        allowed = np.flatnonzero(barrier < 0)
        if not len(allowed):
            allowed = np.argmin(_R**2 * self._excess(energy), keepdims=True)
        rate = np.sqrt(np.maximum(barrier, 0)) * _R * _STEP
        steps = np.minimum(rate[1:], rate[:-1])
        inside = np.searchsorted(np.cumsum(steps[: allowed[0]][::-1]), DECAY)
        outside = np.searchsorted(np.cumsum(steps[allowed[-1] :]), DECAY)
        first, last = allowed[0] - inside - 1, allowed[-1] + outside + 1
        return _R[first] if first >= 0 else 0.0, _R[last] if last < len(_R) else math.inf

    @staticmethod
    def _dips(v: Array) -> Array:
        """Grid points at and beside V's sharpest extrema, which wide elements could step over."""
        left, right = v[1:-1] - v[:-2], v[1:-1] - v[2:]
        size = np.abs(left) + np.abs(right)
        sharp = (np.sign(left) * np.sign(right) > 0) & (size > 1e-2 * np.abs(v[1:-1]))
        found = np.flatnonzero(sharp)
        found = found[np.argsort(-(size * _R[1:-1] ** 2)[found])[:8]]
        return (found[:, None] + np.arange(3)).ravel()
