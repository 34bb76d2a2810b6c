"""Arithmetic on jets: a function's value, its image under L = ∇² + 2 ∇ln ψ · ∇, and its gradient.

A *root* is the dual of a jet. For a scalar w times whatever the root stands for, bra · H is
w root[1] - κ (L w) root[0] + ∇w · root[2:], and the bra's product with it is w root[0].
"""

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.layout import Work
from mcfqmc.kernels.simd import Vector, full, lanes
from mcfqmc.kernels.tables import TabledGuide


@inline
def inertia(guide: TabledGuide, p: int) -> float:
    """The squared gradient of pair p's distance."""
    return guide.mobility[guide.pairs[p, 0]] ** 2 + guide.mobility[guide.pairs[p, 1]] ** 2


@inline
def along(guide: TabledGuide, work: Work, rows: Array, first: int, p: int) -> Vector:
    """A gradient, from row `first` of `rows`, dotted with that of pair p's distance."""
    d, i, j, total = guide.dimensions, guide.pairs[p, 0], guide.pairs[p, 1], full(0.0)
    mi, mj, x = guide.mobility[i], guide.mobility[j], lanes(rows)
    for axis in range(d):
        apart = mi * x[first + i * d + axis] - mj * x[first + j * d + axis]
        total += lanes(work.pair)[p, 2 + axis] * apart
    return total


@routine
def image_of_distance(guide: TabledGuide, work: Work, p: int) -> Vector:
    own = (inertia(guide, p) * (guide.dimensions - 1)) * lanes(work.pair)[p, 1]
    return own + 2.0 * along(guide, work, work.force, 0, p)


@inline
def add_slope(
    guide: TabledGuide, work: Work, rows: Array, first: int, p: int, slope: Vector
) -> None:
    """Add `slope` times the gradient of pair p's distance, from row `first` of `rows`."""
    d, i, j, x = guide.dimensions, guide.pairs[p, 0], guide.pairs[p, 1], lanes(rows)
    for axis in range(d):
        part = slope * lanes(work.pair)[p, 2 + axis]
        x[first + i * d + axis] += guide.mobility[i] * part
        x[first + j * d + axis] -= guide.mobility[j] * part


@routine
def clear(work: Work, first: int, past: int, width: int) -> None:
    for jet in range(first, past):
        for row in range(width):
            lanes(work.jets)[jet, row] = 0.0


@routine
def add_product(work: Work, target: int, one: int, other: int, width: int) -> None:
    """With a `width` of 2, the gradients are neither read nor written."""
    jets = lanes(work.jets)
    a, b, dot = jets[one, 0], jets[other, 0], full(0.0)
    for row in range(2, width):
        dot += jets[one, row] * jets[other, row]
        jets[target, row] += a * jets[other, row] + b * jets[one, row]
    jets[target, 0] += a * b
    jets[target, 1] += a * jets[other, 1] + b * jets[one, 1] + 2.0 * dot


@routine
def add_root(work: Work, target: int, root: int, factor: int, kinetic: float) -> None:
    """Add the root of a jet, `factor`, times what `root` stands for."""
    jets = lanes(work.jets)
    bra, value = jets[root, 0], jets[factor, 0]
    image, pull = jets[root, 1] * value - kinetic * bra * jets[factor, 1], (2 * kinetic) * bra
    for row in range(2, work.jets.shape[1]):
        image += jets[root, row] * jets[factor, row]
        jets[target, row] += jets[root, row] * value - pull * jets[factor, row]
    jets[target, 0] += bra * value
    jets[target, 1] += image
