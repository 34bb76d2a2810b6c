"""`Words` as the program that `kernels.expansion` runs."""

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.expansion import Expansion
from mcfqmc.records import Words
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.structures import Monomial, Orbits, permutations

_NONE = 2**20  # after every atom


def _images(terms: Words, orbits: Orbits, slots: int) -> tuple[Array, Array]:
    """Rows of a beginning's atoms, the last pair, the amplitude, the last atom and the feature.

    An amplitude is the number of a structure's image, or past those a family and a permutation.
    """
    moves, words = permutations(orbits.hamiltonian.system).pairs, terms.words
    longest = max(int(np.count_nonzero(words[:, 1:], axis=1).max()), 1)
    pairs = np.argsort(words[:, 1:] == 0, axis=1, kind="stable")[:, :longest]
    own = np.take_along_axis(words[:, 1:], pairs, 1).astype(np.int32)[:, None]
    moved = moves.astype(np.int32)[:, pairs].swapaxes(0, 1)
    atoms = np.sort(np.where(own > 0, moved * slots + own, _NONE), axis=2).reshape(-1, longest)
    place = np.arange(len(atoms)), np.maximum((atoms < _NONE).sum(axis=1) - 1, 0)
    last = atoms[place] % _NONE
    atoms[place] = _NONE
    features = np.repeat(np.arange(len(words)), len(moves))
    links = orbits.numbers.size + words[:, :1] * len(moves) + np.arange(len(moves))
    amplitudes = np.where(terms.shells[:, None] < 0, orbits.numbers[terms.seeds], links)
    columns = [atoms[:, :-1], last // slots, amplitudes.ravel(), last, features]
    return np.column_stack(columns), orbits.weights[terms.seeds].ravel() / np.sqrt(len(moves))


def _numbered(orbits: Orbits, amplitudes: Array) -> tuple[Array, Array, Array, Array]:
    """The amplitudes' places, the structures in use, the links, and each image's rows of shells."""
    moves, (seeds, order) = permutations(orbits.hamiltonian.system).pairs, orbits.numbers.shape
    is_link = amplitudes >= orbits.numbers.size
    links, link_places = np.unique(amplitudes[is_link], return_inverse=True)
    family, move = np.divmod(links - orbits.numbers.size, order)
    own = orbits.numbers[family % seeds, move]
    used = np.union1d(amplitudes[~is_link], own)
    places = np.searchsorted(used, amplitudes)
    places[is_link] = len(used) + link_places
    shells, shell_places = np.unique((family // seeds - 1) * order + move, return_inverse=True)
    images = np.argsort(moves, axis=1)[shells % order] + (shells // order * moves.shape[1])[:, None]
    return places, used, np.column_stack([np.searchsorted(used, own), shell_places]), images


def _merged(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Sorted, with equal rows added up, and those that cancel dropped."""
    order = np.lexsort(rows.T[::-1])
    rows, weights = rows[order], weights[order]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    sums, sizes = (np.add.reduceat(each, starts) for each in (weights, np.abs(weights)))
    kept = np.abs(sums) > 1e-13 * sizes
    return rows[starts[kept]], sums[kept]


def _groups(rows: Array) -> tuple[Array, Array]:
    starts = np.flatnonzero(np.append(True, (rows[1:, :-2] != rows[:-1, :-2]).any(axis=1)))
    heads = rows[starts[: len(rows)]]
    beginnings = heads[:, :-4]
    lengths = (beginnings < _NONE).sum(axis=1)
    shared = np.cumprod(beginnings[1:] == beginnings[:-1], axis=1).sum(axis=1)
    columns = [
        np.append(0, shared),
        lengths,
        heads[:, -4],
        heads[:, -3],
        np.append(starts[1:], len(rows)),
    ]
    groups = np.column_stack([each[: len(heads)] for each in columns])
    return groups.astype(np.uint32), np.ascontiguousarray(beginnings, np.uint32)


def _structures(orbits: Orbits, used: Array, basis: Array | None) -> dict[str, Array]:
    system, known = orbits.hamiltonian.system, {(): 0}
    number = {(i, j): p for p, (i, j, _) in enumerate(system.pairs.tolist())}
    monomials: list[tuple[int, int, int]] = []

    def place(monomial: Monomial) -> int:
        if monomial not in known:
            (i, j, axis), earlier = monomial[-1], place(monomial[:-1])
            monomials.append((earlier, number[i, j], axis))
            known[monomial] = len(monomials)  # type: ignore[index]
        return known[monomial]  # type: ignore[index]

    written = [orbits.written[n] for n in used]
    terms = [(n, place(each)) for n, (own, _) in enumerate(written) for each in own]
    table = np.concatenate([np.zeros((0, orbits.hamiltonian.components)), *(v for _, v in written)])
    if basis is not None:
        table = np.pad((table @ basis).round(14), ((0, 0), (len(basis), 0)))
    stops = np.cumsum(np.count_nonzero(table, axis=1))
    return {
        "monomials": np.array(monomials, np.uint32).reshape(-1, 3),
        "terms": np.column_stack([np.reshape(terms, (-1, 2)), stops]).astype(np.uint32),
        "entries": np.nonzero(table)[1].astype(np.uint32),
        "values": table[table != 0],
    }


def _degrees(terms: Words, kinds: Array) -> Array:
    width, count = terms.recurrence.shape[1], terms.envelopes.shape[1] + 1
    degrees = np.full((len(terms.maps), count), -1)
    envelope, degree = np.divmod(terms.words[:, 1:], width)
    np.maximum.at(degrees, (np.broadcast_to(kinds, degree.shape), envelope), degree)
    degrees[:, 0] = degrees.max(axis=1)
    return degrees


def compile_words(
    cores: Cores, orbits: Orbits, terms: Words, coefficients: Array | None, basis: Array | None
) -> Expansion:
    """The program for P, or without `coefficients` for each of its terms.

    With a `basis`, P is a vector in that, and stands after the components.
    """
    width = terms.recurrence.shape[1]
    slots = width * (terms.envelopes.shape[1] + 1)
    rows, weights = _images(terms, orbits, slots)
    if coefficients is not None:
        weights = weights * coefficients[rows[:, -1]]
        rows[:, -1] = 0
    rows, weights = _merged(rows, weights)
    rows[:, -3], used, links, images = _numbered(orbits, rows[:, -3])
    uses, places = np.unique(images + _NONE * np.arange(images.shape[1]), return_inverse=True)
    groups, beginnings = _groups(rows)
    degrees, structures = (
        _degrees(terms, cores.hamiltonian.system.pairs[:, 2]),
        _structures(orbits, used, basis),
    )
    envelopes = (
        cores.envelopes(terms.envelopes) if (degrees[:, 1:] >= 0).any() else np.zeros((0, 4))
    )
    turning = len(cores.forces.moving.weights) > 0 or basis is not None
    return Expansion(
        maps=np.array(terms.maps, float),
        recurrence=np.array(terms.recurrence, float),
        degrees=degrees,
        envelopes=envelopes,
        width=width,
        slots=slots,
        groups=groups,
        beginnings=beginnings,
        leaves=np.ascontiguousarray(rows[:, -2:], np.uint32),
        weights=weights,
        unit=float(terms.unit),
        structures=len(used),
        links=links.astype(np.uint32),
        uses=np.column_stack(np.divmod(uses, _NONE)).astype(np.uint32),
        images=places.reshape(images.shape).astype(np.uint32),
        sloped=turning or len(structures["monomials"]) > 0,
        turning=turning,
        **structures,
    )
