"""The cases of `validation.studies`. Each runs in a folder of its own, and gives checks."""

import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import yaml
from scipy import constants

import mcfqmc
from mcfqmc.result import with_error
from validation.common import shipped

ATOMIC = {"energy": "hartree", "length": "bohr"}
HARTREE = constants.value("Hartree energy in eV")
STRENGTH = "potential.0.strength"
OTHER_SEEDS = {"seeds": {"count": 8, "first": 100_001}}


class Check(NamedTuple):
    what: str
    measured: str
    expected: str
    is_met: bool


Checks = Iterator[Check]


def run(spec, folder, stem="run"):
    return mcfqmc.run(spec, output=folder / f"{stem}.h5", quiet=True)


def energy(result, scale=1.0):
    """With the error and the truncation in quadrature."""
    if result.energy is None:
        return None, None
    return scale * result.energy, scale * math.hypot(result.error or 0, result.truncation or 0)


def agreement(what, found, expected, most, errors=4):
    """Two (value, error) pairs agree. Their error must be below `most`, so noise cannot pass."""
    if None in (*found, *expected):
        return Check(what, str(found[0]), str(expected[0]), False)
    doubt, miss = math.hypot(found[1], expected[1]), found[0] - expected[0]
    text = with_error(*expected) if expected[1] else f"{expected[0]:.10g}"
    measured = f"{with_error(*found)} ({miss / (doubt or math.nan):+.1f}σ)"
    return Check(what, measured, text, abs(miss) <= errors * doubt and doubt <= most)


def quotable(*results):
    faults = [text for each in results for text in each.warnings]
    faults += [each.status for each in results if each.status != "ok"]
    return Check("warnings", " ".join(dict.fromkeys(faults)) or "none", "none", not faults)


def bosons(count, hbar2_over_m, potential, target, **keys):
    system = {"particles": count, "hbar2_over_m": hbar2_over_m}
    return {"system": system, "potential": potential, "target_error": target} | keys


def gaussian(strength, size, **keys):
    return {"form": "gaussian", "strength": strength, "range": size} | keys


def charged(*species, target):
    return {"units": ATOMIC, "system": {"particles": list(species)}, "target_error": target}


ELECTRONS = {"name": "e", "count": 2, "mass": "1 m_e", "charge": -1, "statistics": "fermion"}
NUCLEUS = {"name": "nucleus", "mass": math.inf, "charge": 2}
POSITRON = {"name": "positron", "mass": "1 m_e", "charge": 1}
PROTONS = ELECTRONS | {"name": "p", "mass": "1836.152673 m_e", "charge": 1}
VOLKOV = bosons(3, 41.47, [gaussian(-83.34, 1.6), gaussian(144.86, 0.82)], 1e-4)
MORSE = {"form": "morse", "depth": 99, "exponent": 1.717, "minimum": 3.757}


def in_two_units(spec, units, scale, hbar2_over_m, folder) -> Checks:
    """`scale` is the spec's unit of energy in the other one."""
    target = spec["target_error"]
    other = spec | OTHER_SEEDS | {"units": units, "target_error": target * scale}
    if hbar2_over_m:
        other["system"] = spec["system"] | {"hbar2_over_m": hbar2_over_m}
    first, second = run(spec, folder), run(other, folder, "converted")
    what = f"E in {', '.join(units.values())}, converted back"
    yield agreement(what, energy(second, 1 / scale), energy(first), 2 * target)
    yield quotable(first, second)


def from_charges(*species, target):
    units = {"energy": "eV", "length": "angstrom"}
    return partial(in_two_units, charged(*species, target=target), units, HARTREE, None)


def helium_trimer(folder) -> Checks:
    spec = bosons(3, 12.12, "lm2m2", 1e-4, units={"energy": "K", "length": "angstrom"})
    scale = constants.value("Boltzmann constant in inverse meter per kelvin") / 100
    units = {"energy": "cm-1", "length": "nm"}
    yield from in_two_units(spec, units, scale, 12.12 * scale / 100, folder)


