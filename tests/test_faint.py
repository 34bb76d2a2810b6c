"""Bonds so faint that a poor trial function slides apart past them."""

import pytest

from tests.helpers import assert_energy, solved

pytestmark = pytest.mark.slow


def charged(name, mass, charge, **keys):
    return {"name": name, "mass": f"{mass} m_e", "charge": charge, **keys}


def triplet(name, mass, charge):
    return charged(name, mass, charge, count=2, statistics="fermion", total_spin=1)


def coulomb(*particles, energy="hartree", **keys):
    units = {"energy": energy, "length": "bohr"}
    return solved({"units": units, "system": {"particles": list(particles)}}, **keys)


def test_the_level_that_catalyses_fusion_is_bound():
    """ddμ with L = 1 and one vibration: 1.975 eV below dμ + d, as the literature has it."""
    particles = triplet("d", 3670.481, 1), charged("mu", 206.7686, -1)
    result = coulomb(*particles, energy="eV", angular_momentum=1, state=1, target_error=0.03)
    assert_energy(result, result.threshold - 1.975, 0.05, 0.001)


def test_positronium_binds_to_a_charge_a_little_heavier_than_a_positron():
    """The literature gives a bond up to 1.63 electron masses."""
    pair = charged("electron", 1, -1), charged("positron", 1, 1)
    bound, unbound = (coulomb(charged("ion", m, 1), *pair, target_error=1e-4) for m in (1.55, 2))
    assert bound.status == "ok"
    assert bound.energy + 10 * bound.error < bound.threshold
    assert unbound.status == "not_bound"


def test_the_first_excited_efimov_trimer_of_a_gaussian_at_unitarity():
    """The published energy was not checked at its source."""
    well = {"form": "gaussian", "strength": -2.684004651, "range": 1.0}
    spec = {"system": {"particles": 3, "hbar2_over_m": 1.0}, "potential": [well]}
    assert_energy(solved(spec, state=1, target_error=2e-6), -4.5146e-4, 3e-6, 1e-8)
