"""The guided walk's part of a plan: the shift s, the time step, and the share of effort."""

import math
from dataclasses import replace

import numpy as np

from mcfqmc.analysis.energy import Energy
from mcfqmc.analysis.pool import jackknife_error
from mcfqmc.arrays import Array
from mcfqmc.kernels.fields import ENERGIES
from mcfqmc.kernels.layout import ENERGY, TRIAL, WEIGHT
from mcfqmc.kernels.simd import LANES
from mcfqmc.records import Guiding, Plan
from mcfqmc.spec import Spec
from mcfqmc.streams import Purpose, stream
from mcfqmc.trial.mixer import Mixers, settling_moves
from mcfqmc.trial.slow import has_shapes
from mcfqmc.trial.solved import SECONDS_PER_OPERATION, SolvedModel, guide_values
from mcfqmc.trial.triangles import Triangles
from mcfqmc.walks.blocks import BLOCKS
from mcfqmc.walks.guided import COARSE
from mcfqmc.walks.motions import slowest_motion
from mcfqmc.walks.paths import SETTLING, Chain, memory, step_cost
from mcfqmc.walks.pilot import Pilot, grid_around

_PILOT_DEPTH = 7
# Of moves at the shorter step, where χ and r are. Fewer would cost steps, and more would make the
# bias large and no longer linear in the step.
_REFUSED = 0.02
_SHORTEST_STEP, _LONGEST_STEP = 0.005, 0.06  # times 1/s
_SEED_SECONDS = (0.05, 3.0)  # of counted work, where the paths allow
_SEEDS = 24  # that a target should take
_LEAST_MARKS = 20  # of a path: times at which χ is evaluated
_LARGEST_SWEEP = 256  # batches
_TRIANGLE_COST = 8000  # operations to place one
_MOST_SHARING, _SLIGHT_WASTE = 4, 0.12  # blocks; and seconds of a seed
_EASY = 1000  # the spread of the local energy over the target, below which a smaller pilot will do
_QUICK_MIXING = 16  # moves
_CHEAP = 0.08  # of a point's cost: moves that are worth making even for the rest of r


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _shift(model: SolvedModel, plan: Plan, mixers: Mixers) -> float:
    """Twice as far as W + s strays from zero: less lets the d_k grow, and more slows them."""
    points = mixers.advance(2.0, math.ceil(plan.sampling.relaxation), 24)[0]
    values = model.local_in_parts(points)[1]
    (logs, own), (walked, other) = (guide_values(g, points) for g in (model.guide, model.walked))
    image = values[WEIGHT] + (other - own - plan.estimate) * values[TRIAL]
    sizes = np.linalg.norm(values[TRIAL], axis=0)
    weights = np.exp(2 * (logs - walked + model.level_gap)) * sizes
    strays = np.sum(weights * np.linalg.norm(image, axis=0)) / np.sum(weights * sizes)
    least = min(plan.kinetic_energy / (model.system.size - 1), 4 * abs(plan.gap))
    return _rounded(2 * max(strays, least, 0.03 * plan.kinetic_energy, plan.spread))


def probe(model: SolvedModel, energy: float, starts: Array, step: float) -> tuple[float, float]:
    """The share of refused moves, and the steps in which r forgets itself."""

    def followed(number: int) -> tuple[Array, ...]:
        chain = Chain.at(model, starts[number], stream(Purpose.TUNING, 2 + number))
        path, notes = chain.advance(step, 24)
        trial, image = chain.on(path[:-1], notes[0])
        residual = image - energy * trial
        parts = trial, residual, np.diff(residual, axis=0)
        return notes[2], *(np.sum(each**2, axis=1) for each in parts)

    model.prepare()
    found = model.shared.spread(followed, range(len(starts)))
    chances, densities, squares, changes = zip(*found, strict=True)
    weights = np.sqrt(np.multiply(densities, squares)) + 1e-300
    refused = 0.5 * (np.average(chances, weights=weights) + np.mean(chances))
    return float(refused), float(
        (np.mean(np.sqrt(squares)) / (np.mean(np.sqrt(changes)) + 1e-300)) ** 2
    )


def _spacing(model: SolvedModel, plan: Plan, mixers: Mixers) -> int:
    """Moves between the points for <χ|r>. Most of r forgets itself far sooner than the size."""
    relaxation = plan.sampling.relaxation
    if relaxation > _QUICK_MIXING:
        points, walked = mixers.advance(2.0, 2, 64)
        logs, values = model.local_in_parts(points)
        residuals = np.sum(values[TRIAL] * (values[ENERGY] - plan.estimate * values[TRIAL]), axis=0)
        residuals *= np.exp(2 * (logs - walked + model.level_gap))
        residuals = np.clip(residuals, *np.quantile(residuals, [0.005, 0.995])).reshape(64, -1)
        kept = residuals.mean(axis=0).var() / (residuals.var() + 1e-300)
        relaxation = min(relaxation, 4 + 2 * 64 * kept)
    dearness = model.point_cost / model.move_cost
    spacing = min(0.7 * relaxation, math.sqrt(relaxation * dearness))
    return max(round(spacing), round(min(0.7 * plan.sampling.relaxation, _CHEAP * dearness)), 2)


