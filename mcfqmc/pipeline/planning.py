"""Settle all that the spec leaves open: the trial, the walk, the grid and the share of effort.

Pilot runs with random streams of their own decide. The plan depends on the spec's target but not
on its seeds, so every job of one spec arrives at the same one.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from mcfqmc.memo import Memo, forgetful
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.wells import choice_below
from mcfqmc.pipeline.trials import check_walk, given_model, made_for_lowest
from mcfqmc.records import AnyTrial, Plan, Sampling, Unbound
from mcfqmc.spec import Spec
from mcfqmc.streams import Spread
from mcfqmc.trial import metropolis, slow
from mcfqmc.trial.levels import BREAKDOWNS, Finder, Found, broken_down
from mcfqmc.trial.model import Model
from mcfqmc.trial.solution import MOST_EXTRA, TOLERATED, Effort, Solution
from mcfqmc.trial.solved import AnyModel, SolvedModel
from mcfqmc.walks.pilot import Pilot, grid_around
from mcfqmc.walks.residual_plan import plan_residual

if TYPE_CHECKING:
    from mcfqmc.trial.importance import Residual

_TABLES = 2e-9  # of the kinetic energy: the error of the solved pair's tables
_TAIL = 2e-9  # of the lowest level's binding: that of its far tail
_HALO = 300  # a level that is bound so many times less reaches that tail
_WELLS = "Barriers part the potential into several wells,"
_ISOMERS = (
    "The cluster is rigid, and the level may have another shape than the trial function has, all "
    "or in part. The truncation allows for that, from the isomers' harmonic energies."
)


def _table_error(model: AnyModel, found: Found) -> float:
    hamiltonian, solution = model.hamiltonian, found.solution
    if isinstance(model, Model):
        return hamiltonian.table_error
    error, threshold = _TABLES * solution.kinetic, found.threshold.energy
    if hamiltonian.system.size == 2 and (lowest := hamiltonian.pair_level(0)):
        binding = threshold - lowest.energy
        if binding > _HALO * (threshold - solution.state.energy):
            error += _TAIL * binding
    return error


def _sampling(
    spec: Spec, model: AnyModel, found: Solution, target: float | None, spread: Spread
) -> tuple[Sampling, "Residual | None"]:
    if not isinstance(model, Model):
        from mcfqmc.trial import importance  # a soft force need not load it

        energy, excitation = found.state.energy, 3 * found.scale
        return importance.tune(model, energy, excitation, target or math.inf, spread)
    if spec.method == "cancellation":
        return metropolis.tune(model, 1.0), None
    return metropolis.tune(model.filled, metropolis.tempered_power(model)), None


def _unreached(
    model: AnyModel,
    found: Found,
    residual: "Residual | None",
    target: float | None,
    spread: Spread,
) -> float:
    """What more terms could mend. For the size of a slow level the search has done all it can."""
    if not (residual and isinstance(model, SolvedModel)):
        return 0.0
    solution, rough = found.solution, residual.slack
    is_soft = rough.is_soft(solution) and not slow.is_slow(solution, found.threshold.energy)
    if is_soft and target and rough.gain > slow.NEGLIGIBLE * target:
        return residual.unreached + slow.slack(model, solution.state.energy, target, spread)
    return residual.unreached


def _doubts(hamiltonian: Hamiltonian, found: Found, is_free: bool, is_filed: bool) -> Iterator[str]:
    is_contested = found.solution.contested > found.solution.doubt
    if choice_below(hamiltonian, found.solution.state.energy):
        if isinstance(found.solution.model, Model):
            yield f"{_WELLS} and method: cancellation searches only one. Use method: residual."
        elif is_contested:
            yield f"{_WELLS} and another may hold a lower level. The truncation allows for that."
    elif is_filed and is_contested:
        yield (
            "The function in trial.file has one L and S, and under this force another may lie "
            "lower. The truncation allows for that. Use trial: auto."
        )
    if is_free and hamiltonian.has_stiff_core:
        yield (
            "The free propagator stalls on a core as stiff as this one, so the energy may be off "
            "by more than its errors. Leave method, propagator and trial at their defaults."
        )
    if found.threshold.doubt:
        yield (
            f"The cluster {found.threshold.doubt} could not be solved well, so the threshold may "
            "lie lower than is stated."
        )


def _is_free(spec: Spec, model: AnyModel) -> bool:
    return isinstance(model, Model) or spec.propagator == "free"


def _planner(spec: Spec, is_free: bool) -> Callable[[Spec, Plan, Pilot, float | None], Plan]:
    """Only that of the walk in use is loaded."""
    if spec.method == "cancellation":
        from mcfqmc.walks.cancellation_plan import plan_cancellation

        return plan_cancellation
    if is_free:
        return plan_residual
    from mcfqmc.walks.guided_plan import plan_guided

    return plan_guided


def _first_plan(
    spec: Spec,
    model: AnyModel,
    found: Found,
    tuned: tuple[Sampling, "Residual | None"],
    unreached: float,
    doubts: list[str],
) -> Plan:
    """Before the pilot run."""
    solution, state, (sampling, residual) = found.solution, found.solution.state, tuned
    room = abs(state.energy) if _is_free(spec, model) else solution.kinetic
    return Plan(
        model.trial,
        sampling,
        grid_around(state.energy, 3 * state.error + state.spread**2 / (10 * room), room),
        depth=0,
        walkers=0,
        threshold=found.threshold,
        estimate=state.energy,
        kinetic_energy=solution.kinetic,
        table_error=_table_error(model, found),
        lowest=found.lowest,
        highest=found.highest,
        spread=residual.spread if residual and spec.trial != "auto" else state.spread,
        doubts=tuple(doubts),
        unreached=unreached,
        resolution=found.resolution,
        pair_level=found.pair_level,
    )


def _piloted(
    pilot: Pilot, found: Found, target: float | None, is_filed: bool, may_grow: bool
) -> Plan | None:
    """None if the part that no walk mends would use up the target, and the trial `may_grow`."""
    spec, model, spread = pilot.spec, pilot.model, pilot.spread
    solution, state, is_free = found.solution, found.solution.state, _is_free(spec, model)
    tuned = sampling, residual = _sampling(spec, model, solution, target, spread)
    unreached = _unreached(model, found, residual, target, spread)
    if may_grow and target and unreached > TOLERATED * target:
        return None
    unreached += solution.contested * (solution.model is model)
    if found.resolution:  # to tell on which side of the threshold the level lies
        target = min(target or math.inf, 0.02 * found.resolution)
    if isinstance(model, SolvedModel) and slow.is_slow(solution, found.threshold.energy):
        error = target or 0.01 * solution.gap(found.threshold.energy)
        unreached += slow.slack(model, state.energy, error, spread)
    doubts = list(_doubts(model.hamiltonian, found, is_free, is_filed))
    if isinstance(model, SolvedModel):
        from mcfqmc.trial import rigid

        unreached += (astray := rigid.misplaced(model, solution, sampling, spread))
        doubts += [_ISOMERS] * (astray > (target or state.error))
    plan = _first_plan(spec, model, found, tuned, unreached, doubts)
    return _planner(spec, is_free)(spec, plan, pilot, target)


def make_plan(
    spec: Spec,
    hamiltonian: Hamiltonian,
    given: AnyTrial | None,
    spread: Spread,
    announce: Callable[[str], None],
    *,
    target: float | None = None,
    hint: Plan | None = None,
    memo: Memo = forgetful,
) -> Plan | Unbound:
    """`given` is the trial function that the spec brings, if it has one."""
    check_walk(spec, hamiltonian, given)
    is_own, brought = spec.trial == "auto", made_for_lowest(spec, hamiltonian, given)
    most, extra = MOST_EXTRA * (is_own and hamiltonian.system.size > 2), 0
    while True:
        announce("optimising the trial function" if is_own else "finding the state")
        effort = replace(Effort.toward(target), extra=extra) if is_own else None
        found = Finder(spec, hamiltonian, spread, effort, memo, hint, brought).find()
        if isinstance(found, Unbound):
            return found
        announce("pilot run")
        own = found.solution.model
        model = own if is_own else brought or given_model(spec, hamiltonian, given, spread)
        if _is_free(spec, model) and found.solution.state.energy >= 0:
            reason = "The trial function's energy is not negative, as the free propagator needs"
            return Unbound(
                found.threshold, f"{reason}. That leaves open whether the level is bound", True
            )
        try:
            pilot = Pilot(spec, model, spread, memo)
            may_grow = extra < most and not found.solution.is_final
            if plan := _piloted(pilot, found, target, own is brought, may_grow):
                return plan
        except BREAKDOWNS as error:
            return broken_down("The pilot run", error, found.threshold)
        extra += 1
