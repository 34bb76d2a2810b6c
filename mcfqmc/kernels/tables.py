"""Functions of a squared distance q, as cubics on cells that are even in ln q, and their users.

The cell is read from the bits of q, so a look-up needs no root, division or logarithm. Every power
of r is smooth on such cells, from the deepest core to the widest halo.
"""

from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.layout import GUIDE_ENERGY, LOG_GUIDE, StarForms, Work
from mcfqmc.kernels.simd import Vector, cubic_rows, full, lanes, maximum, minimum, reinterpret

_BITS = 7
_OCTAVES_BELOW, _OCTAVES_ABOVE = 44, 44
CELLS = (_OCTAVES_BELOW + _OCTAVES_ABOVE) << _BITS
_LOWEST, _HIGHEST = 2.0**-_OCTAVES_BELOW, 2.0**_OCTAVES_ABOVE * (1 - 2.0**-40)
_OFFSET = 2.0**52 + ((1023 - _OCTAVES_BELOW) << _BITS)
_NODES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, 4)).T
_LARGEST = 1e100


def radii(unit: float) -> Array:
    """(4 CELLS,) rising distances at which to give a function. A cell ends at r = `unit`."""
    mantissas = 1 + (np.arange(1 << _BITS)[:, None] + _NODES) / (1 << _BITS)
    octaves = 2.0 ** np.arange(-_OCTAVES_BELOW, _OCTAVES_ABOVE)
    return np.asarray(unit * np.sqrt(np.multiply.outer(octaves, mantissas)).ravel())


def cubics(values: Array) -> Array:
    """(groups, functions, 4 CELLS) at `radii` -> rows of coefficients, by group, cell, function."""
    if not np.abs(values).max(initial=0) < _LARGEST:
        values = np.nan_to_num(values).clip(-_LARGEST, _LARGEST)
    rows = np.empty((len(values), CELLS, values.shape[1], 4))
    np.matmul(values.reshape(*values.shape[:2], CELLS, 4), _TO_CUBIC, out=rows.swapaxes(1, 2))
    return rows.reshape(-1, 4)


def integrals(values: Array, r: Array) -> tuple[Array, Array]:
    """Of a function at the first cells' `radii`: up to each of them, and from each to the end."""
    squares, powers = (r * r).reshape(-1, 4), np.arange(4, 0, -1)
    widths = (squares[:, 3] - squares[:, 0]) / (_NODES[3] - _NODES[0])
    terms = (values / (2 * r)).reshape(-1, 4) @ _TO_CUBIC * widths[:, None] / powers
    partial, whole = terms @ _NODES ** powers[:, None], terms.sum(axis=1, keepdims=True)
    before, after = np.cumsum(whole, axis=0) - whole, np.cumsum(whole[::-1], axis=0)[::-1]
    return (before + partial).ravel(), (after - partial).ravel()


class Exponent(NamedTuple):
    """Q and the shells; see `kernels.exponents`."""

    width: int  # 0 if there is no Q and no shell
    maps: Array  # (kinds, 3) ln l, s and m
    pairs: Array  # (kinds, width) Q's coefficients
    degree: int  # the highest a + b + c of a triangle's f_a f_b f_c
    triangles: Array  # (n, 4) its sides, and its type
    corners: Array  # (n, 3) the gradients of two sides have this times û · û for their product
    weights: Array  # (types, products) in the order of a, b and c
    numbers: Array  # the same, of the parameter that each is
    shells: Array  # (shells × P, width)


class TabledGuide(NamedTuple):
    """ψ = exp(Q + Σ_pairs u). Each kind of pair has u, u′/r and its own part of Hψ/ψ in a table.

    That part is V - (κᵢ + κⱼ)(u″ + u′² + (d - 1) u′/r), in which a core has already cancelled.
    """

    dimensions: int
    mobility: Array  # as in `Guide`
    centre: Array
    pairs: Array
    length: float  # of the sharp functions of a `Program`
    kinetic: float
    scale: float  # 1 / unit²
    splines: Array  # a group of three functions for each kind
    exponent: Exponent
    stars: StarForms


