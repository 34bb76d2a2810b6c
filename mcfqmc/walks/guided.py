"""The guided walk of one seed: H0 is the Hamiltonian whose ground state is the guide ψ.

<χ|r> is a plain integral, on points of its own. The d_k come from two Langevin paths with different
time steps, and are extrapolated to a step of zero.
"""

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
from mcfqmc.walks.blocks import in_blocks, moments_from, observed, over_guide
from mcfqmc.walks.paths import Chain, Path, follow

COARSE = 3  # the longer time step over the shorter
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

    def _log_weights(self, log_walked: Array, log_sampled: Array) -> Array:
        """Of ψ² over the density of the points."""
        sampling, usual = self.plan.sampling, self.model.usual_logs[1]
        return 2 * (log_walked - usual) - sampling.power * (log_sampled - sampling.usual_log)

    def _integrals(self, points: Array, log_sampled: Array) -> Array:
        """The means of ψ², <χ|χ>, <χ|W + ε|χ> less a part that `_block` adds, and <χ|r>."""
        model = self.model
        logs, values = model.local(points)
        walked = guide_values(model.walked, points)[0]
        weights = np.exp(self._log_weights(walked, log_sampled))
        bra = values[TRIAL] * (weights * np.exp(2 * (logs - walked + model.level_gap)))
        values[ENERGY] -= self.plan.centre * values[TRIAL]
        sums = [np.vdot(bra, values[part]) for part in (TRIAL, WEIGHT, ENERGY)]
        return np.array([weights.sum(), *sums]) / weights.size

    def _other_guide(self, points: Array, log_sampled: Array) -> float:
        """What <χ|W|χ> gains from the walked ψ, over the trial's own. The root hardly feels it."""
        model = self.model
        logs, own = guide_values(model.guide, points)
        walked, other = guide_values(model.walked, points)
        weights = self._log_weights(walked, log_sampled) + 2 * (logs - walked + model.level_gap)
        weights = np.exp(weights) * np.sum(model.local(points)[1][TRIAL] ** 2, axis=0)
        return float(np.sum(weights * (other - own)) / weights.sum())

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

    def _block(self, seed: np.random.SeedSequence, batches: int, keep: int) -> Sample:
        model, plan, guiding = self.model, self.plan, self.guiding
        own, mixing, walking = seed.spawn(3)
        random, mixer = (
            np.random.default_rng(own),
            Mixer.resumed(self._sampled, plan.sampling, mixing),
        )
        sums = np.zeros(4)
        for _ in range(plan.sweeps):
            points = mixer.advance(plan.sampling.power, guiding.spacing, batches)
            sums += self._integrals(points, mixer.log_guides) / plan.sweeps
        volume, norm, weight, residual = sums
        first, mixer.guide = (points, mixer.log_guides), model.walked
        weight += norm * (
            self._other_guide(points[:16], first[1][:16]) - plan.centre - guiding.shift
        )

        paths, times = list[Path](), max(_OBSERVED_TIMES, -(-keep // LANES))
        chain = Chain.at(model, mixer.forget(plan.sampling)[0], walking)
        for pace in (guiding, self._coarse):  # either step leaves the walkers on ψ²
            paths.append(follow(chain, pace, plan.grid, plan.depth, times * (not paths), random))
        fine, coarse = (volume * path.scores for path in paths)
        bias = (coarse - fine) / (COARSE - 1)
        residuals = residual - (plan.grid - plan.centre) * norm
        moments = moments_from(weight - residuals, residuals, fine - bias)

        scalars, histograms = observed(
            self.observables,
            lambda: [each for each, _ in self._sets(first, paths[0], _OBSERVED_TIMES, volume)],
        )
        sets = None
        if keep:
            positions, weights = [], []
            for each, plain in self._sets(first, paths[0], times, volume):
                chosen = np.resize(random.permutation(len(plain)), keep)
                positions.append(each.positions[chosen])
                weights.append(plain[chosen] * len(plain) / keep)
            sets = WalkerSets(np.array(positions), np.array(weights))
        step_bias = moments_from(0 * residuals, 0 * residuals, bias)
        return Sample(0, np.array(norm), moments, scalars, histograms, sets, step_bias=step_bias)

    def sample(self, seed: np.random.SeedSequence, keep: int, spread: Spread) -> Sample:
        self.model.prepare()
        self._sampled  # noqa: B018 (built once, before the threads ask for it)
        return in_blocks(self._block, self.plan.walkers, seed, keep, spread)
