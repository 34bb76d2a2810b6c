"""What a rigid cluster's energy may lack, if its trial function has weight in other isomers."""

import numpy as np

from mcfqmc.physics.isomers import isomers_of
from mcfqmc.records import Sampling
from mcfqmc.streams import Purpose, Spread, stream
from mcfqmc.trial.mixer import Mixers
from mcfqmc.trial.solution import Solution
from mcfqmc.trial.solved import SolvedModel

_MOVES = 3000  # about as many as a chain makes in a block


def misplaced(model: SolvedModel, found: Solution, sampling: Sampling, spread: Spread) -> float:
    """From the shapes to which chains have strayed by the end of a block."""
    if not (isomers := isomers_of(model.hamiltonian)):
        return 0.0
    seed = stream(Purpose.TUNING, 2**16)
    mixers = Mixers(model.sampled(sampling), sampling.points, sampling.step, seed, spread)
    positions = mixers.drawn(sampling.power, _MOVES, 1)
    values = model.products(positions)
    logs = 2 * values.log_guide
    logs -= sampling.power * model.shared.log_guide(model.sampled(sampling), positions)
    weights = values.norms * np.exp(logs - logs.max())
    return isomers.excess(positions, weights, found.state.energy - found.states[0].energy)
