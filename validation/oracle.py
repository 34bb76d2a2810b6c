"""An independent check: the stochastic variational method with correlated Gaussians.

    python -m validation.oracle             the reference systems, as a Markdown table
    python -m validation.oracle spec.yaml   one spec, as JSON

The method is Varga and Suzuki's. It takes two to four particles with Gaussian pair forces, in even
states with L = 0, and shares no code with mcfqmc. The basis functions are exp(-xᵀAx/2), summed over
exchanges of like particles, in relative coordinates x in which the kinetic energy is -∇²/2. The
basis grows by the best of random candidates, and after each stage all of it is refined along the
energy's gradient. Every A is 3 × 3: coordinates that are not needed hold a fixed unit Gaussian.
"""

import argparse
import itertools
import json
import time
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

from validation.gaussians import Array, gradient, matrices

Spec = dict[str, Any]
Particle = tuple[str, float]  # species and mass ratio

_HBAR_C = 197.3269804
_CANDIDATES = 50  # of each kind, for each function added
_STEPS = 50  # of refinement, in each stage
_ROW, _COLUMN = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
_UNPACK = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


@dataclass(frozen=True)
class Settings:
    """The basis grows until error / |energy| < `tolerance`, or until `effort` is spent.

    `effort` is roughly in seconds, but is counted from the work, so that answers repeat.
    """

    tolerance: float = 1e-7
    effort: float = 25.0
    seed: int = 1


@dataclass(frozen=True)
class Answer:
    """In the spec's units. `energy` is an upper bound, and `error` estimates by how much.

    The state is bound only if its energy is below `threshold`, that of the lowest break-up.
    """

    energy: float
    error: float
    rms_radius: float
    threshold: float
    basis_size: int


def solve(spec: Spec, settings: Settings | None = None) -> Answer:
    """The level `spec["state"]` of a run specification. Raises ValueError outside the scope."""
    settings = settings or Settings()

    def threshold(group: tuple[Particle, ...]) -> float:
        return min(
            lowest(tuple(group[i] for i in part))
            + lowest(tuple(p for i, p in enumerate(group) if i not in part))
            for size in range(1, len(group))
            for part in itertools.combinations(range(len(group)), size)
        )

    @cache
    def lowest(group: tuple[Particle, ...]) -> float:
        if len(group) == 1:
            return 0.0
        brief = replace(settings, effort=settings.effort / 25)
        return min(_converge(_System(spec, group), 0, brief)[0], threshold(group))

    particles = _particles(spec)
    with threadpool_limits(1):
        system = _System(spec, particles)
        energy, error, radius, size = _converge(system, int(spec.get("state", 0)), settings)
        return Answer(energy, error, radius, threshold(particles), size)


def _particles(spec: Spec) -> tuple[Particle, ...]:
    """The spec's particles, heaviest first."""
    species = spec["system"].get("particles", [])
    if isinstance(species, int):
        species = [{"name": "", "count": species}]
    found = [
        (s["name"], float(s.get("mass_ratio", 1)))
        for s in species
        for _ in range(s.get("count", 1))
    ]
    found.sort(key=lambda particle: -particle[1])
    if not 2 <= len(found) <= 4 or np.isinf(found[1][1]) or spec.get("parity", "even") != "even":
        raise ValueError("the oracle takes even states of 2 to 4 particles, at most one fixed")
    for term in spec["potential"]:
        if term.get("form") != "gaussian" or term.get("acts_on", "pairs") != "pairs":
            raise ValueError(f"the oracle takes Gaussian pair forces only, not {term}")
    return tuple(found)


