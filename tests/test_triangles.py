"""Sobol points for three particles, against Gaussians, whose moments are known."""

import numpy as np
import pytest

from mcfqmc.kernels import tables
from mcfqmc.kernels.simd import from_lanes
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.spec import load_spec
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.points import scatter
from mcfqmc.trial.solved import Shared
from mcfqmc.trial.survey import Survey
from mcfqmc.trial.triangles import Triangles


def springs(species, stiffnesses):
    """A system, and the guide exp(-Σ stiffness r² / 2), with a stiffness for each kind of pair."""
    particles = [
        {"name": "abc"[n], "count": c, "mass_ratio": m} for n, (c, m) in enumerate(species)
    ]
    given = {"system": {"particles": particles, "hbar2_over_m": 41.47}, "potential": "volkov"}
    hamiltonian = Hamiltonian.from_spec(load_spec(given).spec)
    cores = Cores(hamiltonian)
    guide = cores.guide(cores.start())
    logs = -0.5 * np.multiply.outer(stiffnesses, tables.radii(guide.scale**-0.5) ** 2)
    splines = tables.cubics(np.stack([logs, 0 * logs, 0 * logs], axis=1))
    return hamiltonian.system, guide._replace(splines=splines)


@pytest.mark.parametrize(
    ("species", "stiffnesses"),
    [
        ([(3, 1)], [0.5]),
        ([(2, 1), (1, "inf")], [-0.3, 1.0]),  # one pair's function grows
        ([(1, 1), (1, 5), (1, 0.1)], [100.0, 1e-3, 1e-4]),  # a tight pair and a halo
    ],
)
def test_each_separation_has_its_gaussian_moments(species, stiffnesses):
    system, guide = springs(species, stiffnesses)
    assert Triangles.suit(system, guide, 0.8)
    links = np.eye(3)[system.pairs[:, 0]] - np.eye(3)[system.pairs[:, 1]]
    own = np.array(stiffnesses)[system.pairs[:, 2]]
    variances = np.diag(links @ np.linalg.pinv(links.T * own @ links, 1e-12) @ links.T)
    draws = Triangles.of(system, guide, 0.8).draws(256, 4, 4, np.random.default_rng(1))
    batches, logs = map(np.concatenate, zip(*draws, strict=True))
    positions = from_lanes(batches).reshape(-1, 3, 3)
    squares = (links @ positions) ** 2
    weights = np.exp(-0.5 * squares.sum(axis=2) @ own - logs.ravel())
    assert np.abs(system.centre_weights @ positions).max() < 1e-9
    by_axis = np.average(squares, 0, weights) / variances[:, None]
    assert by_axis == pytest.approx(np.ones((3, 3)), rel=0.04)
    whole = np.average(squares.sum(axis=2) @ own, 0, weights)
    assert whole == pytest.approx(6, rel=2e-3)  # random points would be off by twice that


@pytest.mark.parametrize("sets", [1, 16])
def test_a_survey_integrates_with_all_its_groups_and_knows_its_error(sets):
    """Under exp(-Σ r²), in six dimensions, the mean of Σ r² is 3."""
    spring = {"form": "power", "power": 2, "strength": 1.5}
    given = {"system": {"particles": 3, "hbar2_over_m": 1.0}, "potential": [spring]}
    hamiltonian = Hamiltonian.from_spec(load_spec(given).spec)
    cores = Cores(hamiltonian)
    survey, rest = Survey(Shared(cores), cores.gaussian(0.5), map), cores.start()
    points = survey.draw(rest, None, cores.gaussian(2.0), 16_384, sets)
    squares = np.sum(hamiltonian.system.distances(points.positions) ** 2, axis=1)
    weights = points.shares(-0.5 * squares)
    terms = weights * (squares - 3)
    random_error = np.linalg.norm(terms)
    assert abs(terms.sum()) < 0.5 * random_error
    if sets > 1:
        assert abs(terms.sum()) / 4 < scatter(terms, sets) < 0.5 * random_error
    else:
        assert scatter(terms) == pytest.approx(random_error, rel=0.25)
