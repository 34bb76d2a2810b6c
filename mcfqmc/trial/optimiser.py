"""The automatic trial function for one level of a Hamiltonian.

Two steps alternate on fresh points: the linear method finds P for the level, and ψ² is fitted to
the density χ² that results. ψ so becomes as wide as the state, and no wider. Then the smoothness
of ψ and the length of P's basis are chosen for the least spread of the local energy, and a last,
larger linear problem fixes P. The random stream is the same in every run.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Feature, Plan, Trial
from mcfqmc.streams import Spread
from mcfqmc.trial.features import candidates
from mcfqmc.trial.jastrow import Jastrow, starting_size
from mcfqmc.trial.linear import State, lowest_states, steadied
from mcfqmc.trial.model import Model, independent
from mcfqmc.trial.neighbours import mixing
from mcfqmc.trial.points import Points, Sampler, with_close_pairs
from mcfqmc.trial.series_forecast import is_gentle, usual_seconds, walk_seconds
from mcfqmc.trial.solution import Effort, Solution, is_better

_MOST_ROUNDS = 40
_PATIENCE = 5  # rounds without a better trial function
_SMOOTHING = 1e-2
_PAIR_DEGREE = 14
# Products in P, points to fit them on, and the spread of the local energy, over the gap to the
# threshold, below which the next tier would not repay its cost, however tight the target; and the
# seconds of walking that this tier is worth.
_TIERS = ((150, 40_960, 0.04, 1.0), (380, 122_880, 0.2, 5.0), (800, 245_760, 0.0, 30.0))
_OUTDONE = 5  # times a rival's walk, which no further tier would make up for


@dataclass(frozen=True, eq=False)
class Optimised(Solution):
    model: Model
    following: tuple[State, ...] = ()  # the next level, if there is one

    def is_pure(self, target: float | None) -> bool:
        """Whether the levels beside it are held well enough to leave its energy alone."""
        states, shift = [*self.states, *self.following], abs(self.state.energy)
        mixed = mixing(states, len(self.states) - 1, self.scale, shift)
        return self.model.system.size == 2 or 2 * mixed < (target or math.inf)

    @property
    def trial(self) -> Trial:
        return self.model.trial

    @property
    def ratio(self) -> float:
        """The length of P's basis over that of ψ's."""
        return self.trial.feature_length / self.trial.length


def _solved(model: Model, points: tuple[Points, Points], level: int, spread: Spread) -> Optimised:
    """With new coefficients."""
    cut = 1e-13 if model.system.size == 2 else 1e-11
    states = lowest_states(model, *points, level + 2, spread, cut)
    states, following = states[: level + 1], tuple(states[level + 1 :])
    above = following[0].ceiling if following else math.inf
    model = Model(model.hamiltonian, replace(model.trial, coefficients=states[-1].coefficients))
    some = slice(None, None, 1 if model.system.size == 2 else len(points[1].positions) // 2048 | 1)
    values, density = model.values(points[1].positions[some]), states[-1].density[some]
    norm = np.maximum(np.sum(values.trial**2, axis=0), 1e-300)
    potential = density @ (np.sum(values.trial * values.potential, axis=0) / norm) / density.sum()
    return Optimised(model, states, above, abs(states[-1].energy - potential), following)


def _steadied(
    found: Optimised, points: tuple[Points, Points], threshold: float, spread: Spread
) -> Optimised:
    """Only a level that is well apart from its neighbours can be told by its residual."""
    state, (*lower, _) = found.state, found.states
    gap = min([found.gap(threshold), *(state.energy - each.energy for each in lower)])
    if not state.spread < 0.2 * gap:
        return found
    state = steadied(found.model, *points, state, spread)
    model = Model(found.model.hamiltonian, replace(found.trial, coefficients=state.coefficients))
    return replace(found, model=model, states=[*lower, state])


def _points(sampler: Sampler, model: Model, fit: int, test: int) -> tuple[Points, Points]:
    """Points to fit on, and others to test on."""
    fitted, tested = sampler.draw(model, fit), sampler.draw(model, test)
    if model.system.size > 2 and not model.hamiltonian.is_even:
        fitted = with_close_pairs(fitted, model)
    return fitted, tested


class _Search:
    """What the stages share: the chains, which follow ψ as it changes, and the linear solver."""

    def __init__(self, compact: Jastrow, level: int, spread: Spread) -> None:
        self.hamiltonian, self.level, self.spread = compact.hamiltonian, level, spread
        self.system = self.hamiltonian.system
        self.sampler = Sampler(Model(self.hamiltonian, compact.trial()), spread)

    def points(self, jastrow: Jastrow, fit: int, test: int) -> tuple[Points, Points]:
        return _points(self.sampler, Model(self.hamiltonian, jastrow.trial()), fit, test)

    def features(self, length: float, budget: int) -> tuple[Feature, ...]:
        # Sharp functions can bend at distances that few points reach, which gives the local energy
        # heavy tails. Only a potential with odd powers of r needs them.
        sign = 1 if self.hamiltonian.is_even else -1
        degree = min(32 + 4 * self.level, 96) if self.system.size == 2 else _PAIR_DEGREE
        functions = [sign * n for n in range(1, degree + 1)]
        if self.system.size == 2:
            return tuple(candidates(self.hamiltonian, functions, 0))
        sums = len(candidates(self.hamiltonian, functions, 0))
        for surplus in (1.2, 3):  # few repeat others, unless the particles are alike
            offered = candidates(self.hamiltonian, functions, round(surplus * budget))
            if len(found := independent(self.hamiltonian, offered, length)) >= sums + budget:
                break
        return found[: sums + budget]

    def solve(
        self,
        jastrow: Jastrow,
        features: tuple[Feature, ...],
        ratio: float,
        points: tuple[Points, Points],
    ) -> Optimised:
        trial = replace(
            jastrow.trial(),
            features=features,
            coefficients=np.zeros(len(features)),
            feature_length=ratio * jastrow.length,
        )
        return _solved(Model(self.hamiltonian, trial), points, self.level, self.spread)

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


_is_better = partial(is_better, weight=0.3)


def _best_length(
    search: _Search, jastrow: Jastrow, found: Optimised, points: tuple[Points, Points]
) -> Optimised:
    """Shorten or stretch P's basis for as long as that helps."""
    start = found
    for factor in (0.75, 1 / 0.75):
        while 0.15 < (ratio := factor * found.ratio) < 5:
            new = search.solve(jastrow, found.trial.features, ratio, points)
            if not _is_better(new, found):
                break
            found = new
        if found is not start:
            break
    return found


