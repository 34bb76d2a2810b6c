"""The pair's lowest wave, far into its tail, and the halos that undo its decay."""

import numpy as np
import pytest
from scipy.special import kve

from mcfqmc.kernels import tables
from mcfqmc.physics.exact import RadialProblem, level
from mcfqmc.physics.riccati import log_wave
from tests.helpers import FEW_SEEDS, assert_energy, solved


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_tail_keeps_its_digits_where_a_halo_would_undo_its_decay(dimensions):
    problem = RadialProblem(lambda r: -100 * np.exp(-(r**2)), 1.0, dimensions, 0, 0.0)
    lowest, r = level(problem, 0), tables.radii(0.3)
    u, slope = log_wave(problem, lowest, r, np.array([]))
    decay, order = np.sqrt(-lowest.energy), dimensions / 2 - 1
    far = (r > 6) & (decay * r < 1e5)
    x = decay * r[far]
    assert slope[far] == pytest.approx(-decay * kve(order + 1, x) / kve(order, x), rel=3e-8)
    assert np.ptp(u[far] - np.log(kve(order, x) / x**order) + x) < 2e-6


def test_a_halo_far_above_the_lowest_level_is_right_within_its_errors():
    depth = 197.7805
    sizes = (-depth, 1), (3 * depth, 0.2)
    force = [{"form": "gaussian", "strength": v, "range": b} for v, b in sizes]
    spec = {"system": {"particles": 2, "hbar2_over_m": 1}, "potential": force, "state": 4}
    radial = RadialProblem(lambda r: sum(v * np.exp(-((r / b) ** 2)) for v, b in sizes), 1, 3, 0, 0)
    result = solved(spec, target_error=1e-5, **FEW_SEEDS)
    if result.status == "ok":
        assert_energy(result, level(radial, 4).energy, 2e-5)
    else:  # rounding decides whether the search gets so near the threshold
        assert (result.status, "mcfqmc exact" in result.warnings[0]) == ("no_root", True)
