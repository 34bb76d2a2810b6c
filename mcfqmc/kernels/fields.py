"""The guided walk's sums along a Langevin path: d_k = <r|G (W G)^k|r>, for each grid energy.

With ρ = r/ψ, the running fields are a_0 = G ρ and a_k = G W a_{k-1}, where G = -∫ exp(-s t) dt
reaches back along the path, by the trapezoidal rule. ρ is known only at marked times, which are
drawn at random, so as a source it counts `thinning` times, except against itself.

A move that is refused takes no time. Else a walker that is stuck where r or W is large would add
the square of its stay to d_0, and higher powers of it to the rest.
"""

from typing import NamedTuple

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import inline, kernel, routine
from mcfqmc.kernels.layout import Work
from mcfqmc.kernels.operators import along_vector, couple
from mcfqmc.kernels.simd import full, if_less, lanes
from mcfqmc.kernels.tables import Sparse, TabledForces, TabledGuide

ENERGIES = 3


class Diffusion(NamedTuple):
    time_step: float
    thinning: float
    zero: float  # ε, the energy of ψ under H0
    decays: Array  # (ENERGIES,) of a field in one step


class Fields(NamedTuple):
    sums: Array  # (n,) those of `Summed` at this time
    past: Array  # (depth, C, ENERGIES)
    now: Array  # (C, ENERGIES) the field of one depth at this time
    source: Array  # (2, C, ENERGIES) W times it, without and with the spin-orbit force
    scores: Array  # (depth, ENERGIES)


class Summed(NamedTuple):
    """The spin-dependent V with one entry for each element, since a step applies it many times."""

    sums: Sparse  # a row of couplings for each element that is no multiple of another
    local: Sparse  # their entries point to the sums
    moving: Sparse


@inline
def _apply(matrix: Sparse, fields: Fields, part: int) -> None:
    """Add a matrix times `now` to `source[part]`."""
    sums, now, source = lanes(fields.sums), lanes(fields.now), lanes(fields.source)
    for row in range(len(matrix.starts) - 1):
        low, middle, high = source[part, row, 0], source[part, row, 1], source[part, row, 2]
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            factor = matrix.weights[entry] * sums[matrix.entries[entry, 1]]
            column = matrix.entries[entry, 0]
            low += factor * now[column, 0]
            middle += factor * now[column, 1]
            high += factor * now[column, 2]
        source[part, row, 0], source[part, row, 1], source[part, row, 2] = low, middle, high


@routine
def _add_up(sums: Sparse, work: Work, fields: Fields) -> None:
    for row in range(len(fields.sums)):
        total = full(0.0)
        for entry in range(sums.starts[row], sums.starts[row + 1]):
            total += sums.weights[entry] * lanes(work.couplings)[sums.entries[entry, 0], 0]
        lanes(fields.sums)[row] = total


@routine
def _operators(summed: Summed, fields: Fields) -> None:
    _apply(summed.local, fields, 0)
    for c in range(len(fields.now)):
        for e in range(ENERGIES):
            lanes(fields.source)[1, c, e] = 0.0
    _apply(summed.moving, fields, 1)


@inline
def _couple_move(
    guide: TabledGuide, forces: TabledForces, work: Work, path: Array, time: int, variance: float
) -> None:
    """The spin-orbit force takes the next move, over its variance, for minus its gradient."""
    x, pair = lanes(path), lanes(work.pair)
    for p in range(len(guide.pairs)):
        i, j, square = guide.pairs[p, 0], guide.pairs[p, 1], full(0.0)
        for axis in range(3):
            apart = x[time, 3 * i + axis] - x[time, 3 * j + axis]
            pair[p, 2 + axis] = apart
            square += apart * apart
        pair[p, 0] = square
    couple(forces, work)
    for row in range(len(work.position)):
        lanes(work.noise)[row] = (x[time, row] - x[time + 1, row]) * (1 / variance)
    along_vector(guide, forces, work, work.noise)


@kernel
def correlate(
    guide: TabledGuide,
    forces: TabledForces,
    summed: Summed,
    work: Work,
    walk: Diffusion,
    path: Array,
    energies: Array,
    marks: Array,
    residuals: Array,
    fields: Fields,
    kept: Array,
) -> None:
    """Advance the fields along `path`, on which `energies` (steps, LANES) is the spin-free Hψ/ψ.

    `marks` (steps, 3) has for each time its row of `residuals` (n, C, ENERGIES, LANES) or -1,
    whether it is scored, and its row of `kept` (n, depth, C, LANES) or -1. That gets the fields at
    the middle energy.
    """
    past, now, source = lanes(fields.past), lanes(fields.now), lanes(fields.source)
    rho, scores, h = lanes(residuals), lanes(fields.scores), walk.time_step
    has_operators = len(forces.local.weights) + len(forces.moving.weights) > 0
    x, end = lanes(path), len(work.position) - 1
    for time in range(len(marks)):
        mark, scored, slot = marks[time, 0], marks[time, 1], marks[time, 2]
        weight = lanes(energies)[time] - walk.zero
        first, last = x[time + 1, 0] - x[time, 0], x[time + 1, end] - x[time, end]
        moved = first * first + last * last  # one particle at most is fixed
        if has_operators:
            _couple_move(guide, forces, work, path, time, 2 * guide.kinetic * h)
            _add_up(summed.sums, work, fields)
        # The fields are linear, so the past and a new source can pass through the depths in turn.
        for fresh in range(1 + (mark >= 0)):
            gain = h * walk.thinning if fresh else h
            for k in range(len(fields.past)):
                if k and has_operators:
                    _operators(summed, fields)
                for c in range(forces.components):
                    for e in range(ENERGIES):
                        own = rho[mark, c, e] if fresh and k == 0 else full(0.0)
                        own = source[0, c, e] if k else own
                        later = own + source[1, c, e] if k and has_operators else own
                        old = past[k, c, e] if fresh else walk.decays[e] * past[k, c, e]
                        field = (full(0.0) if fresh else old) - (0.5 * h) * own
                        past[k, c, e] = if_less(full(0.0), moved, old - gain * later, past[k, c, e])
                        now[c, e], source[0, c, e] = field, weight * field
                        if scored:
                            scores[k, e] += rho[mark, c, e] * field
                    if slot >= 0:
                        lanes(kept)[slot, k, c] += now[c, ENERGIES // 2]
