"""Springs and traps, against their normal modes."""

import math

import numpy as np
import pytest

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.pipeline import planning
from mcfqmc.spec.load import load_spec
from mcfqmc.trial.cores import Cores
from tests.helpers import FEW_SEEDS, assert_energy, solved
from validation import oscillators
from validation.solvers import springs
from validation.solvers.model import Group


def trapped(count, link, dimensions=3, **keys):
    """In a trap with ħω = 1, and with link × r² on each pair."""
    trap = {"form": "power", "power": 2, "strength": 0.5, "acts_on": "particles"}
    system = {"particles": count, "hbar2_over_m": 1, "dimensions": dimensions}
    return {
        "system": system,
        "potential": [{"form": "power", "power": 2, "strength": link}, trap],
        **keys,
    }


def test_the_modes_of_two_species_are_those_of_their_particles():
    groups = [Group("a", 2, 0.5), Group("b", 1, 3.0)]
    inner, centres = springs.squared_frequencies(
        groups, np.array([[-0.2, 0.7], [0.7, 0]]), np.array([1, 0.4])
    )
    links = np.array([[0, -0.2, 0.7], [-0.2, 0, 0.7], [0.7, 0.7, 0]])
    bends = 2 * (np.diag(np.add([1, 1, 0.4], links.sum(axis=1))) - links) / [0.5, 0.5, 3.0]
    assert sorted([inner[0], *centres]) == pytest.approx(sorted(np.linalg.eigvals(bends)))


@pytest.mark.parametrize("count", [3, 8])
def test_springs_that_push_inside_a_trap(count):
    result = solved(trapped(count, -0.35 / count), target_error=0.002, **FEW_SEEDS)
    assert_energy(result, 1.5 * (1 + (count - 1) * math.sqrt(0.3)), 1e-4)
    assert result.warnings == []


def test_a_weak_spring_does_not_set_the_size_of_a_trap():
    weak, none = (
        Cores(Hamiltonian.from_spec(load_spec(trapped(3, k)).spec)) for k in (1e-3, -1e-3)
    )
    assert weak.trap == none.trap == pytest.approx(1, rel=0.1)


def test_a_pilot_run_that_breaks_down_is_no_finding(monkeypatch):
    monkeypatch.setattr(planning, "_sampling", lambda *_: math.ceil(math.nan))
    result = solved(trapped(3, 0.1), target_error=0.01)
    assert result.status == "no_root"
    assert "leaves open whether the level is bound" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "link"), [(4, 0.011), (5, 0.0168)])
def test_the_centres_rotation_is_told_from_one_inside(count, link):
    """The next level is 0.09 or 0.16 higher, and is the easier one for a basis."""
    result = solved(trapped(count, link, 2, angular_momentum=2), target_error=6e-4)
    assert_energy(result, 3 + (count - 1) * math.sqrt(1 + 2 * count * link), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("index", [1, 25, 48, 54])
def test_random_mixtures(index):
    case = oscillators.entries(1)[index][1]()
    assert_energy(solved(case.complete(1)), case.reference.energy, 1.5 * case.limit)
