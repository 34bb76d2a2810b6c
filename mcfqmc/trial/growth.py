"""The search for a `SolvedTrial`: one round of it, and what passes from round to round.

A round draws points from the guide, offers new terms beside those kept so far, solves the linear
method in all of them, and keeps the terms that the level needs most. While the state has not
settled, the guide is then fitted to its density, and so, more stiffly, are the trial's own pair
functions.
"""

import math
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.tables import TabledGuide
from mcfqmc.memo import Memo, Stage
from mcfqmc.records import Exponents, SolvedTrial, Sums, Words
from mcfqmc.streams import Spread
from mcfqmc.trial.linear import State, judged, means_on, measured_on
from mcfqmc.trial.neighbours import Neighbours, lift
from mcfqmc.trial.offers import Offers
from mcfqmc.trial.points import CHAINS, GROUPS, Points, scatter
from mcfqmc.trial.rest_fit import fit_rest
from mcfqmc.trial.screening import Screen, pool_size
from mcfqmc.trial.selection import Matrices, Penalty
from mcfqmc.trial.slow import is_slow, points_to_settle
from mcfqmc.trial.solution import range_scale
from mcfqmc.trial.solved import SECONDS_PER_OPERATION, Shared, SolvedModel, move_cost
from mcfqmc.trial.spreading import is_hemmed_in
from mcfqmc.trial.step import Shape, Step, levelled
from mcfqmc.trial.survey import MANY_POINTS, Survey, moves_per_point, price
from mcfqmc.trial.thinning import choice, surplus_after, thinned
from mcfqmc.trial.triangles import has_triangles
from mcfqmc.trial.vocabulary import Vocabulary

GUIDE_STIFFNESS, OWN_STIFFNESS = 0.01, 0.5
GROWTH = 1.7  # of the number of terms, from one size of basis to the next
_SPARE_STATES, _MOST_CROWD = 5, 16
_NOISE = 3.0  # a fit's squared change from noise, for each kind, times the points that count
LEAST_POINTS = 6144
_SETS = 16  # of Sobol points among those, whose scatter is their error
_SLOW_ROUND_SECONDS = 0.2
_POINTS_PER_TERM = 80
_SECONDS_PER_FLOP, _SECONDS_PER_KIND = 3e-11, 0.015


def _missed(kinetic: float) -> float:
    """An error of the energy. No function has a negative <T>, so its points have missed it."""
    return 2 * max(-kinetic, 0.0)


