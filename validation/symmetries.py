"""Sixty random systems of three to five particles with spin, L up to 2 and either parity.

The forces are wells, confining powers and charges, with unequal masses and some excited states.
The references are correlated Gaussians. They are upper bounds, so a result above one is judged by
its own error alone, and one below it by the bound's error too. None may be wrong by more than four
errors without a warning, or be called not_bound. Nine in ten must reach 5e-5 of |E| or of ⟨T⟩ with
no warning.
"""

from dataclasses import replace

import numpy as np

from validation import campaign, drafts, judging
from validation.answers import solved, threshold
from validation.campaign import Entry
from validation.common import finish
from validation.drafts import Draft, short, spread
from validation.judging import Case
from validation.solvers.model import Answer, Group
from validation.store import Store

_SIZES = (3, 4, 3, 5, 3, 4)
_FORCES = ("wells", "confined", "wells", "atom", "confined")
# Dimensions, L and whether the parity is odd. Thirteen, so that each meets every size and force.
_STATES = (
    *((3, 1, True), (3, 0, False), (2, 1, True), (3, 2, False), (3, 1, False), (1, 0, True)),
    *((2, 2, False), (3, 2, True), (2, 0, False), (3, 1, True), (1, 0, False), (2, 0, True)),
    (3, 0, True),
)
_SPLITS = {3: [(3,), (2, 1), (2, 1)], 4: [(4,), (3, 1), (2, 2), (2, 1, 1)], 5: [(3, 2), (2, 2, 1)]}


def _groups(rng: np.random.Generator, size: int, atom: bool) -> tuple[Group, ...]:
    """The first species is of fermions, and a second of two is of bosons as a rule."""
    counts = (size - 1, 1) if atom else _SPLITS[size][rng.integers(len(_SPLITS[size]))]
    groups = []
    for n, count in enumerate(counts):
        fermions = n == 0 or (count > 1 and rng.random() < 0.4)
        spin = count / 2 - int(rng.integers(count // 2 + 1)) if fermions else None
        mass = 1.0 if n == 0 else spread(rng, 5, 2000) if atom else spread(rng, 0.4, 5)
        groups.append(Group("abc"[n], count, mass, spin))
    return tuple(groups)


def _forces(rng: np.random.Generator, draft: Draft, force: str, boost: float) -> list[drafts.Term]:
    b, unit = draft.length, draft.hbar2_over_m / draft.length**2
    if force == "atom":
        charge, softening = draft.size + int(rng.integers(3)), 0.5 * b * (draft.dimensions == 1)
        strength = short(2 * unit * b / charge)
        return [
            drafts.coulomb(-charge * strength, softening).having(between=["a", "b"]),
            drafts.coulomb(strength, softening).having(between=["a", "a"]),
        ]
    if force == "wells":
        depth = unit * spread(rng, 10, 30) * boost
        terms = [
            drafts.gaussian(-depth, 1.5 * b),
            drafts.gaussian(depth * spread(rng, 0.3, 3), b / 2),
        ]
    else:
        exponent = float(rng.choice([1, 2, 2]))
        wall = drafts.power(short(unit * spread(rng, 0.5, 2) / b**exponent), exponent)
        trap = draft.size == 3 and rng.random() < 0.6
        bump = drafts.gaussian(
            unit * spread(rng, 1, 5) * rng.choice([-1, 1]), b * spread(rng, 0.6, 1.2)
        )
        terms = [wall.having(acts_on="particles") if trap else wall, bump]
    if len(draft.groups) > 1:
        extra = drafts.gaussian(unit * spread(rng, 0.5, 3) * rng.choice([-1, 1]), b)
        terms.append(extra.having(between=["a", "b"]))
    return terms


def _drawn(
    store: Store, rng: np.random.Generator, size: int, force: str, level: Draft
) -> tuple[Draft, Answer]:
    for attempt in range(40):
        draft = replace(
            level,
            groups=_groups(rng, size, force == "atom"),
            hbar2_over_m=spread(rng, 0.1, 50),
            length=spread(rng, 0.5, 3),
        )
        # Some symmetries have no bound atom.
        used = "wells" if force == "atom" and attempt > 2 else force
        draft = replace(draft, terms=tuple(_forces(rng, draft, used, 1.2**attempt)))
        try:
            if used != "confined":
                rough = solved(store, "correlated", draft, effort=0.15)
                if rough.energy >= 1.02 * threshold(store, draft):
                    continue
            answer = solved(store, "correlated", draft, effort=size - 1.5)
        except ArithmeticError:  # there is no reference, and mcfqmc has not yet seen the case
            continue
        if answer.error < 3e-3 * abs(answer.energy):
            return draft, answer
    raise RuntimeError(f"no draw of {size} particles with the force {force} was bound")


def entry(store: Store, seed: int, index: int, size: int, state: int, share: float) -> Entry:
    """The index picks the force and the symmetry. The target is that share of |E| or of ⟨T⟩."""
    force = "confined" if size == 5 else _FORCES[index % len(_FORCES)]
    dimensions, angular, odd = _STATES[index % len(_STATES)]
    odd &= (size, dimensions, angular) != (3, 3, 0)  # two vectors have no such state
    level = Draft((), (), 1.0, dimensions, 1.0, angular, odd, state)

    def case() -> Case:
        draft, answer = _drawn(store, np.random.default_rng([seed, index]), size, force, level)
        return Case.drawn(draft.spec, answer, share)

    name = f"{index:02d} {force} A={size} d={dimensions} L={angular} {('even', 'odd')[odd]}"
    return f"{name} state={state}", case


def entries(store: Store, seed: int) -> list[Entry]:
    return [
        entry(store, seed, index, size, int(index % 7 in (2, 4, 6) and size < 5), 5e-5)
        for index, size in enumerate(10 * _SIZES)
    ]


def main() -> None:
    chosen = campaign.options(campaign.parser(__doc__))
    found = campaign.outcomes(entries(chosen.store, chosen.draw), chosen, 4)
    groups = judging.named(found, "A=3", "A=4", "A=5", "L=0", "L=1", "L=2", "state=1")
    campaign.summary(groups | {"all": found})
    finish(judging.none_wrong(found, 4) + judging.enough("systems", found, 0.9))


if __name__ == "__main__":
    main()