class _System:
    """The Hamiltonian of a group of particles, in units of the longest range and of ħ²/m."""

    def __init__(self, spec: Spec, particles: tuple[Particle, ...]) -> None:
        system, potential = spec["system"], spec["potential"]
        ranges = [float(t.get("range") or float(t["exponent"]) ** -0.5) for t in potential]
        self.length, self.shortest = max(ranges), min(ranges) / max(ranges)
        hbar2_over_m = float(system.get("hbar2_over_m") or _HBAR_C**2 / float(system["mass"]))
        self.unit = hbar2_over_m / self.length**2
        self.dimensions = int(system.get("dimensions", 3))
        names, masses = [p[0] for p in particles], np.array([p[1] for p in particles])
        self.n = n = len(particles) - 1
        self.padding = np.diag(np.arange(3) >= n).astype(float)
        # Row i is the position of particle i relative to the first, as a combination of the x.
        places = np.zeros((n + 1, 3))
        places[1:, :n] = np.linalg.cholesky(np.diag(1 / masses[1:]) + 1 / masses[0])
        pairs = list(itertools.combinations(range(n + 1), 2))
        self.pairs = np.array([np.outer(w := places[i] - places[j], w) for i, j in pairs])
        back = np.linalg.pinv(places[1:])
        self.exchanges = np.array(
            [
                back @ (places[list(order[1:])] - places[order[0]]) + self.padding
                for order in itertools.permutations(range(n + 1))
                if [names[i] for i in order] == names
            ]
        )
        # A row for each force on each pair: 2 w wᵀ / range² for the distance wᵀx, and the strength.
        self.terms = np.array(
            [
                [*2 * ww[_ROW, _COLUMN] * (self.length / b) ** 2, float(t["strength"]) / self.unit]
                for (i, j), ww in zip(pairs, self.pairs, strict=True)
                for t, b in zip(potential, ranges, strict=True)
                if "between" not in t or sorted(t["between"]) == sorted([names[i], names[j]])
            ]
        ).reshape(-1, 7)
        self.floor = np.minimum(self.terms[:, 6], 0).sum() - 1  # below every level
        # Σ m (x - X)² is xᵀx in these coordinates, about a fixed particle as about the centre.
        self.mass = masses[np.isfinite(masses)].sum()

    def images(self, a: Array) -> Array:
        """B, B² and the norm of each exchanged function, of shape (exchanges, 13, basis)."""
        b = self.exchanges.mT[:, None] @ a @ self.exchanges[:, None]
        norm = np.broadcast_to(np.linalg.det(2 * a) ** (self.dimensions / 4), b.shape[:2])
        parts = [b[..., _ROW, _COLUMN], (b @ b)[..., _ROW, _COLUMN], norm[..., None]]
        return np.ascontiguousarray(np.concatenate(parts, axis=2).mT)

    def matrices(self, bras: Array, kets: Array, band: tuple[int, int]) -> tuple[Array, Array]:
        """S and H - floor S between images. Row k is filled from band[0] k up to band[1] + k."""
        s, h = matrices(bras[0], kets, self.terms, self.dimensions, *band)
        return s, h - (self.floor + self.dimensions * (3 - self.n) / 4) * s

    def penalty(self, a: Array) -> tuple[Array, Array]:
        """An addition to the diagonal of H that outweighs its rounding, and the derivative by A.

        It keeps the energy an upper bound however nearly dependent the basis is, and steers the
        refinement away from large cancelling coefficients. Rounding grows as tr A tr A⁻¹.
        """
        inverse = np.linalg.inv(a)
        trace, wide = (np.trace(m, axis1=1, axis2=2)[:, None, None] for m in (a, inverse))
        scale = trace + np.abs(self.terms[:, 6]).sum()
        slope = (trace + scale) * wide * np.eye(3) - scale * trace * inverse @ inverse
        return 1e-14 * (scale * trace * wide).ravel(), 1e-14 * slope

    def diagonalise(self, a: Array, levels: int) -> tuple[Array, Array, Array]:
        """The lowest levels as μ = 1 / (E - floor), their vectors, and the images of the basis.

        Solving S c = μ (H - floor S) c needs no inverse of the nearly singular overlap S.
        """
        images = self.images(a)
        s, h = self.matrices(images, images, (0, 1))
        subset = (len(a) - levels, len(a) - 1) if levels < len(a) else None
        mu, vectors = linalg.eigh(s, h + np.diag(self.penalty(a)[0]), subset_by_index=subset)
        return mu[::-1], vectors[:, ::-1], images


