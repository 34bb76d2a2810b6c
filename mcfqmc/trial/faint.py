"""The search for a faint bond between fragments, such as that of positronium to an ion.

Fragments that are far apart have no variance, so a poor basis prefers them to such a bond, and
slides apart past it. While ψ is held together, the bond shows as a level at the threshold, with the
next one still far above.
"""

from collections.abc import Sequence
from dataclasses import replace

from mcfqmc.trial.growth import GROWTH, GUIDE_STIFFNESS, OWN_STIFFNESS, Growth
from mcfqmc.trial.spreading import is_spread_out
from mcfqmc.trial.step import Step

_FAINT = 0.05  # a level's height above the threshold, over the next one's; a box gives 1/4
_STEADY = 0.07  # noise over the gap to the next level; more mixes that in, and ψ would follow it
_ROUNDS, _CHEAP_SECONDS = 3, 1.5  # with one size of basis, where each round is that cheap


def _may_be_faint(growth: Growth, step: Step) -> bool:
    """Whether more terms may bring the level to the threshold. Too much noise gives no sign."""
    state, room = step.state, step.next_energy - growth.threshold
    gain = min(2 * state.spread**2 / step.scale, 2 * _FAINT * room)
    is_there = state.energy - 3 * state.error - gain - growth.threshold < _FAINT * room
    return len(step.states) > growth.level and is_there and state.error < 0.5 * room


def held_together(growth: Growth, widening: Sequence[Step], seconds: float) -> Step | None:
    """Goes on from the first of the `widening` steps to reach the threshold, or from the last.

    None if the level stays above the threshold. If `seconds` run out, it may or may not.
    """
    near = (s for s in widening if s.state.energy - 2 * s.state.error < growth.threshold)
    step = growth.last = next(near, widening[-1])
    size, rounds, growth.guide, growth.is_held = step.model.size, 0, step.trial.guide, True
    while _may_be_faint(growth, step):
        shape, change, rounds = step.shape, 0.0, rounds + 1
        if step.state.error < _STEADY * (step.next_energy - step.state.energy):
            growth.guide, change = growth.fitted(step, GUIDE_STIFFNESS, False)
            shape = replace(shape, rest=growth.fitted(step, OWN_STIFFNESS, True)[0])
        if change < 0.15 or rounds == _ROUNDS or step.seconds > _CHEAP_SECONDS:
            step = growth.on_many_points(step)
            is_bound = step.state.energy + 3 * step.state.error < growth.threshold
            is_late = growth.seconds + 3 * step.seconds > seconds
            is_open = _may_be_faint(growth, step) and not is_spread_out(step, growth.threshold)
            if is_bound or (is_open and is_late):
                growth.last = replace(step, is_held=True)
                return growth.last
            if not is_open:
                break
            size, rounds = round(GROWTH * size), 0
        step = growth.last = growth.attempt(size, growth.points(2 * size, shape.rest), shape)
    growth.is_held = False
    return None
