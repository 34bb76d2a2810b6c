"""The cancellation walk on the paper's problems, against deterministic answers."""

import numpy as np
import pytest

from mcfqmc.physics.exact import level
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.spec import load_spec
from tests.helpers import DEEP, WELL, assert_energy, assert_radius, bosons, solved, stored


def paper(width, centre, half_width=0.3, **keys):
    return (
        WELL
        | {
            "method": "cancellation",
            "trial": {"form": "gaussian", "width": width},
            "walkers": 4000,
            "iterations": 7,
            "energy_grid": [centre - half_width, centre, centre + half_width],
        }
        | keys
    )


STATES = {
    "ground": (paper(3, -38.7), -38.688517, [-28.4182, -25.7547, -1.66819, -0.496057, -0.0132994]),
    "first": (
        paper(3, -10.56, parity="odd"),
        -10.551075,
        [-9.66844, -8.45189, -0.667521, -0.237642, -0.00735162],
    ),
    "second": (
        paper(10, -2.01, 0.1, state=1, iterations=9),
        -1.980453,
        [-10.6066, -95.7247, -29.4996, -24.8196, -3.14094, -0.906187, -0.0725991],
    ),
}


def exact_level(spec):
    spec = load_spec(spec).spec
    return level(Hamiltonian.from_spec(spec).radial_problem(), spec.state)


def assert_wave(spec):
    edges, wave, error = (stored(f"analysis/wave/{name}") for name in ("edges", "values", "errors"))
    exact = exact_level(spec).wave(0.5 * (edges[1:] + edges[:-1]))
    assert wave * np.diff(edges) @ exact > 0.999
    signs = np.sign(wave[np.abs(wave) > 5 * error + 0.003 * np.abs(wave).max()])
    assert np.count_nonzero(np.diff(signs)) == spec.get("state", 0)


@pytest.mark.parametrize("name", STATES)
def test_well_by_the_papers_method(name):
    spec, energy, x = STATES[name]
    result = solved(spec)
    assert_energy(result, energy, 0.02)
    sampled, error = stored("analysis/x")[1, : len(x)], stored("analysis/x_error")[1, : len(x)]
    assert np.all(np.abs(sampled - x) < 4 * error + 2e-5 * np.abs(x))
    assert np.all(error < 0.03 * np.abs(x))
    assert_radius(result, exact_level(spec).rms_distance, 0.005)
    assert_wave(spec)


@pytest.mark.parametrize("name", STATES)
def test_well_by_the_residual_walk(name):
    spec = WELL | {
        key: value for key, value in STATES[name][0].items() if key in ("parity", "state")
    }
    result, exact = solved(spec, walkers=8192), exact_level(spec)
    assert_energy(result, STATES[name][1], 1e-4, 1e-6)
    assert_radius(result, exact.rms_distance, 0.01)
    assert (
        abs(result.potential_energy - exact.potential_energy)
        < 3.5 * result.potential_energy_error
        < 0.4
    )
    assert_wave(spec)
    assert result.warnings == []


def test_residual_walk_mends_the_papers_gaussian():
    spec = WELL | {"trial": {"form": "gaussian", "width": 3.0}, "walkers": 32_768}
    result = solved(spec)
    assert_energy(result, -38.688517, 0.2)
    assert_radius(result, exact_level(spec).rms_distance, 0.1)


def test_a_radius_from_a_trial_of_the_wrong_size_comes_with_a_warning():
    result = solved(bosons(3, DEEP), trial={"form": "gaussian", "width": 2.2}, walkers=32_768)
    assert any("radius" in warning for warning in result.warnings)


@pytest.mark.parametrize("weights", ["literal", "none"])
def test_other_weights_have_the_same_moments(weights):
    result = solved(paper(3, -38.7, weights=weights, iterations=2, seeds={"count": 32}))
    x, error = stored("analysis/x")[1], stored("analysis/x_error")[1]
    assert np.all(np.abs(x - STATES["ground"][2][:3]) < 4 * error)
    assert np.all(error < 0.04 * abs(x[0]))
    assert any("heavy tails" in warning for warning in result.warnings) == (weights == "literal")


@pytest.mark.slow
def test_cancellation_in_six_dimensions_has_the_moments_of_independent_walkers():
    spec = bosons(3, DEEP, method="cancellation", iterations=3, energy_grid=[-104, -100, -96])
    spec |= {"trial": {"form": "gaussian", "width": 1.4}, "seeds": {"count": 24}}
    moments = []
    for weights, walkers in (("mixture", 1500), ("none", 8000)):
        solved(spec, weights=weights, walkers=walkers, observables=False)
        moments.append(stored("seeds/moments")[:, 1])
    error = np.sqrt(sum(each.var(axis=0, ddof=1) / len(each) for each in moments))
    assert np.all(np.abs(moments[0].mean(axis=0) - moments[1].mean(axis=0)) < 3.5 * error)
    assert np.all(error < 0.05 * np.abs(moments[0].mean(axis=0)))


@pytest.mark.slow
def test_both_methods_agree_in_three_dimensions():
    cancelled = solved(bosons(2, DEEP), method="cancellation", walkers=4000, seeds={"count": 16})
    assert_energy(cancelled, solved(bosons(2, DEEP), walkers=1024).energy, 0.4)


@pytest.mark.parametrize("method", ["cancellation", "residual"])
def test_a_grid_without_a_root_says_where_to_look(method):
    spec = paper(3, -30, 2) if method == "cancellation" else WELL | {"energy_grid": [-32, -28]}
    result = solved(spec, walkers=1024)
    assert (result.status, result.energy) == ("no_root", None)
    assert "near -38.69" in result.warnings[0]


def test_a_pole_is_not_taken_for_a_root():
    result = solved(paper(10, -7.5, 2.5, state=1, walkers=2000))
    assert result.status == "no_root"
    assert "is a pole" in result.warnings[0]
    assert "near -1.98" in result.warnings[0]


@pytest.mark.parametrize("grid", [[-60, -20], [-80, -60, -40, -20, -14]])
def test_a_wide_grid_is_refined(grid):
    assert_energy(solved(paper(3, -38.7, energy_grid=grid)), -38.688517, 0.02)


def test_the_root_in_a_given_grid_is_the_answer_whatever_the_state():
    assert_energy(solved(WELL, energy_grid=[-3, -2, -1], walkers=1024), -1.980453, 1e-4, 1e-6)


def test_a_short_fraction_has_its_own_root_and_owns_up_to_it():
    result = solved(paper(3, -38.7, iterations=3))
    assert abs(result.energy + 38.6310) < 3.5 * result.error < 0.02
    assert 0.5 < result.truncation / (38.6885 - 38.6310) < 10
    assert "truncation" in result.warnings[0]
