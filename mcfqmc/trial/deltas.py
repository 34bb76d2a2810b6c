"""Deltas: forces on a line that are so narrow that they only put a kink into the wave.

Nothing else happens on the scale of their range, so the trial function takes its lengths from the
system's size. A wave that is odd in such a pair has no kink, and P must undo that of the pair's
even wave: it needs polynomials in |x| itself, rounded over the range.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics import radial
from mcfqmc.physics.exact import RadialProblem, level
from mcfqmc.trial.contacts import coupling

_NARROW = 0.1  # of the system's size
_TAIL = 10.0  # ranges, past which a hundredth of the coupling may be left


def _range(problem: RadialProblem) -> float:
    """That of a short force which bends the wave little within it; inf for any other."""
    if problem.dimensions > 1 or not math.isfinite(problem.limit):
        return math.inf
    sizes = np.abs(coupling(problem))
    reach = float(radial.SCAN[np.argmax(sizes)])
    is_short = sizes[_TAIL * reach < radial.SCAN].max(initial=0.0) < 0.01 * sizes.max()
    return reach if is_short and sizes.max() < 1 else math.inf


def deltas(kinds: Sequence[RadialProblem], trap: float) -> tuple[Array, Array]:
    """(kinds,) the range of each pair that is a delta, or else 0; and the size that it then has."""
    ranges = np.array([_range(each) for each in kinds])
    pulls = [n for n, each in enumerate(kinds) if coupling(each).min() < 0]
    sizes = np.full(len(kinds), math.inf)
    if np.isfinite(ranges).any():
        sizes[pulls] = [own.rms_distance if (own := level(kinds[n], 0)) else np.inf for n in pulls]
    whole = trap or sizes[np.isfinite(sizes)].max(initial=0.0)
    sizes = np.minimum(sizes, whole)
    return np.where(ranges < _NARROW * sizes, ranges, 0.0), sizes
