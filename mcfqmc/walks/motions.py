"""The slowest motion of a cluster of atoms: a change of shape, or of places in a mixture.

No smooth basis holds the level that belongs to it, so the search puts that far too high. But paths
show it, as the function of the pairs' distances that they remember longest.
"""

import math

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.simd import LANES, from_lanes
from mcfqmc.records import Guiding
from mcfqmc.streams import Purpose, stream
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.walks.paths import Chain

_LONGER = 4  # times the walk's time step. Refused moves take no time, so it need not be accurate
_INTERVAL, _MARKS = 2.0, 40  # between a path's marks, in units of 1/s
_LAGS = 2, 4, 8  # marks
_CLEAR = 0.2  # a correlation that noise does not give
_LEAST_VARIANCE = 1e-4  # of a function, over the largest


def slowest_rate(series: Array) -> float:
    """Of decay from mark to mark, of any combination of functions (marks, paths, functions).

    That is the time-lagged component analysis of Molgedey and Schuster.
    """
    series = series - series.mean(axis=(0, 1))

    def correlations(lag: int) -> Array:
        earlier, later = series[: len(series) - lag], series[lag:]
        return np.tensordot(earlier, later, ((0, 1), (0, 1))) / later[..., 0].size

    variances, directions = np.linalg.eigh(correlations(0))
    kept = variances > _LEAST_VARIANCE * variances[-1]
    series = series @ (directions[:, kept] / np.sqrt(variances[kept]))
    first = correlations(_LAGS[0])
    slowest = np.linalg.eigh(first + first.T)[1][:, -1]
    left = {lag: float(slowest @ correlations(lag) @ slowest) for lag in _LAGS}
    lag = max((lag for lag in _LAGS if left[lag] > _CLEAR), default=_LAGS[0])
    return -math.log(np.clip(left[lag], 0.01, 0.99)) / lag


def slowest_motion(model: SolvedModel, guiding: Guiding, starts: Array) -> float:
    """Its energy, from a path for each batch of `starts`."""
    system, step = model.system, _LONGER * guiding.time_step
    moves = math.ceil(_INTERVAL / (guiding.shift * step))

    def followed(number: int) -> tuple[Array, float]:
        chain = Chain.at(model, starts[number], stream(Purpose.TUNING, 2**17 + number))
        path, notes = chain.advance(step, _MARKS * moves)
        return path[moves::moves].copy(), float(notes[2].mean())

    paths, refused = zip(*model.shared.spread(followed, range(len(starts))), strict=True)
    marks = from_lanes(np.stack(paths, axis=1).reshape(-1, *starts.shape[1:]))
    sums, distances = model.shared.rest_terms(marks.reshape(-1, system.size, system.dimensions))
    sums = sums[:, model.shared.cores.inner(distances.mean(axis=1)).ravel()]
    rate = slowest_rate(sums.reshape(_MARKS, len(starts) * LANES, -1))
    return rate / (moves * step * (1 - float(np.mean(refused))))
