"""The lowest level of a nucleus whose central force leaves several L and S to choose from.

They do not mix, and exponents that suit one are wrong for the next. In one search the first to
lead would keep its lead, though it may not be the lowest. So each has a search of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mcfqmc.trial.solution import Effort, Search, Solution
from mcfqmc.trial.structures import Wave


@dataclass(frozen=True, eq=False)
class Contest:
    """`search` takes some of the waves, and an energy above which it need not go on."""

    waves: Sequence[Wave]
    search: Callable[[Sequence[Wave], float], Search]
    bar: float

    @cached_property
    def rough(self) -> Solution:
        return self.search(self.waves, self.bar).rough

    def refined(self, effort: Effort) -> Solution:
        found: list[Solution] = []
        for wave in self.waves:
            bar = min([self.bar, *(each.state.ceiling for each in found)])
            found.append(self.search([wave], bar).refined(effort))
        best, *others = sorted(found, key=lambda each: each.state.ceiling)
        least = min(each.state.energy - 2 * each.doubt for each in others)
        return replace(best, contested=max(best.state.energy - least, 0.0))
