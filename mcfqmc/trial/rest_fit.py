"""The fit of the pair functions' rests to a density."""

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.physics.system import System
from mcfqmc.trial.bounded import bounded_step
from mcfqmc.trial.contacts import SHORT
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.pair import STEEP
from mcfqmc.trial.points import squared_sizes

_LARGEST_CHANGE = 0.7  # the standard deviation of one step's change of ln ψ
_FAR = 100.0  # lengths
_SHAPES = 2048
_FROZEN = 1e6  # the stiffness of a slope that is not to change


def outward(positions: Array, weights: Array) -> Array:
    """The weights times the fourth power of the system's size, normalised.

    A fit by likelihood neglects far tails. But χ is worst there, and a walker that strays so far
    stays long, so one of them could hold most of a run's variance.
    """
    tilted = weights * squared_sizes(positions) ** 2
    return np.asarray(tilted / (tilted.sum() + 1e-300))


def fit_rest(
    cores: Cores,
    rest: Array,
    terms: tuple[Array, Array],
    weights: tuple[Array, Array],
    stiffness: float,
) -> tuple[Array, float]:
    """A rest that gives points of the first weights the second, and how far ln ψ had to go."""
    (sums, means), (now, wanted), changes, rests = terms, weights, [], [rest]
    for _ in range(6):
        now = now / now.sum()
        if not np.isfinite(now + wanted).all():  # the last step has left the points behind
            return rests[max(len(rests) - 2, 0)], 1.0
        new, change = _towards(cores, rest, sums, (now, wanted), means @ wanted, stiffness)
        exponent = 2 * sums @ (new - rest).ravel()
        rest, now = new, now * np.exp(exponent - exponent.max())
        changes.append(change)
        rests.append(rest)
        if change < 0.05:
            break
    return rest, changes[0]


def _towards(
    cores: Cores,
    rest: Array,
    sums: Array,
    weights: tuple[Array, Array],
    reach: Array,
    stiffness: float,
) -> tuple[Array, float]:
    """A Newton step of the likelihood of one density under another, and the full step's size.

    `weights` are those of the same points now and as wanted, each normalised. `reach` is each
    kind's mean distance. `stiffness` holds u in check where there are no points.
    """
    (now, wanted), system = weights, cores.hamiltonian.system
    sums = sums - now @ sums
    covariance = (sums.T * (0.7 * now + 0.3 * wanted)) @ sums
    # SciPy's block_diag would do, but every run loads this file, and SciPy is slow to import.
    blocks = np.array([core.roughness for core in cores.kinds])
    # Well inside the system a contact's solved wave is right, and noise would spoil it.
    for kind in np.flatnonzero(cores.contacts):
        ends = np.append(np.sum(cores.kinds[kind].hinges, axis=0), np.inf)
        blocks[kind] += np.diag(ends < SHORT * reach[kind]) * _FROZEN * reach[kind] ** 2
    counts = np.diag(np.bincount(system.pairs[:, 2]))
    penalty = stiffness * np.einsum("kl,kij->kilj", counts, blocks).reshape(covariance.shape)
    pull, matrix = 2 * wanted @ sums - penalty @ rest.ravel(), 4 * covariance + penalty
    scale = np.diag(matrix) ** -0.5
    matrix = matrix * scale * scale[:, None] + 1e-12 * np.eye(len(scale))
    most = cores.most_steps(rest, reach).ravel()
    step = scale * bounded_step(matrix, pull * scale, most / scale)
    change = float(np.sqrt(step @ covariance @ step))
    step = np.minimum(step * min(1, _LARGEST_CHANGE / max(change, 1e-12)), most)
    step = step.reshape(rest.shape)
    return rest + _share_held(cores, rest, step) * step, change


def _modes(system: System) -> Array:
    """Shapes on a line, among which springs are softest: species move whole, or one spreads."""
    wholes = np.random.default_rng(0).normal(size=(_SHAPES, len(system.counts)))[:, system.species]
    members = system.species == np.flatnonzero(np.array(system.counts) > 1)[:, None]
    spreads = members * (members.cumsum(axis=1) - (members.sum(axis=1, keepdims=True) + 1) / 2)
    return np.vstack([wholes[: _SHAPES * (len(system.counts) > 1)], spreads])[..., None]


def _share_held(cores: Cores, rest: Array, step: Array) -> float:
    """Of a step, so that ψ keeps half of its fall far out.

    The u of a repulsion without limit may grow as fast as that of its trap falls.
    """
    if not any(core.power and core.problem.limit < 0 for core in cores.kinds):
        return 1.0
    system = cores.hamiltonian.system
    distances = _FAR * cores.lengths.max() * system.distances(_modes(system))
    sums = [
        ((distances[:, system.pairs_of(kind)] / core.length) ** core.power).sum(axis=1)
        for kind, core in enumerate(cores.kinds)
    ]
    falls = ([core.decay[1] for core in cores.kinds] - rest[:, STEEP]) @ sums
    return 1 / max(1.0, float(np.max(2 * step[:, STEEP] @ sums / falls)))
