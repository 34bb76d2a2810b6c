"""What a search for a trial function is asked for, and what it gives back, for either form."""

import functools
import math
from dataclasses import dataclass, field
from typing import Protocol

from mcfqmc.physics import atoms, radial
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.trial.linear import State
from mcfqmc.trial.solved import AnyModel

RESOLVED = 1e-3  # of the scale: so near to the threshold must the continuum's levels be brought
MOST_EXTRA = 2  # rounds that a search may get, while what no walk mends is more than is tolerated
TOLERATED = 0.6  # of the target


@functools.lru_cache(maxsize=64)
def range_scale(hamiltonian: Hamiltonian) -> float:
    """The kinetic energy of a pair within the range of the force."""
    system, kinds = hamiltonian.system, range(len(hamiltonian.system.kinds))
    sizes = [radial.best_cloud(hamiltonian.central(k), system.pair_kinetic(k)) for k in kinds]
    return 0.5 * system.pair_kinetic(0) / max(hamiltonian.length, *sizes) ** 2


@functools.lru_cache(maxsize=64)
def fragments_binding(hamiltonian: Hamiltonian, threshold: float) -> float:
    """Zero for break-up into single particles. An inner shell does not count."""
    binding = abs(threshold - sum(map(hamiltonian.limit, hamiltonian.system.pairs[:, 2])))
    is_real = 1e-12 * abs(threshold) < binding < math.inf
    return binding * atoms.outer_share(hamiltonian) if is_real else 0.0


def break_up_scale(hamiltonian: Hamiltonian, threshold: float) -> float:
    return fragments_binding(hamiltonian, threshold) or range_scale(hamiltonian)


def pair_window(hamiltonian: Hamiltonian, number: int, threshold: float) -> tuple[float, float]:
    """The energies that are nearer to a pair's bound level than to its neighbours."""
    below, own, above = (
        hamiltonian.pair_level(n) if n >= 0 else None for n in range(number - 1, number + 2)
    )
    assert own
    lowest = 0.5 * (own.energy + below.energy) if below else -math.inf
    return lowest, 0.5 * (own.energy + (above.energy if above else threshold))


@dataclass(frozen=True)
class Effort:
    """A trial function is enriched until a walk would reach `target` sooner than a richer one.

    Effort is counted from the work done, never read from a clock, so every run takes one course.
    """

    target: float | None = None
    seconds: float = 10.0  # of counted work, at most
    extra: int = 0  # rounds, after the last that seems to pay

    @classmethod
    def toward(cls, target: float | None) -> "Effort":
        return cls(target, 900.0) if target else cls()


@dataclass(frozen=True, eq=False)
class Solution:
    """A trial function, and what was measured of it on points that had no part in making it."""

    model: AnyModel
    states: list[State]  # the level and those below
    next_energy: float  # an upper limit of the next level's
    kinetic: float
    contested: float = field(default=0.0, kw_only=True)  # how far below it a rival level may lie
    is_held: bool = field(default=False, kw_only=True)  # together, so it shows no level unbound
    is_final: bool = field(default=False, kw_only=True)  # no extra round would change it

    @property
    def state(self) -> State:
        return self.states[-1]

    @property
    def scale(self) -> float:
        """A guess of the energies that the residual excites."""
        return (
            2.5 * max(self.kinetic, 0.3 * range_scale(self.model.hamiltonian)) + self.state.spread
        )

    @property
    def doubt(self) -> float:
        """How far the level may lie from the trial function's energy."""
        return self.state.error + self.state.spread**2 / self.scale

    def gap(self, threshold: float) -> float:
        """To the threshold or the next level; the kinetic energy if there is neither."""
        gap = min(abs(threshold - self.state.energy), self.next_energy - self.state.energy)
        return gap if math.isfinite(gap) else self.kinetic


class Search(Protocol):
    @property
    def rough(self) -> Solution:
        """Good enough to tell where the level is."""

    def refined(self, effort: Effort) -> Solution: ...


def is_better(new: Solution, old: Solution, weight: float) -> bool:
    """By a low energy and, with that weight, a small spread.

    Some level lies within a spread of the old energy. A fall of more than that is more likely a
    fault of sampling than a gain, and counts for no more.
    """
    if len(new.states) != len(old.states):
        return len(new.states) > len(old.states)
    ours, theirs = new.state, old.state
    fall = max(theirs.energy - theirs.spread - 2 * theirs.error - ours.energy, 0)
    return ours.ceiling + fall + weight * ours.spread < theirs.ceiling + weight * theirs.spread
