"""Which form of trial function suits a problem: the quick series, or the one on the solved pair."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcfqmc.memo import Memo
from mcfqmc.physics.exact import RadialProblem, breaks
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.wells import Choice, Home, choice_below
from mcfqmc.streams import Spread
from mcfqmc.trial.ground import GroundSearch, Rivals
from mcfqmc.trial.jastrow import is_crowded, starting_size
from mcfqmc.trial.linear import FEWEST_POINTS
from mcfqmc.trial.model import Model
from mcfqmc.trial.optimiser import SeriesSearch
from mcfqmc.trial.slow import NEAR, has_heavy_pair
from mcfqmc.trial.solution import Effort, Search, Solution

_MOST_CROWDED = 6  # particles, for whose three-body holes a polynomial is still worth trying


def why_no_series(hamiltonian: Hamiltonian) -> str | None:
    """What keeps a `Trial` from describing the state at all; None if nothing does."""
    system = hamiltonian.system
    if hamiltonian.free_obstacle:
        return hamiltonian.free_obstacle
    if system.trapped:
        return "the particles are in an outer field"
    p_wave = system.odd and system.angular == 1 and not system.nucleons
    return None if system.is_scalar or p_wave else f"the state ({system.describe()}) has nodes"


def _has_step(hamiltonian: Hamiltonian) -> bool:
    kinetic, d = hamiltonian.system.pair_kinetic(0), hamiltonian.system.dimensions
    return any(
        len(breaks(RadialProblem(term.values, kinetic, d, 0, 0.0)))
        for term in hamiltonian.pair_terms
        if term.form == "formula"
    )


def _has_spike(found: Solution) -> bool:
    """Whether a core is finite but so high that a series goes wrong where three particles meet.

    On a line they meet often enough for the optimiser to see it.
    """
    hamiltonian, system = found.model.hamiltonian, found.model.system
    if system.size == 2 or system.dimensions == 1:
        return False
    r = hamiltonian.length * np.array([1e-6, 1e-4])
    heights = (hamiltonian.central(kind)(r) for kind in range(len(system.kinds)))
    return any(15 * found.kinetic < a < 2 * b for a, b in heights)


def is_clear(found: Solution, level: int, threshold: float) -> bool:
    """Whether the level is found well enough. A series cannot hold a distant particle."""
    state, gap = found.state, threshold - found.state.energy
    if len(found.states) <= level:
        return False
    if found.model.system.size == 2:
        # In one of two wells a series can be exact, and still hold the wrong level.
        own = found.model.hamiltonian.pair_level(level)
        return state.spread < 0.02 * gap and bool(own and state.floor < own.energy + own.error)
    if state.points < FEWEST_POINTS:
        return False
    share = min(0.1, 0.8 / found.model.system.size)  # one of many takes little with it
    return gap > max(share * abs(state.energy), NEAR * found.kinetic, 10 * found.doubt)


def _choice(hamiltonian: Hamiltonian, search: Search, threshold: float) -> Choice | None:
    """The wells that could hold a level below the one that a search finds, if there are several."""
    if not choice_below(hamiltonian, threshold):
        return None
    return choice_below(hamiltonian, min(search.rough.state.ceiling, threshold))


def solved_search(
    hamiltonian: Hamiltonian,
    level: int,
    threshold: float,
    spread: Spread,
    memo: Memo,
    bar: float = math.inf,
) -> Search:
    from mcfqmc.trial.search import search_for  # a soft force need not load it

    def search(home: Home, level: int) -> Search:
        return search_for(hamiltonian, level, threshold, spread, memo, bar, home)

    plain = search((), level)
    if not (choice := _choice(hamiltonian, plain, threshold)):
        return plain
    from mcfqmc.trial.homes import Homes

    return Homes(hamiltonian, choice, level, search, plain)


def is_soft(hamiltonian: Hamiltonian) -> bool:
    if why_no_series(hamiltonian) or hamiltonian.has_stiff_core or _has_step(hamiltonian):
        return False
    return not has_heavy_pair(hamiltonian.system) and starting_size(hamiltonian) is not None


@dataclass(frozen=True)
class _Checked:
    """Noise can make a rough series look bound. Only the other form can then spread out."""

    series: Search
    solved: Callable[[], Search]
    threshold: float

    @property
    def rough(self) -> Solution:
        return self.series.rough

    def refined(self, effort: Effort) -> Solution:
        best = self.series.refined(effort)
        if isinstance(best.model, Model) and best.state.energy + 3 * best.doubt > self.threshold:
            return self.solved().refined(effort)
        return best


def best_search(
    hamiltonian: Hamiltonian,
    level: int,
    threshold: float,
    spread: Spread,
    memo: Memo,
    bar: float = math.inf,
) -> Search:
    is_cluster = hamiltonian.system.size > 2

    def is_fit(found: Solution) -> bool:
        return is_clear(found, level, threshold) and not _has_spike(found)

    @functools.cache
    def series() -> SeriesSearch | None:
        if is_crowded(hamiltonian) and hamiltonian.system.size > _MOST_CROWDED and not level:
            return None
        search = SeriesSearch(hamiltonian, level, threshold, spread)
        first = search.rough if is_cluster else search.refined(Effort())
        return search if is_fit(first) else None

    solved = functools.partial(solved_search, hamiltonian, level, threshold, spread, memo, bar)
    if is_soft(hamiltonian):
        rivals = Rivals(series, functools.cache(solved))
        ground = None if level else GroundSearch.begun(hamiltonian, threshold, spread, rivals)
        found = ground if ground and is_fit(ground.rough) else series()
        if found and not _choice(hamiltonian, found, threshold):
            return _Checked(found, rivals.solved, threshold) if is_cluster else found
    return solved()
