"""Rigid clusters, against the minima of Wales and Doye, J. Phys. Chem. A 101, 5111 (1997)."""

import math

import numpy as np
import pytest

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.isomers import Isomer, isomers_of
from mcfqmc.spec import load_spec
from tests.helpers import bosons, solved
from validation import catalogue

ARGON, NEON = 0.0296, 0.095  # ħ over σ √(m ε)


def cluster(count, quantum=ARGON, more=()):
    spec = bosons(count, [{"form": "lennard_jones", "epsilon": 1, "sigma": 1}, *more])
    spec["system"]["hbar2_over_m"] = quantum**2
    return spec


def isomers(spec):
    return isomers_of(Hamiltonian.from_spec(load_spec(spec).spec))


@pytest.mark.parametrize(("count", "depth"), [(6, -12.712062), (8, -19.821489), (13, -44.326801)])
def test_the_lowest_shape_is_the_known_one(count, depth):
    assert isomers(cluster(count)).lowest.depth == pytest.approx(depth, abs=1e-5)


WEDGE = "3000 * min(abs(r - 1) - 0.5, 0) + 9000 * step(0.5 - r)"
KINK = bosons(5, [{"form": "formula", "expression": WEDGE}])


@pytest.mark.parametrize("spec", [catalogue.helium(6), cluster(7, NEON), bosons(6), KINK])
def test_a_cluster_that_is_not_stiff_has_no_shape(spec):
    assert isomers(spec) is None


def test_a_shape_s_points_have_half_of_its_zero_point_energy_as_potential():
    """The virial theorem, with unequal masses and a three-body force."""
    spec = cluster(5, 1e-4, [{"form": "gaussian", "strength": 1, "range": 2, "acts_on": "triples"}])
    spec["system"]["particles"] = [{"name": "a", "count": 3}, {"name": "b", "count": 2}]
    spec["system"]["particles"][1]["mass_ratio"] = 3
    shape = isomers(spec).lowest
    points = shape.points(20_000, np.random.default_rng(0))
    rise = shape.hamiltonian.scalar_potential(points).mean() - shape.depth
    assert rise == pytest.approx(shape.zero_point / 2, rel=0.02)


def test_weight_in_a_higher_shape_counts_by_the_height_of_its_level():
    found, random = isomers(cluster(6)), np.random.default_rng(0)
    other = next(each for each in found.known if each.depth > -12.5)
    points = np.vstack([each.points(4, random) for each in (found.lowest, other)])
    height = other.level - found.lowest.level
    assert Isomer.below(other.hamiltonian, points[-1]).depth == pytest.approx(-12.303, abs=1e-3)
    assert found.excess(points, np.repeat([3.0, 1.0], 4), 0.0) == pytest.approx(height / 4, 1e-3)
    assert found.excess(points[:4], np.ones(4), 0.0) == 0
    assert found.excess(points[:4], np.ones(4), height + 0.1) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "harmonic", "zero_point"), [(7, -14.106, 2.4), (8, -16.969, 2.85), (9, -20.709, 3.4)]
)
def test_argon_lies_near_the_harmonic_level_of_its_lowest_shape(count, harmonic, zero_point):
    """Six and thirteen atoms lie below it by 4.4% and 3.1% of the zero-point energy.

    For eight the next shape is only 0.08 higher, and chains that start with S = 0 slip into it.
    """
    result = solved(cluster(count), target_error=0.02)
    error = math.hypot(result.error, result.truncation)
    assert abs(result.energy - harmonic + 0.038 * zero_point) < 0.007 * zero_point + 2 * error
    assert error < (0.12 if count == 8 else 0.02)
    assert result.energy < harmonic - 0.025 * zero_point


@pytest.mark.slow
def test_one_heavier_atom_among_six():
    """Many of the parameters of its S change nothing. The harmonic level is an upper limit."""
    spec = cluster(7)
    spec["system"]["particles"] = [{"name": "a", "count": 6}, {"name": "b", "mass_ratio": 2}]
    shape, result = isomers(spec).lowest, solved(spec, target_error=0.005)
    assert 0.03 < (shape.level - result.energy) / shape.zero_point < 0.05


def test_a_three_body_force_gives_three_atoms_a_second_shape():
    """The search keeps to the triangle, and the straight chain lies about 0.1 lower."""
    potential = [
        {"form": "morse", "depth": 1, "exponent": 4, "minimum": 1},
        {"form": "gaussian", "strength": 12, "range": 1.2, "acts_on": "triples"},
    ]
    spec = {"system": {"particles": 3, "hbar2_over_m": 0.002}, "potential": potential}
    result = solved(spec, target_error=0.01)
    assert result.energy - result.truncation < -1.51
    assert result.energy < -1.5 or any("another shape" in each for each in result.warnings)
