"""The cancellation walk's sum over pairs, against SciPy's cdist and PyKeOps."""

import contextlib
import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.common import in_turn
from mcfqmc.kernels.pair_sum import green_sums
from validation.common import heading, row

WALKERS = 20_000
CDIST_TARGETS = 2_000  # a tenth of the targets: its time is in proportion
SCALE = 0.5 / (2 * math.pi) ** 4


def with_cdist(targets, sources, weights, rows):
    parts = []
    for start in range(0, len(targets), rows):
        r = cdist(targets[start : start + rows], sources)
        q = 1 / r
        square = q * q
        parts.append((np.exp(-r) * square * square * (1 + q * (6 + q * (15 + 15 * q)))) @ weights)
    return SCALE * np.vstack(parts)


def with_keops(targets, sources, weights):
    from pykeops.numpy import LazyTensor

    x, y, w = (each.astype(np.float32) for each in (targets, sources, weights))
    square = ((LazyTensor(x[:, None]) - LazyTensor(y[None])) ** 2).sum(-1)
    q = square.rsqrt()
    green = (-square * q).exp() * q**4 * (1 + q * (6 + q * (15 + 15 * q)))
    return SCALE * (green * LazyTensor(w[None])).sum(1, backend="CPU")


def main():
    random = np.random.default_rng(1)
    sources = 1.5 * random.normal(size=(WALKERS, 9))
    steps = np.sqrt(2 * random.exponential(size=(WALKERS, 1))) * random.normal(size=(WALKERS, 9))
    targets, weights = sources + steps, random.random((WALKERS, 2))
    some = targets[:CDIST_TARGETS]
    with ThreadPoolExecutor(2) as threads, contextlib.redirect_stdout(sys.stderr):
        ours = {
            "one": lambda: green_sums(targets, sources, weights),
            "two": lambda: green_sums(targets, sources, weights, threads.map),
        }
        alone = in_turn(ours, rounds=41)  # each call is so short that five would be noisy
        seconds = in_turn(
            {
                "two": ours["two"],
                "keops": lambda: with_keops(targets, sources, weights),
                **{n: lambda n=n: with_cdist(some, sources, weights, n) for n in (2, 50, 1000)},
            }
        )
    exact = with_cdist(some, sources, weights, 50)
    error = np.abs(green_sums(some, sources, weights) / exact - 1).max()
    line = random.normal(size=(2, 1_000_000, 1)), random.random((1_000_000, 2))
    scans = in_turn(
        {
            n: lambda n=n: green_sums(line[0][0, :n], line[0][1, :n], line[1][:n])
            for n in (10_000, 100_000, 1_000_000)
        },
        rounds=15,
    )

    def against(rows):
        return f"{seconds[rows] * WALKERS / CDIST_TARGETS / seconds['two']:.0f}×"

    heading("Measure", "Value")
    row("pairs a second in nine dimensions, two threads", f"{WALKERS**2 / seconds['two']:.1e}")
    for rows in (1000, 50, 2):
        row(f"speed over cdist, taking {rows} targets at a time", against(rows))
    row("speed over PyKeOps on the CPU, in float32", f"{seconds['keops'] / seconds['two']:.1f}×")
    row("two threads over one", f"{alone['one'] / alone['two']:.2f}×")
    row("largest relative error", f"{error:.0e}")
    row("one dimension: time of 10⁵ walkers over 10⁴", f"{scans[100_000] / scans[10_000]:.1f}×")
    row("one dimension: time of 10⁶ walkers over 10⁵", f"{scans[10**6] / scans[10**5]:.1f}×")


if __name__ == "__main__":
    main()