def _converge(system: _System, state: int, settings: Settings) -> tuple[float, float, float, int]:
    """The energy, its error, the radius and the basis size, in stages that each add 40%.

    The error is the last stage's gain, which exceeds all later ones together while the gains at
    least halve. A third of the gain before it stands in when the last stage was unlucky.
    """
    rng = np.random.default_rng(settings.seed)
    a, effort = _random(system, rng, state + 2), settings.effort
    energy = gain = error = np.inf
    element = len(system.exchanges) * (len(system.terms) + 6) * 4e-9 + 8e-8
    while error > settings.tolerance * abs(energy) or np.isinf(error):
        size = int(1.4 * len(a)) + 2
        effort -= _STEPS * (5e-4 + size**2 * element + size**3 * 3e-10)
        if effort < 0 and np.isfinite(error):
            break
        a, lower = _refine(system, _grow(system, a, state, size, rng), state)
        error = max(energy - lower, gain / 3, 1e-10 * abs(lower))
        energy, gain = lower, energy - lower
    return energy * system.unit, error * system.unit, _radius(system, a, state), len(a)


def _random(system: _System, rng: np.random.Generator, count: int) -> Array:
    """Matrices A = Σ w wᵀ / b², with each pair's width b log-uniform around the forces' ranges."""
    logs = rng.uniform(np.log(system.shortest / 3), np.log(12), (count, len(system.pairs)))
    return np.tensordot(np.exp(-2 * logs), system.pairs, 1) + system.padding


def _deform(a: Array, n: int, moves: Array) -> tuple[Array, Array, Array]:
    """A' = L M Mᵀ Lᵀ with A = L Lᵀ, and L and M. `moves` fill M, the diagonal by its logarithm."""
    m = np.zeros_like(a)
    m[:, *np.tril_indices(n)] = moves
    m[:, range(3), range(3)] = np.exp(m[:, range(3), range(3)])
    root = np.linalg.cholesky(a)
    return root @ m @ (root @ m).mT, root, m


