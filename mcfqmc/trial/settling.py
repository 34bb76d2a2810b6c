"""The first part of the search for a `SolvedTrial`: ψ and the state are fitted to each other."""

from dataclasses import replace

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.exact import Level
from mcfqmc.trial import solution
from mcfqmc.trial.growth import GUIDE_STIFFNESS, OWN_STIFFNESS, Growth
from mcfqmc.trial.rest_fit import fit_rest
from mcfqmc.trial.spreading import is_spread_out, keeps_its_size
from mcfqmc.trial.step import Shape, Step

_MOST_ROUNDS, _PATIENCE = 30, 6


def is_better(new: Step, old: Step) -> bool:
    return solution.is_better(new, old, weight=0.1)


def is_exact(step: Step) -> bool:
    """The error is large if the points have missed the state, or a lower level is lost."""
    return max(step.state.spread, 0.1 * step.state.error) < 1e-7 * step.kinetic


def ends_search(step: Step) -> bool:
    """A pair's shapes cost little, and are all tried."""
    return step.model.system.size > 2 and is_exact(step)


def is_coupled_pair(growth: Growth) -> bool:
    return growth.system.size == 2 and not growth.hamiltonian.is_central


def own_rest(growth: Growth, step: Step) -> Array:
    """A tensor force's pair is solved in a deep well, whose tail a stiff rest would keep."""
    stiffness = GUIDE_STIFFNESS if is_coupled_pair(growth) else OWN_STIFFNESS
    return growth.fitted(step, stiffness, not is_coupled_pair(growth))[0]


def reach_level(growth: Growth) -> None:
    """Make ψ as wide as a pair's excited level, which it would otherwise creep toward."""
    level = growth.hamiltonian.pair_level(growth.level)
    waves = [level.wave] if isinstance(level, Level) else level.waves.values() if level else []
    for _ in range(12 * bool(waves)):
        points = growth.points(0, growth.guide)[0]
        r = growth.system.distances(points.positions)[:, 0]
        wanted = np.exp(points.log_measure) * sum(wave(r) ** 2 for wave in waves)
        logs = points.log_measure + 2 * growth.shared.log_guide(
            growth.shared.guide(growth.guide), points.positions
        )
        weights = np.exp(logs - logs.max()), wanted / wanted.sum()
        growth.guide, change = fit_rest(
            growth.cores, growth.guide, growth.cores.terms(points.positions), weights, 1.0
        )
        if change < 0.2:
            break


def settled(
    growth: Growth,
    size: int,
    shape: Shape,
    bar: float,
    rounds: int = _MOST_ROUNDS,
    course: list[Step] | None = None,
) -> Step:
    """Fit ψ to the state, and the state in ψ, in turn. An unbound one widens for ever.

    It ends once the level is seen to lie above the `bar`. Each round's step is added to `course`.
    """
    waited, best = 0, growth.last
    for number in range(rounds):
        step = growth.attempt(size, growth.points(2 * size, shape.rest), shape)
        if course is not None:
            course.append(step)
        state, before, waited = step.state, (best or step).state, waited + 1
        if best is None or is_better(step, best):
            best, waited = step, 0
        elif state.spread > 10 * best.state.spread and waited < _PATIENCE:
            continue  # a fault of sampling
        is_still = growth.last and keeps_its_size(step, growth.last, growth.threshold, 0.07)
        growth.last = step
        if number and state.energy - 4 * step.doubt > bar:
            return step
        growth.steady(step)
        if ends_search(step) and len(step.states) > growth.level:
            return step
        step = growth.remeasured(step) if is_spread_out(step, growth.threshold) else step
        if is_spread_out(step, growth.threshold):
            growth.last = step
            return step
        growth.guide, change = growth.fitted(step, GUIDE_STIFFNESS, False)
        is_falling = before.energy - state.energy > 2 * before.error + 1e-5 * step.kinetic
        if ((change < 0.1 or is_still) and number >= 2 and not is_falling) or waited == _PATIENCE:
            break
        if number or state.spread > 1e-6 * step.kinetic:
            shape = replace(shape, rest=own_rest(growth, step))
    assert best is not None
    if waited == _PATIENCE or best.state.spread < 0.5 * step.state.spread:
        growth.guide, step = best.trial.guide, best
    growth.last = step = growth.remeasured(step)
    return step
