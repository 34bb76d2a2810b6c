"""Newton's method for the parameters of ln χ, where χ has no node and is a single exponential."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.streams import Spread, in_parts
from mcfqmc.trial.linear import State
from mcfqmc.trial.points import Points, scatter
from mcfqmc.trial.solved import AnyModel

_LONGEST = 0.5  # of a step: the standard deviation of its change of ln χ
_TEMPERING = 0.8  # of the weights in the variance, since a walk's points also go where χ is small


@dataclass(frozen=True, eq=False)
class Slopes:
    """χ on some points, with the derivatives of ln χ and of the local energy, less their means."""

    weights: Array  # (n,) each point's share of χ²
    energies: Array  # (n,)
    kinetic: float
    scale: float  # that over the number of free particles
    level: float  # the mean of ln χ
    means: Array  # (changes,) those of its derivatives
    logs: Array  # (changes, n)
    images: Array  # (changes, n)

    @classmethod
    def on(cls, model: AnyModel, points: Points, spread: Spread) -> "Slopes":
        _ = model.guide, model.program, model.forces  # before the threads ask for them
        values, changes = zip(*in_parts(model.star_changes, points.positions, spread), strict=True)
        log_guide, _, (potential,), (energies,) = map(np.hstack, zip(*values, strict=True))
        weights = points.shares(log_guide)
        both = np.concatenate(changes, axis=-1)
        if not (is_reached := weights > 1e-40).all():  # deep in a core a square would overflow
            potential, energies, both = (
                np.where(is_reached, x, 0) for x in (potential, energies, both)
            )
        both -= (means := both @ weights)[..., None]
        both[1] *= -model.forces.kinetic
        kinetic = abs(float(weights @ (energies - potential)))
        scale, level = kinetic / (model.system.size - 1), float(weights @ log_guide)
        return cls(weights, energies, kinetic, scale, level, means[0], *both)

    @cached_property
    def state(self) -> State:
        energy = float(self.weights @ self.energies)
        excess = self.energies - energy
        spread = float(np.sqrt(self.weights @ excess**2))
        error = max(scatter(self.weights * excess), spread * float(np.linalg.norm(self.weights)))
        return State(np.ones(1), energy, error, spread, self.weights)

    def only(self, chosen: Array) -> "Slopes":
        means, logs, images = (each[chosen] for each in (self.means, self.logs, self.images))
        return replace(self, means=means, logs=logs, images=images)

    @cached_property
    def overlap(self) -> Array:
        scaled = self.logs * np.sqrt(self.weights)
        return np.asarray(scaled @ scaled.T)

    def length(self, step: Array) -> float:
        """The standard deviation of the change of ln χ."""
        return float(np.sqrt(abs(step @ self.overlap @ step)))

    def step(
        self, now: Array, stiffness: Array, softness: float, most: Array | None = None
    ) -> Array:
        """Toward the least energy + variance/`softness` + `stiffness` on the parameters `now`.

        The equations hold on any points once χ is exact, so their noise falls with the spread. The
        step is damped until it is short enough to trust, and keeps below `most`.
        """
        emphasis, scale = self.weights**_TEMPERING, self.scale
        weight = 1 / (softness * scale + 40 * self.state.spread**2 / scale)
        bras = self.logs * self.weights + self.images * (weight / emphasis.sum() * emphasis)
        matrix = bras @ self.images.T + scale * stiffness
        pull = bras @ (self.state.energy - self.energies) - scale * stiffness @ now
        for damping in 0.03 * 3.0 ** np.arange(16):
            step = _solved(matrix + damping * scale * self.overlap, pull, most)
            if self.length(step) < _LONGEST:
                break
        return step

    def excitation(self) -> float:
        """About the least energy that any of the changes excites."""
        sizes, directions = np.linalg.eigh(self.overlap)
        kept = sizes > 1e-6 * sizes[-1]
        white = (directions[:, kept] / np.sqrt(sizes[kept])).T
        matrix = (white @ self.logs * self.weights) @ (white @ self.images).T
        return float(np.linalg.eigvalsh(matrix + matrix.T)[0] / 2)


def _solved(matrix: Array, pull: Array, most: Array | None) -> Array:
    """A parameter that changes nothing stays as it is. One that would pass `most` stops there."""
    step, free = np.zeros(len(pull)), np.diag(matrix) != 0
    for _ in range(len(pull)):
        scale = np.abs(np.diag(matrix)[free]) ** -0.5
        own = matrix[np.ix_(free, free)] * scale * scale[:, None] + 1e-12 * np.eye(len(scale))
        left = pull[free] - matrix[np.ix_(free, ~free)] @ step[~free]
        step[free] = scale * np.linalg.solve(own, scale * left)
        if most is None or not (passed := step > most).any():
            break
        step, free = np.minimum(step, most), free & ~passed
    return step
