"""What is settled before the first seed: the trial function, the grid and the walk's tuning."""

import hashlib
import json
import math
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.spec import Spec

Feature = tuple[tuple[Any, ...], ...]
"""One term of a trial function's P; see `trial.features`."""


@dataclass(frozen=True, eq=False)
class Stars:
    """S, as in `kernels.stars`."""

    length: float
    arms: int
    pairs: Array  # (kinds, n) the coefficients of T_1 … T_n
    forms: Array  # (species, 2, products) those of two numbers, and of two vectors
    mean: float = 0.0  # it is taken from S, so that no weight overflows
    crowded: Array = field(default_factory=lambda: np.zeros((2, 0)))  # like one species' `forms`


@dataclass(frozen=True, eq=False)
class Trial:
    """χ = ψ P, where ψ = exp(S + Σ_pairs u(r)) and P = Σ coefficient × feature.

    u = Chebyshev series(2x - 1) + tails[0] r x + tails[1] r², with x = r / (r + length).
    """

    length: float
    series: Array  # (kinds, degree + 1)
    tails: Array  # (kinds, 2)
    feature_length: float
    features: tuple[Feature, ...]
    coefficients: Array
    stars: Stars | None = None


Structure = tuple[Any, ...]
"""What gives a term its angular momentum, spin and isospin; see `trial.structures`."""


@dataclass(frozen=True, eq=False)
class Words:
    """Terms of P of any symmetry: a structure times a function of each pair, permuted and summed.

    A row of `words` is a family, and each pair's slot; see `trial.basis`. The first families are
    the structures, and the later ones the same again, times each shell in turn.
    """

    maps: Array  # (kinds, 4)
    recurrence: Array  # (kinds, width, 4)
    envelopes: Array  # (kinds, n, parameters + 1) a rest, and a constant to take from it
    unit: float
    structures: tuple[Structure, ...]
    words: Array  # (terms, 1 + P)

    @property
    def seeds(self) -> Array:
        """(terms,) the number of each one's structure."""
        return self.words[:, 0] % len(self.structures)

    @property
    def shells(self) -> Array:
        """(terms,) the number of each one's shell, or -1."""
        return self.words[:, 0] // len(self.structures) - 1


@dataclass(frozen=True, eq=False)
class Sums:
    """Terms of P for many bosons, as in `Trial`."""

    length: float
    features: tuple[Feature, ...]


@dataclass(frozen=True, eq=False)
class Exponents:
    """Q and the shells, as in `kernels.exponents`; and the U of `kernels.dressing`."""

    maps: Array  # (kinds, 3)
    pairs: Array  # (kinds, width)
    degree: int
    triangles: Array  # (n,) see `trial.exponents`
    shells: Array  # (n, P, width)
    rates: Array = field(default_factory=lambda: np.zeros(0))
    operators: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))  # layer, family, radial
    stars: Stars | None = None  # a further part of Q


@dataclass(frozen=True, eq=False)
class SolvedTrial:
    """χ = P exp(Q + Σ_pairs u(r)), where u is the logarithm of the solved pair plus a smooth rest.

    `guide` and `lead` are the rest and the Q of the ψ that walkers follow. See `trial.pair` for the
    first four.
    """

    lengths: Array  # (kinds,)
    wells: Array  # (kinds,)
    rest: Array  # (kinds, parameters)
    guide: Array
    terms: Words | Sums
    coefficients: Array
    usual_logs: tuple[float, float] = (0.0, 0.0)  # of both products, so that no weight overflows
    exponents: Exponents | None = None
    lead: Exponents | None = None
    home: tuple[tuple[float, float], ...] = ()  # for each kind, the radii between which u is solved


AnyTrial = Trial | SolvedTrial


def same_record(one: Any, other: Any) -> bool:
    """Whether two records hold the same numbers."""
    return _digest(one) == _digest(other)


def _digest(value: Any) -> bytes:
    if value is None:
        return b""
    if is_dataclass(value):
        return b"".join(_digest(getattr(value, each.name)) for each in fields(value))
    if isinstance(value, tuple):
        return json.dumps(value, default=np.generic.item).encode()
    return np.asarray(value, "<f8").tobytes()


