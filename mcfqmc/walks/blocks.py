"""What the residual walks share: a seed is made of independent blocks, and each gives moments."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.simd import LANES
from mcfqmc.physics.observables import Observables, Scored
from mcfqmc.records import Sample, WalkerSets
from mcfqmc.streams import Spread

BLOCKS = 16
LARGEST_BLOCK = 8192

Task = Callable[[np.random.SeedSequence, int, int], list[Sample]]
"""Gives blocks, from a stream, a number of batches, and how many walkers of each set to keep."""


def moments_from(kinetic_term: Array, residual: Array, scores: Array) -> Array:
    """m_0 = <χ|E - H0|χ>, m_1 - m_0 = <χ|r>, and the second differences are the d_k (steps, E)."""
    differences = residual + np.vstack([np.zeros_like(residual), np.cumsum(scores, axis=0)])
    return np.vstack([kinetic_term, kinetic_term + np.cumsum(differences, axis=0)]).T


def over_guide(log_guide: Array) -> Array:
    """1/ψ. Where that would overflow, a walker has long since lost its weight."""
    return np.asarray(np.exp(np.minimum(-log_guide, 300)))


def observed(
    observables: Observables | None, sets: Callable[[int], Sequence[Scored]], blocks: int
) -> list[tuple[Array, Array]]:
    """For each block, the scalars and histograms of K^k χ = χ + G r + … + G (V G)^(k-1) r.

    `sets` gives those sets of a block.
    """
    if observables is None:
        return [(np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)))] * blocks
    measured = observables.measure([each for block in range(blocks) for each in sets(block)])
    sums = (np.cumsum(each.reshape(blocks, 1, -1, *each.shape[1:]), axis=2) for each in measured)
    return list(zip(*sums, strict=True))


def in_blocks(
    task: Task,
    walkers: int,
    seed: np.random.SeedSequence,
    keep: int,
    spread: Spread,
    sharing: int = 1,
) -> Sample:
    """One seed, with `keep` walkers of each set. A task gives `sharing` blocks."""
    groups = -(-walkers // (BLOCKS * LARGEST_BLOCK))
    count = BLOCKS * groups // sharing
    batches, each = -(-walkers // (count * LANES)), -(-keep // count)
    done = spread(lambda own: task(own, batches, each), seed.spawn(count))
    blocks = [block for some in done for block in some]

    def grouped(name: str) -> Array:
        values = np.array([getattr(one, name) for one in blocks])
        return np.asarray(values.reshape(BLOCKS, groups, *values.shape[1:]).mean(axis=1))

    histograms = grouped("histograms").sum(axis=0)
    sample = Sample(0, grouped("norms"), grouped("moments"), grouped("scalars"), histograms)
    if blocks[0].step_bias.size:
        sample = replace(sample, step_bias=grouped("step_bias"))
    sets = [one.walkers for one in blocks if one.walkers]
    if not sets:
        return sample
    positions = np.concatenate([one.positions for one in sets], axis=1)
    weights = np.concatenate([one.weights for one in sets], axis=1)
    scale = weights.shape[1] / min(keep, weights.shape[1]) / count / sample.norms.mean()
    return replace(sample, walkers=WalkerSets(positions[:, :keep], scale * weights[:, :keep]))
