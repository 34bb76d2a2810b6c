"""Chains that sample a power of a tabled guide."""

import math

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.chains import mix
from mcfqmc.kernels.functions import new_stream
from mcfqmc.kernels.layout import new_work
from mcfqmc.kernels.simd import LANES, aligned, from_lanes, to_lanes
from mcfqmc.kernels.tables import TabledGuide
from mcfqmc.physics.system import System
from mcfqmc.records import Sampling
from mcfqmc.streams import Spread

_ACCEPTANCE = 0.6
_MIXERS = 4
# The stored points already follow their density, and a path goes on settling while it warms.
_RELAXATIONS = 6


def settling_moves(sampling: Sampling) -> int:
    return math.ceil(60 + _RELAXATIONS * sampling.relaxation)


class Mixer:
    """Independent chains, in whole batches, from `positions` (n, A, d)."""

    def __init__(
        self, guide: TabledGuide, positions: Array, step: float, seed: np.random.SeedSequence
    ) -> None:
        self.guide, self.step, self.shape = guide, float(step), positions.shape[1:]
        self.batches = to_lanes(positions.reshape(len(positions), -1))
        self.stream = new_stream(seed)
        self.acceptance, self.log_guides = math.nan, aligned(0)  # of the last `advance`

    @classmethod
    def from_cloud(
        cls, guide: TabledGuide, system: System, count: int, seed: np.random.SeedSequence
    ) -> "Mixer":
        own, compiled = seed.spawn(2)
        size = 0.5 * guide.length * system.size ** (1 / system.dimensions)
        cloud = np.random.default_rng(own).normal(0, size, (count, system.size, system.dimensions))
        cloud -= np.einsum("i,nid->nd", system.centre_weights, cloud)[:, None]
        return cls(guide, cloud, 0.2 * guide.length * math.sqrt(system.masses.min()), compiled)

    @classmethod
    def resumed(
        cls, guide: TabledGuide, sampling: Sampling, seed: np.random.SeedSequence
    ) -> "Mixer":
        """One batch, which has forgotten the stored points that it started from."""
        own, compiled = seed.spawn(2)
        mixer = cls(
            guide,
            np.random.default_rng(own).choice(sampling.points, LANES),
            sampling.step,
            compiled,
        )
        mixer.advance(sampling.power, settling_moves(sampling))
        return mixer

    def forget(self, sampling: Sampling) -> Array:
        """Points of ψ², from those of the tempered density."""
        return self.advance(2.0, settling_moves(sampling))

    def advance(self, power: float, moves: int, samples: int = 1) -> Array:
        """Take `samples` from each chain, `moves` apart, as batches (n, A d, LANES)."""
        count, rows, _ = self.batches.shape
        taken, self.log_guides = aligned(samples * count, rows), aligned(samples * count)
        self.acceptance = mix(
            self.guide, new_work(self.guide), float(power), self.step, self.stream, self.batches,
            aligned(2 * rows + 2), moves, taken, self.log_guides,
        )  # fmt: skip
        return taken

    def positions(self, batches: Array) -> Array:
        return from_lanes(batches).reshape(-1, *self.shape)

    def tune(self, power: float, rounds: int) -> None:
        for _ in range(rounds):
            self.advance(power, 16)
            self.step *= math.exp(1.5 * (self.acceptance - _ACCEPTANCE))


class Mixers:
    """Chains from `positions` (n, A, d), in groups that threads can share."""

    def __init__(
        self,
        guide: TabledGuide,
        positions: Array,
        step: float,
        seed: np.random.SeedSequence,
        spread: Spread,
    ) -> None:
        seeds = enumerate(seed.spawn(_MIXERS))
        self._groups = [Mixer(guide, positions[n::_MIXERS], step, own) for n, own in seeds]
        self._spread = spread

    def tune(self, power: float, rounds: int) -> float:
        """As `Mixer.tune`. Returns the usual step."""
        list(self._spread(lambda each: each.tune(power, rounds), self._groups))
        return float(np.exp(np.mean(np.log([each.step for each in self._groups]))))

    def follow(self, guide: TabledGuide) -> None:
        for each in self._groups:
            each.guide = guide

    def drawn(self, power: float, moves: int, samples: int) -> Array:
        """(samples × chains, A, d) positions."""
        return self._groups[0].positions(self.advance(power, moves, samples)[0])

    def advance(self, power: float, moves: int, samples: int = 1) -> tuple[Array, Array]:
        """As `Mixer.advance`, and ln ψ there."""
        parts = list(self._spread(lambda each: each.advance(power, moves, samples), self._groups))

        def joined(arrays: list[Array]) -> Array:
            shape = arrays[0].shape[1:]
            return np.hstack([each.reshape(samples, -1, *shape) for each in arrays]).reshape(
                -1, *shape
            )

        return joined(parts), joined([each.log_guides for each in self._groups])
