"""Weak traps: as a user's problem, and as the test of a level that was not seen to be bound."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import mcfqmc
from mcfqmc.memo import forgetful
from mcfqmc.trial import trap
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.searches import solved_search
from mcfqmc.trial.thresholds import Thresholds
from tests.helpers import FEW_SEEDS, VOLKOV, assert_energy, bosons, hamiltonian_of, nucleus, solved
from validation import catalogue


def trap_for(spec):
    hamiltonian = hamiltonian_of(spec)
    return trap.Trap(hamiltonian, Thresholds(hamiltonian, map, forgetful))


def height(spec, level):
    own = trap_for(spec)
    threshold = own.thresholds.lowest()
    with np.errstate(all="ignore"):
        free = solved_search(own.hamiltonian, level, threshold.energy, map, forgetful).rough
        return own.height(free, threshold, map, forgetful)


def helium_in_a_trap(strength):
    springs = {"form": "power", "power": 2, "strength": strength}
    return catalogue.helium(3) | {"potential": [{"preset": "lm2m2"}, springs]}


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_bar_is_the_lowest_level_outside_the_range(dimensions):
    """In space, r ψ obeys the equation of a line."""
    step, power = 0.002, (dimensions - 1) % 2
    r = trap.RANGE + step * (np.arange(4000) + 0.5)
    cells, faces = r**power, (r + step / 2) ** power / (2 * step**2)
    diagonal = (faces + np.append(0, faces[:-1])) / cells + r**2 / 2
    beside = -faces[:-1] / np.sqrt(cells[1:] * cells[:-1])
    lowest = linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
    assert 0 < trap.BARS[dimensions] - lowest < 0.01


@given(st.floats(0.2, 5), st.sampled_from([0.5, 3.0, math.inf]))
def test_the_trap_pulls_every_particle_toward_the_centre_of_mass(first, second):
    particles = [
        {"name": "a", "count": 2, "mass_ratio": first},
        {"name": "b", "mass_ratio": second},
    ]
    own = trap_for(bosons(particles))
    vars(own)["quantum"] = 0.7
    system, x = own.hamiltonian.system, np.random.default_rng(0).normal(size=(5, 3, 3))
    squares = np.sum((x - (system.centre_weights @ x)[:, None]) ** 2, axis=2)
    expected = 0.5 * 0.7**2 / 41.47 * squares @ np.nan_to_num(system.masses, posinf=0)
    added = own.holding.scalar_potential(x) - own.hamiltonian.scalar_potential(x)
    assert added == pytest.approx(expected)


def test_no_trap_serves_fragments_that_feel_each_other_from_afar():
    charged = [*VOLKOV, {"form": "coulomb", "strength": -0.1}]
    assert trap_for(bosons(3, charged)).quantum == 0
    assert trap_for(bosons(3)).quantum > 0


def test_the_trap_tells_the_last_bound_level_from_the_next():
    """Volkov's trimer has an Efimov level, 0.05 MeV below the dimer."""
    assert height(bosons(3), 1) is None
    assert height(bosons(3), 2) > trap_for(bosons(3)).bar


def test_the_tail_in_a_weak_trap_is_the_oscillators():
    """A pair's own decay, taken for the trap's, would let the rest make ψ grow."""
    core = Cores(hamiltonian_of(helium_in_a_trap(1e-7))).kinds[0]
    assert core.decay[1] / core.length**2 == pytest.approx(0.5 * math.sqrt(1e-7 / 12120), rel=1e-2)


def test_a_root_with_a_negative_kinetic_energy_is_no_level(monkeypatch):
    from mcfqmc.analysis import summary

    measured = summary.structure

    def runaway(*arguments):
        found = measured(*arguments)
        return replace(found, kinetic=found.kinetic._replace(value=-found.kinetic.value))

    monkeypatch.setattr(summary, "structure", runaway)
    result = solved(bosons(3), target_error=0.01, **FEW_SEEDS)
    assert (result.status, result.energy) == ("no_root", None)
    assert "kinetic energy has come out negative" in result.warnings[0]


@pytest.mark.slow
def test_a_weak_trap_lifts_the_efimov_state_of_helium_as_its_size_says():
    """To first order by strength × Σ r², where the rms distance is about 116 Å."""
    result = solved(helium_in_a_trap(1e-7), state=1, target_error=0.005)
    assert_energy(result, -2.2706 + 3e-7 * 116**2, 0.01, 0.0005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        nucleus(1, 2, state=1),
        nucleus(1, 3),
        nucleus(0, 4),
        nucleus(2, 3, target_error=0.05),
        catalogue.helium(3) | {"state": 2},
    ],
    ids=["the triton's second", "4H", "four neutrons", "5He", "the helium trimer's third"],
)
def test_levels_that_are_known_not_to_be_bound(spec):
    assert solved(spec).status == "not_bound"


def unitary_gas(width, *particles, **keys):
    """A Gaussian that just fails to bind, in a trap of unit length and frequency."""
    pull = {"form": "gaussian", "strength": -2.684005 / width**2, "range": width}
    field = {"form": "power", "power": 2, "strength": 0.5, "acts_on": "particles"}
    system = {"hbar2_over_m": 1, "particles": list(particles)}
    return {"system": system, "potential": [pull, field], **keys}


@pytest.mark.slow
def test_two_atoms_at_unitarity_have_the_energy_of_busch_and_others():
    """2 ħω at zero range. A width b adds 0.29 b, by the effective range 1.435 b."""
    result = solved(unitary_gas(0.01, {"name": "a", "count": 2}), target_error=3e-4, **FEW_SEEDS)
    assert_energy(result, 2 + 1.435 * 0.01 / math.sqrt(8 * math.pi), 5e-4, 3e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("total", "expected"), [(1, 4.27486), (0, 4.68154)])
def test_three_fermions_at_unitarity(total, expected):
    """By correlated Gaussians. At zero range Werner and Castin have 4.2727 and 4.6662 ħω."""
    up = {"name": "up", "count": 2, "statistics": "fermion", "total_spin": 1}
    spec = unitary_gas(0.01 * math.sqrt(2), up, {"name": "down"}, angular_momentum=total)
    spec["potential"][0]["between"] = ["up", "down"]
    assert_energy(solved(spec, target_error=0.005), expected, 0.008, 2e-5)


@pytest.mark.slow
def test_a_spectrum_ends_with_the_last_bound_level():
    """The walk-through's trimer. A series for its third level runs away, to a false energy."""
    three = {"form": "gaussian", "strength": 267.0, "range": 7.5, "acts_on": "triples"}
    forces = [{"form": "gaussian", "strength": -1230.746, "range": 5.3}, three]
    spec = catalogue.helium(3) | {"potential": forces, "target_error": 0.01}
    spec["system"] = {"particles": 3, "mass": "4.002602 u"}
    found = mcfqmc.spectrum(spec, 3, quiet=True, threads=1)
    assert (found.status, len(found.levels), found.ended_at.status) == ("ok", 2, "not_bound")
