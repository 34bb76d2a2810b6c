"""When a run with a target has enough seeds."""

import math

from mcfqmc.analysis.summary import FEWEST_SAMPLES, Analysis
from mcfqmc.analysis.verdict import HEAVY_TAIL
from mcfqmc.result import Result
from mcfqmc.spec import Spec, limits

_DILUTION = 4  # times the spec's seeds, that may be spent on an outlying block, or a lost root
_TO_GO_DEEPER = 32  # seeds, before a truncation is taken to be out of reach
_CLEAR = 4  # times the noise: a truncation that less noise would not change


def may_stop_at(spec: Spec, count: int) -> bool:
    """Whether a run that has all the spec's own seeds, and `count` in all, looks at its target.

    Looks are at most 3% apart, so they cost little. They depend on nothing but the count, so a
    resumed run stops where an unbroken one does.
    """
    stride = 2 ** max(count.bit_length() - 6, 0)
    return not spec.target_error or count % stride == 0 or count in (len(spec.seeds), limits.SEEDS)


def _further_seeds(spec: Spec, result: Result) -> int:
    target, count = spec.target_error, len(result.seeds)
    if target is None or result.energy is None or count >= limits.SEEDS:
        return 0
    if result.error is None or (count < FEWEST_SAMPLES and spec.method == "cancellation"):
        return 1
    if HEAVY_TAIL in result.warnings and count < _DILUTION * len(spec.seeds):
        return 1
    error, truncation = result.error, result.truncation or 0.0
    if truncation >= target:
        # Less noise may allow a deeper level. Once the noise is far below the truncation, it won't.
        target = truncation / _CLEAR if spec.iterations == "auto" else truncation
        if count < _TO_GO_DEEPER and spec.iterations == "auto":
            return max(_TO_GO_DEEPER - count, math.ceil(count * ((error / target) ** 2 - 1)))
    return max(1, math.ceil(count * ((error / target) ** 2 - 1))) if error >= target else 0


def _is_lost_in_noise(spec: Spec, found: Analysis | None) -> bool:
    """Whether a level that the trial function shows to be bound needs more seeds to have a root."""
    if not (spec.target_error and found and found.status == "no_root"):
        return False
    plan, error = found.plan, found.energy.error
    is_bound = plan.estimate < plan.threshold.energy
    is_few = len(found.pool.seeds) < _DILUTION * max(len(spec.seeds), FEWEST_SAMPLES)
    return is_bound and is_few and spec.method == "residual" and not error < spec.target_error


def seeds_wanted(spec: Spec, result: Result, own: Analysis | None) -> int:
    """About how many more; zero once the target is met, or is out of reach.

    `own` is the part of the run that they would be added to.
    """
    return max(_further_seeds(spec, result), _is_lost_in_noise(spec, own))
