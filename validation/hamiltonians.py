"""Random few-body Hamiltonians that nobody tuned for, each with the oracle's answer.

`python -m validation.hamiltonians` lists the default draw, and so fills the cache of answers.
"""

import hashlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from validation.oracle import Answer, Settings, Spec, solve

CACHE = Path(__file__).resolve().parents[1] / "runs" / "oracle"
_SCREEN = Settings(tolerance=1e-3, effort=0.4)
_MARGIN = 0.02  # of its energy, by which a state must lie below its threshold


@dataclass(frozen=True)
class Case:
    """A run specification with only `system`, `potential` and `state`, in MeV and fm."""

    label: str
    spec: Spec
    reference: Answer


def draw(count: int = 30, seed: int = 1) -> list[Case]:
    """The first `count` cases of a seed's sequence."""
    return [_case(index, seed) for index in range(count)]


def _case(index: int, seed: int) -> Case:
    """Draws until the state is bound.

    The kind of system follows from the index, so that kinds which are seldom bound keep their
    share: 27 cases hold each particle number and dimension three times, one of them excited.
    """
    particles, dimensions = 2 + index % 3, 1 + index // 3 % 3
    state = int((index + index // 3 + index // 9) % 3 == 2)
    hard, unequal = index % 2 == 1, index // 2 % 2 == 1
    label = (
        f"{index:02d}-A{particles}-{dimensions}d-{'hard' if hard else 'soft'}"
        f"-{'unequal' if unequal else 'equal'}-{'excited' if state else 'ground'}"
    )
    rng = np.random.default_rng([seed, index])
    while True:
        spec = _spec(rng, particles, dimensions, hard, unequal) | {"state": state}
        rough = _cached(spec, _SCREEN)
        if _is_bound(rough.energy - 2 * rough.error, rough.threshold):
            reference = _cached(spec, Settings())
            if _is_bound(reference.energy, reference.threshold):
                return Case(label, spec, reference)


def _is_bound(energy: float, threshold: float) -> bool:
    return threshold - energy >= _MARGIN * abs(energy)


def _spec(rng: np.random.Generator, count: int, dimensions: int, hard: bool, unequal: bool) -> Spec:
    """A well and a core. With unequal masses, half also get a force between two species only."""

    def between(low: float, high: float) -> float:
        """Log-uniform, to three digits so that the spec is easy to retype."""
        return float(f"{low * (high / low) ** rng.random():.3g}")

    def gaussian(strength: float, width: float) -> Spec:
        return {"form": "gaussian", "strength": strength, "range": width}

    core = (between(400, 2000), between(0.3, 0.6)) if hard else (between(20, 200), between(0.5, 1))
    potential = [gaussian(-between(30, 300), between(1.2, 2.5)), gaussian(*core)]
    particles: int | list[Spec] = count
    if unequal:
        species = int(rng.integers(2, count + 1))
        counts = 1 + rng.multinomial(count - species, np.ones(species) / species)
        particles = [
            {"name": "abcd"[i], "count": int(n), "mass_ratio": between(0.3, 6) if i else 1.0}
            for i, n in enumerate(counts)
        ]
        if rng.random() < 0.5:
            strength = between(10, 60) * int(rng.choice([-1, 1]))
            potential.append(gaussian(strength, between(0.8, 2)) | {"between": ["a", "b"]})
    system = {"dimensions": dimensions, "particles": particles, "hbar2_over_m": 41.47}
    return {"system": system, "potential": potential}


def _cached(spec: Spec, settings: Settings) -> Answer:
    """The oracle's answer, kept under a hash of the spec and the settings."""
    question = {"spec": spec, "settings": asdict(settings)}
    key = hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()[:20]
    path = CACHE / f"{key}.json"
    if not path.exists():
        record = question | {"answer": asdict(solve(spec, settings))}
        CACHE.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that a reader in another process never sees half a file.
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_text(json.dumps(record, indent=1))
        draft.replace(path)
    return Answer(**json.loads(path.read_text())["answer"])


if __name__ == "__main__":
    print("| Case | Energy | Error | Radius | Threshold |\n|---|---|---|---|---|")
    for case in draw():
        found = case.reference
        cells = f"{found.energy:.6f} | {found.error:.0e} | {found.rms_radius:.4f}"
        print(f"| {case.label} | {cells} | {found.threshold:.4f} |")
