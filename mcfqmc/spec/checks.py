"""The rules that span several keys. Each takes parts that are valid on their own."""

import math
from collections.abc import Iterator
from typing import Any

from mcfqmc.spec import limits
from mcfqmc.spec.presets import Preset
from mcfqmc.spec.problems import Problem, shown, suggestion
from mcfqmc.spec.system import Nucleons, Species, System, Units
from mcfqmc.spec.terms import Term


def check_system(system: System, units: Units) -> Iterator[Problem]:
    if system.mass is not None and not units.are_nuclear:
        yield Problem(
            ("system", "mass"),
            f"is in MeV/c², so it needs MeV and fm, but the units are {units.energy} and "
            f"{units.length}. Give hbar2_over_m in those units instead.",
        )
    if system.nucleons is not None:
        yield from _check_nucleons(system.nucleons, system.dimensions)
    elif system.particles is not None:
        yield from _check_particles(system.particles)


def _check_nucleons(nucleons: Nucleons, dimensions: int) -> Iterator[Problem]:
    path = ("system", "nucleons")
    if dimensions != 3:
        text = f"is {dimensions}, but nucleons are supported in 3 dimensions only."
        yield Problem(("system", "dimensions"), text)
    if nucleons.protons + nucleons.neutrons < 2:
        yield Problem(path, "must hold at least two nucleons. For one in a well, use particles: 1.")
    for kind, count in nucleons:
        if count > 2:
            yield Problem(
                (*path, kind),
                f"is {count}, but more than two nucleons of a kind are not supported: "
                "the third would have to leave the s shell.",
            )


def _check_particles(particles: tuple[Species, ...]) -> Iterator[Problem]:
    path = ("system", "particles")
    names = [species.name for species in particles]
    for index, name in enumerate(names):
        if name in names[:index]:
            text = f"repeats {shown(name)}. Give each species its own name, or use count."
            yield Problem((*path, index, "name"), text)
    total = sum(species.count for species in particles)
    fixed = sum(species.count for species in particles if math.isinf(species.mass_ratio))
    if total > limits.PARTICLES:
        yield Problem(path, f"holds {total} particles, past the limit of {limits.PARTICLES}.")
    elif (clusters := math.prod(species.count + 1 for species in particles)) > limits.CLUSTERS:
        yield Problem(
            path,
            f"can form {clusters} different clusters, past the limit of {limits.CLUSTERS}: each "
            "must be solved to find the break-up threshold. Use fewer species.",
        )
    if fixed > 1:
        yield Problem(
            path,
            f"has {fixed} fixed particles (mass_ratio: .inf), but at most one can be fixed, "
            "since it is put at the origin.",
        )
    elif fixed == total:
        yield Problem(path, "has only a fixed particle, so nothing moves. Add one of finite mass.")


def check_parity(parity: str, system: System) -> Iterator[Problem]:
    if parity == "even":
        return
    if system.nucleons is not None:
        yield Problem(("parity",), "cannot be odd for nucleons: only even states are supported.")
    elif sorted(system.counts.values()) not in ([1], [1, 1]):
        yield Problem(
            ("parity",),
            "can be odd only for one particle, or for two of different species. Two identical "
            "ones have no odd symmetric state, and odd states of more are not supported.",
        )


def check_method(method: str, system: System | None, typed: dict[str, Any]) -> Iterator[Problem]:
    """`typed` is the spec as given, which shows whether a default was written out."""
    if method == "cancellation":
        if system is not None and system.nucleons is not None:
            yield Problem(
                ("method",),
                "cannot be cancellation for nucleons: its walkers carry no spin. Use residual.",
            )
        return
    text = "applies only to method: cancellation. Remove it, or change the method."
    if typed.get("weights") is not None:
        yield Problem(("weights",), text)
    trial = typed.get("trial")
    if isinstance(trial, dict) and trial.get("left_width") is not None:
        yield Problem(("trial", "left_width"), text)


def check_preset(preset: Preset, system: System | None, units: Units) -> Iterator[Problem]:
    if not units.are_nuclear:
        yield Problem(
            (),
            f"is {preset.preset}, which is in MeV and fm, but the units are {units.energy} and "
            f"{units.length}. Write out its terms in those units.",
        )
    if system is None:
        return
    if preset.needs_nucleons and system.nucleons is None:
        text = (
            f"is {preset.preset}, which depends on spin. It needs system.nucleons, not particles."
        )
        yield Problem((), text)
    else:
        for term in preset.terms():
            yield from check_term(term, system)


def check_term(term: Term, system: System | None) -> Iterator[Problem]:
    """Paths start at the term. `system` is None if it has faults of its own."""
    for key in ("between", "operator", "channel"):
        if getattr(term, key) is not None and term.acts_on != "pairs":
            yield Problem((key,), f"applies only to pairs, but this term acts on {term.acts_on}.")
    if term.operator and term.channel:
        yield Problem(("channel",), "cannot be given together with operator. Keep one.")
    if system is None:
        return
    for key in ("operator", "channel"):
        if getattr(term, key) is not None and system.nucleons is None:
            yield Problem((key,), "needs system.nucleons: plain particles have no spin or isospin.")
    if term.form in ("coulomb", "yukawa") and system.dimensions == 1:
        yield Problem(
            (),
            f"has the form {term.form}, but 1/|x| is not integrable in one dimension. "
            "Soften it with a formula, such as -1 / sqrt(r^2 + 1).",
        )
    if term.between is not None:
        yield from _check_between(term.between, system)


def _check_between(between: tuple[str, str], system: System) -> Iterator[Problem]:
    first, second = (species_named(name, system) for name in between)
    counts = system.counts
    for name in (first, second):
        if name not in counts:
            text = f"names {shown(name)}, which is not a species. {suggestion(name, list(counts))}"
            yield Problem(("between",), text)
    # One potential serves a whole family of nuclei, so a pair that is absent is no slip there.
    if first == second and counts.get(first) == 1 and system.nucleons is None:
        text = f"names a pair of {shown(first)}, but the system has only one. Check the names."
        yield Problem(("between",), text)


def species_named(name: str, system: System) -> str:
    """The system's own spelling of a name in `between`, or the name itself if there is none."""
    if system.nucleons is not None:
        matches = [kind for kind in system.counts if name.lower() in (kind, kind + "s", kind[0])]
    else:
        matches = [known for known in system.counts if known.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name
