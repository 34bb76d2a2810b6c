"""The slowest motion of a cluster, and what it adds to the truncation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from mcfqmc.analysis.depth import steady_truncations
from mcfqmc.walks.motions import slowest_rate
from tests.helpers import FEW_SEEDS, solved


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0.05, 0.4), st.integers(0, 1000))
def test_the_slowest_of_several_mixed_processes_is_found(rate, seed):
    random = np.random.default_rng(seed)
    noises = random.normal(size=(4, 200, 512))
    kept = np.exp(-np.array([rate, 1.5, 3.0, 9.0]))
    own = [lfilter([1], [1, -q], each, axis=0)[-40:] for q, each in zip(kept, noises, strict=True)]
    mixing = np.linalg.qr(random.normal(size=(6, 6)))[0][:4]  # two functions repeat the others
    assert slowest_rate(np.stack(own, axis=-1) @ mixing + 5) == pytest.approx(rate, rel=0.25)


def test_a_slow_motion_keeps_a_share_of_the_correction_in_the_truncation():
    roots = -np.tile(1 - 0.3 ** (np.arange(11) // 2), (9, 1))
    quick, slow = (steady_truncations(roots, 0.3, ratio)[6] for ratio in (0.0, 0.8))
    assert quick < 0.05
    assert slow == pytest.approx(0.5 * (1 - 0.3**3) * 0.8**3)


@pytest.mark.slow
def test_a_floppy_mixture_allows_for_what_its_walk_is_too_short_for():
    """Its fraction seems to settle at -4.186. The reference is from long diffusion."""
    particles = [{"name": "a", "count": 2}, {"name": "b", "count": 3, "mass_ratio": 1.532}]
    spec = {
        "system": {"dimensions": 2, "hbar2_over_m": 0.02546, "particles": particles},
        "potential": [{"form": "morse", "depth": 0.8091, "exponent": 2.507, "minimum": 1.099}],
    }
    result = solved(spec, target_error=0.0025, **FEW_SEEDS)
    assert abs(result.energy + 4.1914) < 3 * math.hypot(result.error, result.truncation, 0.0004)
    assert result.truncation < 0.01
