"""Pair operators that act on all of P at once: x_0 = P, x_l = P + U_l x_{l-1}, and χ = ψ x_last.

U = Σ g × a constant matrix. A coupling's g is a sum of exp(-a r²) and of its family's tabled
function. If it has axes, that is times 3 r_a r_b - δ_ab r², and each Gaussian times its a too. With
U_l = U / (layers + 1 - l) this would be the series of exp U.

The x are vectors in the trial's own spin-isospin space, which is smaller than the walk's. They
follow the components in `Work.jets`. A root, scaled as in `_rescale`, passes through a U just as a
jet does, since the matrices are symmetric.
"""

from typing import NamedTuple

from mcfqmc.arrays import Array
from mcfqmc.kernels.expansion import Expansion
from mcfqmc.kernels.functions import exp
from mcfqmc.kernels.jets import clear
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.layout import Work
from mcfqmc.kernels.operators import NO_AXIS
from mcfqmc.kernels.simd import Vector, full, lanes
from mcfqmc.kernels.tables import Sparse, TabledGuide, cubic, locate

SPARE_VECTORS = 4  # beside the x of each layer: P, two roots and their sum

Triple = tuple[Vector, Vector, Vector]


class Dressing(NamedTuple):
    size: int  # of the trial's own space
    rates: Array  # (n,) the a
    numbers: Array  # (layers, families, n + 1) the coefficients
    splines: Array  # one group: each family's function, with two derivatives by r²
    matrices: Sparse  # a family in each coupling's place of a table; `size` rows for each coupling
    embedding: Sparse  # a row for each component


class Dressed(NamedTuple):
    """The `entries` of the expansion point to x_0."""

    expansion: Expansion
    dressing: Dressing


def scratch_rows(dressing: Dressing) -> int:
    """That it needs at the end of `Work.couplings`."""
    return dressing.size * (dressing.size + 2) + len(dressing.rates) + dressing.numbers.shape[1]


@inline
def _scratch(dressing: Dressing, work: Work) -> tuple[int, int, int]:
    """Where a dense matrix, two vectors of slopes, and a pair's radial functions start."""
    radials = len(work.couplings) - len(dressing.rates) - dressing.numbers.shape[1]
    slopes = radials - 2 * dressing.size
    return slopes - dressing.size * dressing.size, slopes, radials


@inline
def vector(dressing: Dressing, number: int) -> int:
    """Where it starts in `Work.jets`."""
    return len(dressing.embedding.starts) - 1 + number * dressing.size


@inline
def end_of_vectors(dressing: Dressing) -> int:
    return vector(dressing, len(dressing.numbers) + SPARE_VECTORS)


@inline
def _dot(one: Triple, other: Triple) -> Vector:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@routine
def _slopes(guide: TabledGuide, work: Work, p: int, first: int, count: int, out: int) -> None:
    """(∇ᵢ - ∇ⱼ) of some jets. Nucleons all have a mass of 1."""
    jets, i, j = lanes(work.jets), 2 + 3 * guide.pairs[p, 0], 2 + 3 * guide.pairs[p, 1]
    for c in range(count):
        for axis in range(3):
            lanes(work.couplings)[out + c, axis] = (
                jets[first + c, i + axis] - jets[first + c, j + axis]
            )


