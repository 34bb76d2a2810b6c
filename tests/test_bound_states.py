"""The residual walk, with everything automatic, against independent answers."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from mcfqmc import InputError
from mcfqmc.analysis.structure import shell_volumes
from tests.helpers import DEEP, VOLKOV, WELL, assert_energy, assert_radius, bosons, solved
from validation import oracle
from validation.common import shipped

QUICK = {"walkers": 4096, "seeds": {"count": 4}}


@pytest.mark.parametrize(
    ("name", "energy", "digit", "radius"),
    [
        ("bosons/volkov2", -0.545921, 1e-6, 3.594),
        ("helium4", -30.41805, 1e-5, 1.4900),
        ("bosons/malfliet_tjon3", -8.252728, 1e-4, 1.6808),
        ("bosons/excited3", -26.047204, 1e-6, 1.9753),
        ("bosons/excited4", -137.65408, 1e-4, 1.1616),
        ("atoms/helium", -2.903724377, 0, 1.09246),  # Pekeris: <r²> = 1.19348
        ("atoms/hydrogen", -0.5, 0, 3**0.5),
        ("wells/cosh", -4.5, 0, None),
    ],
)
def test_shipped_specs_reach_their_target(name, energy, digit, radius):
    spec = shipped(name)
    result = solved(spec, **QUICK)
    assert_energy(result, energy, 1.5 * spec["target_error"], digit)
    assert max(result.error, result.truncation) < spec["target_error"]
    assert result.warnings == []
    if radius:
        assert_radius(result, radius, 0.01)


@pytest.mark.parametrize(
    ("dimensions", "keys", "energy"),
    [(3, {"parity": "odd", "state": 1}, -1 / 18), (2, {}, -2.0), (2, {"parity": "odd"}, -2 / 9)],
)
def test_hydrogen_with_angular_momentum_or_in_a_plane(dimensions, keys, energy):
    spec = shipped("atoms/hydrogen", **keys)
    spec["system"]["dimensions"] = dimensions
    assert_energy(solved(spec, **QUICK), energy, 1e-5)


@pytest.mark.slow
def test_unequal_masses_and_forces_agree_with_the_oracle():
    particles = [{"name": "a", "count": 2, "mass_ratio": 0.7}, {"name": "b", "mass_ratio": 3.1}]
    potential = [
        {"form": "gaussian", "strength": -21.0, "range": 2.9, "between": ["a", "b"]},
        {"form": "gaussian", "strength": -95.0, "range": 2.1},
    ]
    spec = bosons(particles, potential, state=1)
    spec["system"]["dimensions"] = 2
    answer, result = oracle.solve(spec), solved(spec, **QUICK)
    assert answer.energy < 1.02 * answer.threshold
    assert_energy(result, answer.energy, 0.003, answer.error)
    assert_radius(result, answer.rms_radius, 0.01)
    assert result.threshold == pytest.approx(answer.threshold, rel=1e-5)


@pytest.mark.parametrize("iterations", ["auto", 5])
@pytest.mark.parametrize("n", range(4))
def test_a_trial_that_is_exact_to_rounding_needs_no_warning(n, iterations):
    level = {"parity": ("even", "odd")[n % 2], "state": n // 2, "iterations": iterations}
    result = solved(shipped("wells/cosh"), **level, **QUICK)
    assert_energy(result, -((8 - n) ** 2) / 2, 1e-6)
    assert result.warnings == []


def test_a_poor_trial_is_mended_by_the_walk():
    result = solved(bosons(3, DEEP), trial={"form": "gaussian", "width": 1.5}, walkers=32_768)
    with h5py.File("run.h5") as file:
        variational = file["parts/0/analysis/roots"][0]
    assert variational > -100.657288 + 2
    assert_energy(result, -100.657288, 0.15)


@pytest.mark.parametrize(("energy", "length"), [(1e-6, 1), (1, 100), (1e9, 1e-15)])
def test_units_need_no_tuning(energy, length):
    potential = [
        t | {"strength": t["strength"] * energy, "range": t["range"] * length} for t in VOLKOV
    ]
    spec = bosons(3, potential, units={"energy": "e", "length": "l"})
    spec["system"]["hbar2_over_m"] *= energy * length**2
    result = solved(spec, **QUICK)
    assert_energy(result, -8.464886 * energy, 2e-4 * energy, 1e-6 * energy)
    assert_radius(result, 1.7392 * length, 0.01)


def test_a_table_and_a_formula_agree_with_the_built_in_form():
    r = np.linspace(0, 12, 1201)
    np.savetxt("v.txt", np.column_stack([r, -120 * np.exp(-((r / 1.6) ** 2))]))
    for term in (
        {"form": "table", "file": str(Path("v.txt").resolve())},
        {"form": "formula", "expression": "-120 * exp(-(r/1.6)^2)"},
    ):
        assert_energy(solved(bosons(2, [term]), **QUICK), -21.131106, 1e-5, 1e-6)


def test_a_force_on_triples_alone_is_a_hyperradial_well():
    # ρ² = 3 R² in the mass-scaled coordinates of three particles on a line: a particle in a plane.
    term = {"form": "gaussian", "strength": -90, "range": 3.0}
    three, one = bosons(3, [term | {"acts_on": "triples"}]), bosons(1, [term | {"range": 3**0.5}])
    three["system"]["dimensions"], one["system"]["dimensions"] = 1, 2
    assert_energy(solved(three, **QUICK), solved(one, **QUICK).energy, 0.003)


def test_densities_count_the_particles_and_agree_with_the_radius():
    result = solved(bosons([{"name": "a", "count": 2}, {"name": "b"}]), **QUICK)
    assert_energy(result, -8.464886, 1e-3)
    counts, square = {}, 0
    with h5py.File("run.h5") as file:
        for kind in ("densities", "pairs"):
            for curve in file[f"parts/0/analysis/{kind}"].values():
                edges = curve["edges"][()]
                shells = curve["values"][()] * shell_volumes(edges, 3)
                counts[curve.attrs["name"]] = shells.sum()
                square += (kind == "densities") * shells @ (0.5 * (edges[1:] + edges[:-1])) ** 2
    assert counts == pytest.approx({"a": 2, "b": 1, "a-a": 1, "a-b": 2})
    assert np.sqrt(square / 3) == pytest.approx(result.rms_radius, rel=3e-3)
    assert result.kinetic_energy + result.potential_energy == pytest.approx(result.energy)


@pytest.mark.parametrize(
    ("spec", "threshold"),
    [
        (bosons(3, [{"form": "gaussian", "strength": 50, "range": 1}]), 0),
        (bosons(3, [{"form": "gaussian", "strength": -20, "range": 1}]), 0),
        (bosons(2, state=1), 0),
        # Three bind in this well from -34.5 MeV on.
        (bosons(3, [{"form": "gaussian", "strength": -30, "range": 1.6}]), 0),
        (bosons(3, [{"form": "gaussian", "strength": -33, "range": 1.6}]), 0),
        pytest.param(bosons(3, DEEP, state=2), -21.131106, marks=pytest.mark.slow),
    ],
)
def test_a_state_that_is_not_bound_is_called_so(spec, threshold):
    result = solved(spec, **QUICK)
    assert (result.status, result.energy) == ("not_bound", None)
    assert result.threshold == pytest.approx(threshold, abs=1e-5)
    assert f"threshold of {threshold:.6g} MeV" in result.warnings[0]


def test_a_target_beyond_the_truncation_ends_with_a_warning():
    spec = bosons(3, DEEP, trial={"form": "gaussian", "width": 1.5}, iterations=1)
    result = solved(spec, target_error=0.2, **QUICK)
    assert 0.7 < result.truncation / (result.energy + 100.657288) < 2.5
    assert "target_error was not reached" in result.warnings[0]


LADDER = bosons(1, [{"form": "gaussian", "strength": -2000, "range": 8}])


def test_a_trial_of_another_level_does_not_pass_for_this_one():
    result = solved(LADDER, state=1, trial={"form": "gaussian", "width": 0.76}, **QUICK)
    assert (result.status, result.energy) == ("no_root", None)
    assert "not that of state 1" in result.warnings[0]


def test_a_grid_finds_a_high_level_without_its_number():
    assert_energy(solved(LADDER, energy_grid=[-800, -790], **QUICK), -795.78, 0.01, 0.01)


@pytest.mark.parametrize("state", [8, pytest.param(16, marks=pytest.mark.slow), 30])
def test_a_high_level_is_right_or_says_so(state):
    result = solved(shipped("atoms/hydrogen"), state=state, **QUICK)
    if not result.warnings or state == 8:
        assert_energy(result, -0.5 / (state + 1) ** 2, 1e-4 if state > 8 else 1e-6)
    else:
        assert result.status == "no_root" or "deterministic solver gives" in str(result.warnings)


def test_a_trial_that_is_far_too_narrow_gives_no_bare_number():
    assert solved(WELL, trial={"form": "gaussian", "width": 0.2}, **QUICK).warnings


def test_a_target_below_the_tables_accuracy_is_given_up():
    spec = bosons(2, DEEP, propagator="guided", observables=False, seeds=[1], iterations=3)
    result = solved(spec, target_error=1e-13, max_seconds=60)
    assert "target_error was not reached" in result.warnings[0]


def test_a_target_just_above_the_tables_accuracy_is_met():
    """The steps after the first depth are rounding here, which must not count twice."""
    sizes = (-70.1, 1.64), (1190, 0.426)
    spec = bosons(2, [{"form": "gaussian", "strength": v, "range": b} for v, b in sizes])
    spec["system"]["dimensions"] = 1
    result = solved(spec, target_error=2.05e-8)
    assert_energy(result, -0.2271815516, 3e-8)
    assert result.warnings == []


def test_chains_that_would_collapse_are_refused():
    term = {"form": "yukawa", "strength": -300, "range": 1, "acts_on": "chains"}
    with pytest.raises(InputError, match="both of its links"):
        solved(bosons(3, [term]))


def test_too_many_kinds_of_cluster_are_refused():
    with pytest.raises(InputError, match="65536 different clusters"):
        solved(bosons([{"name": name, "count": 3} for name in "abcdefgh"]))


def test_an_excited_level_on_springs_stops_at_its_exact_function():
    springs = {"form": "power", "strength": 1 / 6, "power": 2}
    spec = {"system": {"particles": 3, "hbar2_over_m": 1}, "potential": [springs], "state": 1}
    result = solved(spec, target_error=1e-3)
    assert_energy(result, 5.0, 1e-6)
    assert result.warnings == []
