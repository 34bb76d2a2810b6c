"""Trial functions χ = ψ P, and their evaluation for a given Hamiltonian."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mcfqmc.arrays import Array
from mcfqmc.kernels.layout import ENERGY, POTENTIAL, TRIAL, Forces, Guide, Program, Work, new_work
from mcfqmc.kernels.local import evaluate_many
from mcfqmc.kernels.simd import aligned, to_lanes
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.system import System
from mcfqmc.records import Feature, Trial
from mcfqmc.spec import GaussianTrial, Spec
from mcfqmc.trial import stars
from mcfqmc.trial.features import compile_features, folded

_CORE_DEGREE = 28


def pair_exponent(trial: Trial, kind: int, r: Array) -> Array:
    """u(r)."""
    x, (linear, square) = r / (r + trial.length), trial.tails[kind]
    series = chebyshev.chebval(2 * x - 1, trial.series[kind])
    return np.asarray(series + r * (linear * x + square * r))


def with_slope(series: Array, slope: float) -> Array:
    """A fitted series of even degree, with du/dx at r = 0 made exact.

    In one dimension any slope left there would hide a delta function in H χ.
    """
    degree = len(series) - 1
    excess = chebyshev.chebval(-1, chebyshev.chebder(series)) - slope / 2
    return np.append(series[:-1], series[-1] + excess / degree**2)


def gaussian_trial(system: System, given: GaussianTrial, width: float) -> Trial:
    """The paper's product over pairs of exp(-r²/2b²) [1 - depth exp(-exponent r²)]²."""
    length, series, core = width, np.zeros(1), given.core
    if core and not system.single:
        length = 1.5 / np.sqrt(core.exponent)

        def hole(z: Array) -> Array:
            r = length * (1 + z) / (1 - z)
            return np.asarray(2 * np.log1p(-core.depth * np.exp(-core.exponent * r * r)))

        series = with_slope(chebyshev.chebinterpolate(hole, _CORE_DEGREE), 0.0)
    kinds = len(system.kinds)
    tails = np.tile([0.0, -0.5 / width**2], (kinds, 1))
    feature: Feature = (("axis",),) if system.odd else ()
    return Trial(length, np.tile(series, (kinds, 1)), tails, width, (feature,), np.ones(1))


class Values(NamedTuple):
    """A trial function at n points. The last three are (C, n), and are divided by ψ."""

    log_guide: Array
    trial: Array
    potential: Array
    energy: Array

    @property
    def function(self) -> Array:
        """χ itself, where there is one component."""
        return np.asarray(np.exp(self.log_guide) * self.trial[0])

    @property
    def potential_energy(self) -> Array:
        """V itself, where there is one component."""
        return np.asarray(self.potential[0] / np.where(self.trial[0] == 0, 1, self.trial[0]))


