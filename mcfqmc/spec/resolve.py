"""A tree of typed values → a `Spec`: presets expanded, files found and read, every rule applied."""

from pathlib import Path
from typing import Any

from mcfqmc.spec import checks, limits, properties, symmetry
from mcfqmc.spec.context import Context
from mcfqmc.spec.fields import problems_of, read_named
from mcfqmc.spec.files import expanded
from mcfqmc.spec.model import MEASURE_FORM, Spec, TrialFile
from mcfqmc.spec.potential import PotentialReader
from mcfqmc.spec.problems import KeyPath, dotted, refusal
from mcfqmc.spec.system import Species, System
from mcfqmc.spec.table_doubts import doubts_of_spacing
from mcfqmc.spec.terms import Coulomb, Measure, Table
from mcfqmc.spec.tree import Node
from mcfqmc.spec.units import Units

# These take the place of parts that are read on their own, so that the rest can be checked too.
_STAND_INS = {
    "system": System.read({"particles": 1, "hbar2_over_m": 1}),
    "potential": (Coulomb(form="coulomb", strength=0),),
    "parameters": {},
    "measure": {},
}
_SYMMETRY_KEYS = {"angular_momentum", "parity", "isospin"}


def resolve(root: Node, folder: Path, faults: list[str]) -> tuple[Spec, tuple[str, ...]]:
    """The spec and its warnings, or an InputError with `faults` and all that are found here.

    `root` holds a mapping, and `folder` is where its relative paths start.
    """
    context = Context(root, folder)
    spec = _spec(context, root.plain())
    in_order = sorted(context.faults, key=lambda fault: fault[0])
    if messages := list(dict.fromkeys([*faults, *(message for _, message in in_order)])):
        raise refusal(messages)
    return spec, tuple(context.warnings)


def _spec(context: Context, typed: dict[str, Any]) -> Spec:
    """The spec, which means nothing if any fault was noted."""
    spec, broken = _settings(context, typed)
    if typed.get("parameters") is not None and not context.define(typed["parameters"]):
        return spec  # any number may depend on them
    before = len(context.faults)
    system = _system(context, typed.get("system"), spec.units)
    is_sound = len(context.faults) == before and not broken & _SYMMETRY_KEYS
    if "method" not in broken:
        context.note(checks.check_method(spec, system, typed))
    entries = PotentialReader(context, system, spec.units).entries(typed.get("potential"))
    trial = spec.trial
    if isinstance(trial, TrialFile) and (file := context.file(trial.file, ("trial", "file"))):
        trial = TrialFile(file=str(file))
    measure = _measures(context, typed.get("measure"), system)
    spec = spec.replaced(
        system=system,
        parameters=context.parameters,
        potential=tuple(term for entry in entries for term in entry.terms),
        entries=tuple(n for n, entry in enumerate(entries) for _ in entry.terms),
        entry_count=len(entries),
        places=tuple(context.root.find(e.path).say(dotted(e.path)) for e in entries),
        trial=trial,
        measure=measure,
        output=spec.output and expanded(spec.output),
    )
    if system is not None and is_sound:
        if typed.get("parity") is None:
            spec = spec.replaced(parity=symmetry.default_parity(spec))
        # A term that could not be read may be the outer field that the symmetry depends on.
        if all(entry.terms or entry.path[0] == "system" for entry in entries):
            context.note(symmetry.check_symmetry(spec))
    _warn_of_idle_keys(context, typed, spec)
    for path, terms, _ in entries if not context.faults else ():
        for table in (term for term in terms if isinstance(term, Table)):
            for doubt in doubts_of_spacing(table, spec.system, spec.target_error):
                context.warn(path, f"is a table that {doubt}")
    return spec


def _warn_of_idle_keys(context: Context, typed: dict[str, Any], spec: Spec) -> None:
    if isinstance(typed.get("seeds"), list) and len(typed["seeds"]) > len(spec.seeds):
        context.warn(("seeds",), "lists a seed more than once. Each one counts once.")
    for name in context.parameters:
        if name not in context.used_parameters:
            context.warn(("parameters", name), "is used nowhere, so it changes nothing.")


def _settings(context: Context, typed: dict[str, Any]) -> tuple[Spec, set[str | int]]:
    """The simple keys, and those of them whose faults left them at their defaults."""
    context.note(Spec.conflicts(typed))
    typed = {key: value for key, value in typed.items() if key not in Spec.derived}
    given = {key: part for key, part in _STAND_INS.items() if typed.get(key) is not None}
    if any(isinstance(s, dict) and "charge" in s for _, s in _typed_species(typed.get("system"))):
        given["potential"] = _STAND_INS["potential"]
    try:
        return Spec.read(typed | given), set()
    except ValueError as error:
        problems = problems_of(error)
    context.note(problems)
    broken = {problem.path[0] for problem in problems}
    rest = {key: value for key, value in typed.items() if key not in broken}
    return Spec.read(rest | _STAND_INS), broken


def _typed_species(system: Any) -> list[tuple[KeyPath, Any]]:
    path = ("system", "particles")
    particles = system.get("particles") if isinstance(system, dict) else None
    if isinstance(particles, list):
        return [((*path, n), species) for n, species in enumerate(particles)]
    return [(path, particles)] if isinstance(particles, dict) else []


def _system(context: Context, data: Any, units: Units) -> System | None:
    if data is None:
        return None
    path = ("system",)
    conflicts = context.note(System.conflicts(data), path)
    data, particles = context.with_numbers(data, ["hbar2_over_m"], path), []
    for place, species in _typed_species(data):
        conflicts |= context.note(Species.conflicts(species), place)
        particles.append(context.with_numbers(species, ["mass_ratio", "charge"], place))
    if particles:
        data["particles"] = particles if isinstance(data["particles"], list) else particles[0]
    system = context.attempt(System.read, data, path)
    if conflicts or system is None:
        return None
    context.note(checks.check_system(system))
    for doubt in properties.doubtful_masses(system, units):
        context.warn((*path, *doubt.path), doubt.text)
    return context.attempt(lambda s: properties.with_masses(s, units), system, path) or system


def _measures(context: Context, data: Any, system: System | None) -> dict[str, Measure]:
    def read(value: Any) -> dict[str, Any]:
        return read_named(value, lambda entry: entry, limits.MEASURES, MEASURE_FORM)

    measures = {}
    typed = None if data is None else context.attempt(read, data, ("measure",))
    for name, entry in (typed or {}).items():
        path = ("measure", name)
        keys = {"expression": entry} if isinstance(entry, str) else entry
        if measure := context.read(Measure, keys, path):
            context.note(checks.check_targets(measure, system), path)
            measures[name] = checks.with_known_species(measure, system)
    return measures
