"""χ = ψ P with a tabled ψ, and the Hamiltonian's action on it, for either form of P."""

from typing import Any

from mcfqmc.arrays import Array
from mcfqmc.kernels.dressing import Dressed, dress, end_of_vectors, undress
from mcfqmc.kernels.expansion import Expansion, expand, expand_changes, expand_each
from mcfqmc.kernels.exponents import absorb, common_changes, evaluate_whole, to_directions
from mcfqmc.kernels.jets import clear
from mcfqmc.kernels.jit import by_type, kernel, routine
from mcfqmc.kernels.layout import (
    ENERGY,
    GUIDE_ENERGY,
    LOG_GUIDE,
    POTENTIAL,
    TRIAL,
    WEIGHT,
    Program,
    Work,
)
from mcfqmc.kernels.local import run_program
from mcfqmc.kernels.operators import (
    along_vector,
    couple,
    row_times,
    spin_orbit_dual,
    spin_orbit_row,
)
from mcfqmc.kernels.simd import Vector, full, lanes
from mcfqmc.kernels.stars import star_changes
from mcfqmc.kernels.tables import TabledForces, TabledGuide, evaluate_tabled, look_up, three_body


@routine
def _surroundings(guide: TabledGuide, forces: TabledForces, work: Work) -> Vector:
    """All that does not depend on P. Returns the spin-free Hψ/ψ."""
    evaluate_tabled(guide, work)
    central = three_body(guide, forces, work)
    lanes(work.scalars)[GUIDE_ENERGY] += central
    couple(forces, work)
    for p in range(len(guide.pairs)):
        central += look_up(forces, guide.pairs[p, 2], lanes(work.pair)[p, 0])
    lanes(work.potential)[0, 0] = central
    to_directions(guide, work)
    absorb(guide, work)
    along_vector(guide, forces, work, work.force)
    return lanes(work.scalars)[GUIDE_ENERGY]


@routine
def _give(work: Work, c: int, value: Vector, spin: Vector, image: Vector) -> None:
    """Component c, from χ/ψ, the spin-dependent Vχ/ψ, and the rest of Hχ/ψ."""
    local = lanes(work.local)
    local[TRIAL, c], local[ENERGY, c] = value, image + spin
    local[WEIGHT, c] = lanes(work.scalars)[GUIDE_ENERGY] * value + spin
    local[POTENTIAL, c] = lanes(work.potential)[0, 0] * value + spin


@routine
def _give_all(guide: TabledGuide, forces: TabledForces, work: Work, energy: Vector) -> None:
    """From the jets of the components, and the spin-free Hψ/ψ."""
    jets = lanes(work.jets)
    for c in range(forces.components):
        spin = row_times(forces.local, work, 0, c, work.jets, 0)
        if len(forces.moving.weights):
            spin += row_times(forces.moving, work, len(forces.local.couplings), c, work.jets, 0)
            spin += spin_orbit_row(guide, forces, work, c, work.jets)
        image = energy * jets[c, 0] - guide.kinetic * jets[c, 1]
        _give(work, c, jets[c, 0], spin, image)


@routine
def _of_expansion(guide: TabledGuide, forces: TabledForces, program: Expansion, work: Work) -> None:
    energy = _surroundings(guide, forces, work)
    expand(guide, program, work, forces.components)
    _give_all(guide, forces, work, energy)


@routine
def _of_dressed(guide: TabledGuide, forces: TabledForces, program: Dressed, work: Work) -> None:
    energy = _surroundings(guide, forces, work)
    expand(guide, program.expansion, work, end_of_vectors(program.dressing))
    dress(guide, program.dressing, work, work.jets.shape[1] if len(forces.moving.weights) else 2)
    _give_all(guide, forces, work, energy)


@routine
def _of_sums(guide: TabledGuide, forces: TabledForces, program: Program, work: Work) -> None:
    energy = _surroundings(guide, forces, work)
    jets, value, image = lanes(work.jets), full(0.0), full(0.0)
    run_program(guide, program, work)
    for n in range(len(program.outputs)):
        value += program.coefficients[n] * jets[program.outputs[n, 0], 0]
        image += program.coefficients[n] * jets[program.outputs[n, 0], 1]
    _give(work, 0, value, full(0.0), energy * value - guide.kinetic * image)


@routine
def _roots(guide: TabledGuide, forces: TabledForces, work: Work, energy: Vector) -> None:
    """The bra is in `work.local[TRIAL]`. `local` is symmetric, and `moving` antisymmetric."""
    jets = lanes(work.jets)
    clear(work, 0, forces.components, work.jets.shape[1])
    for c in range(forces.components):
        jets[c, 0] = lanes(work.local)[TRIAL, c]
    for c in range(forces.components):
        jets[c, 1] = energy * jets[c, 0] + row_times(forces.local, work, 0, c, work.jets, 0)
        jets[c, 1] -= row_times(forces.moving, work, len(forces.local.couplings), c, work.jets, 0)
    spin_orbit_dual(guide, forces, work, work.jets)


