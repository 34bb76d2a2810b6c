"""The guided walk's time step: refused moves, and what is left of the bias."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import planned
from mcfqmc.analysis.energy import solve
from mcfqmc.analysis.pool import Pool
from mcfqmc.kernels.simd import aligned
from mcfqmc.trial.mixer import Mixer
from mcfqmc.trial.solved import model_of
from mcfqmc.walks.paths import Chain, follow
from tests.helpers import bosons


@pytest.fixture(scope="module")
def walk():
    keys = {"potential": "malfliet_tjon_v", "propagator": "guided", "observables": False}
    return planned(bosons(5) | keys | {"target_error": 0.05})


class Stuck(Chain):
    def advance(self, time_step, steps):
        path, notes = aligned(steps + 1, len(self.position)), aligned(3, steps)
        path[:], notes[:] = self.position, Chain.advance(self, 1e-300, 1)[1]
        return path, notes


def test_a_stuck_walker_scores_its_own_half_step_and_no_more(walk):
    plan, seed = walk.plan, np.random.SeedSequence(1)
    model, guiding = model_of(walk.hamiltonian, plan.trial), replace(plan.guiding, thinning=1)
    chain = Stuck.at(model, Mixer.resumed(model.walked, plan.sampling, seed).batches[0], seed)
    path, notes = chain.advance(0, 1)
    trial, image = chain.on(path[:1], notes[0])
    scores = follow(chain, guiding, plan.grid, 3, 0, np.random.default_rng(1)).scores
    squares = (image - plan.centre * trial)[0, 0] ** 2
    assert scores[0, 1] == pytest.approx(-0.5 * guiding.time_step * squares)


def test_a_bias_that_grows_faster_than_the_step_is_not_overcorrected(walk):
    def correction(factor, steps):
        pace = walk.plan.guiding
        pace = replace(pace, time_step=factor * pace.time_step, thinning=1, steps=steps)
        plan, pool = replace(walk.plan, guiding=pace, depth=5), Pool()
        pool.add(replace(walk, plan=plan).sample(1, map))
        found = solve(pool, plan, 3)
        return found.value - found.roots[0, 0], found.step_truncation

    (usual, left), (fine, _) = correction(1, 6000), correction(0.3, 12000)
    assert 0.05 * abs(fine) < left < 0.3 * abs(fine)
    assert abs(usual - fine) < 0.7 * left
