"""Random mixtures with springs that pull or push, and traps, against their normal modes.

Each has up to three species and twelve particles. The target is 10⁻⁴ of the energy. Where a level
has two quanta of the softest mode, the next mode is within a tenth of it, so that levels crowd.
"""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from validation import campaign, drafts, judging
from validation.campaign import Entry
from validation.common import finish
from validation.drafts import Draft, short, spread
from validation.judging import Case
from validation.solvers import springs
from validation.solvers.model import Answer, Group

_LEVELS = "ground", "second", "odd", "L=2", "fermions"
_SOFTEST = 0.1  # of the highest frequency
_CROWDED = 1.1  # the second softest frequency over the first


def _mixture(
    rng: np.random.Generator, size: int, is_trapped: bool, is_crowded: bool
) -> tuple[Draft, list, list]:
    """With the frequencies inside each species, and those of the species' centres."""
    while True:
        cuts = np.sort(rng.choice(range(1, size), rng.integers(min(size, 3)), replace=False))
        counts = np.diff([0, *cuts, size])
        groups = [Group("abc"[s], int(n), spread(rng, 0.3, 5)) for s, n in enumerate(counts)]
        traps = np.array([spread(rng, 0.3, 3) * is_trapped for _ in groups])
        terms, links = [], np.zeros(2 * [len(groups)])
        for s, t in itertools.combinations_with_replacement(range(len(groups)), 2):
            if s != t or counts[s] > 1:
                links[s, t] = links[t, s] = short(rng.uniform(-3, 4) / size)
                between = [groups[s].name, groups[t].name]
                terms.append(drafts.power(float(links[s, t]), 2).having(between=between))
        for group, trap in zip(groups, traps, strict=True) if is_trapped else ():
            terms.append(
                drafts.power(float(trap), 2).having(acts_on="particles", species=group.name)
            )
        squares = springs.squared_frequencies(groups, links, traps)
        inner = [each for each, n in zip(squares[0], counts, strict=True) if n > 1]
        every = sorted([*inner, *squares[1]])
        if is_crowded and not (len(every) > 1 and every[1] < _CROWDED**2 * every[0]):
            continue
        if every[0] > _SOFTEST**2 * every[-1] > 0:
            frequencies = (list(np.sqrt(np.abs(each))) for each in squares)
            return Draft(tuple(groups), tuple(terms)), *frequencies


def _with_fermions(rng: np.random.Generator, draft: Draft, number: int) -> tuple[Draft, int]:
    """That species in its lowest state of some spin, and the quanta that this takes."""
    groups, count = list(draft.groups), draft.groups[number].count
    groups[number] = replace(groups[number], spin=count / 2 - int(rng.integers(count // 2 + 1)))
    levels = itertools.product(range(1 if draft.dimensions == 1 else 5), (False, True))
    degrees = {each: springs.degree(groups[number], draft.dimensions, *each) for each in levels}
    quanta, (angular, odd) = min((k, each) for each, k in degrees.items() if k is not None)
    return replace(draft, groups=tuple(groups), angular=angular, odd=odd), quanta


def _case(seed: int, index: int, level: str, size: int, dimensions: int, is_trapped: bool) -> Case:
    rng = np.random.default_rng([seed, index])
    draft, inner, centres = _mixture(rng, size, is_trapped, level in ("second", "L=2"))
    draft, counts = replace(draft, dimensions=dimensions), [each.count for each in draft.groups]
    energy = dimensions / 2 * (np.dot(inner, np.subtract(counts, 1)) + sum(centres))
    softest = min([*centres, *(each for each, n in zip(inner, counts, strict=True) if n > 1)])
    if level == "odd":  # one quantum inside a species of bosons is not symmetric
        energy += min(
            [*centres, *(3 * each for each, n in zip(inner, counts, strict=True) if n > 2)]
        )
        draft = replace(draft, angular=int(dimensions > 1), odd=True)
    elif level == "fermions":
        draft, quanta = _with_fermions(rng, draft, number := int(np.argmax(counts)))
        energy += quanta * inner[number]
    elif level != "ground":
        energy += 2 * softest
        draft = replace(draft, state=1) if level == "second" else replace(draft, angular=2)
    return Case.drawn(draft.spec, Answer(float(energy), 1e-10 * energy, "normal modes"), 1e-4)


def entries(seed: int) -> list[Entry]:
    found = []
    for index in range(60):
        level, is_trapped = _LEVELS[index % len(_LEVELS)], index % 4 != 3
        size = (3, 4, 7, 12)[index // 5 % 4] if level == "ground" else (3, 4, 4, 5)[index // 5 % 4]
        dimensions = max(1 + index % 3, 2 * (level == "L=2"))
        name = f"{index:02d} {level} A={size} d={dimensions}{' trapped' * is_trapped}"
        found.append((name, partial(_case, seed, index, level, size, dimensions, is_trapped)))
    return found


def main() -> None:
    chosen = campaign.options(campaign.parser(__doc__))
    found = campaign.outcomes(entries(chosen.draw), chosen, 4)
    campaign.summary(judging.named(found, *_LEVELS) | {"all": found})
    finish(judging.none_wrong(found, 4) + judging.enough("mixtures", found, 0.9))


if __name__ == "__main__":
    main()
