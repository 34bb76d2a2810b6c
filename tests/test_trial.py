"""The compiled Hamiltonian and trial function against finite differences and plain sums."""

import itertools

import numpy as np
import pytest

import mcfqmc
from mcfqmc import InputError
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Trial
from mcfqmc.spec import load_spec
from mcfqmc.trial import metropolis, optimiser
from mcfqmc.trial.features import candidates
from mcfqmc.trial.model import Model, gaussian_trial, pair_exponent
from mcfqmc.trial.points import Points, with_close_pairs
from mcfqmc.trial.solution import Effort
from tests.helpers import VOLKOV, bosons, hamiltonian_of, nucleus

MIXED = [
    {"name": "a", "count": 2, "mass_ratio": 0.6},
    {"name": "b", "count": 2, "mass_ratio": 3.0},
    {"name": "c", "mass_ratio": float("inf")},
]
THREE_BODY = [
    {"form": "gaussian", "strength": 30, "range": 2.5, "acts_on": "triples"},
    {"form": "exponential", "strength": -7, "range": 1.1, "acts_on": "chains"},
]


def in_dimensions(spec, dimensions):
    return spec | {"system": spec["system"] | {"dimensions": dimensions}}


def random_model(spec, points=5):
    hamiltonian, random = hamiltonian_of(spec), np.random.default_rng(1)
    system, features = hamiltonian.system, tuple(candidates(hamiltonian, [-1, -2, -5, 1, 4], 90))
    kinds = len(system.kinds)
    trial = Trial(
        1.3,
        0.2 * random.normal(size=(kinds, 6)),
        -0.2 * random.random((kinds, 2)),
        1.7,
        features,
        random.normal(size=len(features)),
    )
    return Model(hamiltonian, trial), random.normal(size=(points, system.size, system.dimensions))


def whole(model, positions):
    values = model.values(positions)
    return values.trial * np.exp(values.log_guide)


@pytest.mark.parametrize(
    "spec",
    [
        bosons(4),
        in_dimensions(bosons(3), 1),
        in_dimensions(bosons(MIXED), 2),
        bosons(1, parity="odd"),
        bosons([{"name": "a"}, {"name": "b", "mass_ratio": 2}], parity="odd"),
        nucleus(2, 2),
    ],
)
def test_kinetic_energy_is_that_of_finite_differences(spec):
    model, positions = random_model(spec)
    system, step = model.system, 1e-4
    laplacian = 0
    for i, axis in np.ndindex(system.size, system.dimensions):
        shift = np.zeros(positions.shape)
        shift[:, i, axis] = step
        bend = whole(model, positions + shift) + whole(model, positions - shift)
        laplacian += (bend - 2 * whole(model, positions)) / step**2 / system.masses[i]
    values = model.values(positions)
    kinetic = (values.energy - values.potential) * np.exp(values.log_guide)
    assert kinetic == pytest.approx(-0.5 * 41.47 * laplacian, abs=1e-4 * np.abs(kinetic).max())


def test_guide_and_potential_are_the_plain_sums():
    between = {"form": "yukawa", "strength": 11, "range": 0.8, "between": ["c", "a"]}
    coulomb = {"form": "coulomb", "strength": 1.44}
    model, positions = random_model(bosons(MIXED, [*VOLKOV, between, coulomb, *THREE_BODY]), 40)
    positions *= np.geomspace(1e-3, 1e2, 40)[:, None, None]
    r = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=-1).T
    potential, guide = 0, 0
    for i, j, kind in model.system.pairs:
        x = r[i, j]
        potential += -83.34 * np.exp(-((x / 1.6) ** 2)) + 144.86 * np.exp(-((x / 0.82) ** 2))
        potential += 1.44 / x + 11 * np.exp(-x / 0.8) / x * (i < 2 and j == 4)
        guide += pair_exponent(model.trial, kind, x)
    for i, j, k in itertools.combinations(range(5), 3):
        a, b, c = r[i, j], r[i, k], r[j, k]
        potential += 30 * np.exp(-(a * a + b * b + c * c) / 2.5**2)
        potential += -7 * sum(np.exp(-(p + q) / 1.1) for p, q in ((a, b), (a, c), (b, c)))
    values = model.values(positions)
    assert values.potential_energy == pytest.approx(potential, rel=1e-8, abs=1e-7)
    assert values.log_guide == pytest.approx(guide)


