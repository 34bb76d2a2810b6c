"""exp S: its derivatives against finite differences, its search, and its use by every walk."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfqmc.memo import forgetful
from mcfqmc.records import SolvedTrial, Sums
from mcfqmc.trial import exponents, metropolis, stars
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.ground import GroundSearch
from mcfqmc.trial.jastrow import Jastrow
from mcfqmc.trial.model import Model
from mcfqmc.trial.searches import best_search, solved_search
from mcfqmc.trial.solution import Effort
from mcfqmc.trial.solved import Shared, SolvedModel
from tests.helpers import FEW_SEEDS, VOLKOV, assert_energy, bosons, hamiltonian_of, solved
from validation import catalogue


def mixture(dimensions, counts, mass):
    particles = [{"name": "a", "count": counts[0]}, {"name": "b", "count": counts[1]}]
    particles[1]["mass_ratio"] = mass
    system = {"dimensions": dimensions, "particles": particles, "hbar2_over_m": 41.47}
    return hamiltonian_of({"system": system, "potential": VOLKOV})


def as_series(hamiltonian):
    trial = Jastrow.of_size(hamiltonian, 2.0).trial()
    return lambda own: Model(hamiltonian, replace(trial, stars=own))


def on_solved_pair(hamiltonian):
    cores = Cores(hamiltonian)
    rest, shared = cores.start(), Shared(cores)
    trial = SolvedTrial(cores.lengths, cores.wells, rest, rest, Sums(1.0, ((),)), np.ones(1))
    return lambda own: SolvedModel(
        shared, replace(trial, exponents=exponents.of_stars(hamiltonian.system, own))
    )


def assert_derivatives(hamiltonian, model_with, arms, seed):
    system, random = hamiltonian.system, np.random.default_rng(seed)
    blank = stars.suited(hamiltonian, 1.3, 6, arms)
    numbers, change = random.normal(0, 0.3, (2, len(stars.parameters(blank))))
    positions = random.normal(size=(3, system.size, system.dimensions))

    def model(share=0.0):
        return model_with(stars.with_parameters(blank, numbers + share * change))

    values, changes = model().star_changes(positions)
    assert model().values(positions).energy == pytest.approx(values.energy)
    steps = 1e-3 * np.eye(positions[0].size).reshape(-1, 1, *positions.shape[1:])
    steps /= np.sqrt(system.masses)[:, None]
    moved = np.concatenate([positions + steps, positions - steps]).reshape(-1, *positions.shape[1:])
    ratios = np.exp(model().values(moved).log_guide.reshape(-1, 3) - values.log_guide)
    kinetic = -20.735 * np.sum(ratios - 1, axis=0) / 1e-6
    assert values.energy[0] - values.potential[0] == pytest.approx(kinetic, rel=2e-3, abs=0.2)

    above, below = (model(share).values(positions) for share in (1e-5, -1e-5))
    logs, images = change @ changes[:, ~stars.is_tail(blank)]
    assert (above.log_guide - below.log_guide) / 2e-5 == pytest.approx(logs, abs=1e-7)
    assert (above.energy - below.energy)[0] / 2e-5 == pytest.approx(-20.735 * images, abs=1e-4)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(1, 3),
    st.sampled_from([((3, 2), 2.5), ((2, 1), np.inf), ((1, 3), 0.4)]),
    st.integers(0, 4),
    st.integers(0, 99),
)
def test_energies_and_changes_are_those_of_finite_differences(dimensions, species, arms, seed):
    hamiltonian = mixture(dimensions, *species)
    assert_derivatives(hamiltonian, as_series(hamiltonian), arms, seed)


def test_the_same_holds_on_the_solved_pair():
    hamiltonian = mixture(3, (3, 2), 2.5)
    assert_derivatives(hamiltonian, on_solved_pair(hamiltonian), 3, 0)


@pytest.mark.parametrize(
    ("form", "dimensions", "arms"), [(as_series, 1, 5), (as_series, 2, 2), (on_solved_pair, 3, 4)]
)
def test_and_for_the_crowded_forms_of_a_three_body_force(form, dimensions, arms):
    particles = [{"name": "a", "count": 5, "mass_ratio": 1.7}]
    core = {"form": "gaussian", "strength": 20, "range": 2, "acts_on": "triples"}
    system = {"dimensions": dimensions, "particles": particles, "hbar2_over_m": 41.47}
    hamiltonian = hamiltonian_of({"system": system, "potential": [*VOLKOV, core]})
    assert stars.suited(hamiltonian, 1.0, 6, arms).crowded.size
    assert_derivatives(hamiltonian, form(hamiltonian), arms, 0)


def test_the_cancellation_walk_starts_from_points_that_follow_s():
    hamiltonian = hamiltonian_of(bosons(3))
    blank = stars.blank(hamiltonian.system, 2.0, 1)
    plain, model = (
        as_series(hamiltonian)(replace(blank, pairs=np.full((1, 1), c))) for c in (0, -2)
    )
    sampling, seed = metropolis.tune(plain, 1.0), np.random.SeedSequence(1)
    wide, own = (metropolis.sample_magnitude(each, sampling, 4096, seed) for each in (plain, model))
    weights = model.values(wide).function / plain.values(wide).function
    logs = [np.log(hamiltonian.system.distances(each)).mean(axis=1) for each in (wide, own)]
    assert logs[0].mean() > logs[1].mean() + 0.3
    assert logs[1].mean() == pytest.approx(np.average(logs[0], weights=weights), abs=0.06)


def test_five_soft_bosons_need_no_polynomial_for_a_kev():
    """The reference is from correlated Gaussians."""
    result = solved(bosons(5), target_error=0.001)
    assert_energy(result, -68.280, 0.001, 0.0005)
    assert result.warnings == []
    with h5py.File("run.h5") as file:
        plan = file["parts/0/plan"]
        assert plan["trial/coefficients"].shape == (1,)
        assert plan.attrs["spread"] < 0.2


def test_a_large_s_overflows_no_weight():
    """On this line S is in the hundreds before its mean is taken out. Diffusion gives the value."""
    terms = [(0.5331, -0.3444), (0.1572, 1.299)]
    spec = {
        "system": {"dimensions": 1, "particles": 6, "hbar2_over_m": 0.01317},
        "potential": [{"form": "gaussian", "range": b, "strength": v} for b, v in terms],
    }
    result = solved(spec, target_error=2.5e-4)
    assert_energy(result, -0.3513, 3e-4, 0.0011)
    assert result.warnings == []


@pytest.mark.slow
def test_a_drop_of_helium_takes_s_and_agrees_with_diffusion():
    result = solved(catalogue.helium(10), target_error=80, observables=False, **FEW_SEEDS)
    assert_energy(result, -8528, 100, 21)
    assert result.warnings == []
    with h5py.File("run.h5") as file:
        assert "stars" in file["parts/0/plan/trial/exponents"]


def test_s_alone_brings_a_drop_of_helium_near_its_energy():
    found = solved_search(hamiltonian_of(catalogue.helium(10)), 0, 0.0, map, forgetful).rough
    assert found.model.trial.exponents.stars
    assert found.state.energy == pytest.approx(-8528, rel=0.03)


def test_a_rigid_cluster_does_not_run_away_with_s():
    """Chains that lag behind a sharp S can show -390 K. Diffusion gives -349.5."""
    with np.errstate(all="ignore"):
        found = solved_search(hamiltonian_of(catalogue.neon(7)), 0, 0.0, map, forgetful).rough
    assert -349.5 < found.state.energy < -320


def test_a_series_that_ends_above_the_threshold_gives_way_to_the_solved_pair(monkeypatch):
    def unbound(search, effort):
        return replace(search.rough, states=[replace(search.rough.state, energy=-0.1)])

    monkeypatch.setattr(GroundSearch, "refined", unbound)
    search = best_search(hamiltonian_of(bosons(3)), 0, -0.546, map, forgetful)
    assert isinstance(search.rough.model, Model)
    found = search.refined(Effort.toward(0.01))
    assert isinstance(found.model, SolvedModel)
    assert found.state.energy == pytest.approx(-8.465, abs=0.02)


def test_s_does_not_draw_a_chain_through_its_finite_cores():
    """The reference is from diffusion."""
    morse = {"form": "morse", "depth": 0.04494, "exponent": 0.7663, "minimum": 4.592}
    system = {"dimensions": 1, "particles": 6, "hbar2_over_m": 0.01607}
    result = solved({"system": system, "potential": [morse]}, target_error=1.4e-5, **FEW_SEEDS)
    assert_energy(result, -0.14488, 2e-5, 0.00015)
