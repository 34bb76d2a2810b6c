"""What passes from one round of the search for a `SolvedTrial` to the next."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.records import Exponents, SolvedTrial
from mcfqmc.trial.linear import State
from mcfqmc.trial.points import Points
from mcfqmc.trial.solution import Solution
from mcfqmc.trial.solved import Shared, SolvedModel


@dataclass(frozen=True, eq=False)
class Shape:
    """What is not linear in a trial function: its rest, the map of the distances in P, and Q.

    `ratio` is the map's length over the pair's usual distance. With `linear`, a pair of
    `Cores.contacts` gets polynomials in r itself.
    """

    rest: Array
    power: float
    ratio: float = 1.0
    flat: bool = True
    exponents: Exponents | None = None
    linear: bool = False

    def has_basis_of(self, other: "Shape") -> bool:
        keys = [(each.power, each.ratio, each.flat, each.linear) for each in (self, other)]
        return keys[0] == keys[1]


@dataclass(frozen=True, eq=False)
class Step(Solution):
    """With what the next round needs of the one that made it."""

    model: SolvedModel
    shape: Shape
    gains: Array  # of each term
    test: Points
    seconds: float  # that the round took, as counted from its work
    missed: float = field(default=0.0, kw_only=True)  # of the error: what more points do not mend
    crowd: int = field(default=0, kw_only=True)  # other levels of nearly its energy

    @property
    def trial(self) -> SolvedTrial:
        return self.model.trial

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        return self.model.shared.rest_terms(self.test.positions)

    def reach(self, density: Array) -> Array:
        """(kinds,) each kind of pair's mean distance, under a density at the test points."""
        return np.asarray(self.terms[1] @ density)

    @property
    def density(self) -> Array:
        """At the test points: the level's, and a little of those below it."""
        others = np.mean([each.density for each in self.states], axis=0)
        return np.asarray(0.9 * self.state.density + 0.1 * others)


def levelled(shared: Shared, trial: SolvedTrial, points: Points, state: State) -> SolvedModel:
    """With the usual values of its two ln ψ."""
    guides = map(shared.guide, (trial.rest, trial.guide), (trial.exponents, trial.lead))
    own, walked = (float(state.density @ shared.log_guide(g, points.positions)) for g in guides)
    return SolvedModel(shared, replace(trial, usual_logs=(own, walked)))
