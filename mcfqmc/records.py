"""What passes between walks, statistics and files: a plan, each seed's sums, and a run of them."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.spec import Spec

Feature = tuple[tuple[Any, ...], ...]
"""One term of a trial function's P; see `physics.features`."""


@dataclass(frozen=True, eq=False)
class Trial:
    """χ = ψ P, where ψ = exp Σ_pairs u(r) and P = Σ coefficient × feature.

    u = Chebyshev series(2x - 1) + tails[0] r x + tails[1] r², with x = r / (r + length).
    """

    length: float
    series: Array  # (kinds, degree + 1)
    tails: Array  # (kinds, 2)
    feature_length: float
    features: tuple[Feature, ...]
    coefficients: Array


@dataclass(frozen=True)
class Sampling:
    """Tuned Metropolis moves for ψ**power. `step` and `leap` are mass-scaled lengths."""

    power: float
    step: float
    leap: float
    size: float  # the rms of one coordinate of one particle
    relaxation: float  # moves in which the system's size forgets itself


@dataclass(frozen=True)
class Threshold:
    """The energy at which the system can first break up, and into what."""

    energy: float
    error: float
    clusters: str

    def phrase(self, spec: Spec) -> str:
        energy = f"{self.energy:.6g} {spec.units.energy}"
        return f"the threshold of {energy} for break-up into {self.clusters}"


@dataclass(frozen=True)
class Unbound:
    """The verdict, before any walk, that there is no bound state to walk for."""

    threshold: Threshold
    reason: str
    missed: bool = False  # the level may well be bound, but the optimiser cannot reach it

    def explanation(self, spec: Spec) -> str:
        if self.missed:
            return f"{self.reason}."
        return f"No bound state was found below {self.threshold.phrase(spec)}. {self.reason}."


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before the first seed, and is the same for every seed."""

    trial: Trial
    sampling: Sampling
    grid: Array
    depth: int  # moments m_0 … m_depth are measured
    walkers: int
    threshold: Threshold
    estimate: float  # the level's variational energy
    kinetic_energy: float  # roughly
    table_error: float
    lowest: float = -math.inf  # a root beyond these two is nearer to another level
    highest: float = math.inf
    sweeps: int = 1  # residual walk: samples of <χ|r> for each walker
    spans: Array = field(default_factory=lambda: np.zeros((0, 2)))  # if any: see `walks.quasi`
    own_ratios: bool = False  # cancellation walk: each seed cancels with its own x_i / x_{i-1}
    ratios: Array = field(default_factory=lambda: np.zeros((0, 0)))  # or else with these

    @property
    def centre(self) -> float:
        return float(self.grid[len(self.grid) // 2])

    @property
    def fingerprint(self) -> str:
        """Equal for two plans whose blocks estimate the same sums, and so can be pooled."""
        trial = self.trial
        numbers = [trial.length, trial.feature_length, self.depth, self.walkers, self.sweeps]
        numbers += [self.sampling.power, self.sampling.size]
        arrays = [numbers, self.grid, self.spans, trial.series, trial.tails, trial.coefficients]
        data = b"".join(np.asarray(each, "<f8").tobytes() for each in arrays)
        return hashlib.sha256(data + repr(trial.features).encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class WalkerSets:
    """Set s stands for the function Σ_n weights[s, n] δ(R - positions[s, n])."""

    positions: Array  # (sets, n, A, d)
    weights: Array  # (sets, n, C)


@dataclass(frozen=True, eq=False)
class Sample:
    """One seed's sums. All are linear in the walkers.

    The last two have a row for each grid energy, or one for the centre alone, or none without
    observables. Their next axis runs over the functions K^k F0.
    """

    seed: int
    norms: Array  # (blocks,) <f|F0>, or <χ|χ> in the residual walk
    moments: Array  # (blocks, energies, depth + 1) <f|V K^k|F0>
    scalars: Array  # (blocks, rows, k, scalars) <F0|O K^k|F0>; see `physics.observables`
    histograms: Array  # (rows, k, histograms, bins)
    walkers: WalkerSets | None = None
    own_ratios: bool = False  # as in the plan


@dataclass(eq=False)
class Part:
    """The seeds of one plan. Their sums stay on disk, and are fetched one at a time."""

    plan: Plan
    fetchers: dict[int, Callable[[], Sample]] = field(default_factory=dict)
    walker_seed: int | None = None  # walker sets are kept for the lowest seed that had any
    walkers: WalkerSets | None = None

    def samples(self) -> Iterator[Sample]:
        for seed in sorted(self.fetchers):
            yield replace(self.fetchers[seed](), own_ratios=self.plan.own_ratios)

    def offer_walkers(self, seed: int | None, walkers: WalkerSets | None) -> None:
        if walkers and seed is not None and (self.walker_seed is None or seed < self.walker_seed):
            self.walker_seed, self.walkers = seed, walkers


@dataclass(eq=False)
class Run:
    """All that a file holds. Only a merge of runs with different plans has several parts."""

    spec: Spec
    text: str  # the spec as typed
    parts: list[Part] = field(default_factory=list)
    unbound: Unbound | None = None
    finished: bool = False
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)  # of the last run or merge
    spec_warnings: tuple[str, ...] = ()

    @property
    def seeds(self) -> list[int]:
        return sorted(seed for part in self.parts for seed in part.fetchers)
