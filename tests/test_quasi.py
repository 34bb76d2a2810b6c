"""Quasi-random starting points against Gaussian integrals, and the choice of when to use them."""

import numpy as np
import pytest
from scipy.stats import qmc

from mcfqmc.kernels.simd import from_lanes
from mcfqmc.physics.symmetry import Symmetry
from mcfqmc.physics.system import System
from mcfqmc.trial import sobol
from mcfqmc.walks import quasi
from tests.helpers import DEEP, assert_energy, bosons, solved, stored


def integrals(system, function, blocks=24):
    """The mean of a function of positions under exp(-Σ Jacobi²), once for each block."""
    spans = np.column_stack(
        [np.linspace(0.6, -0.3, system.size - 1), np.full(system.size - 1, 1.0)]
    )
    spans[:, 1] /= system.dimensions
    random, means = np.random.default_rng(1), []
    for _ in range(blocks):
        starts, logs = quasi.draw(system, spans, 128, 4, random)
        positions = from_lanes(starts).reshape(-1, system.size, system.dimensions)
        weights = np.exp(-np.sum(system.to_jacobi(positions) ** 2, axis=1) - logs.ravel())
        means.append(np.average(function(positions), 0, weights))
    return np.array(means)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("masses", [(1, 1, 1), (0.3, 2, 5, 1), (1, np.inf, 2, 1, 1)])
def test_pair_distances_have_their_gaussian_moments(dimensions, masses):
    system = System(
        dimensions, 1.0, tuple("abcde"[: len(masses)]), (1,) * len(masses), masses, Symmetry()
    )

    def moments(positions):
        squares = system.distances(positions) ** 2
        return np.hstack([squares, squares**2])

    means = integrals(system, moments)
    variance = 0.5 * np.sum(1 / system.masses[system.pairs[:, :2]], axis=1)
    exact = dimensions * np.concatenate([variance, (dimensions + 2) * variance**2])
    error = means.std(axis=0, ddof=1) / np.sqrt(len(means))
    assert np.all(np.abs(means.mean(axis=0) - exact) < 4.5 * error + 1e-6 * exact)
    assert np.all(error < 0.02 * exact)


def test_the_points_beat_random_ones():
    system = System(3, 1.0, ("a",), (3,), (1.0,), Symmetry())
    means = integrals(system, lambda positions: system.distances(positions)[:, 2] ** 2)
    assert means.std() < 0.1 * np.sqrt(6 / 8192)  # r² itself has a variance of 6


def test_a_compact_state_uses_them_and_stores_walkers_of_every_orientation():
    assert_energy(solved(bosons(3, DEEP), seeds=[1, 2]), -100.657288, 2e-5, 1e-6)
    assert stored("plan/spans").shape == (2, 2)
    apart = np.diff(stored("walkers/positions")[0, :, :2], axis=1)[:, 0]
    units = apart / np.linalg.norm(apart, axis=1, keepdims=True)
    assert units.T @ units / len(units) == pytest.approx(np.eye(3) / 3, abs=0.03)


def test_a_pair_with_a_distant_third_has_one_energy_by_these_points_and_by_chains(monkeypatch):
    spec = bosons(3, DEEP, state=1, seeds=[1, 2], walkers=1024, target_error=1e-4)
    even = solved(spec)
    assert stored("plan/spans").size == 4
    monkeypatch.setattr(quasi, "_FOR_THREE", 0.0)
    assert_energy(solved(spec), even.energy, 1e-4, even.error)
    assert stored("plan/spans").size == 0


def test_the_sobol_points_are_scipys():
    expected = qmc.Sobol(18, scramble=False).random_base2(11).T
    np.testing.assert_array_equal(sobol.mantissas(18, 11) * 2.0**-sobol.BITS, expected)


def test_ordered_points_give_the_moments_of_four_like_particles():
    system = System(3, 1.0, ("a",), (4,), (1.0,), Symmetry())
    spans, random, means = np.array([[0.6, 0.2], [0, 0.3], [0, 0.4]]), np.random.default_rng(1), []
    for _ in range(16):
        starts, logs = quasi.draw(system, spans, 128, 4, random, ordered=True)
        positions = from_lanes(starts).reshape(-1, 4, 3)
        weights = np.exp(-np.sum(positions**2, axis=(1, 2)) - logs.ravel())
        squares = system.distances(positions) ** 2
        one_pair = system.distances(quasi.turned(positions[None], random, True)[0])[:, 0] ** 2
        values = squares.mean(axis=1), np.mean(squares**2, axis=1), one_pair
        means.append(np.average(values, 1, weights))
    assert np.mean(means, axis=0)[:2] == pytest.approx([3, 15], rel=3e-4)
    assert np.mean(means, axis=0)[2] == pytest.approx(3, rel=0.01)
