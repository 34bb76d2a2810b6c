"""The factor exp S: correlations of three particles, at the cost of a sum over pairs.

S is a quadratic form in the arms of each particle, plus a polynomial in 1 - 2y for each pair; see
`kernels.arms`. It may also have the forms of `kernels.crowding`.
"""

from typing import Any

from mcfqmc.arrays import Array
from mcfqmc.kernels.arms import (
    END,
    JACOBIAN,
    NUMBER,
    SLOPE,
    SPARE,
    VECTOR,
    add,
    axes,
    crossed,
    dot,
    first_arm,
    gather,
    nearness,
)
from mcfqmc.kernels.crowding import add_crowding, crowding_changes
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.layout import StarForms, Work
from mcfqmc.kernels.simd import Vector, full, lanes


@routine
def _forms(guide: Any, work: Work) -> tuple[Vector, Vector]:
    """The forms, and the part of their Laplacian in which a centre's move changes two arms."""
    arms, forms, slots = lanes(work.arms), guide.stars.forms, guide.stars.forms.shape[2]
    total, laplacian = full(0.0), full(0.0)
    for i in range(len(guide.mobility)):
        own, first, bend = guide.stars.species[i], i * slots, full(0.0)
        for n in range(slots):
            one = first + n
            by_number, by_x, by_y, by_z = full(0.0), full(0.0), full(0.0), full(0.0)
            for m in range(slots):
                other, plain, directed = first + m, forms[own, 0, n, m], forms[own, 1, n, m]
                by_number += plain * arms[other, NUMBER]
                by_x += directed * arms[other, VECTOR]
                by_y += directed * arms[other, VECTOR + 1]
                by_z += directed * arms[other, VECTOR + 2]
                if m <= n:
                    count = 1 + (m < n)
                    bend += count * plain * dot(arms, one, SLOPE, other, SLOPE, 3)
                    bend += count * directed * dot(arms, one, JACOBIAN, other, JACOBIAN, 6)
            for k, value in enumerate((by_number, by_x, by_y, by_z)):
                arms[one, SPARE + k] = value
            total += dot(arms, one, NUMBER, one, SPARE, 4)
        laplacian += guide.mobility[i] ** 2 * bend
    return 0.5 * total, laplacian


@inline
def _bends(d: int, scale: float, near: Vector, rate: Vector, k: int) -> tuple[Vector, Vector]:
    """∇² f over f, and ∇² (f r) over f r, for f = y^k."""
    curve = (k * scale**2) * (near * near)
    plain = (k * (k + 2)) * (rate * rate) - d * curve
    return plain, plain - 2.0 * curve


@inline
def _mapped(d: int, scale: float, near: Vector, rate: Vector) -> tuple[Vector, Vector]:
    """dz/dr and ∇²z, for z = 1 - 2y."""
    return 2.0 * near * rate, -2.0 * near * _bends(d, scale, near, rate, 1)[0]


@routine
def add_stars(guide: Any, work: Work) -> tuple[Vector, Vector]:
    """Add ∇S to `work.force`, and return S and ∇²S."""
    stars, d, scale = guide.stars, guide.dimensions, 1 / guide.stars.length
    arms, force = lanes(work.arms), lanes(work.force)
    gather(guide, work)
    total, laplacian = _forms(guide, work)
    if stars.crowded.size:
        value, bend = add_crowding(guide, work)
        total, laplacian = total + value, laplacian + bend
    for p in range(len(guide.pairs)):
        i, j, kind = guide.pairs[p, 0], guide.pairs[p, 1], guide.pairs[p, 2]
        mi, mj, r = guide.mobility[i], guide.mobility[j], lanes(work.pair)[p, 0]
        x, y, z = axes(work.pair[p], 2, d)
        near = nearness(stars.length, r)
        f = lowest = near * near
        rate, place = f * r * scale**2, 1.0 - 2.0 * near
        value, first, half_second = full(0.0), full(0.0), full(0.0)
        for n in range(stars.pairs.shape[1] - 1, -1, -1):
            half_second = half_second * place + first
            first = first * place + value
            value = value * place + stars.pairs[kind, n]
        dz, bent = _mapped(d, scale, near, rate)
        slope, bend = first * dz, first * bent + 2.0 * half_second * dz * dz
        pull_x, pull_y, pull_z = full(0.0), full(0.0), full(0.0)
        si, sj = stars.species[i], stars.species[j]
        for n in range(stars.arms):
            one, other, k = first_arm(stars, i, j) + n, first_arm(stars, j, i) + n, 2 + 2 * n
            by_number = f * (arms[one, SPARE] + arms[other, SPARE])
            by_x = (scale * f) * (arms[one, SPARE + 1] - arms[other, SPARE + 1])
            by_y = (scale * f) * (arms[one, SPARE + 2] - arms[other, SPARE + 2])
            by_z = (scale * f) * (arms[one, SPARE + 3] - arms[other, SPARE + 3])
            by_length = r * (by_x * x + by_y * y + by_z * z)
            pull_x, pull_y, pull_z = pull_x + by_x, pull_y + by_y, pull_z + by_z
            plain, directed = _bends(d, scale, near, rate, k)
            slope -= k * rate * (by_number + by_length)
            bend += by_number * plain + by_length * directed
            g, at_i, at_j = lowest * f, sj * stars.arms, si * stars.arms
            for m in range(n + 1):
                for part, product in enumerate(crossed(d, scale, r, rate, n, m)):
                    weight = mj * mj * stars.forms[si, part, at_i + n, at_i + m]
                    weight += mi * mi * stars.forms[sj, part, at_j + n, at_j + m]
                    laplacian += ((1 + (m < n)) * weight) * (g * product)
                g *= lowest
            f *= lowest
        total += value
        laplacian += (mi * mi + mj * mj) * bend
        for axis, pull in enumerate((pull_x + slope * x, pull_y + slope * y, pull_z + slope * z)):
            if axis < d:
                force[i * d + axis] += mi * pull
                force[j * d + axis] -= mj * pull
    return total, laplacian


