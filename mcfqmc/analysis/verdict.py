"""Whether a root is a bound state that can be quoted, and what to say where it is not."""

import math
from collections.abc import Iterator

import numpy as np

from mcfqmc.analysis.energy import Energy
from mcfqmc.analysis.structure import Structure
from mcfqmc.records import Plan
from mcfqmc.result import Status, with_error
from mcfqmc.spec import Spec

HEAVY_TAIL = (
    "A single block of walkers holds most of the variance. The weights have a heavy tail, "
    "so the error is unreliable, though it has been widened. Use more seeds."
)
RUNAWAY = (
    "The kinetic energy has come out negative, so the walkers have missed a part of the trial "
    "function. The root is no level, and this run cannot tell whether one is bound."
)
_BETTER = "Use a better trial function, more walkers, or another number of iterations."
_DOUBTFUL_RADIUS, _NOISY_RADIUS = 0.01, 0.04  # a bias that is seen, and one that noise may hide
_LARGEST_CHANGE = 0.2  # of the trial function, in norm
_MOST_REFUSED = 0.15  # of a path's moves


def _no_root(spec: Spec, plan: Plan, energy: Energy) -> str | None:
    """Why there is no root in the grid, and where to look; None if there is one."""
    unit, given = spec.units.energy, not isinstance(spec.energy_grid, str)
    asked = np.array(spec.energy_grid) if given else energy.grid
    width, error = float(np.ptp(energy.grid)), float(np.nan_to_num(energy.error))
    # A root may lie a little outside, by its noise. A grid of our own choosing is very narrow.
    reach = min(2 * error, 0.5 * width) if np.array_equal(asked, energy.grid) and given else width
    if spec.method == "residual" and reach == width:  # and Ω is straight far past it
        reach = max(width, min(6 * error, 0.02 * plan.room))
    found = math.isfinite(energy.value) and energy.outside <= reach
    found &= bool(len(energy.brackets)) or not len(energy.poles)
    if found and (not given or asked[0] - 2 * error <= energy.value <= asked[-1] + 2 * error):
        return None
    text = f"Ω(E) has no root in the grid from {asked[0]:.6g} to {asked[-1]:.6g} {unit}."
    if len(energy.poles) and not len(energy.brackets):
        low, high = energy.grid[energy.poles[0] : energy.poles[0] + 2]
        text += f" Its change of sign between {low:.6g} and {high:.6g} {unit} is a pole."
    if found:
        text += f" There is one near {energy.value:.4g} {unit}."
    else:
        text += f" The optimiser put the state near {plan.estimate:.4g} {unit}."
    if not given or asked[0] <= plan.estimate <= asked[-1]:
        return f"{text} {_BETTER}"
    return text + " Move the grid there, or set energy_grid: auto."


def judge(spec: Spec, plan: Plan, energy: Energy, seeds: int) -> tuple[Status, list[str]]:
    status, warnings = _judge_root(spec, plan, energy, seeds)
    warnings += plan.doubts
    if spec.method == "cancellation" and spec.weights == "literal":
        warnings.append(
            "With weights: literal the weights have heavy tails, and in many dimensions an "
            "infinite variance, so the error may be far too small. Use weights: mixture."
        )
    return status, warnings


