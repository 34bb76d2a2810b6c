"""Twelve random nuclear forces with central, tensor and spin-orbit terms, in ²H and ³H.

The deuteron is compared with `exact`, and the triton with hyperspherical harmonics. None may be
wrong by more than four errors without a warning, and 11 in 12 must reach 0.003 MeV with none.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from mcfqmc.pipeline.deterministic import solve_exactly
from mcfqmc.spec import load_spec
from validation import campaign, drafts, judging
from validation.campaign import Entry
from validation.common import finish
from validation.drafts import Term, spread
from validation.judging import Case
from validation.solvers import triton
from validation.solvers.model import Answer
from validation.store import Store

HBAR2_OVER_M = 41.47
# The least and the greatest strength of each operator, in MeV. Its sign is drawn too.
_STRENGTHS = {
    "tau_tau": (1, 4),
    "sigma_sigma": (1, 4),
    "sigma_tau": (1, 4),
    "tensor": (3, 12),
    "tensor_tau": (6, 18),
    "spin_orbit": (10, 50),
    "spin_orbit_tau": (3, 15),
}


def random_force(rng: np.random.Generator) -> list[Term]:
    terms = [
        drafts.gaussian(-spread(rng, 55, 90), spread(rng, 1.4, 1.8)),
        drafts.gaussian(spread(rng, 80, 300), spread(rng, 0.6, 0.9)),
    ]
    for operator, sizes in _STRENGTHS.items():
        if operator in ("tensor_tau", "spin_orbit") or rng.random() < 0.7:
            width = spread(rng, 0.8, 1.2) * (1 if "orbit" in operator else 1.4)
            term = drafts.gaussian(spread(rng, *sizes) * rng.choice([-1, 1]), width)
            terms.append(term.having(operator=operator))
    return terms


def _spec(terms: list[Term], neutrons: int) -> dict[str, Any]:
    system = {"nucleons": {"protons": 1, "neutrons": neutrons}, "hbar2_over_m": HBAR2_OVER_M}
    return {"system": system, "potential": [term.keys for term in terms]}


def by_harmonics(terms: list[Term], **keys: Any) -> Answer:
    def total(operator: str, r: np.ndarray) -> np.ndarray:
        chosen = [term for term in terms if term.keys.get("operator", "central") == operator]
        return sum((term.function(r) for term in chosen), 0 * r)

    forces = {name: partial(total, name) for name in triton.OPERATORS}
    return triton.solve(forces, HBAR2_OVER_M, **keys)


def _draw(store: Store, seed: int, index: int) -> tuple[Case, Case]:
    """Until the deuteron is bound by 1 to 8 MeV, and the triton by at least twice as much."""
    rng = np.random.default_rng([seed, index])
    while True:
        terms = random_force(rng)
        pair, triple = _spec(terms, 1), _spec(terms, 2)
        deuteron = solve_exactly(load_spec(pair)).result
        if deuteron.energy is None or not 1 < -deuteron.energy < 8:
            continue
        answer = store.answer({"solver": "triton", "spec": triple}, partial(by_harmonics, terms))
        if answer.energy < 2 * deuteron.energy:
            exact = Answer(deuteron.energy, max(deuteron.error, 1e-9), "exact")
            return Case(pair, exact, 0.003, seconds=60), Case(triple, answer, 0.003, seconds=300)


def entries(store: Store, seed: int) -> list[Entry]:
    draw = cache(partial(_draw, store, seed))
    return [
        (f"{index:02d} {name}", lambda index=index, n=n: draw(index)[n])
        for index in range(12)
        for n, name in enumerate(("deuteron", "triton"))
    ]


def main() -> None:
    chosen = campaign.options(campaign.parser(__doc__))
    found = campaign.outcomes(entries(chosen.store, chosen.draw), chosen, 4)
    groups = judging.named(found, "deuteron", "triton")
    campaign.summary(groups)
    misses = judging.none_wrong(found, 4)
    shares = [miss for k, v in groups.items() for miss in judging.enough(f"{k}s", v, 11 / 12)]
    finish(misses + shares)


if __name__ == "__main__":
    main()
