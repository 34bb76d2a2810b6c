"""The independent solvers' answers for a draft, each computed once."""

import math
from dataclasses import replace

from validation.drafts import Draft
from validation.solvers import correlated, diffusion, line, radial, thresholds, trimer
from validation.solvers.model import Answer, Problem
from validation.store import Store


def _pair(problem: Problem) -> Answer | None:
    angular = int(problem.odd) if problem.dimensions == 1 else problem.angular
    return radial.solve(problem.pair(*problem.particles), angular, problem.state)


_SOLVERS = {
    "radial": _pair,
    "trimer": trimer.solve,
    "line": line.solve,
    "correlated": correlated.solve,
    "extrapolated": correlated.extrapolated,
    "diffusion": diffusion.solve,
}


def solved(store: Store, solver: str, draft: Draft, **settings: float) -> Answer | None:
    """None for a pair that has no such level."""
    if draft.problem.core and solver != "diffusion":
        raise ValueError(f"the solver {solver} takes no three-body force")
    question = {"solver": solver, "spec": draft.spec, "length": draft.length, **settings}
    answer = store.answer(question, lambda: _SOLVERS[solver](draft.problem, **settings))
    if answer and (slack := math.comb(draft.size, 2) * sum(term.slack for term in draft.terms)):
        return replace(answer, error=math.hypot(answer.error, slack), upper_bound=False)
    return answer


def threshold(store: Store, draft: Draft) -> float:
    question = {"solver": "threshold", "spec": draft.spec, "length": draft.length}
    return store.number(question, lambda: thresholds.threshold(draft.problem))
