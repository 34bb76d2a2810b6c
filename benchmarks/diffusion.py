"""Importance-sampled diffusion Monte Carlo on mcfqmc's own trial function and kernels.

Walkers drift along ∇ln ψ, and a Metropolis test with χ² makes their distribution exact for any time
step. Weights follow the local energy of χ, with the time step scaled by the acceptance (Reynolds,
Ceperley, Alder and Lester, 1982). Each step takes one evaluation, as in the residual walk.
"""

import itertools

import numpy as np

from mcfqmc.kernels import local as series
from mcfqmc.kernels import tabled
from mcfqmc.kernels.functions import exp, log, new_stream, uniform
from mcfqmc.kernels.guide import draw_noise, drift_time, square_norm
from mcfqmc.kernels.jit import by_type, kernel
from mcfqmc.kernels.layout import ENERGY, LOG_GUIDE, TRIAL, Guide
from mcfqmc.kernels.simd import aligned, from_lanes, full, if_less, lanes, to_lanes
from mcfqmc.kernels.tables import TabledGuide
from mcfqmc.trial.metropolis import thermalised
from mcfqmc.trial.mixer import Mixer

WALKERS = 256
STEPS_BETWEEN_RESAMPLING = 50

evaluate = by_type(0, {Guide: series.evaluate, TabledGuide: tabled.evaluate})


@kernel
def _advance(guide, forces, program, work, stream, states, time, offset, steps, sums):
    """states (batches, 2 rows + 4): position, force, |force|², ln χ², local energy, weight."""
    position, force, noise = lanes(work.position), lanes(work.force), lanes(work.noise)
    state, local, total, rows = lanes(states), lanes(work.local), lanes(sums), len(work.position)
    variance, last = 2 * forces.kinetic * time, 2 * rows
    for n in range(len(states)):
        for _ in range(steps):
            draw_noise(guide, work, stream)
            drift, forward = drift_time(state[n, last], full(variance), rows), full(0.0)
            for row in range(rows):
                forward += noise[row] * noise[row]
                noise[row] = drift * state[n, rows + row] + variance**0.5 * noise[row]
                position[row] = state[n, row] + noise[row]
            evaluate(guide, forces, program, work)
            square = square_norm(work.force)
            drift, backward = drift_time(square, full(variance), rows), full(0.0)
            for row in range(rows):
                backward += (noise[row] + drift * force[row]) * (noise[row] + drift * force[row])
            density = 2.0 * lanes(work.scalars)[LOG_GUIDE] + log(local[TRIAL, 0] * local[TRIAL, 0])
            ratio = density - state[n, last + 1] + 0.5 * (forward - backward / variance)
            chance = if_less(ratio, 0.0, exp(ratio), 1.0)
            # Averaging over the test's two outcomes costs nothing, and lowers the variance.
            old, new = state[n, last + 2], local[ENERGY, 0] / local[TRIAL, 0]
            energy = old + chance * (new - old)
            state[n, last + 3] *= exp(time * chance * (offset - 0.5 * (old + energy)))
            total[0] += state[n, last + 3]
            total[1] += state[n, last + 3] * energy
            draw = uniform(stream)
            for row in range(rows):
                state[n, row] = if_less(draw, chance, position[row], state[n, row])
                state[n, rows + row] = if_less(draw, chance, force[row], state[n, rows + row])
            state[n, last] = if_less(draw, chance, square, state[n, last])
            state[n, last + 1] = if_less(draw, chance, density, state[n, last + 1])
            state[n, last + 2] = if_less(draw, chance, new, old)


def diffuse(model, plan, time, seed):
    """Yields the mean energy of each block of steps, for identical particles of unit mass."""
    starting, walking, resampling = np.random.SeedSequence(seed).spawn(3)
    if plan.guiding:
        mixer = Mixer.resumed(model.walked, plan.sampling, starting)
        batches = mixer.advance(2.0, int(4 * plan.sampling.relaxation) + 1, WALKERS // 16)
    else:
        batches = thermalised(model, plan.sampling, WALKERS, starting)[0].batches
    rows, random = batches.shape[1], np.random.default_rng(resampling)
    states = aligned(len(batches), 2 * rows + 4)
    # With this density, the first move is always taken and fills in the rest.
    states[:, :rows], states[:, -3], states[:, -2], states[:, -1] = (
        batches,
        -1e9,
        plan.centre,
        1,
    )
    kernels = (model.guide, model.forces, model.program, model.new_work(), new_stream(walking))
    for block in itertools.count(-2 - int(5 / (time * STEPS_BETWEEN_RESAMPLING * plan.gap))):
        sums = aligned(2)
        _advance(*kernels, states, time, plan.centre, STEPS_BETWEEN_RESAMPLING, sums)
        if block >= 0:
            yield sums[1].sum() / sums[0].sum()
        walkers = from_lanes(states)
        reached = np.cumsum(walkers[:, -1])
        marks = (np.arange(WALKERS) + random.random()) * reached[-1] / WALKERS
        states = to_lanes(walkers[np.searchsorted(reached, marks)])
        states[:, -1] = 1