@dataclass(frozen=True, eq=False)
class Model:
    """A Hamiltonian and a trial function, in the form that the kernels take."""

    hamiltonian: Hamiltonian
    trial: Trial

    @property
    def system(self) -> System:
        return self.hamiltonian.system

    @cached_property
    def guide(self) -> Guide:
        system, trial = self.system, self.trial
        return Guide(
            dimensions=system.dimensions,
            mobility=system.masses**-0.5,
            centre=np.sqrt(system.centre_weights) * np.isfinite(system.masses),
            pairs=system.pairs.astype(np.uint32),
            length=float(trial.length),
            polynomial=trial.series @ stars.to_powers(trial.series.shape[1]),
            tails=np.array(trial.tails, float),
            stars=stars.compile_stars(system, trial.stars),
        )

    @cached_property
    def _compiled(self) -> tuple[Program, Array]:
        trial = self.trial
        length = float(trial.feature_length)
        return compile_features(self.hamiltonian, trial.features, trial.coefficients, length)

    @cached_property
    def program(self) -> Program:
        return folded(self._compiled[0])

    @cached_property
    def filled(self) -> "Model":
        """The guide that chains sample: ψ without S, and with the hole of any core filled in.

        The residual is largest inside the cores. Points of ψ² would seldom reach them, and would
        give every estimate heavy tails.
        """
        trial, z = self.trial, chebyshev.chebpts1(96)
        r, series = trial.length * (1 + z) / (1 - z), trial.series.copy()
        share = min(1, 3 / self.system.size)  # many filled holes would spread the weights too far
        for kind, row in enumerate(series):
            u = pair_exponent(trial, kind, r)
            hole = np.where(r < r[np.argmax(u)], u.max() - u, 0)
            row += share * chebyshev.chebfit(z, hole, len(row) - 1)
        bare = replace(trial, series=series, features=((),), coefficients=np.ones(1), stars=None)
        return Model(self.hamiltonian, bare)

    def new_work(self, program: Program | None = None) -> Work:
        program = program or self.program
        functions = program.smooth + program.sharp + 1
        return new_work(self.guide, self.hamiltonian.components, functions, program.jets)

    @property
    def forces(self) -> Forces:
        return self.hamiltonian.forces

    def _evaluate(
        self, positions: Array, scale: Array | None = None, changes: int = 0
    ) -> list[Array]:
        count, size = len(positions), self.hamiltonian.components
        batches = to_lanes(positions.reshape(count, -1))
        program = self.program if scale is None else self._compiled[0]
        outputs, side = (0, 0) if scale is None else (len(program.outputs), size)
        shapes = [(), (3, size), (2, outputs), (side, side)]
        arrays = [aligned(*shape, len(batches)) for shape in shapes]
        scales = to_lanes((np.ones(count) if scale is None else scale)[:, None])
        forces, work = self.hamiltonian.forces, self.new_work(program)
        slopes = aligned(len(batches) * bool(changes), changes, 2)
        results = [*arrays, slopes]
        evaluate_many(self.guide, forces, program, work, batches, scales, *results)
        flat = batches.shape[0] * batches.shape[2]
        arrays, shapes = [*arrays, slopes.transpose(2, 1, 0, 3)], [*shapes, (2, changes)]
        return [a.reshape(*s, flat)[..., :count] for a, s in zip(arrays, shapes, strict=True)]

    def values(self, positions: Array) -> Values:
        """`positions` is (n, A, d)."""
        log_guide, local, *_ = self._evaluate(positions)
        return Values(log_guide, local[TRIAL], local[POTENTIAL], local[ENERGY])

    def star_changes(self, positions: Array) -> tuple[Values, Array]:
        """With B and L B (2, changes, n), as `kernels.stars.star_changes` has them."""
        assert self.trial.stars is not None
        count = len(stars.is_tail(self.trial.stars))
        log_guide, local, _, _, changes = self._evaluate(positions, None, count)
        return Values(log_guide, local[TRIAL], local[POTENTIAL], local[ENERGY]), changes

    def log_guide(self, positions: Array) -> Array:
        """ln ψ alone, without the cost of P."""
        if self.trial.features == ((),):
            return self.values(positions).log_guide
        bare = replace(self.trial, features=((),), coefficients=np.ones(1))
        return Model(self.hamiltonian, bare).values(positions).log_guide

    def feature_values(self, positions: Array, scale: Array) -> list[tuple[Array, Array, Array]]:
        """For each component that P has: its m features, their values B, and H ψ B / ψ of all.

        The shapes are (m,), (m, n) and (features, n). Both are multiplied by `scale` (n,).
        """
        _, _, terms, potential, _ = self._evaluate(positions, scale)
        owner, component = self._compiled[1], self._compiled[0].outputs[:, 1]
        edges = np.searchsorted(component, np.arange(component.max() + 2))
        parts = [slice(*ends) for ends in itertools.pairwise(edges)]
        if len(parts) == 1:
            return [(owner, terms[0], terms[1])]
        blocks = []
        for row, part in enumerate(parts):
            image = np.zeros((len(self.trial.features), len(positions)))
            image[owner[part]] = terms[1, part]
            for column, other in enumerate(parts):
                if column != row:
                    image[owner[other]] += potential[row, column] * terms[0, other]
            blocks.append((owner[part], terms[0, part], image))
        return blocks


def left_model(spec: Spec, model: Model) -> Model:
    """f of the cancellation walk: F0 itself, unless the spec gives it a width of its own."""
    given = spec.trial
    if isinstance(given, GaussianTrial) and given.left_width != given.width:
        return Model(model.hamiltonian, gaussian_trial(model.system, given, given.left_width))
    return model


def independent(
    hamiltonian: Hamiltonian, features: Sequence[Feature], length: float
) -> tuple[Feature, ...]:
    """Drop the features that are combinations of those before them, as random points show."""
    system, random = hamiltonian.system, np.random.default_rng(0)
    count, kinds = len(features) + 128, len(system.kinds)
    sizes = random.normal(-0.5, 1, (count, 1, 1)) + random.normal(0, 0.7, (count, system.size, 1))
    cloud = length * np.exp(sizes) * random.normal(size=(count, system.size, system.dimensions))
    flat = (length, np.zeros((kinds, 1)), np.zeros((kinds, 2)))
    trial = Trial(*flat, length, tuple(features), np.zeros(len(features)))
    blocks = Model(hamiltonian, trial).feature_values(cloud, np.ones(count))
    table: Array = np.zeros((len(features), len(blocks), count))
    for component, (rows, values, _) in enumerate(blocks):
        table[rows, component] = values
    table = table.reshape(len(features), -1)
    novelty = np.abs(np.diag(np.linalg.qr(table.T, mode="r")))
    return tuple(itertools.compress(features, novelty > 1e-9 * np.linalg.norm(table, axis=1)))
