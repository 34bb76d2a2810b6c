"""Sums over pairs of the rounded hinges of `trial.pair`."""

from mcfqmc.arrays import Array
from mcfqmc.kernels.jit import kernel
from mcfqmc.kernels.simd import full, lanes, sqrt


@kernel
def hinge_sums(centres: Array, widths: Array, distances: Array, sums: Array) -> None:
    """From `distances` (batches, pairs, LANES), fill `sums` (batches, hinges, LANES)."""
    r = lanes(distances)
    for batch in range(len(distances)):
        for n in range(len(centres)):
            centre, square, total = centres[n], widths[n] * widths[n], full(0.0)
            origin = sqrt(full(centre * centre + square))
            for p in range(distances.shape[1]):
                inner, outer = r[batch, p] - centre, r[batch, p] + centre
                near, far = sqrt(inner * inner + square), sqrt(outer * outer + square)
                total += 0.5 * (near + far) - origin
            lanes(sums)[batch, n] = total
