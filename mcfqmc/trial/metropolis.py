"""Metropolis chains for a power of the guide ψ, or for |χ|, and the tuning of their moves."""

import math
from collections.abc import Callable

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.functions import new_stream
from mcfqmc.kernels.guide import Moves, metropolis
from mcfqmc.kernels.simd import LANES, aligned, from_lanes, to_lanes
from mcfqmc.physics.system import System
from mcfqmc.records import Sampling
from mcfqmc.streams import Purpose, stream
from mcfqmc.trial.model import Model

_ACCEPTANCE = 0.65
_TUNING_CHAINS = 128
_MAGNITUDE_ROUNDS = 60


def tempered_power(model: Model) -> float:
    """A little less than 2: the trial is worst where ψ is small, so more points go there."""
    return 2 - 0.7 / math.sqrt(model.system.freedom + 3)


class Chains:
    """Independent chains, in whole batches. They start from a Gaussian cloud."""

    def __init__(self, model: Model, count: int, size: float, seed: np.random.SeedSequence) -> None:
        self.model, self.work = model, model.new_work()
        own, compiled = seed.spawn(2)
        self.random, self.stream = np.random.default_rng(own), new_stream(compiled)
        system = model.system
        cloud = self.random.normal(
            0, size, (-(-count // LANES) * LANES, system.size, system.dimensions)
        )
        cloud -= np.einsum("i,nid->nd", system.centre_weights, cloud)[:, None]
        self.batches = to_lanes(cloud.reshape(len(cloud), -1))
        self.acceptance, self.log_guides = math.nan, aligned(0)  # of the last `advance`

    def advance(self, moves: Moves, steps: int, samples: int = 1) -> Array:
        """Take `samples` from each chain, `steps` moves apart, as batches (n, A d, LANES)."""
        count, rows, _ = self.batches.shape
        taken, state = aligned(samples * count, rows), aligned(2 * rows + 2)
        guide, logs = self.model.guide, aligned(len(taken))
        self.log_guides = logs
        self.acceptance = metropolis(
            guide, self.work, moves, self.stream, self.batches, state, steps, taken, logs
        )
        return taken

    def positions(self, batches: Array) -> Array:
        """Batches as (n, A, d)."""
        return from_lanes(batches).reshape(-1, self.model.system.size, self.model.system.dimensions)

    def tune(self, moves: Moves, rounds: int) -> Moves:
        for _ in range(rounds):
            positions = self.positions(self.advance(moves, 10))
            masses = np.nan_to_num(self.model.system.masses, posinf=0.0)
            spread = math.sqrt(
                np.mean(positions**2, axis=(0, 2)) @ masses / np.count_nonzero(masses)
            )
            step = moves.step * math.exp(1.5 * (self.acceptance - _ACCEPTANCE))
            moves = Moves(moves.power, step, 4 * spread)
        return moves


def tune(model: Model, power: float) -> Sampling:
    """Find the moves that suit ψ**power, and how long they take to forget where they began."""
    length = model.trial.length
    chains = Chains(model, _TUNING_CHAINS, length, stream(Purpose.TUNING))
    moves = chains.tune(
        Moves(power, 0.3 * length * math.sqrt(model.system.masses.min()), length), 24
    )
    positions, memory = relaxation(
        model.system, 0.1 * length, lambda n: chains.positions(chains.advance(moves, n, 100))
    )
    return Sampling(power, moves.step, moves.leap, rounded_size(positions), memory)


def relaxation(system: System, core: float, draw: Callable[[int], Array]) -> tuple[Array, float]:
    """The last points, and the moves in which the system's size forgets itself.

    `draw(stride)` gives (samples × chains, A, d) with 100 samples, `stride` moves apart.
    """
    for stride in (1, 2, 4, 8, 16, 32, 64, 128, 256):
        positions = draw(stride)
        distances = np.log(system.distances(positions) + core)
        kinds = [system.pairs_of(kind) for kind in range(len(system.kinds))]
        sizes = np.array([distances[:, pairs].mean(axis=1) for pairs in kinds])
        sizes = (sizes - sizes.mean(axis=1, keepdims=True)).reshape(len(kinds), 100, -1)
        lagged = np.mean(sizes[:, 4:] * sizes[:, :-4], axis=(1, 2)) / sizes.var(axis=(1, 2))
        memory = float(np.clip(lagged.max(), 0.03, 0.9))
        if memory < 0.12:  # this far down, the slowest motion is what is left
            break
    return positions, -4 * stride / math.log(memory)


def rounded_size(positions: Array) -> float:
    """It sets the histograms' bins, which must not vary from one CPU to another."""
    return float(f"{math.sqrt(np.mean(positions**2)):.2g}")


def thermalised(
    model: Model, sampling: Sampling, count: int, seed: np.random.SeedSequence
) -> tuple[Chains, Moves]:
    chains = Chains(model, count, sampling.size, seed)
    moves = Moves(float(sampling.power), float(sampling.step), float(sampling.leap))
    chains.advance(moves, math.ceil(40 + 20 * sampling.relaxation))
    return chains, moves


def sample_magnitude(
    model: Model, sampling: Sampling, count: int, seed: np.random.SeedSequence
) -> Array:
    """`count` independent points (count, A, d) of |χ|, with `sampling` tuned for ψ itself.

    A run of moves that is reversible for ψ is a proposal for |χ|, to be accepted with the
    ratio of |χ|/ψ.
    """
    chains, moves = thermalised(model, sampling, count, seed)

    def magnitude() -> Array:
        values = model.values(chains.positions(chains.batches))
        rest = np.exp(values.log_guide - chains.log_guides.ravel()) if model.trial.stars else 1
        return np.abs(values.trial[0] * rest).reshape(-1, 1, LANES)

    if model.trial.features != ((),) or model.trial.stars:
        now = magnitude()
        for _ in range(_MAGNITUDE_ROUNDS):
            before = chains.batches.copy()
            chains.advance(moves, math.ceil(sampling.relaxation))
            new = magnitude()
            refused = chains.random.random(now.shape) * now >= new
            np.copyto(chains.batches, before, where=refused)
            now = np.where(refused, now, new)
    return chains.positions(chains.batches)[:count]
