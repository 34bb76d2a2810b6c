"""Whether a root is a bound state that can be quoted, and what to say where it is not."""

import math

import numpy as np

from mcfqmc.analysis.energy import Energy
from mcfqmc.analysis.structure import Structure
from mcfqmc.records import Plan
from mcfqmc.result import Status, with_error
from mcfqmc.spec import Spec

_BETTER = "Use a better trial function, more walkers, or another number of iterations."
_DOUBTFUL_RADIUS = 0.01


def _no_root(spec: Spec, plan: Plan, energy: Energy) -> str | None:
    """Why there is no root in the grid, and where to look; None if there is one."""
    unit, given = spec.units.energy, not isinstance(spec.energy_grid, str)
    asked = np.array(spec.energy_grid) if given else energy.grid
    width, error = float(np.ptp(energy.grid)), float(np.nan_to_num(energy.error))
    # A root may lie a little outside, by its noise. A grid of our own choosing is very narrow.
    reach = min(2 * error, 0.5 * width) if np.array_equal(asked, energy.grid) and given else width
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
        text += f" A variational estimate puts the state near {plan.estimate:.4g} {unit}."
    if not given or asked[0] <= plan.estimate <= asked[-1]:
        return f"{text} {_BETTER}"
    return text + " Move the grid there, or set energy_grid: auto."


def judge(spec: Spec, plan: Plan, energy: Energy, seeds: int) -> tuple[Status, list[str]]:
    status, warnings = _judge_root(spec, plan, energy, seeds)
    if spec.method == "cancellation" and spec.weights == "literal":
        warnings.append(
            "With weights: literal the weights have heavy tails, and in many dimensions an "
            "infinite variance, so the error may be far too small. Use weights: mixture."
        )
    return status, warnings


def _judge_root(spec: Spec, plan: Plan, energy: Energy, seeds: int) -> tuple[Status, list[str]]:
    unit, threshold = spec.units.energy, plan.threshold
    # Where the optimiser saw the level well below the threshold, a failure is the walk's own.
    seen = plan.estimate < 1.05 * threshold.energy
    own_choice = spec.trial == "auto" and spec.method == "residual"
    if reason := _no_root(spec, plan, energy):
        if spec.energy_grid == "auto" and not seen:
            return "not_bound", [f"No root was found below {threshold.phrase(spec)}."]
        return "no_root", [reason]
    error = float(np.nan_to_num(energy.error))
    gap = threshold.energy - energy.value
    root = f"The root, {with_error(energy.value, error)} {unit},"
    if gap < 2 * math.hypot(error, threshold.error):
        if seen and not own_choice:
            return "no_root", [f"{root} is lost in noise. {_BETTER}"]
        return "not_bound", [f"{root} is not clearly below {threshold.phrase(spec)}."]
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
    if (
        spec.energy_grid == "auto"
        and abs(energy.value / plan.estimate - 1) > 0.1 + 3 * error / -energy.value
    ):
        warnings.append(
            f"{root} is far from the level's variational estimate of {plan.estimate:.4g} {unit}. "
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
    elif len(np.intersect1d(energy.brackets, energy.poles)) or energy.fit.unresolved > tolerance:
        warnings.append(
            "The grid is too wide for Ω(E) to be fitted: its curvature or a pole may have moved "
            f"the root. Use a narrower grid of five points around {energy.value:.4g} {unit}."
        )
    elif len(energy.brackets) > 1:
        warnings.append("The grid holds more than one root, and the lowest is reported.")
    return "ok", warnings + _convergence(spec, plan, energy, error, gap)


def _convergence(spec: Spec, plan: Plan, energy: Energy, error: float, gap: float) -> list[str]:
    unit, truncation = spec.units.energy, energy.truncation
    if math.isnan(truncation):
        return ["The fraction is too short to estimate its truncation. Raise iterations."]
    left = f"The truncation, {truncation:.2g} {unit},"
    if gap < 10 * truncation or gap < 10 * plan.threshold.error:
        return [
            f"The state lies only {gap:.2g} {unit} below {plan.threshold.phrase(spec)}, "
            f"where the fraction converges slowly. {left} is a rough estimate."
        ]
    allowed = 2 * error if truncation < (spec.target_error or 0) else error
    if error and truncation > max(allowed, 1e-7 * abs(energy.value)):
        mend = (
            "Raise iterations."
            if spec.iterations != "auto"
            else "More seeds may allow a deeper fraction."
        )
        return [f"{left} is larger than the statistical error: quote both. {mend}"]
    return []


def judge_structure(spec: Spec, found: Structure) -> list[str]:
    radius = found.radius
    if radius.systematic <= _DOUBTFUL_RADIUS * radius.value:
        return []
    return [
        "The trial function is too far from the eigenfunction for the radius, <T>, <V> and the "
        "densities to be trusted; the energy does not depend on that."
        + " Use trial: auto."
        * (spec.trial != "auto")
    ]