def _judge_root(spec: Spec, plan: Plan, energy: Energy, seeds: int) -> tuple[Status, list[str]]:
    unit, threshold = spec.units.energy, plan.threshold
    if reason := _no_root(spec, plan, energy):
        return "no_root", [reason]
    error = float(np.nan_to_num(energy.error))
    gap = threshold.energy - energy.value
    root = f"The root, {with_error(energy.value, error)} {unit},"
    blur = abs(gap) + 2 * error + threshold.error
    if gap < 2 * error and blur < plan.resolution:
        return "not_bound", [
            f"No bound state was found below {threshold.phrase(spec)}. {root} lies at it, and the "
            "trial function has spread out. A state that is bound by less than "
            f"{plan.resolution:.1g} {unit} might not have been seen."
        ]
    if gap < 2 * math.hypot(error, threshold.error):
        text = f"{root} is not clearly below {threshold.phrase(spec)}."
        return "no_root", [f"{text} This run cannot tell whether the level is bound. {_BETTER}"]
    if spec.energy_grid == "auto" and not plan.lowest < energy.value < plan.highest:
        return "no_root", [
            f"{root} is not that of state {spec.state}, near {plan.estimate:.4g} {unit}. "
            "The trial function suits another level, or the fraction is too short."
        ]

    warnings = []
    # A single sample has no error to hold the curvature against, and its noise looks like some.
    tolerance = max(0.5 * error or 0.01 * abs(energy.value), energy.floor)
    if energy.slope_doubt > 0.3:
        warnings.append(
            "Ω(E) is so noisy that even its slope is in doubt, and so the error is unreliable. Use "
            "more seeds or more walkers."
        )
    usual = 0.1 * max(abs(plan.estimate), 0.3 * plan.kinetic_energy) + 3 * error
    # A converged fraction does not lie above what the optimiser's own function reached.
    slack = min(0.1 * plan.spread, 0.003 * plan.kinetic_energy)
    above = 4 * math.hypot(error, energy.truncation) + slack if plan.spread else usual
    excess = energy.value - plan.estimate
    is_above = spec.method == "residual" and excess > above + 1e-6 * plan.kinetic_energy
    if spec.energy_grid == "auto" and (abs(excess) > usual or is_above):
        warnings.append(
            f"{root} is far from the optimiser's estimate of {plan.estimate:.4g} {unit}. "
            "It may belong to another level, or to a fraction that is too short."
        )
    if plan.own_ratios and seeds > plan.walkers / 100:
        warnings.append(
            "With so many seeds of so few walkers, a bias of order 1/walkers may exceed the error. "
            "Use at least 100 times as many walkers as seeds."
        )
    if spec.method == "residual" and (len(energy.poles) or len(energy.brackets) > 1):
        warnings.append(
            "The fraction is deeper than the noise allows, and has false poles near the root. "
            "Use fewer iterations, or iterations: auto."
        )
    elif {*energy.brackets} & {*energy.poles} or energy.fit.unresolved > tolerance:
        warnings.append(
            "The grid is too wide for Ω(E) to be fitted: its curvature or a pole may have moved "
            f"the root. Use a narrower grid of five points around {energy.value:.4g} {unit}."
        )
    elif len(energy.brackets) > 1:
        warnings.append("The grid holds more than one root, and the lowest is reported.")
    warnings += _convergence(spec, plan, energy, error, gap)
    return "ok", [*warnings, *_faults(spec, plan, energy, error)]


def _faults(spec: Spec, plan: Plan, energy: Energy, error: float) -> Iterator[str]:
    """Signs that the stated errors are themselves wrong."""
    if energy.has_outlier and math.isnan(plan.pair_level):  # a pair has a better check, below
        yield HEAVY_TAIL
    if energy.change > _LARGEST_CHANGE:
        yield (
            "The trial function is so far from the eigenfunction that the fraction may have "
            "stalled, and the energy may lie lower than its errors allow."
        )
    correction = abs(energy.roots[0, 0] - energy.value)
    is_large = energy.step_bias > 0.3 * correction + 3 * energy.step_bias_error + error
    pace = plan.guiding
    if pace and (pace.refused > _MOST_REFUSED or pace.time_step * pace.shift > 0.1 or is_large):
        yield (
            "The guided walk's time step is too long for its bias to be taken out, so the energy "
            "may be off by more than its errors. Use a better trial function."
        )
    if error and abs(energy.value - plan.pair_level) > 4 * math.hypot(error, energy.truncation):
        yield (
            f"The deterministic solver gives {plan.pair_level:.10g} {spec.units.energy} for this "
            "level, which the walk misses by more than four times its errors."
        )


def _convergence(spec: Spec, plan: Plan, energy: Energy, error: float, gap: float) -> list[str]:
    unit, truncation = spec.units.energy, energy.truncation
    if math.isnan(truncation):
        return ["The fraction is too short to estimate its truncation. Raise iterations."]
    left = f"The truncation, {truncation:.2g} {unit},"
    if gap < 5 * truncation or gap < 3 * plan.threshold.error:
        return [
            f"The state lies only {gap:.2g} {unit} below {plan.threshold.phrase(spec)}, "
            f"where the fraction converges slowly. {left} is a rough estimate."
        ]
    allowed = max(error, spec.target_error or 0, 1e-7 * abs(energy.value), 2 * energy.floor)
    if error and truncation > allowed:
        return [f"{left} is larger than the statistical error: quote both. {_mend(spec)}"]
    return []


def _mend(spec: Spec) -> str:
    """Of a large truncation. A run with a target adds by itself the seeds that may help."""
    if spec.iterations != "auto":
        return "Raise iterations."
    if not spec.target_error:
        return "More seeds may allow a deeper fraction."
    if spec.trial != "auto":
        return "Use trial: auto."
    return "A fresh run with a smaller target_error may find a better trial function."


def judge_structure(spec: Spec, found: Structure) -> list[str]:
    radius = found.radius
    allowed = _NOISY_RADIUS if found.seen <= _DOUBTFUL_RADIUS else _DOUBTFUL_RADIUS
    if radius.systematic <= math.hypot(allowed, found.halo) * radius.value:
        return []
    return [
        "The trial function is too far from the eigenfunction for the radius, <T>, <V> and the "
        "densities to be trusted." + " Use trial: auto." * (spec.trial != "auto")
    ]
