"""Error² × core-seconds against importance-sampled diffusion on the same trial function.

Both run on one thread for the same time, measure the energy alone, and pay for the optimisation.
Our error includes the truncation. The rival gets the least noisy of several time steps whose short
run agrees with ours within three errors, which is generous: its bias may be above its final error.
The last column is how many of its steps are worth one independent point. Words choose cases.
"""

import itertools
import math
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import planned, volkov
from benchmarks.diffusion import STEPS_BETWEEN_RESAMPLING, WALKERS, diffuse
from mcfqmc.analysis.energy import solve
from mcfqmc.analysis.pool import Pool
from mcfqmc.result import with_error
from mcfqmc.trial.solved import model_of
from validation import catalogue
from validation.common import heading, row, selected, shipped

SECONDS, TRIAL_SECONDS = 8, 1
# Each with its target, and the rival's time steps.
CASES = {
    "Volkov A = 4": (volkov(4), 1e-5, (0.002, 0.005, 0.012)),
    "Volkov A = 6": (volkov(6), 4e-5, (0.001, 0.003, 0.008)),
    "Ar₃": (shipped("molecules/argon3"), 1e-5, (0.003, 0.01, 0.03)),
    "Volkov A = 12": (volkov(12), 7e-4, (0.001, 0.003, 0.008)),
    "⁴He₄": (catalogue.helium(4), 0.2, (3e-6, 1e-5, 3e-5)),
    "⁴He₁₀": (catalogue.helium(10), 5, (1e-6, 3e-6, 1e-5)),
}


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def for_seconds(seconds, items):
    end = time.process_time() + seconds
    return timed(lambda: list(itertools.takewhile(lambda _: time.process_time() < end, items)))


def diffused(walk, model, step, seed, seconds):
    """The energy, its error from 16 long blocks, the time, and the steps of all walkers."""
    blocks = diffuse(model, walk.plan, step, seed)
    first = list(itertools.islice(blocks, 16))  # not timed, and so its warming up is free
    energies, spent = for_seconds(seconds, blocks)
    energies = energies if len(energies) >= 16 else first + energies
    means = [each.mean() for each in np.array_split(energies, 16)]
    steps = len(energies) * STEPS_BETWEEN_RESAMPLING * WALKERS
    return np.mean(energies), np.std(means, ddof=1) / 4, spent, steps


def race(spec, steps):
    walk, planning = timed(lambda: planned(spec))
    pool, model = Pool(), model_of(walk.hamiltonian, walk.plan.trial)

    def seeds():
        for seed in itertools.count(1):
            yield pool.add(walk.sample(seed, map))

    spent = for_seconds(SECONDS, seeds())[1]
    ours = solve(pool, walk.plan, "auto")
    error = math.hypot(ours.error, ours.truncation)
    trials = {step: diffused(walk, model, step, 1, TRIAL_SECONDS) for step in steps}
    fair = [s for s, (e, d, *_) in trials.items() if abs(e - ours.value) < 3 * math.hypot(d, error)]
    step = min(fair or steps[:1], key=lambda step: trials[step][1])
    energy, noise, theirs, taken = diffused(walk, model, step, 2, spent)
    lead = noise**2 * (theirs + planning) / (error**2 * (spent + planning))
    figures = f"{lead:.2g}", f"{taken * (noise / walk.plan.spread) ** 2:.2g}"
    return with_error(ours.value, error), with_error(energy, noise), step, *figures


def main():
    heading("Case", "mcfqmc", "Diffusion", "Its time step", "Our lead", "Steps a point")
    for name in selected(CASES):
        spec, target, steps = CASES[name]
        spec = spec | {"observables": False}
        row(name, *map(str, race(spec | {"target_error": target}, steps)))


if __name__ == "__main__":
    with threadpool_limits(1):  # as in a run
        for warming in (volkov(4), catalogue.helium(3), catalogue.helium(5)):
            planned(warming | {"target_error": 1e3})
        main()
