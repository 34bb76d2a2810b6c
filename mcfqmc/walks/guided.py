"""The guided walk of one seed: H0 is the Hamiltonian whose ground state is the guide ψ.

<χ|r> is a plain integral, on points of its own. The d_k come from two Langevin paths with different
time steps, and are extrapolated to a step of zero.

Every path must first warm up. Where that would cost more than a target needs, a batch of paths
serves several blocks, each with lanes of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.layout import ENERGY, POTENTIAL, TRIAL, WEIGHT
from mcfqmc.kernels.simd import LANES, from_lanes
from mcfqmc.kernels.tables import TabledGuide
from mcfqmc.physics.observables import Observables, Scored
from mcfqmc.records import Guiding, Plan, Sample, WalkerSets
from mcfqmc.streams import Spread
from mcfqmc.trial.images import Images
from mcfqmc.trial.mixer import Mixer
from mcfqmc.trial.solved import SolvedModel, guide_values
from mcfqmc.trial.triangles import Triangles
from mcfqmc.walks.blocks import in_tasks, moments_from, observed, over_guide
from mcfqmc.walks.paths import Chain, Path, follow

COARSE = 3  # the longer time step over the shorter
# Of the bias that a line through both steps gives. It grows as a power of the step between one and
# two, and a spin-orbit force adds a linear part of its own.
_TAKEN, _WITH_SPIN_ORBIT = 0.5, 0.75
_OBSERVED_TIMES = 32  # of a path


@dataclass(frozen=True, eq=False)
class GuidedWalk:
    model: SolvedModel
    plan: Plan
    guiding: Guiding
    observables: Observables | None
    images: Images | None

    @cached_property
    def _coarse(self) -> Guiding:
        fine = self.guiding
        thinning, steps = -(-fine.thinning // COARSE), -(-fine.steps // COARSE)
        return replace(fine, time_step=COARSE * fine.time_step, steps=steps, thinning=thinning)

    @cached_property
    def _sampled(self) -> TabledGuide:
        return self.model.sampled(self.plan.sampling)

    @cached_property
    def _triangles(self) -> Triangles | None:
        if not self.guiding.triangles:
            return None
        return Triangles.of(self.model.system, self._sampled, self.plan.sampling.power)

    def _points(
        self, mixer: Mixer, batches: int, random: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """For each sweep those of <χ|r>, and the logarithm of the ψ whose power they follow."""
        sampling, sweeps, guiding = self.plan.sampling, self.plan.sweeps, self.guiding
        if self._triangles:
            for points, logs in self._triangles.draws(batches, sweeps, guiding.sharing, random):
                yield points, sampling.usual_log + logs / sampling.power
        else:
            for _ in range(sweeps):
                yield mixer.advance(sampling.power, guiding.spacing, batches), mixer.log_guides

    def _log_weights(self, log_walked: Array, log_sampled: Array) -> Array:
        """Of ψ² over the density of the points."""
        sampling, usual = self.plan.sampling, self.model.usual_logs[1]
        return 2 * (log_walked - usual) - sampling.power * (log_sampled - sampling.usual_log)

    def _integrals(self, points: Array, log_sampled: Array) -> Array:
        """(4, LANES) means of ψ², <χ|χ>, <χ|W + ε|χ> less `_other_guide`, and <χ|r>."""
        model = self.model
        logs, values = model.local(points)
        walked = guide_values(model.walked, points)[0]
        weights = np.exp(self._log_weights(walked, log_sampled))
        bra = values[TRIAL] * (weights * np.exp(2 * (logs - walked + model.level_gap)))
        values[ENERGY] -= self.plan.centre * values[TRIAL]
        sums = [np.einsum("cbl,cbl->l", bra, values[part]) for part in (TRIAL, WEIGHT, ENERGY)]
        return np.array([weights.sum(axis=0), *sums]) / len(weights)

    def _by_block(self, values: Array) -> Array:
        """(…, LANES) -> (sharing, …) means."""
        means = values.reshape(*values.shape[:-1], self.guiding.sharing, -1).mean(axis=-1)
        return np.moveaxis(means, -1, 0)

    def _of_block(self, scored: Scored, number: int, scale: float) -> Scored:
        count = self.guiding.sharing

        def own(rows: Array) -> Array:
            lanes = rows.reshape(-1, count, LANES // count, *rows.shape[1:])[:, number]
            return lanes.reshape(-1, *rows.shape[1:])

        images = {name: own(each) for name, each in scored.images.items()}
        part = Scored._make([*map(own, scored[:-1]), images])
        return part._replace(weights=count * scale * part.weights, plain=count * scale * part.plain)

    def _other_guide(self, points: Array, log_sampled: Array) -> Array:
        """What <χ|W|χ> gains from the walked ψ, over the trial's own. The root hardly feels it."""
        model = self.model
        logs, own = guide_values(model.guide, points)
        walked, other = guide_values(model.walked, points)
        weights = self._log_weights(walked, log_sampled) + 2 * (logs - walked + model.level_gap)
        weights = np.exp(weights) * np.sum(model.local(points)[1][TRIAL] ** 2, axis=0)
        gains, norms = (self._by_block(each.sum(0)) for each in (weights * (other - own), weights))
        return np.asarray(gains / norms)

    def _set(self, points: Array) -> tuple[Scored, Array]:
        """Points with χ over the walked ψ on them and no weights yet, and the logarithm of ψ."""
        model, system = self.model, self.model.system
        (logs, values), walked = model.local(points), guide_values(model.walked, points)[0]
        ratio = np.exp(logs - walked + model.level_gap)

        def rows(each: Array) -> Array:
            return np.asarray((each * ratio).reshape(len(each), -1).T)

        images = self.images.at(points) if self.images else {}
        positions, trial = (
            from_lanes(points).reshape(-1, system.size, system.dimensions),
            rows(values[TRIAL]),
        )
        images = {name: rows(each) for name, each in images.items()}
        return Scored(
            positions, trial, trial, rows(values[POTENTIAL]), trial[:, 0], images
        ), walked.ravel()

    def _sets(
        self, first: tuple[Array, Array], path: Path, times: int, volume: float
    ) -> list[tuple[Scored, Array]]:
        """χ, G r, G W G r, …, each with its weights free of ψ."""
        start, logs = self._set(first[0])
        later, later_logs = self._set(path.points[:times])
        weights = [
            start.trial * np.exp(self._log_weights(logs, first[1].ravel()))[:, None] / len(logs)
        ]
        for fields in path.fields[:times].swapaxes(0, 1):
            weights.append(from_lanes(fields) * volume / len(later_logs))
        found = []
        for n, each in enumerate(weights):
            plain = (
                each * over_guide((later_logs if n else logs) - self.model.usual_logs[1])[:, None]
            )
            found.append(((later if n else start)._replace(weights=each, plain=plain[:, 0]), plain))
        return found

    def _kept(
        self,
        first: tuple[Array, Array],
        path: Path,
        volume: float,
        keep: int,
        random: np.random.Generator,
    ) -> WalkerSets:
        positions, weights = [], []
        for each, plain in self._sets(first, path, len(path.points), volume):
            chosen = np.resize(random.permutation(len(plain)), keep)
            positions.append(each.positions[chosen])
            weights.append(plain[chosen] * len(plain) / keep)
        return WalkerSets(np.array(positions), np.array(weights))

    def _blocks(self, seed: np.random.SeedSequence, batches: int, keep: int) -> list[Sample]:
        model, plan, guiding = self.model, self.plan, self.guiding
        own, mixing, walking = seed.spawn(3)
        random, sums = np.random.default_rng(own), np.zeros((4, LANES))
        mixer = Mixer.resumed(self._sampled, plan.sampling, mixing)
        for first in self._points(mixer, batches, random):
            sums += self._integrals(*first) / plan.sweeps
        volumes, norms, weights, residuals = self._by_block(sums).T
        mixer.guide = model.walked
        weights = weights + norms * (
            self._other_guide(first[0][:16], first[1][:16]) - plan.centre - guiding.shift
        )

        seen = _OBSERVED_TIMES * guiding.sharing
        chain = Chain.at(model, mixer.forget(plan.sampling)[0], walking)
        # Either step leaves the walkers on ψ², and the longer one warms the fields sooner.
        rough = follow(chain, self._coarse, plan.grid, plan.depth, 0, random)
        times = max(seen, -(-keep // LANES))
        path = follow(chain, guiding, plan.grid, plan.depth, times, random, rough)
        fine, coarse = (volumes[:, None, None] * self._by_block(p.scores) for p in (path, rough))
        biases = (coarse - fine) / (COARSE - 1)
        sets = [each for each, _ in self._sets(first, path, seen, 1.0)] if self.observables else []
        measured = observed(
            self.observables,
            lambda n: [self._of_block(s, n, volumes[n] if k else 1) for k, s in enumerate(sets)],
            guiding.sharing,
        )

        taken = _WITH_SPIN_ORBIT if len(model.forces.moving.weights) else _TAKEN

        def block(n: int) -> Sample:
            residual = residuals[n] - (plan.grid - plan.centre) * norms[n]
            moments = moments_from(weights[n] - residual, residual, fine[n] - taken * biases[n])
            step_bias = moments_from(0 * residual, 0 * residual, biases[n])
            return Sample(0, np.array(norms[n]), moments, *measured[n], step_bias=step_bias)

        blocks = list(map(block, range(guiding.sharing)))
        if keep:
            kept = self._kept(first, path, volumes.mean(), keep, random)
            blocks[0] = replace(blocks[0], walkers=kept)
        return blocks

    def pieces(
        self, seed: np.random.SeedSequence, keep: int, chosen: slice, spread: Spread
    ) -> list[Sample]:
        self.model.prepare()
        # Before the threads ask for them:
        _ = self._sampled, self._triangles, self.model.shared.cores.summed
        return in_tasks(self._blocks, self.plan, seed, keep, chosen, spread)
