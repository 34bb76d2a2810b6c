"""Cores, steps, traps and halos, with everything automatic, against independent answers."""

import math

import pytest

from mcfqmc.memo import forgetful
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.spec import load_spec
from mcfqmc.trial import importance
from mcfqmc.trial.growth import Growth
from mcfqmc.trial.thresholds import Thresholds
from tests.helpers import FEW_SEEDS, assert_case, assert_energy, bosons, solved
from validation import catalogue, potentials, study_cases
from validation.store import Store

NARROW = ((0.5299, -398.6), (0.1523, 4524.0))


@pytest.mark.parametrize(
    ("name", "loosened"),
    [
        ("cores: morse_no state=5", 1),
        ("cores: argon3 state=1", 1),
        ("cores: helium3 state=0", 5),
        ("wells: square_well", 1),
        ("wells: three_alphas", 10),
        pytest.param("wells: volkov3_excited", 5, marks=pytest.mark.slow),
        ("traps: hooke d=2", 3),
        ("traps: quarks state=0", 1),
        ("traps: calogero A=5", 1),
    ],
)
def test_named_problems(name, loosened):
    assert_case(name, loosened)


@pytest.mark.slow
def test_the_hydrogen_molecule_has_its_bond_right_at_a_loose_target():
    spec = study_cases.charged(study_cases.PROTONS, study_cases.ELECTRONS, target=3e-4)
    result = solved(spec, seeds={"count": 4}, observables=False)
    assert_energy(result, -1.164025031, 3e-4)  # Pachucki and Komasa, as public code quotes them
    assert result.warnings == []


def test_a_potential_that_tends_to_a_constant_shifts_the_energy_and_the_threshold():
    shifted = [{"form": "formula", "expression": "50 - 120 * exp(-(r / 1.6)^2)"}]
    result = solved(bosons(3, shifted), target_error=0.01, **FEW_SEEDS)
    assert_energy(result, 150 - 100.657288, 0.015, 1e-6)
    assert result.threshold == pytest.approx(150 - 21.131106, abs=1e-5)
    assert result.propagator == "guided"


def test_a_quartic_well_has_no_threshold_and_its_known_level():
    # Of -d²/dx² + x⁴, the third even level (Hioe and Montroll).
    spec = {
        "system": {"dimensions": 1, "particles": 1, "hbar2_over_m": 2},
        "potential": [{"form": "power", "strength": 1, "power": 4}],
    }
    result = solved(spec, state=2, **FEW_SEEDS)
    assert_energy(result, 16.2618260189, 1e-5)
    assert result.threshold is None


def test_a_force_that_is_provably_too_weak_needs_no_search():
    result = solved(catalogue.cases()["wells: too_shallow"].spec)
    assert result.status == "not_bound"
    assert "Hall and Post" in result.warnings[0]


def test_four_helium_atoms_break_up_into_the_trimer():
    hamiltonian = Hamiltonian.from_spec(load_spec(catalogue.helium(4)).spec)
    threshold = Thresholds(hamiltonian, map, forgetful).lowest()
    assert "(3 particle)" in threshold.clusters
    assert math.isclose(threshold.energy, -126.40, abs_tol=3 * threshold.error)
    assert threshold.error < 10


@pytest.mark.slow
@pytest.mark.parametrize("nudge", range(3))
def test_the_luck_of_one_fit_does_not_unbind_a_halo(nudge):
    """A change in the seventh digit gives the search other points."""
    case = catalogue.cases()["wells: loose_lambda"]
    system = case.spec["system"] | {"hbar2_over_m": 41.47 * (1 + 1e-7 * nudge)}
    result = solved(case.spec, system=system, target_error=case.limit, **FEW_SEEDS)
    assert_energy(result, case.reference.energy, 1.5 * case.limit, case.reference.error)


def test_the_search_goes_on_if_too_much_lies_where_no_path_goes(monkeypatch):
    tune, attempt, sizes, largest = importance.tune, Growth.attempt, [], []

    def first_leaks(*arguments):
        sampling, residual = tune(*arguments)
        largest.append(max(sizes))
        return sampling, residual._replace(unreached=1.0) if len(largest) == 1 else residual

    monkeypatch.setattr(importance, "tune", first_leaks)
    monkeypatch.setattr(Growth, "attempt", lambda g, n, *r: sizes.append(n) or attempt(g, n, *r))
    assert_case("cores: helium3 state=0", 20)
    assert len(largest) == 2
    assert largest[1] > largest[0]


def test_a_narrow_core_that_spoils_the_free_walk():
    force = [{"form": "gaussian", "range": r, "strength": v} for r, v in NARROW]
    spec = {"system": {"particles": 3, "hbar2_over_m": 10.64}, "potential": force}
    assert_energy(solved(spec, target_error=0.015, max_seconds=20, **FEW_SEEDS), -152.289427, 0.02)


@pytest.mark.slow
def test_a_high_core_on_a_line_keeps_the_free_walk():
    """The energy is the oracle's, for system 19 of `validation.random_systems`."""
    particles = [
        {"name": name, "count": 1, "mass_ratio": mass}
        for name, mass in zip("abc", (1.0, 1.1, 5.25), strict=True)
    ]
    force = [
        {"form": "gaussian", "strength": -53.5, "range": 2.22},
        {"form": "gaussian", "strength": 988.0, "range": 0.436},
        {"form": "gaussian", "strength": 25.5, "range": 1.42, "between": ["a", "b"]},
    ]
    system = {"dimensions": 1, "particles": particles, "hbar2_over_m": 41.47}
    result = solved({"system": system, "potential": force}, target_error=0.002, **FEW_SEEDS)
    assert_energy(result, -19.6495048, 0.002)
    assert (result.propagator, result.warnings) == ("free", [])


@pytest.mark.slow
def test_a_false_level_below_a_pairs_lowest_is_not_counted(tmp_path):
    """The quadrature of this table's narrow core gives sharp terms an energy of -600,000."""
    cases = {name.split()[0]: case for name, case in potentials.entries(Store(tmp_path), 14)}
    case = cases["p137"]()
    result = solved(case.spec, target_error=case.limit, **FEW_SEEDS)
    assert_energy(result, case.reference.energy, case.limit, case.reference.error)
