"""Two chains for a tabled guide: one that mixes quickly, and the Langevin diffusion of ψ²."""

from mcfqmc.arrays import Array
from mcfqmc.kernels.exponents import evaluate_whole
from mcfqmc.kernels.functions import exp, fill_normal, log, uniform
from mcfqmc.kernels.guide import draw_noise
from mcfqmc.kernels.jit import inline, kernel, routine
from mcfqmc.kernels.layout import GUIDE_ENERGY, LOG_GUIDE, Work
from mcfqmc.kernels.simd import LANES, Vector, full, if_less, lanes, maximum, minimum, sqrt
from mcfqmc.kernels.tables import TabledForces, TabledGuide, three_body

_LONGEST_DRIFT = 4.0  # of one particle, squared, over the variance of its random step


@routine
def _accept(work: Work, state: Array, threshold: Vector, log_ratio: Vector) -> None:
    """`state` holds the position, the force, ln ψ and the guide's energy."""
    position, force, now = lanes(work.position), lanes(work.force), lanes(state)
    rows = len(work.position)
    for row in range(rows):
        now[row] = if_less(threshold, log_ratio, position[row], now[row])
        now[rows + row] = if_less(threshold, log_ratio, force[row], now[rows + row])
    for n in range(2):
        new = lanes(work.scalars)[n]
        now[2 * rows + n] = if_less(threshold, log_ratio, new, now[2 * rows + n])


@inline
def _drift_time(forces: Array, first: int, d: int, variance: Vector) -> Vector:
    """`variance`, or less where one particle would drift too far, as at the edge of a core."""
    square = full(1e-280)
    for row in range(first, first + d):
        square += lanes(forces)[row] * lanes(forces)[row]
    return minimum(variance, sqrt(_LONGEST_DRIFT * variance / square))


@routine
def _langevin(
    guide: TabledGuide, work: Work, state: Array, stream: Array, step: Vector, pull: float
) -> Vector:
    """Propose a move of all particles. Returns the log of backward over forward probability.

    Limited drifts do not keep the centre of mass, so its share is taken out of both.
    """
    position, force = lanes(work.position), lanes(work.force)
    noise, now, times = lanes(work.noise), lanes(state), lanes(work.particle)
    rows, d, count = len(work.position), guide.dimensions, len(guide.mobility)
    variance, balance = step * step, full(0.0)
    draw_noise(guide, work, stream)
    for i in range(count):
        times[i] = pull * _drift_time(state, rows + i * d, d, variance)
    for axis in range(d):
        common = full(0.0)
        for i in range(count):
            common += guide.centre[i] * times[i] * now[rows + i * d + axis]
        for i in range(count):
            row = i * d + axis
            balance += noise[row] * noise[row] * variance
            noise[row] = times[i] * now[rows + row] - guide.centre[i] * common + step * noise[row]
            position[row] = now[row] + guide.mobility[i] * noise[row]
    evaluate_whole(guide, work)
    for i in range(count):
        times[i] = pull * _drift_time(work.force, i * d, d, variance)
    for axis in range(d):
        common = full(0.0)
        for i in range(count):
            miss = noise[i * d + axis] + times[i] * force[i * d + axis]
            balance -= miss * miss
            common += guide.centre[i] * miss
        balance += common * common
    return 0.5 * balance / variance


@inline
def _stretch(
    guide: TabledGuide, work: Work, state: Array, stream: Array, mover: int, anchor: int
) -> Vector:
    """Turn one particle about another, and scale their distance. Returns the log Jacobian.

    Such a move has no length of its own, so it crosses between a core and a halo in a few steps.
    """
    position, now, noise, d = (
        lanes(work.position),
        lanes(state),
        lanes(work.noise),
        guide.dimensions,
    )
    fill_normal(stream, work.noise[: d + d % 2])
    size = exp(2.0 - 5.0 * uniform(stream))
    growth, square, turned = 0.6 * size * (2.0 * uniform(stream) - 1.0), full(0.0), full(1e-280)
    for axis in range(d):
        apart = now[mover * d + axis] - now[anchor * d + axis]
        square += apart * apart
    distance = sqrt(square)
    for axis in range(d):
        apart = now[mover * d + axis] - now[anchor * d + axis]
        noise[axis] = apart + size * distance * noise[axis]
        turned += noise[axis] * noise[axis]
    factor = exp(growth) * distance / sqrt(turned)
    for axis in range(d):
        jump = now[anchor * d + axis] + factor * noise[axis] - now[mover * d + axis]
        for i in range(len(guide.mobility)):
            position[i * d + axis] = now[i * d + axis] - guide.centre[mover] ** 2 * jump
        position[mover * d + axis] += jump
    evaluate_whole(guide, work)
    return d * growth


