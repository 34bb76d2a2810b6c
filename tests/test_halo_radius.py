"""A halo's radius is less certain than its noise says."""

import pytest

from tests.helpers import bosons, solved


@pytest.mark.slow
def test_the_radius_of_an_excited_tetramer_agrees_with_correlated_gaussians():
    terms = [(-150, 1.24), (1200, 0.374)]
    potential = [{"form": "gaussian", "strength": v, "range": b} for v, b in terms]
    spec = bosons(4) | {"potential": potential, "state": 1}
    result = solved(spec, seeds={"count": 8, "first": 101})
    assert abs(result.rms_radius - 3.329) < 3 * result.rms_radius_error < 0.8
