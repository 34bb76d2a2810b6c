"""A halo's radius is less certain than its noise says."""

import pytest

from tests.helpers import assert_energy, bosons, solved


@pytest.mark.slow
def test_the_radius_of_an_excited_tetramer_agrees_with_correlated_gaussians():
    terms = [(-150, 1.24), (1200, 0.374)]
    potential = [{"form": "gaussian", "strength": v, "range": b} for v, b in terms]
    spec = bosons(4) | {"potential": potential, "state": 1}
    result = solved(spec, seeds={"count": 8, "first": 101})
    assert abs(result.rms_radius - 3.329) < 3 * result.rms_radius_error < 0.8


def test_a_borromean_halo_gets_the_form_that_can_spread_out():
    """Correlated Gaussians give the energy. A series leaves the radius uncertain by 14%."""
    spec = bosons(3, [{"form": "gaussian", "strength": -34.8, "range": 1.6}])
    result = solved(spec, target_error=1e-3)
    assert_energy(result, -0.0493563, 1e-3)
    assert result.rms_radius_error < 0.06 * result.rms_radius
    assert result.warnings == []


@pytest.mark.slow
def test_the_excited_tetramer_of_a_gaussian_at_unitarity():
    """A trimer with a distant fourth particle. Correlated Gaussians give the energy."""
    spec = bosons(4, [{"form": "gaussian", "strength": -2.684004651, "range": 1.0}], state=1)
    spec["system"]["hbar2_over_m"] = 1.0
    result = solved(spec, target_error=3e-4)
    assert_energy(result, -0.26242, 4e-4, 1.3e-4)
    assert result.warnings == []


@pytest.mark.slow
def test_a_wide_excited_atom_on_a_line_does_not_lie_above_correlated_gaussians():
    """It is bound by a tenth of <T>, and its size is still growing when its spread is small."""
    electrons = {"name": "a", "count": 3, "statistics": "fermion", "total_spin": 1.5}
    spec = bosons([electrons, {"name": "b", "mass_ratio": 239.0}], state=1)
    spec["system"] |= {"dimensions": 1, "hbar2_over_m": 3.88}
    spec["potential"] = [
        {"form": "formula", "expression": f"{charges} / sqrt(r^2 + 0.7535^2)", "between": pair}
        for charges, pair in ((-6 * 0.8582, ["a", "b"]), (0.8582, ["a", "a"]))
    ]
    result = solved(spec, target_error=3e-4)
    assert_energy(result, -6.19888, 4e-4)
    assert result.warnings == []


def test_the_radius_of_a_rydberg_level_allows_for_steps_that_still_grow():
    """The third triplet S level of an ion like Li+. Correlated Gaussians give 0.3139(2)."""
    electrons = {"name": "a", "count": 2, "statistics": "fermion", "total_spin": 1}
    spec = bosons([electrons, {"name": "b", "mass_ratio": 1160.0}], state=2)
    spec["system"]["hbar2_over_m"] = 6.056
    spec["potential"] = [
        {"form": "coulomb", "strength": -3 * 6.586, "between": ["a", "b"]},
        {"form": "coulomb", "strength": 6.586, "between": ["a", "a"]},
    ]
    result = solved(spec, target_error=0.0033, seeds={"count": 8, "first": 28_000_000})
    assert abs(result.rms_radius - 0.3139) < 3 * result.rms_radius_error < 0.01
