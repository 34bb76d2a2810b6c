"""The paper's walk of one seed: F_{i+1} = G V [F_i - F_{i-1} x_i/x_{i-1}], with signed weights.

Each set is a known polynomial in K acting on F0, so the moments follow from the sets' scores,
whatever ratios x_i/x_{i-1} were used. Those of a pilot run leave the moments free of bias. A seed's
own cancel its own noise too, which an excited state needs, at the price of a bias of order 1/N.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.pair_sum import green_sums, log_green
from mcfqmc.physics.observables import Observables, Scored
from mcfqmc.physics.series import powers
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


def _even_steps(count: int, offset: float) -> Array:
    """Steps (count, 1) from g = exp(-|z|)/2, by a shifted golden-ratio sequence.

    Each step has exactly the right distribution, and parents that are in order along the line get
    an even share of all lengths. That takes the noise far below 1/√N.
    """
    uniform = (offset + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1 - 0.5
    return np.asarray(np.sign(uniform) * -np.log1p(1e-16 - 2 * np.abs(uniform)))[:, None]


@dataclass(frozen=True, eq=False)
class CancellationWalk:
    model: Model
    left: Model
    weighting: str
    plan: Plan
    observables: Observables | None

    @property
    def _evenly(self) -> bool:
        """On a line, points can be put in order and spread evenly."""
        return self.model.system.freedom == 1 and self.weighting == "mixture"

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
        points = self.model.system.to_jacobi(np.vstack(list(parts)))
        if not self._evenly:
            first = self._evaluated(points, np.ones(count), spread)
            return first._replace(weights=np.sign(first.trial) / count)
        # Each point stands for the stretch of the half-line around it: the trapezoidal rule.
        points = points[np.argsort(np.abs(points[:, 0]))]
        distance = np.abs(points[:, 0])
        stretch = np.diff(
            np.concatenate([[0], 0.5 * (distance[1:] + distance[:-1]), distance[-1:]])
        )
        first = self._evaluated(points, stretch, spread)
        return first._replace(weights=stretch * first.trial)

    def _propagate(
        self, sources: Array, weights: Array, random: np.random.Generator, spread: Spread
    ) -> tuple[Array, Array]:
        """Walkers for g convolved with the sources, in coordinates where (1 - ∇²) g = δ."""
        count, dimensions = self.plan.walkers, sources.shape[1]
        if self._evenly:
            # Mirror images keep noise of the other parity from growing with a deeper state's λ.
            order = np.argsort(np.abs(sources[:, 0]))
            sign = -1.0 if self.model.system.odd else 1.0
            half = 0.5 * (weights * np.where(sources[:, 0] < 0, sign, 1.0))[order]
            right = np.abs(sources[order])
            sources, weights = np.vstack([-right[::-1], right]), np.append(sign * half[::-1], half)
            steps = _even_steps(count, random.random())
        else:
            times = random.standard_exponential((count, 1))
            steps = np.sqrt(2 * times) * random.normal(size=(count, dimensions))
        if self.weighting == "literal":
            parents = np.arange(count) + count * random.integers(len(sources) // count, size=count)
        else:
            parents = _resample(weights, count, random.random())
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
                ratios[i] = own if plan.own_ratios else plan.ratios[row, i]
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
        rows = range(len(self.plan.grid))

        def at(row: int, inner: Spread) -> Sample:
            sets, scores, ratios = self._series(first, row, walking, inner)
            to_powers = powers(ratios)
            scalars, histograms, kept = np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)), None
            if self.observables:
                measured = zip(*inner(self.observables.measure, map(_scored, sets)), strict=True)
                scalars, histograms = (np.tensordot(to_powers, each, 1)[None] for each in measured)
            if keep and row == len(rows) // 2:
                chosen = np.random.default_rng(sampling).permutation(self.plan.walkers)[:keep]
                weights = np.array([each.weights[chosen, None] for each in sets])
                positions = np.array([each.positions[chosen] for each in sets])
                kept = WalkerSets(positions, weights * self.plan.walkers / len(chosen) / norm)
            return Sample(0, norm, to_powers @ scores, scalars, histograms, kept)

        # On a line the sums are too quick to share out, so the threads take an energy each.
        if self.model.system.freedom == 1:
            each = list(spread(lambda row: at(row, map), rows))
        else:
            each = [at(row, spread) for row in rows]
        return Sample(
            0,
            np.array([norm]),
            np.array([[row.moments for row in each]]),
            np.concatenate([row.scalars for row in each])[None],
            np.concatenate([row.histograms for row in each]),
            each[len(rows) // 2].walkers,
            self.plan.own_ratios,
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
