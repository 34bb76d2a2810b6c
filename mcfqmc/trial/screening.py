"""A first choice among many new terms, on few points and with no eigenproblem.

Most neighbours of a good term are useless, and a round can afford only so many. Here the last
round's levels χ are fitted by (H - zero) × terms, as in a step of inverse iteration.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.records import Words
from mcfqmc.streams import Spread
from mcfqmc.trial import subsets
from mcfqmc.trial.linear import by_task, summed_products, tasks_for
from mcfqmc.trial.points import Points
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.step import Step

_POINTS_PER_TERM, _LEAST_POINTS = 30, 2048
_UNSCREENED = 0.25  # of the new terms, since that fit is blind to slow motions and the next level


def pool_size(keep: int) -> int:
    """The terms to screen, for a round that keeps so many."""
    return min(6 * keep, 2 * keep + 1500)


@dataclass(frozen=True, eq=False)
class Screen:
    """`terms` begin with those of `last`, and then come the most promising."""

    last: Step
    terms: Words
    fit: Points
    keep: int

    @property
    def points(self) -> Points:
        positions, logs = self.fit.positions, self.fit.log_measure
        stride = len(positions) // max(_POINTS_PER_TERM * self.keep, _LEAST_POINTS) | 1
        return Points(positions[::stride], logs[::stride])

    def passed(self, targets: Array, spread: Spread) -> dict[str, Array]:
        """Twice as many terms as are kept, what all would gain, and their cost at a point.

        `targets` are the coefficients of the last levels, each with its weight.
        """
        last, size, old = self.last, len(self.terms.words), self.last.model.size
        trial = replace(last.trial, terms=self.terms, coefficients=np.zeros(size))
        model = SolvedModel(last.model.shared, trial)
        zero = last.states[0].energy - 0.3 * last.kinetic / (model.system.size - 1)
        targets = targets * [[each.energy - zero] for each in last.states]

        def factors(chunks: Iterator[Any]) -> Iterator[list[tuple[Array, Array]]]:
            for ((_, values, images),) in chunks:
                images -= zero * values
                yield [(images, images), (targets @ values[:old], images)]

        def gather(chunks: Iterator[Any]) -> list[Array]:
            return summed_products(factors(chunks), [(size, size), (len(targets), size)])

        parts = by_task(model, self.points, spread, gather, tasks_for(size * size, 4))
        total = np.zeros((size + len(targets), size))
        for square, products in parts:
            total[:size] += square
            total[size:] += products
        if not np.isfinite(total).all():
            raise np.linalg.LinAlgError("H is not finite on the terms")
        most = 2 * self.keep
        first = round(old + _UNSCREENED * (most - old))
        order, gains = subsets.added(total[:size], total[size:], most, first)
        chosen = np.append(np.arange(first), order[order >= first][: most - first])
        return {
            "chosen": chosen,
            "gains": gains,
            "cost": np.array(model.cost_of(model.each_program)),
        }