@routine
def _radials(guide: TabledGuide, dressing: Dressing, work: Work, p: int) -> None:
    """The Gaussians and then the tabled functions, each with its first two derivatives by r²."""
    out, r, first = lanes(work.couplings), lanes(work.pair)[p, 0], _scratch(dressing, work)[2]
    for n in range(len(dressing.rates)):
        rate = dressing.rates[n]
        value = exp(-rate * r * r)
        out[first + n, 0], out[first + n, 1] = value, -rate * value
        out[first + n, 2] = (rate * rate) * value
    first, count = first + len(dressing.rates), 3 * dressing.numbers.shape[1]
    cell, place = locate(r * r * guide.scale)
    cell *= 1.0 * count
    for n in range(count):
        out[first + n // 3, n % 3] = cubic(dressing.splines, n, cell, place)


@routine
def _coupling(
    guide: TabledGuide, work: Work, p: int, a: int, b: int, radial: Triple
) -> tuple[Vector, Vector, Triple]:
    """g, L g and its gradient by the separation, from a function of r² with two derivatives."""
    pair, force = lanes(work.pair), lanes(work.force)
    i, j, r = 3 * guide.pairs[p, 0], 3 * guide.pairs[p, 1], pair[p, 0]
    x = r * pair[p, 2], r * pair[p, 3], r * pair[p, 4]
    shape, order, turn = full(1.0), 0.0, (full(0.0), full(0.0), full(0.0))
    if a != NO_AXIS:
        xa, xb, same = r * pair[p, 2 + a], r * pair[p, 2 + b], 1.0 * (a == b)
        shape, order = 3.0 * xa * xb - same * r * r, 2.0
        turn = (
            (3.0 * (a == 0)) * xb + (3.0 * (b == 0)) * xa - (2 * same) * x[0],
            (3.0 * (a == 1)) * xb + (3.0 * (b == 1)) * xa - (2 * same) * x[1],
            (3.0 * (a == 2)) * xb + (3.0 * (b == 2)) * xa - (2 * same) * x[2],
        )
    f, rise = radial[0], 2.0 * radial[1] * shape
    slope = f * turn[0] + rise * x[0], f * turn[1] + rise * x[1], f * turn[2] + rise * x[2]
    pull = force[i] - force[j], force[i + 1] - force[j + 1], force[i + 2] - force[j + 2]
    bend = shape * ((12 + 8 * order) * radial[1] + 8.0 * r * r * radial[2])
    return f * shape, bend + 2.0 * _dot(slope, pull), slope


@inline
def _radial(dressing: Dressing, work: Work, family: int, n: int, a: int, weight: float) -> Triple:
    f, is_tabled = lanes(work.couplings), n == len(dressing.rates)
    row = _scratch(dressing, work)[2] + n + is_tabled * family
    weight *= 1.0 if a == NO_AXIS or is_tabled else dressing.rates[n]
    return weight * f[row, 0], weight * f[row, 1], weight * f[row, 2]


@routine
def _add_layer(
    guide: TabledGuide, dressing: Dressing, work: Work, layer: int, x: int, out: int, width: int
) -> None:
    """Add U x to the vector `out`. With a `width` of 2 it gets no gradient."""
    jets, spare, matrices = lanes(work.jets), lanes(work.couplings), dressing.matrices
    size, (dense, slopes, _) = dressing.size, _scratch(dressing, work)
    for n in range(size * size):
        spare[dense + n, 0] = 0.0
    for n in range(len(matrices.couplings)):
        p, family = matrices.couplings[n, 0], matrices.couplings[n, 1]
        a, b = matrices.couplings[n, 2], matrices.couplings[n, 3]
        if n == 0 or p != matrices.couplings[n - 1, 0]:
            _radials(guide, dressing, work, p)
            _slopes(guide, work, p, x, size, slopes)
        radial = full(0.0), full(0.0), full(0.0)
        for m in range(dressing.numbers.shape[2]):
            own = _radial(dressing, work, family, m, a, dressing.numbers[layer, family, m])
            radial = radial[0] + own[0], radial[1] + own[1], radial[2] + own[2]
        g, image, slope = _coupling(guide, work, p, a, b, radial)
        i, j = 2 + 3 * guide.pairs[p, 0], 2 + 3 * guide.pairs[p, 1]
        for row in range(size):
            value, dx, dy, dz = full(0.0), full(0.0), full(0.0), full(0.0)
            for entry in range(
                matrices.starts[n * size + row], matrices.starts[n * size + row + 1]
            ):
                c, weight = matrices.entries[entry, 0], matrices.weights[entry]
                spare[dense + row * size + c, 0] += weight * g
                value += weight * jets[x + c, 0]
                dx += weight * spare[slopes + c, 0]
                dy += weight * spare[slopes + c, 1]
                dz += weight * spare[slopes + c, 2]
            jets[out + row, 1] += image * value + 2.0 * _dot(slope, (dx, dy, dz))
            if width > 2:
                for axis in range(3):
                    jets[out + row, i + axis] += slope[axis] * value
                    jets[out + row, j + axis] -= slope[axis] * value
    for k in range(0, width, 2):
        other = min(k + 1, width - 1)
        for row in range(size):
            one, two = jets[out + row, k], jets[out + row, other]
            for c in range(size):
                one += spare[dense + row * size + c, 0] * jets[x + c, k]
                two += spare[dense + row * size + c, 0] * jets[x + c, other]
            jets[out + row, k], jets[out + row, other] = one, two


@routine
def _add(work: Work, target: int, source: int, count: int, width: int) -> None:
    jets = lanes(work.jets)
    for c in range(count):
        for k in range(width):
            jets[target + c, k] += jets[source + c, k]


@routine
def dress(guide: TabledGuide, dressing: Dressing, work: Work, width: int) -> None:
    """From x_0, with all else cleared, the other x and the components. These get `width` rows."""
    jets, layers, embedding = lanes(work.jets), len(dressing.numbers), dressing.embedding
    for layer in range(layers):
        own = width if layer == layers - 1 else work.jets.shape[1]
        out = vector(dressing, layer + 1)
        _add(work, out, vector(dressing, 0), dressing.size, own)
        _add_layer(guide, dressing, work, layer, out - dressing.size, out, own)
    last = vector(dressing, layers)
    for row in range(len(embedding.starts) - 1):
        for entry in range(embedding.starts[row], embedding.starts[row + 1]):
            for k in range(width):
                jets[row, k] += (
                    embedding.weights[entry] * jets[last + embedding.entries[entry, 0], k]
                )


@routine
def _rescale(work: Work, first: int, count: int, image: float, slope: float) -> None:
    jets = lanes(work.jets)
    for c in range(first, first + count):
        jets[c, 1] *= image
        for k in range(2, work.jets.shape[1]):
            jets[c, k] *= slope


@routine
def _changes(
    guide: TabledGuide, dressing: Dressing, work: Work, layer: int, root: int, terms: Array
) -> None:
    """Add bra · B and bra · H B to the last rows of `terms`, for each of a layer's parameters."""
    jets, spare, matrices = lanes(work.jets), lanes(work.couplings), dressing.matrices
    size, x, (dense, slopes, _) = dressing.size, vector(dressing, layer), _scratch(dressing, work)
    _, families, count = dressing.numbers.shape
    for row in range(size):
        for c in range(size):
            total = full(0.0)
            for k in range(2, work.jets.shape[1]):
                total += jets[root + row, k] * jets[x + c, k]
            ends = jets[root + row, 0] * jets[x + c, 1] + jets[root + row, 1] * jets[x + c, 0]
            spare[dense + row * size + c, 0] = ends + 2.0 * total
    for n in range(len(matrices.couplings)):
        p, family = matrices.couplings[n, 0], matrices.couplings[n, 1]
        a, b = matrices.couplings[n, 2], matrices.couplings[n, 3]
        if n == 0 or p != matrices.couplings[n - 1, 0]:
            _radials(guide, dressing, work, p)
            _slopes(guide, work, p, x, size, slopes)
            _slopes(guide, work, p, root, size, slopes + size)
        value, image, dx, dy, dz = full(0.0), full(0.0), full(0.0), full(0.0), full(0.0)
        for row in range(size):
            for entry in range(
                matrices.starts[n * size + row], matrices.starts[n * size + row + 1]
            ):
                c, weight, own = (
                    matrices.entries[entry, 0],
                    matrices.weights[entry],
                    slopes + size + row,
                )
                bra, ket = weight * jets[root + row, 0], weight * jets[x + c, 0]
                value += bra * jets[x + c, 0]
                image += weight * spare[dense + row * size + c, 0]
                dx += bra * spare[slopes + c, 0] + ket * spare[own, 0]
                dy += bra * spare[slopes + c, 1] + ket * spare[own, 1]
                dz += bra * spare[slopes + c, 2] + ket * spare[own, 2]
        first = len(terms) - dressing.numbers.size + (layer * families + family) * count
        for m in range(count):
            radial = _radial(dressing, work, family, m, a, 1.0)
            g, bend, slope = _coupling(guide, work, p, a, b, radial)
            total = g * image + bend * value + 2.0 * _dot(slope, (dx, dy, dz))
            lanes(terms)[first + m, 0] += g * value
            lanes(terms)[first + m, 1] -= guide.kinetic * total


@routine
def undress(
    guide: TabledGuide, dressing: Dressing, work: Work, terms: Array, changes: bool
) -> None:
    """From the roots of the components, that of P, in the place of x_0.

    With `changes`, the x must be there, and `terms` gets the derivatives by the coefficients.
    """
    jets, width, embedding = lanes(work.jets), work.jets.shape[1], dressing.embedding
    layers, size, first = len(dressing.numbers), dressing.size, vector(dressing, 0)
    root = vector(dressing, layers + 1)
    later, total = root + size, root + 2 * size
    clear(work, root, total + size, width)
    for row in range(len(embedding.starts) - 1):
        for entry in range(embedding.starts[row], embedding.starts[row + 1]):
            for k in range(width):
                jets[root + embedding.entries[entry, 0], k] += (
                    embedding.weights[entry] * jets[row, k]
                )
    _rescale(work, root, size, -1 / guide.kinetic, -0.5 / guide.kinetic)
    for layer in range(layers - 1, -1, -1):
        if changes:
            _changes(guide, dressing, work, layer, root, terms)
        _add(work, total, root, size, width)
        clear(work, later, later + size, width)
        _add_layer(guide, dressing, work, layer, root, later, width)
        root, later = later, root
    clear(work, first, first + size, width)
    _add(work, first, total, size, width)
    _add(work, first, root, size, width)
    _rescale(work, first, size, -guide.kinetic, -2 * guide.kinetic)
