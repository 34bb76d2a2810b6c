"""Seeds summed into a fixed number of bins, and the jackknife over those bins."""

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.records import Sample

_BLOCK_BINS = 128
_SEED_BINS = 32


class Bins:
    """Rows dealt out in turn to at most `size` bins, so that memory does not grow with them."""

    def __init__(self, size: int) -> None:
        self._size, self.count = size, 0
        self._sums: list[Array] = []

    def add(self, rows: Array) -> None:
        for row in rows:
            if self.count < self._size:
                self._sums.append(np.array(row))
            else:
                self._sums[self.count % self._size] += row
            self.count += 1

    def resampled(self) -> Array:
        """The total, and after it the total without each bin in turn, if there are two or more."""
        sums = np.array(self._sums)
        total = sums.sum(axis=0, keepdims=True)
        return np.concatenate([total, total - sums]) if len(sums) > 1 else total


def jackknife_error(values: Array) -> Array:
    """The standard error of `values[0]`, from any function of `Bins.resampled`; NaN if unknown."""
    if len(values) < 3:
        return np.full(values.shape[1:], np.nan)
    return np.asarray(np.sqrt(len(values) - 2) * np.std(values[1:], axis=0))


def debiased(values: Array) -> Array:
    """`values[0]` without its bias of order 1/n."""
    if len(values) < 3:
        return np.asarray(values[0])
    return np.asarray(values[0] + (len(values) - 2) * (values[0] - values[1:].mean(axis=0)))


class Pool:
    """The sums of a run so far. Add seeds in rising order, and the digits are always the same."""

    def __init__(self) -> None:
        self.seeds: list[int] = []
        self.norms, self.moments, self.scalars = (Bins(_BLOCK_BINS) for _ in range(3))
        self.histograms, self.seed_scalars, self.seed_moments = (Bins(_SEED_BINS) for _ in range(3))
        self.first_seeds: list[Array] = []

    def add(self, sample: Sample) -> None:
        self.seeds.append(sample.seed)
        self.norms.add(sample.norms)
        self.moments.add(sample.moments)
        self.scalars.add(sample.scalars)
        moments = sample.moments.sum(axis=0, keepdims=True)
        self.histograms.add(sample.histograms[None])
        self.seed_scalars.add(sample.scalars.sum(axis=0, keepdims=True))
        self.seed_moments.add(moments)
        if len(self.first_seeds) < _BLOCK_BINS:
            self.first_seeds.append(moments[0])

    def normalised_moments(self) -> Array:
        """(1 + bins, energies, depth + 1)."""
        return np.asarray(self.moments.resampled() / self.norms.resampled()[:, None, None])
