"""The trial function χ = ψ P and the Hamiltonian's action on it, at a batch of positions."""

from typing import Any

from mcfqmc.arrays import Array
from mcfqmc.kernels.guide import evaluate_guide, square_norm
from mcfqmc.kernels.jit import inline, kernel, routine
from mcfqmc.kernels.layout import (
    ENERGY,
    GUIDE_LAPLACIAN,
    LOG_GUIDE,
    POTENTIAL,
    TRIAL,
    Forces,
    Guide,
    Program,
    Work,
)
from mcfqmc.kernels.simd import Vector, cubic_rows, floor, full, lanes, maximum, minimum, sqrt
from mcfqmc.kernels.stars import add_stars, star_changes


@inline
def _spline(forces: Forces, table: int, r: Vector) -> Vector:
    x = r / (r + forces.length)
    place = x * forces.intervals
    # These bounds also turn NaN into a valid row.
    index = minimum(maximum(floor(place), 0.0), forces.intervals - 1)
    a, b, c, d = cubic_rows(forces.splines, table * forces.intervals, index)
    t = place - index
    return (((a * t + b) * t + c) * t + d) / x


@routine
def _three_body(guide: Guide, forces: Forces, work: Work) -> Vector:
    pair, particle, total = lanes(work.pair), lanes(work.particle), full(0.0)
    for table in forces.triple_tables:
        for n in range(len(forces.triples)):
            square = full(0.0)
            for side in range(3):
                square += pair[forces.triples[n, side], 0] * pair[forces.triples[n, side], 0]
            total += _spline(forces, table, sqrt(square))
    for n in range(len(forces.chain_tables)):
        for i in range(len(guide.mobility)):
            particle[i] = 0.0
        for p in range(len(guide.pairs)):
            # Each link joins every link that came before it at either of its ends.
            i, j = guide.pairs[p, 0], guide.pairs[p, 1]
            link = _spline(forces, forces.chain_tables[n], pair[p, 0])
            total += forces.chain_strengths[n] * link * (particle[i] + particle[j])
            particle[i] += link
            particle[j] += link
    return total


@routine
def _potential(guide: Guide, forces: Forces, work: Work) -> None:
    pair, matrix = lanes(work.pair), lanes(work.potential)
    central = _three_body(guide, forces, work)
    for row in range(forces.components):
        matrix[row, row] = central
        for column in range(row + 1, forces.components):
            matrix[row, column] = 0.0
    for n in range(len(forces.couplings)):
        radial = _spline(forces, forces.couplings[n, 1], pair[forces.couplings[n, 0], 0])
        for entry in range(forces.couplings[n, 2], forces.couplings[n, 3]):
            row, column = forces.entries[entry, 0], forces.entries[entry, 1]
            matrix[row, column] += forces.values[entry] * radial
    for row in range(forces.components):
        for column in range(row):
            matrix[row, column] = matrix[column, row]


@inline
def _chebyshev(
    target: Array, first: int, count: int, z: Vector, dz: Vector, square: Vector, lz: Vector
) -> None:
    """T_1(z) … T_count(z) with d/dr and L, given dz/dr, |∇z|² and L z."""
    out = lanes(target)
    before, now = full(1.0), z
    slope_before, slope, curve_before, curve = full(0.0), full(1.0), full(0.0), full(0.0)
    twice = 2.0 * z
    for n in range(first, first + count):
        out[n, 0], out[n, 1], out[n, 2] = now, slope * lz + curve * square, slope * dz
        curve_before, curve = curve, twice * curve + (4.0 * slope - curve_before)
        slope_before, slope = slope, twice * slope + (2.0 * now - slope_before)
        before, now = now, twice * now - before


@inline
def _pair_functions(guide: Guide, program: Program, work: Work, p: int) -> None:
    """Value, L and d/dr of each basis function of pair p, into `work.functions`."""
    pair, force, functions = lanes(work.pair), lanes(work.force), lanes(work.functions)
    d, i, j = guide.dimensions, guide.pairs[p, 0], guide.pairs[p, 1]
    mi, mj, r = guide.mobility[i], guide.mobility[j], pair[p, 0]
    inertia = mi * mi + mj * mj
    lr = (inertia * (d - 1)) * pair[p, 1]
    for axis in range(d):
        lr += 2.0 * pair[p, 2 + axis] * (mi * force[i * d + axis] - mj * force[j * d + axis])

    # y = 1 - length / √(r² + length²) is even in r, and nears 1 as slowly as 1/r.
    inverse = 1.0 / (r * r + program.length**2)
    rest = 2.0 * program.length * sqrt(inverse)
    dz = rest * inverse * r
    lz = dz * lr + inertia * rest * inverse * (1.0 - 3.0 * r * r * inverse)
    _chebyshev(work.functions, 0, program.smooth, 1.0 - rest, dz, inertia * dz * dz, lz)

    if program.sharp == 0:
        return
    shrink = 1.0 / (r + guide.length)
    dz = 2.0 * guide.length * shrink * shrink
    lz = dz * (lr - 2.0 * inertia * shrink)
    z = 2.0 * r * shrink - 1.0
    _chebyshev(work.functions, program.smooth, program.sharp + 1, z, dz, inertia * dz * dz, lz)
    for n in range(program.sharp):  # T_n + (n/(n+1))² T_{n+1} has no slope at r = 0
        row, mix = program.smooth + n, ((n + 1) / (n + 2)) ** 2
        for part in range(3):
            functions[row, part] += mix * functions[row + 1, part]


