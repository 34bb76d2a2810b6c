"""Random potentials of ten families: 200 pairs, and 100 systems of three to six particles.

The references are a radial grid for pairs, quadrature, correlated Gaussians or a sinc grid for
three particles, correlated Gaussians for four with smooth forces, and else diffusion or a separable
problem. An outer field counts as one more particle. Diffusion is often coarser than the limit: the
summary counts the references that are as sharp as that. Five and six have only nodeless states.

None may be wrong by more than four errors without a warning, or be called not_bound. At least 97%
of the pairs and 90% of the rest must reach 1e-4 of |E| or of ⟨T⟩ with no warning.
"""

from functools import partial

import numpy as np

from validation import campaign, judging
from validation.campaign import Entry
from validation.common import finish
from validation.families import FAMILIES, Kind, draw, kind_of
from validation.judging import Case
from validation.store import Store


def entries(store: Store, seed: int) -> list[Entry]:
    def case(kind: Kind, index: int) -> Case:
        draft, answer = draw(store, kind, np.random.default_rng([seed, index, kind.size]))
        return Case.drawn(draft.spec, answer, 1e-4)

    def listed(letter: str, count: int) -> list[Entry]:
        kinds = [kind_of(index, pair=letter == "p") for index in range(count)]
        return [(f"{letter}{n:03d} {kind}", partial(case, kind, n)) for n, kind in enumerate(kinds)]

    return campaign.interleaved(listed("p", 200), listed("s", 100))


def main() -> None:
    chosen = campaign.options(campaign.parser(__doc__))
    found = campaign.outcomes(entries(chosen.store, chosen.draw), chosen, 4)
    pairs = judging.named(found, "A=2")["A=2"]
    larger = [each for each in found if "A=2" not in each.name]
    sizes = judging.named(found, *(f"A={size}" for size in range(2, 7)))
    families = {f"{k}, A>2": v for k, v in judging.named(larger, *FAMILIES).items()}
    campaign.summary(sizes | families | {"all": found})
    misses = judging.none_wrong(found, 4) + judging.enough("pairs", pairs, 0.97)
    finish(misses + judging.enough("larger systems", larger, 0.9))


if __name__ == "__main__":
    main()
