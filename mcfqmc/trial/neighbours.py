"""The levels beside the one that is sought. A basis must hold those below, or it miscounts."""

import math
from dataclasses import dataclass, field

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.trial.linear import FEWEST_POINTS, State
from mcfqmc.trial.solution import Solution

_LOST = 0.3  # of the gap to the next level
_FURTHER = 4  # times the distance of a near level


def lift(state: State, energy: float) -> float:
    """A lower level's variance over its distance. A penalty on the variance lifts it by that."""
    return state.spread**2 / max(energy - state.energy, 0.1 * state.spread, 1e-300)


def has_lost_next(new: Solution, old: Solution, threshold: float) -> bool:
    """Whether the next bound level has risen far. The terms then lack what no walk mends soon."""
    rise, gap = new.next_energy - old.next_energy, old.next_energy - old.state.energy
    return old.next_energy < threshold and rise > _LOST * gap


def _safe(state: State) -> float:
    return state.ceiling + state.error + 0.1 * state.spread


@dataclass(frozen=True)
class Neighbours:
    level: int
    threshold: float
    quantum: float = math.inf  # of a trap
    _seen: dict[int, State] = field(default_factory=dict)  # each lower level at its best

    def lost(self, states: list[State]) -> float:
        """How far a lower level has risen from its best, if so far that the count is in doubt."""
        lost = 0.0
        for number, state in enumerate(states[:-1]):
            self._seen[number] = min(self._seen.get(number, state), state, key=_safe)
            best = _safe(self._seen[number])
            rise = state.energy - 2 * state.error - best
            lost = max(lost, rise * (rise > 0.3 * (states[number + 1].energy - best)))
        return lost

    def below(self, states: list[State]) -> list[State]:
        """The lower levels, or those of earlier rounds if one is lost."""
        return list(self._seen.values()) if self.lost(states) else states[:-1]

    def crowd(self, states: list[State], last: Solution | None) -> list[State]:
        """Other levels of nearly the same energy, as in an oscillator's shell with a weak force.

        A basis puts first the one that it holds best, and no walk is long enough to mend that.
        """
        if last is None or len(states) <= self.level:
            return []
        own = states[self.level]
        near = min(0.05 * last.kinetic, 0.25 * self.quantum, 0.1 * (self.threshold - own.energy))
        others = (
            each
            for each in states
            if each is not own and each.points > FEWEST_POINTS and each.error < _FURTHER * near
        )
        apart = {each: abs(each.energy - own.energy) for each in others}
        # Where there is one, those that the basis holds poorly show up further off.
        reach = _FURTHER * near * (min(apart.values(), default=math.inf) < near)
        return [each for each in apart if apart[each] < reach]

    def contested(self, states: list[State], last: Solution | None) -> float:
        """How far the level may move once those of its crowd are known as well."""
        if not (last and (crowd := self.crowd(states, last))):
            return 0.0
        doubts = np.array([each.error + each.spread**2 / last.scale for each in crowd])
        apart = np.abs([each.energy - states[self.level].energy for each in crowd])
        return float(np.max(3 * doubts - apart, initial=0.0).clip(max=self.quantum))

    def targets(self, found: list[State], last: Solution | None) -> Array:
        """The level and its crowd, and the others only as well as is needed to count it right."""
        states, crowd = found[: self.level + 2], self.crowd(found, last)
        own = states[min(self.level, len(states) - 1)]
        weights = [
            1.0
            if each is own
            else min(0.2, 3 * own.spread**2 / ((each.energy - own.energy) ** 2 + 1e-300))
            for each in states
        ]
        if states[-1] is not own and states[-1].energy > self.threshold:
            weights[-1] *= 1e-3
        elif states[-1] is not own:
            weights[-1] *= 0.03
        rows = dict(zip(states, weights, strict=True)) | dict.fromkeys(crowd, 0.5)
        return np.array([math.sqrt(weight) * each.coefficients for each, weight in rows.items()])
