"""Langevin paths of ψ², and the d_k that are correlations along them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.chains import diffuse
from mcfqmc.kernels.fields import ENERGIES, Diffusion, Fields, correlate
from mcfqmc.kernels.functions import new_stream
from mcfqmc.kernels.layout import ENERGY, TRIAL, new_work
from mcfqmc.kernels.simd import LANES, aligned
from mcfqmc.records import Guiding
from mcfqmc.trial.solved import SolvedModel

_CHUNK_BYTES = 3_000_000  # of a path and its residuals at one time
SETTLING = 3.0
"""The time, in units of 1/s, that a path gives to a new time step. What the fields remember for
longer than that is slow, and hardly feels the step."""


def memory(depth: int) -> float:
    """The time, in units of 1/s, after which the deepest field has forgotten its empty start."""
    return depth + 3 * math.sqrt(depth) + 2


def step_cost(model: SolvedModel, depth: int, thinning: int) -> float:
    """Operations in one step of a path."""
    sums, *matrices = (len(each.weights) for each in model.shared.cores.summed)
    fields = depth * ENERGIES * (12 * model.forces.components + 1.2 * sum(matrices))
    return model.move_cost + 2 * sums + fields * (1 + 1 / thinning) + model.point_cost / thinning


class Path(NamedTuple):
    scores: Array  # (depth - 1, ENERGIES, LANES) the d_k, over the integral of ψ²
    points: Array  # (n, rows, LANES) at random times
    fields: Array  # (n, depth - 1, C, LANES) G (W G)^k r / ψ there
    past: Array  # the running fields at its end


@dataclass(frozen=True, eq=False)
class Chain:
    """One batch of walkers that diffuse."""

    model: SolvedModel
    position: Array  # (rows, LANES)
    stream: Array

    @classmethod
    def at(cls, model: SolvedModel, position: Array, seed: np.random.SeedSequence) -> "Chain":
        return cls(model, position.copy(), new_stream(seed))

    def advance(self, time_step: float, steps: int) -> tuple[Array, Array]:
        """The path and the notes, as `kernels.chains.diffuse` gives them."""
        guide, rows = self.model.walked, len(self.position)
        path, notes = aligned(steps + 1, rows), aligned(3, steps)
        path[0], length = self.position, math.sqrt(2 * guide.kinetic * time_step)
        state = aligned(2 * rows + 2)
        diffuse(guide, self.model.forces, new_work(guide), length, self.stream, state, path, notes)
        self.position[:] = path[-1]
        return path, notes

    def on(self, points: Array, log_walked: Array) -> tuple[Array, Array]:
        """χ/ψ and Hχ/ψ, each (n, C, LANES), over the ψ that is walked."""
        logs, values = self.model.local(points)
        ratio = np.exp(logs - log_walked + self.model.level_gap)
        return (values[TRIAL] * ratio).swapaxes(0, 1), (values[ENERGY] * ratio).swapaxes(0, 1)


def follow(
    chain: Chain,
    guiding: Guiding,
    grid: Array,
    depth: int,
    kept: int,
    random: np.random.Generator,
    before: Path | None = None,
) -> Path:
    """Keeps the fields at `kept` times, or at as many as there are. The first ones are the same.

    A path that goes on from the chain's last one takes over its fields, and need not warm up again.
    """
    model, h, centre = chain.model, guiding.time_step, grid[ENERGIES // 2]
    components, rates = model.forces.components, h * (guiding.shift + centre - grid)
    decays = (2 - rates) / (2 + rates)
    walk = Diffusion(h, float(guiding.thinning), float(centre + guiding.shift), decays)
    warming = math.ceil((SETTLING if before else memory(depth)) / (h * guiding.shift))
    marked = random.random(warming + guiding.steps) * guiding.thinning < 1
    marks = np.full((len(marked), 3), -1)
    marks[:, 1] = marked & (np.arange(len(marked)) >= warming)
    chosen = random.permutation(np.flatnonzero(marks[:, 1]))[:kept]
    marks[chosen, 2] = np.arange(len(chosen))
    summed = model.shared.cores.summed
    fields = Fields(
        aligned(len(summed.sums.starts) - 1),
        before.past if before else aligned(depth - 1, components, ENERGIES),
        aligned(components, ENERGIES),
        aligned(2, components, ENERGIES),
        aligned(depth - 1, ENERGIES),
    )
    rows, work = len(chain.position), model.new_work()
    points, values = aligned(len(chosen), rows), aligned(len(chosen), depth - 1, components)
    chunk = max(int(_CHUNK_BYTES / (8 * LANES * (rows + 9 * components / guiding.thinning))), 128)
    for start in range(0, len(marks), chunk):
        own, times = marks[start : start + chunk], np.flatnonzero(marked[start : start + chunk])
        path, notes = chain.advance(h, len(own))
        trial, image = chain.on(path[times], notes[0, times])
        residuals = aligned(len(times), components, ENERGIES)
        for n, energy in enumerate(grid):
            np.subtract(image, energy * trial, out=residuals[:, :, n])
        own[times, 0], slots = np.arange(len(times)), own[:, 2]
        points[slots[slots >= 0]] = path[:-1][slots >= 0]
        correlate(
            model.walked, model.forces, summed, work, walk,
            path, notes[1], own, residuals, fields, values,
        )  # fmt: skip
    return Path(fields.scores * guiding.thinning / guiding.steps, points, values, fields.past)
