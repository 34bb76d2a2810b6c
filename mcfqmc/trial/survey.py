"""The points on which a `SolvedTrial` is fitted and judged."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.simd import to_lanes
from mcfqmc.kernels.tables import TabledGuide
from mcfqmc.physics.isomers import isomers_of
from mcfqmc.physics.system import System
from mcfqmc.recent import Recent
from mcfqmc.records import Exponents
from mcfqmc.streams import Purpose, Spread, in_parts, stream
from mcfqmc.trial import leaving
from mcfqmc.trial.mixer import Mixer
from mcfqmc.trial.points import CHAINS, GROUPS, Points, balanced
from mcfqmc.trial.solved import SECONDS_PER_OPERATION, Shared, SolvedModel, log_guide_at
from mcfqmc.trial.triangles import Triangles, has_triangles

MANY_POINTS = 65_536
"""To measure a function anew, where only noise leaves its energy unclear."""
_PANELS = 384
_CELLS, _TRIANGLE_MOVES = 64, 12


def _spacing(system: System) -> int:
    """Moves between the optimiser's points, each of which costs far more than a move."""
    return min(6 + 3 * system.freedom, 24) if system.size < 7 else 14


def moves_per_point(system: System) -> int:
    """What a survey's point costs, in moves of a chain."""
    return _TRIANGLE_MOVES if has_triangles(system) else _spacing(system)


def price(model: SolvedModel, count: int) -> float:
    """The seconds to draw so many points, and to evaluate the model on them."""
    each = model.point_cost + moves_per_point(model.system) * model.move_cost
    return count * each * SECONDS_PER_OPERATION


def closing(system: System) -> float:
    """The power of 1/r for each pair that fills in much of the volume element where all meet."""
    return 0.5 * min(system.freedom, 9) / len(system.pairs)


def _quadrature(guide: TabledGuide, system: System, components: int) -> Points:
    """Gauss panels, even in ln(r + r₀), over all that matters of a pair's ψ."""
    scan = guide.length * np.geomspace(1e-5, 1e6, 4000)
    weight = 2 * log_guide_at(guide, system.on_axis(scan)) + system.dimensions * np.log(scan)
    inside = np.flatnonzero(weight > weight.max() - 140)
    low, high = scan[inside[0]] * (inside[0] > 0), scan[min(inside[-1] + 1, len(scan) - 1)]
    offset = 0.02 * min(guide.length, high)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x = ((np.arange(_PANELS)[:, None] + 0.5 + 0.5 * nodes) / _PANELS).ravel()
    shifted = (low + offset) * ((high + offset) / (low + offset)) ** x
    r = shifted - offset
    measure = np.log(np.tile(weights, _PANELS) * shifted * r ** (system.dimensions - 1))
    if components == 1:
        return Points(system.on_axis(r), measure)
    directions = np.random.default_rng(0).normal(size=(4, len(r), 3))
    positions = np.zeros((4, len(r), 2, 3))
    positions[:, :, 0] = directions * (r / np.linalg.norm(directions, axis=2))[..., None]
    return Points(positions.reshape(-1, 2, 3), np.tile(measure, 4))


class _Group(NamedTuple):
    """The density of a share of the points: a power of a guide."""

    rest: Array
    lead: Exponents | None
    closeness: float
    power: float


