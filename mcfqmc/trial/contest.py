"""The lowest level of a nucleus whose central force leaves several L and S to choose from.

They do not mix, and exponents that suit one are wrong for the next. In one search the first to
lead would keep its lead, though it may not be the lowest. So each has a search of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from mcfqmc.records import SolvedTrial, Words
from mcfqmc.trial.solution import Effort, Solution
from mcfqmc.trial.step import Step
from mcfqmc.trial.structures import Wave, wave_of


class WaveSearch(Protocol):
    @property
    def rough(self) -> Step: ...

    def refined(self, effort: Effort) -> Step: ...

    def on_many_points(self, step: Step) -> Step: ...


def _floor(step: Step) -> float:
    return step.state.energy - 2 * step.doubt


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
        searches, found = list[WaveSearch](), list[Step]()
        for wave in self.waves:
            bar = min([self.bar, *(each.state.ceiling for each in found)])
            searches.append(self.search([wave], bar))
            found.append(searches[-1].refined(effort))
        if winner(found).contested:
            top = min(each.state.ceiling for each in found)
            found = [
                search.on_many_points(each) if _floor(each) < top else each
                for search, each in zip(searches, found, strict=True)
            ]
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
