"""The levels beside the one that is sought. A basis must hold those below, or it miscounts."""

from dataclasses import dataclass, field

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.trial.linear import State


def lift(state: State, energy: float) -> float:
    """A lower level's variance over its distance. A penalty on the variance lifts it by that."""
    return state.spread**2 / max(energy - state.energy, 0.1 * state.spread, 1e-300)


def _safe(state: State) -> float:
    return state.ceiling + state.error + 0.1 * state.spread


@dataclass(frozen=True)
class Neighbours:
    level: int
    threshold: float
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

    def targets(self, states: list[State]) -> Array:
        """The level, and the others only as well as is needed to count it right."""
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
        return np.sqrt(weights)[:, None] * np.array([each.coefficients for each in states])
