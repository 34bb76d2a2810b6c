"""What a particle sees of its neighbours. S is made of these arms; see `kernels.stars`.

With y = 1/√(1 + r²/l²), each particle i has *arms* toward each species: numbers a = Σ_j f(r_ij) and
vectors v = Σ_j f(r_ij) (xᵢ - x_j)/l, where f is y², y⁴, and so on.

The routines read `work.pair` as r, 1/r and the unit vector. They hold three axes, of which those
past the last dimension are zero.
"""

import math
from typing import Any

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.layout import StarForms, Work
from mcfqmc.kernels.simd import Vector, full, lanes, sqrt

# An arm's rows in `Work.arms`: a; v; the derivatives of a and v by the particle's own position; and
# four that hold first the derivatives of S by a and v, and later L a and L v. The rest are for
# `kernels.crowding`.
NUMBER, VECTOR, SLOPE, JACOBIAN, SPARE, END = 0, 1, 4, 7, 13, 17
_ROOT_TWO = math.sqrt(2)

Triple = tuple[Vector, Vector, Vector]


@inline
def axes(rows: Array, first: int, d: int) -> Triple:
    x, zero = lanes(rows), full(0.0)
    return x[first], x[first + 1] if d > 1 else zero, x[first + 2] if d > 2 else zero


@inline
def first_arm(stars: StarForms, centre: int, other: int) -> int:
    """The row of `Work.arms` of a particle's first arm toward the species of another."""
    return centre * stars.forms.shape[2] + stars.species[other] * stars.arms


@inline
def nearness(length: float, r: Vector) -> Vector:
    return length / sqrt(length**2 + r * r)


@inline
def dot(arms: Any, one: int, first: int, other: int, second: int, count: int) -> Vector:
    total = full(0.0)
    for k in range(count):
        total += arms[one, first + k] * arms[other, second + k]
    return total


@inline
def add(arms: Any, one: int, other: int, row: int, value: Vector, sign: float) -> None:
    """To the arms at both ends of a pair."""
    arms[one, row] += value
    arms[other, row] += sign * value


@routine
def gather(guide: Any, work: Work) -> None:
    stars, d, scale = guide.stars, guide.dimensions, 1 / guide.stars.length
    arms = lanes(work.arms)
    for arm in range(len(work.arms)):
        for row in range(END):
            arms[arm, row] = 0.0
    for p in range(len(guide.pairs)):
        i, j, r = guide.pairs[p, 0], guide.pairs[p, 1], lanes(work.pair)[p, 0]
        x, y, z = axes(work.pair[p], 2, d)
        near = nearness(stars.length, r)
        f = lowest = near * near
        rate = f * r * scale**2
        for n in range(stars.arms):
            one, other = first_arm(stars, i, j) + n, first_arm(stars, j, i) + n
            slope, own = -(2 + 2 * n) * rate * f, scale * f
            reach, turn = own * r, scale * r * slope
            add(arms, one, other, NUMBER, f, 1.0)
            for axis, unit in enumerate((x, y, z)):
                add(arms, one, other, VECTOR + axis, reach * unit, -1.0)
                add(arms, one, other, SLOPE + axis, slope * unit, -1.0)
                add(arms, one, other, JACOBIAN + axis, turn * unit * unit + (axis < d) * own, 1.0)
            for k, product in enumerate((x * y, x * z, y * z)):
                add(arms, one, other, JACOBIAN + 3 + k, (_ROOT_TWO * turn) * product, 1.0)
            f *= lowest


@inline
def crossed(d: int, scale: float, r: Vector, rate: Vector, n: int, m: int) -> tuple[Vector, Vector]:
    """∇a_n · ∇a_m and ∇v_n : ∇v_m by the far end of one pair, over f_n f_m."""
    k, other = 2 + 2 * n, 2 + 2 * m
    both = (k * other) * (rate * rate)
    directed = d - (k + other) * (r * rate) + both * (r * r)
    return both, directed * scale**2