def _grow(system: _System, a: Array, state: int, size: int, rng: np.random.Generator) -> Array:
    """Adds functions, each the best of a batch of random ones and of variants of those in use."""
    while len(a) < size:
        mu, vectors, images = system.diagonalise(a, len(a))
        batches = min(1 + len(a) // 30, size - len(a))
        count = batches * _CANDIDATES
        moves = rng.normal(0, 0.4, (count, system.n * (system.n + 1) // 2))
        variants = _deform(a[rng.integers(len(a), size=count)], system.n, moves)[0]
        trial = np.concatenate([_random(system, rng, count), variants])
        own = system.images(trial)
        s, h = (m @ vectors for m in system.matrices(own, images, (0, len(a))))
        s_own, h_own = (np.diag(m) for m in system.matrices(own, own, (1, 1)))
        # Orthogonal to the basis, a candidate borders diag(μ) with `edge` and `corner`.
        norm = np.maximum(h_own - np.sum(h**2, axis=1), 0) + system.penalty(trial)[0]
        edge = (s - mu * h) ** 2 / norm[:, None]
        corner = (s_own - np.sum(h * (2 * s - mu * h), axis=1)) / norm
        # The secular equation, bisected for the logarithm of the rise in μ.
        gain = np.full(len(trial), mu[state - 1] - mu[state] if state else 1.0)
        for factor in 2.0 ** -(2.0 ** np.arange(5, -4, -1)):
            rise = gain * factor
            secular = corner - mu[state] - rise + np.sum(edge / (mu[state] - mu + rise[:, None]), 1)
            gain = np.where(secular < 0, rise, gain)
        best = gain.reshape(-1, batches).argmax(axis=0) * batches + np.arange(batches)
        a = np.concatenate([a, trial[best]])
    return a


def _refine(system: _System, a: Array, state: int) -> tuple[Array, float]:
    """Moves all the functions at once by L-BFGS. Returns them, and the energy."""
    n, d = system.n, system.dimensions
    mu, vectors, _ = system.diagonalise(a, len(a))
    # The energy lost without a function tells how stiff it is, which preconditions the search.
    others = np.arange(len(a)) != state
    loss = vectors[:, state] ** 2 / (vectors[:, others] ** 2 @ (1 / abs(mu[state] - mu[others])))
    scale = (1 + loss[:, None] / np.median(loss)) ** -0.5
    start, typical = 1 / mu[state], np.median(loss) / mu[state] ** 2

    def objective(moves: Array) -> tuple[float, Array]:
        moved, root, m = _deform(a, n, moves.reshape(len(a), -1) * scale)
        mu, vectors, images = system.diagonalise(moved, state + 1)
        c = vectors[:, state] / np.sqrt(mu[state])
        shift = 1 / mu[state] + system.floor + d * (3 - n) / 4
        slope = gradient(images, system.terms, d, c, shift)[:, _UNPACK]
        penalty, rising = system.penalty(moved)
        # The second part is what the functions' changing norms leave of the penalty.
        rising -= d / 2 * penalty[:, None, None] * np.linalg.inv(moved)
        slope = 2 * root.mT @ (slope + c[:, None, None] ** 2 * rising) @ root @ m
        slope[:, range(3), range(3)] *= m[:, range(3), range(3)]
        slope = slope[:, *np.tril_indices(n)] * scale
        return (1 / mu[state] - start) / typical, slope.ravel() / typical

    limit = np.repeat(1.5 / scale, n * (n + 1) // 2)
    options = {"maxfun": _STEPS, "maxcor": 20, "ftol": 0, "gtol": 0}
    found = optimize.minimize(
        objective, 0 * limit, jac=True, bounds=optimize.Bounds(-limit, limit), options=options
    )
    energy = float(found.fun * typical + start + system.floor)
    return _deform(a, n, found.x.reshape(len(a), -1) * scale)[0], energy


def _radius(system: _System, a: Array, state: int) -> float:
    """√(⟨xᵀx⟩ / Σm), from ⟨A|xᵀx|B⟩ = d tr (A + B)⁻¹ ⟨A|B⟩."""
    _, vectors, images = system.diagonalise(a, state + 1)
    c, n, norm, square = vectors[:, state] * images[0, 12], system.n, 0.0, 0.0
    for exchange in system.exchanges:
        both = (a[:, None] + exchange.T @ a @ exchange)[..., :n, :n]
        overlap = np.linalg.det(both) ** (-system.dimensions / 2)
        norm += c @ overlap @ c
        square += c @ (overlap * np.trace(np.linalg.inv(both), axis1=2, axis2=3)) @ c
    return float(np.sqrt(system.dimensions * square / norm / system.mass) * system.length)


def _print_references() -> None:
    """The nuclear test systems (MeV, fm), beside the values from an earlier, separate solver."""
    volkov, deep = [(-83.34, 1.6), (144.86, 0.82)], [(-120, 1.6)]
    systems = [
        ("Volkov", volkov, 2, ["-0.545921"]),
        ("Volkov", volkov, 3, ["-8.464886"]),
        ("Volkov", volkov, 4, ["-30.41805"]),
        ("deep Gaussian", deep, 2, ["-21.131106"]),
        ("deep Gaussian", deep, 3, ["-100.657288", "-26.047204", "not bound"]),
        ("deep Gaussian", deep, 4, ["-254.40906", "-137.65408"]),
        ("Minnesota ²H", [(200, 1.487**-0.5), (-178, 0.639**-0.5)], 2, ["-2.2023"]),
        ("pionless ²H", [(-487.6128 - 17.5515, 0.5)], 2, ["-2.2249"]),
    ]
    print("| Potential | A | State | Energy | Error | Reference | Radius | Threshold | Seconds |")
    print("|---" * 9 + "|")
    for name, terms, count, references in systems:
        potential = [{"form": "gaussian", "strength": v, "range": b} for v, b in terms]
        spec = {"system": {"particles": count, "hbar2_over_m": 41.47}, "potential": potential}
        for state, reference in enumerate(references):
            start, found = time.process_time(), solve(spec | {"state": state})
            cells = f"{found.energy:.7f} | {found.error:.0e} | {reference} | {found.rms_radius:.4f}"
            if found.energy >= found.threshold:
                cells = f"not bound | | {reference} |"
            cells += f" | {found.threshold:.5f} | {time.process_time() - start:.0f}"
            print(f"| {name} | {count} | {state} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Solve few-body systems with Gaussian forces.")
    parser.add_argument("spec", nargs="?", type=Path, help="by default, the reference systems")
    if path := parser.parse_args().spec:
        try:
            print(json.dumps(asdict(solve(yaml.safe_load(path.read_bytes())))))
        except (OSError, KeyError, ValueError, yaml.YAMLError) as fault:
            parser.error(f"{path}: {fault!r}")
    else:
        _print_references()
