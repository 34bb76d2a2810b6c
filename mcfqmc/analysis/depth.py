"""How far the root at each depth is from that of the endless fraction, and which depth to quote."""

import math

import numpy as np

from mcfqmc.analysis.pool import jackknife_error
from mcfqmc.arrays import Array

SLOWEST = 0.9  # the largest ratio of two steps that is reckoned with
_CLEAR_STEP = 5  # times its noise


def least_ratio(gap: float, potential_energy: float) -> float:
    """The ratio that successive steps of two depths settle to, from the gap to the threshold.

    The rest of K's spectrum reaches up to about 1 - gap/|<V>|, and the fraction converges like a
    Chebyshev approximation on it. The first steps often shrink faster, and must not be trusted to.
    """
    root = math.sqrt(min(max(gap, 0.0) / abs(potential_energy), 1.0) / 1.5)
    return min(((1 - root) / (1 + root)) ** 2, SLOWEST)


def stiffness(moments: Array) -> float:
    """By how much large negative eigenvalues of K widen its spectrum, and so slow the fraction.

    They show in the growth of the d_k. `moments` is (1 + bins, depth + 1).
    """
    scores = np.diff(moments, 2)
    sizes = np.abs(scores[0])
    clear = sizes > 4 * jackknife_error(scores) + 1e-12 * np.abs(moments[0]).max()
    growth = np.sqrt(sizes[2:] / sizes[:-2].clip(1e-300))[clear[2:] & clear[:-2]]
    return max(1.0, (1 + growth.max(initial=0)) / 5)


def _weighed(measured: float, noise: float, expected: float) -> float:
    """A measured step counts as far as its noise allows against the expected one."""
    trust = 1.0 if measured > 2.5 * noise else expected**2 / (expected**2 + noise**2 or math.nan)
    return expected if math.isnan(trust) else trust * measured + (1 - trust) * expected


def truncation(roots: Array, depth: int, ratio: float) -> float:
    """The sum of the steps after `depth`, or NaN. `roots` is (1 + bins, depths), from depth 1."""

    def step(n: int, back: int = 2) -> tuple[float, float]:
        if n - back < 1 or n > roots.shape[1]:
            return math.nan, math.nan
        change = roots[:, n - 1] - roots[:, n - 1 - back]
        return abs(float(change[0])), float(jackknife_error(change))

    (earlier, _), (last, _), (following, noise) = step(depth - 2), step(depth), step(depth + 2)
    if math.isnan(following):
        ratio = max(ratio, 0.25)
        return step(depth, 1)[0] * ratio / (1 - ratio)
    if last > 0:
        expected = last * min(max(ratio, last / earlier if earlier > 0 else 0), SLOWEST)
        following = _weighed(following, noise, expected)
        ratio = min(max(ratio, following / last), SLOWEST)
    elif depth == 1 and noise > 0:  # the step to depth 2 has no denominator to make it wild
        following = _weighed(following, noise, 2 * math.hypot(*step(2, 1)))
    return following / (1 - ratio)


def steady_truncations(roots: Array, ratio: float, slow_ratio: float = 0.0) -> Array:
    """As `truncation` for every depth, but a step that is lost in noise follows those before it.

    The guided walk goes deep with much noise, where single steps are small or large by chance.
    """
    found = np.array([truncation(roots, n, ratio) for n in range(1, roots.shape[1] + 1)])
    for first in (1, 2):
        size, rate = math.nan, ratio
        for depth in range(first, roots.shape[1] - 1, 2):
            change = roots[:, depth + 1] - roots[:, depth - 1]
            step, noise = abs(float(change[0])), float(jackknife_error(change))
            if depth == first:
                size = found[depth - 1] * (1 - ratio)
            elif size > 0:
                step = _weighed(step, noise, rate * size)
                step = max(step, 0.5 * rate * size)  # it may pause, but has not ended
                rate = min(max(ratio, step / size), SLOWEST)
                found[depth - 1], size = step / (1 - rate), step
    # Slow modes gain too little in one step to be seen. Theory limits their share of the whole.
    gains = roots - roots[:, :1]
    whole = np.sqrt(np.maximum(gains[0] ** 2 - np.nan_to_num(jackknife_error(gains)) ** 2, 0))
    whole = np.fmax.accumulate(np.where(np.arange(len(whole)) % 2, 0, whole))
    found = np.maximum(found, 0.5 * whole * max(ratio, slow_ratio) ** (np.arange(len(whole)) / 2))
    return _carried_back(roots, _halted(roots, found))


def _carried_back(roots: Array, truncations: Array) -> Array:
    """Before a clear step, a depth lacks that step and all that the next depth lacks."""
    found, steps = truncations.copy(), roots[:, 2:] - roots[:, :-2]
    is_clear = np.abs(steps[0]) > _CLEAR_STEP * jackknife_error(steps)
    for n in np.flatnonzero(is_clear[:-2] & np.isfinite(found[2:-2]))[::-1]:
        found[n] = max(found[n], abs(steps[0, n]) + found[n + 2])
    return found


def _halted(roots: Array, truncations: Array) -> Array:
    """Past a step that is all noise, the root can come back to where it was, and look settled.

    Such a depth has gained nothing on the one before that step.
    """
    found = truncations.copy()
    for last in range(0, len(found) - 4, 2):
        noises = jackknife_error(roots[:, last + 2 :: 2] - roots[:, last, None])
        left = np.minimum(truncations[last], noises[0]) * (noises < 0.5 * noises[0])
        found[last + 2 :: 2] = np.maximum(found[last + 2 :: 2], np.nan_to_num(left))
    return found


def choose(errors: Array, truncations: Array, usable: Array, floor: float) -> int:
    """The odd depth with the least total error, where truncation weighs more than noise.

    Odd depths are variational. Once the root has settled to within `floor`, deeper levels hold
    nothing but rounding.
    """
    depths = [n for n in range(1, len(errors) + 1, 2) if usable[n - 1]]
    if not depths:
        return max(len(errors) - 3 + len(errors) % 2, 1)
    best, least = depths[0], math.inf
    for n in depths:
        total = math.hypot(np.nan_to_num(errors[n - 1]), 2.5 * truncations[n - 1])
        if total < least:
            best, least = n, total
        if truncations[n - 1] < floor:
            break
    return best
