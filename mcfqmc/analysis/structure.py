"""The eigenfunction φ = F_1 + y_1 F_2 + …, and what follows from it: radii, <V> and densities.

An observable O is estimated as 2 <F0|O|φ>/<F0|φ> - <F0|O|F0>/<F0|F0>, which is right to first order
in φ - F0. For two particles φ is also known bin by bin; where F0 is poor, φ² is used instead.
"""

from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mcfqmc.analysis import halo, series
from mcfqmc.analysis.depth import SLOWEST
from mcfqmc.analysis.derived import DERIVED, Estimate, Resampled, adding_up
from mcfqmc.analysis.energy import Energy
from mcfqmc.analysis.pool import Pool, jackknife_error
from mcfqmc.analysis.root import roots_by_depth
from mcfqmc.arrays import Array
from mcfqmc.physics.entries import entry_names
from mcfqmc.physics.observables import BINS, OBSERVABLES, Observables
from mcfqmc.physics.walkers import Scored, Walkers
from mcfqmc.records import Plan
from mcfqmc.records.samples import NORM
from mcfqmc.spec import Spec

_POOR_TRIAL = 0.01  # the first-order change of <r²> past which φ² is the better estimator
_SUBDIVISIONS = 8
_CLOSE_BY = 0.5  # the ratio of the energy's steps past which another level counts as close
_RADIUS, _POTENTIAL = "radius_squared", "potential"


class Curve(NamedTuple):
    """Means over bins of distance. The error is NaN with fewer than two seeds."""

    edges: Array
    values: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class Structure:
    radius: Estimate
    species_radii: dict[str, Estimate]
    potential: Estimate
    kinetic: Estimate
    terms: list[Estimate]  # of each entry of the potential
    orbitals: dict[str, Estimate]  # the probability of each L
    observables: dict[str, Estimate]  # the spec's own, and those with no other place here
    second_order: float  # the first-order radius's relative systematic error: how poor F0 is
    seen: float  # the part of that which is no mere allowance for noise
    halo: float  # what a halo's width adds to the radius's relative error, beside those
    densities: dict[str, Curve]  # particles per volume, at a distance from the centre of mass
    pairs: dict[str, Curve]  # pairs per volume, at a separation
    wave: Curve | None  # for two particles: R(r), with ∫ R² r^(d-1) dr = 1 over r > 0
    partial_waves: dict[str, Curve]  # in its place, for two nucleons of a given J: |R(r)| by L


def shell_volumes(edges: Array, dimensions: int) -> Array:
    return np.asarray(np.diff(edges**dimensions) * (2, np.pi, 4 * np.pi / 3)[dimensions - 1])


def _curve(edges: Array, samples: Array) -> Curve:
    return Curve(edges, samples[0], jackknife_error(samples))


