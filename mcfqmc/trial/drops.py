"""S for the lowest level of many bosons on the solved pair, such as a drop of helium.

Triangles cost A³ at every move of a chain, and S only A². It knows too little of angles to hold a
rigid cluster, and there it is found wanting and left out.
"""

import math
from dataclasses import replace

import numpy as np

from mcfqmc.records import Exponents, Stars, Sums
from mcfqmc.trial import stars
from mcfqmc.trial.growth import Growth
from mcfqmc.trial.newton import StarFit
from mcfqmc.trial.solution import is_better
from mcfqmc.trial.solved import SECONDS_PER_OPERATION, SolvedModel
from mcfqmc.trial.step import Step

_DEGREE, _ARMS = 12, 4
_STIFFNESS = 0.03
_MOST_ROUNDS, _POINTS_PER_PARAMETER = 10, 256
_NEEDED_GAIN = 0.7  # the share of the spread that may be left


def with_stars(growth: Growth, step: Step) -> Step:
    """Or `step` itself, if that does about as well."""
    system, spent = growth.system, growth.seconds
    reach = math.exp(np.log(system.distances(step.test.positions)).mean(axis=1) @ step.density)
    sharpest = float(growth.cores.lengths.max()) if growth.offers.is_walled else math.inf
    own = stars.blank(system, min(0.85 * reach, sharpest), _DEGREE, _ARMS)
    plain = replace(
        step.trial, rest=growth.guide, terms=Sums(reach, ((),)), coefficients=np.ones(1)
    )

    def exponents(given: Stars) -> Exponents:
        none = np.zeros((len(system.kinds), 0))
        return Exponents(none, none, 0, none[0], np.zeros((0, len(system.pairs), 0)), stars=given)

    def model_with(given: Stars) -> SolvedModel:
        return SolvedModel(growth.shared, replace(plain, exponents=exponents(given)))

    count = _POINTS_PER_PARAMETER * len(stars.parameters(own))
    fit = StarFit.around(model_with, own, step.test, _STIFFNESS, growth.spread)
    best, least, last = own, math.inf, math.inf
    for _ in range(_MOST_ROUNDS):
        growth.lead = exponents(own)
        slopes = fit.slopes(own, growth.draw(count, growth.guide))
        growth.seconds += 2 * count * stars.cost(system, own) * SECONDS_PER_OPERATION
        # The spread is the judge, since chains that lag behind S can show any energy.
        if not (spread := slopes.state.spread) < 1.1 * least:
            break
        best, least = own, min(spread, least)
        if spread > 0.95 * last:
            break
        own, last = fit.stepped(own, slopes, 2.0), spread
    growth.lead = exponents(best)
    test = growth.draw(count, growth.guide)
    found = growth.measured(step, model_with(best), test, 0.0)
    found = replace(found, seconds=max(step.seconds, 0.2 * (growth.seconds - spent)))
    if is_better(found, step, 0.1) and found.state.spread < _NEEDED_GAIN * step.state.spread:
        above = step.next_energy + min(found.state.energy - step.state.energy, 0)
        return replace(found, next_energy=above)
    growth.lead = None
    return step
