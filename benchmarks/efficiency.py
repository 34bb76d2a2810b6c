"""Error² × core-seconds against importance-sampled diffusion on the same trial function.

Both walk on one thread for the same time, measure the energy alone, and pay for the optimisation.
Our error is the noise, or the truncation if that is larger. The floor that the tables set is left
out, as both share it. The rival warms up for nothing, and runs at four time steps. Its distance
from our energy is fitted as a bias that falls with the square of the step, which is as quickly as
it can. The least noisy step counts, of those whose bias is below their noise.

The last column is the lead if the rival instead goes on to our error. Words choose cases.
"""

import itertools
import math
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import planned, volkov
from benchmarks.diffusion import diffuse
from mcfqmc.analysis.energy import solve
from mcfqmc.analysis.pool import Pool, jackknife_error
from mcfqmc.result import with_error
from mcfqmc.trial.solved import model_of
from validation import catalogue
from validation.common import heading, row, selected, shipped

SECONDS, BINS, LADDER = 12, 40, np.array([1, 2, 4, 8])
# Each with a target that takes about that long, and the rival's shortest time step.
CASES = {
    "Volkov A = 4": (volkov(4), 3e-6, 0.004),
    "Volkov A = 6": (volkov(6), 2.5e-5, 0.002),
    "Ar₃": (shipped("molecules/argon3"), 1e-6, 0.007),
    "Volkov A = 12": (volkov(12), 7e-4, 0.0013),
    "⁴He₄": (catalogue.helium(4), 0.015, 1e-5),
    "⁴He₁₀": (catalogue.helium(10), 4, 3e-6),
}


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def for_seconds(seconds, items):
    end, found = time.process_time() + seconds, []
    while time.process_time() < end:
        found.append(next(items))
    return found


def diffused(walk, model, step, seconds):
    """The energy and its error."""
    blocks = diffuse(model, walk.plan, step, 1)
    next(blocks)
    energies = for_seconds(seconds, blocks)
    means = [each.mean() for each in np.array_split(energies, min(BINS, len(energies)))]
    return np.mean(energies), np.std(means, ddof=1) / math.sqrt(len(means))


def race(spec, steps):
    walk, planning = timed(lambda: planned(spec))
    pool, model = Pool(), model_of(walk.hamiltonian, walk.plan.trial)
    seeds = (pool.add(walk.sample(seed, map)) for seed in itertools.count(1))
    spent = timed(lambda: for_seconds(SECONDS, seeds))[1]
    ours = solve(pool, walk.plan, "auto")
    noise = ours.widening * jackknife_error(ours.fit.roots)
    error = max(noise, ours.truncation - ours.floor)
    energies, noises = np.array([diffused(walk, model, step, spent) for step in steps]).T
    shares = (steps / np.hypot(noises, error)) ** 2
    biases = steps**2 * abs(shares @ (energies - ours.value)) / (shares @ steps**2)
    best = min(np.flatnonzero(biases < noises), key=noises.__getitem__, default=0)
    lead = (noises[best] / error) ** 2
    cells = [f"{planning:.0f} + {spent:.0f}", with_error(ours.value, error)]
    cells += [with_error(energies[best], noises[best]), f"{steps[best]:g}", f"{biases[best]:.1g}"]
    return *cells, f"{lead:.2g}", f"{(planning + lead * spent) / (planning + spent):.2g}"


def main():
    rival = "Diffusion", "Its time step", "Its bias"
    heading("Case", "Seconds", "mcfqmc", *rival, "Our lead", "At equal error")
    for name in selected(CASES):
        spec, target, step = CASES[name]
        row(name, *race(spec | {"observables": False, "target_error": target}, step * LADDER))


if __name__ == "__main__":
    with threadpool_limits(1):  # as in a run
        for warming in (volkov(4), catalogue.helium(3), catalogue.helium(5)):
            planned(warming | {"target_error": 1e3})
        main()
