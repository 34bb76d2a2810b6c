"""What the free walk would make of a `Trial`, roughly. A search enriches it while that is poor."""

import math

import numpy as np

from mcfqmc.trial import stars
from mcfqmc.trial.model import Model
from mcfqmc.trial.solution import Effort, Solution

# A walk's variance over that of independent points, by the number of particles: Sobol points help.
_LUCK = (1.0, 1.0, 1.0, 0.2, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0)
_SMOOTH = 0.25  # of that, with S: its residual has far less fine detail than a polynomial leaves


def _height(found: Solution) -> float:
    """The largest |V| of a pair, over <T>."""
    hamiltonian = found.model.hamiltonian
    r = hamiltonian.length * np.geomspace(1e-3, 3, 40)
    kinds = range(len(hamiltonian.system.kinds))
    return max(np.abs(hamiltonian.central(k)(r)).max() for k in kinds) / found.kinetic


def is_gentle(found: Solution) -> bool:
    """Whether V is nowhere far larger than <T>. Else a small basis hides rare, large errors."""
    return _height(found) < 5


def will_converge(found: Solution, effort: Effort) -> bool:
    """Whether the truncation will be below the target.

    In a core that is high beside one particle's kinetic energy, the free fraction gets only part of
    its correction before noise stops it. So that correction must be small to begin with.
    """
    is_small = found.state.spread**2 / found.kinetic < 2 * (effort.target or 0)
    return is_small or _height(found) * (found.model.system.size - 1) < 8


def walk_seconds(found: Solution, effort: Effort) -> float:
    """`usual_seconds`, if that can be trusted to be enough."""
    return usual_seconds(found, effort.target) if effort.target and is_gentle(found) else math.inf


def usual_seconds(found: Solution, target: float) -> float:
    """To reach the target, from counted work."""
    model = found.model
    assert isinstance(model, Model)
    size, terms = model.system.size, len(model.trial.features)
    point = 1e-9 * (12 * size * size + 0.25 * size * terms) * model.hamiltonian.components
    point += 2e-11 * stars.cost(model.system, model.trial.stars)
    scale = min(found.kinetic / (size - 1), found.next_energy - found.state.energy)
    noise = found.state.spread * (1 + 4 * found.state.spread / max(scale, 1e-300))
    luck = _LUCK[min(size, len(_LUCK) - 1)] * (_SMOOTH if model.trial.stars and size < 9 else 1)
    return luck * (noise / target) ** 2 * point
