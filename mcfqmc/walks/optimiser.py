"""The automatic trial function for one level of a Hamiltonian.

Two steps alternate on fresh points: the linear method finds P for the level, and ψ² is fitted to
the density χ² that results. ψ so becomes as wide as the state, and no wider. Then the smoothness
of ψ and the length of P's basis are chosen for the least spread of the local energy, and a last,
larger linear problem fixes P. The random stream is the same in every run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.guide import Moves
from mcfqmc.physics.features import candidates
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.trial import Model, independent
from mcfqmc.records import Feature, Trial
from mcfqmc.walks.jastrow import Jastrow, starting_size
from mcfqmc.walks.linear import Points, State, lowest_states
from mcfqmc.walks.metropolis import Chains, tempered_power
from mcfqmc.walks.streams import Purpose, Spread, stream

_CHAINS = 256
_MOST_ROUNDS = 40
_PATIENCE = 6  # rounds without a lower energy
_SMOOTHING = 1e-2
_SHARP_DEGREE = 14
_ROUGH_SPREAD = 0.025  # over the gap to the threshold: past this a larger basis repays its cost


@dataclass(frozen=True, eq=False)
class Optimised:
    """A trial function, and the variational estimates of its level and those below."""

    trial: Trial
    states: list[State]
    test: Points

    @property
    def state(self) -> State:
        return self.states[-1]

    def kinetic_energy(self, hamiltonian: Hamiltonian) -> float:
        values = Model(hamiltonian, self.trial).values(self.test.positions)
        potential = np.sum(values.trial * values.potential, axis=0)
        norm = np.maximum(np.sum(values.trial**2, axis=0), 1e-300)
        return abs(float(self.state.energy - self.state.density @ (potential / norm)))


class _Search:
    """What the stages share: the chains, which follow ψ as it changes, and the linear solver."""

    def __init__(self, start: Jastrow, level: int, spread: Spread) -> None:
        self.hamiltonian, self.level, self.spread = start.hamiltonian, level, spread
        self.system = self.hamiltonian.system
        model = Model(self.hamiltonian, start.trial())
        self.chains = Chains(model, _CHAINS, start.length, stream(Purpose.OPTIMISER))
        step = 0.3 * start.length * math.sqrt(self.system.masses.min())
        self.moves = self.chains.tune(Moves(tempered_power(model), step, start.length), 8)

    def points(self, jastrow: Jastrow, fit: int, test: int) -> tuple[Points, Points]:
        """Points to fit on and points to test on: by Metropolis, or for a pair by quadrature."""
        if self.system.size == 2:
            nodes, weights = np.polynomial.legendre.leggauss(8)
            x = ((np.arange(256)[:, None] + 0.5 + 0.5 * nodes) / 256).ravel()
            r = jastrow.length * x / (1 - x)
            positions = np.zeros((len(r), 2, self.system.dimensions))
            positions[:, 0, 0] = r
            measure = np.tile(weights, 256) * r ** (self.system.dimensions - 1) / (1 - x) ** 2
            return (Points(positions, np.log(measure)),) * 2
        model = self.chains.model = Model(self.hamiltonian, jastrow.trial())
        both = []
        for count in (fit, test):
            self.moves = self.chains.tune(self.moves, 4)
            steps = 4 + self.system.size // 2
            positions = self.chains.positions(
                self.chains.advance(self.moves, steps, count // _CHAINS)
            )
            both.append(Points(positions, -self.moves.power * model.log_guide(positions)))
        return both[0], both[1]

    def features(self, length: float, budget: int) -> tuple[Feature, ...]:
        if self.system.size == 2:
            return tuple(candidates(self.hamiltonian, min(24 + 4 * self.level, 80), 0))
        sharp = len(candidates(self.hamiltonian, _SHARP_DEGREE, 0))
        offered = candidates(self.hamiltonian, _SHARP_DEGREE, 2 * budget)
        return independent(self.hamiltonian, offered, length)[: sharp + budget]

    def solve(
        self,
        jastrow: Jastrow,
        features: tuple[Feature, ...],
        ratio: float,
        points: tuple[Points, Points],
    ) -> Optimised:
        """`ratio` is the length of P's basis over that of ψ's."""
        trial = replace(
            jastrow.trial(),
            features=features,
            coefficients=np.zeros(len(features)),
            feature_length=ratio * jastrow.length,
        )
        cut = 1e-13 if self.system.size == 2 else 1e-11
        states = lowest_states(
            Model(self.hamiltonian, trial), *points, self.level + 1, self.spread, cut
        )
        return Optimised(replace(trial, coefficients=states[-1].coefficients), states, points[1])

    def refit(
        self, jastrow: Jastrow, found: Optimised, points: Points, smoothing: float
    ) -> tuple[Jastrow, float]:
        now = points.weights(Model(self.hamiltonian, jastrow.trial()))
        return jastrow.towards(
            self.system.distances(points.positions), now, _wanted(found), smoothing
        )


def _wanted(found: Optimised) -> Array:
    """The level's density, with a little of the lower ones so that ψ keeps them in reach."""
    return 0.9 * found.state.density + 0.1 * np.mean([s.density for s in found.states], axis=0)


