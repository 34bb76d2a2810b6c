"""The deterministic solution of a spec with one or two particles."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcfqmc.arrays import Radial
from mcfqmc.errors import InputError
from mcfqmc.physics import exact, scattering
from mcfqmc.physics.coupled import one_wave
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.pair_means import PairMeans
from mcfqmc.physics.trapped_pair import PairLevel, trapped_levels
from mcfqmc.pipeline.trials import given_trial
from mcfqmc.records import Trial
from mcfqmc.result import Result
from mcfqmc.spec import LoadedSpec, Spec
from mcfqmc.trial.model import Model, left_model

_LEVELS_LISTED = 10


def _radial(model: Model) -> Radial:
    return lambda r: model.values(model.system.on_axis(r)).function.reshape(np.shape(r))


def paper_series(
    spec: Spec, hamiltonian: Hamiltonian, trial: Trial, energy: float, depth: int
) -> exact.Series:
    """The x_i and F_i that the cancellation walk samples."""
    model = Model(hamiltonian, trial)
    start, left = _radial(model), _radial(left_model(spec, model))
    return exact.series(hamiltonian.radial_problem(), energy, start, left, depth)


@dataclass(frozen=True)
class Solution:
    result: Result
    details: dict[str, Any]
    """`levels`, `scattering_length` and `effective_range`; with a trial, `x` at `x_energy`."""


def solve_exactly(loaded: LoadedSpec) -> Solution:
    spec = loaded.spec
    if spec.system.size > 2:
        raise InputError(
            f"exact solves one or two particles, and this spec has {spec.system.size}. "
            "Use mcfqmc run."
        )
    hamiltonian = Hamiltonian.from_spec(spec)
    try:
        levels = _levels(hamiltonian, max(_LEVELS_LISTED, spec.state + 1))
        collision = scattering.of_pair(hamiltonian)
    except ValueError as error:
        raise InputError(f"exact cannot solve this potential: {error}.") from None
    details: dict[str, Any] = {
        "levels": [level.energy for level in levels],
        "scattering_length": collision.length,
        "effective_range": collision.effective_range,
    }
    result = _unbound(loaded, hamiltonian)
    if spec.state >= len(levels):
        text = (
            f"There is no level {spec.state} of this symmetry ({result.solved}) below the "
            f"break-up threshold of {result.threshold or 0:.6g} {spec.units.energy}."
        )
        return Solution(replace(result, warnings=[*result.warnings, text]), details)
    result = _bound(result, PairMeans(spec, hamiltonian, levels[spec.state]))
    if spec.trial != "auto":
        energy = levels[spec.state].energy
        grid = [energy] if isinstance(spec.energy_grid, str) else spec.energy_grid
        energy = grid[len(grid) // 2]
        depth = 7 if isinstance(spec.iterations, str) else spec.iterations
        if why := _why_no_series(hamiltonian, energy):
            text = f"The trial's x_i are left out: there is no free fraction, as {why}."
            result = replace(result, warnings=[*result.warnings, text])
        elif isinstance(trial := given_trial(spec, hamiltonian), Trial):
            x = paper_series(spec, hamiltonian, trial, energy, depth).x.tolist()
            details |= {"x_energy": energy, "x": x}
    return Solution(result, details)


def _levels(hamiltonian: Hamiltonian, count: int) -> list[PairLevel]:
    system = hamiltonian.system
    if system.trapped:
        if (levels := trapped_levels(hamiltonian, count)) is None:
            raise InputError(
                "exact solves two particles in an outer field only if that is a harmonic trap, of "
                "one frequency for both, so that their centre of mass separates. Use mcfqmc run."
            )
        return levels
    found = itertools.takewhile(bool, map(hamiltonian.pair_level, range(count)))
    return [
        PairLevel(one_wave(each, system.angular) if isinstance(each, exact.Level) else each)
        for each in found
        if each
    ]


def _why_no_series(hamiltonian: Hamiltonian, energy: float) -> str | None:
    if hamiltonian.system.trapped:
        return "there is an outer field"
    if hamiltonian.pair_state and len(hamiltonian.pair_state.angular) > 1:
        return "two waves are coupled"
    return hamiltonian.free_obstacle or ("the energy is not negative" if energy >= 0 else None)


def _unbound(loaded: LoadedSpec, hamiltonian: Hamiltonian) -> Result:
    """All that holds whether or not the level exists."""
    spec, system = loaded.spec, hamiltonian.system
    limit = math.inf if system.trapped else scattering.lowest_channels(hamiltonian).limit
    nucleus: Any = hamiltonian.pair_state or hamiltonian.sector
    total = nucleus.spin if system.symmetry.s_shell else system.symmetry.angular_momentum
    return Result(
        status="not_bound",
        name=spec.name,
        method="exact",
        units=spec.units.as_dict(),
        threshold=limit if math.isfinite(limit) else None,
        warnings=list(loaded.warnings),
        spin=nucleus.spin if nucleus else None,
        isospin=nucleus.isospin if nucleus else None,
        angular_momentum=total,
        parity="even" if system.symmetry.parity > 0 else "odd",
        solved=system.describe(),
    )


def _bound(result: Result, means: PairMeans) -> Result:
    level, system = means.level, means.hamiltonian.system
    potential = level.relative.potential_energy + level.centre_potential
    terms, observables = means.terms(), means.observables()
    lost = [f"potential[{n}]" for n, pair in enumerate(terms) if pair[0] is None]
    lost += [f"measure.{name}" for name, pair in observables.items() if pair[0] is None]
    why = "diverges, or is not c + k r² on particles in a trap" if system.trapped else "diverges"
    shares = level.relative.probabilities.items()
    return replace(
        result,
        status="ok",
        energy=level.energy,
        error=level.relative.error,
        truncation=0.0,
        rms_radius=means.rms_radius(),
        potential_energy=potential,
        kinetic_energy=level.energy - potential,
        terms=terms,
        observables=observables,
        orbital_probabilities={str(n): [p, 0.0] for n, p in shares} if system.nucleons else None,
        warnings=result.warnings + [f"The mean of {name} is left out: it {why}." for name in lost],
    )
