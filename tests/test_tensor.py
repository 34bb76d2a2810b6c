"""Nuclei with tensor and spin-orbit forces."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate
from scipy.spatial.transform import Rotation

from mcfqmc.kernels import tables
from mcfqmc.kernels.simd import to_lanes
from mcfqmc.memo import forgetful
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.spin import OPERATORS
from mcfqmc.spec import load_spec
from mcfqmc.tabulation.collect import tabulate
from mcfqmc.trial import dressing, exponents
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.growth import Growth
from mcfqmc.trial.images import Images
from mcfqmc.trial.orbitals import Orbitals
from mcfqmc.trial.points import scatter
from mcfqmc.trial.responses import response, sharp_part
from mcfqmc.trial.search import SolvedSearch
from mcfqmc.trial.searches import solved_search
from mcfqmc.trial.solution import Effort
from mcfqmc.trial.solved import Shared, SolvedModel
from mcfqmc.trial.step import Shape
from mcfqmc.trial.structures import every_structure, value_at, waves, written_out
from mcfqmc.trial.vocabulary import vocabulary_of
from tests.helpers import VOLKOV, assert_case, assert_energy, nucleus, solved, stored
from validation import catalogue

STRONG = [
    *VOLKOV,
    {"form": "gaussian", "strength": 20, "range": 1.8, "operator": "tensor_tau"},
    {"form": "gaussian", "strength": -9, "range": 1.5, "operator": "tensor"},
    {"form": "gaussian", "strength": -60, "range": 2.0, "operator": "spin_orbit"},
    {"form": "gaussian", "strength": 25, "range": 1.7, "operator": "spin_orbit_tau"},
    {"form": "gaussian", "strength": 8, "range": 1.2, "operator": "sigma_tau"},
]


@pytest.fixture(scope="module")
def alpha():
    """Two random functions with the symmetry of ⁴He, one with pair operators, and points."""
    hamiltonian = Hamiltonian.from_spec(load_spec(nucleus(2, 2, STRONG)).spec)
    shared, vocabulary = Shared(Cores(hamiltonian)), vocabulary_of(hamiltonian, 0)
    growth = Growth(shared, vocabulary, 0, 0.0, map, forgetful, "")
    points = growth.points(1, growth.guide)
    trial = growth.attempt(16, points, Shape(growth.guide, 0.5)).trial
    factors = np.random.default_rng(1).normal(size=(2, len(trial.coefficients)))
    trials = [replace(trial, coefficients=trial.coefficients * each) for each in factors]
    own = exponents.blank(
        hamiltonian.system, growth.offers.samples(points[0], growth.walked), [False], True
    )
    own = dressing.blank(hamiltonian, own, 1.5, 2.0)
    numbers = np.random.default_rng(2).normal(0, 0.03, own.operators.shape)
    trials[0] = replace(trials[0], exponents=replace(own, operators=numbers))
    return [SolvedModel(shared, each) for each in trials], points[0]


def test_h_is_hermitian(alpha):
    models, points = alpha
    (one, other), weights = (m.values(points.positions) for m in models), points.weights(models[0])
    difference = weights * np.sum(one.trial * other.energy - other.trial * one.energy, axis=0)
    size = np.sqrt(weights @ np.sum(one.trial**2, 0) * (weights @ np.sum(other.energy**2, 0)))
    assert abs(difference.sum()) < 3.5 * scatter(difference) < 0.15 * size


def test_h_keeps_j_parity_and_antisymmetry(alpha):
    (model, _), points = alpha
    positions = points.positions[:32]
    here = model.values(positions)
    mirrored, swapped = model.values(-positions), model.values(positions[:, [0, 2, 1, 3]])
    turned = model.values(positions @ Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix())
    exchange = model.hamiltonian.sector.matrix(OPERATORS["space_exchange"], (1, 2))
    for name in ("trial", "energy"):
        own = getattr(here, name)
        close = {"atol": 1e-8 * np.abs(own).max(), "rtol": 0}
        np.testing.assert_allclose(getattr(mirrored, name), own, **close)
        np.testing.assert_allclose(getattr(swapped, name), exchange @ own, **close)
        products = [np.sum(getattr(each, name) * each.energy, axis=0) for each in (here, turned)]
        np.testing.assert_allclose(*products, rtol=1e-7)
    assert np.abs(turned.trial - here.trial).max() > 1e-3 * np.abs(here.trial).max()


@pytest.mark.parametrize(("protons", "keys"), [(2, {}), (1, {}), (2, {"angular_momentum": 1})])
def test_each_l_is_found_from_turned_positions(protons, keys):
    hamiltonian = Hamiltonian.from_spec(load_spec(nucleus(protons, 2, STRONG, **keys)).spec)
    orbitals, random = Orbitals.of(hamiltonian), np.random.default_rng(3)
    positions = random.normal(size=(3, protons + 2, 3))
    for wave in waves(hamiltonian):
        *_, last = every_structure(hamiltonian, wave)
        written = written_out(hamiltonian, last)
        values = np.array([value_at(written, positions @ turn).T for turn in orbitals.turns])
        for total, part in orbitals.parts(values).items():
            assert part == pytest.approx(values[0] * (total == wave[0]), abs=1e-7)


def test_the_tensor_operator_gives_an_s_wave_a_d_wave(alpha):
    (model, _), points = alpha
    terms, spec = model.trial.terms, load_spec(nucleus(2, 2, STRONG)).spec
    s_wave = model.part(np.flatnonzero([terms.structures[n][0] == 0 for n in terms.seeds]))
    batch = to_lanes(points.positions[:16].reshape(16, -1))
    found, whole = Images.of(s_wave, spec).at(batch), s_wave.local(batch)[1][0]
    assert sum(found[f"orbital/{n}"] for n in range(3)) == pytest.approx(whole)
    assert np.linalg.norm(found["orbital/2"]) > 0.01 * np.linalg.norm(whole)


def test_the_deuteron_and_its_two_waves(tmp_path):
    result = assert_case("nuclei: 2H av8p", 3)
    share, error = result.orbital_probabilities["2"]
    assert abs(share - 0.05776) < 3.5 * error < 0.004
    waves = tabulate(tmp_path / "run.h5").tables["eigenfunction"]
    for name in ("wave_S", "wave_D"):
        exact = waves[f"{name}_exact"]
        assert np.linalg.norm(waves[name] - exact) < 0.05 * np.linalg.norm(exact)


def test_a_deuteron_whose_force_has_sharp_edges():
    assert_case("nuclei: 2H n2lo-1.2", 3)


def test_the_walk_mends_a_deuteron_with_too_little_d_wave(monkeypatch):
    refined = SolvedSearch.refined

    def spoiled(*arguments):
        step = refined(*arguments)
        trial, terms = step.trial, step.trial.terms
        factors = np.array([0.9 if each[0] else 1 for each in terms.structures])[terms.seeds]
        trial = replace(trial, coefficients=trial.coefficients * factors)
        states = [replace(step.state, spread=5.0, error=0.03)]
        return replace(step, model=SolvedModel(step.model.shared, trial), states=states)

    monkeypatch.setattr(SolvedSearch, "refined", spoiled)
    spec = catalogue.cases()["nuclei: 2H av8p"].spec
    assert_energy(
        solved(spec, observables=False, seeds=[1, 2], target_error=0.014), -2.242211, 0.02
    )
    assert stored("analysis/roots")[0] > -2.242211 + 0.07


def test_the_triton():
    result = solved(catalogue.cases()["nuclei: 3H toy"].spec, seeds=[1], target_error=0.1)
    assert_energy(result, -5.4836, 0.03, 1e-4)


def test_two_neutrons_are_not_bound():
    assert solved(catalogue.cases()["nuclei: nn av8p"].spec).status == "not_bound"


@pytest.mark.slow
def test_without_their_strengths_the_new_forces_give_the_central_result():
    idle = [term | {"strength": 0} for term in STRONG[2:6:2]]
    result = solved(nucleus(1, 2, VOLKOV + idle), target_error=0.05, seeds=[1], observables=False)
    assert result.propagator == "guided"
    assert_energy(result, -8.464886, 0.015, 1e-6)


@pytest.mark.parametrize(("operator", "is_even"), [("tensor", False), ("sigma_tau", True)])
def test_a_tensor_force_that_is_not_zero_at_the_origin_gets_sharp_functions(operator, is_even):
    term = {"form": "gaussian", "strength": -9, "range": 1.5, "operator": operator}
    assert Hamiltonian.from_spec(load_spec(nucleus(1, 2, [*VOLKOV, term])).spec).is_even == is_even


def test_the_deuteron_s_trial_function_has_its_tail_and_not_that_of_the_well_it_began_in():
    spec = load_spec(catalogue.cases()["nuclei: 2H toy"].spec).spec
    found = solved_search(Hamiltonian.from_spec(spec), 0, 0.0, map, forgetful).refined(Effort())
    core = found.model.shared.cores.kinds[0]
    slope = np.interp(200, core.r, core.table(found.trial.rest[0])[1] * core.r)
    assert slope == pytest.approx(-np.sqrt(0.980687 / 41.47), rel=0.15)


@pytest.mark.parametrize("degree", [0, 2])
@pytest.mark.parametrize("force", ["yukawa", "step", "gaussian"])
def test_a_pair_s_response_solves_its_equation_and_is_smooth(force, degree):
    shape = {
        "yukawa": lambda r: -39 * np.exp(-r / 1.67) / r,
        "step": lambda r: -10.0 * (r < 2.8),
        "gaussian": lambda r: 30 * np.exp(-r * r),
    }[force]
    kinetic, length, every = 41.47, 1.5, tables.radii(2.8)
    near = (every > 0.01) & (every < 3.5)
    r, (f, slope, curve) = every[near], response(shape, degree, kinetic, length, 2.8)[:, near]
    laplacian = (6 + 4 * degree) * slope + 4 * r * r * curve
    left = kinetic * (laplacian - f / length**2) * (r / length) ** degree
    assert left == pytest.approx(shape(r), rel=0.003, abs=1e-6)
    for value, rise in ((f, slope), (slope, curve)):
        summed = integrate.cumulative_trapezoid(rise, r * r)
        assert value[1:] - value[0] == pytest.approx(summed, abs=2e-3 * np.ptp(value))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("central", "tensor", "reference", "error"),
    [
        ("-55.6 * exp(-r / 1.184) / r", "-39 * exp(-r / 1.67) / r", -11.464, 0.015),
        ("-13.89 * step(2.8 - r)", "-10.76 * step(2.8 - r)", -8.96, 0.045),
    ],
)
def test_a_tensor_force_with_a_pole_or_a_step_gives_the_triton(central, tensor, reference, error):
    """The references are from validation/solvers/triton.py, which is slow to converge on these."""
    terms = [{"form": "formula", "expression": each} for each in (central, tensor)]
    terms[1]["operator"] = "tensor"
    result = solved(nucleus(1, 2, terms), target_error=0.0035, max_seconds=120)
    assert_energy(result, reference, 0.005, error)


def test_gaussians_leave_little_of_a_smooth_force_s_response():
    """Else a fit could cancel it against them, and its trial function would suit no other force."""
    rates, r = np.geomspace(0.35, 2.5, 16) ** -2, tables.radii(1.5)
    whole = response(lambda r: 30 * np.exp(-r * r), 0, 41.47, 1.5, 1.5)
    left = sharp_part(whole, 0, rates, 1.5)
    assert np.abs(left[0]).max() < 0.02 * np.abs(whole[0]).max()
    near = r < 9
    summed = integrate.cumulative_trapezoid(left[1, near], r[near] ** 2)
    assert left[0, near][1:] - left[0, 0] == pytest.approx(summed, abs=1e-6)
