"""The paper's walk of one seed: F_{i+1} = G V [F_i - F_{i-1} x_i/x_{i-1}], with signed weights.

The ratios x_i/x_{i-1} come from a pilot run. Each set is then a known polynomial in K acting on
F0, and the moments that follow from its score are free of bias.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from mcfqmc.arrays import Array
from mcfqmc.kernels.pair_sum import green_sums, log_green
from mcfqmc.physics.observables import Observables, Scored
from mcfqmc.physics.series import polynomials
from mcfqmc.physics.trial import Model, Values
from mcfqmc.records import Plan, Sample, WalkerSets
from mcfqmc.walks.metropolis import sample_magnitude
from mcfqmc.walks.streams import Spread

_CHUNK = 2048


class _Set(NamedTuple):
    points: Array  # (n, M) Jacobi coordinates
    weights: Array
    positions: Array
    trial: Array  # F0
    potential: Array  # V
    left: Array  # f


def _resample(weights: Array, count: int, offset: float) -> Array:
    """Systematic resampling in proportion to |weight|."""
    reached = np.cumsum(np.abs(weights))
    marks = (np.arange(count) + offset) * (reached[-1] / count)
    return np.minimum(np.searchsorted(reached, marks, side="right"), len(weights) - 1)


@dataclass(frozen=True, eq=False)
class CancellationWalk:
    model: Model
    left: Model
    weighting: str
    plan: Plan
    observables: Observables | None

    def _evaluated(self, points: Array, weights: Array, spread: Spread) -> _Set:
        positions = self.model.system.from_jacobi(points)

        def columns(start: int) -> Array:
            part = positions[start : start + 8 * _CHUNK]
            right: Values = self.model.values(part)
            left = right if self.left is self.model else self.left.values(part)
            return np.array([right.function, right.potential_energy, left.function])

        values = np.hstack(list(spread(columns, range(0, len(points), 8 * _CHUNK))))
        return _Set(points, weights, positions, *values)

    def _start(self, seed: np.random.SeedSequence, spread: Spread) -> _Set:
        count = self.plan.walkers
        starts = range(0, count, _CHUNK)
        parts = spread(
            lambda task: sample_magnitude(
                self.model, self.plan.sampling, min(_CHUNK, count - task[0]), task[1]
            ),
            zip(starts, seed.spawn(len(starts)), strict=True),
        )
        first = self._evaluated(
            self.model.system.to_jacobi(np.vstack(list(parts))), np.ones(count), spread
        )
        return first._replace(weights=np.sign(first.trial) / count)

    def _propagate(
        self, sources: Array, weights: Array, random: np.random.Generator, spread: Spread
    ) -> tuple[Array, Array]:
        """Walkers for g convolved with the sources, in coordinates where (1 - ∇²) g = δ."""
        count, dimensions = self.plan.walkers, sources.shape[1]
        if self.weighting == "literal":
            parents = np.arange(count) + count * random.integers(len(sources) // count, size=count)
        else:
            if dimensions == 1:  # in order, so that the parents cover the line evenly
                order = np.argsort(sources[:, 0])
                sources, weights = sources[order], weights[order]
            parents = _resample(weights, count, random.random())
        steps = np.sqrt(2 * random.standard_exponential((count, 1))) * random.normal(
            size=(count, dimensions)
        )
        targets, total = sources[parents] + steps, np.abs(weights).sum()
        if self.weighting == "none":
            return targets, np.sign(weights[parents]) * total / count
        both = np.column_stack([weights, np.abs(weights)])
        signed, absolute = green_sums(targets, sources, both, spread).T
        if self.weighting == "literal":
            parent_green = np.exp(log_green(np.linalg.norm(steps, axis=1), dimensions))
            return targets, signed / (count * parent_green)
        return targets, signed / np.maximum(absolute, 1e-300) * total / count

    def _series(
        self, first: _Set, row: int, seed: np.random.SeedSequence, spread: Spread
    ) -> tuple[list[_Set], Array, Array]:
        """The sets at one grid energy, their scores <f|V|set>, and the ratios that made them."""
        plan, binding = self.plan, -self.plan.grid[row]
        scale = math.sqrt(2 * binding / self.model.system.hbar2_over_m)
        random = np.random.default_rng(seed)  # the same numbers at every energy
        sets, ratios = [first], np.zeros(plan.depth)
        scores = [first.weights @ (first.potential * first.left)]
        for i in range(plan.depth):
            sources, weights = sets[i].points, sets[i].weights * sets[i].potential
            if i:
                own = scores[i] / scores[i - 1] if scores[i - 1] else 0.0
                ratios[i] = plan.ratios[row, i] if plan.ratios.size else own
                before = sets[i - 1]
                sources = np.vstack([sources, before.points])
                weights = np.concatenate([weights, -ratios[i] * before.weights * before.potential])
            targets, weights = self._propagate(scale * sources, weights / -binding, random, spread)
            sets.append(self._evaluated(targets / scale, weights, spread))
            scores.append(weights @ (sets[-1].potential * sets[-1].left))
        return sets, np.array(scores), ratios

    def sample(self, seed: np.random.SeedSequence, keep: int, spread: Spread) -> Sample:
        """All walkers interact, so a seed is one block. Keeps `keep` walkers of each set."""
        sampling, walking = seed.spawn(2)
        first = self._start(sampling, spread)
        norm = first.weights @ first.left
        moments, scalars, histograms, kept = [], [], [], None
        for row in range(len(self.plan.grid)):
            sets, scores, ratios = self._series(first, row, walking, spread)
            powers = solve_triangular(polynomials(ratios), np.eye(len(sets)), lower=True)
            moments.append(powers @ scores)
            if self.observables:
                measured = list(spread(self.observables.measure, map(_scored, sets)))
                scalars.append(powers @ np.array([each[0] for each in measured]))
                histograms.append(np.tensordot(powers, [each[1] for each in measured], 1))
            if keep and row == len(self.plan.grid) // 2:
                count = self.plan.walkers
                chosen = np.random.default_rng(sampling).permutation(count)[:keep]
                weights = np.array([each.weights[chosen, None] for each in sets])
                positions = np.array([each.positions[chosen] for each in sets])
                kept = WalkerSets(positions, weights * count / len(chosen) / norm)
        return Sample(
            0,
            np.array([norm]),
            np.array([moments]),
            np.array([scalars]) if scalars else np.zeros((1, 0, 0, 0)),
            np.array(histograms) if scalars else np.zeros((0, 0, 0, 0)),
            kept,
        )


def _scored(walkers: _Set) -> Scored:
    trial = walkers.trial[:, None]
    return Scored(
        walkers.positions,
        walkers.weights[:, None],
        trial,
        trial * walkers.potential[:, None],
        walkers.weights,
    )
