"""Five to twelve bosons that a three-body core keeps from collapsing, against guided diffusion.

The pair force is a Gaussian, or Morse's with a core of its own, and binds a pair barely or not at
all. Every fourth case has two species. The target is 0.2% of the energy. A case is drawn again
if its diffusion is near break-up, or too noisy to trust.
"""

import math
from functools import partial

import numpy as np

from validation import campaign, drafts, judging
from validation.answers import solved
from validation.campaign import Entry
from validation.common import finish
from validation.drafts import Draft, short, spread
from validation.judging import Case
from validation.solvers import radial
from validation.solvers.model import Group
from validation.store import Store

_SIZES = 5, 6, 8, 10, 12
# By dimension, the depths of a Gaussian of range 1 and of a Morse well that hold a faint pair.
_GAUSSIAN, _MORSE = {1: 0.5, 2: 1.4, 3: 2.7}, {1: 1.3, 2: 1.5, 3: 2.0}
_LIQUID = 1.5  # times the energy of a gas of pairs
_COARSEST = 0.04  # of the energy: a larger error means that the diffusion's guide has failed


def _draft(rng: np.random.Generator, size: int, dimensions: int, index: int) -> Draft:
    depth = rng.uniform(0.95, 1.4)
    if index % 2:
        pair = drafts.morse(short(depth * _MORSE[dimensions]), 1.5, 0.8)
    else:
        pair = drafts.gaussian(-depth * _GAUSSIAN[dimensions], 1.0)
    strength = spread(rng, 0.3, 3) * dimensions**2 / 3
    core = drafts.gaussian(strength, rng.uniform(1.2, 2.2)).having(acts_on="triples")
    groups = (Group("a", size),)
    if index % 4 == 3:
        groups = Group("a", size - size // 3), Group("b", size // 3, spread(rng, 1, 3))
    return Draft(groups, (pair, core), 1.0, dimensions, 1.5)


def _case(store: Store, seed: int, index: int, size: int, dimensions: int) -> Case:
    rng = np.random.default_rng([seed, index])
    while True:
        draft = _draft(rng, size, dimensions, index)
        pairs = (radial.solve(each) for each in draft.problem.kinds()[0])
        gas = math.ceil(size / 2) * min(each.energy if each else 0.0 for each in pairs)
        answer = solved(store, "diffusion", draft, steps=3000, walkers=400)
        if answer.energy < min(_LIQUID * gas, -0.1 * answer.kinetic, -answer.error / _COARSEST):
            return Case(draft.spec, answer, 0.002 * abs(answer.energy))


def entries(store: Store, seed: int) -> list[Entry]:
    shapes = [(_SIZES[index % len(_SIZES)], (3, 2, 3, 1, 3, 2)[index % 6]) for index in range(20)]
    return [
        (f"{index:02d} A={size} d={d}", partial(_case, store, seed, index, size, d))
        for index, (size, d) in enumerate(shapes)
    ]


def main() -> None:
    chosen = campaign.options(campaign.parser(__doc__))
    found = campaign.outcomes(entries(chosen.store, chosen.draw), chosen, 4)
    campaign.summary(judging.named(found, "d=1", "d=2", "d=3") | {"all": found})
    finish(judging.none_wrong(found, 4) + judging.enough("droplets", found, 0.9))


if __name__ == "__main__":
    main()
