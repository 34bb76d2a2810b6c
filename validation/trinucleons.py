"""Forty levels of three nucleons other than the triton's: J up to 7/2, either parity and isospin.

The forces are those of `tritons`, or only their central terms. Springs hold half of the systems
together, and the other half have a wide well that binds them. Some levels are excited. The
references are hyperspherical harmonics. None may be wrong by more than four errors without a
warning, and nine in ten must reach 0.01 MeV with none.
"""

import itertools
from functools import partial

import numpy as np

from mcfqmc.errors import InputError
from mcfqmc.pipeline.deterministic import solve_exactly
from mcfqmc.spec import load_spec
from validation import campaign, drafts, judging
from validation.campaign import Entry
from validation.common import finish
from validation.drafts import Term, spread
from validation.judging import Case
from validation.solvers.triton import Level
from validation.store import Spec, Store
from validation.tritons import HBAR2_OVER_M, by_harmonics, random_force

_BOUND_BY = 1.0  # MeV, so that the harmonics converge


def _spec(terms: list[Term], protons: int, neutrons: int, level: Level) -> Spec:
    system = {"nucleons": {"protons": protons, "neutrons": neutrons}, "hbar2_over_m": HBAR2_OVER_M}
    return {
        "system": system,
        "potential": [term.keys for term in terms],
        "angular_momentum": level.total,
        "parity": "odd" if level.odd else "even",
        "isospin": level.isospin,
        "state": level.state,
    }


def _lowest_pair(terms: list[Term], isospin: float) -> float:
    """Of those that three nucleons of this isospin can leave behind."""
    energies = [0.0]
    for level in itertools.product(range(3), (False, True), range(isospin > 1, 2)):
        try:
            spec = load_spec(_spec(terms, 1, 1, Level(*level)))
        except InputError:  # no pair has these quantum numbers
            continue
        energies.append(solve_exactly(spec).result.energy or 0.0)
    return min(energies)


def _case(store: Store, key: tuple[int, int], level: Level, central: bool, free: bool) -> Case:
    rng = np.random.default_rng(key)
    protons = int(rng.integers(4) if level.isospin > 1 else rng.integers(1, 3))
    for attempt in range(20):
        terms = random_force(rng)
        if central:
            terms = [t for t in terms if not t.keys.get("operator", "").startswith(("ten", "spin"))]
        stiffness, springs = 0.0 if free else spread(rng, 0.2, 3), []
        if free:
            terms.append(drafts.gaussian(-spread(rng, 15, 40) * 1.15**attempt, spread(rng, 2.5, 4)))
        else:
            springs.append(drafts.power(stiffness, 2))
        spec = _spec(terms + springs, protons, 3 - protons, level)
        basis = {"largest": 48, "reach": 20.0, "level": level, "stiffness": stiffness}
        solve = partial(by_harmonics, terms, **basis)
        answer = store.answer({"solver": "triton", "spec": spec}, solve)
        is_bound = not free or answer.energy < _lowest_pair(terms, level.isospin) - _BOUND_BY
        if is_bound and answer.error < 0.01:
            return Case(spec, answer, 0.01)
    raise RuntimeError("no draw was bound")


def entries(store: Store, seed: int) -> list[Entry]:
    found, rng = [], np.random.default_rng(seed)
    for index in range(40):
        central, free = index % 4 > 1, bool(index % 2)
        total = float(rng.choice([0.5, 0.5, 1.5, 1.5, 2.5, 2.5 if free else 3.5]))
        level = Level(total, rng.random() < 0.5, 0.5 + (rng.random() < 0.35), index % 5 // 3)
        level = level._replace(state=1) if level == Level() else level
        name = f"{index:02d} {'central' if central else 'tensor'} {'free' if free else 'springs'}"
        name += f" J={total:g}{'+-'[level.odd]} T={level.isospin:g} state={level.state}"
        found.append((name, partial(_case, store, (seed, index), level, central, free)))
    return found


def main() -> None:
    chosen = campaign.options(campaign.parser(__doc__))
    found = campaign.outcomes(entries(chosen.store, chosen.draw), chosen, 4)
    groups = judging.named(found, "central", "tensor", "free", "springs", "state=1")
    campaign.summary(groups | {"all": found})
    finish(judging.none_wrong(found, 4) + judging.enough("levels", found, 0.9))


if __name__ == "__main__":
    main()
