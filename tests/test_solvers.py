"""The independent solvers under validation/, against closed forms and known energies."""

import ast
from functools import partial

import numpy as np
import pytest

from benchmarks import svm
from tests.helpers import ROOT
from validation.solvers import correlated, diffusion, line, radial, springs, trimer, triton
from validation.solvers.model import Force, Group, Pair, Problem


def gaussians(*terms):
    return lambda r: sum(v * np.exp(-((r / b) ** 2)) for v, b in terms)


def test_the_solvers_import_nothing_of_the_package():
    imported = {
        name
        for path in (ROOT / "validation/solvers").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in ([node.module] if hasattr(node, "module") else [a.name for a in node.names])
    }
    assert "numpy" in imported
    ours = [name for name in imported if name.startswith(("mcfqmc", "validation"))]
    assert all(name.startswith("validation.solvers") for name in ours)


@pytest.mark.parametrize(
    ("pair", "angular", "state", "energy"),
    [
        (Pair(lambda r: -1 / r, 0.5, 3, 1.0), 2, 1, -1 / 32),
        (Pair(lambda r: -1 / r, 0.5, 2, 1.0), 0, 0, -2.0),
        (Pair(lambda r: r**2 / 2, 0.5, 1, 1.0), 1, 2, 5.5),
        (
            Pair(lambda r: -(np.pi**2) * 9 / 8 * (r < 1), 1, 3, 1.0, (1.0,)),
            0,
            0,
            -9 * np.pi**2 / 16,
        ),
    ],
)
def test_the_radial_grid_gives_closed_forms(pair, angular, state, energy):
    found = radial.solve(pair, angular, state)
    assert abs(found.energy - energy) <= 3 * found.error < 1e-7 * abs(energy)


def test_the_radial_grid_finds_no_level_in_too_shallow_a_well():
    assert radial.solve(Pair(lambda r: -2.4 * (r < 1), 1, 3, 1.0, (1.0,))) is None


def test_the_grid_on_a_line_gives_the_modes_of_unequal_masses_on_springs():
    masses = np.array([30.0, 12.0, 1.0])
    groups = tuple(Group(name, 1, mass) for name, mass in zip("abc", masses, strict=True))
    found = line.solve(Problem(groups, (Force(lambda r: r**2 / 2),), dimensions=1))
    squares = np.linalg.eigvalsh((3 * np.eye(3) - 1) / np.sqrt(np.outer(masses, masses)))[1:]
    assert found.energy == pytest.approx(np.sqrt(squares).sum() / 2, abs=1e-8)
    assert found.kinetic == pytest.approx(found.energy / 2, rel=1e-6)


def test_quadrature_gives_the_neon_trimer():
    force = Force(lambda r: 4 * 35.6 * ((2.749 / r) ** 12 - (2.749 / r) ** 6))
    found = trimer.solve(Problem((Group("a", 3),), (force,), 2.4038, 3, 2.749), 10, 40)
    assert abs(found.energy + 61.21687) < found.error + 1e-5 < 0.01


@pytest.mark.parametrize(
    ("count", "spin", "dimensions", "angular", "odd", "degree"),
    [
        (3, None, 3, 0, False, 0),
        (3, 0.5, 3, 1, True, 1),
        (3, 1.5, 3, 1, False, 2),
        (4, 2.0, 3, 0, True, 3),
        (4, 2.0, 1, 0, False, 6),
        (3, 1.5, 2, 0, True, 2),
        (3, 0.5, 3, 0, True, None),
    ],
)
def test_the_least_degree_is_that_of_filled_shells(count, spin, dimensions, angular, odd, degree):
    assert springs.degree(Group("a", count, 1.0, spin), dimensions, angular, odd) == degree


@pytest.mark.parametrize(
    ("spin", "dimensions", "angular", "odd"),
    [(0.5, 3, 1, True), (1.5, 3, 1, False), (0.5, 3, 2, True), (1.5, 2, 0, True)],
)
def test_correlated_gaussians_give_fermions_on_springs(spin, dimensions, angular, odd):
    group = Group("a", 3, 1.0, spin)
    found = correlated.solve(
        Problem((group,), (Force(np.square),), 1, dimensions, 1, angular, odd), 0.1
    )
    energy = springs.energy(3, dimensions, springs.degree(group, dimensions, angular, odd))
    assert -1e-7 < found.energy - energy < found.error < 0.01
    assert found.kinetic == pytest.approx(energy / 2, rel=0.02)


def test_correlated_gaussians_stay_above_a_cusp_that_draws_them_past_their_tables():
    """Hydrogen in a plane, with a `length` a hundred thousand times too large."""
    groups = Group("a"), Group("b", 1, np.inf)
    found = correlated.solve(Problem(groups, (Force(lambda r: -1 / r),), 1, 2, 1e5), 0.3)
    assert -2 < found.energy < -1


@pytest.mark.slow
def test_diffusion_gives_four_bosons_with_the_volkov_force():
    force = Force(gaussians((-83.34, 1.6), (144.86, 0.82)))
    found = diffusion.solve(Problem((Group("a", 4),), (force,), 41.47, 3, 1.6), 600, 150)
    assert abs(found.energy + 30.41805) < 3 * found.error < 0.3


def test_diffusion_refuses_a_molecule_whose_nuclei_it_has_no_guide_for():
    forces = Force(lambda r: -1 / r, ("e", "p")), Force(lambda r: 1 / r, ("p", "p"))
    with pytest.raises(ValueError, match="barrier"):
        diffusion.solve(Problem((Group("p", 2, 1836.0), Group("e")), forces), 200, 50)


def test_hyperspherical_harmonics_give_a_triton_with_tensor_and_spin_orbit_forces():
    forces = {"central": gaussians((-62, 1.6), (130, 0.8))}
    forces |= {"tensor_tau": gaussians((14, 1.5)), "spin_orbit": gaussians((-25, 1.0))}
    found = triton.solve(forces, 41.47, 4, 36)
    assert abs(found.energy + 5.4836) < found.error < 0.05


@pytest.mark.parametrize(
    ("level", "quanta"),
    [((1.5, True), 1), ((0.5, True, 1.5), 1), ((2.5, False, 1.5, 2), 4), ((3.5, True, 0.5, 1), 3)],
)
def test_hyperspherical_harmonics_count_the_levels_of_three_nucleons_on_springs(level, quanta):
    found = triton.solve({}, 1.0, 3, 10, 9.0, triton.Level(*level), stiffness=1.0)
    assert found.energy == pytest.approx(springs.energy(3, 3, quanta), abs=1e-5)


def test_the_benchmarks_rival_comes_down_to_the_known_energy_and_no_further():
    solve = partial(svm.solve, 3, 10, forces=np.array([(-83.34, 1.6), (144.86, 0.82)]))
    (few, _), (more, energy) = solve(-8.46), solve(-8.46487)
    assert few < more
    assert -8.464887 < energy < -8.46487
