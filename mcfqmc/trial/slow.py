"""Levels whose size the walk cannot mend: halos, slow vibrations, and traps around a short force.

To change that size costs little energy, and the fraction reaches only down to the shift over the
square of its depth. So the trial function must have the size right, and this checks it.
"""

import math
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.system import System
from mcfqmc.streams import Spread
from mcfqmc.trial.points import Points
from mcfqmc.trial.products import Products
from mcfqmc.trial.solution import Solution
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.survey import Survey, price

NEAR = 0.02  # of the kinetic energy
_NEAR_IN_P_SHELL = 0.05  # where most of it is that of an α core
_NEAR_IN_SHELLS = 0.035  # or that of an atom's inner electrons
_SOFT = 0.5  # of one particle's kinetic energy, of which the walk's shift is twice or more
NEGLIGIBLE = 0.2  # of the error
_HEAVY = 20.0  # times the lightest mass
_INNER, _OUTER = (0.005, 0.03, 0.1), (0.3, 0.9999)  # shares of the norm, at which knots lie
_OUTER_KNOTS = 12  # a stray lump far out has little of the norm, and may have all of the excess
_MARGIN = 1.5  # for the slow motions that are not of the hyperradius
_CHUNK, _MOST_CHUNKS, _MOST_SECONDS = 32_768, 32, 10.0
_LEAST_CHUNKS = 2


def has_heavy_pair(system: System) -> bool:
    """Among lighter particles. Its distance is then most of the hyperradius."""
    masses = np.sort(system.masses)
    return bool(masses[-2] > _HEAVY * masses[0])


def has_shapes(hamiltonian: Hamiltonian) -> bool:
    """Whether enough particles with cores pack together to have several, as rare-gas atoms do."""
    system = hamiltonian.system
    is_roomy = system.size > 4 and system.dimensions > 1 and not system.nucleons
    return is_roomy and hamiltonian.has_stiff_core


def is_slow(found: Solution, threshold: float) -> bool:
    system, gap = found.model.system, abs(threshold - found.state.energy)
    near = _NEAR_IN_SHELLS if system.size > 3 and not system.is_exchange_even else NEAR
    if system.nucleons:
        near = _NEAR_IN_P_SHELL if system.size > 4 else NEAR
    cores = found.model.shared.cores if isinstance(found.model, SolvedModel) else None
    has_contact = cores is not None and any(cores.contacts + cores.deltas)
    if cores and not system.nucleons:  # a halo in a weak trap has no threshold, and is still slow
        gap = min(gap, cores.quantum)
    return system.size > 2 and (gap < near * found.kinetic or has_heavy_pair(system) or has_contact)


def points_to_settle(found: Solution) -> float:
    """To fit on, so that noise mixes in little of the next level, and the width does not wander."""
    state = found.state
    return len(state.density) * (state.error / (0.08 * (found.next_energy - state.energy))) ** 2


def _hats(radii: Array, knots: Array) -> tuple[Array, Array]:
    """(knots, n) piecewise linear functions that add up to one, and their slopes."""
    peaks = np.eye(len(knots))
    slopes = np.pad(np.diff(peaks) / np.diff(knots), ((0, 0), (1, 1)))
    values = np.array([np.interp(radii, knots, peak) for peak in peaks])
    return values, slopes[:, np.searchsorted(knots, radii)]


def _knots(radii: Array, norms: Array) -> Array:
    order = np.argsort(radii)
    found = np.interp(_INNER + _OUTER, np.cumsum(norms[order]) / norms.sum(), radii[order])
    return np.append(found[:-2], np.geomspace(found[-2], found[-1], _OUTER_KNOTS))


class Slack(NamedTuple):
    gain: float = 0.0
    excitation: float = math.inf  # of the motion that has it

    def is_soft(self, found: Solution) -> bool:
        """Whether the walk would leave much of it, though the level may not be slow."""
        return self.excitation < _SOFT * found.kinetic / (found.model.system.size - 1)


class Breathing:
    """What a factor g(R) of the hyperradius would gain on χ's energy, and so the walk will leave.

    <χ g|H - E|χ g> = <χ|g² (H - E) + g'² ħ²/2m|χ> is minimised to second order in g - 1. Noise adds
    to the gain.
    """

    def __init__(self, system: System, energy: float) -> None:
        self._system, self._energy, size = system, energy, len(_INNER) + _OUTER_KNOTS
        self._images, (self._overlap, self._stiffness) = np.zeros(size), np.zeros((2, size, size))
        self._knots: Array | None = None

    def slack_with(self, points: Points, found: Products) -> Slack:
        """From these points, and all that it was given before."""
        norms, terms = points.shares(found.log_guide) * [found.norms, found.shifts(self._energy)]
        radii = np.linalg.norm(self._system.to_jacobi(points.positions), axis=1)
        self._knots = _knots(radii, norms) if self._knots is None else self._knots
        hats, slopes = _hats(radii, self._knots)
        self._overlap += (hats * norms) @ hats.T
        self._images += hats @ terms
        self._stiffness += 0.5 * self._system.hbar2_over_m * (slopes * norms) @ slopes.T
        norm = (shares := self._overlap.sum(axis=1)).sum()
        pull = self._images - shares * self._images.sum() / norm
        # With |H - E| in the quadratic term, a knot that few points reach cannot run away.
        inverse = np.linalg.pinv(self._stiffness + np.diag(np.abs(pull)), 1e-14, hermitian=True)
        shift = inverse @ pull
        variance = shift @ self._overlap @ shift - (shift @ shares) ** 2 / norm
        return Slack(
            _MARGIN * float(pull @ shift / norm), float(pull @ shift / (variance + 1e-300))
        )


def slack(model: SolvedModel, energy: float, error: float, spread: Spread) -> float:
    """The gain of `Breathing`. Points are added until it is small beside `error`, or too dear."""
    trial, survey = model.trial, Survey(model.shared, model.shared.cores.start(), spread)
    most = int(np.clip(_MOST_SECONDS / price(model, _CHUNK), _LEAST_CHUNKS, _MOST_CHUNKS))
    breathing, gain = Breathing(model.system, energy), math.inf
    for number in range(1, most + 1):
        points = survey.draw(trial.guide, trial.lead, trial.rest, _CHUNK)
        gain = breathing.slack_with(points, model.products(points.positions)).gain
        if gain < NEGLIGIBLE * error and number >= _LEAST_CHUNKS:
            break
    return gain
