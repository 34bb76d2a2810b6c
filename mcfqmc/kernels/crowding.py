"""A second quadratic form in each particle's arms, which fades where its neighbours crowd.

The holes that a three-body core digs do not add up: a particle among several others needs far less
than a hole for each two of them. So this form is multiplied by g = 1/(1 + a/2), where a is the
particle's second number; see `kernels.arms`. It is for particles of one species.
"""

import math
from typing import Any

from mcfqmc.arrays import Array
from mcfqmc.kernels.arms import (
    END,
    JACOBIAN,
    NUMBER,
    SLOPE,
    SPARE,
    add,
    axes,
    crossed,
    dot,
    nearness,
)
from mcfqmc.kernels.jit import routine
from mcfqmc.kernels.layout import Work
from mcfqmc.kernels.simd import Vector, full, lanes

_COUNTED, _CROWD = 1, 2.0  # the arm that is a, and its value where g is a half
_ROOT_HALF = math.sqrt(0.5)
# More rows of `Work.arms`. Each arm has its ∇a · ∇a_n and ∇a · ∇v_n, and a particle's first has g.
# Arm k has, for the k-th product of two numbers and of two vectors, half of the part of its
# Laplacian in which two gradients meet. All are without the inverse mass.
_CROSS, _FADING, _MEETING = END, END + 4, END + 5


@routine
def _own_moves(guide: Any, work: Work) -> None:
    """Start those rows with what a centre's own move gives."""
    arms, slots = lanes(work.arms), guide.stars.arms
    for first in range(0, len(work.arms), slots):
        counted = first + _COUNTED
        arms[first, _FADING] = _CROWD / (_CROWD + arms[counted, NUMBER])
        x, y, z = arms[counted, SLOPE], arms[counted, SLOPE + 1], arms[counted, SLOPE + 2]
        for one in range(first, first + slots):
            xy, xz = _ROOT_HALF * arms[one, JACOBIAN + 3], _ROOT_HALF * arms[one, JACOBIAN + 4]
            yz = _ROOT_HALF * arms[one, JACOBIAN + 5]
            arms[one, _CROSS] = dot(arms, one, SLOPE, counted, SLOPE, 3)
            arms[one, _CROSS + 1] = arms[one, JACOBIAN] * x + xy * y + xz * z
            arms[one, _CROSS + 2] = xy * x + arms[one, JACOBIAN + 1] * y + yz * z
            arms[one, _CROSS + 3] = xz * x + yz * y + arms[one, JACOBIAN + 2] * z
            arms[one, _MEETING], arms[one, _MEETING + 1] = 0.0, 0.0


@routine
def _neighbours_moves(guide: Any, work: Work) -> None:
    arms, slots, scale = lanes(work.arms), guide.stars.arms, 1 / guide.stars.length
    for p in range(len(guide.pairs)):
        one, other = guide.pairs[p, 0] * slots, guide.pairs[p, 1] * slots
        r, units = lanes(work.pair)[p, 0], axes(work.pair[p], 2, guide.dimensions)
        near = nearness(guide.stars.length, r)
        f = lowest = near * near
        rate, both, k = f * r * scale**2, arms[one, _FADING] + arms[other, _FADING], 0
        counted = -4.0 * rate * (f * f)
        for n in range(slots):
            slope, g = -(2 + 2 * n) * rate * f, both * lowest * f
            add(arms, one + n, other + n, _CROSS, counted * slope, 1.0)
            along = scale * counted * (f + r * slope)
            for axis in range(3):
                add(arms, one + n, other + n, _CROSS + 1 + axis, along * units[axis], -1.0)
            for m in range(n + 1):
                plain, directed = crossed(guide.dimensions, scale, r, rate, n, m)
                arms[k, _MEETING] += g * plain
                arms[k, _MEETING + 1] += g * directed
                g, k = g * lowest, k + 1
            f *= lowest


@routine
def add_crowding(guide: Any, work: Work) -> tuple[Vector, Vector]:
    """Add to the derivatives of S by the arms. Returns the forms, and the rest of their ∇²."""
    _own_moves(guide, work)
    _neighbours_moves(guide, work)
    arms, slots, forms = lanes(work.arms), guide.stars.arms, guide.stars.crowded
    total, laplacian = full(0.0), full(0.0)
    for first in range(0, len(work.arms), slots):
        g, form, k = arms[first, _FADING], full(0.0), 0
        slope = g * g * (-1 / _CROWD)
        half_curve = slope * g * (-1 / _CROWD) * arms[first + _COUNTED, _CROSS]
        for one in range(first, first + slots):
            for other in range(first, one + 1):
                for part in range(2):
                    count, slopes = 1 + 2 * part, JACOBIAN if part else SLOPE
                    product, mixed, weight = full(0.0), full(0.0), forms[part, k] * g
                    for row in range(part, part + count):
                        ours, theirs = arms[one, row], arms[other, row]
                        product += ours * theirs
                        mixed += ours * arms[other, _CROSS + row] + theirs * arms[one, _CROSS + row]
                        arms[one, SPARE + row] += weight * theirs
                        arms[other, SPARE + row] += weight * ours
                    own = g * dot(arms, one, slopes, other, slopes, 3 + 3 * part)
                    arms[k, _MEETING + part] += own + slope * mixed + half_curve * product
                    form += forms[part, k] * product
                k += 1
        arms[first + _COUNTED, SPARE] += slope * form
        total += g * form
    for k in range(forms.shape[1]):
        laplacian += forms[0, k] * arms[k, _MEETING] + forms[1, k] * arms[k, _MEETING + 1]
    return total, (2 * guide.mobility[0] ** 2) * laplacian


@routine
def crowding_changes(guide: Any, work: Work, out: Array) -> None:
    """The last rows of `star_changes`, once the spare rows hold L a and L v."""
    arms, terms, slots = lanes(work.arms), lanes(out), guide.stars.arms
    products, twice = guide.stars.crowded.shape[1], 2 * guide.mobility[0] ** 2
    for part in range(2):
        k, start = 0, len(out) - (2 - part) * products
        for n in range(slots):
            for m in range(n + 1):
                value, image = full(0.0), twice * arms[k, _MEETING + part]
                for first in range(0, len(work.arms), slots):
                    g = arms[first, _FADING]
                    change = g * (-1 / _CROWD) * arms[first + _COUNTED, SPARE]
                    for row in range(part, 1 + 3 * part):
                        ours, theirs = arms[first + n, row], arms[first + m, row]
                        value += g * ours * theirs
                        moved = arms[first + m, SPARE + row] + change * theirs
                        image += g * (ours * moved + theirs * arms[first + n, SPARE + row])
                terms[start + k, 0], terms[start + k, 1], k = value, image, k + 1