def _widen(search: _Search, jastrow: Jastrow, size: float) -> Jastrow:
    """Alternate the two steps until ψ settles. A level that is not bound never lets it."""
    features = search.features(size, 30 * (1 + min(search.level, 3)))
    count = 8192 * (1 + min(search.level, 1))
    best, lowest, waited = jastrow, math.inf, 0
    for _ in range(_MOST_ROUNDS):
        points = search.points(jastrow, count, count // 2)
        found = search.solve(jastrow, features, 1.0, points)
        waited += 1
        if found.state.ceiling < lowest and len(found.states) > search.level:
            best, lowest, waited = jastrow, found.state.ceiling, 0
        jastrow, change = search.refit(jastrow, found, points[1], _SMOOTHING)
        logs = np.log(search.system.distances(points[1].positions)).mean(axis=1)
        reach = math.exp(_wanted(found) @ logs)
        # Around a halo the basis must still resolve the potential.
        length = reach * min(1, 2 * size / reach) ** 0.6
        if abs(math.log(length / jastrow.length)) > 0.1:
            jastrow = jastrow.with_length(length)
        if change < 0.05 and found.state.energy < lowest + 2 * found.state.error + 0.01 * abs(
            lowest
        ):
            return jastrow
        if waited == _PATIENCE:
            break
    return best


def _merit(found: Optimised) -> float:
    """Lower is better. The energy is there to keep a higher level's small spread from winning."""
    return found.state.ceiling + 0.3 * found.state.spread


def _refine(
    search: _Search, jastrow: Jastrow, features: tuple[Feature, ...]
) -> tuple[Jastrow, float]:
    """Choose the smoothing of ψ and the ratio of lengths, all on the same points."""
    points = search.points(jastrow, 12288, 8192)
    first = search.solve(jastrow, features, 1.0, points)
    tried = [(_merit(first), jastrow, 1.0)]
    for smoothing in (1e2 * _SMOOTHING, 1e-2 * _SMOOTHING):
        other = search.refit(jastrow, first, points[1], smoothing)[0]
        tried.append((_merit(search.solve(other, features, 1.0, points)), other, 1.0))
    merit, jastrow, ratio = min(tried, key=lambda each: each[0])
    for factor in (0.75, 1 / 0.75) if search.system.size > 2 else ():
        while 0.2 < ratio < 5:
            new = _merit(search.solve(jastrow, features, ratio * factor, points))
            if not new < merit:
                break
            merit, ratio = new, ratio * factor
        if ratio != 1:
            break
    return jastrow, ratio


def optimise(
    hamiltonian: Hamiltonian,
    level: int,
    threshold: float = 0.0,
    spread: Spread = map,
    rough: bool = False,
) -> Optimised | None:
    """The trial function for a level, or None if nothing attracts. `rough` saves most of the time."""
    size = starting_size(hamiltonian)
    if size is None:
        return None
    start = Jastrow.of_size(hamiltonian, size * (1 + 0.5 * min(level, 4)))
    search = _Search(start, level, spread)
    jastrow = _widen(search, start, size)
    if rough:
        features = search.features(jastrow.length, 60)
        return search.solve(jastrow, features, 1.0, search.points(jastrow, 8192, 8192))
    jastrow, ratio = _refine(search, jastrow, search.features(jastrow.length, 120))
    features = search.features(ratio * jastrow.length, 170)
    found = search.solve(jastrow, features, ratio, search.points(jastrow, 49152, 8192))
    gap = abs(threshold - found.state.energy)
    if search.system.size > 2 and found.state.spread > _ROUGH_SPREAD * gap:
        points = search.points(jastrow, 196608, 32768)
        bases = (features, search.features(ratio * jastrow.length, 400))
        found = min((search.solve(jastrow, each, ratio, points) for each in bases), key=_merit)
    return found
