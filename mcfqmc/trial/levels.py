"""Which level a spec means, its trial function, and what tells it from its neighbours."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.memo import Memo, Stage, forgetful
from mcfqmc.physics import binding
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.wells import choice_below
from mcfqmc.records import Plan, Threshold, Unbound
from mcfqmc.spec import Spec, limits
from mcfqmc.streams import Spread
from mcfqmc.trial import searches
from mcfqmc.trial.given import as_it_is
from mcfqmc.trial.jastrow import starting_size
from mcfqmc.trial.optimiser import SeriesSearch, refitted
from mcfqmc.trial.solution import (
    RESOLVED,
    Effort,
    Search,
    Solution,
    break_up_scale,
    is_better,
    pair_window,
)
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.thresholds import Thresholds

_LEVELS_SOUGHT = 12  # with three or more particles, where each costs an optimisation
BREAKDOWNS = ValueError, ArithmeticError
"""What NumPy, SciPy and `math` raise on a singular matrix, or where chains have run away."""


def broken_down(stage: str, error: Exception, threshold: Threshold) -> Unbound:
    reason = f"{stage} broke down ({error}), which leaves open whether the level is bound"
    return Unbound(threshold, reason, missed=True)


class Found(NamedTuple):
    """A root between `lowest` and `highest` is nearer to this level than to its neighbours."""

    solution: Solution
    threshold: Threshold
    lowest: float
    highest: float
    pair_level: float = math.nan
    resolution: float = 0.0


@dataclass(frozen=True, eq=False)
class Finder:
    """Without an `effort` the trial function will not be used, and a rough one saves time.

    `given` is one that was made for the lowest level. It may show more than a quick search can.
    """

    spec: Spec
    hamiltonian: Hamiltonian
    spread: Spread
    effort: Effort | None
    memo: Memo = forgetful
    hint: Plan | None = None
    given: SolvedModel | None = None

    def _search(self, number: int, threshold: float) -> Search:
        problem = (self.hamiltonian, number, threshold, self.spread)
        if self.spec.propagator == "guided":
            return searches.solved_search(*problem, self.memo)
        if self.spec.method == "cancellation" and self.effort and starting_size(self.hamiltonian):
            return SeriesSearch(*problem)
        return searches.best_search(*problem, self.memo)

    def _spectrum(self, threshold: float) -> Iterator[tuple[float, float]]:
        """The bound levels in rising order, each with its uncertainty."""
        if self.hamiltonian.system.size == 2:
            levels = map(self.hamiltonian.pair_level, range(limits.STATE + 1))
            yield from ((e.energy, e.error) for e in itertools.takewhile(bool, levels) if e)
            return
        for number in range(max(_LEVELS_SOUGHT, self.spec.state + 1)):
            state = self._search(number, threshold).rough.state
            if state.energy > threshold:
                return
            yield state.energy, 2 * state.error + 0.2 * state.spread

    def _number(self, threshold: float) -> int:
        """The level to optimise for: the one that a given grid holds, or else the spec's."""
        grid, state, inside = self.spec.energy_grid, self.spec.state, []
        if isinstance(grid, str):
            return state
        for number, (energy, slack) in enumerate(self._spectrum(threshold)):
            if grid[0] - slack <= energy <= grid[-1] + slack:
                inside.append(number)
            if energy > grid[-1]:
                break
        return state if state in inside or not inside else inside[0]

    def _solution(self, number: int, threshold: float) -> Solution:
        hint, effort = self.hint, self.effort
        may_reuse = self.spec.propagator != "guided" and self.hamiltonian.system.size > 2
        if effort and hint and may_reuse and searches.is_soft(self.hamiltonian):
            found = refitted(self.hamiltonian, number, self.spread, hint, effort)
            is_clear = found and searches.is_clear(found, number, threshold)
            if found and is_clear and not choice_below(self.hamiltonian, found.state.ceiling):
                return found
        search = self._search(number, threshold)
        if effort is None and searches.is_clear(search.rough, number, threshold):
            return search.rough
        if self.given and not number and self.hamiltonian.system.size > 2:
            own = as_it_is(self.given, self.spread)
            if own.state.energy < threshold + 2 * own.doubt and is_better(own, search.rough, 0.1):
                from mcfqmc.trial.favoured import Waves  # a soft force need not load it

                contested = search.against(own) if isinstance(search, Waves) else 0.0
                return replace(own, next_energy=search.rough.next_energy, contested=contested)
        return search.refined(effort or Effort())

    def _of_a_pair(self, number: int, threshold: Threshold) -> Found | Unbound:
        """The deterministic levels only say whether the level exists, and whether it was hit."""
        if (own := self.hamiltonian.pair_level(number)) is None:
            state = self.hamiltonian.system.describe().rpartition("; ")[2]
            return Unbound(threshold, f"The radial equation has no level {number} ({state})")
        lowest, highest = pair_window(self.hamiltonian, number, threshold.energy)
        found = self._solution(number, threshold.energy)
        if not lowest < found.state.energy < highest:
            reason = f"Level {number} is bound, but too wide or too high for the trial function"
            return Unbound(threshold, f"{reason}; mcfqmc exact gives it", missed=True)
        return Found(found, threshold, lowest, highest, own.energy)

    def _above(self, found: Solution, number: int, threshold: Threshold) -> Unbound:
        """One that comes down to the threshold as it spreads shows that no level is below."""
        hamiltonian, unit = self.hamiltonian, self.spec.units.energy
        excess = abs(found.state.energy - threshold.energy) + found.doubt + threshold.error
        excess += found.contested
        near = RESOLVED * break_up_scale(hamiltonian, threshold.energy)
        if excess < near and not found.is_held:
            # However near it came, it may have slid past a bond that is fainter than `near`.
            return Unbound(
                threshold,
                f"As it spread out, the trial function for level {number} came to within "
                f"{excess:.1g} {unit} of the threshold, and no lower. A state that is bound by "
                f"less than {near:.1g} {unit} might not have been seen",
            )
        return Unbound(
            threshold,
            f"No trial function for level {number} was found below {threshold.phrase(self.spec)}: "
            f"the best reached {found.state.energy:.6g} {unit}. That is a failure of the search, "
            "and leaves open whether the level is bound",
            missed=True,
        )

    def _in_a_trap(
        self, found: Solution, thresholds: Thresholds, threshold: Threshold
    ) -> Unbound | None:
        from mcfqmc.trial.trap import Trap  # a level that is plainly bound need not load it

        trap, unit = Trap(self.hamiltonian, thresholds), self.spec.units.energy
        if not trap.quantum:
            return None
        try:
            height = trap.height(found, threshold, self.spread, self._memo)
        except BREAKDOWNS:
            return None
        if height is None:
            return None
        return Unbound(
            threshold,
            f"In a weak trap, with ħω = {trap.quantum:.2g} {unit}, level {len(found.states) - 1} "
            f"lies {height:.2g} {unit} above the threshold. A bound state, however loose, would "
            f"lie less than {trap.bar:.2g} {unit} above it",
        )

    def _memo(self, key: str, stage: Stage) -> dict[str, Array]:
        """Extra rounds may ask for another precision, whose stages are not those that are kept."""
        return self.memo("again, " * (self.effort.extra if self.effort else 0) + key, stage)

    def find(self) -> Found | Unbound:
        thresholds = Thresholds(self.hamiltonian, self.spread, self.memo)
        threshold = Threshold(math.nan, 0.0, "")
        try:
            with np.errstate(all="ignore"):
                return self._find(thresholds, threshold := thresholds.lowest())
        except BREAKDOWNS as error:
            return broken_down("The search for a trial function", error, threshold)

    def _find(self, thresholds: Thresholds, threshold: Threshold) -> Found | Unbound:
        if self.hamiltonian.system.size == 2:
            threshold = replace(threshold, energy=self.hamiltonian.pair_limit)
            return self._of_a_pair(self._number(threshold.energy), threshold)
        if reason := binding.why_nothing_binds(self.hamiltonian, threshold.energy):
            return Unbound(threshold, reason)
        number = self._number(threshold.energy)
        found = self._solution(number, threshold.energy)
        if len(found.states) <= number:
            return Unbound(threshold, f"Level {number} is too high for the trial function", True)
        state = found.state
        gap = abs(threshold.energy - state.energy)
        if gap < 3 * threshold.error or gap < 0.1 * abs(threshold.energy) / found.model.system.size:
            threshold = thresholds.lowest(precision=0.03 * (gap + found.doubt))
        if state.energy - state.error - 0.5 * found.doubt > threshold.energy:
            above = self._above(found, number, threshold)
            return (above.missed and self._in_a_trap(found, thresholds, threshold)) or above
        below = found.states[-2].energy if number else -math.inf
        beyond = found.next_energy if found.next_energy < threshold.energy else math.inf
        margin = 3 * found.doubt
        lowest, highest = (0.5 * (state.energy + each) for each in (below, beyond))
        near = RESOLVED * break_up_scale(self.hamiltonian, threshold.energy)
        # A basis whose next level is δ above the threshold is wide enough for a halo bound by δ/10.
        is_spread_out = found.next_energy - threshold.energy < 10 * near and gap - margin < 3 * near
        resolution = near if is_spread_out and not found.is_held else 0.0
        is_open = state.energy + 3 * state.error > threshold.energy
        if is_open and (unbound := self._in_a_trap(found, thresholds, threshold)):
            return unbound
        return Found(found, threshold, lowest - margin, highest + margin, resolution=resolution)
