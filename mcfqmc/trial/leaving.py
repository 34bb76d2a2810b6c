"""Points of a compact cluster with one particle far away.

A product of pair functions treats like particles alike, so its chains are either compact or spread
out as a whole. Here points of a compact density have one particle's distance from the others
stretched, which gives a density that is known as well.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.system import System
from mcfqmc.trial.points import squared_sizes

_LADDER, _MOST_RUNGS, _MOST_PARTICLES = 2.5, 5, 7


class Stretch(NamedTuple):
    particle: int
    factor: float

    def of(self, system: System, positions: Array) -> Array:
        others = system.centre_weights * (np.arange(system.size) != self.particle)
        centre, moved = np.einsum("i,nid->nd", others / others.sum(), positions), positions.copy()
        moved[:, self.particle] = centre + self.factor * (positions[:, self.particle] - centre)
        return moved


def stretches(system: System, compact: Array, usual: Array) -> list[Stretch]:
    """From the `compact` positions to well past the `usual` ones, unless those are as compact."""
    if system.size > _MOST_PARTICLES:
        return []
    ours, theirs = (np.median(squared_sizes(each)) for each in (compact, usual))
    if not 2 * ours < theirs < math.inf:
        return []
    rungs = min(math.ceil(math.log(2 * theirs / ours, _LADDER)), _MOST_RUNGS)
    alike = np.flatnonzero(np.bincount(system.species)[system.species] > 1).tolist()
    return [Stretch(each, _LADDER**rung) for rung in range(1, rungs + 1) for each in alike]


def _turns(ways: list[Stretch], count: int) -> Array:
    """(count,) each point's stretch, or -1. Two in three have one."""
    numbers = np.arange(count)
    return np.where(numbers % 3 * len(ways) > 0, numbers // 3 % max(len(ways), 1), -1)


def stretched(system: System, ways: list[Stretch], positions: Array) -> Array:
    moved, turns = positions.copy(), _turns(ways, len(positions))
    for number, way in enumerate(ways):
        moved[turns == number] = way.of(system, positions[turns == number])
    return moved


def log_density(
    system: System, ways: list[Stretch], count: int, before: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """Of `count` stretched points, from the logarithm of their density `before`."""
    shares = np.bincount(_turns(ways, count) + 1, minlength=len(ways) + 1) / count

    def after(at: Array) -> Array:
        logs = [before(at)]
        for particle, factor in ways:
            back = Stretch(particle, 1 / factor).of(system, at)
            logs.append(before(back) - system.dimensions * math.log(factor))
        return np.asarray(np.logaddexp.reduce(np.log(shares + 1e-300)[:, None] + logs))

    return after
