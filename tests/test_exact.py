"""The deterministic solver against closed forms and tabulated values."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

from mcfqmc.physics.exact import RadialProblem, level, series

PAPER_KINETIC = 197.3269804**2 / (2 * 940)


def paper_well(odd):
    return RadialProblem(lambda r: -69.3 * np.exp(-0.711 * r), PAPER_KINETIC, 1, odd)


def volkov(r):
    return -83.34 * np.exp(-((r / 1.6) ** 2)) + 144.86 * np.exp(-((r / 0.82) ** 2))


def gaussian(width, odd=False):
    return lambda r: r ** int(odd) * np.exp(-(r**2) / (2 * width**2))


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-300, rtol=1e-15)


def close(expected, relative=1e-9):
    return pytest.approx(expected, rel=relative, abs=0)


def bessel_levels(z, odd):
    """E / s = -ν² of an exponential well, from J_ν(z) = 0 (odd) or J'_ν(z) = 0 (even)."""
    condition = special.jv if odd else special.jvp
    orders = np.linspace(z, 0, 2000)
    changes = np.flatnonzero(np.diff(np.sign(condition(orders, z))))
    return [-(root(lambda nu: condition(nu, z), orders[i + 1], orders[i]) ** 2) for i in changes]


@pytest.mark.parametrize("odd", [False, True])
def test_the_papers_well_has_the_bessel_levels_and_no_more(odd):
    s = PAPER_KINETIC * 0.711**2 / 4
    expected = s * np.array(bessel_levels(np.sqrt(69.3 / s), odd))
    for state, energy in enumerate(expected):
        found = level(paper_well(odd), state)
        assert found.energy == close(energy, 1e-11)
        assert 0 < found.error < 1e-10 * abs(energy)
    assert level(paper_well(odd), len(expected)) is None


def test_a_deep_well_has_all_its_levels():
    problem = RadialProblem(lambda r: -1e4 * np.exp(-2 * r), 1.0, 3, False)
    expected = bessel_levels(100.0, odd=True)
    assert len(expected) == 32
    for state in (0, 15, 31):
        assert level(problem, state).energy == close(expected[state])
    assert level(problem, 32) is None


