"""What a walk would make of a `SolvedTrial`, roughly. The search grows it while that is poor."""

from mcfqmc.trial import slow
from mcfqmc.trial.solved import SECONDS_PER_OPERATION, move_cost
from mcfqmc.trial.step import Step

_LEAST_POINTS = 2e5  # as many as the shortest walk costs


def _point_seconds(step: Step) -> float:
    model = step.model
    moves = 17 * move_cost(model.system, None) + 3 * model.move_cost
    return (model.point_cost + moves) * SECONDS_PER_OPERATION


def walk_seconds(step: Step, error: float) -> float:
    """To reach that error."""
    model, spread = step.model, step.state.spread
    scale = step.kinetic / (model.system.size - 1)
    noise = spread * (1 + 4 * spread / scale)
    if not model.hamiltonian.is_central:  # r is large only at short distances, where points crowd
        noise = 0.8 * spread
    return 3 * (noise / error) ** 2 * _point_seconds(step)


def saving(step: Step, error: float) -> float:
    """The seconds that a better trial function might take off the walk."""
    return 0.6 * (walk_seconds(step, error) - _LEAST_POINTS * _point_seconds(step))


def truncation(step: Step, threshold: float) -> float:
    """For the nuclei and atoms in which that limits the walk before noise does; else zero."""
    size = step.state.spread**2 / step.kinetic
    if not step.model.hamiltonian.is_central:
        return 0.01 * size
    has_core = step.model.system.nucleons or slow.has_shells(step.model.hamiltonian)
    return 0.4 * size * bool(has_core and slow.is_slow(step, threshold))
