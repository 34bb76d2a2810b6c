"""A trial function of any symmetry: P = Σ coefficient × structure × product of pair functions.

A structure is a polynomial in the separations with a vector of C components for its value. Each
word, a product of pair functions, is listed with all its permuted images. The words are sorted,
so that those with a common beginning share its jet. The words of a shell are first summed for each
permutation apart, into a *link*, which that image of the shell then multiplies.
"""

from typing import NamedTuple

from mcfqmc.arrays import Array
from mcfqmc.kernels.exponents import common_changes, pair_changes, shell_jets
from mcfqmc.kernels.functions import exp, log
from mcfqmc.kernels.jets import (
    add_product,
    add_root,
    add_slope,
    along,
    clear,
    image_of_distance,
    inertia,
)
from mcfqmc.kernels.jit import inline, routine
from mcfqmc.kernels.layout import Work
from mcfqmc.kernels.simd import full, lanes, sqrt
from mcfqmc.kernels.tables import CELLS, TabledGuide, cubic, locate


class Expansion(NamedTuple):
    """A pair has `slots` functions: slot m × width + n is envelope m times polynomial n.

    `Work.jets` holds in turn the components, a spare jet, the stack of beginnings, the monomials,
    the shells' images, and the amplitudes of the structures and of the links.
    """

    maps: Array  # (kinds, 4) length l, power a, whether x is a function of r², and r's rounding
    recurrence: Array  # (kinds, width + 1, 4); see `trial.basis`
    degrees: Array  # (kinds, envelopes) the highest n in use, or -1
    envelopes: Array  # tables of w, w′/r and w″, for each kind and each envelope but the first
    width: int
    slots: int
    groups: Array  # (n, 5) atoms shared with the last beginning, its length, pair, amplitude, stop
    beginnings: Array  # (n, longest) atoms: pair × slots + slot
    leaves: Array  # (n, 2) the last atom of a word, and its feature
    weights: Array  # (n,)
    monomials: Array  # (n, 3) an earlier monomial, pair, axis; monomial 0 is 1
    unit: float  # the length in which they measure separations
    terms: Array  # (n, 3) structure, monomial and the stop of its entries
    entries: Array  # (n,) components
    values: Array  # (n,)
    structures: int
    links: Array  # (n, 2) structure, and image of a shell
    uses: Array  # see `shell_jets`
    images: Array
    sloped: bool  # whether the amplitudes need gradients
    turning: bool  # whether the components do


@routine
def pair_functions(guide: TabledGuide, program: Expansion, work: Work) -> None:
    """Value, L and d/dr of every atom, into `work.functions`."""
    pair, out = lanes(work.pair), lanes(work.functions)
    for p in range(len(guide.pairs)):
        kind, r, first = guide.pairs[p, 2], pair[p, 0], p * program.slots
        light, lr = inertia(guide, p), image_of_distance(guide, work, p)
        # x = (1 - base^-a) / a
        shrink, power = 1 / program.maps[kind, 0], program.maps[kind, 1]
        even, rounding = program.maps[kind, 2], program.maps[kind, 3]
        rise = (2 * shrink * shrink) * r if even else full(shrink)
        base, turn = 1.0 + r * rise * (0.5 if even else 1.0), full(2 * even * shrink * shrink)
        if rounding:
            rounded = sqrt(r * r + rounding * rounding)
            base, rise = 1.0 + shrink * rounded, shrink * r / rounded
            turn = (shrink * rounding * rounding) / (rounded * rounded * rounded)
        fall, inverse = exp(-power * log(base)), 1.0 / base
        x, dx = (1.0 - fall) * (1 / power), fall * inverse * rise
        bend = fall * inverse * (turn - (power + 1) * rise * rise * inverse)
        lx, square = dx * lr + light * bend, light * dx * dx
        value, slope, curve = full(1.0), full(0.0), full(0.0)
        value_before, slope_before, curve_before = full(0.0), full(0.0), full(0.0)
        for n in range(program.degrees[kind, 0] + 1):
            a, b = program.recurrence[kind, n, 0], program.recurrence[kind, n, 1]
            c, blend = program.recurrence[kind, n, 2], program.recurrence[kind, n, 3]
            line = a * x + b
            new_curve = line * curve + (2 * a) * slope + c * curve_before
            new_slope = line * slope + a * value + c * slope_before
            new_value = line * value + c * value_before
            mixed = slope + blend * new_slope
            out[first + n, 0], out[first + n, 2] = value + blend * new_value, mixed * dx
            out[first + n, 1] = mixed * lx + (curve + blend * new_curve) * square
            value_before, slope_before, curve_before = value, slope, curve
            value, slope, curve = new_value, new_slope, new_curve
        count = program.degrees.shape[1]
        for m in range(1, count):
            if program.degrees[kind, m] < 0:
                continue
            cell, place = locate(r * r * guide.scale)
            table = 3 * CELLS * (kind * (count - 1) + m - 1)
            size = exp(cubic(program.envelopes, table, 3.0 * cell, place))
            dw = r * cubic(program.envelopes, table + 1, 3.0 * cell, place)
            lw = dw * lr + light * (
                cubic(program.envelopes, table + 2, 3.0 * cell, place) + dw * dw
            )
            for n in range(program.degrees[kind, m] + 1):
                f, lf, df = out[first + n, 0], out[first + n, 1], out[first + n, 2]
                row = first + m * program.width + n
                out[row, 0], out[row, 2] = size * f, size * (df + f * dw)
                out[row, 1] = size * (lf + f * lw + (2 * light) * df * dw)


