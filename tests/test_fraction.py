"""The algebra of the fraction, and the statistics around it, on problems with known answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfqmc.analysis import depth, series
from mcfqmc.analysis.energy import has_steady_slope
from mcfqmc.analysis.pool import Bins, debiased, jackknife_error
from mcfqmc.analysis.root import crossings, fit_root
from mcfqmc.result import with_error
from mcfqmc.walks.residual import moments_from

seeded = settings(derandomize=True, max_examples=40, deadline=None)


def matrix_problem(seed, size):
    """K with the eigenvalue 1, and a left and a right vector."""
    random = np.random.default_rng(seed)
    vectors = np.linalg.qr(random.normal(size=(size, size)))[0]
    values = np.append(1.0, np.linspace(-0.8, 0.6, size - 1) + 0.05 * random.random(size - 1))
    left, right = (vectors @ (0.5 + random.random(size)) for _ in range(2))
    return vectors * values @ vectors.T, left, right, vectors[:, 0]


def powers_on(matrix, vector, count):
    return np.array([np.linalg.matrix_power(matrix, k) @ vector for k in range(count)])


@seeded
@given(st.integers(0, 10**6))
def test_x_from_moments_is_x_from_the_papers_recursion(seed):
    matrix, left, right, _ = matrix_problem(seed, 6)
    sets = [right, matrix @ right]
    for _ in range(4):
        sets.append(matrix @ (sets[-1] - sets[-2] * (left @ sets[-1]) / (left @ sets[-2])))
    powers = powers_on(matrix, right, 6)
    x = series.x_series(powers @ left)
    assert x == pytest.approx(np.array(sets) @ left, rel=1e-5)
    assert series.polynomials(series.ratios(x)) @ powers == pytest.approx(
        np.array(sets), rel=1e-4, abs=1e-7
    )
    assert series.powers(series.ratios(x)) @ sets == pytest.approx(powers, rel=1e-4, abs=1e-5)


@seeded
@given(st.integers(0, 10**6), st.integers(2, 4))
def test_a_full_fraction_vanishes_at_an_eigenvalue_and_gives_its_vector(seed, size):
    matrix, left, right, vector = matrix_problem(seed, size)
    powers = powers_on(matrix, right, 2 * size)
    x = series.x_series(powers @ left)
    assert series.omega(x)[-1] == pytest.approx(0, abs=1e-7)
    phi = series.eigenfunction(x) @ powers
    assert abs(phi @ vector) == pytest.approx(np.linalg.norm(phi))


@seeded
@given(st.integers(0, 10**6))
def test_second_differences_of_the_moments_are_the_residuals_scores(seed):
    random = np.random.default_rng(seed)
    free, potential, chi = np.diag(random.random(5)), random.normal(size=(5, 5)), random.random(5)
    potential, shifted = potential + potential.T, -2 * np.eye(5) - free
    green, residual = np.linalg.inv(shifted), (potential - shifted) @ chi
    scores = powers_on(green @ potential, green @ residual, 3) @ residual
    moments = moments_from(
        np.array([chi @ shifted @ chi]), np.array([chi @ residual]), scores[:, None]
    )
    assert moments[0, 1:] == pytest.approx(powers_on(green @ potential, chi, 4) @ potential @ chi)


def test_a_pole_is_told_from_a_root():
    # Two levels: Ω vanishes where either eigenvalue passes 1, and has a pole between.
    scale = np.array([0.3, 0.45, 0.55, 0.7, 0.9, 1.1])
    moments = (scale[:, None] ** np.arange(4)) * (2.0 ** np.arange(4) + 1)
    omega = series.omega(series.x_series(moments))[:, -1]
    roots, poles = crossings(omega, series.numerator_sign(moments))
    assert (roots.tolist(), poles.tolist()) == ([1, 4], [2])


@pytest.mark.parametrize(("bend", "degree"), [(0.0, 1), (0.05, 2)])
def test_a_line_gives_way_to_a_curve_where_it_would_miss_the_root(bend, degree):
    grid, bins = np.linspace(-12, -8, 5), Bins(128)
    noise = np.random.default_rng(0).normal(0, 0.01, (100, 1))
    bins.add((grid + 10.3) + bend * (grid + 10.3) ** 2 + noise)
    fit = fit_root(grid, bins.resampled(), (0, 5), 1e-9)
    assert len(fit.coefficients) == degree + 1
    assert abs(fit.roots[0] + 10.3) < 3 * jackknife_error(fit.roots) < 0.004


def test_jackknife_gives_the_standard_error_and_removes_bias():
    data, bins = np.random.default_rng(0).normal(size=50), Bins(64)
    bins.add(np.column_stack([np.ones(50), data, data**2]))
    count, first, second = bins.resampled().T
    assert jackknife_error(first / count) == pytest.approx(data.std(ddof=1) / np.sqrt(50))
    assert debiased(second / count - (first / count) ** 2) == pytest.approx(data.var(ddof=1))


@seeded
@given(st.floats(0.05, 0.8))
def test_truncation_of_a_geometric_series_is_its_remainder(ratio):
    roots = np.tile(ratio ** (np.arange(1, 10) / 2), (5, 1))
    assert depth.truncation(roots, 5, 0.0) == pytest.approx(roots[0, 4])


@seeded
@given(st.integers(0, 2**32))
def test_rounding_puts_no_pole_into_the_fraction_of_an_exact_trial(seed):
    moments = -30.0 * (1 + 2.0**-52 * np.random.default_rng(seed).integers(-4, 5, (500, 10)))
    assert np.abs(series.omega(series.x_series(moments))).max() < 1e-12


def test_a_wild_third_level_is_not_taken_for_the_truncation_of_the_first():
    roots = np.zeros((9, 5))
    roots[:, 1], roots[:, 2] = -1e-9, 1e-4 * np.array([1, 9, -7, 3, -2, 5, -8, 1, 2])
    assert 1e-9 < depth.truncation(roots, 1, 0.1) < 1e-8


def test_depth_stops_where_noise_outgrows_truncation():
    errors, truncations = np.repeat([1, 1, 1.2, 9], 2), np.repeat([30, 3, 0.3, 0.03], 2)
    assert depth.choose(errors, truncations, np.ones(8, bool), 0.0) == 5


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-30.41812, 0.00071, "-30.4181 ± 0.0007"),
        (-30.41812, 0.017, "-30.418 ± 0.017"),
        (-3.041812e-5, 7e-10, "(-3.04181 ± 0.00007)e-5"),
        (-38.6885, None, "-38.6885"),
    ],
)
def test_a_number_has_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text


def test_a_depth_with_a_noisy_pole_beside_the_grid_is_passed_over():
    grid, random = np.linspace(-1, 1, 3), np.random.default_rng(1)
    line = grid + 0.001 * random.normal(size=(33, 1))
    pole = 1.05 + 0.005 * random.normal(size=(33, 1))
    omega = np.stack([line, line + 0.5 / (pole - grid), line + 0.5 / (pole + 9 - grid)], axis=2)
    assert has_steady_slope(grid, omega) == [True, False, True]


def roots_with(noises):
    """Odd depths that gain 1, 0.3 and then nothing; each has so much noise beside depth 5."""
    means = np.repeat([0.0, -1.0, -1.3, -1.3, -1.3, -1.3, -1.3], 2)[:13]
    bins = np.random.default_rng(1).normal(size=(64, 13)) * np.repeat([0, 0, 0, *noises], 2)[:13]
    return np.vstack([means, means + bins / 8])


def test_a_root_that_comes_back_after_a_wild_step_keeps_the_truncation_from_before_it():
    found = depth.steady_truncations(roots_with([3.0, 0.02, 0.02, 0.02]), 0.5)
    assert min(found[8], found[10]) >= found[4] > 0.1


def test_one_that_has_truly_settled_does_not():
    found = depth.steady_truncations(roots_with([0.02, 0.02, 0.02, 0.02]), 0.5)
    assert found[10] < 0.2 * found[4]


def test_a_depth_lacks_at_least_the_clear_steps_after_it():
    """They shrink more slowly than expected, which the first one alone cannot show."""
    means = np.repeat(-np.cumsum([0, *0.8 ** np.arange(6)]), 2)[:13]
    roots = np.vstack([means, means + 1e-3 * np.random.default_rng(1).normal(size=(64, 13))])
    assert depth.steady_truncations(roots, 0.3)[0] == pytest.approx(1 / (1 - 0.8), rel=0.05)
