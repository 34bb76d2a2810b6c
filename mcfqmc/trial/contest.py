"""The lowest level of a nucleus whose central force leaves several L and S to choose from.

They do not mix, and exponents that suit one are wrong for the next. In one search the first to
lead would keep its lead, though it may not be the lowest. So each has a search of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from mcfqmc.records import SolvedTrial, Words
from mcfqmc.trial.solution import MOST_EXTRA, TOLERATED, Effort, Solution
from mcfqmc.trial.step import Step
from mcfqmc.trial.structures import Wave, wave_of


class WaveSearch(Protocol):
    @property
    def rough(self) -> Step: ...

    def refined(self, effort: Effort) -> Step: ...

    def on_many_points(self, step: Step) -> Step: ...


def _floor(step: Step) -> float:
    return step.state.energy - 2 * step.doubt


def _close(found: Sequence[Step]) -> list[int]:
    top = min(each.state.ceiling for each in found)
    return [n for n, each in enumerate(found) if _floor(each) < top]


def winner(found: Sequence[Step]) -> Step:
    best, *others = sorted(found, key=lambda each: each.state.ceiling)
    return replace(
        best, contested=max(best.state.energy - min(map(_floor, others)), best.contested)
    )


@dataclass(frozen=True, eq=False)
class Contest:
    """`search` takes some of the waves, and an energy above which it need not go on."""

    waves: Sequence[Wave]
    search: Callable[[Sequence[Wave], float], WaveSearch]
    bar: float

    @cached_property
    def rough(self) -> Step:
        return self.search(self.waves, self.bar).rough

    def refined(self, effort: Effort) -> Step:
        bars, searches, found = list[float](), list[WaveSearch](), list[Step]()
        for wave in self.waves:
            bars.append(min([self.bar, *(each.state.ceiling for each in found)]))
            searches.append(self.search([wave], bars[-1]))
            found.append(searches[-1].refined(effort))
        if not winner(found).contested:
            return winner(found)
        for n in _close(found):
            found[n] = searches[n].on_many_points(found[n])
        # Waves of nearly one energy can be told apart only by better functions.
        for extra in range(effort.extra + 1, effort.extra + 1 + MOST_EXTRA):
            if not effort.target or winner(found).contested < TOLERATED * effort.target:
                break
            for n in _close(found):
                search = self.search([self.waves[n]], bars[n])
                found[n] = search.on_many_points(search.refined(replace(effort, extra=extra)))
        return winner(found)

    def against(self, given: Solution) -> float:
        """How far below a function from a file the waves that it lacks may lie."""
        trial, size = given.model.trial, given.model.system.size
        assert isinstance(trial, SolvedTrial) and isinstance(trial.terms, Words)
        own = {wave_of(each, size) for each in trial.terms.structures}
        lowest = energy = given.state.energy
        for search in (self.search([w], given.state.ceiling) for w in self.waves if w not in own):
            found = search.refined(Effort.toward(given.doubt))
            found = search.on_many_points(found) if _floor(found) < energy else found
            lowest = min(lowest, _floor(found))
        return energy - lowest
