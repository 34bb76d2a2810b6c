"""Potentials with several wells. The right energies are those with the other well taken away."""

import math

import numpy as np
import pytest

from mcfqmc.kernels.simd import to_lanes
from mcfqmc.physics.wells import choice_below
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.solved import guide_values, log_guide_at
from tests.helpers import FEW_SEEDS, assert_energy, bosons, hamiltonian_of, solved

TRAP = {"form": "power", "power": 2, "strength": 0.5, "acts_on": "particles"}

CORNELL = {"form": "power", "power": 1, "strength": 0.2}, {"form": "coulomb", "strength": -0.4}
CORE = {"form": "gaussian", "strength": 5, "range": 1, "acts_on": "triples"}


def cluster(count, *potential):
    return {"system": {"particles": count, "hbar2_over_m": 1}, "potential": list(potential)}


def two_wells(count, inner, barrier=25):
    text = f"-{inner}*exp(-r^2/0.64) + {barrier}*exp(-(r-1.6)^2/0.2) - 6*exp(-(r-3.5)^2)"
    return cluster(count, {"form": "formula", "expression": text})


def short(share, width):
    """That share of the pull which first binds a pair."""
    return {"form": "gaussian", "strength": -2.684 * share / width**2, "range": width}


@pytest.mark.parametrize(
    ("spec", "energy", "homes"),
    [
        (two_wells(3, 12), 0.0, 2),
        (two_wells(3, 22), -28.0, 0),  # no level of the outer well can lie so low
        (cluster(5, short(0.55, 0.03), TRAP), 7.0, 1),
        (cluster(5, short(0.2, 0.03), TRAP), 7.0, 0),
        (bosons(4), 0.0, 0),
        (cluster(7, *CORNELL, CORE), 6.6, 0),  # the funnel inside the core's rim holds no level
    ],
)
def test_which_wells_deserve_a_search(spec, energy, homes):
    choice = choice_below(hamiltonian_of(spec), energy)
    assert len(choice.homes if choice else ()) == homes


@pytest.mark.parametrize("radii", [(0.0, 1.6), (1.6, math.inf)])
def test_a_guide_at_home_has_the_local_energy_of_the_whole_potential(radii):
    hamiltonian = hamiltonian_of(two_wells(3, 12))
    cores = Cores(hamiltonian, home=(radii,))
    guide, step = cores.guide(cores.start()), 2e-3
    points = 1.3 * np.random.default_rng(0).normal(size=(32, 3, 3))
    moves = step * np.eye(9).reshape(9, 3, 3)
    around = sum(
        np.exp(log_guide_at(guide, points + move) - log_guide_at(guide, points)) - 1
        for move in (*moves, *-moves)
    )
    expected = hamiltonian.scalar_potential(points) - 0.5 * around / step**2
    found = guide_values(guide, to_lanes(points.reshape(32, 9)))[1].ravel()
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("inner", "expected"), [(12, -11.728), (15, -13.725)])
def test_a_trimer_is_found_in_the_well_where_it_is_lowest(inner, expected):
    """A pair is lowest in the outer well both times. The other well takes off a little more."""
    result = solved(two_wells(3, inner), target_error=0.005, **FEW_SEEDS)
    assert_energy(result, expected, 0.01, 0.003)
    assert result.warnings == []


def test_a_pair_is_not_left_in_the_higher_of_two_wells():
    assert_energy(solved(two_wells(2, 17), **FEW_SEEDS), -3.8535, 1e-4, 1e-4)


@pytest.mark.slow
def test_an_excited_level_says_that_another_well_may_come_first():
    result = solved(two_wells(3, 12), state=1, target_error=0.01, **FEW_SEEDS)
    assert any("several wells" in each for each in result.warnings)
    assert result.energy - result.truncation < -7.888 < result.energy  # the inner well's level


@pytest.mark.slow
def test_a_trap_does_not_hide_a_cluster_behind_its_gas():
    pull = {"form": "gaussian", "strength": -3000, "range": 0.1, "acts_on": "triples"}
    free = solved(cluster(3, pull), target_error=0.02)
    trapped = solved(cluster(3, pull, TRAP), target_error=0.1)
    assert_energy(trapped, free.energy + 1.5 + 1.5 * free.rms_radius**2, 0.15, free.error)


@pytest.mark.slow
def test_a_tail_in_the_outer_wells_of_a_lattice_is_not_their_level():
    """The first excited level has a fermion on either side. It is from a basis of 48 orbitals."""
    pair = {"name": "a", "count": 2, "statistics": "fermion", "total_spin": 1}
    lattice = {"form": "formula", "expression": "0.116*r^2 + 3.44*sin(r)^2", "acts_on": "particles"}
    spec = cluster([pair], lattice, {"form": "formula", "expression": "0.828 / sqrt(r^2 + 1)"})
    spec["system"]["dimensions"] = 1
    result = solved(spec, parity="odd", state=1, target_error=0.001, **FEW_SEEDS)
    assert abs(result.energy - 4.693207) < 3 * math.hypot(result.error, result.truncation)
