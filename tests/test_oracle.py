"""The variational oracle against answers that owe nothing to it."""

import numpy as np
import pytest

from mcfqmc.physics.exact import RadialProblem, level
from validation import hamiltonians
from validation.oracle import Settings, solve

VOLKOV = [(-83.34, 1.6), (144.86, 0.82)]
HARD = [(-250.0, 2.2), (1500.0, 0.4)]
QUICK = Settings(tolerance=1e-6, effort=0.5)


def spec(particles, terms, dimensions=3, state=0, **keys):
    return {
        "system": {"particles": particles, "dimensions": dimensions, "hbar2_over_m": 41.47},
        "potential": [{"form": "gaussian", "strength": v, "range": b, **keys} for v, b in terms],
        "state": state,
    }


def pair_level(terms, inverse_mass, dimensions, state):
    def potential(r):
        return sum(v * np.exp(-((r / b) ** 2)) for v, b in terms)

    return level(RadialProblem(potential, 41.47 / 2 * inverse_mass, dimensions, False), state)


@pytest.mark.parametrize(("dimensions", "state"), [(1, 1), (2, 0), (3, 1)])
def test_two_unequal_masses_agree_with_finite_elements(dimensions, state):
    species = [{"name": "a"}, {"name": "b", "mass_ratio": 3}]
    found = solve(spec(species, HARD, dimensions, state), QUICK)
    exact = pair_level(HARD, 4 / 3, dimensions, state)
    assert 0 <= found.energy - exact.energy <= found.error < 1e-5 * abs(exact.energy)
    assert found.rms_radius == pytest.approx(exact.rms_distance * np.sqrt(3) / 4, rel=1e-4)
    assert found.threshold == 0


@pytest.mark.parametrize(("count", "dimensions", "state"), [(2, 1, 0), (2, 3, 1), (3, 2, 0)])
def test_bosons_that_feel_only_a_fixed_centre_fill_its_levels(count, dimensions, state):
    species = [{"name": "boson", "count": count}, {"name": "centre", "mass_ratio": np.inf}]
    well = [(-200.0, 2.0)]
    found = solve(spec(species, well, dimensions, state, between=["boson", "centre"]), QUICK)
    lowest, last = (pair_level(well, 1, dimensions, n) for n in (0, state))
    rest = (count - 1) * lowest.energy
    assert 0 <= found.energy - (rest + last.energy) <= found.error < 2e-3 * abs(found.energy)
    assert found.threshold == pytest.approx(rest, rel=1e-3)
    square = ((count - 1) * lowest.rms_distance**2 + last.rms_distance**2) / count
    assert found.rms_radius == pytest.approx(np.sqrt(square), rel=5e-3)


def test_two_pairs_that_ignore_each_other_are_at_their_threshold():
    species = [{"name": "a", "count": 2}, {"name": "b", "count": 2, "mass_ratio": 2}]
    pairs = spec(species, [(-120, 1.6)], between=["a", "a"])
    pairs["potential"].append(pairs["potential"][0] | {"between": ["b", "b"]})
    found = solve(pairs, Settings(effort=0.2))
    expected = sum(pair_level([(-120, 1.6)], inverse, 3, 0).energy for inverse in (2, 1))
    assert found.threshold == pytest.approx(expected, rel=1e-5)
    assert found.energy > expected


@pytest.mark.parametrize(
    ("count", "energy", "radius"), [(3, -8.464886, 1.7392), (4, -30.41805, 1.4900)]
)
def test_volkov_has_its_known_energies_and_radii(count, energy, radius):
    found = solve(spec(count, VOLKOV), QUICK)
    assert -1e-5 < found.energy - energy < found.error < 2e-3
    assert found.rms_radius == pytest.approx(radius, abs=1e-3)


@pytest.mark.parametrize(
    "outside",
    [
        spec(5, VOLKOV),
        spec(3, VOLKOV, form="yukawa"),
        spec(3, VOLKOV, acts_on="triples"),
        spec(2, VOLKOV) | {"parity": "odd"},
    ],
)
def test_what_it_cannot_solve_is_refused(outside):
    with pytest.raises(ValueError, match="the oracle takes"):
        solve(outside)


def test_a_draw_is_bound_and_comes_from_the_cache_the_second_time(tmp_path, monkeypatch):
    monkeypatch.setattr(hamiltonians, "CACHE", tmp_path)
    (case,) = hamiltonians.draw(1, seed=5)
    terms = [(term["strength"], term["range"]) for term in case.spec["potential"]]
    assert case.reference.energy == pytest.approx(pair_level(terms, 2, 1, 0).energy, rel=1e-7)
    monkeypatch.delattr(hamiltonians, "solve")
    assert hamiltonians.draw(1, seed=5) == [case]
