"""A run, analysed: each part on its own, and then one result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcfqmc.analysis.derived import UNKNOWN, Estimate
from mcfqmc.analysis.energy import Energy, seed_spread, solve
from mcfqmc.analysis.measured import judge_measured
from mcfqmc.analysis.pool import Pool
from mcfqmc.analysis.structure import Structure, structure
from mcfqmc.analysis.verdict import RUNAWAY, judge, judge_structure
from mcfqmc.arrays import Array
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.observables import Observables
from mcfqmc.physics.system import System
from mcfqmc.records import Plan, Run, Sample
from mcfqmc.result import Result, Status

FEWEST_SAMPLES = 5


@dataclass(frozen=True, eq=False)
class Analysis:
    """One part. There is a structure if there are observables and a bound state."""

    plan: Plan
    pool: Pool
    energy: Energy
    status: Status
    warnings: list[str]
    structure: Structure | None


@dataclass(frozen=True, eq=False)
class Summary:
    result: Result
    analyses: list[Analysis | None]  # None for a part that has no seed yet


def pooled(samples: Iterable[Sample]) -> Pool:
    pool = Pool()
    for sample in samples:
        pool.add(sample)
    return pool


def analyse(run: Run, plan: Plan, pool: Pool, hamiltonian: Hamiltonian | None) -> Analysis | None:
    """Without `hamiltonian`, the energy alone."""
    if not pool.seeds:
        return None
    with np.errstate(all="ignore"):
        energy = solve(pool, plan, run.spec.iterations)
        status, warnings = judge(run.spec, plan, energy, len(pool.seeds))
        found = None
        if hamiltonian and run.spec.observables and status == "ok":
            observables = Observables(hamiltonian, plan.sampling.size, run.spec)
            found = structure(pool, energy, plan, observables)
            if found.kinetic.value + 3 * found.kinetic.error < 0:
                return Analysis(plan, pool, energy, "no_root", [*warnings, RUNAWAY], None)
            warnings += judge_structure(run.spec, found)
            warnings += judge_measured(run.spec, pool, found, observables)
    return Analysis(plan, pool, energy, status, warnings, found)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _mean(estimates: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
    """Independent estimates combined. Their systematic errors need not be independent."""
    if len(estimates) == 1:
        return estimates[0]
    values, errors, systematic = np.array(estimates).T
    share = np.array(weights) / np.sum(weights)
    mean, common = share @ values, share @ systematic
    variance = share**2 @ np.maximum(errors**2 - systematic**2, 0)
    if np.isnan(variance):
        variance = share @ (values - mean) ** 2 / (len(values) - 1)
    return Estimate(float(mean), float(np.sqrt(variance + common**2)), float(common))


def _by_name(parts: Sequence[Mapping[Any, Estimate]], weights: Array) -> dict[Any, Estimate]:
    """Each name's mean over the parts that have it."""
    means = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        have = [n for n, part in enumerate(parts) if math.isfinite(part.get(name, UNKNOWN).value)]
        estimates = [parts[n][name] for n in have]
        means[name] = _mean(estimates, weights[have].tolist()) if have else UNKNOWN
    return means


def _pairs(estimates: Mapping[Any, Estimate]) -> dict[Any, list[float | None]]:
    return {name: [_known(each.value), _known(each.error)] for name, each in estimates.items()}


def _structure_numbers(found: Sequence[Structure], weights: Array) -> dict[str, Any]:
    fields = [
        {"rms_radius": s.radius, "potential_energy": s.potential, "kinetic_energy": s.kinetic}
        for s in found
    ]
    main, numbers = _by_name(fields, weights), dict[str, Any]()
    for name, (value, error) in _pairs(main).items():
        numbers |= {name: value, f"{name}_error": error}
    terms = _by_name([dict(enumerate(each.terms)) for each in found], weights)
    if terms and not all(each.terms for each in found):  # <V> is then of more seeds than they are
        values, errors, _ = np.array(list(terms.values())).T
        shares = errors if errors.sum() > 0 else np.abs(values)
        values += (main["potential_energy"].value - values.sum()) * shares / shares.sum()
        terms = {n: each._replace(value=values[n]) for n, each in terms.items()}
    orbitals = _by_name([each.orbitals for each in found], weights)
    return numbers | {
        "radii": _pairs(_by_name([each.species_radii for each in found], weights)),
        "observables": _pairs(_by_name([each.observables for each in found], weights)),
        "terms": list(_pairs(terms).values()),
        "orbital_probabilities": _pairs(orbitals) or None,
    }


