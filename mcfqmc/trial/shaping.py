"""The choice of a `SolvedTrial`'s shape: the map of the distances in P, and the rest of u."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mcfqmc.trial.growth import Growth
from mcfqmc.trial.settling import ends_search, is_better, is_coupled_pair
from mcfqmc.trial.step import Shape, Step

_COMPACT = 5.0  # times the size of a pair
_FILLING = 0.15  # of a trap's size


def _is_compact(step: Step) -> bool:
    """A polynomial in r itself would run wild in a long tail, or in a trap that is far too wide."""
    distance = step.reach(step.state.density).max()
    return bool(distance < _COMPACT * step.model.shared.cores.lengths.max())


def _fills_trap(step: Step) -> bool:
    """Whether there are contacts, and no cluster that is small beside the trap, as Efimov's is."""
    cores, distances = step.model.shared.cores, step.reach(step.states[0].density)
    own = distances[cores.contacts > 0]
    return len(own) > 0 and bool(own.min() > _FILLING * cores.trap)


def first_shape(growth: Growth, size: int) -> Shape:
    """In a trap the nodes are often those of a polynomial in the distances themselves."""
    is_walled = growth.offers.is_walled
    shape = Shape(growth.guide, 1.0 if is_walled else 0.5, 1.0, not is_walled)
    if growth.threshold < math.inf or not growth.vocabulary or growth.system.size == 2:
        return shape
    points = growth.points(2 * size, shape.rest)
    usual, plain = (
        growth.attempt(size, points, each) for each in (shape, replace(shape, power=-1.0))
    )
    best = plain if is_better(plain, usual) and _is_compact(plain) else usual
    if _fills_trap(usual):
        linear = growth.attempt(size, points, replace(plain.shape, linear=True))
        best = linear if is_better(linear, best) else best
    return best.shape


def _shapes(growth: Growth) -> Iterator[list[Shape]]:
    """Lists of changes, each to the best shape so far."""
    assert growth.last is not None
    if not is_coupled_pair(growth):
        rests = [growth.fitted(growth.last, stiffness, True)[0] for stiffness in (30.0, 0.05)]
        yield [replace(growth.last.shape, rest=rest) for rest in (growth.cores.start(), *rests)]
    if growth.vocabulary:
        is_deep = growth.threshold - growth.last.state.energy > 0.5 * growth.last.kinetic
        is_deep &= growth.threshold < math.inf or _is_compact(growth.last)
        powers = {1.0, 0.5, 0.15, -1.0 if is_deep else 1.0} - {growth.last.shape.power}
        yield [replace(growth.last.shape, power=power) for power in sorted(powers)]
    yield [replace(growth.last.shape, ratio=ratio) for ratio in (0.4, 2.5)]
    if growth.vocabulary and not growth.hamiltonian.is_even and growth.last.shape.flat:
        yield [replace(growth.last.shape, flat=False)]


def reshaped(growth: Growth, size: int, step: Step) -> Step:
    """Try other shapes, all on the same points."""
    points = growth.points(3 * size, step.shape.rest)
    best = growth.last = growth.attempt(size, points, step.shape)
    for shapes in _shapes(growth):
        for new in [growth.attempt(size, points, shape) for shape in shapes]:
            # A finer map has heavier tails than a small sample shows, so it must clearly win.
            is_finer = new.shape.ratio < best.shape.ratio or new.shape.flat < best.shape.flat
            if (
                is_better(new, best)
                and new.state.spread < (0.75 if is_finer else 2) * best.state.spread
            ):
                best = new
        growth.last = best
        if ends_search(best):
            break
    return best
