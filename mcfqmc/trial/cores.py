"""Products of the pair functions of `trial.pair`, and the rests that they may have."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels import tables
from mcfqmc.kernels.fields import Summed
from mcfqmc.kernels.tables import TabledForces, TabledGuide
from mcfqmc.physics import radial
from mcfqmc.physics.exact import RadialProblem, breaks
from mcfqmc.physics.forces import summed, tabled_forces
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.wells import added, pair_problem
from mcfqmc.trial.contacts import contact_range, trap_size
from mcfqmc.trial.deltas import deltas
from mcfqmc.trial.exponents import compile_exponents
from mcfqmc.trial.jastrow import is_crowded, starting_size
from mcfqmc.trial.pair import (
    LINEAR,
    OPEN,
    PARAMETERS,
    STEEP,
    Core,
    bound_core,
    may_be_open,
    open_core,
    with_well,
)
from mcfqmc.trial.stars import compile_stars


@dataclass(frozen=True, eq=False)
class Cores:
    """Every kind of pair of a Hamiltonian. `lengths` and `wells` come from a stored trial.

    With a `home`, each kind is solved in one of its wells: the one between those two radii.
    """

    hamiltonian: Hamiltonian
    given: tuple[Array, Array] | None = None
    home: tuple[tuple[float, float], ...] = ()
    _envelopes: dict[bytes, Array] = field(default_factory=dict)

    @cached_property
    def _problems(self) -> list[RadialProblem]:
        hamiltonian, system = self.hamiltonian, self.hamiltonian.system
        if system.size == 2:
            return [hamiltonian.radial_problem()]
        return [
            pair_problem(hamiltonian, kind, *(self.home[kind] if self.home else ()))
            for kind in range(len(system.kinds))
        ]

    @cached_property
    def attracts(self) -> Array:
        """(kinds,) whether a pair's force pulls anywhere, or confines."""
        return np.array(
            [
                each.limit == math.inf
                or (
                    math.isfinite(each.limit) and np.nanmin(each.above(each.limit, radial.SCAN)) < 0
                )
                for each in self._problems
            ]
        )

    @cached_property
    def binds(self) -> Array:
        """(kinds,) those whose u must fall off. Together they join all particles."""
        return self.attracts | (not self.hamiltonian.system.is_joined_by(self.attracts))

    @cached_property
    def lengths(self) -> Array:
        if self.given:
            return self.given[0]
        own = np.array([radial.best_cloud(each.potential, each.kinetic) for each in self._problems])
        own = np.where(self.deltas, self._deltas[1], own)
        if self.attracts.any():
            common = own[self.attracts].max()
        else:
            common = starting_size(self.hamiltonian) or self.hamiltonian.length
        # A repulsion has a length of its own only if it is a core that the others cannot enter.
        walls = [
            bool(radial.why_no_free_fraction(each.potential, each.kinetic, 3))
            or abs(each.above(0.0, 4 * size[None])[0])
            < 0.01 * abs(each.above(0.0, size[None] / 2)[0])
            for each, size in zip(self._problems, own, strict=True)
        ]
        return np.where(self.attracts, own, np.maximum(common, np.minimum(own * walls, 3 * common)))

    @cached_property
    def trap(self) -> float:
        """The size of the trap around any contacts."""
        return (
            0.0 if self.hamiltonian.sector else trap_size(self.hamiltonian.system, self._problems)
        )

    @property
    def quantum(self) -> float:
        """About the ħω of that trap; inf without one."""
        walls = [each.kinetic for each in self._problems if each.limit == math.inf]
        return 2 * max(walls) / self.trap**2 if self.trap else math.inf

    @cached_property
    def _deltas(self) -> tuple[Array, Array]:
        is_pair = self.hamiltonian.system.size == 2  # whose quadrature resolves any range
        return (np.zeros(1), np.zeros(1)) if is_pair else deltas(self._problems, self.trap)

    @property
    def deltas(self) -> Array:
        """(kinds,) the range of each pair that is a delta, and 0 for others."""
        return self._deltas[0]

    @cached_property
    def contacts(self) -> Array:
        """(kinds,) the same for contacts. At home a pair keeps to the force's own size."""
        ranges = [contact_range(each, self.trap) for each in self._problems]
        return np.where(self.deltas + len(self.home), 0.0, ranges)

    def kink(self, kind: int) -> float:
        """a, if a delta repels and its wave goes as |x| + a. Else inf."""
        core, reach = self.kinds[kind], self.deltas[kind]
        slope = float(np.interp(3 * reach, core.r, core.slope))
        return 1 / slope if reach and slope > 0 else math.inf

    @cached_property
    def _breaks(self) -> list[Array]:
        return [
            breaks(with_well(*each, 0.0)) for each in zip(self._problems, self.lengths, strict=True)
        ]

    @cached_property
    def unit(self) -> float:
        """Of the tables. Where V has a step, a cell ends there."""
        steps = np.concatenate(self._breaks)
        typical = math.exp(np.log(self.lengths).mean())
        nearest = steps[np.argsort(np.abs(np.log(steps / typical)))]
        return float(nearest[0]) if len(steps) and 0.03 < nearest[0] / typical < 30 else typical

    @cached_property
    def kinds(self) -> list[Core]:
        r, found = tables.radii(self.unit), []
        wells = self.given[1] if self.given else np.where(self.binds, 0.0, OPEN)
        rows = zip(self._problems, self.lengths.tolist(), wells.tolist(), self._breaks, strict=True)
        # What binds a nucleus most is in its operators, so its spin-free part is short and weak.
        near = 2.5 if self.hamiltonian.is_central else 5.0
        spans = np.where(self.contacts, self.trap, self.lengths).tolist()
        for (problem, length, least, steps), span in zip(rows, spans, strict=True):
            if least == OPEN and may_be_open(problem):
                core = open_core(problem, length, r, steps)
                # Heavy particles would be driven far apart, and then no bond could be found.
                if self.given or 2 * length * np.interp(2 * length, r, core.slope) < 1.5:
                    found.append(core)
                    continue
            core = bound_core(problem, span, r, steps, max(least, 0.0), near)
            found.append(core if span == length else replace(core, length=length))
        for kind in range(len(self.home)):
            left = -added(self.hamiltonian, kind, *self.home[kind])(r)
            found[kind] = replace(found[kind], energy=found[kind].energy + left)
        return found

    @property
    def wells(self) -> Array:
        return np.array([core.well for core in self.kinds])

    @cached_property
    def forces(self) -> TabledForces:
        return tabled_forces(self.hamiltonian, self.unit)

    @cached_property
    def summed(self) -> Summed:
        return summed(self.forces)

    @cached_property
    def closing(self) -> Array:
        """What a guide's splines gain if each pair gains about 1/r, and some of its hole is filled.

        It is for sampling alone. A trial function errs most where a particle is at two walls.
        """
        least = np.minimum(np.where(self.deltas, self.deltas, np.inf), 0.03 * self.lengths)
        squares = np.array([core.r**2 for core in self.kinds]) + least[:, None] ** 2
        logs = -0.5 * np.log(squares / self.lengths[:, None] ** 2)
        found = np.stack([logs, -1 / squares, 0 * logs], axis=1)
        for rows, core in zip(found, self.kinds, strict=True):
            rows[:2] += core.filling
        return tables.cubics(found)

    def guide(self, rest: Array) -> TabledGuide:
        system = self.hamiltonian.system
        with np.errstate(all="ignore"):
            values = np.array([core.table(row) for core, row in zip(self.kinds, rest, strict=True)])
        return TabledGuide(
            dimensions=system.dimensions,
            mobility=system.masses**-0.5,
            centre=np.sqrt(system.centre_weights) * np.isfinite(system.masses),
            pairs=system.pairs.astype(np.uint32),
            length=float(self.lengths.max()),
            kinetic=0.5 * system.hbar2_over_m,
            scale=self.unit**-2.0,
            splines=tables.cubics(values),
            exponent=compile_exponents(system, None),
            stars=compile_stars(system, None),
        )

    def envelopes(self, rows: Array) -> Array:
        """The tables of `Words.envelopes`. A round asks for the same ones many times."""
        if (found := self._envelopes.get(key := rows.tobytes())) is None:
            each = zip(self.kinds, rows, strict=True)
            values = np.concatenate([core.rest(own[:, :-1]).swapaxes(0, 1) for core, own in each])
            values[:, 0] -= rows[..., -1].reshape(-1, 1)
            self._envelopes.clear()
            found = self._envelopes[key] = tables.cubics(values)
        return found

    def start(self) -> Array:
        """A first rest. Past its peak, u falls only by the pair's share of the binding."""
        system, rows = self.hamiltonian.system, []
        if (
            is_crowded(self.hamiltonian)
            and not self.home
            and (size := starting_size(self.hamiltonian))
        ):
            return self.gaussian(size * math.sqrt(system.size / system.dimensions))
        binding = np.count_nonzero(self.binds[system.pairs[:, 2]])
        for core, binds, contact in zip(self.kinds, self.binds, self.contacts, strict=True):
            share = min(1, (system.size - 1) / binding) * binds
            row, (centres, widths) = np.zeros(PARAMETERS), core.hinges
            if core.power:
                row[STEEP] = core.decay[1] * (1 - math.sqrt(share))
            elif math.isfinite(core.decay[0]) and not contact:
                slopes = np.interp(centres + widths, core.r, core.slope)
                row[2:STEEP] = (share - 1) * np.minimum(slopes[2:], 0)
                # A pair's halo is far wider than a cluster.
                row[2:STEEP] -= (
                    (system.size > 2) * share * max(0.3 / core.length - core.decay[0], 0)
                )
                row[LINEAR] = min(row[LINEAR], core.decay[0])
            rows.append(row)
        return np.array(rows)

    def gaussian(self, width: float) -> Array:
        """The rest with which u is nearest to -r²/2 width², and to its own hole inside a core."""
        rows = []
        for core in self.kinds:
            r = np.linspace(0, 4, 200)[1:] * width + core.peak * np.linspace(0, 1, 200)[1:]
            outside = np.interp(np.maximum(r, core.peak), core.r, core.u)
            shapes = np.vstack([core.shapes(r), np.ones(len(r))])
            matrix = shapes @ shapes.T + np.pad(0.01 * core.roughness, (0, 1))
            rows.append(np.linalg.solve(matrix, shapes @ (-0.5 * (r / width) ** 2 - outside))[:-1])
        rest = np.array(rows)
        return rest + np.minimum(self.most_steps(rest, np.full(len(rest), 2 * width)), 0)

    def carried(self, rest: Array, other: "Cores") -> Array:
        """A rest for another Hamiltonian's pairs, changed so that u keeps its tail with these.

        A pair's own decay is very sensitive to the force. The old rest could undo all of the new.
        """
        rest = rest.copy()
        for row, ours, theirs in zip(rest, self.kinds, other.kinds, strict=True):
            if np.isfinite([ours.flat, theirs.flat]).all():
                outside = (np.sum(ours.hinges, axis=0) - ours.peak).clip(0) ** 2
                shares = np.append(outside[:-1] / (outside[:-1] + ours.length**2), 1.0)
                row[:STEEP] += shares * (ours.flat - theirs.flat)
        return rest

    def change(self, kind: int, parameters: Array, r: Array) -> Array:
        """A rest of one kind at any distances."""
        return np.asarray(parameters @ self.kinds[kind].shapes(r))

    def terms(self, positions: Array) -> tuple[Array, Array]:
        """What each parameter multiplies in ln ψ, and each kind's mean distance, at n points."""
        system = self.hamiltonian.system
        distances, pairs = system.distances(positions), map(system.pairs_of, range(len(self.kinds)))
        sums, means = [], []
        for core, own in zip(self.kinds, pairs, strict=True):
            sums.append(core.summed_shapes(distances[:, own]))
            means.append(distances[:, own].mean(axis=1))
        return np.hstack(sums), np.array(means)

    def most_steps(self, rest: Array, reach: Array) -> Array:
        """The largest steps that leave ψ falling off, past the distances that are usual."""
        system, most = self.hamiltonian.system, np.full(rest.shape, np.inf)
        for kind, core in enumerate(self.kinds):
            outside, flat = ~self.inner(reach)[kind, :STEEP], core.flat
            if core.problem.limit == math.inf:
                most[kind, STEEP] = 0.5 * (core.decay[1] - rest[kind, STEEP])
                left = 0.5 - 0.5 * rest[kind, STEEP] / core.decay[1]
                flat = 0.8 * left * np.append(flat[:-1], flat[-2])
            elif math.isfinite(core.problem.limit):
                least = 0.3 * system.dimensions / (reach[kind] * system.size)
                flat = flat - least * self.binds[kind]
            else:
                continue
            most[kind, :STEEP] = np.where(outside, flat - rest[kind, :STEEP], np.inf)
        return most

    def inner(self, reach: Array) -> Array:
        """(kinds, parameters) those that shape a rest at usual distances, and not its tail."""
        ends = np.array([np.append(np.sum(core.hinges, axis=0), np.inf) for core in self.kinds])
        ends[:, LINEAR] = np.inf
        return np.asarray(ends <= 2.5 * reach[:, None])

    def widened(self, rest: Array, reach: Array) -> Array:
        """With the tails of the widest kinds of pair about twice as long."""
        rest = rest.copy()
        for kind, core in enumerate(self.kinds):
            if math.isfinite(core.problem.limit) and reach[kind] > 0.5 * reach.max():
                outside = np.sum(core.hinges, axis=0) > 0.7 * reach[kind]
                rest[kind, :STEEP] += 0.5 * outside * np.maximum(core.flat - rest[kind, :STEEP], 0)
        return rest

    def falls(self, kind: int, rest: Array) -> bool:
        """Whether a rest falls at large r."""
        return bool(rest[STEEP if self.kinds[kind].power else LINEAR] < 0)
