"""What the free walk would make of a `Trial`, roughly. A search enriches it while that is poor."""

import math

import numpy as np

from mcfqmc.trial import stars
from mcfqmc.trial.model import Model
from mcfqmc.trial.solution import Effort, Solution

# A walk's variance over that of independent points, by the number of particles: Sobol points help.
_LUCK = (1.0, 1.0, 1.0, 0.2, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0)
_SMOOTH = 0.25  # of that, with S: its residual has far less fine detail than a polynomial leaves


def is_gentle(found: Solution) -> bool:
    """Whether V is nowhere far larger than <T>. Else a small basis hides rare, large errors."""
    hamiltonian = found.model.hamiltonian
    r = hamiltonian.length * np.geomspace(1e-3, 3, 40)
    kinds = range(len(hamiltonian.system.kinds))
    return max(np.abs(hamiltonian.central(k)(r)).max() for k in kinds) < 5 * found.kinetic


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