class Sparse(NamedTuple):
    """A real matrix Σ weight × coupling, row by row. A coupling is a function of one pair."""

    couplings: Array  # (n, 4) pair, table, and two axes; see `kernels.operators`
    starts: Array  # (C + 1,)
    entries: Array  # (n, 2) column and coupling
    weights: Array


class TabledForces(NamedTuple):
    """V. Table `kind` is the spin-free part of that kind of pair, which the guide has absorbed."""

    kinetic: float
    scale: float
    components: int
    splines: Array
    triples: Array  # (n, 3) the three pairs of each triple
    triple_tables: Array
    chain_tables: Array
    chain_strengths: Array
    bodies: int  # the particles before the origin
    local: Sparse  # what depends on spin, but for the spin-orbit force
    moving: Sparse  # that force


@inline
def locate(scaled: Vector) -> tuple[Vector, Vector]:
    """The cell of q × scale, and the place in it. NaN gets a valid cell too."""
    bits = reinterpret(minimum(maximum(scaled, _LOWEST), _HIGHEST))
    cell = reinterpret((bits >> (52 - _BITS)) | 0x4330000000000000) - _OFFSET
    return cell, reinterpret(((bits << (12 + _BITS)) >> 12) | 0x3FF0000000000000) - 1.0


@inline
def cubic(splines: Array, first: int, row: Vector, place: Vector) -> Vector:
    a, b, c, d = cubic_rows(splines, first, row)
    return ((a * place + b) * place + c) * place + d


@routine
def look_up(forces: TabledForces, table: int, square: Vector) -> Vector:
    cell, place = locate(square * forces.scale)
    return cubic(forces.splines, table * CELLS, cell, place)


@routine
def evaluate_tabled(guide: TabledGuide, work: Work) -> None:
    """From `work.position`, fill `work.force` and `work.scalars`, as if Q were 0.

    `work.pair` gets each pair's squared distance in row 0, and its separation from row 2.
    """
    position, force, pair = lanes(work.position), lanes(work.force), lanes(work.pair)
    d = guide.dimensions
    for row in range(len(work.force)):
        force[row] = 0.0
    total, energy, own = full(0.0), full(0.0), full(0.0)
    for p in range(len(guide.pairs)):
        i, j, first = guide.pairs[p, 0], guide.pairs[p, 1], 3 * CELLS * guide.pairs[p, 2]
        square = full(0.0)
        for axis in range(d):
            apart = position[i * d + axis] - position[j * d + axis]
            pair[p, 2 + axis] = apart
            square += apart * apart
        pair[p, 0] = square
        cell, place = locate(square * guide.scale)
        cell *= 3.0
        total += cubic(guide.splines, first, cell, place)
        slope = cubic(guide.splines, first + 1, cell, place)
        energy += cubic(guide.splines, first + 2, cell, place)
        mi, mj = guide.mobility[i], guide.mobility[j]
        own += (mi * mi + mj * mj) * square * slope * slope
        for axis in range(d):
            pull = slope * pair[p, 2 + axis]
            force[i * d + axis] += mi * pull
            force[j * d + axis] -= mj * pull
    for row in range(len(work.force)):
        own -= force[row] * force[row]
    scalars = lanes(work.scalars)
    scalars[LOG_GUIDE], scalars[GUIDE_ENERGY] = total, energy + guide.kinetic * own


@routine
def three_body(guide: TabledGuide, forces: TabledForces, work: Work) -> Vector:
    """After `evaluate_tabled`."""
    pair, particle, total = lanes(work.pair), lanes(work.particle), full(0.0)
    for table in forces.triple_tables:
        for n in range(len(forces.triples)):
            square = full(0.0)
            for side in range(3):
                square += pair[forces.triples[n, side], 0]
            total += look_up(forces, table, square)
    for n in range(len(forces.chain_tables)):
        for i in range(len(guide.mobility)):
            particle[i] = 0.0
        for p in range(len(guide.pairs)):
            i, j = guide.pairs[p, 0], guide.pairs[p, 1]
            if j < forces.bodies:
                link = look_up(forces, forces.chain_tables[n], pair[p, 0])
                total += forces.chain_strengths[n] * link * (particle[i] + particle[j])
                particle[i] += link
                particle[j] += link
    return total