class Growth:
    """The `memo` keeps what is slow to compute. `name` must hold all that the course depends on."""

    def __init__(
        self,
        shared: Shared,
        vocabulary: Vocabulary | None,
        level: int,
        threshold: float,
        spread: Spread,
        memo: Memo,
        name: str,
    ) -> None:
        self.shared, self.vocabulary, self.level = shared, vocabulary, level
        self.threshold, self.spread, self.cores = threshold, spread, shared.cores
        self.hamiltonian, self.system = shared.cores.hamiltonian, shared.cores.hamiltonian.system
        self.memo, self.name, self.rounds, self.seconds = memo, name, 0, 0.0
        self.guide = self.cores.start()
        self.lead: Exponents | None = None
        self.survey = Survey(shared, self.guide, spread)
        self.offers = Offers(shared, vocabulary, level)
        has_places = self.system.size > 4 and len(self.system.kinds) > 1 and self.offers.is_walled
        self._neighbours = Neighbours(level, threshold, self.cores.quantum, has_places)
        self.last: Step | None = None
        self.lowest: Step | None = None  # of all rounds, by the safe upper limit of its energy
        self.is_held = False  # whether ψ only follows the state, and is never widened beyond it
        self.least_points = self._drawn = LEAST_POINTS
        if vocabulary:
            shared.keep(vocabulary.orbits)

    @property
    def walked(self) -> TabledGuide:
        return self.shared.guide(self.guide, self.lead)

    def draw(self, count: int, own: Array) -> Points:
        moves = move_cost(self.system, None) + move_cost(self.system, self.lead)
        self.seconds += 0.75 * count * moves * moves_per_point(self.system) * SECONDS_PER_OPERATION
        return self.survey.draw(self.guide, self.lead, own, count)

    def points(self, terms: int, own: Array) -> tuple[Points, Points]:
        """To fit on, and to test on. The price of the first covers both."""
        count = self._drawn = max(_POINTS_PER_TERM * terms, self.least_points)
        if self.system.size == 2:
            return (fit := self.draw(count, own)), fit
        surplus = surplus_after(self.last) if self.last else 1
        count, tested = (n - n % (GROUPS * CHAINS) for n in (count, max(count // 3, 4096)))
        fit = self.draw(surplus * count, own)
        test = self.survey.draw(self.guide, self.lead, own, surplus * tested)
        return self._thinned(fit, surplus), self._thinned(test, surplus)

    def _thinned(self, points: Points, surplus: int) -> Points:
        if surplus == 1 or not (last := self.last):
            return points
        self.seconds += len(points.positions) * last.model.point_cost * SECONDS_PER_OPERATION
        random = np.random.default_rng(self.rounds)
        chosen = self.stage(lambda: choice(points, last.model, last.state.energy, surplus, random))
        return thinned(points, chosen)

    def steady(self, step: Step) -> None:
        """Take more points from now on, if their noise would set the size of the state."""
        if is_slow(step, self.threshold) and step.next_energy > step.state.energy:
            most = self._drawn * min(_SLOW_ROUND_SECONDS / step.seconds, 3)
            self.least_points = max(self.least_points, math.ceil(min(points_to_settle(step), most)))

    @cached_property
    def _floor(self) -> float:
        """A pair has no second set of points to expose a false level, but its lowest is known."""
        if self.system.size > 2 or not self.hamiltonian.is_central or self.cores.kinds[0].well:
            return -math.inf
        return self.cores.kinds[0].lowest - range_scale(self.hamiltonian)

    def _solve(
        self, model: SolvedModel, keep: int, points: tuple[Points, Points]
    ) -> dict[str, Array]:
        (fit, test), last, count = points, self.last, self.level + 2
        size, wanted = len(model.trial.coefficients), count + _SPARE_STATES
        if last:
            wanted += min(last.crowd, _MOST_CROWD)
            below = self._neighbours.below(last.states)
            ground, scale = [*below, last.state][0], last.kinetic / (self.system.size - 1)
            zero, near = (
                ground.energy - 0.3 * scale,
                ground.energy - 0.02 * scale - 0.1 * ground.spread,
            )
            height, level = min(10 * last.state.spread, last.kinetic), last.state.energy
            # Any more would lift a lower level above this one, or spread a poor function out.
            weight = (
                (0.5 + keep / 120) * scale
                + 3 * (level - ground.energy)
                + 40 * last.state.spread**2 / scale
                + 3 * max((lift(each, level) for each in below), default=0.0)
            )
            weight = 1 / weight
        else:
            energy, potential = means_on(model.part(np.arange(1), np.ones(1)), test)
            zero, near = energy - abs(energy - potential), None
            height, level, weight = energy - zero, energy, 0.0
        penalty = Penalty(self.survey.wall(fit, self.walked, height), weight, level)
        matrices = Matrices.on(model, fit, zero, penalty, self.spread)

        def lowest(chosen: Array) -> tuple[Array, Array]:
            if last and (last.crowd or is_slow(last, self.threshold)):
                found = matrices.lowest(chosen, wanted + _SPARE_STATES, near)
                return matrices.relaxed(chosen, found[1])
            energies, vectors = matrices.lowest(chosen, wanted, near)
            is_real = (energies > self._floor) | (energies[-1] <= self._floor)
            return energies[is_real], vectors[is_real]

        order, gains = np.arange(size), np.ones(size)
        states, contested, crowd = judged(model, test, *lowest(order), size, self.spread), 0.0, 0
        if self.system.size > 2:
            order, gains = matrices.select(self._neighbours.targets(states, last), min(keep, size))
            states = judged(model.part(order), test, *lowest(order), size, self.spread)
            contested = self._neighbours.contested(states, last)
            crowd = len(self._neighbours.crowd(states, last))
        found = {
            each.name: [getattr(s, each.name) for s in states[:count]] for each in fields(State)
        }
        more = {"order": order, "gains": gains, "contested": contested, "crowd": crowd}
        more["cost"] = model.cost_of(model.each_program)
        return {name: np.array(value) for name, value in (found | more).items()}

    def stage(self, compute: Stage) -> dict[str, Array]:
        self.rounds += 1
        return self.memo(f"{self.name}, round {self.rounds}", compute)

    def algebra(self, size: int, fit: Points) -> float:
        """The seconds of a round, but for the values of its functions."""
        tables = _SECONDS_PER_KIND * (1 + len(self.system.kinds))
        return size * size * (4 * len(fit.positions) + 12 * size) * _SECONDS_PER_FLOP + tables

    def measured(self, step: Step, model: SolvedModel, test: Points, work: float) -> Step:
        """With another function for the level, found in `work` seconds. Those below are stale."""
        (state, kinetic), self.seconds = measured_on(model, test), self.seconds + work
        state = replace(state, error=state.error + _missed(kinetic))
        trial = replace(
            model.trial, coefficients=state.coefficients, guide=self.guide, lead=self.lead
        )
        return replace(
            step,
            model=levelled(self.shared, trial, test, state),
            states=[*step.states[:-1], state],
            kinetic=abs(kinetic),
            missed=_missed(kinetic),
            shape=replace(step.shape, rest=trial.rest, exponents=trial.exponents),
            test=test,
            seconds=work,
        )

    def _offered(self, keep: int, fit: Points, shape: Shape) -> Words | Sums:
        """Twice as many terms as are kept. If only the basis grows, they are the best of many."""
        last = self.last if self.vocabulary and self.system.size > 2 else None
        grows = last and last.shape is shape and last.model.size < keep and not last.crowd
        count = pool_size(keep) if grows else 2 * keep
        terms = self.offers.terms(fit, self.walked, count, shape, self.last)
        if not (grows and last and isinstance(terms, Words) and len(terms.words) > 2 * keep):
            return terms
        screen = Screen(last, terms, fit, keep)
        targets = self._neighbours.targets(last.states, None)
        found = self.stage(lambda: screen.passed(targets, self.spread))
        each = found["cost"] * SECONDS_PER_OPERATION + len(terms.words) ** 2 * _SECONDS_PER_FLOP
        self.seconds += len(screen.points.positions) * float(each)
        self.offers.note(terms, found["gains"])
        return replace(terms, words=terms.words[found["chosen"]])

    def attempt(self, keep: int, points: tuple[Points, Points], shape: Shape) -> Step:
        """One linear problem. Nothing of it passes to the next, unless that is made `last`."""
        fit, test = points
        terms = self._offered(keep, fit, shape)
        size = len(terms.words if isinstance(terms, Words) else terms.features)
        cores = self.cores
        trial = SolvedTrial(
            cores.lengths, cores.wells, shape.rest, self.guide, terms, np.zeros(size)
        )
        trial = replace(trial, exponents=shape.exponents, lead=self.lead, home=cores.home)
        model = SolvedModel(self.shared, trial)
        found = self.stage(lambda: self._solve(model, keep, points))
        states = [
            State(c, float(e), float(d), float(s), w, float(m))
            for c, e, d, s, w, m in zip(*(found[each.name] for each in fields(State)), strict=True)
        ]
        order, gains = found["order"], found["gains"]
        self.offers.note(terms, gains)
        work = 1.6 * len(fit.positions) * float(found["cost"]) * SECONDS_PER_OPERATION
        work += self.algebra(size, fit)
        self.seconds += work
        above = math.inf
        if len(states) > self.level + 1:
            self._neighbours.note_next(following := states.pop())
            above = following.ceiling
        if self.last and shape.exponents:  # a shell suits one level, and the next is seen less well
            above = min(above, self.last.next_energy)
        model = levelled(
            self.shared, model.part(order, states[-1].coefficients).trial, test, states[-1]
        )
        stride = 1 if self.system.size == 2 else len(test.positions) // 4096 | 1
        energy, potential = means_on(
            model, Points(test.positions[::stride], test.log_measure[::stride])
        )
        missed = _missed(energy - potential)
        states[-1] = replace(states[-1], error=states[-1].error + missed)
        states[-1] = replace(states[-1], error=states[-1].error + self._neighbours.lost(states))
        step = Step(
            model,
            states,
            above,
            abs(energy - potential),
            shape,
            gains[order],
            test,
            work,
            contested=float(found["contested"]),
            crowd=int(found["crowd"]),
            is_held=self.is_held,
            missed=missed,
        )
        if len(states) > self.level:
            self.lowest = min(self.lowest or step, step, key=lambda each: each.state.ceiling)
        return step

    def fitted(self, step: Step, stiffness: float, own: bool) -> tuple[Array, float]:
        """A rest moved toward the state's density, and how far ln ψ had to go, or 0 if by noise.

        It is the guide's, or the trial's `own`.
        """
        test, wanted = step.test, step.density
        rest, now = (step.trial.rest, step.model.guide) if own else (self.guide, self.walked)
        logs = test.log_measure + 2 * self.shared.log_guide(now, test.positions)
        weights = np.exp(logs - logs.max()), wanted
        rest, change = fit_rest(self.cores, rest, step.terms, weights, stiffness)
        change *= change**2 > _NOISE * len(self.system.kinds) * float(wanted @ wanted)
        if is_hemmed_in(step, self.threshold) and not self.is_held:
            return self.cores.widened(rest, step.reach(wanted)), max(change, 0.12)
        return rest, change

    def remeasured(self, step: Step) -> Step:
        """On many more points, if only the noise hides on which side of the threshold it is."""
        state = step.state
        is_close = abs(state.energy - self.threshold) < 4 * state.error
        if self.system.size == 2 or not is_close or state.spread**2 > state.error * step.scale:
            return step
        return self.on_many_points(step)

    def undercut(self, step: Step) -> float:
        """How far below a step the level lies, if an earlier round proves that it holds another.

        A small spread can win over a low energy, and every eigenfunction has one.
        """
        record, floor = self.lowest, step.state.energy - 2 * step.doubt
        if self.system.size == 2 or not record or record.state.ceiling > floor:
            return 0.0
        leak = record.state.error * bool(self.level)  # of the levels below
        again = self.on_many_points(record)
        if again.state.energy + 3 * again.state.error + leak > floor:
            return 0.0
        return step.state.energy - again.state.energy + again.doubt

    def price_of_many(self, step: Step) -> float:
        return price(step.model, MANY_POINTS)

    def on_many_points(self, step: Step) -> Step:
        state, model, count = step.state, step.model, MANY_POINTS
        sets = _SETS if has_triangles(self.system) else CHAINS
        points = self.survey.draw(
            model.trial.guide, model.trial.lead, model.trial.rest, count, sets
        )
        found = model.products(points.positions)
        energy, potential = found.means(weights := points.shares(found.log_guide))
        error = scatter(weights * found.shifts(energy), sets) / float(weights @ found.norms)
        error += max(_missed(energy - potential), step.missed)
        state = replace(state, energy=energy, error=error)
        self.seconds += self.price_of_many(step)
        return replace(step, states=[*step.states[:-1], state])
