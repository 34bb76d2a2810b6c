"""Places where no point goes, at which an exponent is watched.

A polynomial runs wild there, and a lump that no point has seen would wreck the walk.
"""

import numpy as np

from mcfqmc.arrays import Array

PROBES = 1024
RISE = 2.0


def allowed_rise(falls: Array) -> Array:
    """Of an exponent over its mean, where the rest of ln ψ lies so far below its own."""
    return RISE + 0.5 * falls


def stretched_or_torn(usual: Array) -> Array:
    """(n, A, d), from as many usual points."""
    random, (count, size, _) = np.random.default_rng(0), usual.shape
    usual = usual - usual.mean(axis=1, keepdims=True)
    is_torn = np.arange(count)[:, None, None] % 2 == 1
    # In half of the tears one particle leaves, and in the rest any number.
    leaving = np.where(np.arange(count) % 4 == 1, 1, random.integers(1, size, count))
    leaves = random.random((count, size)).argsort(axis=1) < leaving[:, None]
    away = random.normal(size=usual[:, :1].shape) * np.exp(random.uniform(0, 3, (count, 1, 1)))
    scales = np.exp(random.uniform(-1.5, 2, (count, 1, 1)))
    return np.where(is_torn, usual + leaves[..., None] * away * usual.std(), usual * scales)


def scattered(usual: Array) -> Array:
    """The same, with every particle moved on its own. No stretch empties an atom's inner shell."""
    random, size = np.random.default_rng(0), np.sqrt(usual.var(axis=1).mean())
    scales = size * np.exp(random.uniform(-1, 2, (len(usual), 1, 1)))
    return np.asarray(usual + scales * random.normal(size=usual.shape))
