"""A `SolvedTrial` and its Hamiltonian, in the form that the kernels take."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels import tabled
from mcfqmc.kernels.dressing import SPARE_VECTORS, Dressed, scratch_rows
from mcfqmc.kernels.expansion import Expansion
from mcfqmc.kernels.layout import ENERGY, POTENTIAL, TRIAL, Program, Work, new_work
from mcfqmc.kernels.simd import LANES, aligned, to_lanes
from mcfqmc.kernels.tables import TabledForces, TabledGuide
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.system import System
from mcfqmc.recent import Recent
from mcfqmc.records import AnyTrial, Exponents, Sampling, SolvedTrial, Structure, Sums, Words
from mcfqmc.streams import Spread, in_parts
from mcfqmc.trial import dressing, exponents, stars
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.features import compile_features, folded
from mcfqmc.trial.model import Model, Values
from mcfqmc.trial.products import Products
from mcfqmc.trial.structures import Orbits
from mcfqmc.trial.words import compile_words

AnyProgram = Expansion | Dressed | Program

SECONDS_PER_OPERATION = 1e-10
"""For one walker. Effort is counted in operations, and this only puts it in familiar units."""
_TASK_OPERATIONS = 5e7


def guide_values(guide: TabledGuide, batches: Array) -> Array:
    """(2, batches, LANES) ln ψ, and Hψ/ψ of the spin-free pair forces."""
    out = aligned(2, len(batches))
    tabled.log_guides(guide, new_work(guide), batches, out)
    return out


def log_guide_at(guide: TabledGuide, positions: Array) -> Array:
    """(n, A, d) -> (n,)."""
    return guide_values(guide, to_lanes(positions.reshape(len(positions), -1)))[0].ravel()[
        : len(positions)
    ]


def move_cost(system: System, lead: Exponents | None) -> float:
    """Operations in one move of a chain."""
    return (
        110.0 * len(system.pairs)
        + 55.0 * system.size * system.dimensions
        + exponents.cost(system, lead)
    )


@dataclass(frozen=True, eq=False)
class Shared:
    """What is slow to build, and stays the same from one trial function to the next."""

    cores: Cores
    spread: Spread = map
    _orbits: dict[tuple[Structure, ...], Orbits] = field(default_factory=dict)
    _guides: Recent[TabledGuide] = field(default_factory=Recent)

    def orbits(self, structures: tuple[Structure, ...]) -> Orbits:
        return self._orbits.setdefault(structures, Orbits(self.cores.hamiltonian, structures))

    def keep(self, orbits: Orbits) -> None:
        self._orbits[orbits.seeds] = orbits

    def log_guide(self, guide: TabledGuide, positions: Array) -> Array:
        """`log_guide_at`, on all threads if Q makes it dear."""
        if not (guide.exponent.width or guide.stars.arms):
            return log_guide_at(guide, positions)
        return np.concatenate(in_parts(partial(log_guide_at, guide), positions, self.spread))

    def rest_terms(self, positions: Array) -> tuple[Array, Array]:
        """`Cores.terms`, on all threads."""
        sums, means = zip(*in_parts(self.cores.terms, positions, self.spread), strict=True)
        return np.vstack(sums), np.hstack(means)

    def guide(self, rest: Array, q: Exponents | None = None, closeness: float = 0.0) -> TabledGuide:
        """With `closeness`, each pair gains about that power of 1/r."""
        found = self._guides.get(rest.tobytes(), lambda: self.cores.guide(rest))
        if closeness:
            found = found._replace(splines=found.splines + closeness * self.cores.closing)
        system = self.cores.hamiltonian.system
        if q is None:
            return found
        own = stars.compile_stars(system, q.stars)
        return found._replace(exponent=exponents.compile_exponents(system, q), stars=own)


@dataclass(frozen=True, eq=False)
class SolvedModel:
    """Values are divided by the trial's own product of pair functions, which `guide` holds."""

    shared: Shared
    trial: SolvedTrial

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, trial: SolvedTrial) -> "SolvedModel":
        return cls(Shared(Cores(hamiltonian, (trial.lengths, trial.wells), trial.home)), trial)

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.shared.cores.hamiltonian

    @property
    def system(self) -> System:
        return self.hamiltonian.system

    @property
    def size(self) -> int:
        """The number of terms of P."""
        return len(self.trial.coefficients)

    @property
    def forces(self) -> TabledForces:
        return self.shared.cores.forces

    @cached_property
    def guide(self) -> TabledGuide:
        return self.shared.guide(self.trial.rest, self.trial.exponents)

    @cached_property
    def walked(self) -> TabledGuide:
        """The ψ that walkers follow."""
        return self.shared.guide(self.trial.guide, self.trial.lead)

    def sampled(self, sampling: Sampling) -> TabledGuide:
        """The ψ of whose power the points for <χ|r> are drawn."""
        return self.shared.guide(sampling.rest, self.trial.lead, sampling.closeness)

    @property
    def usual_logs(self) -> tuple[float, float]:
        return self.trial.usual_logs

    @property
    def level_gap(self) -> float:
        return self.usual_logs[1] - self.usual_logs[0]

    @cached_property
    def point_cost(self) -> float:
        return self.cost_of(self.program)

    @cached_property
    def move_cost(self) -> float:
        return move_cost(self.system, self.trial.lead)

    def prepare(self) -> None:
        """Build all that is cached, before several threads would each do so."""
        _ = self.program, self.guide, self.walked, self.forces

    def carried_to(self, hamiltonian: Hamiltonian) -> SolvedTrial:
        """The function for another Hamiltonian, with that one's cores and this one's tails."""
        trial, own = self.trial, self.shared.cores
        cores = SolvedModel.of(hamiltonian, trial).shared.cores
        rest, guide = (cores.carried(each, own) for each in (trial.rest, trial.guide))
        return replace(trial, rest=rest, guide=guide)

    def _compile(self, coefficients: Array | None) -> AnyProgram:
        terms = self.trial.terms
        if isinstance(terms, Sums):
            numbers = np.zeros(len(terms.features)) if coefficients is None else coefficients
            program = compile_features(self.hamiltonian, terms.features, numbers, terms.length)[0]
            return program if coefficients is None else folded(program)
        own, orbits = self.trial.exponents, self.shared.orbits(terms.structures)
        compiled = partial(compile_words, self.shared.cores, orbits, terms, coefficients)
        if own is None or not own.operators.size:
            return compiled(None)
        operators, basis = dressing.compile_dressing(self.shared.cores, terms.structures, own)
        return Dressed(compiled(basis), operators)

    @cached_property
    def program(self) -> AnyProgram:
        return self._compile(self.trial.coefficients)

    @cached_property
    def each_program(self) -> AnyProgram:
        return self._compile(None)

    def part(self, chosen: Array, coefficients: Array | None = None) -> "SolvedModel":
        """With only some terms of P, by their numbers."""
        terms = self.trial.terms
        if isinstance(terms, Words):
            terms = replace(terms, words=terms.words[chosen])
        else:
            terms = replace(terms, features=tuple(terms.features[n] for n in chosen))
        numbers = self.trial.coefficients[chosen] if coefficients is None else coefficients
        return SolvedModel(self.shared, replace(self.trial, terms=terms, coefficients=numbers))

    @property
    def spin_cost(self) -> float:
        """Operations to apply the spin-dependent V to one vector."""
        return 2.0 * (len(self.forces.local.weights) + len(self.forces.moving.weights))

    def cost_of(self, program: AnyProgram) -> float:
        """Operations at one point."""
        rows, pairs = self.system.size * self.system.dimensions + 2, len(self.system.pairs)
        if isinstance(program, Dressed):
            return self.cost_of(program.expansion) + dressing.cost(program.dressing, rows)
        if isinstance(program, Program):
            own = 12 * len(program.sums) + 5 * rows * len(program.products)
            own += 20 * pairs * program.smooth
        else:
            sloped = np.count_nonzero(program.sloped | (program.groups[:, 3] >= program.structures))
            own = 7 * len(program.leaves) + 45 * len(program.groups) + 3 * rows * int(sloped)
            own += (
                50 * len(program.uses)
                + 22 * pairs * len(program.images)
                + 6 * rows * len(program.links)
            )
            own += 5 * rows * len(program.terms) + 3 * len(program.entries) * (
                2 + rows * program.turning
            )
            own += pairs * (150 + 25 * int(np.sum(program.degrees.max(axis=0) + 1)))
        return own + move_cost(self.system, self.trial.exponents) + 3 * self.spin_cost

    def new_work(self, program: AnyProgram | None = None, amplitudes: int = 1) -> Work:
        program, forces = program or self.program, self.forces
        couplings, vectors = len(forces.local.couplings) + len(forces.moving.couplings), 0
        if isinstance(program, Dressed):
            program, own = program
            couplings += scratch_rows(own)
            vectors = own.size * (len(own.numbers) + SPARE_VECTORS)
        if isinstance(program, Program):
            functions, jets = program.smooth + program.sharp + 1, program.jets
        else:
            functions = len(self.system.pairs) * program.slots + len(program.uses)
            jets = forces.components + vectors + 3 + program.beginnings.shape[1]
            jets += len(program.monomials) + len(program.images)
            jets += amplitudes * (program.structures + len(program.links))
        return new_work(self.guide, forces.components, functions, jets, couplings)

    def local(self, batches: Array, forces: TabledForces | None = None) -> tuple[Array, Array]:
        """ln ψ (batches, LANES), and (4, C, batches, LANES) as in `Work.local`."""
        logs, values = aligned(len(batches)), aligned(4, self.forces.components, len(batches))
        program, work = self.program, self.new_work()
        tabled.evaluate_points(
            self.guide, forces or self.forces, program, work, batches, logs, values
        )
        return logs, values

    def products(self, positions: Array) -> Products:
        """Of the `values`, on all threads."""
        _ = self.program, self.guide, self.forces  # before the threads ask for them
        spread, size = self.shared.spread, LANES * self._task
        parts = in_parts(lambda part: Products.of(self.values(part)), positions, spread, size)
        return Products._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def _task(self) -> int:
        """The batches that are worth a thread."""
        return int(np.clip(_TASK_OPERATIONS / (LANES * self.point_cost), 4, 64))

    def local_in_parts(self, batches: Array) -> tuple[Array, Array]:
        """`local`, on all threads."""
        self.prepare()
        logs, values = zip(
            *in_parts(self.local, batches, self.shared.spread, self._task), strict=True
        )
        return np.concatenate(logs), np.concatenate(values, axis=2)

    def values(self, positions: Array) -> Values:
        """`positions` is (n, A, d)."""
        count = len(positions)
        logs, values = self.local(to_lanes(positions.reshape(count, -1)))
        values = values.reshape(*values.shape[:2], -1)[..., :count]
        return Values(logs.ravel()[:count], values[TRIAL], values[POTENTIAL], values[ENERGY])

    def log_guide(self, positions: Array) -> Array:
        return self.shared.log_guide(self.guide, positions)

    def star_changes(self, positions: Array) -> tuple[Values, Array]:
        """As for `Model`, with P = 1."""
        assert self.trial.exponents and self.trial.exponents.stars
        count, size = len(positions), len(stars.is_tail(self.trial.exponents.stars))
        batches = to_lanes(positions.reshape(count, -1))
        values, changes = aligned(3, len(batches)), aligned(len(batches), size, 2)
        tabled.evaluate_changes(self.guide, self.forces, self.new_work(), batches, values, changes)
        logs, potential, energy = values.reshape(3, 1, -1)[..., :count]
        changes = changes.transpose(2, 1, 0, 3).reshape(2, size, -1)[..., :count]
        return Values(logs[0], np.ones((1, count)), potential, energy), changes

    def _scored(
        self, program: AnyProgram, size: int, positions: Array, scale: Array, changes: bool
    ) -> Array:
        count, bras = len(positions), scale[:, None]
        if (components := self.forces.components) > 1:
            random = np.random.default_rng(positions[0].view(np.uint32).ravel())
            bras = bras * random.choice([-1.0, 1.0], (count, components))
        batches = to_lanes(positions.reshape(count, -1))
        terms, work = aligned(2, size, len(batches)), self.new_work(program, 1 + changes)
        arrays = batches, to_lanes(bras), aligned(size, 2), terms
        tabled.evaluate_features(self.guide, self.forces, program, work, *arrays, changes)
        return terms.reshape(2, size, len(batches) * LANES)[..., :count]

    def feature_values(self, positions: Array, scale: Array) -> list[tuple[Array, Array, Array]]:
        """As for `Model`, in one block: each point has a random combination of the components."""
        size = len(self.trial.coefficients)
        values, images = self._scored(self.each_program, size, positions, scale, False)
        return [(np.arange(size), values, images)]

    def changes(self, positions: Array, scale: Array, free: Array) -> Array:
        """(2, parameters, n) the same for the derivatives of χ by its `exponents.parameters`.

        After them come those by the parameters of its rest that are `free`.
        """
        program, own, system = self.program, self.trial.exponents, self.system
        assert own is not None
        program = program._replace(sloped=True) if isinstance(program, Expansion) else program
        size, pairs = len(exponents.parameters(own)), len(system.pairs)
        terms = self._scored(program, size + pairs + 1, positions, scale, True)
        first = size - own.shells.size - own.operators.size
        (value, image), by_slope = terms[:, first + pairs], terms[1, first : first + pairs]
        parts, distances = (
            [terms[:, :first], terms[:, first + pairs + 1 :]],
            system.distances(positions).T,
        )
        for kind in np.flatnonzero(free.any(axis=1)):
            core, chosen = self.shared.cores.kinds[kind], system.pairs_of(int(kind))
            r = distances[chosen]
            f, slope, curve = core.jets(r)[:, free[kind]]
            bent = (slope * r * by_slope[chosen]).sum(1)
            bent -= core.problem.kinetic * value * curve.sum(1)
            parts.append(np.array([value * f.sum(1), image * f.sum(1) + bent]))
        return np.concatenate(parts, axis=1)


AnyModel = Model | SolvedModel


def model_of(hamiltonian: Hamiltonian, trial: AnyTrial) -> AnyModel:
    if isinstance(trial, SolvedTrial):
        return SolvedModel.of(hamiltonian, trial)
    return Model(hamiltonian, trial)