@routine
def _monomials(guide: TabledGuide, program: Expansion, work: Work, first: int) -> None:
    jets, force, position = lanes(work.jets), lanes(work.force), lanes(work.position)
    d, width, scale = guide.dimensions, work.jets.shape[1], 1 / program.unit
    clear(work, first, first + 1, width)
    jets[first, 0] = 1.0
    for n in range(len(program.monomials)):
        old, new, p = first + program.monomials[n, 0], first + n + 1, program.monomials[n, 1]
        i, j = guide.pairs[p, 0], guide.pairs[p, 1]
        one, other = i * d + program.monomials[n, 2], j * d + program.monomials[n, 2]
        mi, mj, value = scale * guide.mobility[i], scale * guide.mobility[j], jets[old, 0]
        line = scale * (position[one] - position[other])
        for row in range(width):
            jets[new, row] = line * jets[old, row]
        cross = mi * (value * force[one] + jets[old, 2 + one])
        jets[new, 1] += 2.0 * (cross - mj * (value * force[other] + jets[old, 2 + other]))
        jets[new, 2 + one] += mi * value
        jets[new, 2 + other] -= mj * value


@inline
def _begin(guide: TabledGuide, program: Expansion, work: Work, stack: int, group: int) -> int:
    """Bring the stack to a group's beginning, and return the place of its jet."""
    jets, functions = lanes(work.jets), lanes(work.functions)
    for depth in range(program.groups[group, 0], program.groups[group, 1]):
        atom, old = program.beginnings[group, depth], stack + depth
        p, f, df = atom // program.slots, functions[atom, 0], functions[atom, 2]
        for row in range(work.jets.shape[1]):
            jets[old + 1, row] = f * jets[old, row]
        cross = along(guide, work, work.jets[old], 2, p)
        jets[old + 1, 1] += jets[old, 0] * functions[atom, 1] + 2.0 * df * cross
        add_slope(guide, work, work.jets[old + 1], 2, p, jets[old, 0] * df)
    return stack + program.groups[group, 1]


@inline
def _places(program: Expansion, components: int) -> tuple[int, int, int, int]:
    """Where the stack, the monomials, the shells and the amplitudes start."""
    monomials = components + 2 + program.beginnings.shape[1]
    shells = monomials + 1 + len(program.monomials)
    return components + 1, monomials, shells, shells + len(program.images)


@routine
def _prepare(guide: TabledGuide, program: Expansion, work: Work, components: int) -> None:
    stack, monomials, shells, _ = _places(program, components)
    pair_functions(guide, program, work)
    _monomials(guide, program, work, monomials)
    shell_jets(guide, program.uses, program.images, work, shells)
    clear(work, stack, stack + 1, work.jets.shape[1])
    lanes(work.jets)[stack, 0] = 1.0


@routine
def _amplitudes(guide: TabledGuide, program: Expansion, work: Work, components: int) -> None:
    jets, functions, width = lanes(work.jets), lanes(work.functions), work.jets.shape[1]
    stack, _, shells, amplitudes = _places(program, components)
    _prepare(guide, program, work, components)
    start, links = 0, amplitudes + program.structures
    clear(work, amplitudes, links, width if program.sloped else 2)
    clear(work, links, links + len(program.links), width)
    for group in range(len(program.groups)):
        top, p = _begin(guide, program, work, stack, group), program.groups[group, 2]
        f, lf, df = full(0.0), full(0.0), full(0.0)
        for leaf in range(start, program.groups[group, 4]):
            atom, weight = program.leaves[leaf, 0], program.weights[leaf]
            f += weight * functions[atom, 0]
            lf += weight * functions[atom, 1]
            df += weight * functions[atom, 2]
        start, jet = program.groups[group, 4], amplitudes + program.groups[group, 3]
        value, cross = jets[top, 0], along(guide, work, work.jets[top], 2, p)
        jets[jet, 0] += value * f
        jets[jet, 1] += f * jets[top, 1] + value * lf + 2.0 * df * cross
        if program.sloped or jet >= links:
            for row in range(2, width):
                jets[jet, row] += f * jets[top, row]
            add_slope(guide, work, work.jets[jet], 2, p, value * df)
    for n in range(len(program.links)):
        own, shell = amplitudes + program.links[n, 0], shells + program.links[n, 1]
        add_product(work, own, links + n, shell, width)


