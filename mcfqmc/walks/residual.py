"""The residual walk of one seed: F0 = χ, <f|V = <χ|(E - H0), and walkers carry (H - E) χ."""

import math
from dataclasses import dataclass

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.functions import new_stream
from mcfqmc.kernels.residual import Propagation, Walkers, new_walkers, residual_walk
from mcfqmc.kernels.simd import LANES, aligned, from_lanes
from mcfqmc.physics.observables import Observables, Scored
from mcfqmc.records import Plan, Sample, WalkerSets
from mcfqmc.streams import Spread
from mcfqmc.trial.metropolis import thermalised
from mcfqmc.trial.mixer import Mixer
from mcfqmc.trial.solved import AnyModel, SolvedModel
from mcfqmc.walks import quasi
from mcfqmc.walks.blocks import in_blocks, moments_from, observed, over_guide

_OBSERVED_BATCHES = 24  # of each set after the first, whose share of the noise is small


@dataclass(frozen=True, eq=False)
class ResidualWalk:
    model: AnyModel
    plan: Plan
    observables: Observables | None

    @property
    def _propagation(self) -> Propagation:
        plan, system = self.plan, self.model.system
        return Propagation(
            energy=plan.centre,
            shifts=plan.grid - plan.centre,
            fast_rate=3 * plan.kinetic_energy - plan.centre,
            stiffness=4 * plan.kinetic_energy / (system.hbar2_over_m * system.freedom),
            freedom=system.freedom,
        )

    def _set(self, walkers: Walkers, level: int, batches: slice, scale: float) -> Scored:
        system = self.model.system
        weights = scale * from_lanes(walkers.weight[level, batches])
        trial = walkers.trial[level, batches]
        return Scored(
            from_lanes(walkers.position[level, batches]).reshape(
                -1, system.size, system.dimensions
            ),
            weights,
            from_lanes(trial[:, 0]),
            from_lanes(trial[:, 1]),
            weights[:, 0] * over_guide(walkers.log_guide[level, batches].ravel()),
        )

    def _starts(
        self, seed: np.random.SeedSequence, random: np.random.Generator, batches: int
    ) -> tuple[Array, Array]:
        """The points that measure <χ|r>, and the logarithm of their density."""
        plan = self.plan
        if plan.spans.size:
            return quasi.draw(self.model.system, plan.spans, batches, plan.sweeps, random)
        model, most = self.model, 8 if self.model.system.size == 2 else 16
        spacing = min(math.ceil(0.4 * plan.sampling.relaxation), most)
        if isinstance(model, SolvedModel):
            mixer = Mixer.resumed(model.sampled(plan.sampling), plan.sampling, seed)
            starts = mixer.advance(plan.sampling.power, spacing, batches * plan.sweeps)
            return starts, plan.sampling.power * (
                mixer.log_guides - plan.sampling.usual_log
            ) + 2 * model.usual_logs[0]
        chains, moves = thermalised(model.filled, plan.sampling, LANES, seed)
        starts = chains.advance(moves, spacing, batches * plan.sweeps)
        return starts, moves.power * chains.log_guides

    def _block(self, seed: np.random.SeedSequence, batches: int, keep: int) -> list[Sample]:
        model, plan, walk = self.model, self.plan, self._propagation
        own, starting, walking = seed.spawn(3)
        random = np.random.default_rng(own)
        starts, log_densities = self._starts(starting, random, batches)
        walkers = new_walkers(batches, plan.depth, starts.shape[1], model.hamiltonian.components)
        sums, scores = aligned(3), aligned(plan.depth - 1, len(plan.grid))
        residual_walk(
            model.guide, model.forces, model.program, model.new_work(),
            walk, new_stream(walking), starts, log_densities, walkers, sums, scores,
        )  # fmt: skip
        count = batches * LANES
        norm, potential, residual = sums.sum(axis=-1) / (count * plan.sweeps)
        residual = residual - walk.shifts * norm
        moments = moments_from(potential - residual, residual, scores.sum(axis=-1) / count)

        def thinned(level: int) -> Scored:
            stride = -(-batches // _OBSERVED_BATCHES) if level else 1
            part = slice(int(random.integers(stride)), None, stride)
            return self._set(walkers, level, part, stride / count)

        scalars, histograms = observed(
            self.observables, lambda: list(map(thinned, range(plan.depth)))
        )
        sets = None
        if keep:
            chosen = np.sort(random.choice(count, min(keep, count), replace=False))
            scale = over_guide(walkers.log_guide.reshape(plan.depth, count, 1)[:, chosen])
            every = [self._set(walkers, k, slice(None), 1 / len(chosen)) for k in range(plan.depth)]
            positions = np.array([each.positions[chosen] for each in every])
            sets = WalkerSets(
                quasi.turned(positions, random) if plan.spans.size else positions,
                np.array([each.weights[chosen] for each in every]) * scale,
            )
        return [Sample(0, np.array(norm), moments, scalars, histograms, sets)]

    def sample(self, seed: np.random.SeedSequence, keep: int, spread: Spread) -> Sample:
        return in_blocks(self._block, self.plan.walkers, seed, keep, spread)