@dataclass(frozen=True, eq=False)
class Guiding:
    """How the guided propagator is sampled."""

    shift: float  # s, by which the guide's own level lies above the grid's centre
    time_step: float  # the finer of the two
    steps: int  # of one path that are scored
    thinning: int  # χ is evaluated at one time in so many
    spacing: int  # moves between the points of <χ|r>
    refused: float = 0.0  # the share of a path's moves
    sharing: int = 1  # blocks that share out the walkers of one batch of paths
    triangles: bool = False  # whether those of `trial.triangles` are the points of <χ|r>
    slowest: float = math.inf  # the energy of the paths' slowest motion, if that was measured

    @property
    def slow_ratio(self) -> float:
        """What two more depths leave of that motion's share of the correction.

        Noise halts a fraction long before it could single the motion out, so each G only damps it.
        """
        return float((1 + self.slowest / self.shift) ** -4)


@dataclass(frozen=True, eq=False)
class Sampling:
    """Tuned Metropolis moves for ψ**power. `step` and `leap` are mass-scaled lengths."""

    power: float
    step: float
    leap: float
    size: float  # the rms of one coordinate of one particle
    relaxation: float  # moves in which the system's size forgets itself
    points: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))  # where `Mixer`s start
    rest: Array = field(default_factory=lambda: np.zeros((0, 0)))  # of the ψ that they sample
    closeness: float = 0.0  # the power of 1/r that each of its pairs gains
    usual_log: float = 0.0  # of that ψ, so that no weight overflows


@dataclass(frozen=True)
class Threshold:
    """The energy at which the system can first break up, and into what."""

    energy: float
    error: float
    clusters: str
    doubt: str = ""  # a cluster that could not be solved, so that the threshold may lie lower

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

    trial: AnyTrial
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
    ordered: bool = False  # the same
    own_ratios: bool = False  # cancellation walk: each seed cancels with its own x_i / x_{i-1}
    ratios: Array = field(default_factory=lambda: np.zeros((0, 0)))  # or else with these
    guiding: Guiding | None = None
    spread: float = 0.0  # of the trial function's local energy
    unreached: float = 0.0  # the correction from where the paths do not go, and of a halo's width
    resolution: float = 0.0  # a root this near above the threshold shows that nothing is bound
    doubts: tuple[str, ...] = ()  # warnings that planning found
    pair_level: float = math.nan  # of two particles, by the deterministic solver, as a check

    @property
    def propagator(self) -> str:
        return "guided" if self.guiding else "free"

    @property
    def centre(self) -> float:
        return float(self.grid[len(self.grid) // 2])

    @property
    def room(self) -> float:
        """How far the lowest level of H0 lies above the grid's centre."""
        return self.guiding.shift if self.guiding else -self.centre

    @property
    def gap(self) -> float:
        """From the level to the next one up, or to the threshold."""
        return min(self.threshold.energy - self.estimate, 2 * (self.highest - self.estimate))

    @property
    def fingerprint(self) -> str:
        """Equal for two plans whose blocks estimate the same sums, and so can be pooled."""
        trial = self.trial
        if isinstance(trial, SolvedTrial):
            counts = (self.depth, self.walkers, self.sweeps, self.sampling.size)
            parts = (trial, self.grid, counts, self.guiding or 0, self.sampling)
            return hashlib.sha256(b"".join(map(_digest, parts))).hexdigest()[:16]
        numbers = [trial.length, trial.feature_length, self.depth, self.walkers, self.sweeps]
        numbers += [self.sampling.power, self.sampling.size]
        arrays = [numbers, self.grid, self.spans, trial.series, trial.tails, trial.coefficients]
        data = b"".join(np.asarray(each, "<f8").tobytes() for each in arrays)
        data += repr(trial.features).encode() + _digest(trial.stars)
        return hashlib.sha256(data).hexdigest()[:16]
