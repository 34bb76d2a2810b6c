"""Fewer points for the same integrals: mostly those where a trial function is large, or errs.

A product of pair functions cannot follow an atom's shells, or a cluster with a distant particle.
Few of its points then carry the state, and a point costs far less to judge than to fit on.
"""

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.trial.points import CHAINS, Points
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.step import Step
from mcfqmc.trial.triangles import has_triangles

_COVERAGE, _MOST_SURPLUS = 0.25, 6  # the share of the points that should carry the state
_EVEN, _STATE, _RESIDUAL = 0.3, 0.4, 0.3  # shares of the points that are kept


def surplus_after(step: Step) -> int:
    """How many points to draw for each that is kept."""
    wanted = step.test.counts.mean() * _COVERAGE / step.state.coverage
    return 1 if has_triangles(step.model.system) else int(np.clip(wanted + 0.3, 1, _MOST_SURPLUS))


def chances(wanted: Array, count: int) -> Array:
    """In proportion to `wanted` along its last axis, but at most 1, and adding up to `count`."""
    rests = np.cumsum(np.sort(wanted), axis=-1)[..., : -count - 1 : -1]
    factors = np.max((count - np.arange(count)) / rests, axis=-1, keepdims=True)
    return np.asarray(np.minimum(wanted * factors, 1.0))


def choice(
    points: Points, model: SolvedModel, energy: float, surplus: int, random: np.random.Generator
) -> dict[str, Array]:
    """One point in `surplus`, and the chance that each had. Every chain keeps as many."""
    found = model.products(points.positions)
    parts = np.nan_to_num(points.shares(found.log_guide) * [found.norms, found.squares(energy)])
    parts /= parts.sum(axis=1, keepdims=True) + 1e-300
    wanted = _EVEN / parts.shape[1] + np.array([_STATE, _RESIDUAL]) @ parts
    numbers = np.arange(len(wanted)).reshape(-1, CHAINS).T
    odds = chances(wanted[numbers], count := numbers.shape[1] // surplus)
    ends = np.cumsum(odds)
    marks = np.arange(CHAINS * count).reshape(CHAINS, count) + random.random((CHAINS, 1))
    taken = np.searchsorted(ends, marks.T.ravel()).clip(max=len(ends) - 1)
    return {"kept": numbers.ravel()[taken], "chances": odds.ravel()[taken]}


def thinned(points: Points, chosen: dict[str, Array]) -> Points:
    kept, odds = chosen["kept"], chosen["chances"]
    return Points(points.positions[kept], points.log_measure[kept] - np.log(odds), odds)