def _most_thinning(step: float, shift: float) -> float:
    return min(24, 0.3 / (step * shift))


def _guiding(
    model: SolvedModel, plan: Plan, mixers: Mixers, starts: Array, depth: int, target: float | None
) -> Guiding:
    sampling, shift = plan.sampling, _shift(model, plan, mixers)
    error = target or 1e-3 * plan.spread + 1e-7 * plan.kinetic_energy
    # Where even Temple's limit on the correction is negligible, the walk need only be quick.
    is_exact = plan.spread**2 < 0.3 * error * abs(plan.gap)
    longest = _LONGEST_STEP / shift
    step = min(0.05 * sampling.step**2 / model.walked.kinetic, longest)
    for _ in range(4):
        refused, slowness = probe(model, plan.estimate, starts, step)
        step = _rounded(min(step * np.clip(_REFUSED / max(refused, 1e-6), 0.1, 8) ** 0.6, longest))
    shift = _rounded(max(shift, (_LONGEST_STEP if is_exact else _SHORTEST_STEP) / step))
    dearness = model.point_cost / step_cost(model, depth, 10**6)
    # Beside <χ|r>, the paths' noise is of the order of the spread over the shift.
    slowness *= (
        math.inf if plan.spread**2 < 2 * shift * error else max(0.1 * shift / plan.spread, 1)
    )
    thinning = round(np.clip(min(slowness, 2 * dearness), 1, _most_thinning(step, shift)))
    steps = math.ceil(memory(depth) / (step * shift))
    guiding = Guiding(shift, step, steps, max(thinning, 1), _spacing(model, plan, mixers))
    is_even = Triangles.suit(model.system, model.sampled(sampling), sampling.power)
    return replace(guiding, triangles=is_even)