def _numbers(good: Sequence[Analysis]) -> dict[str, Any]:
    # Errors from few samples would make noisy weights, and a biased mean.
    weights: list[float] = [len(each.pool.seeds) for each in good]
    if all(len(each.energy.roots) > 16 for each in good):
        weights = [1 / (each.energy.error**2 + each.energy.floor**2) for each in good]
    energy = _mean([Estimate(each.energy.value, each.energy.error) for each in good], weights)
    numbers: dict[str, Any] = {
        "energy": energy.value,
        "error": _known(energy.error),
        "truncation": _known(
            np.average([each.energy.truncation for each in good], weights=weights)
        ),
        "iterations": min(each.energy.depth for each in good),
        "seed_spread": _known(seed_spread(good[0].pool, good[0].energy)),
    }
    found = [each.structure for each in good if each.structure]
    return numbers | _structure_numbers(found, np.array(weights)) if found else numbers


def _sampling_warnings(done: Sequence[Analysis]) -> list[str]:
    warnings, samples = [], sum(each.pool.norms.count for each in done)
    if samples == 1:
        warnings.append("One seed gives no error estimate. Run more seeds, or merge several runs.")
    elif samples < FEWEST_SAMPLES:
        warnings.append(f"The error rests on only {samples} seeds, and is itself uncertain.")
    if len(done) > 1:
        warnings.append(
            f"The seeds come from {len(done)} different trial functions or grids, as runs with "
            "different targets or CPUs may. They were combined as independent results, not pooled."
        )
    return warnings


def combine(run: Run, analyses: Sequence[Analysis | None]) -> Result:
    spec, done = run.spec, [each for each in analyses if each]
    result = Result(
        status="unfinished",
        name=spec.name,
        method=spec.method,
        units=spec.units.as_dict(),
        seeds=run.seeds,
        seconds=run.seconds,
        warnings=[*run.spec_warnings, *run.warnings],
    )
    if run.unbound:
        warnings = [*result.warnings, run.unbound.explanation(spec)]
        return replace(
            result,
            status="no_root" if run.unbound.missed else "not_bound",
            threshold=_known(run.unbound.threshold.energy),
            warnings=warnings,
        )
    if done:
        worst = next((each for each in done if each.status != "ok"), done[0])
        warnings = list(
            dict.fromkeys([*result.warnings, *(w for each in done for w in each.warnings)])
        )
        warnings += _sampling_warnings(done)
        result = replace(
            result,
            **_numbers(done) if worst.status == "ok" else {"iterations": worst.energy.depth},
            status=worst.status,
            threshold=_known(worst.plan.threshold.energy),
            warnings=warnings,
        )
    if not run.finished or not done:
        text = "The run is unfinished. Run the same command again to go on with it."
        result = replace(result, status="unfinished", warnings=[*result.warnings, text])
    return result


def summarise(run: Run, output: str) -> Summary:
    hamiltonian = Hamiltonian.from_spec(run.spec)
    analyses = [analyse(run, part.plan, pooled(part.samples()), hamiltonian) for part in run.parts]
    system, sector = System.from_spec(run.spec), hamiltonian.sector
    result = replace(
        combine(run, analyses),
        output=output,
        angular_momentum=system.symmetry.angular_momentum,
        parity="even" if system.symmetry.parity > 0 else "odd",
        solved=system.describe(),
    )
    if run.parts and run.spec.method == "residual":
        result = replace(result, propagator=run.parts[0].plan.propagator)
    if sector:
        spin = hamiltonian.pair_state.spin if hamiltonian.pair_state else sector.spin
        result = replace(result, spin=spin, isospin=sector.isospin)
    if sector and system.symmetry.s_shell:
        result = replace(result, angular_momentum=sector.spin)
    return Summary(result, analyses)
