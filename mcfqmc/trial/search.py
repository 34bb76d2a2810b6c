"""The course of the search for a `SolvedTrial`: settle, choose a shape, and grow while it pays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mcfqmc.memo import Memo, forgetful
from mcfqmc.physics import atoms
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.wells import Home
from mcfqmc.streams import Spread
from mcfqmc.trial import drops, slow
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.faint import held_together
from mcfqmc.trial.favoured import Waves
from mcfqmc.trial.forecast import saving, truncation, walk_seconds
from mcfqmc.trial.growth import GROWTH, GUIDE_STIFFNESS, LEAST_POINTS, Growth
from mcfqmc.trial.guiding import for_walking
from mcfqmc.trial.high_levels import with_plain_tail
from mcfqmc.trial.linear import measured_on
from mcfqmc.trial.neighbours import has_lost_next
from mcfqmc.trial.offers import WIDEST
from mcfqmc.trial.overtones import over_ground
from mcfqmc.trial.points import Points
from mcfqmc.trial.polish import Polisher, is_smoother
from mcfqmc.trial.settling import ends_search, is_better, is_exact, own_rest, reach_level, settled
from mcfqmc.trial.shaping import first_shape, reshaped
from mcfqmc.trial.solution import Effort, Search
from mcfqmc.trial.solved import Shared, SolvedModel
from mcfqmc.trial.spreading import is_clearly_unbound, is_spread_out, is_unsorted, keeps_its_size
from mcfqmc.trial.step import Shape, Step
from mcfqmc.trial.structures import Wave, permutations
from mcfqmc.trial.triangles import has_triangles
from mcfqmc.trial.vocabulary import Vocabulary, vocabulary_of

_MOST_TERMS, _MOST_SUMS = 1300, 60  # for many bosons more terms gain little, and slow the walk
_DEFAULT_SHARE = 1e-5  # of the kinetic energy: the error aimed at without a target
_FEW_IMAGES = 40  # of a term, past which the first basis is made smaller
_SLIGHT_GAIN = 0.85  # the share of the walk that a round leaves, above which it counts as a miss
_FREE_SECONDS = 0.4
_DEEP = 0.05  # of the kinetic energy: so far below its threshold a level is no halo
_CLEARING_SECONDS = 40.0  # that it may take to tell a level from its neighbours


def _has_fallen(new: Step, old: Step, effort: Effort) -> bool:
    noise = 2 * math.hypot(new.state.error, old.state.error)
    gain = old.state.energy - new.state.energy
    return gain > max(noise, effort.target or 0) and is_better(new, old)


def _error(step: Step, effort: Effort) -> float:
    return effort.target or _DEFAULT_SHARE * step.kinetic


def _soundest(course: list[Step], test: Points) -> Step:
    """On points that have wrecked a larger basis. A smaller one may have a lump there too."""

    def fault(step: Step) -> float:
        state = measured_on(step.model, test)[0]
        return state.ceiling + 0.1 * state.spread

    return min(reversed(course), key=fault)


def vocabulary_for(hamiltonian: Hamiltonian, level: int) -> Vocabulary | None:
    """None for so many like bosons that sums over pairs beat explicit permutations."""
    system = hamiltonian.system
    orders = math.prod(map(math.factorial, system.counts))
    takes_sums = system.is_scalar and not system.nucleons and (orders > 24 or system.size > 7)
    return None if takes_sums else vocabulary_of(hamiltonian, level)


def search_for(
    hamiltonian: Hamiltonian,
    level: int,
    threshold: float,
    spread: Spread,
    memo: Memo,
    bar: float,
    home: Home = (),
) -> Search:
    radii = tuple((each.inner, each.outer) for each in home)
    system, shared = hamiltonian.system, Shared(Cores(hamiltonian, home=radii), spread)
    words = vocabulary_for(hamiltonian, level)

    def search(waves: Sequence[Wave], bar: float) -> SolvedSearch:
        own = words if not words or waves == words.waves else Vocabulary(hamiltonian, waves)
        name = f"{system!r}, level {level}, waves {waves}, threshold {threshold!r}, bar {bar!r}"
        name += f", home {radii}" if home else ""
        return SolvedSearch(Growth(shared, own, level, threshold, spread, memo, name), bar)

    waves = words.waves if words else ()
    is_unmixed = system.nucleons and system.size > 2 and hamiltonian.is_central
    has_choice = is_unmixed and not system.symmetry.s_shell
    return Waves(waves, search, bar, level) if has_choice else search(waves, bar)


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

    def _settled(self, shape: Shape) -> Step:
        return settled(self._growth, self._size, shape, self._bar)

    @cached_property
    def rough(self) -> Step:
        growth = self._growth
        if self._system.size == 2 and growth.level:
            reach_level(growth)
        step = self._settled(first_shape(growth, self._size))
        if self._takes_stars(step) and growth.threshold < math.inf:
            step = growth.last = drops.with_stars(growth, step)
        return step

    def _takes_stars(self, step: Step) -> bool:
        growth = self._growth
        is_bound = step.state.energy - 3 * step.doubt < min(growth.threshold, self._bar)
        return is_bound and not (growth.vocabulary or growth.level or is_exact(step))

    def _takes_ground(self, step: Step) -> bool:
        """In a soft force a halo does better without the lowest level's S."""
        growth = self._growth
        if not growth.level or growth.vocabulary or growth.is_held:
            return False
        is_deep = growth.threshold - step.state.energy > _DEEP * step.kinetic
        return is_deep or (growth.offers.is_walled and not is_spread_out(step, growth.threshold))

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

    def _clarified(self, step: Step) -> Step:
        """On many more points, if only noise leaves it unclear and more terms would cost more."""
        growth, noiseless = self._growth, replace(step.state, error=step.missed)
        is_noisy = not self._is_unclear(replace(step, states=[*step.states[:-1], noiseless]))
        if is_noisy and self._is_unclear(step) and growth.price_of_many(step) < 3 * step.seconds:
            return growth.on_many_points(step)
        return growth.remeasured(step)

    def _is_worth(self, price: float, best: Step, effort: Effort) -> bool:
        """Whether a better trial function is worth so many seconds."""
        growth, error = self._growth, _error(best, effort)
        spent = growth.seconds + price
        if is_clearly_unbound(best, growth.threshold):
            return False
        if best.state.energy - 2.5 * best.doubt > self._bar:
            return False
        is_alike = best.crowd and 2 * (best.contested + best.doubt) < error  # any of them will do
        if self._is_unclear(best) and not is_alike and spent < _CLEARING_SECONDS:
            return True
        if best.state.energy - 3 * best.doubt > growth.threshold:
            return False
        is_coarse = truncation(best, growth.threshold) + 2 * best.contested > error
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
        new = settled(growth, self._size, shape, self._bar, 5, course)
        if new.state.ceiling < min(growth.threshold, best.state.energy) and is_better(new, best):
            return self._settled(new.shape)
        # Three particles have points precise enough to show a bond before the level has spread.
        is_apart = has_triangles(self._system) and best.state.energy > growth.threshold
        is_apart |= is_spread_out(best, growth.threshold)
        if is_apart and (held := held_together(growth, course, _CLEARING_SECONDS)):
            self._size = max(self._size, held.model.size)
            return held
        (growth.guide, growth.lead, growth.least_points), growth.last = before, best
        return best

    def _shaped(self, best: Step, effort: Effort) -> Step:
        growth, price = self._growth, 6 * best.seconds
        for attempt in range(3):
            is_free = price < _FREE_SECONDS and not is_spread_out(best, growth.threshold)
            if not (is_free or self._is_worth(price, best, effort)):
                break
            before, best = best, self._clarified(reshaped(growth, self._size, best))
            if ends_search(best):
                break
            guide, change = growth.fitted(best, GUIDE_STIFFNESS, False)
            is_still = change < 0.15 or keeps_its_size(best, before, growth.threshold, 0.2)
            if is_still or attempt == 2 or is_spread_out(best, growth.threshold):
                break
            # The new shape has reached a part of the state that the first could not.
            growth.guide, rest = guide, own_rest(growth, best)
            best = self._settled(replace(self.rough.shape, rest=rest))
        return best

    def _polished(self, best: Step, effort: Effort) -> Step:
        """With exponents, if they do better."""
        growth, before = self._growth, (self._growth.guide, self._growth.lead)
        new = self._polisher.polished(best, self._size, partial(self._is_worth, effort=effort))
        new = growth.remeasured(new)
        # An atom's energy is so noisy here that it would often throw a good shell away.
        is_kept = atoms.has_pulling_charges(growth.hamiltonian) and len(new.states) > growth.level
        is_gain = is_better(new, best) or (is_kept and is_smoother(new.state, best.state, 0.9))
        if not is_gain or growth.undercut(new) > growth.undercut(best):
            (growth.guide, growth.lead), new = before, best
        growth.last = new
        return new

    def _is_worth_polishing(self, best: Step, effort: Effort) -> bool:
        is_bound = best.state.energy + 2 * best.state.error < self._growth.threshold
        is_poor = best.doubt > 0.01 * atoms.outer_share(self._growth.hamiltonian) * best.kinetic
        is_poor |= atoms.has_shells(self._growth.hamiltonian)
        if not self._polisher.applies or not (is_bound or is_poor):
            return False
        return self._is_worth(self._polisher.price(best), best, effort)

    def _sharpened(self, best: Step, effort: Effort) -> Step:
        """A pair's basis is whole from the start, but a force with sharp features needs more."""
        growth, offers = self._growth, self._growth.offers
        while offers.width < WIDEST and self._is_worth(8 * best.seconds + 1, best, effort):
            offers.width = min(round(GROWTH * offers.width), WIDEST)
            rest = own_rest(growth, best)
            points, shapes = growth.points(0, rest), (best.shape, replace(best.shape, rest=rest))
            for new in [growth.attempt(self._size, points, shape) for shape in shapes]:
                is_sharper = new.state.spread < 0.7 * best.state.spread and is_better(new, best)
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
        growth.name += f", {replace(effort, extra=0)!r}"  # from here on the course depends on it
        is_open = best.state.energy + 3 * best.state.error > growth.threshold
        if self._system.size > 2 and is_open and not is_unsorted(best):
            best = self._from_close_by(best)
        if is_exact(best):
            return best
        # With no threshold to be told from, S is a matter of effort like any other factor.
        is_optional = growth.threshold == math.inf and self._takes_stars(best)
        if is_optional and self._is_worth(drops.price(growth, best), best, effort):
            best = growth.last = drops.with_stars(growth, best)
        if best.shape.exponents and best.shape.exponents.stars:
            best = self._with_terms(best, effort)
        elif self._takes_ground(best) and self._is_worth(drops.price(growth, best), best, effort):
            best = self._clarified(over_ground(growth, self._size, best))
        plain = best
        if not growth.is_held and self._is_worth_polishing(best, effort):
            best = self._polished(best, effort)
        is_lacking = bool(growth.vocabulary) and has_lost_next(best, plain, growth.threshold)
        last = best = best if best.shape.exponents or growth.is_held else self._shaped(best, effort)
        misses, extra, course = 0, effort.extra, [plain, best]
        most = _MOST_SUMS if not growth.vocabulary and self._system.size > 8 else _MOST_TERMS
        while self._system.size > 2 and self._size < most:
            is_stuck = misses >= 2 + 2 * self._is_unclear(best)
            descends = bool(last.shape.exponents and growth.vocabulary)
            price = (3 + descends) * last.seconds * (1 + misses)
            is_worth = is_lacking or (not is_stuck and self._is_worth(price, best, effort))
            is_lacking = False
            if is_stuck or not (is_worth or self._is_slack(best, effort)):
                if not extra or growth.seconds > effort.seconds:
                    break
                extra, growth.name = extra - 1, f"{growth.name}, extra"
            if descends:
                last = growth.last = self._polisher.descended(last)
            self._size = min(round(GROWTH * self._size), _MOST_TERMS)
            last = growth.attempt(
                self._size, growth.points(2 * self._size, last.shape.rest), last.shape
            )
            last = growth.last = self._clarified(last)
            if not is_spread_out(last, growth.threshold):
                self._polisher.follow(last)
            share = walk_seconds(last, 1.0) / (walk_seconds(best, 1.0) or math.inf)
            share *= is_worth and not self._is_unclear(best)
            is_gain = share < 1 and is_better(last, best)
            if (doubt := best.contested + best.doubt) < 2 * max(best.contested, last.contested):
                is_gain, share = last.contested + last.doubt < doubt, 0.0
            is_gain &= not (growth.is_held and is_spread_out(last, growth.threshold))
            self._is_falling &= _has_fallen(last, best, effort)
            misses += not is_gain or share > _SLIGHT_GAIN
            course.append(best := last if is_gain else best)
        if self._system.size == 2:
            best = self._sharpened(best, effort)
            error = _error(best, effort)
            return with_plain_tail(growth, self._size, best, error) if growth.level else best
        if last is not best and last.missed > best.kinetic:
            best = _soundest(course, last.test)
        is_final = self._size >= most or growth.seconds > effort.seconds
        contested = max(best.contested, growth.undercut(best))
        return for_walking(replace(best, contested=contested, is_final=is_final))

    def on_many_points(self, step: Step) -> Step:
        return self._growth.on_many_points(step)
