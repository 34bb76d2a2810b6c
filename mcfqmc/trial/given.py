"""A finished trial function, measured anew as a search would measure its own."""

import math

from mcfqmc.streams import Spread
from mcfqmc.trial.linear import measured_on
from mcfqmc.trial.solution import Solution
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.survey import Survey


def as_it_is(model: SolvedModel, spread: Spread, count: int = 12_288) -> Solution:
    """The levels beside it are not measured."""
    trial = model.trial
    survey = Survey(model.shared, model.shared.cores.start(), spread)
    for each in (0, count):  # the chains need a first draw to get there
        points = survey.draw(trial.guide, trial.lead, trial.rest, each)
    state, kinetic = measured_on(model, points)
    return Solution(model, [state], math.inf, abs(kinetic))
