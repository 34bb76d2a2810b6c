"""The course of the search for a `SolvedTrial`: settle, choose a shape, and grow while it pays."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.memo import Memo, forgetful
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.streams import Spread
from mcfqmc.trial import slow, solution
from mcfqmc.trial.contest import Contest
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.drops import with_stars
from mcfqmc.trial.faint import held_together
from mcfqmc.trial.forecast import saving, truncation, walk_seconds
from mcfqmc.trial.growth import GROWTH, GUIDE_STIFFNESS, LEAST_POINTS, OWN_STIFFNESS, Growth
from mcfqmc.trial.linear import measured_on
from mcfqmc.trial.offers import WIDEST
from mcfqmc.trial.polish import Polisher
from mcfqmc.trial.solution import Effort, Search
from mcfqmc.trial.solved import Shared, SolvedModel
from mcfqmc.trial.step import Shape, Step
from mcfqmc.trial.structures import Wave, permutations
from mcfqmc.trial.vocabulary import Vocabulary, vocabulary_of

_MOST_ROUNDS, _PATIENCE = 30, 6
_MOST_TERMS, _MOST_SUMS = 1300, 60  # for many bosons more terms gain little, and slow the walk
_DEFAULT_SHARE = 1e-5  # of the kinetic energy: the error aimed at without a target
_FEW_IMAGES = 40  # of a term, past which the first basis is made smaller
_SLIGHT_GAIN = 0.85  # the share of the walk that a round leaves, above which it counts as a miss
_COMPACT = 5.0  # times the size of a pair
_FREE_SECONDS = 0.4
_CLEARING_SECONDS = 40.0  # that it may take to tell a level from its neighbours

_is_better = partial(solution.is_better, weight=0.1)


def _is_exact(step: Step) -> bool:
    """The error is large if the points have missed the state, or a lower level is lost."""
    return max(step.state.spread, 0.1 * step.state.error) < 1e-7 * step.kinetic


def _ends_search(step: Step) -> bool:
    """A pair's shapes cost little, and are all tried."""
    return step.model.system.size > 2 and _is_exact(step)


def _is_compact(step: Step) -> bool:
    """A polynomial in r itself would run wild in a long tail, or in a trap that is far too wide."""
    distance = np.max(step.terms[1] @ step.state.density)
    return bool(distance < _COMPACT * step.model.shared.cores.lengths.max())


def _has_fallen(new: Step, old: Step, effort: Effort) -> bool:
    noise = 2 * math.hypot(new.state.error, old.state.error)
    gain = old.state.energy - new.state.energy
    return gain > max(noise, effort.target or 0) and _is_better(new, old)


def vocabulary_for(hamiltonian: Hamiltonian, level: int) -> Vocabulary | None:
    """None for so many like bosons that sums over pairs beat explicit permutations."""
    system = hamiltonian.system
    orders = math.prod(map(math.factorial, system.counts))
    takes_sums = system.is_scalar and not system.nucleons and (orders > 24 or system.size > 7)
    return None if takes_sums else vocabulary_of(hamiltonian, level)


def search_for(
    hamiltonian: Hamiltonian, level: int, threshold: float, spread: Spread, memo: Memo, bar: float
) -> Search:
    system, shared = hamiltonian.system, Shared(Cores(hamiltonian), spread)
    words = vocabulary_for(hamiltonian, level)

    def search(waves: Sequence[Wave], bar: float) -> SolvedSearch:
        own = words if not words or waves == words.waves else Vocabulary(hamiltonian, waves)
        name = f"{system!r}, level {level}, waves {waves}"
        return SolvedSearch(Growth(shared, own, level, threshold, spread, memo, name), bar)

    waves = words.waves if words else ()
    is_contested = system.nucleons and system.size > 2 and hamiltonian.is_central and not level
    return Contest(waves, search, bar) if is_contested and len(waves) > 1 else search(waves, bar)


def like_a_gaussian(hamiltonian: Hamiltonian, width: float, spread: Spread) -> SolvedModel:
    """The solved pair inside any core, times about exp(-r²/2 width²), and the simplest term."""
    words = vocabulary_for(hamiltonian, 0)
    growth = Growth(Shared(Cores(hamiltonian), spread), words, 0, 0.0, spread, forgetful, "")
    growth.guide = growth.cores.gaussian(width)
    model = growth.attempt(1, growth.points(1, growth.guide), Shape(growth.guide, 0.5)).model
    return model.part(np.arange(1), np.ones(1))


