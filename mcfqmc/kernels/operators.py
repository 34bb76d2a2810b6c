"""The part of V that depends on spin, as sparse matrices on a nucleus's components.

A coupling of `local` is v(r) for axes (3, 3), and else v(r) (3 n_a n_b - δ_ab), with n the pair's
direction. One of `moving` is v(r) times the component a of r × (∇ᵢ - ∇ⱼ)/2, and its axes are the
two that follow a.
"""

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.layout import Work
from mcfqmc.kernels.simd import Vector, full, lanes
from mcfqmc.kernels.tables import Sparse, TabledForces, TabledGuide, look_up

NO_AXIS = 3


@routine
def couple(forces: TabledForces, work: Work) -> None:
    """From squared distances and separations in `work.pair`, fill `work.couplings`.

    A row of `moving` gets the two factors of ∇ᵢ - ∇ⱼ, along its second axis and its first.
    """
    pair, out, radial = lanes(work.pair), lanes(work.couplings), full(0.0)
    local, moving = forces.local.couplings, forces.moving.couplings
    for n in range(len(local)):
        p, table, a, b = local[n, 0], local[n, 1], local[n, 2], local[n, 3]
        if n == 0 or p != local[n - 1, 0] or table != local[n - 1, 1]:
            radial = look_up(forces, table, pair[p, 0])
        if a == NO_AXIS:
            out[n, 0] = radial
        else:
            direction = 3.0 * pair[p, 2 + a] * pair[p, 2 + b] / (pair[p, 0] + 1e-280)
            out[n, 0] = radial * (direction - (1.0 if a == b else 0.0))
    for n in range(len(moving)):
        p, table, a, b = moving[n, 0], moving[n, 1], moving[n, 2], moving[n, 3]
        if n == 0 or p != moving[n - 1, 0] or table != moving[n - 1, 1]:
            radial = 0.5 * look_up(forces, table, pair[p, 0])
        out[len(local) + n, 1] = radial * pair[p, 2 + a]
        out[len(local) + n, 2] = -1.0 * radial * pair[p, 2 + b]


@routine
def along_vector(guide: TabledGuide, forces: TabledForces, work: Work, vector: Array) -> None:
    """Give each coupling of `moving` its value with `vector` (rows, LANES) in the place of ∇."""
    out, v, moving = lanes(work.couplings), lanes(vector), forces.moving.couplings
    for n in range(len(moving)):
        i, j = 3 * guide.pairs[moving[n, 0], 0], 3 * guide.pairs[moving[n, 0], 1]
        a, b, row = moving[n, 2], moving[n, 3], len(forces.local.couplings) + n
        out[row, 0] = out[row, 1] * (v[i + b] - v[j + b]) + out[row, 2] * (v[i + a] - v[j + a])


@inline
def row_times(matrix: Sparse, work: Work, first: int, row: int, vector: Array, part: int) -> Vector:
    """One row of a matrix, whose couplings start at `first`, times `vector[:, part]`."""
    total, couplings = full(0.0), lanes(work.couplings)
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        factor = matrix.weights[entry] * couplings[first + matrix.entries[entry, 1], 0]
        total += factor * lanes(vector)[matrix.entries[entry, 0], part]
    return total


@routine
def spin_orbit_row(
    guide: TabledGuide, forces: TabledForces, work: Work, row: int, jets: Array
) -> Vector:
    """One row of the spin-orbit force on the gradients of `jets`, one for each component."""
    matrix, total, out, x = forces.moving, full(0.0), lanes(work.couplings), lanes(jets)
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        c, n = matrix.entries[entry, 0], matrix.entries[entry, 1]
        p, a, b = matrix.couplings[n, 0], 2 + matrix.couplings[n, 2], 2 + matrix.couplings[n, 3]
        i, j, own = 3 * guide.pairs[p, 0], 3 * guide.pairs[p, 1], len(forces.local.couplings) + n
        turn = out[own, 1] * (x[c, i + b] - x[c, j + b]) + out[own, 2] * (x[c, i + a] - x[c, j + a])
        total += matrix.weights[entry] * turn
    return total


@routine
def spin_orbit_dual(guide: TabledGuide, forces: TabledForces, work: Work, jets: Array) -> None:
    """The transpose: add what multiplies each gradient in bra · V, for the bra in `jets[:, 0]`."""
    matrix, out, x = forces.moving, lanes(work.couplings), lanes(jets)
    for row in range(len(matrix.starts) - 1):
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            c, n = matrix.entries[entry, 0], matrix.entries[entry, 1]
            p, a, b = matrix.couplings[n, 0], 2 + matrix.couplings[n, 2], 2 + matrix.couplings[n, 3]
            i, j = 3 * guide.pairs[p, 0], 3 * guide.pairs[p, 1]
            own, bra = len(forces.local.couplings) + n, matrix.weights[entry] * x[row, 0]
            x[c, i + b] += bra * out[own, 1]
            x[c, j + b] -= bra * out[own, 1]
            x[c, i + a] += bra * out[own, 2]
            x[c, j + a] -= bra * out[own, 2]
