"""Solved pairs: the sums of their hinges, and when one may stand for another."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.spec import load_spec
from mcfqmc.trial.cores import Cores

WELL = {"form": "gaussian", "strength": -9.0, "range": 1.0}
SPRING = {"form": "power", "strength": 1.0, "power": 2}


def core_of(term, particles=3, hbar2_over_m=1.0):
    spec = {"system": {"particles": particles, "hbar2_over_m": hbar2_over_m}, "potential": [term]}
    return Cores(Hamiltonian.from_spec(load_spec(spec).spec)).kinds[0]


@functools.cache
def both():
    return core_of(WELL), core_of(SPRING)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1), st.integers(1, 40), st.integers(1, 10), st.integers(0, 2**32))
def test_the_kernel_sums_the_shapes_over_pairs(kind, points, pairs, seed):
    core, r = both()[kind], np.exp(np.random.default_rng(seed).uniform(-4, 5, (points, pairs)))
    assert core.summed_shapes(r) == pytest.approx(core.shapes(r).sum(axis=2).T, abs=1e-10)


def test_a_pair_is_solved_once_for_all_clusters_and_anew_for_another_force():
    first = core_of(WELL)
    assert core_of(WELL, particles=5) is first
    assert core_of(WELL | {"strength": -9.000001}).lowest < first.lowest
    assert core_of(WELL, hbar2_over_m=1.000001).lowest > first.lowest
