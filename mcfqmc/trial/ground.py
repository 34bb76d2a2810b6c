"""The quick way to the lowest level of a soft force: χ = exp(S + Σ u), with no polynomial.

Newton's method first gives u the least energy, and that is the guide. Then it adds S. A few dozen
parameters do what hundreds of terms of P would, since an exponent holds all their products.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Stars
from mcfqmc.streams import Spread
from mcfqmc.trial import stars
from mcfqmc.trial.jastrow import Jastrow, is_crowded, starting_size
from mcfqmc.trial.model import Model
from mcfqmc.trial.newton import Slopes
from mcfqmc.trial.optimiser import Optimised, SeriesSearch
from mcfqmc.trial.points import Points, Sampler
from mcfqmc.trial.probes import PROBES
from mcfqmc.trial.series_forecast import usual_seconds, walk_seconds, will_converge
from mcfqmc.trial.solution import Effort, Search, Solution, is_better
from mcfqmc.trial.star_fit import StarFit

_SPARE_ROUNDS, _ROUND_POINTS = 9, 2048  # each particle adds a round, as its ln ψ has further to go
_PATIENCE = 3  # rounds
_SMOOTHING, _STIFFNESS = 1e-4, 1e-2
_DEGREE, _ARMS = 12, 4
_LEAST_POINTS, _POINTS_PER_PARAMETER = 1600, 45
_POOR = 0.03  # the spread over <T>, past which the solved pair does better
_MOST_FOR_SERIES = 8  # like particles, past which a polynomial beats a good S only on a line
_SECONDS_FOR_LENGTHS, _SECONDS_FOR_TERMS = 0.3, 1.0  # of walking, that either search is worth


def _guide(start: Jastrow, sampler: Sampler, spread: Spread) -> tuple[Jastrow, Slopes] | None:
    """None if u does not settle, as when nothing is bound.

    A three-body core leaves so much noise that u never rests. The best of some rounds is taken.
    """
    hamiltonian, jastrow = start.hamiltonian, start
    system, shape = hamiltonian.system, start.parameters.shape
    blank = stars.blank(system, start.length, shape[1] - 1)
    order = np.roll(np.arange(start.parameters.size).reshape(shape), -1, axis=1).ravel()
    course: list[tuple[Jastrow, Slopes]] = []
    for _ in range(_SPARE_ROUNDS + system.size):
        model = Model(hamiltonian, replace(jastrow.trial(), stars=blank))
        slopes = Slopes.on(model, sampler.draw(model, _ROUND_POINTS), spread).only(order)
        if is_crowded(hamiltonian):
            course.append((jastrow, slopes.only(order % shape[1] < 4)))
            best = min(course, key=lambda each: each[1].state.ceiling)
            if all(each is not best for each in course[-_PATIENCE:]):
                return best
        most = np.full(shape, np.inf)
        most[:, -1] = -0.5 * jastrow.parameters[:, -1]  # ψ must go on falling off
        now, stiffness = jastrow.parameters.ravel(), jastrow.roughness(_SMOOTHING)
        step = slopes.step(now, stiffness, 4.0, most.ravel())
        jastrow = replace(jastrow, parameters=(now + step).reshape(shape))
        if slopes.length(step) < 0.1:
            return jastrow, slopes.only(order % shape[1] < 4)
    return None


class Rivals(NamedTuple):
    """The searches for other forms, which are begun only if they are needed."""

    series: Callable[[], SeriesSearch | None]  # None if that form does not find the level
    solved: Callable[[], Search]


class GroundSearch:
    """Where its own function would make the walk long, that of a rival may take its place."""

    def __init__(
        self,
        guide: tuple[Jastrow, Slopes],
        sampler: Sampler,
        threshold: float,
        spread: Spread,
        rivals: Rivals,
    ) -> None:
        self._sampler, self._threshold, self._spread = sampler, threshold, spread
        self._rivals, self._excitation = rivals, guide[1].excitation()
        self._guide, self._size = Model(guide[0].hamiltonian, guide[0].trial()), guide[0].length

    @classmethod
    def begun(
        cls, hamiltonian: Hamiltonian, threshold: float, spread: Spread, rivals: Rivals
    ) -> "GroundSearch | None":
        """None if the problem does not suit it."""
        system = hamiltonian.system
        if system.size == 2 or hamiltonian.components > 1 or not system.is_scalar:
            return None
        if system.size < 5 and len(system.counts) > 2:  # they would leave S too few arms
            return None
        start = Jastrow.of_size(hamiltonian, starting_size(hamiltonian) or hamiltonian.length)
        sampler = Sampler(Model(hamiltonian, start.trial()), spread)
        guide = _guide(start, sampler, spread)
        return guide and cls(guide, sampler, threshold, spread, rivals)

    def _model_with(self, own: Stars) -> Model:
        return Model(self._guide.hamiltonian, replace(self._guide.trial, stars=own))

    def _points(self, arms: int, share: int = 1) -> tuple[Points, Points]:
        """To fit on, and to test on."""
        size = len(stars.parameters(stars.suited(self._guide.hamiltonian, 1.0, _DEGREE, arms)))
        count = 1024 * share * round((_LEAST_POINTS + _POINTS_PER_PARAMETER * size) / 1024)
        return self._sampler.draw(self._guide, count), self._sampler.draw(self._guide, 3072 * share)

    def _fitted(self, length: float, arms: int, points: tuple[Points, Points]) -> Optimised:
        own = blank = stars.suited(self._guide.hamiltonian, length, _DEGREE, arms)
        fit, check = (
            StarFit.around(self._model_with, own, usual, _STIFFNESS, self._spread)
            for usual in (points[0].positions[:PROBES], points[1].positions[: 2 * PROBES])
        )
        for _ in range(5):
            slopes, before = fit.slopes(own, points[0]), stars.parameters(own)
            own = fit.stepped(own, slopes, 0.5)
            if slopes.length(stars.parameters(own) - before) < 0.02:
                break
        if check.is_wild(own, slopes := fit.slopes(own, points[1])):
            own, slopes = blank, fit.slopes(blank, points[1])
        above = slopes.state.energy + 1.1 * self._excitation
        return Optimised(self._model_with(own), [slopes.state], above, slopes.kinetic)

    @cached_property
    def rough(self) -> Optimised:
        points = self._points(_ARMS)
        logs = np.log(self._guide.system.distances(points[1].positions)).mean(axis=1)
        reach = math.exp(points[1].weights(self._guide) @ logs)
        return self._fitted(stars.length_for(reach, 1.5 * self._size), _ARMS, points)

    def _richer(self) -> Optimised:
        """With another arm and the best of a few lengths, if that repays its cost."""
        assert self.rough.trial.stars is not None
        length, points = self.rough.trial.stars.length, self._points(_ARMS + 1, 2)
        start = best = self._fitted(length, _ARMS + 1, points)
        for factor in (1.4, 1 / 1.4):
            for power in range(1, 4):
                new = self._fitted(factor**power * length, _ARMS + 1, points)
                if not (is_better(new, best, 1.0) and new.state.spread < 0.9 * best.state.spread):
                    break
                best = new
            if best is not start:
                break
        return min(self.rough, best, key=lambda each: usual_seconds(each, 1.0))

    def refined(self, effort: Effort) -> Solution:
        def is_quick(found: Optimised, seconds: float) -> bool:
            is_near = found.state.spread < 0.2 * found.gap(self._threshold)
            return (
                is_near and will_converge(found, effort) and walk_seconds(found, effort) < seconds
            )

        best = self.rough
        if is_quick(best, _SECONDS_FOR_LENGTHS):
            return best
        # For three particles a polynomial is complete, and wins any long race.
        if best.model.system.size > 3 or is_quick(best, 5 * _SECONDS_FOR_TERMS):
            best = self._richer()
        if is_quick(best, _SECONDS_FOR_TERMS):
            return best
        is_enough, system = will_converge(best, effort), best.model.system
        is_good = is_enough and best.state.spread < _POOR * best.kinetic
        if is_good and min(system.counts) > _MOST_FOR_SERIES and system.dimensions > 1:
            return best
        if series := self._rivals.series():
            other = series.refined(effort, usual_seconds(best, 1.0))
            if not is_enough and other.state.spread < best.state.spread:
                return other
            return min(other, best, key=lambda each: usual_seconds(each, 1.0))
        return best if is_good else self._rivals.solved().refined(effort)
