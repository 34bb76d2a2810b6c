"""S for the lowest level of many bosons on the solved pair, such as a drop of helium.

Triangles cost A³ at every move of a chain, and S only A². Where it does little, it is left out.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcfqmc.physics.isomers import isomers_of
from mcfqmc.records import Stars, Sums
from mcfqmc.trial import stars
from mcfqmc.trial.exponents import of_stars
from mcfqmc.trial.growth import Growth
from mcfqmc.trial.newton import Slopes
from mcfqmc.trial.probes import PROBES
from mcfqmc.trial.solution import is_better
from mcfqmc.trial.solved import SECONDS_PER_OPERATION, SolvedModel, move_cost
from mcfqmc.trial.star_fit import StarFit
from mcfqmc.trial.step import Step
from mcfqmc.trial.survey import moves_per_point

_DEGREE, _ARMS = 12, 4
_STIFFNESS, _STIFFENING = 0.1, 10
_MOST_ROUNDS, _USUAL_ROUNDS, _POINTS_PER_PARAMETER = 12, 6, 256
_PACKED = 0.6  # <T> over the binding, below which atoms with cores keep to their neighbours
_HARMONIC_POINTS = 2048
_WILD = 3.0  # times the spread without S
_NEEDED_GAIN = 0.7  # the share of the spread that may be left


def _gain(new: Slopes, old: Slopes) -> float:
    """In standard errors of the energy. Either the energy or the spread alone could be fooled."""
    ours, theirs = new.state, old.state
    fall = theirs.energy - ours.energy + 0.1 * (theirs.spread - ours.spread)
    if ours.spread > 1.5 * theirs.spread:
        return -math.inf
    return fall / (math.hypot(theirs.error, min(ours.error, theirs.error)) + 1e-300)


def _blank(growth: Growth, step: Step, length: float) -> Stars:
    is_packed = growth.offers.is_walled and step.kinetic < -_PACKED * step.state.energy
    return stars.suited(growth.hamiltonian, length, _DEGREE, _ARMS, is_packed)


def _points_for(own: Stars) -> int:
    """Each point costs in proportion to the parameters, and a mixture has very many."""
    size = len(stars.parameters(own))
    return _POINTS_PER_PARAMETER * min(size, 40 + size // 4)


def price(growth: Growth, step: Step) -> float:
    """Of `with_stars`, roughly, in seconds."""
    own = _blank(growth, step, 1.0)
    count = _USUAL_ROUNDS * _points_for(own)
    moves = moves_per_point(growth.system) * move_cost(growth.system, of_stars(growth.system, own))
    return count * (moves + step.model.point_cost) * SECONDS_PER_OPERATION


def with_stars(growth: Growth, step: Step) -> Step:
    """Or `step` itself, if that does about as well."""
    system, spent = growth.system, growth.seconds
    reach = math.exp(np.log(system.distances(step.test.positions)).mean(axis=1) @ step.density)
    size = float(growth.cores.lengths.max())
    length = min(0.85 * reach, size) if growth.offers.is_walled else stars.length_for(reach, size)
    own = _blank(growth, step, length)
    plain = replace(
        step.trial, rest=growth.guide, terms=Sums(reach, ((),)), coefficients=np.ones(1)
    )

    def model_with(given: Stars) -> SolvedModel:
        return SolvedModel(growth.shared, replace(plain, exponents=of_stars(system, given)))

    count = _points_for(own)
    # Chains find a collapse most easily on a line. In a large drop those probes would spoil S.
    may_collapse = growth.offers.is_walled and system.dimensions == 1
    usual = step.test.positions[:PROBES]
    fit = StarFit.around(model_with, own, usual, _STIFFNESS, growth.spread, may_collapse)
    best: tuple[Stars, Slopes, Callable[[], None]] | None = None
    first, idle, blank = growth.survey.marked(), 0, own
    if isomers := isomers_of(growth.hamiltonian):  # with S = 0 chains would melt out of its shape
        own = fit.matched(own, isomers.lowest.points(_HARMONIC_POINTS, np.random.default_rng(0)))
    for _ in range(_MOST_ROUNDS):
        growth.lead = of_stars(system, own)
        slopes = fit.slopes(own, growth.draw(count, growth.guide))
        growth.seconds += 2 * count * stars.cost(system, own) * SECONDS_PER_OPERATION
        if not best and own is not blank and not slopes.state.spread < _WILD * step.state.spread:
            own = blank
            first()
            continue
        gain = _gain(slopes, best[1]) if best else math.inf
        if best and not gain > -3:  # S has run away, and the chains with it
            own, slopes, restore = best
            fit = replace(fit, stiffness=_STIFFENING * fit.stiffness)
            restore()
        else:
            best, idle = (own, slopes, growth.survey.marked()), 0 if gain > 2 else idle + 1
        if idle == 2:
            break
        own = fit.stepped(own, slopes, 2.0)
    assert best is not None
    growth.lead = of_stars(system, best[0])
    found = growth.measured(step, model_with(best[0]), growth.draw(count, growth.guide), 0.0)
    if is_better(found, step, 0.1) and found.state.spread < _NEEDED_GAIN * step.state.spread:
        above = step.next_energy + min(found.state.energy - step.state.energy, 0)
        seconds = max(step.seconds, 0.2 * (growth.seconds - spent))
        return replace(found, next_energy=above, seconds=seconds)
    growth.lead = None
    first()
    return step
