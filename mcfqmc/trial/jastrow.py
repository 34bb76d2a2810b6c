"""The guide's own parameters: a first guess, and a fit of ψ² to a given density."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from mcfqmc.arrays import Array
from mcfqmc.physics import radial
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Trial
from mcfqmc.trial.bounded import bounded_step
from mcfqmc.trial.model import pair_exponent, with_slope

_PARAMETERS = 10
_LARGEST_CHANGE = 0.5  # the standard deviation of one step's change of ln ψ
_SERIES_DEGREE = 24
_HOLE = 2.0  # about the cost of a triple's hole, in units of a pair's ħ²/2μ over the side squared
_NODES = chebyshev.chebpts1(4 * _SERIES_DEGREE)
_TO_SERIES = np.linalg.pinv(chebyshev.chebvander(_NODES, _SERIES_DEGREE))


@functools.lru_cache(maxsize=64)
def is_crowded(hamiltonian: Hamiltonian) -> bool:
    """Whether a three-body repulsion sets the size of a free cluster of many particles."""
    system = hamiltonian.system
    if system.size < 5 or system.trapped or system.nucleons:
        return False
    core = hamiltonian.three_body
    return bool(radial.scanned(core).max() > 0 and radial.limit(core, hamiltonian.length) == 0)


def starting_size(hamiltonian: Hamiltonian) -> float | None:
    """The rms pair distance of the Gaussian that the attraction favours; None without any.

    Pair cores are left out, as u has holes for them. A three-body core counts only as far as
    the kinetic energy that it costs to keep out of it.
    """
    system, r = hamiltonian.system, radial.SCAN
    kinds, d = range(len(system.kinds)), system.dimensions
    pull = sum(
        len(system.pairs_of(kind)) * np.minimum(radial.scanned(hamiltonian.central(kind)), 0)
        for kind in kinds
    ) + len(hamiltonian.triples) * np.minimum(radial.scanned(hamiltonian.three_body), 0)
    if not np.any(pull):
        return None
    sizes = hamiltonian.length * np.logspace(-4, 4, 81)
    potential = radial.in_clouds(pull, sizes, d)
    stiffness = np.mean([system.pair_kinetic(kind) for kind in kinds])
    if is_crowded(hamiltonian):
        core = radial.scanned(hamiltonian.three_body).clip(0, _HOLE * stiffness / r**2)
        potential += len(hamiltonian.triples) * radial.in_clouds(core, sizes, 2 * d)
    kinetic = (system.size - 1) * stiffness * d * d / (4 * sizes**2)
    energy = kinetic + potential
    return float(sizes[np.argmin(energy if energy.min() < 0 else potential / kinetic)])


@dataclass(frozen=True, eq=False)
class Jastrow:
    """u(r) = cusp + Σ_n parameter_n T_n(1 - 2/s) + parameter_last s, for each kind of pair.

    s = √(1 + r²/length²). But for the cusp u is even in r, as P's products are, so that they can
    undo whatever it gets wrong.
    """

    hamiltonian: Hamiltonian
    length: float
    parameters: Array  # (kinds, _PARAMETERS)

    @classmethod
    def of_size(cls, hamiltonian: Hamiltonian, size: float) -> "Jastrow":
        system = hamiltonian.system
        parameters = np.zeros((len(system.kinds), _PARAMETERS))
        parameters[:, -1] = -system.dimensions / system.size
        return cls(hamiltonian, size, parameters)

    def _basis(self, r: Array) -> Array:
        stretched = np.sqrt(1 + (r / self.length) ** 2)
        shapes = chebyshev.chebvander(1 - 2 / stretched, _PARAMETERS)
        shapes[..., -1] = stretched
        return shapes[..., 1:]

    def trial(self) -> Trial:
        """ψ alone, as a trial function."""
        x = (1 + _NODES) / 2
        r = self.length * x / (1 - x)
        rows = []
        for kind, parameters in enumerate(self.parameters):
            # The cusp dies out once it has changed u by about 1.5.
            slope = self.hamiltonian.cusp(kind) * self.length
            power = int(np.clip(abs(slope) / 1.5, 1, 12))
            u = self._basis(r) @ parameters - slope / power * (1 - x) ** power
            series = _TO_SERIES @ (u - parameters[-1] * r * x / self.length)
            rows.append(with_slope(series, slope))
        tails = np.outer(self.parameters[:, -1] / self.length, [1, 0])
        return Trial(self.length, np.array(rows), tails, self.length, ((),), np.ones(1))

    def with_length(self, length: float) -> "Jastrow":
        """Nearly the same u, written with another length."""
        parameters = self.parameters.copy()
        parameters[:, -1] *= length / self.length
        new = Jastrow(self.hamiltonian, length, parameters)
        r = length * (1 + _NODES) / (1 - _NODES)
        design = np.column_stack([new._basis(r)[:, :-1], np.ones(len(r))])
        old_trial, new_trial = self.trial(), new.trial()
        for kind, row in enumerate(parameters):
            missing = pair_exponent(old_trial, kind, r) - pair_exponent(new_trial, kind, r)
            row[:-1] += np.linalg.lstsq(design, missing)[0][:-1]
        return new

    def roughness(self, smoothing: float) -> Array:
        """A matrix on the parameters. It is what holds u in check where there are no points."""
        rough = np.append(smoothing * np.arange(1.0, _PARAMETERS) ** 6, 1e-6)
        return np.diag(np.kron(np.bincount(self.hamiltonian.system.pairs[:, 2]), rough))

    def towards(
        self, distances: Array, now: Array, wanted: Array, smoothing: float
    ) -> tuple["Jastrow", float]:
        """A Newton step of the likelihood of `wanted` under ψ², and the full step's size.

        `now` and `wanted` are normalised weights of the same points, for ψ² and for the density
        to be matched. The problem is convex, so this cannot run away as a fit of the energy can.
        """
        system = self.hamiltonian.system
        kinds = [system.pairs_of(kind) for kind in range(len(system.kinds))]
        sums = np.hstack([self._basis(distances[:, pairs]).sum(axis=1) for pairs in kinds])
        sums -= now @ sums
        covariance = (sums.T * now) @ sums
        penalty = self.roughness(smoothing)
        pull = 2 * wanted @ sums - penalty @ self.parameters.ravel()
        # ψ must fall off, and no step may take away more than half of its slope.
        reach = np.array([wanted @ distances[:, pairs].mean(axis=1) for pairs in kinds])
        if system.size > 2:  # chains cannot follow a ψ that is much wider than this
            reach = np.minimum(reach, 6 * self.length)
        least = 0.25 * system.dimensions * self.length / (reach * system.size)
        slopes, most = self.parameters[:, -1], np.full(self.parameters.shape, np.inf)
        most[:, -1] = np.minimum(-least, 0.5 * slopes) - slopes
        step = bounded_step(4 * covariance + penalty, pull, most.ravel())
        change = float(np.sqrt(step @ covariance @ step))
        step = step.reshape(most.shape) * min(1, _LARGEST_CHANGE / max(change, 1e-12))
        return replace(self, parameters=self.parameters + step), change
