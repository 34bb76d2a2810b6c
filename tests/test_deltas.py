"""Forces on a line that stand for a δ, against the results for zero range."""

import math

import numpy as np
import pytest
from scipy import special

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.spec.load import load_spec
from mcfqmc.trial.cores import Cores
from tests.helpers import FEW_SEEDS, assert_energy, solved

TRAP = {"form": "power", "power": 2, "strength": 0.5, "acts_on": "particles"}
MIXTURE = [{"name": "a", "count": 2}, {"name": "b"}]


def delta(g, width, **keys):
    return {"form": "gaussian", "strength": g / width / math.sqrt(math.pi), "range": width, **keys}


def on_a_line(particles, *potential, **keys):
    system = {"dimensions": 1, "hbar2_over_m": 1, "particles": particles}
    return {"system": system, "potential": list(potential), **keys}


@pytest.mark.parametrize(
    ("potential", "count"),
    [
        ([delta(-1, 0.01)], 1),
        ([delta(20, 0.01), TRAP], 1),
        ([delta(-1, 0.5)], 0),
        ([delta(-200, 0.01)], 0),  # its bond is no wider than itself
        ([delta(1e4, 0.01), TRAP], 0),  # a hard core
        ([{"form": "formula", "expression": "-1e-4 / sqrt(r^2 + 1e-4)"}], 0),
    ],
)
def test_only_a_narrow_force_that_hardly_bends_the_wave_is_a_delta(potential, count):
    cores = Cores(Hamiltonian.from_spec(load_spec(on_a_line(3, *potential)).spec))
    assert cores.deltas[cores.deltas > 0] == pytest.approx([0.01] * count, rel=0.1)


@pytest.mark.parametrize("count", [3, pytest.param(5, marks=pytest.mark.slow)])
def test_bosons_have_the_energy_of_mcguire(count):
    """-g² N (N² - 1)/24. The width takes 0.8 g b of that away, as it does for a pair."""
    expected = -count * (count**2 - 1) / 24 * (1 - 0.8e-4)
    result = solved(on_a_line(count, delta(-1, 1e-4)), target_error=1e-4, **FEW_SEEDS)
    assert_energy(result, expected, 1e-4, 2e-6 * count)


def test_two_bosons_around_a_third_particle():
    """2.087719 times the pair's energy: Kartavtsev, Malykh and Sofianos, JETP 108, 365 (2009)."""
    spec = on_a_line(MIXTURE, delta(-1, 1e-3, between=["a", "b"]), target_error=1e-4)
    assert_energy(solved(spec, **FEW_SEEDS), -0.25 * 2.087719 * (1 - 0.8e-3), 1.5e-4, 2e-5)


@pytest.mark.slow
def test_the_state_of_free_fermions_hardly_feels_an_impurity():
    """It vanishes where any two meet, so first order in the force is enough."""
    force, x = delta(20, 0.02, between=["a", "b"]), np.linspace(-6, 6, 2401)
    waves = np.array([special.eval_hermite(n, x) * np.exp(-(x**2) / 2) for n in range(3)])
    waves /= np.linalg.norm(waves, axis=1)[:, None]
    one = waves.T @ waves
    v = force["strength"] * np.exp(-(((x - x[:, None]) / force["range"]) ** 2))
    shift = np.sum(v * (np.outer(np.diag(one), np.diag(one)) - one**2)) / 3
    particles = [MIXTURE[0] | {"statistics": "fermion", "total_spin": 1}, MIXTURE[1]]
    spec = on_a_line(particles, force, TRAP, parity="odd", state=1, target_error=5e-4)
    assert_energy(solved(spec), 4.5 + shift, 8e-4, 0.05 * shift)
