"""The points on which the optimiser integrates: a quadrature for a pair, else a broad sample."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.guide import Moves
from mcfqmc.streams import Purpose, Spread, stream
from mcfqmc.trial.metropolis import Chains, tempered_power
from mcfqmc.trial.model import Model

GROUPS = 4
CHAINS = 64  # in each group
_PANELS = 256
_SQUEEZE = 0.05
_SQUEEZED_SHARE = 8  # one point in so many


@dataclass(frozen=True, eq=False)
class Points:
    """A quadrature rule or a sample: ∫ f ∝ Σ exp(log_measure) f(positions)."""

    positions: Array  # (n, A, d)
    log_measure: Array
    chances: Array | None = None  # that each had of being kept, if they are thinned

    @property
    def counts(self) -> Array:
        """(n,) how many of the points that were drawn each one stands for."""
        return np.ones(len(self.log_measure)) if self.chances is None else 1 / self.chances

    def weights(self, model: Any) -> Array:
        """(n,) for ψ², summing to 1."""
        return self.shares(model.log_guide(self.positions))

    def shares(self, log_guide: Array) -> Array:
        """The same from ln ψ."""
        exponent = self.log_measure + 2 * log_guide
        weights = np.exp(exponent - exponent.max())
        return np.asarray(weights / weights.sum())


def scatter(terms: Array, chains: int = CHAINS) -> float:
    """The standard error of a sum over a sample's points, from the sums of its chains."""
    by_chain = terms.reshape(GROUPS, -1, chains).sum(axis=1)
    return float(np.sqrt(chains * by_chain.var(axis=1).sum()))


def with_close_pairs(points: Points, model: Model) -> Points:
    """The same integral, with the part where two particles nearly meet left to points of its own.

    A sample has too few points there to hold the sharp functions of P. They would run wild, and
    give the local energy a narrow spike whose rare hits skew every estimate. The new points are
    old ones with the distance of one pair scaled down.
    """
    system, reach = model.system, _SQUEEZE * model.trial.length
    stride = _SQUEEZED_SHARE * len(system.pairs) + 1  # odd, so that it visits every chain

    def log_share(positions: Array, pair: int | None) -> Array:
        claims = 20 * np.exp(-np.minimum((system.distances(positions) / reach) ** 2, 300))
        return np.asarray(np.log((1 if pair is None else claims[:, pair]) / (1 + claims.sum(1))))

    parts = [(points.positions, points.log_measure + log_share(points.positions, None))]
    for pair, (i, j, _) in enumerate(system.pairs):
        positions = points.positions[pair::stride].copy()
        closing = (1 - _SQUEEZE) * (positions[:, j] - positions[:, i])
        mobility = 1 / system.masses[[i, j]]
        positions[:, i] += closing * mobility[0] / mobility.sum()
        positions[:, j] -= closing * mobility[1] / mobility.sum()
        measure = points.log_measure[pair::stride] + math.log(stride * _SQUEEZE**system.dimensions)
        parts.append((positions, measure + log_share(positions, pair)))
    positions, logs = map(np.concatenate, zip(*parts, strict=True))
    return Points(positions, logs)


def _quadrature(model: Model) -> Points:
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x = ((np.arange(_PANELS)[:, None] + 0.5 + 0.5 * nodes) / _PANELS).ravel()
    r = model.trial.length * x / (1 - x)
    measure = np.tile(weights, _PANELS) * r ** (model.system.dimensions - 1) / (1 - x) ** 2
    return Points(model.system.on_axis(r), np.log(measure))


class Sampler:
    """Chains that follow ψ as it changes, and some that keep to a compact guide.

    A polynomial runs wild wherever there are no points. A lower power of ψ puts some in the tails
    and the cores. The compact guide puts some in the range of the potential, however wide ψ grows:
    a halo depends on that region, and the states below an excited one live there.
    """

    def __init__(self, compact: Model, spread: Spread) -> None:
        compact, self._spread = compact.filled, spread
        usual, length = tempered_power(compact), compact.trial.length
        step = 0.3 * length * math.sqrt(compact.system.masses.min())
        seeds = stream(Purpose.OPTIMISER).spawn(GROUPS)
        self._chains = [Chains(compact, CHAINS, length, seed) for seed in seeds]
        self._moves = [
            chains.tune(Moves(power, step, length), 8)
            for chains, power in zip(self._chains, (usual, usual, 4 * usual - 6, 2.0), strict=True)
        ]

    def draw(self, model: Model, count: int) -> Points:
        if model.system.size == 2:
            return _quadrature(model)
        model = model.filled
        for chains in self._chains[:-1]:
            chains.model = model
        steps, models = 4 + model.system.size // 2, (model, self._chains[-1].model)

        def group(n: int) -> Array:
            chains = self._chains[n]
            moves = self._moves[n] = chains.tune(self._moves[n], 2)
            chains.advance(moves, 40)
            return chains.positions(chains.advance(moves, steps, count // (CHAINS * GROUPS)))

        positions = np.concatenate(list(self._spread(group, range(GROUPS))))
        found = self._spread(lambda each: each.log_guide(positions), models)
        logs = dict(zip(models, found, strict=True))
        exponents = np.array(
            [m.power * logs[c.model] for m, c in zip(self._moves, self._chains, strict=True)]
        )
        return Points(positions, balanced(exponents))


def balanced(exponents: Array) -> Array:
    """The log measure of points that came in equal shares from densities exp(exponents[group]).

    Their density is a sum over the groups, each over its integral, which the sample gives too.
    """
    densities = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    integrals = densities.mean(axis=1)
    for _ in range(20):
        measure = 1 / np.maximum(1 / integrals @ densities, 1e-300)
        integrals = densities @ measure
    return np.asarray(np.log(measure))


def squared_sizes(positions: Array) -> Array:
    """(n, A, d) -> (n,) the mean square distance of the particles from their middle."""
    return np.asarray(positions.var(axis=1).sum(axis=1))
