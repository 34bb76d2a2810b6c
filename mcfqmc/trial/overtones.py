"""An excited level of many bosons, as the lowest level's function times P.

Sums over pairs hold the correlations of neighbours poorly, and every level has nearly the same
ones. With the lowest level's S and rest, P need only supply the nodes.
"""

import math
from dataclasses import replace

from mcfqmc.trial import drops
from mcfqmc.trial.growth import GUIDE_STIFFNESS, Growth
from mcfqmc.trial.settling import is_better, own_rest, settled
from mcfqmc.trial.shaping import first_shape
from mcfqmc.trial.step import Step

_GROUND_TERMS, _ROUNDS = 40, 3


def _lowest(growth: Growth) -> Step:
    name = f"{growth.name}, its lowest level"
    own = Growth(growth.shared, None, 0, growth.threshold, growth.spread, growth.memo, name)
    found = settled(own, _GROUND_TERMS, first_shape(own, _GROUND_TERMS), math.inf)
    found = drops.with_stars(own, found)
    growth.seconds += own.seconds
    return found


def over_ground(growth: Growth, size: int, step: Step) -> Step:
    """Or `step` itself, if that does better. A wide level needs a rest of its own."""
    ground, best = _lowest(growth), step
    if not ground.shape.exponents:
        return step
    growth.guide, growth.lead, growth.last = ground.trial.guide, ground.trial.lead, None
    shapes = [ground.shape]
    for _ in range(_ROUNDS):
        points = growth.points(2 * size, shapes[-1].rest)
        new, *others = (growth.attempt(size, points, shape) for shape in shapes)
        new = growth.last = next((each for each in others if is_better(each, new)), new)
        best = new if is_better(new, best) else best
        growth.guide = growth.fitted(new, GUIDE_STIFFNESS, False)[0]
        shapes = [ground.shape, replace(new.shape, rest=own_rest(growth, new))]
    growth.last, growth.guide, growth.lead = best, best.trial.guide, best.trial.lead
    return best