def _widen(search: _Search, jastrow: Jastrow, size: float) -> tuple[Jastrow, float]:
    """Alternate the two steps until ψ settles. A level that is not bound never lets it."""
    features = search.features(size, 30 * (1 + min(search.level, 3)))
    count, ratio, waited = (16_384 if search.level else 5120), 1.0, 0
    best: tuple[Jastrow, Optimised] | None = None
    for _ in range(_MOST_ROUNDS):
        points = search.points(jastrow, count, count // 2)
        found = search.solve(jastrow, features, ratio, points)
        if best is None:
            found = _best_length(search, jastrow, found, points)
        ratio, waited = found.ratio, waited + 1
        if best is None or _is_better(found, best[1]):
            best, waited = (jastrow, found), 0
        jastrow, change = search.refit(jastrow, found, points[1], _SMOOTHING)
        logs = np.log(search.system.distances(points[1].positions)).mean(axis=1)
        reach = math.exp(_wanted(found) @ logs)
        # Around a halo the basis must still resolve the potential.
        length = reach * min(1, 2 * size / reach) ** 0.6
        if abs(math.log(length / jastrow.length)) > 0.1:
            if ratio > 1:  # P was making up for too narrow a ψ
                ratio = max(1.0, ratio * jastrow.length / length)
            jastrow = jastrow.with_length(length)
        top = best[1].state
        if change < 0.05 and abs(found.state.energy - top.energy) < 3 * top.error + 0.01 * abs(
            top.energy
        ):
            return jastrow, ratio
        if waited == _PATIENCE:
            break
    assert best is not None
    return best[0], best[1].ratio


def _refine(search: _Search, jastrow: Jastrow, ratio: float) -> tuple[Jastrow, float]:
    """Choose the length of P's basis and the smoothing of ψ, all on the same points."""
    points, features = (
        search.points(jastrow, 12288, 8192),
        search.features(ratio * jastrow.length, 110),
    )
    first = _best_length(search, jastrow, search.solve(jastrow, features, ratio, points), points)
    best, found = jastrow, first
    for smoothing in (1e2 * _SMOOTHING, 1e-2 * _SMOOTHING):
        other = search.refit(jastrow, first, points[1], smoothing)[0]
        new = search.solve(other, features, first.ratio, points)
        if _is_better(new, found):
            best, found = other, new
    return best, found.ratio


def _is_gain(new: Optimised, old: Optimised) -> bool:
    """More terms have heavier tails, and suit Sobol points less. So they must clearly win."""
    share = 0.7 if new.model.system.size == 3 else 1.0
    return _is_better(new, old) and usual_seconds(new, 1) < share * usual_seconds(old, 1)


class SeriesSearch:
    """For a potential that attracts somewhere."""

    def __init__(
        self, hamiltonian: Hamiltonian, level: int, threshold: float, spread: Spread
    ) -> None:
        size = starting_size(hamiltonian) or hamiltonian.length
        start = Jastrow.of_size(hamiltonian, size * (1 + 0.5 * min(level, 4)))
        self._search = _Search(Jastrow.of_size(hamiltonian, size), level, spread)
        self._threshold, self._settled = threshold, _widen(self._search, start, size)

    @cached_property
    def rough(self) -> Optimised:
        search, (jastrow, ratio) = self._search, self._settled
        features = search.features(ratio * jastrow.length, 60)
        return search.solve(jastrow, features, ratio, search.points(jastrow, 8192, 4096))

    @cached_property
    def _of_a_pair(self) -> Optimised:
        return self._refined(Effort())

    def refined(self, effort: Effort, rival: float = math.inf) -> Optimised:
        """`rival` is the `usual_seconds` of another function, to an error of 1."""
        return self._of_a_pair if self._search.system.size == 2 else self._refined(effort, rival)

    def _refined(self, effort: Effort, rival: float = math.inf) -> Optimised:
        search, threshold, best = self._search, self._threshold, self.rough
        if search.system.size > 2 and effort.target and is_gentle(best):
            jastrow, ratio = self._settled
            if walk_seconds(best, effort) > 0.1:
                features = search.features(ratio * jastrow.length, 125)
                points = search.points(jastrow, 14_336, 4096)
                found = search.solve(jastrow, features, ratio, points)
                if walk_seconds(found, effort) > 0.2:
                    found = _steadied(found, points, threshold, search.spread)
                best = found if _is_better(found, best) else best
            if walk_seconds(best, effort) < _TIERS[0][3] and best.is_pure(effort.target):
                return best
        jastrow, ratio = _refine(search, *self._settled)
        for number, (budget, count, enough, _) in enumerate(_TIERS):
            features = search.features(ratio * jastrow.length, budget)
            count //= 2 if number and search.system.size == 3 else 1
            points = search.points(jastrow, count, count // 5)
            found = search.solve(jastrow, features, ratio, points)
            found = _steadied(found, points, threshold, search.spread)
            is_needed = not best.is_pure(effort.target) and _is_better(found, best)
            best = found if best is self.rough or is_needed or _is_gain(found, best) else best
            state, price = best.state, _TIERS[min(number + 1, len(_TIERS) - 1)][3]
            enough *= 2 if search.hamiltonian.components > 1 else 1  # spins make a tier dearer
            settled = state.spread < enough * (threshold - state.energy)
            if effort.target and search.system.size == 3 and search.hamiltonian.is_even:
                # In a smooth force a trimer gains much from each tier.
                settled &= usual_seconds(best, effort.target) < 2 * price
            settled = settled or walk_seconds(best, effort) < price
            settled = settled and best.is_pure(effort.target)
            settled = settled or (number > 0 and best is not found and search.system.size == 3)
            settled |= search.system.size > 3 and usual_seconds(best, 1) > _OUTDONE * rival
            if settled or state.energy > threshold or search.system.size == 2:
                break
            # The small basis that shaped ψ may have missed part of the state.
            jastrow = search.refit(jastrow, found, points[1], 10 * _SMOOTHING)[0]
        return best


def refitted(
    hamiltonian: Hamiltonian, level: int, spread: Spread, hint: Plan, effort: Effort
) -> Optimised | None:
    """A neighbouring problem's trial function with new coefficients, if that is about as good."""
    trial = hint.trial
    if not isinstance(trial, Trial) or trial.stars or hamiltonian.components > 1:
        return None
    if len(trial.series) != len(hamiltonian.system.kinds):
        return None
    model, count = Model(hamiltonian, trial), 2048 * math.ceil(len(trial.features) / 16)
    found = _solved(model, _points(Sampler(model, spread), model, count, 4096), level, spread)
    is_alike = found.state.spread / found.kinetic < 1.3 * hint.spread / hint.kinetic_energy
    return found if is_alike or walk_seconds(found, effort) < _TIERS[0][3] else None