@routine
def _each_of_expansion(
    guide: TabledGuide,
    forces: TabledForces,
    program: Expansion,
    work: Work,
    terms: Array,
    changes: bool,
) -> None:
    _roots(guide, forces, work, _surroundings(guide, forces, work))
    if changes:
        expand_changes(guide, program, work, forces.components, terms)
    else:
        expand_each(guide, program, work, forces.components, terms)


@routine
def _each_of_dressed(
    guide: TabledGuide,
    forces: TabledForces,
    program: Dressed,
    work: Work,
    terms: Array,
    changes: bool,
) -> None:
    (expansion, dressing), energy = program, _surroundings(guide, forces, work)
    end = end_of_vectors(dressing)
    if changes:
        expand(guide, expansion, work, end)
        dress(guide, dressing, work, 2)
    _roots(guide, forces, work, energy)
    undress(guide, dressing, work, terms, changes)
    if changes:
        expand_changes(guide, expansion, work, end, terms[: len(terms) - dressing.numbers.size])
    else:
        expand_each(guide, expansion, work, end, terms)


@routine
def _each_of_sums(
    guide: TabledGuide,
    forces: TabledForces,
    program: Program,
    work: Work,
    terms: Array,
    changes: bool,
) -> None:
    """The changes are those of ψ alone."""
    energy = _surroundings(guide, forces, work)
    jets, bra, out = lanes(work.jets), lanes(work.local)[TRIAL, 0], lanes(terms)
    if changes:
        clear(work, 0, 1, work.jets.shape[1])
        jets[0, 0], jets[0, 1] = bra, bra * energy
        common_changes(guide, work, 0, terms)
        return
    run_program(guide, program, work)
    for n in range(len(program.outputs)):
        value, image = jets[program.outputs[n, 0], 0], jets[program.outputs[n, 0], 1]
        out[n, 0], out[n, 1] = bra * value, bra * (energy * value - guide.kinetic * image)


evaluate = by_type(2, {Expansion: _of_expansion, Dressed: _of_dressed, Program: _of_sums})
"""From `work.position`, fill the rest of `work`."""
_evaluate_each = by_type(
    2, {Expansion: _each_of_expansion, Dressed: _each_of_dressed, Program: _each_of_sums}
)


@kernel
def evaluate_points(
    guide: TabledGuide,
    forces: TabledForces,
    program: Any,
    work: Work,
    positions: Array,
    log_guide: Array,
    values: Array,
) -> None:
    """At `positions` (batches, rows, LANES), ln ψ and `values` (4, C, batches) as in `Work`."""
    for batch in range(len(positions)):
        for row in range(len(work.position)):
            lanes(work.position)[row] = lanes(positions)[batch, row]
        evaluate(guide, forces, program, work)
        lanes(log_guide)[batch] = lanes(work.scalars)[LOG_GUIDE]
        for part in range(4):
            for c in range(forces.components):
                lanes(values)[part, c, batch] = lanes(work.local)[part, c]


@kernel
def evaluate_features(
    guide: TabledGuide,
    forces: TabledForces,
    program: Any,
    work: Work,
    positions: Array,
    bras: Array,
    scratch: Array,
    terms: Array,
    changes: bool,
) -> None:
    """Fill `terms` (2, features, batches) with bra · B and bra · H ψ B / ψ.

    The B are the terms of P, or with `changes` the derivatives of χ by its other parameters.
    `bras` is (batches, C), and `scratch` (features, 2, LANES).
    """
    for batch in range(len(positions)):
        for row in range(len(work.position)):
            lanes(work.position)[row] = lanes(positions)[batch, row]
        for c in range(forces.components):
            lanes(work.local)[TRIAL, c] = lanes(bras)[batch, c]
        _evaluate_each(guide, forces, program, work, scratch, changes)
        for n in range(len(scratch)):
            for part in range(2):
                lanes(terms)[part, n, batch] = lanes(scratch)[n, part]
                lanes(scratch)[n, part] = 0.0


@kernel
def log_guides(guide: TabledGuide, work: Work, positions: Array, out: Array) -> None:
    for batch in range(len(positions)):
        for row in range(len(work.position)):
            lanes(work.position)[row] = lanes(positions)[batch, row]
        evaluate_whole(guide, work)
        for part in (LOG_GUIDE, GUIDE_ENERGY):
            lanes(out)[part, batch] = lanes(work.scalars)[part]


@kernel
def evaluate_changes(
    guide: TabledGuide,
    forces: TabledForces,
    work: Work,
    positions: Array,
    values: Array,
    changes: Array,
) -> None:
    """With P = 1, fill `values` (3, batches) with ln ψ, V and Hψ/ψ, and `changes` (batches,
    parameters, 2) as `star_changes` does."""
    for batch in range(len(positions)):
        for row in range(len(work.position)):
            lanes(work.position)[row] = lanes(positions)[batch, row]
        lanes(values)[2, batch] = _surroundings(guide, forces, work)
        lanes(values)[0, batch] = lanes(work.scalars)[LOG_GUIDE]
        lanes(values)[1, batch] = lanes(work.potential)[0, 0]
        star_changes(guide, work, changes[batch])
