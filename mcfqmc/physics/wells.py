"""The wells of a potential, where barriers part several. A search keeps to one of them."""

import functools
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.physics import radial
from mcfqmc.physics.exact import RadialProblem
from mcfqmc.physics.hamiltonian import Hamiltonian

_RADII = np.geomspace(1e-3, 1e3, 700)  # lengths
_MOST_HOMES = 6
_HOPE = 1.4  # times the pull, which makes up for the correlations that a Gaussian lacks
_OPAQUE = 1.0  # e-foldings of a wave in a barrier, for a particle that leaves all the others


class Well(NamedTuple):
    """Between the tops of two barriers, or 0 and inf."""

    inner: float
    outer: float
    bottom: float


Home = tuple[Well, ...]
"""A well for each kind of pair."""


def triple_shares(hamiltonian: Hamiltonian) -> Array:
    """(P,) the three-body force that falls to each pair, if all are as far apart as it is."""
    count = len(hamiltonian.system.bodies)
    return np.asarray((count - 2) / 3 * (hamiltonian.system.pairs[:, 1] < count))


def _of_triples(hamiltonian: Hamiltonian, kind: int) -> Radial:
    share = triple_shares(hamiltonian)[hamiltonian.system.pairs_of(kind)[0]]
    return (lambda r: share * hamiltonian.three_body(r)) if share else np.zeros_like


def added(hamiltonian: Hamiltonian, kind: int, inner: float, outer: float) -> Radial:
    """To a pair's potential: that share, and what keeps the sum from falling beyond two radii."""
    if (inner, outer) == (0, math.inf):
        return np.zeros_like
    own, more = hamiltonian.central(kind), _of_triples(hamiltonian, kind)
    ends = np.array([inner or outer, outer if outer < math.inf else inner])
    tops = own(ends) + more(ends)

    def lift(r: Array) -> Array:
        least = np.where(r < inner, tops[0], np.where(r > outer, tops[1], -math.inf))
        with np.errstate(all="ignore"):
            return np.asarray(np.fmax(least - own(r), more(r)))

    return lift


def pair_problem(
    hamiltonian: Hamiltonian, kind: int, inner: float = 0.0, outer: float = math.inf
) -> RadialProblem:
    """A pair of a cluster on its own, in the well between two radii."""
    system, own = hamiltonian.system, hamiltonian.central(kind)
    whole = RadialProblem(
        own, system.pair_kinetic(kind), system.dimensions, 0, hamiltonian.limit(kind)
    )
    if (inner, outer) == (0, math.inf):
        return whole
    lift = added(hamiltonian, kind, inner, outer)

    def potential(r: Array) -> Array:
        return np.asarray(own(r) + lift(r))

    return replace(whole, potential=potential, limit=radial.limit(potential, hamiltonian.length))


def _wells(r: Array, v: Array, kinetic: float) -> list[Well]:
    steps = np.diff(v, prepend=math.inf, append=math.inf)
    lows = np.flatnonzero((steps[:-1] < 0) & (steps[1:] >= 0)).tolist()

    def action(one: int, other: int) -> float:
        height = (v[one : other + 1] - max(v[one], v[other])).clip(0)
        return float(np.sqrt(height / kinetic) @ np.gradient(r[one : other + 1]))

    while actions := [action(*each) for each in itertools.pairwise(lows)]:
        if actions[n := int(np.argmin(actions))] > _OPAQUE:
            break
        lows.remove(max(lows[n : n + 2], key=v.__getitem__))
    tops = [float(r[one + np.argmax(v[one:other])]) for one, other in itertools.pairwise(lows)]
    return [Well(*each) for each in zip([0.0, *tops], [*tops, math.inf], v[lows], strict=True)]


def _scanned(hamiltonian: Hamiltonian, kind: int) -> Array:
    r = hamiltonian.length * _RADII
    with np.errstate(all="ignore"):
        v = hamiltonian.central(kind)(r) + _of_triples(hamiltonian, kind)(r)
    return np.asarray(np.nan_to_num(v, nan=0.0).clip(-1e250, 1e250))


