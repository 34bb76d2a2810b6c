"""Nuclei in unusual states: which L and S are searched, and what they break into."""

import math

import pytest

from mcfqmc.memo import forgetful
from mcfqmc.physics.fragments import splits
from mcfqmc.trial.favoured import favoured
from mcfqmc.trial.search import search_for
from mcfqmc.trial.thresholds import Thresholds
from tests.helpers import assert_energy, gaussian, hamiltonian_of, nucleus, solved


def threshold(spec):
    return Thresholds(hamiltonian_of(spec), map, forgetful).lowest()


@pytest.mark.parametrize(
    ("operator", "strength", "summed"), [("sigma_sigma", -8, 3), ("space_exchange", 14, -3)]
)
def test_a_force_that_favours_more_nodes_gets_them(operator, strength, summed):
    """On springs, with a constant operator. Two quanta allow spin 3/2, or antisymmetry in space."""
    constant = {"form": "formula", "expression": "exp(-(r / 60)^8)", "operator": operator}
    force = [{"form": "power", "strength": 1, "power": 2}, constant | {"strength": strength}]
    result = solved(nucleus(1, 2, force, angular_momentum=0.5), target_error=0.05)
    expected = 5 * math.sqrt(6 * 41.47) + summed * strength
    assert_energy(result, expected, 0.05, 1e-5)


def test_a_usual_force_favours_no_other_wave():
    triton = hamiltonian_of(nucleus(1, 2, angular_momentum=0.5))
    search = search_for(triton, 0, -2.2, map, forgetful, math.inf)
    assert search.fewest == [(0, 0.5)]
    assert favoured(search.rough, search.fewest) == []


@pytest.mark.parametrize(("protons", "keys"), [(0, {}), (2, {"isospin": 2})])
def test_four_nucleons_of_isospin_2_lose_one_and_leave_three_of_odd_parity(protons, keys):
    """-30.2065 is from hyperspherical harmonics. Two pairs would give -27.36."""
    found = threshold(nucleus(protons, 4 - protons, [gaussian(-60, 2.5)], **keys))
    assert found.energy == pytest.approx(-30.2065, abs=0.05)


def test_spin_orbit_forces_decide_which_j_of_a_fragment_is_lowest():
    """By hyperspherical harmonics 1/2 is at -30.0708, and 3/2 at -22.61."""
    force = [gaussian(-75, 2.0), gaussian(8, 1.5, operator="tensor")]
    force.append(gaussian(30, 1.2, operator="spin_orbit"))
    assert threshold(nucleus(0, 4, force)).energy == pytest.approx(-30.0708, abs=0.3)


def test_a_pair_that_is_bound_only_in_a_p_wave_sets_the_threshold():
    force = [gaussian(-220, 2.0, channel="triplet_odd"), gaussian(600, 0.9)]
    pair = hamiltonian_of(nucleus(0, 2, force, angular_momentum=2, parity="odd")).pair_level(0)
    assert pair.energy < -1
    assert threshold(nucleus(0, 3, force)).energy == pytest.approx(pair.energy)


@pytest.mark.parametrize(("total", "parity"), [(0, "even"), (1, "odd"), (2, "even"), (3, "odd")])
def test_two_like_pairs_without_spin_have_only_even_waves_between_them(total, parity):
    system = hamiltonian_of(nucleus(0, 4, angular_momentum=total, parity=parity)).system
    twins = [s for s in splits(system, True) if s.one == s.other and s.one.symmetry.s_shell]
    assert [each.excited for each in twins] == [parity == "odd"]


@pytest.mark.slow
def test_two_waves_of_one_energy_do_not_spoil_the_target():
    """With no spin in the force, S = 0 and 1 tie. The energy is from correlated Gaussians."""
    spec = nucleus(2, 2, "volkov", angular_momentum=1, parity="odd", isospin=1)
    result = solved(spec, target_error=0.01)
    assert_energy(result, -10.4163, 0.01, 0.003)
    assert result.warnings == []