@pytest.mark.parametrize("n", range(9))
def test_poschl_teller_levels_end_before_the_one_at_threshold(n):
    found = level(RadialProblem(lambda r: -36.0 / np.cosh(r) ** 2, 0.5, 1, n % 2 == 1), n // 2)
    assert found is None if n == 8 else found.energy == close(-((8 - n) ** 2) / 2)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("odd", [False, True])
@pytest.mark.parametrize("state", [0, 1, 9])
def test_hydrogen_has_its_energies_radii_and_laguerre_functions(dimensions, odd, state):
    found = level(RadialProblem(lambda r: -1 / r, 0.5, dimensions, odd), state)
    ell = odd + (dimensions - 3) / 2
    n = state + ell + 1
    assert found.energy == close(-0.5 / n**2)
    assert found.potential_energy == close(-1 / n**2)
    assert found.rms_distance**2 == close(n**2 * (5 * n**2 + 1 - 3 * ell * (ell + 1)) / 2)
    rho = np.linspace(0, 80, 300)
    norm = (2 / n) ** dimensions * special.factorial(state) / (2 * n * special.gamma(n + ell + 1))
    shape = rho ** int(odd) * np.exp(-rho / 2) * special.eval_genlaguerre(state, 2 * ell + 1, rho)
    expected = np.sqrt(norm) * shape
    assert found.wave(rho * n / 2) == pytest.approx(expected, abs=1e-8 * expected.max())


def test_volkov_binds_two_particles_once():
    problem = RadialProblem(volkov, 41.47, 3, False)
    found = level(problem, 0)
    assert found.energy == pytest.approx(-0.545921, abs=1e-6)
    assert found.rms_distance / 2 == pytest.approx(3.594, abs=1e-3)
    assert level(problem, 1) is None


@pytest.mark.parametrize(("energy", "length"), [(1e-6, 1), (1, 100), (1e-19, 1e-10)])
def test_other_units_need_no_tuning(energy, length):
    plain = level(RadialProblem(volkov, 41.47, 3, False), 0)
    kinetic = 41.47 * energy * length**2
    scaled = level(RadialProblem(lambda r: energy * volkov(r / length), kinetic, 3, False), 0)
    assert scaled.energy == close(plain.energy * energy)
    assert scaled.rms_distance == close(plain.rms_distance * length)
    r = np.linspace(0, 20, 9)
    assert scaled.wave(r * length) == close(plain.wave(r) / length**1.5, 1e-7)


@pytest.mark.parametrize(("dimensions", "kappa"), [(3, 1e-3), (3, 1e-5), (1, 1e-3), (1, 1e-9)])
def test_halo_states_keep_their_relative_accuracy(dimensions, kappa):
    s = kappa + (dimensions == 3)
    problem = RadialProblem(lambda r: -s * (s + 1) / np.cosh(r) ** 2, 1.0, dimensions, False)
    assert level(problem, 0).energy == close(-(kappa**2))


@pytest.mark.parametrize("depth", [5.0, 0.3, 0.05])
def test_a_disc_binds_however_shallow_it_is(depth):
    def mismatch(log_kappa):
        kappa = np.exp(log_kappa)
        k = np.sqrt(depth - kappa**2)
        return k * special.j1(k) / special.j0(k) - kappa * special.k1(kappa) / special.k0(kappa)

    expected = -np.exp(2 * root(mismatch, -60, np.log(depth) / 2 - 1e-9))
    problem = RadialProblem(lambda r: -depth * (r < 1), 1.0, 2, False)
    assert level(problem, 0).energy == close(expected)


def test_a_kink_is_found():
    def mismatch(energy):
        ai, aip, bi, bip = special.airy([-1 - energy, -energy])
        inside, slope = bip[0] * ai[1] - aip[0] * bi[1], bip[0] * aip[1] - aip[0] * bip[1]
        return slope + np.sqrt(-energy) * inside

    problem = RadialProblem(lambda r: np.minimum(r - 1, 0), 1.0, 1, False)
    assert level(problem, 0).energy == close(root(mismatch, -1, 0))


def test_a_hard_sphere_only_moves_the_origin():
    problem = RadialProblem(
        lambda r: np.where(r < 1, np.inf, -100 * np.exp(2 - 2 * r)), 1.0, 3, False
    )
    found = level(problem, 1)
    assert found.energy == close(bessel_levels(10.0, odd=True)[1], 1e-8)
    assert found.wave(np.array([0.5, 1.05])) == pytest.approx([0, 0.4], abs=0.39)


def test_hulthens_potential_may_round_to_infinity_at_the_origin():
    assert level(RadialProblem(lambda r: -9 / (np.exp(r) - 1), 1.0, 3, False), 0).energy == close(
        -16
    )


def test_a_fall_to_the_centre_is_refused():
    with pytest.raises(ValueError, match="no lowest level"):
        level(RadialProblem(lambda r: -5 / r**2, 1.0, 3, False), 0)


def test_a_morse_potential_with_a_high_core():
    def morse(r):
        return 25 * (np.exp(2 * (8 - r)) - 2 * np.exp(8 - r))

    for state in (0, 4):
        assert level(RadialProblem(morse, 1.0, 3, False), state).energy == close(
            -((4.5 - state) ** 2)
        )


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("potential", [np.zeros_like, lambda r: np.exp(-r)])
def test_nothing_is_bound_without_attraction(dimensions, potential):
    assert level(RadialProblem(potential, 1.0, dimensions, False), 0) is None


@pytest.mark.parametrize(
    ("energy", "odd", "width", "expected"),
    [
        (-38.7, False, 3, [-28.4182, -25.7547, -1.66819, -0.496057, -0.0132994, -0.00190721]),
        (-10.56, True, 3, [-9.66844, -8.45189, -0.667521, -0.237642, -0.00735162, -0.00133560]),
        (-2.01, False, 10, [-10.6066, -95.7247, -29.4996, -24.8196, -3.14094, -0.906187]),
    ],
)
def test_the_series_of_the_papers_well(energy, odd, width, expected):
    trial = gaussian(width, odd)
    assert series(paper_well(odd), energy, trial, trial, 5).x == close(expected, 2e-5)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("odd", [False, True])
def test_the_fraction_vanishes_at_a_level_and_its_terms_sum_to_the_wave(dimensions, odd):
    problem = RadialProblem(lambda r: -1 / r, 0.5, dimensions, odd)
    exact = level(problem, 0)
    start, left = gaussian(exact.rms_distance, odd), gaussian(0.7 * exact.rms_distance, odd)
    terms = series(problem, exact.energy, start, left, 14)
    x, tail, y = terms.x, 0.0, []
    for term in x[:0:-1]:
        y.insert(0, term / (term - tail))
        tail = term * y[0]
    assert tail == close(x[0], 1e-8)
    r = np.linspace(0.1, 3, 12) * exact.rms_distance
    ratio = np.cumprod([1, *y[:-1]]) @ terms.waves(r)[1:] / exact.wave(r)
    assert ratio == close(ratio[0], 1e-5)


def test_the_waves_of_a_series_give_its_x():
    start, left = gaussian(3.0), gaussian(4.5)
    terms = series(RadialProblem(volkov, 41.47, 3, False), -1.0, start, left, 3)
    r = np.linspace(0, 30, 3001)
    waves = terms.waves(r)
    assert integrate.simpson((r * waves[0]) ** 2, x=r) == close(1)
    overlap = integrate.simpson(r**2 * left(r) * waves[0], x=r)
    assert integrate.simpson(r**2 * left(r) * volkov(r) * waves, x=r) / overlap == close(terms.x)


def test_a_series_from_the_eigenfunction_ends_at_once():
    exact = level(paper_well(False), 1)
    x = series(paper_well(False), exact.energy, exact.wave, exact.wave, 4).x
    assert x[:2] == close(exact.potential_energy)
    assert abs(x[2]) < 1e-9


def test_a_series_needs_a_negative_energy():
    with pytest.raises(ValueError, match="below zero"):
        series(paper_well(False), 0.0, gaussian(3), gaussian(3), 2)