def neon(folder) -> Checks:
    force = {"form": "lennard_jones", "epsilon": 35.6, "sigma": 2.749}
    spec = bosons(3, 2.4038, force, 1e-3, units={"energy": "K", "length": "angstrom"})
    result = run(spec | {"system": {"particles": 3, "mass": "20.18 u"}}, folder)
    worked_out = constants.hbar**2 / (20.18 * constants.atomic_mass * constants.k) * 1e20
    # The reference is variational, for ħ²/m = 2.4038, and dE / d ln(ħ²/m) = <T>.
    reference = -61.21687 + (result.kinetic_energy or 0) * (worked_out / 2.4038 - 1)
    yield agreement("E from 20.18 u", energy(result), (reference, 1e-5), 1.5e-3)
    yield quotable(result)


def unclear_units(folder) -> Checks:
    for word, changes in (
        ("furlong", {"potential": "volkov", "units": {"energy": "MeV", "length": "furlong"}}),
        ("stone", {"system": {"particles": 3, "mass": "3 stone"}}),
    ):
        try:
            said = run(VOLKOV | changes, folder, word).status
        except mcfqmc.InputError as error:
            said = " ".join(str(error).split())
        yield Check("the refusal", said, f"names {word}", word in said)


def levels(spec, references, doubt, folder, then_ends=False) -> Checks:
    found = mcfqmc.spectrum(spec, len(references) + then_ends, output=folder, quiet=True)
    count = len(found.levels)
    yield Check("levels", str(count), str(len(references)), count == len(references))
    for number, (level, reference) in enumerate(zip(found.levels, references, strict=False)):
        most = 1.5 * spec["target_error"] + doubt
        yield agreement(f"level {number}", energy(level), (reference, doubt), most)
    if then_ends:
        status = found.ended_at.status if found.ended_at else "ok"
        yield Check("the next level", status, "not_bound", status == "not_bound")
    yield quotable(found)


def cosh_levels(parity):
    energies = [-((8 - n) ** 2) / 2 for n in range(parity == "odd", 6, 2)]
    return partial(levels, shipped("wells/cosh", parity=parity), energies, 1e-8)


def strength_scan(folder) -> Checks:
    """A pair binds in this well from -43.5 MeV on, and three bosons from about 0.8 of that."""
    spec, values = bosons(3, 41.47, [gaussian(-60, 1.6)], 1e-3), [-15, -30, -45, -70, -200]
    found = mcfqmc.scan(spec, STRENGTH, values, output=folder, quiet=True)
    for point in found.points:
        changes = OTHER_SEEDS | {"potential": [gaussian(point.value, 1.6)]}
        single, what = run(spec | changes, folder, f"single{point.value}"), f"at {point.value}"
        if point.value > -34:
            is_met = point.status == single.status == "not_bound"
            yield Check(what, point.status, f"{single.status}, alone", is_met)
        else:
            yield agreement(what, energy(point), energy(single), 2e-3)
    yield quotable(found)


def killed_scan(folder) -> Checks:
    spec, vary = bosons(3, 41.47, [gaussian(-60, 1.6)], 1e-3), f"{STRENGTH}=-60:-63:4"
    whole = mcfqmc.scan(spec, vary, output=folder / "whole", quiet=True)
    (path := folder / "spec.yaml").write_text(yaml.safe_dump(spec))
    files = [folder / "killed" / Path(point.output).name for point in whole.points]
    for stale in (folder / "killed").glob("*"):
        stale.unlink()
    words = ["scan", path, "--vary", vary, "--output", folder / "killed", "--quiet"]
    with subprocess.Popen([sys.executable, "-m", "mcfqmc", *words]) as process:
        while process.poll() is None and not files[2].exists():
            time.sleep(0.01)
        process.kill()
    yield Check("exit code", str(process.returncode), "-9", process.returncode == -9)
    before = [file.stat().st_mtime_ns for file in files[:2]]
    resumed = mcfqmc.scan(path, vary, output=folder / "killed", quiet=True)
    again = sum(file.stat().st_mtime_ns != old for file, old in zip(files, before, strict=False))
    yield Check("finished points repeated", str(again), "0", not again)
    pairs = zip(whole.points, resumed.points, strict=True)
    same = sum((energy(a), a.rms_radius) == (energy(b), b.rms_radius) for a, b in pairs)
    yield Check("points with the same digits", str(same), "4", same == 4 and whole.status == "ok")