@inline
def _start(guide: TabledGuide, work: Work, chains: Array, batch: int) -> None:
    for row in range(len(work.position)):
        lanes(work.position)[row] = lanes(chains)[batch, row]
    evaluate_whole(guide, work)


@kernel
def mix(
    guide: TabledGuide,
    work: Work,
    power: float,
    step: float,
    stream: Array,
    chains: Array,
    state: Array,
    moves: int,
    samples: Array,
    log_guides: Array,
) -> float:
    """Sample ψ**power, with the arguments of `metropolis`. Returns the Langevin acceptance."""
    now, rows, count = lanes(state), len(work.position), len(guide.mobility)
    accepted, tried, stretches = full(0.0), 1e-9, min(0.5, 1.6 / count)
    for batch in range(len(chains)):
        _start(guide, work, chains, batch)
        _accept(work, state, full(0.0), full(1.0))
        for slot in range(batch, len(samples), len(chains)):
            for _ in range(moves):
                lanes(work.noise)[0] = uniform(stream)
                mover = int(work.noise[0, 0] * count / stretches)
                anchor = (mover + 1 + int(work.noise[0, 1] * (count - 1.000001))) % count
                stretch = mover < count and guide.mobility[mover] > 0
                if stretch:
                    log_ratio = _stretch(guide, work, state, stream, mover, anchor)
                else:
                    size = step * exp(1.6 * uniform(stream) - 1.0)
                    log_ratio = _langevin(guide, work, state, stream, size, 0.5 * power)
                log_ratio += power * (lanes(work.scalars)[LOG_GUIDE] - now[2 * rows])
                threshold = log(uniform(stream))
                _accept(work, state, threshold, log_ratio)
                if not stretch:
                    accepted += if_less(threshold, log_ratio, 1.0, 0.0)
                    tried += LANES
            for row in range(rows):
                lanes(samples)[slot, row] = now[row]
            lanes(log_guides)[slot] = now[2 * rows]
        for row in range(rows):
            lanes(chains)[batch, row] = now[row]
    lanes(work.noise)[0] = accepted
    total = 0.0
    for lane in range(LANES):
        total += work.noise[0, lane]
    return total / tried


@kernel
def diffuse(
    guide: TabledGuide,
    forces: TabledForces,
    work: Work,
    step: float,
    stream: Array,
    state: Array,
    path: Array,
    notes: Array,
) -> None:
    """Fill `path` (steps + 1, rows, LANES) from its first entry, by moves of length `step`.

    `notes` (3, steps, LANES) gets ln ψ and the spin-free Hψ/ψ at the start of each move, and the
    probability that the move is refused.
    """
    now, rows, scalars = lanes(state), len(work.position), lanes(work.scalars)
    _start(guide, work, path, 0)
    scalars[GUIDE_ENERGY] += three_body(guide, forces, work)
    _accept(work, state, full(0.0), full(1.0))
    for time in range(notes.shape[1]):
        lanes(notes)[0, time], lanes(notes)[1, time] = now[2 * rows], now[2 * rows + 1]
        log_ratio = _langevin(guide, work, state, stream, full(step), 1.0)
        log_ratio += 2.0 * (scalars[LOG_GUIDE] - now[2 * rows])
        scalars[GUIDE_ENERGY] += three_body(guide, forces, work)
        chance = exp(minimum(maximum(log_ratio, -700.0), 0.0))
        lanes(notes)[2, time] = 1.0 - chance
        _accept(work, state, uniform(stream), chance)
        for row in range(rows):
            lanes(path)[time + 1, row] = now[row]
