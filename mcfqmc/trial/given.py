"""A finished trial function from a file, measured as a search would measure its own."""

import math

from mcfqmc.streams import Spread
from mcfqmc.trial.linear import measured_on
from mcfqmc.trial.solution import Solution
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.survey import Survey

_POINTS = 12_288


def as_it_is(model: SolvedModel, spread: Spread) -> Solution:
    """Taken for the lowest level."""
    trial = model.trial
    survey = Survey(model.shared, model.shared.cores.start(), spread)
    for count in (0, _POINTS):  # the chains need a first draw to get there
        points = survey.draw(trial.guide, trial.lead, trial.rest, count)
    state, kinetic = measured_on(model, points)
    return Solution(model, [state], math.inf, abs(kinetic))
