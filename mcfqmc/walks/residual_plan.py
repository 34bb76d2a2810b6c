"""The free residual walk's part of a plan: the depth, and the share of effort."""

import math
from dataclasses import replace

import numpy as np

from mcfqmc.analysis.pool import jackknife_error
from mcfqmc.records import Plan, Trial
from mcfqmc.spec import Spec
from mcfqmc.trial.model import Model
from mcfqmc.walks import quasi
from mcfqmc.walks.blocks import BLOCKS, LARGEST_BLOCK
from mcfqmc.walks.pilot import Pilot

_DEEPEST = 11
_MOST_SWEEPS = 32
_EVALUATIONS_PER_BLOCK = 28_000  # at least, unless that is more than a target needs
_SEEDS, _SMALLEST_BLOCK = 8, 64
_LONG = 16  # full blocks in place of each of those seeds' blocks
# Below such a spread of the local energy over the target, a pilot needs so many walkers in a block.
_PILOTS = ((300, 64), (3000, 256))
_HARD = 20_000  # the same ratio, above which a trimer takes full blocks


def plan_residual(spec: Spec, plan: Plan, pilot: Pilot, target: float | None) -> Plan:
    if isinstance(pilot.model, Model):
        spans, ordered = quasi.fit_spans(pilot.model, plan.sampling, plan.estimate)
        plan = replace(plan, spans=spans, ordered=ordered)
    depth = _DEEPEST if spec.iterations == "auto" else int(spec.iterations) + 2
    walkers = BLOCKS * next((n for most, n in _PILOTS if plan.spread < most * (target or 0)), 1024)
    plan, energy = pilot.home_in(replace(plan, depth=depth, walkers=walkers, sweeps=2), 1)
    roots, judged = energy.roots, energy.depth
    direct = float(jackknife_error(roots[:, 0]))
    if spec.iterations == "auto":
        # Two levels beyond the last that matters: one for a long run to use, and one to judge it.
        while judged > 3 and abs(roots[0, judged - 1] - roots[0, judged - 3]) < 0.3 * direct:
            judged -= 2
        judged = max(judged, 3)
        depth = min(judged + 4, depth)
    # Share the effort by variance and cost. A short pilot exaggerates the noise of a level whose
    # terms it cannot resolve, so the noise of the first d_k caps it.
    scores = np.diff(energy.moments[:, len(energy.grid) // 2, :4], 2)
    walked = min(
        float(jackknife_error(roots[:, judged - 1] - roots[:, 0])),
        judged * float(np.linalg.norm(jackknife_error(scores))),
    )
    best = 0.5 * direct / max(walked, 1e-6 * direct, 1e-300) * math.sqrt(2 * depth)
    # Sobol points gain more in a full block than in the pilot's, and the walk must keep up.
    most = _MOST_SWEEPS // 2 if plan.spans.size else _MOST_SWEEPS
    has_stars = isinstance(plan.trial, Trial) and plan.trial.stars
    if has_stars or (pilot.model.system.size > 3 and best > 4 * _MOST_SWEEPS):
        most = 2 * _MOST_SWEEPS
    sweeps = 2 ** round(math.log2(np.clip(np.nan_to_num(best), 1, most)))
    # They are also evenest in powers of two.
    block = min(2 ** math.ceil(math.log2(_EVALUATIONS_PER_BLOCK / (sweeps + depth))), LARGEST_BLOCK)
    if target and pilot.model.system.size > 2:  # a pair's seeds are for its observables

        def variance(sweeps: int) -> float:
            return (direct**2 * 2 / sweeps + walked**2) * walkers / BLOCKS

        needed = np.nan_to_num(variance(sweeps) / (_SEEDS * target**2), nan=block)
        # A loosely bound state's radius is noisy, and is not what the target asks for.
        looseness = spec.observables * plan.kinetic_energy / (3 * abs(plan.estimate))
        more = looseness**2 if pilot.model.system.size == 3 else 2 + 16 * (looseness > 1)
        least = min(_SMALLEST_BLOCK * np.clip(more, 1, 16), block)
        if pilot.model.system.size == 3:
            # Its noise falls far faster with the size of the blocks than with their number. So
            # they are rounded up, but half of a full one goes further than the pilot suggests.
            needed = min(math.sqrt(2) * needed, max(needed, block) / 2)
            needed = block if plan.spread > _HARD * target else needed
        # In a long run Sobol points repay blocks that are longer still.
        is_long = plan.spans.size and needed > _LONG * block
        block = min(4 * block, LARGEST_BLOCK) if is_long else block
        block = 2 ** round(math.log2(np.clip(needed, least, block)))
        while sweeps > 2 and variance(sweeps // 2) < 0.5 * block * _SEEDS * target**2:
            sweeps //= 2  # even the smallest blocks would give more than is asked for
    return replace(plan, depth=depth, sweeps=sweeps, walkers=spec.walkers or BLOCKS * block)