def _is_empty(r: Array, v: Array, kinetic: float, well: Well) -> bool:
    """Whether a funnel at r = 0 holds no level in space below its rim, by Calogero's bound."""
    inside = v[r <= well.outer]
    phase = np.sqrt((inside[-1] - inside).clip(0) / kinetic) @ np.gradient(r)[: len(inside)]
    return bool(np.all(np.diff(inside) >= 0) and phase < math.pi / 2)


def _of_kind(hamiltonian: Hamiltonian, kind: int) -> list[Well]:
    system, r, v = hamiltonian.system, hamiltonian.length * _RADII, _scanned(hamiltonian, kind)
    kinetic = system.pair_kinetic(kind) / (len(system.bodies) - 1)
    wells = _wells(r, v, kinetic)
    if len(wells) > 1 and system.dimensions == 3 and _is_empty(r, v, kinetic, wells[0]):
        return [wells[1]._replace(inner=0.0), *wells[2:]]
    return wells


@functools.lru_cache(maxsize=64)
def _of_pairs(hamiltonian: Hamiltonian) -> list[list[Well]]:
    """Each kind's, from the inside out. What lies beyond the last barrier is a well too."""
    return [_of_kind(hamiltonian, kind) for kind in range(len(hamiltonian.system.kinds))]


def _cloud_energies(hamiltonian: Hamiltonian, sizes: Array) -> Array:
    """Of Gaussians with these rms distances, on the hopeful side: only pulls and walls count."""
    system, r, d = hamiltonian.system, hamiltonian.length * _RADII, hamiltonian.system.dimensions
    total, kinetic = np.zeros(len(r)), 0.0
    for kind, count in enumerate(np.bincount(system.pairs[:, 2])):
        v, far = _scanned(hamiltonian, kind), hamiltonian.limit(kind)
        v = v - far if math.isfinite(far) else v
        total += count * np.where(v < 0, _HOPE * v, v * (far == math.inf) * (r > r[np.argmin(v)]))
        kinetic += count * system.pair_kinetic(kind) * d * d / (2 * system.size)
    return np.asarray(kinetic / sizes**2 + radial.in_clouds(total, sizes, d, r))


@functools.lru_cache(maxsize=64)
def _collapsed(hamiltonian: Hamiltonian) -> list[list[Well]]:
    """Wells that no pair has alone: a small cluster's, inside a wide cloud's. Or else none."""
    system, sizes = hamiltonian.system, hamiltonian.length * _RADII[40:-40:8]
    energies = _cloud_energies(hamiltonian, sizes)
    lows = 1 + np.flatnonzero((np.diff(energies)[:-1] < 0) & (np.diff(energies)[1:] > 0))
    if len(lows) < 2 or energies[lows[0]] > energies[lows[-1]]:
        return []
    top = float(sizes[lows[0] + np.argmax(energies[lows[0] : lows[-1]])])
    parted, whole = [Well(0.0, top, 0.0), Well(top, math.inf, 0.0)], [Well(0.0, math.inf, 0.0)]
    return [
        whole if system.trapped and b == len(system.counts) - 1 else parted for _, b in system.kinds
    ]


class Choice(NamedTuple):
    wells: list[list[Well]]
    homes: list[Home]  # that deserve a search
    are_of_pairs: bool  # and not of the whole cloud


def choice_below(hamiltonian: Hamiltonian, energy: float) -> Choice | None:
    """The wells that could hold a level below that energy, if there are several."""
    system = hamiltonian.system
    if system.size == 2 or system.nucleons:
        return None
    counts, found = np.bincount(system.pairs[:, 2]), [(0.0, Home())]
    for count, wells in zip(counts, _of_pairs(hamiltonian), strict=True):
        longer = [(low + count * w.bottom, (*home, w)) for low, home in found for w in wells]
        found = sorted(longer)[:_MOST_HOMES]
    if len(found) > 1:
        homes = [home for low, home in found if low < energy]
        return Choice(_of_pairs(hamiltonian), homes, True) if len(homes) > 1 else None
    if len(system.bodies) > 2 and (parted := _collapsed(hamiltonian)):
        return Choice(parted, [tuple(each[0] for each in parted)], False)
    return None