class SolvedSearch:
    """A level that is seen to lie above the `bar` is of no more interest."""

    def __init__(self, growth: Growth, bar: float) -> None:
        self._growth, self._system, self._bar = growth, growth.system, bar
        system, words, level = growth.system, growth.vocabulary, growth.level
        structures = len(words.orbits.seeds) if words else 0
        self._size = 36 + 12 * min(level, 8) + 2 * structures + 4 * len(system.kinds)
        has_operators = any(term.operator for term in growth.hamiltonian.pair_terms)
        if (
            words
            and not has_operators
            and (order := len(permutations(system).orders)) > _FEW_IMAGES
        ):
            self._size = max(round(self._size * (_FEW_IMAGES / order) ** 0.6), 8 + 4 * level)
        self._polisher = Polisher(self._growth)
        self._is_falling = False  # whether more terms have just gained more than the target

    @property
    def _is_coupled_pair(self) -> bool:
        return self._system.size == 2 and not self._growth.hamiltonian.is_central

    def _own_rest(self, step: Step) -> Array:
        """A tensor force's pair is solved in a deep well, whose tail a stiff rest would keep."""
        stiffness = GUIDE_STIFFNESS if self._is_coupled_pair else OWN_STIFFNESS
        return self._growth.fitted(step, stiffness, not self._is_coupled_pair)[0]

    def _settled(
        self, shape: Shape, rounds: int = _MOST_ROUNDS, course: list[Step] | None = None
    ) -> Step:
        """Fit ψ to the state, and the state in ψ, in turn. An unbound one widens for ever.

        Each round's step is added to `course`.
        """
        growth, waited, best = self._growth, 0, self._growth.last
        for number in range(rounds):
            step = growth.attempt(self._size, growth.points(2 * self._size, shape.rest), shape)
            if course is not None:
                course.append(step)
            state, before, waited = step.state, (best or step).state, waited + 1
            if best is None or _is_better(step, best):
                best, waited = step, 0
            elif state.spread > 10 * best.state.spread and waited < _PATIENCE:
                continue  # a fault of sampling
            growth.last = step
            if number and state.energy - 4 * step.doubt > self._bar:
                return step
            growth.steady(step)
            if _ends_search(step) and len(step.states) > growth.level:
                return step
            if growth.is_spread_out(step) and growth.is_spread_out(step := growth.remeasured(step)):
                growth.last = step
                return step
            growth.guide, change = growth.fitted(step, GUIDE_STIFFNESS, False)
            is_falling = before.energy - state.energy > 2 * before.error + 1e-5 * step.kinetic
            if (change < 0.1 and number >= 2 and not is_falling) or waited == _PATIENCE:
                break
            if number or state.spread > 1e-6 * step.kinetic:
                shape = replace(shape, rest=self._own_rest(step))
        assert best is not None
        if waited == _PATIENCE or best.state.spread < 0.5 * step.state.spread:
            growth.guide, step = best.trial.guide, best
        growth.last = step = growth.remeasured(step)
        return step

    @cached_property
    def rough(self) -> Step:
        is_walled = self._growth.offers.is_walled
        if self._system.size == 2 and self._growth.level:
            self._growth.reach_level()
        growth = self._growth
        shape = Shape(growth.guide, 1.0 if is_walled else 0.5, 1.0, not is_walled)
        if growth.threshold == math.inf and growth.vocabulary and self._system.size > 2:
            # In a trap the nodes are often those of a polynomial in the distances themselves.
            points, shapes = (
                growth.points(2 * self._size, shape.rest),
                (shape, replace(shape, power=-1.0)),
            )
            usual, plain = (growth.attempt(self._size, points, each) for each in shapes)
            best = plain if _is_better(plain, usual) and _is_compact(plain) else usual
            if growth.cores.contacts.any():
                linear = growth.attempt(self._size, points, replace(plain.shape, linear=True))
                best = linear if _is_better(linear, best) else best
            shape = best.shape
        step = self._settled(shape)
        is_bound = step.state.energy - 3 * step.doubt < min(growth.threshold, self._bar)
        if is_bound and not (growth.vocabulary or growth.level or _is_exact(step)):
            step = growth.last = with_stars(growth, step)
        return step

    def _shapes(self) -> Iterator[list[Shape]]:
        """Lists of changes, each to the best shape so far."""
        growth = self._growth
        assert growth.last is not None
        if not (growth.last.shape.exponents or self._is_coupled_pair):
            rests = [growth.fitted(growth.last, stiffness, True)[0] for stiffness in (30.0, 0.05)]
            yield [replace(growth.last.shape, rest=rest) for rest in (growth.cores.start(), *rests)]
        if growth.vocabulary:
            is_deep = growth.threshold - growth.last.state.energy > 0.5 * growth.last.kinetic
            is_deep &= growth.threshold < math.inf or _is_compact(growth.last)
            powers = {1.0, 0.5, 0.15, -1.0 if is_deep else 1.0} - {growth.last.shape.power}
            yield [replace(growth.last.shape, power=power) for power in sorted(powers)]
        yield [replace(growth.last.shape, ratio=ratio) for ratio in (0.4, 2.5)]
        if growth.vocabulary and not growth.hamiltonian.is_even and growth.last.shape.flat:
            yield [replace(growth.last.shape, flat=False)]

    def _reshaped(self, step: Step) -> Step:
        """Try other shapes, all on the same points."""
        growth, points = self._growth, self._growth.points(3 * self._size, step.shape.rest)
        best = growth.last = growth.attempt(self._size, points, step.shape)
        for shapes in self._shapes():
            for new in [growth.attempt(self._size, points, shape) for shape in shapes]:
                # A finer map has heavier tails than a small sample shows, so it must clearly win.
                is_finer = new.shape.ratio < best.shape.ratio or new.shape.flat < best.shape.flat
                if (
                    _is_better(new, best)
                    and new.state.spread < (0.75 if is_finer else 2) * best.state.spread
                ):
                    best = new
            growth.last = best
            if _ends_search(best):
                break
        return best

    def _is_unclear(self, step: Step) -> bool:
        """Whether the level may yet be taken for a neighbour, or for the threshold."""
        level, threshold = self._growth.level, self._growth.threshold
        if self._is_falling:
            return True
        if len(step.states) <= level or step.doubt > 0.03 * abs(threshold - step.state.energy):
            return True
        # No affordable basis takes a large cluster far below its soft modes. The walk does that.
        share = 0.3 if self._system.size > 4 and not level else 0.03
        return step.doubt > share * step.gap(threshold)

    def _is_worth(self, price: float, best: Step, effort: Effort) -> bool:
        """Whether a better trial function is worth so many seconds."""
        growth, error = self._growth, effort.target or _DEFAULT_SHARE * best.kinetic
        spent = growth.seconds + price
        if growth.is_clearly_unbound(best):
            return False
        if best.state.energy - 2.5 * best.doubt > self._bar:
            return False
        if self._is_unclear(best) and spent < _CLEARING_SECONDS:
            return True
        if best.state.energy - 3 * best.doubt > growth.threshold:
            return False
        is_coarse = truncation(best, growth.threshold) > error
        return spent < effort.seconds and (is_coarse or saving(best, error) > price)

    def _is_slack(self, best: Step, effort: Effort) -> bool:
        """Whether the size of the state has a fault that matters, and that no walk would mend."""
        growth, state = self._growth, best.state
        is_bound = state.energy + 2 * state.error < growth.threshold
        if not (effort.target and is_bound and slow.is_slow(best, growth.threshold)):
            return False
        if growth.seconds > effort.seconds:
            return False
        left = slow.slack(best.model, state.energy, effort.target, growth.spread)
        return left > 0.3 * effort.target

    def _from_close_by(self, best: Step) -> Step:
        """A search can slide apart past a bound state, or never cross a barrier. So start anew."""
        growth = self._growth
        before = growth.guide, growth.lead, growth.least_points
        growth.least_points, growth.lead = LEAST_POINTS, None
        growth.guide = growth.cores.gaussian(1.5 * float(growth.cores.lengths.max()))
        growth.last, shape = None, replace(best.shape, rest=growth.guide, exponents=None)
        course: list[Step] = []
        new = self._settled(shape, 5, course)
        if new.state.ceiling < min(growth.threshold, best.state.energy) and _is_better(new, best):
            return self._settled(new.shape)
        if growth.is_spread_out(best) and (
            held := held_together(growth, course, _CLEARING_SECONDS)
        ):
            self._size = max(self._size, held.model.size)
            return held
        (growth.guide, growth.lead, growth.least_points), growth.last = before, best
        return best

    def _shaped(self, best: Step, effort: Effort) -> Step:
        growth, price = self._growth, 6 * best.seconds
        for attempt in range(3):
            is_free = price < _FREE_SECONDS and not growth.is_spread_out(best)
            if not (is_free or self._is_worth(price, best, effort)):
                break
            best = growth.remeasured(self._reshaped(best))
            if _ends_search(best):
                break
            guide, change = growth.fitted(best, GUIDE_STIFFNESS, False)
            if change < 0.15 or attempt == 2 or growth.is_spread_out(best) or best.shape.exponents:
                break
            # The new shape has reached a part of the state that the first could not.
            growth.guide, rest = guide, self._own_rest(best)
            best = self._settled(replace(self.rough.shape, rest=rest))
        return best

    def _polished(self, best: Step, effort: Effort) -> Step:
        """With exponents, if they do better."""
        growth, before = self._growth, (self._growth.guide, self._growth.lead)
        new = self._polisher.polished(best, self._size, partial(self._is_worth, effort=effort))
        new = growth.remeasured(new)
        if not _is_better(new, best):
            (growth.guide, growth.lead), new = before, best
        growth.last = new
        return new

    def _is_worth_polishing(self, best: Step, effort: Effort) -> bool:
        is_bound = best.state.energy + 2 * best.state.error < self._growth.threshold
        if not self._polisher.applies or not (is_bound or best.doubt > 0.01 * best.kinetic):
            return False
        return self._is_worth(self._polisher.price(best), best, effort)

    def _sharpened(self, best: Step, effort: Effort) -> Step:
        """A pair's basis is whole from the start, but a force with sharp features needs more."""
        growth, offers = self._growth, self._growth.offers
        while offers.width < WIDEST and self._is_worth(8 * best.seconds + 1, best, effort):
            offers.width = min(round(GROWTH * offers.width), WIDEST)
            rest = self._own_rest(best)
            points, shapes = growth.points(0, rest), (best.shape, replace(best.shape, rest=rest))
            for new in [growth.attempt(self._size, points, shape) for shape in shapes]:
                is_sharper = new.state.spread < 0.7 * best.state.spread and _is_better(new, best)
                best = growth.last = new if is_sharper else best
        return best

    def _with_terms(self, bare: Step, effort: Effort) -> Step:
        """S knows little of a rigid cluster's slow motions, and a walk is too short to mend them.

        Their share of the spread is small, so only the energy shows whether P is needed. Both are
        measured on the same points, or noise alone would now and then let in terms that do harm.
        """
        growth = self._growth
        new = growth.attempt(self._size, growth.points(2 * self._size, bare.shape.rest), bare.shape)
        beside = replace(bare, states=[measured_on(bare.model, new.test)[0]])
        self._is_falling = _has_fallen(new, beside, effort)
        growth.last = new if self._is_falling else bare
        return growth.last

    def refined(self, effort: Effort) -> Step:
        growth, best = self._growth, self.rough
        if self._system.size > 2 and best.state.energy + 3 * best.state.error > growth.threshold:
            best = self._from_close_by(best)
        if _is_exact(best):
            return best
        if has_stars := bool(best.shape.exponents and best.shape.exponents.stars):
            best = self._with_terms(best, effort)
        if not growth.is_held and self._is_worth_polishing(best, effort):
            best = self._polished(best, effort)
        last = best = best if has_stars or growth.is_held else self._shaped(best, effort)
        misses, extra = 0, effort.extra
        most = _MOST_SUMS if not growth.vocabulary and self._system.size > 8 else _MOST_TERMS
        while self._system.size > 2 and self._size < most:
            is_stuck = misses >= 2 + 2 * self._is_unclear(best)
            descends = bool(last.shape.exponents and growth.vocabulary)
            price = (3 + descends) * last.seconds * (1 + misses)
            is_worth = not is_stuck and self._is_worth(price, best, effort)
            if is_stuck or not (is_worth or self._is_slack(best, effort)):
                if not extra or growth.seconds > effort.seconds:
                    break
                extra -= 1
            if descends:
                last = growth.last = self._polisher.descended(last)
            self._size = min(round(GROWTH * self._size), _MOST_TERMS)
            last = growth.attempt(
                self._size, growth.points(2 * self._size, last.shape.rest), last.shape
            )
            last = growth.last = growth.remeasured(last)
            if not growth.is_spread_out(last):
                self._polisher.follow(last)
            share = walk_seconds(last, 1.0) / (walk_seconds(best, 1.0) or math.inf)
            share *= is_worth and not self._is_unclear(best)
            is_gain = share < 1 and _is_better(last, best)
            is_gain &= not (growth.is_held and growth.is_spread_out(last))
            self._is_falling &= _has_fallen(last, best, effort)
            misses += not is_gain or share > _SLIGHT_GAIN
            best = last if is_gain else best
        return growth.for_walking(best) if self._system.size > 2 else self._sharpened(best, effort)

    def on_many_points(self, step: Step) -> Step:
        return self._growth.on_many_points(step)
