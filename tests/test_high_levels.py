"""High levels of three particles. The references are by quadrature or correlated Gaussians."""

import numpy as np
import pytest

from mcfqmc.trial.linear import State
from mcfqmc.trial.neighbours import mixing
from tests.helpers import FEW_SEEDS, assert_energy, solved


def test_a_level_keeps_more_of_a_neighbour_that_is_near_and_poorly_held():
    def mixed(apart, spread, shift=10.0, level=1):
        rows = (-9.0, 0.0), (0.0, 0.1), (apart, spread)
        states = [State(np.ones(1), e, 0.0, s, np.ones(1)) for e, s in rows]
        return mixing(states, level, 10.0, shift)

    assert mixed(0.5, 0.0) == mixed(0.5, 0.5, level=0) == 0
    assert mixed(2.0, 0.5) < mixed(0.5, 0.5) < mixed(0.5, 1.0) < 0.1**2 / 10
    assert mixed(0.5, 0.5, shift=0.5) < 0.1 * mixed(0.5, 0.5)


def test_three_unlike_atoms_do_not_keep_a_share_of_their_next_level():
    """With a basis that holds that level poorly, the fraction seems to settle at -4.878."""
    wall, tail = "333500 * exp(-12.85 * x)", "1.876 * exp(-max(1.1 / x - 1, 0)^2) / x^6"
    force = {"form": "formula", "expression": f"8.784 * ({wall} - {tail})"}
    particles = [{"name": n, "mass_ratio": m} for n, m in (("a", 1), ("b", 2.283), ("c", 1.738))]
    spec = {
        "system": {"hbar2_over_m": 1.281, "particles": particles},
        "potential": [force | {"where": {"x": "r / 1.869"}}],
    }
    assert_energy(solved(spec, state=2, target_error=4.8e-4, **FEW_SEEDS), -4.88039, 5e-4, 1e-4)


@pytest.mark.slow
def test_a_far_lump_that_few_paths_visit_is_not_left_in_the_energy():
    """It has 3e-4 of the norm, at five times the level's size, and would add 0.001."""
    wall = {"form": "power", "power": 0.5, "strength": 0.3749}
    well = {"form": "gaussian", "range": 1.559, "strength": -0.8205}
    system = {"dimensions": 2, "hbar2_over_m": 3.294, "particles": 3}
    spec = {"system": system, "potential": [wall, well]}
    assert_energy(solved(spec, state=6, target_error=4.2e-4, **FEW_SEEDS), 4.24493, 5e-4, 3e-5)