def triton(folder) -> Checks:
    def spec(strength):
        force = [{"preset": "minnesota"}, gaussian(strength, 3.0, acts_on="triples")]
        return shipped("nuclei/minnesota_h3", potential=force, target_error=1e-3)

    began = time.monotonic()
    found = mcfqmc.fit(spec(0), "potential.1.strength", -8.482, output=folder, quiet=True)
    seconds = max(time.monotonic() - began, sum(point.seconds for point in found.points))
    yield Check(f"{len(found.points)} runs", f"{seconds:.0f} s", "under 120 s", seconds < 120)
    yield quotable(found)
    if found.value is not None:
        fresh = run(spec(found.value) | OTHER_SEEDS, folder)
        what = f"other seeds at {with_error(found.value, found.value_error)} MeV"
        yield agreement(what, energy(fresh), (-8.482, energy(found)[1]), 2e-3)


def fit_spread(folder) -> Checks:
    """The lowest level of -ψ''/2 + strength ψ / cosh² x is -2 for a strength of -3."""
    well = {
        "system": {"dimensions": 1, "particles": 1, "hbar2_over_m": 1},
        "potential": [{"form": "formula", "expression": "1 / cosh(r)^2", "strength": -4}],
        "trial": {"form": "gaussian", "width": 1.0},  # a poor one, so that noise is the main error
        "walkers": 1024,
        "observables": False,
    }
    fits = []
    for number in range(30):
        spec = well | {"seeds": {"count": 8, "first": 1 + 8 * number}}
        fits.append(mcfqmc.fit(spec, STRENGTH, -2, output=folder / str(number), quiet=True))
    pulls = [(each.value + 3) / each.value_error for each in fits if each.value_error]
    yield Check("fits with a value", str(len(pulls)), "30", len(pulls) == 30)
    if len(pulls) > 1:
        spread, mean = statistics.stdev(pulls), statistics.mean(pulls)
        yield Check("spread in value_error", f"{spread:.2f}", "0.7 to 1.3", 0.7 <= spread <= 1.3)
        yield agreement("their mean", (mean, len(pulls) ** -0.5), (0, 0), 0.2, 3)


def hydrogen(angular, inverse, square, folder) -> Checks:
    measure = {"inverse": "1 / r", "square": "r^2"}
    spec = shipped("atoms/hydrogen", angular_momentum=angular, measure=measure, walkers=32768)
    result = run(spec, folder)
    for name, exact in (("inverse", inverse), ("square", square)):
        found = result.observables.get(name, [None])
        yield agreement(f"<{measure[name]}>", found, (exact, 1e-8), 0.01 * exact)
    yield quotable(result)


def infinite_variance(folder) -> Checks:
    said = " ".join(run(shipped("atoms/hydrogen", measure={"x": "1 / r^2"}), folder).warnings)
    yield Check("<1 / r^2> in 1s", said, "a warning", "variance" in said and "infinite" in said)


def helium_atom(folder) -> Checks:
    measure = {"inverse_r12": {"expression": "1 / r", "between": ["e", "e"]}}
    spec = charged(NUCLEUS, ELECTRONS, target=1e-5) | {"measure": measure, "walkers": 2**19}
    result = run(spec | {"seeds": {"count": 32}}, folder)
    potential = result.potential_energy, result.potential_energy_error
    yield agreement("<V> against 2 E", potential, energy(result, 2), 1e-3, 3)
    value, error = result.observables.get("inverse_r12", (math.nan, math.nan))
    is_met = abs(value - 0.945818) < 1e-4 and error < 1e-4
    yield Check("<1 / r12>", with_error(value, error), "0.945818, to 1e-4", is_met)
    yield quotable(result)