class _Eigenfunction:
    def __init__(self, pool: Pool, energy: Energy, observables: Observables) -> None:
        self.energy, self.observables, self.names = energy, observables, pool.names
        self.system = observables.hamiltonian.system
        self.norm, self.radius = self.names.index(NORM), self.names.index(_RADIUS)
        self.by_block = (pool.moments.resampled(), pool.scalars.resampled())
        self.by_seed = tuple(
            b.resampled() for b in (pool.seed_moments, pool.seed_scalars, pool.histograms)
        )
        scalars = self.by_block[1]
        self.bare = scalars[:, 0, 0, 0] / scalars[:, 0, 0, 1]
        self.depth, self.other_depth = self._depths()

    def _on_phi(self, depth: int, moments: Array, sums: Array) -> tuple[Array, Array]:
        """Turn the axes (rows, k) of `sums` into rows of values on φ, and each row's share.

        Every array starts with the jackknife's axis.
        """
        grid, (rows, powers) = self.energy.grid, sums.shape[1:3]
        if rows == 1:
            shares, moments = np.ones(1), moments[:, [len(grid) // 2]]
        else:
            shares = np.array([np.interp(self.energy.value, grid, row) for row in np.eye(rows)])
        size = min(depth + 1, powers)
        weights = series.eigenfunction(series.x_series(moments[..., :size]))
        return np.einsum("jrk,jrk...->jr...", weights, sums[:, :, :size]), shares

    def _mixed(self, depth: int) -> Array:
        """(1 + bins, names) <F0|O|φ> / <F0|φ>."""
        sums, shares = self._on_phi(depth, *self.by_block)
        return np.asarray(np.einsum("r,jro->jo", shares, sums[:, :, 0] / sums[:, :, 1]))

    def _mixed_histograms(self, depth: int) -> Array:
        moments, scalars, histograms = self.by_seed
        norms, shares = self._on_phi(depth, moments, scalars[..., 0, self.norm])
        sums = self._on_phi(depth, moments, histograms)[0]
        return np.asarray(np.einsum("jr,jrhb->jhb", shares / norms, sums))

    def _named(self, values: Array, systematic: Array, roots: Array) -> Resampled:
        """With the energy, whose `roots` are of the same bins as the values."""
        energy = self.energy
        beyond = np.nan_to_num(energy.error**2 - jackknife_error(energy.fit.roots) ** 2)
        return Resampled(
            dict(zip(self.names, values.T, strict=True))
            | {"energy": roots - roots[0] + energy.value},
            dict(zip(self.names, systematic.tolist(), strict=True))
            | {"energy": float(np.sqrt(max(beyond, 0)))},
        )

    def _depths(self) -> tuple[int, int]:
        """The depth of φ, and a second one that shows how far it still moves.

        φ converges more slowly than the energy, and is upset more by a level that is all noise.
        Where deeper levels were measured, it goes on for as long as the radius does. Short of that
        it takes no level whose noise would drown another observable.
        """
        rows, powers = self.by_block[1].shape[1:3]
        if rows > 1:
            return self.energy.depth, max(self.energy.depth - 1, 1)
        depth, now = 1, self._mixed(1)
        while depth + 4 < powers:
            following, errors = self._mixed(depth + 2), jackknife_error(now)
            changes, noises = abs(following[0] - now[0]), jackknife_error(following - now)
            is_clear = changes > 2.5 * noises
            is_drowned = ~is_clear & (noises > 3 * errors + 1e-9 * abs(now[0]))
            is_quiet = noises[self.radius] < 0.2 * errors[self.radius] and not is_drowned.any()
            if not (is_clear[self.radius] or (depth < self.energy.depth and is_quiet)):
                break
            depth, now = depth + 2, following
        return depth, depth + 2

    def _changes(self, here: Array, there: Array, errors: float = 1.0) -> Array:
        """The part of the change between two depths that so many of its errors do not explain."""
        change = there - here
        noise = errors * np.nan_to_num(jackknife_error(change))
        return np.sqrt(np.maximum(change[0] ** 2 - noise**2, 0))

    def _first_order(self, depth: int) -> Array:
        return 2 * self._mixed(depth) - self.bare if depth > 0 else self.bare

    def _ratios(self, here: Array, before: Array) -> Array:
        """By which each scalar's steps will shrink: the root of the energy's ratio, as for φ.

        A level close by is taken out so slowly that the steps grow at first, and much is left.
        """
        least, is_residual = np.sqrt(self.energy.ratio), self.by_block[1].shape[1] == 1
        if not (is_residual and self.depth > 1 and self.energy.ratio > _CLOSE_BY):
            return np.full(here.shape[1], least)
        earlier = before - self._first_order(self.depth - 4)
        sizes = np.abs(earlier[0]) + np.nan_to_num(jackknife_error(earlier))
        seen = self._changes(before, here, 2.5) / (sizes + 1e-300)
        return np.asarray(np.maximum(least, np.minimum(seen, SLOWEST)))

    def first_order(self) -> tuple[Resampled, float, float]:
        """Each scalar; the relative correction that the squared radius got; `Structure.seen`."""
        here, there, before = map(self._first_order, (self.depth, self.other_depth, self.depth - 2))
        ratio = self._ratios(here, before)
        last, following = (
            np.hypot(step[0], np.nan_to_num(jackknife_error(step)))
            for step in (here - before, there - here)
        )
        clear = self._changes(here, there) / (1 - ratio)
        left = np.maximum(np.fmin(following, ratio * last) / (1 - ratio), clear)
        # What is left is of second order in φ - F0. The sizes and V show how large that difference
        # is; any other observable may be more sensitive to it, or have a mean near zero.
        change, sizes = np.abs(here[0] - self.bare[0]), np.abs(self.bare[0])
        own = np.nan_to_num(change / np.maximum(sizes, np.abs(here[0])))
        potential = self.names.index(_POTENTIAL)
        sizes[potential] = max(sizes[potential], self.energy.value - self.bare[0, potential])
        gauges = [n in (_RADIUS, _POTENTIAL) or n.startswith("species/") for n in self.names]
        relative = (change / sizes)[gauges].max()
        second = np.maximum(np.abs(here[0]) * relative**2, change * np.maximum(own, relative))
        found = self._named(here, np.hypot(left, second), self.energy.fit.roots)
        # Noise alone passes one error in a third of all runs, which is no cause to warn.
        beyond = self._changes(here, there, 2.0) / (1 - ratio)
        seen = 0.5 * np.hypot(beyond, second) / np.abs(here[0])
        return found, float(change[self.radius] / sizes[self.radius]), float(seen[self.radius])

    def _first_order_counts(self) -> Array:
        _, scalars, histograms = self.by_seed
        bare = histograms[:, 0, 0] / scalars[:, 0, 0, 0, self.norm, None, None]
        return np.asarray(2 * self._mixed_histograms(self.depth) - bare)

    def partial_waves(self) -> list[Curve]:
        counts = self._first_order_counts()[:, len(self.observables.histograms) :]
        edges = self.observables.edges
        sizes = np.sqrt(np.maximum(counts, 0) / np.diff(edges**3) * 3)
        return [_curve(edges, each) for each in sizes.swapaxes(0, 1)]

    def first_order_curves(self) -> list[Curve]:
        counts = self._first_order_counts()
        edges = self.observables.edges
        volumes = shell_volumes(edges, self.system.dimensions)
        return [
            _curve(edges, counts[:, n] / volumes) for n in range(len(self.observables.histograms))
        ]

    def wave_sums(self, depth: int) -> Array:
        """∫ R r^(d-1) dr over each bin, up to a factor."""
        return self._mixed_histograms(depth)[:, -1]

    def fits_its_bins(self) -> bool:
        """The bins are made for F0, and a much wider φ runs past their end."""
        sums = np.abs(self.wave_sums(self.depth))
        return bool(np.isfinite(sums).all() and sums[0, -4:].sum() < 1e-3 * sums[0].sum())

    def wave(self) -> Curve:
        edges, d = self.observables.edges, self.system.dimensions
        measure = np.diff(edges**d) / d
        values = self.wave_sums(self.depth) / measure
        values /= np.sqrt(values**2 @ measure)[:, None]
        mass = np.cumsum(values[0] ** 2 * measure)
        inner = mass <= max(0.02, mass[0])
        return _curve(edges, values * np.copysign(1, values[0, inner] @ measure[inner]))

    def _local_values(self, r: Array) -> Array:
        """(distances, names) the value of each observable for a pair at those distances."""
        system, one = self.system, np.ones((len(r), 1))
        positions = system.on_axis(r)
        positions -= np.einsum("i,nid->nd", system.centre_weights, positions)[:, None]
        potential = self.observables.hamiltonian.central(0)(r)[:, None]
        walkers = Walkers(system, Scored(positions, one, one, potential, one[:, 0]))
        values = self.observables.scalars(walkers)
        return np.array([values.get(name, np.nan * r) for name in self.names]).T

    def can_be_squared(self) -> bool:
        """The bins hold one s or p wave, and V would magnify their error in a hard core."""
        hamiltonian, r = self.observables.hamiltonian, 1e-3 * self.observables.edges[1:2]
        if hamiltonian.pair_state or self.system.angular > 1:
            return False
        gentle = abs(hamiltonian.central(0)(r)[0]) * r[0] ** 2 < 0.1 * self.system.pair_kinetic(0)
        return bool(gentle) and self.fits_its_bins()

    def _squared(self, depth: int, merge: int) -> tuple[Array, Array]:
        """The scalars and the pair's probability in each bin, from φ² with `merge` bins as one."""
        from scipy.interpolate import CubicSpline  # slow to import, and rarely needed

        system, edges = self.system, self.observables.edges
        total = np.cumsum(np.pad(self.wave_sums(depth), [(0, 0), (1, 0)]), axis=1)
        fine = np.interp(
            np.arange(BINS * _SUBDIVISIONS + 1) / _SUBDIVISIONS, np.arange(BINS + 1), edges
        )
        r = 0.5 * (fine[1:] + fine[:-1])
        weighted = CubicSpline(edges[::merge], total[:, ::merge], axis=1)(r, 1)
        # Near r = 0 the division would blow up the spline's error, in a region of no weight.
        density = (
            weighted**2 / np.maximum(r, edges[merge]) ** (system.dimensions - 1) * np.diff(fine)
        )
        density /= density.sum(axis=1, keepdims=True)
        scalars = density @ self._local_values(r)
        return scalars, density.reshape(len(density), BINS, -1).sum(axis=2)

    def from_square(self) -> tuple[Resampled, list[Curve]]:
        here, counts = self._squared(self.depth, 1)
        there, coarse = (
            self._squared(self.other_depth, 1)[0],
            self._squared(self.depth, 2)[0],
        )
        systematic = np.hypot(self._changes(here, there), self._changes(here, coarse))
        curves = []
        for each in self.observables.histograms:
            share = 1 if each.of_pairs else self.system.centre_weights[1 - each.sites[0]]
            edges = share * self.observables.edges
            curves.append(
                _curve(edges, each.total * counts / shell_volumes(edges, self.system.dimensions))
            )
        energy, omega = self.energy, series.omega(series.x_series(self.by_seed[0]))
        roots = roots_by_depth(energy.grid, energy.fit, omega)[:, energy.depth - 1]
        return self._named(here, systematic, roots)._replace(quadratic=True), curves


def _terms(spec: Spec, found: Resampled) -> list[Estimate]:
    """Of each entry, adding up to <V>; none if no seed has measured them."""
    names = entry_names(spec)
    if len(names) == 1:
        names = dict.fromkeys(names, _POTENTIAL)
    elif not found.values.keys() >= set(names.values()):
        return []
    parts = adding_up(found.values[_POTENTIAL], [found.values[name] for name in names.values()])
    found = found._replace(values=found.values | dict(zip(names.values(), parts, strict=True)))
    return [
        found.estimate(itemgetter(names[entry])) if entry in names else Estimate(0.0, 0.0)
        for entry in range(spec.entry_count)
    ]


def _family(found: Resampled, prefix: str) -> dict[str, Estimate]:
    names = [name for name in found.values if name.startswith(prefix)]
    return {name.removeprefix(prefix): found.estimate(itemgetter(name)) for name in names}


def _species_radius(found: Resampled, number: int, count: int) -> Estimate:
    return found.estimate(lambda values: np.sqrt(values[f"species/{number}"] / count))


def structure(pool: Pool, energy: Energy, plan: Plan, observables: Observables) -> Structure:
    phi, rows = _Eigenfunction(pool, energy, observables), observables.histograms
    found, correction, seen = phi.first_order()
    radius = found.estimate(DERIVED["rms_radius"])
    orbitals, two = _family(found, "orbital/"), phi.system.size == 2
    if doubt := 0.0 if two else halo.radius_doubt(plan, energy):
        found = halo.widened(found, plan, doubt)
    if two and correction > _POOR_TRIAL and len(pool.seeds) > 1 and phi.can_be_squared():
        found, curves = phi.from_square()
    else:
        curves = phi.first_order_curves()
    functions = {name: itemgetter(name) for name in OBSERVABLES} | DERIVED
    others = {name: found.estimate(function) for name, function in functions.items()}
    del others[NORM], others[_RADIUS]
    named = list(zip(rows, curves, strict=True))
    return Structure(
        radius=others.pop("rms_radius"),
        species_radii={
            row.name: _species_radius(found, number, row.total)
            for number, row in enumerate(observables.densities)
        },
        potential=others.pop(_POTENTIAL),
        kinetic=others.pop("kinetic_energy"),
        terms=_terms(observables.spec, found) if observables.spec else [],
        orbitals=orbitals,
        observables=others | _family(found, "measure/"),
        second_order=radius.systematic / radius.value,
        seen=seen,
        halo=doubt,
        densities={row.name: curve for row, curve in named if not row.of_pairs},
        pairs={row.name: curve for row, curve in named if row.of_pairs},
        wave=phi.wave() if observables.has_wave else None,
        partial_waves=dict(zip(sorted(orbitals), phi.partial_waves(), strict=True))
        if observables.hamiltonian.pair_state
        else {},
    )
