"""What the independent solvers are asked, and what they answer."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Answer:
    """`error` is a standard error, or an estimate of what convergence has left.

    If `upper_bound`, the true energy lies below `energy`, by about `error` at most. `kinetic`
    is ⟨T⟩ roughly, which is enough to set the scale of a target. `radius` is the root of the mean
    square distance from the centre of mass, or from a pinned particle, weighted by mass.
    """

    energy: float
    error: float
    solver: str
    kinetic: float | None = None
    upper_bound: bool = False
    radius: float | None = None
    radius_error: float = 0.0


@dataclass(frozen=True)
class Group:
    """Identical particles; an infinite mass pins one.

    Without `spin` they are symmetric in space. With it, each has spin ½ and they have that spin
    together, in a state that is antisymmetric as a whole, or symmetric if not `fermions`.
    """

    name: str
    count: int = 1
    mass: float = 1.0
    spin: float | None = None
    fermions: bool = True


@dataclass(frozen=True)
class Force:
    """V(r) between two groups, or on all pairs. It jumps or has a kink at `breaks`."""

    function: Function
    between: tuple[str, str] | None = None
    breaks: tuple[float, ...] = ()


@dataclass(frozen=True)
class Pair:
    """H = -kinetic ∇² + V(r). `length` is roughly the range of V."""

    potential: Function
    kinetic: float
    dimensions: int
    length: float
    breaks: tuple[float, ...] = ()


@dataclass(frozen=True)
class Problem:
    """One level of particles with pair forces. An outer field is a force from a pinned particle.

    `angular` is L, or |M| in two dimensions. `odd` is the parity under inversion, and for M = 0
    in two dimensions under reflection. `length` is roughly the range of the forces. `core` is the
    strength and range of a Gaussian in each triple's three sides, which only diffusion takes.
    """

    groups: tuple[Group, ...]
    forces: tuple[Force, ...]
    hbar2_over_m: float = 1.0
    dimensions: int = 3
    length: float = 1.0
    angular: int = 0
    odd: bool = False
    state: int = 0
    core: tuple[float, float] | None = None

    @property
    def particles(self) -> list[Group]:
        return [group for group in self.groups for _ in range(group.count)]

    @property
    def couples(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.particles)), 2))

    @property
    def diffusions(self) -> Array:
        """ħ²/2m of each particle."""
        return np.array([self.hbar2_over_m / 2 / each.mass for each in self.particles])

    @property
    def radius_weights(self) -> Array:
        """Of the squared distances of `couples`, in the squared radius."""
        masses = np.array([each.mass for each in self.particles])
        moving, ends = masses[np.isfinite(masses)].sum(), masses[np.array(self.couples)]
        if np.isinf(masses).any():
            return ends.min(axis=1) * np.isinf(ends).any(axis=1) / moving
        return ends.prod(axis=1) / moving**2

    def kinds(self) -> tuple[list[Pair], list[int]]:
        """The distinct pairs, and which of them each of `couples` is."""
        particles = self.particles
        labels = [(particles[i], particles[j]) for i, j in self.couples]
        distinct = list(dict.fromkeys(labels))
        return [self.pair(*each) for each in distinct], [distinct.index(each) for each in labels]

    def pair(self, one: Group, other: Group) -> Pair:
        names = sorted([one.name, other.name])
        acting = [force for force in self.forces if sorted(force.between or names) == names]

        def potential(r: Array) -> Array:
            with np.errstate(over="ignore"):
                return sum((force.function(r) for force in acting), np.zeros(np.shape(r)))

        kinetic = self.hbar2_over_m / 2 * (1 / one.mass + 1 / other.mass)
        breaks = tuple(sorted({r for force in acting for r in force.breaks}))
        return Pair(potential, kinetic, self.dimensions, self.length, breaks)

    def places(self) -> Array:
        """(N, N - 1) each position from the heaviest particle's, in coordinates with T = -∇²/2."""
        diffusions = self.diffusions
        heaviest = int(np.argmin(diffusions))
        metric = 2 * (np.diag(np.delete(diffusions, heaviest)) + diffusions[heaviest])
        if not math.isfinite(np.linalg.cond(metric)):
            raise ValueError("at most one particle may be pinned")
        return np.insert(np.linalg.cholesky(metric), heaviest, 0.0, axis=0)
