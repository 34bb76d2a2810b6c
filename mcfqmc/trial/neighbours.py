"""The levels beside the one that is sought. A basis must hold those below, or it miscounts."""

import math
from dataclasses import dataclass, field

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.trial.linear import FEWEST_POINTS, State
from mcfqmc.trial.solution import Solution

_LOST = 0.3  # of the gap to the next level
_FURTHER = 4  # times the distance of a near level
_WITH_PLACES = 2.0  # times that distance, as a small basis puts such a level far too high
_LACKING = 2.0  # times the variance over the scale: how far a neighbour lies above its level
_DAMPING = 6  # times that G acts, in effect, before noise halts the fraction
_MIXING = 4.0  # times what Ritz's method would leave, since the variance has its say too


def lift(state: State, energy: float) -> float:
    """A lower level's variance over its distance. A penalty on the variance lifts it by that."""
    return state.spread**2 / max(energy - state.energy, 0.1 * state.spread, 1e-300)


def has_lost_next(new: Solution, old: Solution, threshold: float) -> bool:
    """Whether the next bound level has risen far. The terms then lack what no walk mends soon."""
    rise, gap = new.next_energy - old.next_energy, old.next_energy - old.state.energy
    return old.next_energy < threshold and rise > _LOST * gap


def mixing(states: list[State], level: int, scale: float, shift: float) -> float:
    """What an excited level's energy keeps of the two beside it, after a walk with that shift.

    Its function is orthogonal to theirs, and so holds of each about what that one's function lacks.
    """
    if not 0 < level < len(states):
        return 0.0
    own, left = states[level], 0.0
    for other in states[level - 1 : level + 2 : 2]:
        lacking = _LACKING * other.spread**2 / scale
        apart = max(abs(other.energy - lacking - own.energy), lacking, 1e-300)
        left += own.spread**2 / scale * lacking / apart * (1 + apart / shift) ** -_DAMPING
    return left


def _safe(state: State) -> float:
    return state.ceiling + state.error + 0.1 * state.spread


@dataclass(frozen=True)
class Neighbours:
    level: int
    threshold: float
    quantum: float = math.inf  # of a trap
    has_places: bool = False  # whether unlike particles may change places only by tunnelling
    _seen: dict[int, State] = field(default_factory=dict)  # each lower level at its best
    _following: list[State] = field(default_factory=list)  # and the next, once there is one

    def note_next(self, state: State) -> None:
        """A later basis may lose the next level, which still lies no higher than it was seen."""
        if state.points > FEWEST_POINTS:
            self._following[:] = [min([*self._following, state], key=lambda each: each.ceiling)]

    def _near(self, own: State, last: Solution) -> float:
        near = min(0.05 * last.kinetic, 0.25 * self.quantum, 0.1 * (self.threshold - own.energy))
        return near * (_WITH_PLACES if self.has_places else 1)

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
        near = self._near(own := states[self.level], last)
        others = (
            each
            for each in states
            if each is not own and each.points > FEWEST_POINTS and each.error < _FURTHER * near
        )
        apart = {each: abs(each.energy - own.energy) for each in others}
        # Where there is one, those that the basis holds poorly show up further off.
        is_known = any(abs(each.energy - own.energy) < near for each in self._following)
        reach = _FURTHER * near * (is_known or min(apart.values(), default=math.inf) < near)
        following = states[self.level + 1 : self.level + 1 + is_known]
        return [each for each in states if apart.get(each, math.inf) < reach or each in following]

    def contested(self, states: list[State], last: Solution | None) -> float:
        """How far the level may move once those of its crowd are known as well."""
        if not last:
            return 0.0
        if not (crowd := self.crowd(states, last)):
            bound = [each for each in states if each.energy < self.threshold]
            return mixing(bound, self.level, last.scale, last.kinetic)
        own, moves = states[self.level], [0.0]
        for now in crowd:
            is_next = now in states[self.level + 1 : self.level + 2]
            best = min([now, *self._following * is_next], key=lambda each: each.ceiling)
            apart = abs(best.energy - own.energy)
            # What the basis lacks of a neighbour, it cannot take out of the level.
            lacking = now.energy - best.energy + now.spread**2 / last.scale
            mixed = _MIXING * own.spread**2 / last.scale * lacking / (apart + 1e-300)
            moves += [3 * (best.error + best.spread**2 / last.scale) - apart, min(mixed, apart)]
        return min(max(moves), self.quantum)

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