def terms(spec, folder, step=0.02) -> Checks:
    """<V_n> = strength × dE / d(strength), with the slope from four points of a scan."""
    result = run(spec, folder)
    yield quotable(result)
    if not result.terms:
        return
    total, size = sum(value for value, _ in result.terms), abs(result.potential_energy)
    yield agreement("their sum", (total, 0), (result.potential_energy, 1e-9 * size), size)
    for n, term in enumerate(spec["potential"]):
        key = f"potential.{n}.strength"
        values = [round(term["strength"] * (1 + k * step), 9) for k in (-2, -1, 1, 2)]
        found = mcfqmc.scan(spec | OTHER_SEEDS, key, values, output=folder / str(n), quiet=True)
        if any(point.energy is None for point in found.points):
            yield quotable(found)
            continue
        (a, da), (b, db), (c, dc), (d, dd) = map(energy, found.points)
        slope, rough = (a - 8 * b + 8 * c - d) / (12 * step), (c - b) / (2 * step)
        # The points share their seeds, so their errors are added as if they were fully correlated.
        doubt = math.hypot((da + 8 * db + 8 * dc + dd) / (12 * step), 0.1 * (slope - rough))
        yield agreement(f"term {n}", result.terms[n], (slope, doubt), 0.01 * abs(slope))


ARGON = bosons(3, 0.84396, MORSE, 0.02, units={"energy": "cm-1", "length": "angstrom"})
# With ω = 1, E = 3 + K. The symmetric scalars are polynomials in three of degree 2, 4 and 6.
SPRINGS = bosons(3, 1, {"form": "power", "strength": 1 / 6, "power": 2}, 1e-3)
TRIPLET = shipped("atoms/helium", target_error=1e-5)
TRIPLET["system"]["particles"][1] |= {"statistics": "fermion", "total_spin": 1}
TRITON = shipped(
    "nuclei/minnesota_h3",
    potential=[gaussian(-45, 1.8), gaussian(-6, 1.5, operator="sigma_sigma")],
    target_error=1e-4,
)

CASES: dict[str, Callable[[Path], Checks]] = {
    "units/helium_atom": from_charges(NUCLEUS, ELECTRONS, target=1e-5),
    "units/psh": from_charges(NUCLEUS | {"charge": 1}, ELECTRONS, POSITRON, target=1e-4),
    "units/h2": from_charges(PROTONS, ELECTRONS, target=1e-4),
    "units/neon": neon,
    "units/volkov": partial(
        in_two_units,
        VOLKOV | {"potential": "volkov"},
        {"energy": "keV", "length": "pm"},
        1e3,
        0.04147,
    ),
    "units/lm2m2": helium_trimer,
    "units/unclear": unclear_units,
    "spectrum/argon": partial(levels, ARGON, [-252.43951, -220.931566, -208.23054], 1e-5),
    "spectrum/volkov": partial(levels, VOLKOV, [-8.464886, -0.59939], 1e-5, then_ends=True),
    "spectrum/cosh_even": cosh_levels("even"),
    "spectrum/cosh_odd": cosh_levels("odd"),
    "spectrum/springs": partial(levels, SPRINGS, [3, 5, 7, 7, 9], 1e-8),
    "scan/strength": strength_scan,
    "scan/killed": killed_scan,
    "fit/triton": triton,
    "fit/spread": fit_spread,
    "measure/1s": partial(hydrogen, 0, 1, 3),
    "measure/2p": partial(hydrogen, 1, 1 / 4, 30),
    "measure/helium_atom": helium_atom,
    "measure/variance": infinite_variance,
    "terms/free": partial(terms, VOLKOV | {"propagator": "free"}),
    "terms/guided": partial(terms, VOLKOV | {"propagator": "guided"}),
    "terms/fermions": partial(terms, TRIPLET),
    "terms/nucleus": partial(terms, TRITON),
}
