"""The density on which <χ|r> is measured for a `SolvedTrial`.

An optimised trial function is worst where it is small, and where particles meet. Points of χ² would
seldom go there, and would give the estimate heavy tails.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.records import Sampling
from mcfqmc.streams import Purpose, Spread, stream
from mcfqmc.trial.guiding import SHARES, between, holds_chains
from mcfqmc.trial.metropolis import relaxation, rounded_size
from mcfqmc.trial.mixer import Mixers
from mcfqmc.trial.points import Points, squared_sizes
from mcfqmc.trial.products import Products
from mcfqmc.trial.rest_fit import fit_rest, outward
from mcfqmc.trial.slow import Breathing, Slack
from mcfqmc.trial.solved import SolvedModel
from mcfqmc.trial.survey import Survey, closing

_SURVEYED, _STORED = 24_576, 128
_CONFIRMING = 12  # further surveys
_REMOTE, _REMOTE_IF_FAR = 3e4, 300  # a point's share of <r|r> over its share of ψ²
_WITHIN = 0.995
_TAIL_WEIGHT = 0.07  # of the root of the fourth moment, beside the variance


class Residual(NamedTuple):
    spread: float  # of the local energy
    unreached: float = 0.0  # the energy that could be gained where paths hardly ever go
    slack: Slack = Slack()  # and by a change of size, roughly


def _shares(logs: Array) -> Array:
    return np.asarray(np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum())


def _best(
    model: SolvedModel, points: Points, values: Products, energy: float
) -> tuple[Array, float, float]:
    """A rest that is fitted to the noise, and the power and closeness that then do best."""
    shared, system = model.shared, model.system
    norms, terms = points.shares(values.log_guide) * [values.norms, values.shifts(energy)]
    norms, terms = norms / norms.sum(), np.abs(terms) / (np.abs(terms).sum() + 1e-300)
    terms += 0.1 * norms
    now = points.shares(shared.log_guide(model.walked, points.positions))
    wanted = (terms + 0.3 * norms + 0.1 * outward(points.positions, terms)) / 1.5
    functions = shared.rest_terms(points.positions)
    rest = fit_rest(shared.cores, model.trial.guide, functions, (now, wanted), 0.1)[0]
    plain, close = (
        shared.log_guide(shared.guide(rest, model.trial.lead, each), points.positions)
        for each in (0.0, 1.0)
    )
    costs = {}
    for lower, share in itertools.product(range(1, 6), (0, 0.35, 0.7, 1.0, 1.3)):
        power = round(2 * math.exp(-0.45 * lower / math.sqrt(system.freedom + 3)), 2)
        closeness = round(share * closing(system) / power, 2)
        density = _shares(points.log_measure + power * (plain + closeness * (close - plain)))
        squares = (terms / density.clip(1e-70)) ** 2
        waste = math.sqrt(np.sum(norms**2 / density.clip(1e-70)))  # which the observables feel
        tails = _TAIL_WEIGHT * math.sqrt(density @ squares**2)
        costs[power, closeness] = (density @ squares + tails) * waste
    power, closeness = min(costs, key=costs.__getitem__)
    for share in SHARES:
        own, raised = between(model.trial.guide, rest, share), round(2 - share * (2 - power), 2)
        guide = shared.guide(own, model.trial.lead, share * closeness)
        if holds_chains(model, guide, raised, points.positions, norms):
            return own, raised, share * closeness
    return model.trial.guide, 2.0, 0.0


def _is_far(positions: Array, norms: Array) -> Array:
    """Past nearly all of the norm. Few paths start there, and none has the time to get there."""
    sizes = squared_sizes(positions)
    edge = np.quantile(sizes, _WITHIN, weights=norms, method="inverted_cdf")
    return np.asarray(sizes > edge)


def _residual(
    model: SolvedModel, points: Points, values: Products, energy: float, excitation: float
) -> Residual:
    """The gain is r² over the `excitation`, or in a core over the far higher local energy."""
    norms, squares = points.shares(values.log_guide) * [values.norms, values.squares(energy)]
    walked = points.shares(model.shared.log_guide(model.walked, points.positions))
    limit = np.where(_is_far(points.positions, norms), _REMOTE_IF_FAR, _REMOTE)
    is_remote = squares > limit * squares.sum() * walked
    gain = np.minimum(squares / excitation, np.sqrt(squares * norms))[is_remote].sum()
    return Residual(math.sqrt(squares.sum() / norms.sum()), float(gain / norms.sum()))


def _unreached(model: SolvedModel, energy: float, excitation: float, survey: Survey) -> float:
    """From many points, since a few rare ones make most of it."""
    trial, found = model.trial, []
    for _ in range(_CONFIRMING):
        points = survey.draw(trial.guide, trial.lead, trial.rest, _SURVEYED)
        found.append(_residual(model, points, model.products(points.positions), energy, excitation))
    return float(np.mean([each.unreached for each in found]))


def tune(
    model: SolvedModel, energy: float, excitation: float, target: float, spread: Spread
) -> tuple[Sampling, Residual]:
    """The density, with moves for it and points that follow it; and what the survey saw of r."""
    system, trial = model.system, model.trial
    survey = Survey(model.shared, model.shared.cores.start(), spread)
    points = survey.draw(trial.guide, trial.lead, trial.rest, _SURVEYED)
    values = model.products(points.positions)
    rest, power, closeness = _best(model, points, values, energy)
    guide = model.shared.guide(rest, trial.lead, closeness)
    logs = model.shared.log_guide(guide, points.positions)
    shares = np.cumsum(_shares(points.log_measure + power * logs))
    chosen = np.searchsorted(shares, (np.arange(_STORED) + 0.5) / _STORED)
    start = points.positions[chosen]
    start = start - np.einsum("i,nid->nd", system.centre_weights, start)[:, None]
    step = 0.1 * guide.length * math.sqrt(system.masses.min())
    mixers = Mixers(guide, start, step, stream(Purpose.TUNING), spread)
    step = mixers.tune(power, 25)
    positions, moves = relaxation(system, 0.1 * guide.length, lambda n: mixers.drawn(power, n, 100))
    mixers.follow(model.walked)
    mixers.advance(2.0, math.ceil(8 * moves))
    size = rounded_size(mixers.drawn(2.0, math.ceil(moves), 20))
    density = (positions[-_STORED:], rest, closeness, float(logs[chosen].mean()))
    residual = _residual(model, points, values, energy, excitation)
    if system.size > 2:
        residual = residual._replace(slack=Breathing(system, energy).slack_with(points, values))
    if residual.unreached > 0.1 * target:
        residual = residual._replace(unreached=_unreached(model, energy, excitation, survey))
    return Sampling(power, step, 0.0, size, moves, *density), residual
