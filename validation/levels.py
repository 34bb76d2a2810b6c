"""High levels of three and four particles, where a search may lose count.

Half of the cases have the potentials of `potentials`, with three particles and states 2 to 6. The
others have the symmetries of `symmetries`, with three or four particles and states 2 to 4. None may
be wrong by more than four errors without a warning, or be called not_bound. Nine in ten must reach
1e-4 of |E| or of ⟨T⟩ with no warning.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from validation import campaign, judging, symmetries
from validation.campaign import Entry
from validation.common import finish
from validation.families import CORED, Kind, draw, kind_of
from validation.judging import Case
from validation.store import Store

_COUNT, _SHARE = 30, 1e-4


def _raised(kind: Kind, state: int) -> Kind:
    """Three particles with cores bind few levels, and fewest on a line."""
    if kind.family in CORED:
        dimensions = max(kind.dimensions, 2)
        return replace(kind, size=3, state=min(state, 2 * dimensions - 2), dimensions=dimensions)
    return replace(kind, size=3, state=state)


def _with_potentials(store: Store, seed: int) -> list[Entry]:
    def case(kind: Kind, index: int) -> Case:
        draft, answer = draw(store, kind, np.random.default_rng([seed, index, kind.state]))
        return Case.drawn(draft.spec, answer, _SHARE)

    usual = (kind_of(index, pair=False) for index in range(2 * _COUNT))
    kinds = [each for each in usual if each.family not in ("break-up", "coulomb")][:_COUNT]
    kinds = [_raised(each, 2 + n % 5) for n, each in enumerate(kinds)]
    return [(f"p{n:02d} {kind}", partial(case, kind, n)) for n, kind in enumerate(kinds)]


def _with_symmetries(store: Store, seed: int) -> list[Entry]:
    return [
        symmetries.entry(store, seed, 100 + n, 3 + (n % 4 == 3), 2 + n % 3, _SHARE)
        for n in range(_COUNT)
    ]


def main() -> None:
    chosen = campaign.options(campaign.parser(__doc__))
    halves = (each(chosen.store, chosen.draw) for each in (_with_potentials, _with_symmetries))
    found = campaign.outcomes(campaign.interleaved(*halves), chosen, 4)
    campaign.summary(judging.named(found, *(f"state={n}" for n in range(2, 7))) | {"all": found})
    finish(judging.none_wrong(found, 4) + judging.enough("levels", found, 0.9))


if __name__ == "__main__":
    main()