class Survey:
    """Points that follow ψ as it changes, and some that keep to a compact guide.

    A polynomial runs wild wherever there are no points. So all but the first group take lower
    powers, which reach tails and cores, and favour close pairs. One follows the trial's own pair
    functions, which lack any hole that the fit has dug into ψ. The compact guide keeps some in the
    range of the potential, however wide ψ grows. Under confinement ψ falls so steeply that those
    powers reach little further out, so there the compact guide takes a far lower one.

    Three particles in space get Sobol points, which leave fewer gaps. More particles get chains,
    and where ψ is wide, most compact points have one particle moved away; see `trial.leaving`.
    """

    def __init__(self, shared: Shared, compact: Array, spread: Spread) -> None:
        self._shared, self._system, self._spread = shared, shared.cores.hamiltonian.system, spread
        self.compact, self._seeds = compact, stream(Purpose.OPTIMISER)
        self._tables = Recent[Triangles]()

    def _groups(self, rest: Array, lead: Exponents | None, own: Array) -> list[_Group]:
        freedom = self._system.freedom
        first, lower = 2 - 0.7 / math.sqrt(freedom + 3), math.exp(-1.4 / math.sqrt(freedom))
        last = 2.8 if any(core.power for core in self._shared.cores.kinds) else 0.5
        closeness = closing(self._system) / (first * lower)
        return [
            _Group(rest, lead, 0.0, first),
            _Group(rest, lead, closeness, first * lower**1.7),
            _Group(own, None, closeness, first * lower),
            _Group(self.compact, None, 0.7 * closeness, first * lower**last),
        ]

    def _guide(self, group: _Group) -> TabledGuide:
        return self._shared.guide(group.rest, group.lead, group.closeness)

    def _logs(self, groups: list[_Group], positions: Array) -> Array:
        """(groups, n) of their densities, which are not normalised."""
        logs = self._spread(lambda each: log_guide_at(self._guide(each), positions), groups)
        return np.array([each.power * own for each, own in zip(groups, logs, strict=True)])

    @cached_property
    def _mixers(self) -> list[Mixer]:
        groups = self._groups(self.compact, None, self.compact)
        guide, seeds = self._guide(groups[-1]), self._seeds.spawn(GROUPS)
        mixers = [Mixer.from_cloud(guide, self._system, CHAINS, seed) for seed in seeds]
        list(self._spread(lambda n: mixers[n].tune(groups[n].power, 12), range(GROUPS)))
        return mixers

    def marked(self) -> Callable[[], None]:
        """A function that puts the chains back where they are now."""
        mixers = self.__dict__.get("_mixers", [])  # not every survey has them, nor from the start
        places = [(each.batches.copy(), each.step) for each in mixers]

        def restore() -> None:
            for mixer, (batches, step) in zip(mixers, places, strict=True):
                mixer.batches[:], mixer.step = batches, step

        return restore

    def _from_chains(self, groups: list[_Group], samples: int) -> Points:
        mixers, moves = self._mixers, _spacing(self._system)
        for mixer, group in zip(mixers, groups, strict=True):
            mixer.guide = self._guide(group)
        if isomers := isomers_of(self._shared.cores.hamiltonian):
            random = np.random.default_rng(self._seeds.spawn(1)[0])
            for mixer in mixers[:-1]:
                mixer.batches[:] = to_lanes(
                    isomers.lowest.points(CHAINS, random).reshape(CHAINS, -1)
                )

        def drawn(n: int) -> Array:
            mixer, power = mixers[n], groups[n].power
            mixer.tune(power, 4)
            mixer.advance(power, 6 * moves)
            return mixer.positions(mixer.advance(power, moves, samples))

        *parts, compact = self._spread(drawn, range(GROUPS))
        ways = leaving.stretches(self._system, compact, parts[0])
        positions = np.concatenate([*parts, leaving.stretched(self._system, ways, compact)])
        guide, power = self._guide(groups[-1]), groups[-1].power

        def before(at: Array) -> Array:
            return power * log_guide_at(guide, at)

        density = leaving.log_density(self._system, ways, len(compact), before)
        last = np.concatenate(in_parts(density, positions, self._spread, 4096))
        return Points(positions, balanced(np.vstack([self._logs(groups[:-1], positions), last])))

    def _from_triangles(self, groups: list[_Group], samples: int, sets: int) -> Points:
        """Each group integrates its share of the whole, with the density that it really has."""
        groups, seeds = [each._replace(lead=None) for each in groups], self._seeds.spawn(GROUPS)

        def drawn(n: int) -> tuple[Array, Array]:
            group = groups[n]
            with np.errstate(all="ignore"):
                tables = self._tables.get(
                    (n, group.rest.tobytes()),
                    lambda: Triangles.of(self._system, self._guide(group), group.power, _CELLS),
                )
                return tables.points(
                    CHAINS * samples // sets, sets, np.random.default_rng(seeds[n])
                )

        parts, densities = zip(*self._spread(drawn, range(GROUPS)), strict=True)
        logs, own = self._logs(groups, positions := np.concatenate(parts)), np.arange(GROUPS)

        def weights(logs: Array) -> Array:
            """(groups, n) of each group's own points."""
            return np.asarray(logs.reshape(GROUPS, GROUPS, -1)[own, own] - densities)

        logs -= np.logaddexp.reduce(weights(logs), axis=1, keepdims=True)
        return Points(positions, weights(logs - np.logaddexp.reduce(logs)).ravel())

    def draw(
        self, rest: Array, lead: Exponents | None, own: Array, count: int, sets: int = 1
    ) -> Points:
        """`scatter` gives the true error of several `sets`, and for one that of random points."""
        system, shared = self._system, self._shared
        if system.size == 2:
            components = shared.cores.hamiltonian.components
            return _quadrature(shared.guide(rest, lead), system, components)
        groups, samples = self._groups(rest, lead, own), max(count // (CHAINS * GROUPS), 2)
        if has_triangles(system):
            return self._from_triangles(groups, samples, sets)
        return self._from_chains(groups, samples)

    def wall(self, points: Points, walked: TabledGuide, height: float) -> Array:
        """A potential that rises over the outermost points, where no state should be.

        The sampled H is not Hermitian on a function that runs past them, and would give it any
        energy.
        """
        if self._system.size == 2:
            return np.zeros(len(points.positions))
        guides = walked, self._shared.guide(self.compact)
        logs = [self._shared.log_guide(each, points.positions) for each in guides]
        shares, counts = points.log_measure + 2 * np.array(logs), points.counts
        shares -= np.logaddexp.reduce(shares, axis=1, keepdims=True)
        order = np.argsort(depth := np.log(counts) - shares.max(axis=0))
        edge = np.interp(0.985 * counts.sum(), np.cumsum(counts[order]), depth[order])
        return np.asarray(height * np.expm1(0.5 * np.clip(depth - edge, 0, 40)))