@routine
def expand(guide: TabledGuide, program: Expansion, work: Work, components: int) -> None:
    """The jets of P's components, into the first of `work.jets`."""
    jets, width = lanes(work.jets), work.jets.shape[1]
    _, monomials, _, amplitudes = _places(program, components)
    _amplitudes(guide, program, work, components)
    needed, spare, start = width if program.turning else 2, components, 0
    clear(work, 0, components, needed)
    for n in range(len(program.terms)):
        one, other = amplitudes + program.terms[n, 0], monomials + program.terms[n, 1]
        a, b, dot = jets[one, 0], jets[other, 0], full(0.0)
        for row in range(2, width if program.sloped else 2):
            dot += jets[one, row] * jets[other, row]
            jets[spare, row] = a * jets[other, row] + b * jets[one, row]
        jets[spare, 0], jets[spare, 1] = a * b, a * jets[other, 1] + b * jets[one, 1] + 2.0 * dot
        for entry in range(start, program.terms[n, 2]):
            for row in range(needed):
                jets[program.entries[entry], row] += program.values[entry] * jets[spare, row]
        start = program.terms[n, 2]


@routine
def _roots(guide: TabledGuide, program: Expansion, work: Work, components: int, first: int) -> None:
    """From the roots of the components, those of the structures and the links, from `first` on."""
    jets, width, links = lanes(work.jets), work.jets.shape[1], first + program.structures
    _, monomials, shells, _ = _places(program, components)
    needed, spare, start = width if program.turning else 2, components, 0
    clear(work, first, links + len(program.links), width)
    for n in range(len(program.terms)):
        clear(work, spare, spare + 1, width)
        for entry in range(start, program.terms[n, 2]):
            for row in range(needed):
                jets[spare, row] += program.values[entry] * jets[program.entries[entry], row]
        start, own = program.terms[n, 2], monomials + program.terms[n, 1]
        add_root(work, first + program.terms[n, 0], spare, own, guide.kinetic)
    for n in range(len(program.links)):
        own, shell = first + program.links[n, 0], shells + program.links[n, 1]
        add_root(work, links + n, own, shell, guide.kinetic)


@routine
def expand_each(
    guide: TabledGuide, program: Expansion, work: Work, components: int, terms: Array
) -> None:
    """Add bra · B and bra · H ψ B / ψ of each feature B to `terms` (features, 2, LANES)."""
    jets, functions, out = lanes(work.jets), lanes(work.functions), lanes(terms)
    stack, _, _, amplitudes = _places(program, components)
    _prepare(guide, program, work, components)
    _roots(guide, program, work, components, amplitudes)
    start = 0
    for group in range(len(program.groups)):
        top, p = _begin(guide, program, work, stack, group), program.groups[group, 2]
        root, own = amplitudes + program.groups[group, 3], jets[top, 0]
        value, pull = own * jets[root, 0], -guide.kinetic * jets[root, 0]
        image = own * jets[root, 1] + pull * jets[top, 1]
        for row in range(2, work.jets.shape[1]):
            image += jets[top, row] * jets[root, row]
        cross = own * along(guide, work, work.jets[root], 2, p)
        cross += 2.0 * pull * along(guide, work, work.jets[top], 2, p)
        pull *= own
        for leaf in range(start, program.groups[group, 4]):
            atom, feature = program.leaves[leaf, 0], program.leaves[leaf, 1]
            f, weight = functions[atom, 0], program.weights[leaf]
            out[feature, 0] += weight * (value * f)
            out[feature, 1] += weight * (
                image * f + pull * functions[atom, 1] + cross * functions[atom, 2]
            )
        start = program.groups[group, 4]


@routine
def expand_changes(
    guide: TabledGuide, program: Expansion, work: Work, components: int, terms: Array
) -> None:
    """The same for the derivatives of χ by the parameters of Q, and last by those of the shells.

    The program must be `sloped`, and `work.jets` have room for the amplitudes twice.
    """
    exponent, spare, width = guide.exponent, components, work.jets.shape[1]
    amplitudes = _places(program, components)[3]
    roots = amplitudes + program.structures + len(program.links)
    _amplitudes(guide, program, work, components)
    _roots(guide, program, work, components, roots)
    clear(work, spare, spare + 1, width)
    for n in range(program.structures):
        add_root(work, spare, roots + n, amplitudes + n, guide.kinetic)
    common_changes(guide, work, spare, terms)
    for n in range(len(program.links)):
        link = program.structures + n
        clear(work, spare, spare + 1, width)
        add_root(work, spare, roots + link, amplitudes + link, guide.kinetic)
        for p in range(len(guide.pairs)):
            later = len(exponent.shells) - program.uses[program.images[program.links[n, 1], p], 1]
            pair_changes(guide, work, spare, p, terms, len(terms) - later * exponent.width)
