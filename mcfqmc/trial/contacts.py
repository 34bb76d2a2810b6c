"""Contacts: pulls that are far shorter than the trap around them, and bind no tighter than it.

Their wave goes as 1/r - 1/a over most of the system, as in a gas of cold atoms. A well of the
force's own size would replace that by a decay which no rest could undo.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics import radial
from mcfqmc.physics.exact import RadialProblem, level
from mcfqmc.physics.system import System

SHORT = 0.25  # of a trap's size


def coupling(problem: RadialProblem) -> Array:
    """V r² over ħ²/2μ, at `radial.SCAN`."""
    with np.errstate(all="ignore"):
        v = problem.above(problem.limit if math.isfinite(problem.limit) else 0.0, radial.SCAN)
        return np.asarray(np.nan_to_num(v * radial.SCAN**2 / problem.kinetic))


def trap_size(system: System, kinds: Sequence[RadialProblem]) -> float:
    """That of what confines all particles; 0 if nothing does."""
    confines = np.array([each.limit == math.inf for each in kinds])
    if not system.is_joined_by(confines):
        return 0.0
    soft = (coupling(each) < 1 for each in itertools.compress(kinds, confines))
    return max(float(radial.SCAN[each].max(initial=0.0)) for each in soft)


def contact_range(problem: RadialProblem, trap: float) -> float:
    """0 if the pair is no contact."""
    if not trap or (pull := coupling(problem)).min() >= 0:
        return 0.0
    if (reach := float(radial.SCAN[np.argmin(pull)])) >= SHORT * trap:
        return 0.0
    lowest = level(problem, 0)
    return reach if lowest is None or lowest.rms_distance > SHORT * trap else 0.0