def test_trial_is_symmetric_within_each_species_only():
    model, positions = random_model(bosons(MIXED))
    before = whole(model, positions)
    assert whole(model, positions[:, [1, 0, 3, 2, 4]]) == pytest.approx(before)
    assert whole(model, positions[:, [2, 1, 0, 3, 4]]) != pytest.approx(before, rel=1e-3)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_points_with_close_pairs_keep_the_integral_and_resolve_a_narrow_peak(dimensions):
    model, positions = random_model(in_dimensions(bosons(MIXED[:2]), dimensions), 200_000)
    sample = Points(positions, 0.5 * np.sum(positions**2, axis=(1, 2)))
    points = with_close_pairs(sample, model)
    weights = np.exp(points.log_measure - 0.5 * np.sum(points.positions**2, axis=(1, 2))) / 200_000
    assert weights.sum() == pytest.approx(1, abs=0.01)
    peak = weights @ np.exp(-((model.system.distances(points.positions) / 0.04) ** 2))
    assert peak == pytest.approx((1 + 4 / 0.04**2) ** (-dimensions / 2), rel=0.1)


def test_gaussian_trial_is_the_papers():
    trial = {"form": "gaussian", "width": 3.0, "core": {"depth": 0.11, "exponent": 2.0}}
    spec = load_spec(bosons(4, trial=trial)).spec
    hamiltonian = Hamiltonian.from_spec(spec)
    model = Model(hamiltonian, gaussian_trial(hamiltonian.system, spec.trial, 3.0))
    positions = np.random.default_rng(0).normal(size=(50, 4, 3))
    square = hamiltonian.system.distances(positions) ** 2
    paper = np.prod(np.exp(-square / 18) * (1 - 0.11 * np.exp(-2 * square)) ** 2, axis=1)
    assert model.values(positions).function == pytest.approx(paper, rel=1e-5)


@pytest.mark.parametrize("particles", [1, 4, MIXED, MIXED[:2]])
def test_jacobi_coordinates_make_the_kinetic_energy_a_plain_laplacian(particles):
    system = hamiltonian_of(bosons(particles)).system
    assert system.jacobi / system.masses @ system.jacobi.T == pytest.approx(np.eye(system.size - 1))
    points = np.random.default_rng(0).normal(size=(7, system.freedom))
    positions = system.from_jacobi(points)
    assert system.to_jacobi(positions) == pytest.approx(points)
    assert system.centre_weights @ positions == pytest.approx(np.zeros((7, 3)), abs=1e-12)


@pytest.mark.parametrize(
    ("spec", "square"),
    [
        # |F0| is Gaussian, so each pair's <r²> is 2 d b² / A; with the factor z it gains b².
        (bosons([{"name": "a", "count": 3}, {"name": "b", "mass_ratio": 5}]), 2 * 3 * 4 / 4),
        (bosons(1, parity="odd"), 4 * 4),
    ],
)
def test_metropolis_samples_the_magnitude_of_the_trial(spec, square):
    spec = load_spec(spec | {"trial": {"form": "gaussian", "width": 2.0}}).spec
    hamiltonian = Hamiltonian.from_spec(spec)
    model = Model(hamiltonian, gaussian_trial(hamiltonian.system, spec.trial, 2.0))
    sampling = metropolis.tune(model, 1.0)
    positions = metropolis.sample_magnitude(model, sampling, 20_000, np.random.SeedSequence(1))
    squares = np.mean(hamiltonian.system.distances(positions) ** 2, axis=1)
    error = squares.std() / np.sqrt(len(squares))
    assert abs(squares.mean() - square) < 3.5 * error < 0.02 * square


@pytest.mark.parametrize(
    ("expression", "dimensions", "cause"),
    [
        ("r^2 - 30", 3, "does not vanish"),
        ("tanh(r) - 3", 3, "does not vanish"),
        ("1/r^12 - 2/r^6", 3, "faster than 1/r"),
        ("-5 * exp(-r) / r^2", 2, "no lower bound"),
        ("-exp(-r) / r", 1, "one dimension"),
    ],
)
def test_a_potential_without_a_free_fraction_is_refused_by_the_free_walks(
    expression, dimensions, cause
):
    spec = bosons(2, [{"form": "formula", "expression": expression}])
    for walk in ({"propagator": "free"}, {"method": "cancellation"}):
        with pytest.raises(InputError, match=cause):
            mcfqmc.run(in_dimensions(spec, dimensions) | walk, quiet=True)


def test_the_steadiest_coefficients_cut_the_residual_and_keep_the_level(monkeypatch):
    """The energy is from correlated Gaussians."""
    well = [
        {"form": "gaussian", "strength": -77.4, "range": 1.22},
        {"form": "gaussian", "strength": 30.5, "range": 0.792},
    ]

    hamiltonian = Hamiltonian.from_spec(load_spec(bosons(3, well)).spec)

    def found():
        return optimiser.SeriesSearch(hamiltonian, 0, 0.0, map).refined(Effort()).state

    steady = found()
    monkeypatch.setattr(optimiser, "steadied", lambda _model, _fit, _test, state, _spread: state)
    assert steady.spread < 0.6 * found().spread
    assert abs(steady.energy + 1.7193638) < 3.5 * steady.error < 2e-4