@routine
def _sums(guide: Guide, program: Program, work: Work) -> None:
    jets, pair, functions = lanes(work.jets), lanes(work.pair), lanes(work.functions)
    d = guide.dimensions
    for n in range(len(program.sums)):
        jet, p, function = program.sums[n, 0], program.sums[n, 1], program.sums[n, 2]
        if n == 0 or p != program.sums[n - 1, 1]:
            _pair_functions(guide, program, work, p)
        weight = program.weights[n]
        jets[jet, 0] += weight * functions[function, 0]
        jets[jet, 1] += weight * functions[function, 1]
        if jet < program.sloped:
            i, j = guide.pairs[p, 0], guide.pairs[p, 1]
            at_i = (weight * guide.mobility[i]) * functions[function, 2]
            at_j = (weight * guide.mobility[j]) * functions[function, 2]
            for axis in range(d):
                jets[jet, 2 + i * d + axis] += at_i * pair[p, 2 + axis]
                jets[jet, 2 + j * d + axis] -= at_j * pair[p, 2 + axis]
    force, position, scale = lanes(work.force), lanes(work.position), 1 / program.length
    jets[0, 0] = 1.0
    jets[1, 0] = scale * (position[0] - position[d])
    jets[1, 1] = 2.0 * scale * (guide.mobility[0] * force[0] - guide.mobility[1] * force[d])
    jets[1, 2], jets[1, 2 + d] = scale * guide.mobility[0], -scale * guide.mobility[1]


@routine
def run_program(guide: Any, program: Program, work: Work) -> None:
    jets, width = lanes(work.jets), 2 + len(work.position)
    for jet in range(program.jets):
        jets[jet, 0], jets[jet, 1] = 0.0, 0.0
        if jet < program.sloped:
            for row in range(2, width):
                jets[jet, row] = 0.0
    _sums(guide, program, work)
    for n in range(len(program.products)):
        jet, left, right = program.products[n, 0], program.products[n, 1], program.products[n, 2]
        a, b, dot = jets[left, 0], jets[right, 0], full(0.0)
        if jet < program.sloped:
            for row in range(2, width):
                dot += jets[left, row] * jets[right, row]
                jets[jet, row] += a * jets[right, row] + b * jets[left, row]
        else:
            for row in range(2, width):
                dot += jets[left, row] * jets[right, row]
        jets[jet, 0] += program.factors[n] * a * b
        jets[jet, 1] += program.factors[n] * (a * jets[right, 1] + b * jets[left, 1] + 2.0 * dot)


@inline
def _guide_curvature(work: Work) -> Vector:
    """∇²ψ / ψ."""
    return lanes(work.scalars)[GUIDE_LAPLACIAN] + square_norm(work.force)


@routine
def evaluate(guide: Guide, forces: Forces, program: Program, work: Work) -> None:
    """From `work.position`, fill the rest of `work`."""
    evaluate_guide(guide, work)
    if guide.stars.pairs.size:
        value, laplacian = add_stars(guide, work)
        lanes(work.scalars)[LOG_GUIDE] += value
        lanes(work.scalars)[GUIDE_LAPLACIAN] += laplacian
    _potential(guide, forces, work)
    run_program(guide, program, work)
    jets, local, matrix = lanes(work.jets), lanes(work.local), lanes(work.potential)
    curvature, n = _guide_curvature(work), 0
    for component in range(forces.components):
        value, image = full(0.0), full(0.0)
        while n < len(program.outputs) and program.outputs[n, 1] == component:
            value += program.coefficients[n] * jets[program.outputs[n, 0], 0]
            image += program.coefficients[n] * jets[program.outputs[n, 0], 1]
            n += 1
        local[TRIAL, component] = value
        local[ENERGY, component] = -forces.kinetic * (curvature * value + image)
    for row in range(forces.components):
        total = full(0.0)
        for column in range(forces.components):
            total += matrix[row, column] * local[TRIAL, column]
        local[POTENTIAL, row] = total
        local[ENERGY, row] += total


@kernel
def evaluate_many(
    guide: Guide,
    forces: Forces,
    program: Program,
    work: Work,
    positions: Array,
    scales: Array,
    log_guide: Array,
    values: Array,
    terms: Array,
    matrices: Array,
    changes: Array,
) -> None:
    """Evaluate at `positions` (batches, rows, LANES).

    Fills `log_guide` (batches, LANES) and `values` (3, C, batches, LANES), as in `Work.local`.
    Unless they are empty, `matrices` (C, C, batches, LANES) gets V, and `terms` (2, outputs,
    batches, LANES) gets each term B of P and H ψ B / ψ, without the off-diagonal part of V, both
    times `scales` (batches, 1, LANES). `changes` (batches, parameters, 2, LANES) gets those of
    `star_changes`.
    """
    jets = lanes(work.jets)
    for batch in range(len(positions)):
        for row in range(len(work.position)):
            lanes(work.position)[row] = lanes(positions)[batch, row]
        evaluate(guide, forces, program, work)
        lanes(log_guide)[batch] = lanes(work.scalars)[LOG_GUIDE]
        for part in range(3):
            for component in range(forces.components):
                lanes(values)[part, component, batch] = lanes(work.local)[part, component]
        curvature, scale = _guide_curvature(work), lanes(scales)[batch, 0]
        for n in range(terms.shape[1]):
            value, image = jets[program.outputs[n, 0], 0], jets[program.outputs[n, 0], 1]
            diagonal = lanes(work.potential)[program.outputs[n, 1], program.outputs[n, 1]]
            energy = diagonal * value - forces.kinetic * (curvature * value + image)
            lanes(terms)[0, n, batch], lanes(terms)[1, n, batch] = scale * value, scale * energy
        if len(changes):
            star_changes(guide, work, changes[batch])
        for row in range(len(matrices)):
            for column in range(len(matrices)):
                lanes(matrices)[row, column, batch] = lanes(work.potential)[row, column]
