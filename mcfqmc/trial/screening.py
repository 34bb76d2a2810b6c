"""A first choice among many new terms, on few points and with no eigenproblem.

Most neighbours of a good term are useless, and a round can afford only so many. Here the last
round's levels χ are fitted by (H - zero) × terms, as in a step of inverse iteration.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.streams import Spread
from mcfqmc.trial import subsets
from mcfqmc.trial.linear import by_task, tasks_for
from mcfqmc.trial.points import Points
from mcfqmc.trial.solved import SolvedModel

_POINTS_PER_TERM, _LEAST_POINTS = 30, 2048


def pool_size(keep: int) -> int:
    """The terms to screen, for a round that keeps so many."""
    return min(6 * keep, 2 * keep + 1500)


def few_of(points: Points, keep: int) -> Points:
    stride = len(points.positions) // max(_POINTS_PER_TERM * keep, _LEAST_POINTS) | 1
    return Points(points.positions[::stride], points.log_measure[::stride])


def screened(
    model: SolvedModel,
    points: Points,
    targets: Array,
    zero: float,
    counts: tuple[int, int],
    spread: Spread,
) -> dict[str, Array]:
    """`counts` says how many of the first terms pass as they are, and how many pass in all.

    `targets` (levels, old terms) are coefficients, each times the level's height above `zero`.
    """
    size, (first, most), old = model.size, counts, targets.shape[1]

    def gather(chunks: Iterator[Any]) -> Array:
        total = np.zeros((size + len(targets), size))
        for ((_, values, images),) in chunks:
            images -= zero * values
            total[:size] += images @ images.T
            total[size:] += targets @ values[:old] @ images.T
        return total

    total = sum(by_task(model, points, spread, gather, tasks_for(size * size, 4)))
    if not np.isfinite(total).all():
        raise np.linalg.LinAlgError("H is not finite on the terms")
    order, gains = subsets.added(total[:size], total[size:], most, first)
    new = order[order >= first][: most - first]
    return {"passed": np.append(np.arange(first), new), "gains": gains}
