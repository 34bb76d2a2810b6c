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
from mcfqmc.physics.wells import Choice, Home
from mcfqmc.trial.solution import Effort, Search, Solution
from mcfqmc.trial.step import Step

# Shares of a level's norm in a pattern, past which the basis sees it, and past which it holds it.
_SEEN, _HELD = 1e-3, 0.1
_TRUST = 0.6  # of the zero-point energy that a home's estimate has, if that is to rule it out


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
    """`search` begins one, in a home or in none, for a level. `plain` is that in none."""

    hamiltonian: Hamiltonian
    choice: Choice
    level: int
    search: Callable[[Home, int], Search]
    plain: Search

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self.hamiltonian, self.choice.wells)

    def _shares(self, found: Solution) -> list[dict[Pattern, float]]:
        assert isinstance(found, Step)
        return [self._patterns.shares(found.test.positions, s.density) for s in found.states]

    def _entry(self, home: Home, search: Search, found: Solution) -> _Entry:
        shares = self._shares(found)[0]
        return _Entry(home, search, found, max(shares, key=shares.__getitem__))

    def _promising(self, plain: _Entry) -> list[Home]:
        patterns, homes = self._patterns, self.choice.homes
        if not self.choice.are_of_pairs:
            return homes
        fill = _TRUST * patterns.filling(plain.pattern, plain.found.state.energy)[0]
        top = self.plain.rough.state.ceiling
        return [each for each in homes if patterns.least(patterns.at_home(each), fill) < top]

    @cached_property
    def _entries(self) -> list[_Entry]:
        """The best search for the lowest level of each pattern. The plain one wins a tie."""
        search = self.search((), 0) if self.level else self.plain
        plain = self._entry((), search, search.rough)
        best, shares = {plain.pattern: plain}, self._shares(plain.found)[0]
        for home in self._promising(plain):
            if shares.get(own := self._patterns.at_home(home), 0) > _HELD:
                continue
            new = self._entry(home, search := self.search(home, 0), search.rough)
            # One that has left its home is on its way to a level that another search holds better.
            old = best.setdefault(own, new) if new.pattern == own else plain
            if new.found.state.ceiling < old.floor:
                best[new.pattern] = new
        return sorted(best.values(), key=lambda each: each.found.state.ceiling)

    def _with_doubt(self, found: Solution, entries: Sequence[_Entry]) -> Solution:
        """How far it may lie above the level, if a pattern that it lacks comes before it."""
        energy, shares, lows = found.state.energy, self._shares(found), {}
        # A lowest level that is spread over patterns shows that the basis lets single pairs pass.
        if self.choice.are_of_pairs and (self.level or max(shares[0].values()) > 1 - _HELD):
            filling = self._patterns.filling(entries[0].pattern, found.states[0].energy)
            lows = self._patterns.energies(*filling)
        lows |= {each.pattern: each.floor for each in entries}
        # A basis can give a level its tail in a pattern, and still lack that pattern's own level.
        least = _HELD if self.level else _SEEN
        lacking = (low for p, low in lows.items() if all(s.get(p, 0) < least for s in shares))
        return replace(found, contested=max(energy - min(lacking, default=energy), found.contested))

    @cached_property
    def _excited(self) -> Search:
        return self.search(home, self.level) if (home := self._entries[0].home) else self.plain

    @cached_property
    def rough(self) -> Solution:
        found = self._excited.rough if self.level else self._entries[0].found
        return self._with_doubt(found, self._entries)

    def _refined(self, entry: _Entry, effort: Effort) -> _Entry:
        return self._entry(entry.home, entry.search, entry.search.refined(effort))

    def refined(self, effort: Effort) -> Solution:
        if self.level:
            return self._with_doubt(self._excited.refined(effort), self._entries)
        entries = [self._refined(self._entries[0], effort)]
        for each in self._entries[1:]:
            best = entries[0].found.state
            if each.floor < best.ceiling:  # only as far as will tell the two apart
                apart = 0.3 * abs(each.found.state.energy - best.energy)
                each = self._refined(each, Effort(max(apart, effort.target or 0.0)))
            if each.found.state.ceiling < best.ceiling:
                again = each._replace(search=self.search(each.home, 0))
                entries.insert(0, self._refined(again, effort))
            else:
                entries.append(each)
        return self._with_doubt(entries[0].found, entries)