def _sized(plan: Plan, points: float, sharing: int = 1) -> Plan:
    """With about so many points for <χ|r> in each block."""
    batches = 2 ** round(math.log2(np.clip(points / LANES / 2, 8, _LARGEST_SWEEP / sharing)))
    sweeps = max(round(points / (batches * LANES)), 1)
    if plan.guiding and plan.guiding.triangles:  # Sobol points are evenest in powers of two
        count = 2 ** round(math.log2(max(points / LANES, 8)))
        batches = min(count, _LARGEST_SWEEP // sharing)
        sweeps = count // batches
    return replace(plan, walkers=BLOCKS * LANES * batches, sweeps=sweeps)


def _depth(spec: Spec, energy: Energy, plan: Plan, target: float | None) -> tuple[int, int]:
    """The last level whose noise the pilot has seen to matter, and the depth to measure."""
    roots, judged = energy.roots, energy.depth
    if spec.iterations != "auto":
        return judged, plan.depth
    direct = float(jackknife_error(roots[:, 0]))
    while judged > 3 and abs(roots[0, judged - 1] - roots[0, judged - 3]) < 0.03 * direct:
        judged -= 2
    needed, left = 3, max(abs(roots[0, 2] - roots[0, 0]), 0.3 * plan.spread**2 / plan.room)
    while (left := left * max(energy.ratio, 0.35)) > 0.3 * (target or energy.error) and needed < 11:
        needed += 2
    return max(judged, 3), max(min(max(judged, 3) + 4, plan.depth), min(needed + 4, 13))


def _share(
    spec: Spec, plan: Plan, model: SolvedModel, energy: Energy, target: float | None
) -> Plan:
    """Points and steps in a block, by their variance and their cost."""
    guiding, roots = plan.guiding, energy.roots
    assert guiding is not None
    judged, depth = _depth(spec, energy, plan, target)
    direct = float(jackknife_error(roots[:, 0]))
    # The noise of the first d_k caps that of a level which a short pilot cannot resolve.
    scores = np.diff(energy.moments[:, ENERGIES // 2, :4], 2)
    cap = 2 * judged * float(np.linalg.norm(jackknife_error(scores)))
    walked = float(np.fmin(jackknife_error(roots[:, judged - 1] - roots[:, 0]), cap))
    counts = np.array(
        [plan.walkers * plan.sweeps / BLOCKS, guiding.steps * LANES / guiding.sharing]
    )
    variances = np.nan_to_num([direct**2, 2 * walked**2]) * counts + 1e-280
    warming = math.ceil(memory(depth) / (guiding.time_step * guiding.shift))
    settling = 2 * settling_moves(plan.sampling) * model.move_cost
    placing = _TRIANGLE_COST if guiding.triangles else guiding.spacing * model.move_cost
    changing = SETTLING / (guiding.time_step * guiding.shift)

    def priced(thinning: int, sharing: int) -> tuple[Array, float, float]:
        """In seconds: a point and a step in every block, the target, and a seed's warming."""
        fine, coarse = (step_cost(model, depth, n) for n in (thinning, -(-thinning // COARSE)))
        costs = [model.point_cost + placing, fine + coarse / COARSE]
        prices = BLOCKS * SECONDS_PER_OPERATION * np.array(costs)
        needed = np.sum(np.sqrt(variances * prices)) ** 2 / target**2 if target else 0.0
        waste = warming * coarse / COARSE + changing * fine + settling
        return prices, needed, LANES * BLOCKS * SECONDS_PER_OPERATION * waste / sharing

    # Every path pays for its warming. Where a target takes long, seeds are made long. Where it
    # does not, blocks share paths, and χ is evaluated more seldom.
    thinning, sharing, most = guiding.thinning, 1, _most_thinning(guiding.time_step, guiding.shift)
    prices, needed, waste = priced(thinning, sharing)
    while target and not spec.walkers and model.system.size > 2 and waste > _SLIGHT_WASTE:
        if sharing < _MOST_SHARING and waste > needed / _SEEDS:
            sharing *= 2
        elif 2 * thinning <= most and waste > needed / 2:
            thinning, variances[1] = 2 * thinning, 2 * variances[1]
        else:
            break
        prices, needed, waste = priced(thinning, sharing)
    seconds = np.clip(needed / _SEEDS, _SEED_SECONDS[0], max(_SEED_SECONDS[1], 4 * waste))
    shares = np.sqrt(variances / prices)
    points, steps = shares * max(seconds, min(needed / 8, 4 * waste), waste) / (shares @ prices)
    steps = max(steps * sharing / LANES, 0.3 * warming, _LEAST_MARKS * thinning)
    if guiding.triangles:
        # They gain in a long block. But more than the target needs would leave all the noise to the
        # paths, whose heavy tails make the error itself uncertain.
        enough = variances[0] / (2 * (target or 1e-3 * plan.spread + 1e-100) ** 2)
        enough *= max(counts[0] / enough, 1) ** (1 / 3)  # a shorter block than the pilot's loses
        is_exact = plan.spread**2 < guiding.shift * plan.table_error
        points = 2 * points if is_exact else min(2 * points, enough)
    plan = _sized(replace(plan, depth=depth), points, sharing)
    if spec.walkers:
        steps = max(steps * spec.walkers / plan.walkers, _LEAST_MARKS * thinning)
    guiding = replace(guiding, steps=round(_rounded(steps)), thinning=thinning, sharing=sharing)
    return replace(plan, guiding=guiding, walkers=spec.walkers or plan.walkers)


def plan_guided(spec: Spec, plan: Plan, pilot: Pilot, target: float | None) -> Plan:
    model = pilot.model
    assert isinstance(model, SolvedModel)
    depth = _PILOT_DEPTH if spec.iterations == "auto" else int(spec.iterations) + 2
    sampling, seed = plan.sampling, stream(Purpose.TUNING, 1)
    mixers = Mixers(model.walked, sampling.points, sampling.step, seed, pilot.spread)
    starts = mixers.advance(2.0, settling_moves(sampling))[0]

    def probed(guiding: Guiding) -> Guiding:
        refused = probe(model, plan.estimate, starts, guiding.time_step)[0]
        return replace(guiding, refused=_rounded(refused))

    guiding = probed(_guiding(model, plan, mixers, starts, depth, target))
    if has_shapes(model.hamiltonian):
        guiding = replace(guiding, slowest=_rounded(slowest_motion(model, guiding, starts)))
    doubt = np.ptp(plan.grid) / 2 + 0.5 * plan.spread**2 / guiding.shift
    grid = grid_around(plan.estimate, doubt, guiding.shift, ENERGIES)
    points = (
        0.3 * guiding.steps * LANES * step_cost(model, depth, guiding.thinning) / model.point_cost
    )
    if target and plan.spread < _EASY * target and model.system.size > 2:
        sharing = 2 if plan.spread > _EASY * target / 3 else 4
        guiding, points = replace(guiding, sharing=sharing), points / sharing
    least = 1024 / guiding.sharing
    plan = _sized(
        replace(plan, guiding=guiding, grid=grid, depth=depth),
        np.clip(points, least, 8192),
        guiding.sharing,
    )
    plan, energy = pilot.home_in(plan, 1)
    is_seen = energy.step_bias > 3 * energy.step_bias_error
    left = energy.step_truncation if is_seen else energy.hidden_bias
    if target and left > 0.5 * target:
        # What the extrapolation leaves falls as the step, at least.
        factor = max(0.5 * target / left, 0.25)
        thinning = round(guiding.thinning / factor)
        finer = replace(guiding, time_step=_rounded(guiding.time_step * factor), thinning=thinning)
        plan = replace(plan, guiding=probed(replace(finer, steps=round(guiding.steps / factor))))
    return _share(spec, plan, model, energy, target)
