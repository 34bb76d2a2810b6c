"""Contacts: pulls that are far shorter than the trap around them, and bind no tighter than it.

Their wave goes as 1/r - 1/a over most of the system, as in a gas of cold atoms. A well of the
force's own size would replace that by a decay which no rest could undo.
"""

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


def confined_size(problem: RadialProblem) -> float:
    """Of a pair whose potential grows without limit; inf for any other."""
    if problem.limit != math.inf:
        return math.inf
    return float(radial.SCAN[coupling(problem) < 1].max(initial=0.0))


def trap_size(system: System, kinds: Sequence[RadialProblem]) -> float:
    """The least within which pairs join all particles; 0 if they are not confined."""
    sizes = np.array([confined_size(each) for each in kinds])
    joining = (size for size in sizes if size < math.inf and system.is_joined_by(sizes <= size))
    return float(min(joining, default=0.0))


def contact_range(problem: RadialProblem, trap: float) -> float:
    """0 if the pair is no contact."""
    if not trap or (pull := coupling(problem)).min() >= 0:
        return 0.0
    if (reach := float(radial.SCAN[np.argmin(pull)])) >= SHORT * trap:
        return 0.0
    lowest = level(problem, 0)
    return reach if lowest is None or lowest.rms_distance > SHORT * trap else 0.0
