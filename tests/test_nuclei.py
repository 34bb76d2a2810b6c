"""Spin and isospin: the operators against Pauli matrices, and nuclei against other methods."""

import itertools

import numpy as np
import pytest

from mcfqmc.physics.spin import OPERATORS
from tests.helpers import VOLKOV, assert_energy, assert_radius, nucleus, solved
from tests.test_trial import hamiltonian_of, random_model, whole

QUICK = {"walkers": 2048, "seeds": {"count": 4}}
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SIGMA, TAU = [np.kron(p, np.eye(2)) for p in PAULI], [np.kron(np.eye(2), p) for p in PAULI]


def test_operators_are_those_of_the_pauli_matrices():
    one = np.eye(16)
    sigma, tau = (sum(np.kron(each, each) for each in vector) for vector in (SIGMA, TAU))
    triplet, isotriplet = (3 * one + sigma) / 4, (3 * one + tau) / 4
    expected = {
        None: one,
        "sigma_sigma": sigma,
        "tau_tau": tau,
        "sigma_tau": sigma @ tau,
        "spin_exchange": (one + sigma) / 2,
        "isospin_exchange": (one + tau) / 2,
        "space_exchange": -(one + sigma) @ (one + tau) / 4,
        "triplet_even": triplet @ (one - isotriplet),
        "singlet_even": (one - triplet) @ isotriplet,
        "triplet_odd": triplet @ isotriplet,
        "singlet_odd": (one - triplet) @ (one - isotriplet),
    }
    assert OPERATORS.keys() == expected.keys()
    for name, matrix in expected.items():
        assert OPERATORS[name] == pytest.approx(matrix), name


@pytest.mark.parametrize(("protons", "neutrons"), [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_trial_changes_sign_when_two_nucleons_are_exchanged(protons, neutrons):
    model, positions = random_model(nucleus(protons, neutrons), 1)
    basis, size = model.hamiltonian.sector.basis, protons + neutrons
    state = np.tensordot(whole(model, positions)[:, 0], basis, 1)
    assert np.abs(state).max() > 1e-4
    for i, j in itertools.combinations(range(size), 2):
        swapped = positions.copy()
        swapped[:, [i, j]] = positions[:, [j, i]]
        other = np.tensordot(whole(model, swapped)[:, 0], basis, 1)
        assert other.swapaxes(i, j) == pytest.approx(-state, abs=1e-10)


def gaussian(strength, **keys):
    return {"form": "gaussian", "strength": strength, "range": 1.5, **keys}


def test_channels_exchanges_and_products_are_three_ways_to_write_one_force():
    te, se, to, so = -70.0, -40.0, 12.0, 26.0
    channels = zip(
        ("triplet_even", "singlet_even", "triplet_odd", "singlet_odd"),
        (te, se, to, so),
        strict=True,
    )
    exchanges = {
        None: te + se + to + so,
        "spin_exchange": te - se + to - so,
        "isospin_exchange": -te + se + to - so,
        "space_exchange": te + se - to - so,
    }
    products = {
        None: 3 * te + 3 * se + 9 * to + so,
        "sigma_sigma": te - 3 * se + 3 * to - so,
        "tau_tau": -3 * te + se + 3 * to - so,
        "sigma_tau": -te - se + to + so,
    }
    ways = [
        [gaussian(strength, channel=name) for name, strength in channels],
        [gaussian(strength / 4, operator=name) for name, strength in exchanges.items()],
        [gaussian(strength / 16, operator=name) for name, strength in products.items()],
    ]
    spectra = []
    for terms in ways:
        model, positions = random_model(nucleus(2, 2, terms), 3)
        matrices = model._evaluate(positions, np.ones(3))[3]
        spectra.append(np.linalg.eigvalsh(matrices.transpose(2, 0, 1)))
    assert np.ptp(spectra[0], axis=1).min() > 1
    assert spectra[1] == pytest.approx(spectra[0])
    assert spectra[2] == pytest.approx(spectra[0])


def test_without_spin_dependence_nucleons_are_identical_particles():
    assert_energy(solved(nucleus(1, 2, VOLKOV), **QUICK), -8.464886, 2e-4, 1e-6)


@pytest.mark.parametrize(
    ("spec", "energy", "digit", "radius", "channel"),
    [
        (nucleus(1, 1), -2.2023, 1e-4, 1.952, (1, 0)),
        (nucleus(2, 1), -7.7111, 1e-4, 1.7362, (0.5, 0.5)),
        pytest.param(nucleus(2, 2), -29.948, 1e-3, 1.4105, (0, 0), marks=pytest.mark.slow),
        (nucleus(1, 2, "pionless"), -8.4814, 2e-4, 1.351, (0.5, 0.5)),
    ],
)
def test_nuclei(spec, energy, digit, radius, channel):
    result = solved(spec, **QUICK)
    assert_energy(result, energy, 0.005, digit)
    assert_radius(result, radius, 0.01)
    assert (result.spin, result.isospin) == channel
    counts = spec["system"]["nucleons"]
    square = sum(counts[f"{name}s"] * each**2 for name, (each, _) in result.radii.items())
    assert square / sum(counts.values()) == pytest.approx(result.rms_radius**2)


def test_the_deuteron_takes_the_lower_of_its_two_channels():
    terms = [gaussian(-70, channel="triplet_even"), gaussian(-90, channel="singlet_even")]
    sector = hamiltonian_of(nucleus(1, 1, terms)).sector
    assert (sector.spin, sector.isospin) == (0, 1)


def test_two_neutrons_are_not_bound():
    assert solved(nucleus(0, 2)).status == "not_bound"
