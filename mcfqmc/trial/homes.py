"""A level in a potential with several wells. Each well has a search of its own.

No basis reaches through a barrier, and what it finds on one side is an eigenfunction like any
other. Shapes with pairs of one kind in different wells have no search, and are only estimated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.patterns import Pattern, Patterns
from mcfqmc.physics.wells import Home
from mcfqmc.trial.solution import Effort, Search, Solution
from mcfqmc.trial.step import Step

_SEEN = 1e-3  # of a level's norm: the basis holds a pattern that has so much


class _Entry(NamedTuple):
    home: Home
    search: Search
    found: Solution
    pattern: Pattern  # that most of its lowest level has

    @property
    def floor(self) -> float:
        return self.found.state.energy - 2 * self.found.doubt


@dataclass(frozen=True, eq=False)
class Homes:
    """`search` takes a home or none, and a level."""

    hamiltonian: Hamiltonian
    homes: Sequence[Home]
    level: int
    search: Callable[[Home, int], Search]

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self.hamiltonian)

    def _shares(self, found: Solution) -> list[dict[Pattern, float]]:
        assert isinstance(found, Step)
        return [self._patterns.shares(found.test.positions, s.density) for s in found.states]

    def _entry(self, home: Home, search: Search, found: Solution) -> _Entry:
        shares = self._shares(found)[0]
        return _Entry(home, search, found, max(shares, key=shares.__getitem__))

    @cached_property
    def _entries(self) -> list[_Entry]:
        """The best search for the lowest level of each pattern. The plain one wins a tie."""
        best: dict[Pattern, _Entry] = {}
        for home in ((), *self.homes):
            search = self.search(home, 0)
            new = self._entry(home, search, search.rough)
            old = best.setdefault(new.pattern, new)
            best[new.pattern] = new if new.found.state.ceiling < old.floor else old
        return sorted(best.values(), key=lambda each: each.found.state.ceiling)

    def _with_doubt(self, found: Solution, entries: Sequence[_Entry]) -> Solution:
        """How far it may lie above the level, if a pattern that it lacks comes before it."""
        energy, shares = found.state.energy, self._shares(found)
        lows = self._patterns.energies(entries[0].pattern, found.states[0].energy)
        lows |= {each.pattern: each.floor for each in entries}
        lacking = (low for p, low in lows.items() if all(s.get(p, 0) < _SEEN for s in shares))
        return replace(found, contested=max(energy - min(lacking, default=energy), found.contested))

    @cached_property
    def _excited(self) -> Search:
        return self.search(self._entries[0].home, self.level)

    @cached_property
    def rough(self) -> Solution:
        found = self._excited.rough if self.level else self._entries[0].found
        return self._with_doubt(found, self._entries)

    def refined(self, effort: Effort) -> Solution:
        if self.level:
            return self._with_doubt(self._excited.refined(effort), self._entries)
        entries: list[_Entry] = []
        for each in self._entries:
            if all(each.floor < other.found.state.ceiling for other in entries):
                each = self._entry(each.home, each.search, each.search.refined(effort))
            entries.append(each)
        entries.sort(key=lambda each: each.found.state.ceiling)
        return self._with_doubt(entries[0].found, entries)