@inline
def _form_row(stars: StarForms, species: int, part: int, n: int, m: int) -> int:
    """The parameter of arms n ≥ m."""
    slots, pairs = stars.forms.shape[2], stars.pairs
    return pairs.size + (2 * species + part) * (slots * (slots + 1) // 2) + n * (n + 1) // 2 + m


@routine
def star_changes(guide: Any, work: Work, out: Array) -> None:
    """After `add_stars`, fill `out` (parameters, 2) with each one's function B, and L B.

    Each kind of pair has Σ 1/y, which only a guide's tail takes, and then the Σ T_n(1 - 2y). After
    those come the products of two arms, plain and then crowded.
    """
    stars, d, scale = guide.stars, guide.dimensions, 1 / guide.stars.length
    arms, terms, slots = lanes(work.arms), lanes(out), stars.forms.shape[2]
    for row in range(len(out)):
        terms[row, 0], terms[row, 1] = 0.0, 0.0
    for arm in range(len(work.arms)):
        for row in range(SPARE, END):
            arms[arm, row] = 0.0
    for p in range(len(guide.pairs)):
        i, j, first = guide.pairs[p, 0], guide.pairs[p, 1], guide.pairs[p, 2] * stars.pairs.shape[1]
        mi, mj, r = guide.mobility[i], guide.mobility[j], lanes(work.pair)[p, 0]
        units = axes(work.pair[p], 2, d)
        a, b = axes(work.force, i * d, d), axes(work.force, j * d, d)
        drift = mi * a[0] - mj * b[0], mi * a[1] - mj * b[1], mi * a[2] - mj * b[2]
        outward = 2.0 * (drift[0] * units[0] + drift[1] * units[1] + drift[2] * units[2])
        near, inertia = nearness(stars.length, r), mi * mi + mj * mj
        f = lowest = near * near
        rate, z = f * r * scale**2, 1.0 - 2.0 * near
        tail = inertia * _bends(d, scale, near, rate, -1)[0] + rate * outward
        terms[first, 0] += 1.0 / near
        terms[first, 1] += tail / near
        dz, bent = _mapped(d, scale, near, rate)
        lz, square = inertia * bent + dz * outward, inertia * dz * dz
        before, now = (full(1.0), full(0.0), full(0.0)), (z, full(1.0), full(0.0))
        for row in range(first + 1, first + stars.pairs.shape[1]):
            terms[row, 0] += now[0]
            terms[row, 1] += now[1] * lz + now[2] * square
            value, slope = 2.0 * z * now[0] - before[0], 2.0 * (z * now[1] + now[0]) - before[1]
            before, now = now, (value, slope, 2.0 * z * now[2] + 4.0 * now[1] - before[2])
        si, sj = stars.species[i], stars.species[j]
        for n in range(stars.arms):
            one, other, k = first_arm(stars, i, j) + n, first_arm(stars, j, i) + n, 2 + 2 * n
            plain, directed = _bends(d, scale, near, rate, k)
            add(arms, one, other, SPARE, f * (inertia * plain - k * rate * outward), 1.0)
            along = r * (inertia * directed - k * rate * outward)
            for axis in range(3):
                image = (scale * f) * (along * units[axis] + 2.0 * drift[axis])
                add(arms, one, other, SPARE + 1 + axis, image, -1.0)
            g, at_i, at_j = 2.0 * lowest * f, sj * stars.arms, si * stars.arms
            for m in range(n + 1):
                for part, product in enumerate(crossed(d, scale, r, rate, n, m)):
                    both = g * product
                    terms[_form_row(stars, si, part, at_i + n, at_i + m), 1] += mj * mj * both
                    terms[_form_row(stars, sj, part, at_j + n, at_j + m), 1] += mi * mi * both
                g *= lowest
            f *= lowest
    for i in range(len(guide.mobility)):
        twice = 2 * guide.mobility[i] ** 2
        for n in range(slots):
            for m in range(n + 1):
                one, other = i * slots + n, i * slots + m
                for part in range(2):
                    row, count = _form_row(stars, stars.species[i], part, n, m), 1 + 2 * part
                    slopes = JACOBIAN if part else SLOPE
                    image = twice * dot(arms, one, slopes, other, slopes, 3 + 3 * part)
                    image += dot(arms, one, part, other, SPARE + part, count)
                    image += dot(arms, other, part, one, SPARE + part, count)
                    terms[row, 0] += dot(arms, one, part, other, part, count)
                    terms[row, 1] += image
    if stars.crowded.size:
        crowding_changes(guide, work, out)
