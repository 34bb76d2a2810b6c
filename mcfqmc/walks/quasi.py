"""Quasi-random starting points for the residual walk, in place of Metropolis chains.

A few particles have few internal coordinates once rotations are taken out, and there Sobol points
integrate <χ|r> far better than random ones. They need a density that can be drawn directly.
The directions of the Jacobi vectors are uniform. Their lengths follow from A - 1 logarithms, each
logistic with a centre and a width of its own (a row of `spans`): that of the hyperradius, and that
of each later vector's length over the norm of those before it.

Four like particles have three vectors that join the middles of opposite pairs, and an exchange only
permutes and reverses these. So they are drawn *ordered*: by falling length, and at acute angles to
the first. Each ratio is then to the last length alone, and has half of a logistic distribution.
The points so lie 24 times as densely.

Each block shifts the digits of the points at random, so blocks are independent and unbiased.
"""

import functools
import math

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.simd import LANES, aligned
from mcfqmc.kernels.spans import place
from mcfqmc.physics.system import System
from mcfqmc.records import Sampling
from mcfqmc.streams import Purpose, stream
from mcfqmc.trial.metropolis import thermalised
from mcfqmc.trial.model import Model
from mcfqmc.trial.sobol import BITS, mantissas

_MOST_PARTICLES = 8
_CHAINS, _SAMPLES = 256, 64
_WIDENING = 1.1
# Of one point, over that of the chains. More means that rare points weigh too much. For three
# particles the even points gain most, which is worth some of that.
_TOLERATED_VARIANCE, _FOR_THREE = 1.3, 2.5
_AXES = 0.5 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


def _angles(system: System) -> int:
    """The first vector lies along an axis, and in three dimensions the second lies in a plane."""
    return (system.size - 2) * (2 if system.dimensions == 3 else 1) - (system.dimensions == 3)


@functools.lru_cache(maxsize=2)
def _sobol(dimensions: int, batches: int, sweeps: int) -> tuple[Array, Array]:
    """The mantissas of one batch (dimensions, LANES), and what each batch changes in them.

    The first points are the evenest set, so they go where the walk takes its walkers from.
    """
    count, first = batches * sweeps, LANES.bit_length() - 1
    high = mantissas(dimensions, first + math.ceil(math.log2(count)), first)[:, :count]
    high = high.reshape(dimensions, sweeps, batches).T.reshape(count, dimensions)
    return mantissas(dimensions, first), np.ascontiguousarray(high)


def _log_density(system: System, spans: Array, odds: Array, log_volume: Array) -> Array:
    """Up to a constant. `odds` are the logistic variables, and `log_volume` is Σ ln(length)."""
    logistic = -np.abs(odds) - 2 * np.log1p(np.exp(-np.abs(odds)))
    relative = log_volume - len(spans) * spans[0, 0]
    return np.asarray(logistic.sum(axis=0) - system.dimensions * relative)


def draw(
    system: System,
    spans: Array,
    batches: int,
    sweeps: int,
    random: np.random.Generator,
    ordered: bool = False,
) -> tuple[Array, Array]:
    """Positions (batches × sweeps, A d, LANES), and the logarithm of their density."""
    low, high = _sobol(len(spans) + _angles(system), batches, sweeps)
    shift = random.integers(2**BITS, size=(len(low), 1), dtype=np.uint64) | np.uint64(1)
    starts, logs = aligned(len(high), system.size * system.dimensions), aligned(len(high))
    scratch, matrix = (
        aligned(len(spans), system.dimensions + 1),
        np.array(_AXES if ordered else system.inverse_jacobi, order="C"),
    )
    place(low ^ shift, high, np.array(spans, order="C"), ordered, matrix, scratch, starts, logs)
    return starts, logs


def _sizes(model: Model, energy: float, positions: Array, log_density: Array) -> Array:
    """|χ|² and |r|² over the density."""
    values = model.values(positions)
    squares = [np.sum(f**2, axis=0) for f in (values.trial, values.energy - energy * values.trial)]
    return np.asarray(np.exp(2 * values.log_guide - log_density) * squares)


def _fitted(system: System, positions: Array, noise: Array, ordered: bool) -> tuple[Array, Array]:
    """Spans for points with the weights `noise`, and the logarithm of their density there."""
    squares = np.sum(((_AXES.T if ordered else system.jacobi) @ positions) ** 2, axis=-1).T
    squares = np.sort(squares, axis=0)[::-1] if ordered else squares
    norms = np.cumsum(squares, axis=0)
    logs = 0.5 * np.log(np.vstack([norms[-1], squares[1:] / (squares if ordered else norms)[:-1]]))
    centres = np.average(logs, 1, noise)
    # At these least widths the density outlasts the volume element, so every weight is bounded.
    least = 1 / np.array([system.freedom] + [system.dimensions] * (system.size - 2))
    widening = np.full(len(logs), _WIDENING)
    if ordered:
        centres[1:], least[1], widening[0] = 0.0, 1 / 6, 1.25 * _WIDENING
    spreads = np.sqrt(np.average((logs - centres[:, None]) ** 2, 1, noise))
    widths = np.maximum(widening * math.sqrt(3) / math.pi * spreads, least)
    spans = np.column_stack([centres.round(2), np.ceil(100 * widths) / 100])
    odds = (logs - spans[:, :1]) / spans[:, 1:]
    return spans, _log_density(system, spans, odds, 0.5 * np.log(squares).sum(axis=0))


def fit_spans(model: Model, sampling: Sampling, energy: float) -> tuple[Array, bool]:
    """(A - 1, 2) centres and widths, or no rows where Metropolis chains will do better; and whether
    they are for ordered vectors.

    The chains' own points judge that, since they reach the clusters that this density may miss.
    """
    system, none = model.system, (np.zeros((0, 2)), False)
    if not 3 <= system.size <= _MOST_PARTICLES:
        return none
    chains, moves = thermalised(model.filled, sampling, _CHAINS, stream(Purpose.TUNING, 1))
    positions = chains.positions(chains.advance(moves, math.ceil(sampling.relaxation), _SAMPLES))
    chain_density = moves.power * chains.log_guides.ravel()
    trial, residual = _sizes(model, energy, positions, chain_density)
    noise = np.sqrt(trial * (residual + trial * residual.sum() / trial.sum()))
    tolerated = _FOR_THREE if system.size == 3 else _TOLERATED_VARIANCE
    are_four = (system.counts, system.dimensions, model.hamiltonian.components) == ((4,), 3, 1)
    for ordered in (True, False) if are_four else (False,):
        spans, density = _fitted(system, positions, noise, ordered)
        starts, own_density = draw(system, spans, _CHAINS, 1, chains.random, ordered)
        norm = _sizes(model, energy, chains.positions(starts), own_density.ravel())[0].mean()
        variance = np.mean(noise**2 * np.exp(chain_density - density)) / norm
        if variance < tolerated * np.mean(noise**2) / trial.mean():
            return spans, ordered
    return none


def turned(positions: Array, random: np.random.Generator, ordered: bool = False) -> Array:
    """Walkers (sets, n, A, d), with the axes and labels that `draw` fixes made random."""
    _, count, size, d = positions.shape
    if ordered:
        positions = positions[:, np.arange(count)[:, None], random.random((count, size)).argsort()]
    turns = random.normal(size=(d, d, count))
    for row in range(d):  # Gram and Schmidt, for all at once
        for earlier in turns[:row]:
            turns[row] -= earlier * np.sum(earlier * turns[row], axis=0)
        turns[row] /= np.linalg.norm(turns[row], axis=0)
    return np.asarray(positions @ turns.transpose(2, 0, 1))
