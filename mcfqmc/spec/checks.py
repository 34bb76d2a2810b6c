"""The rules that span several keys. Each takes parts that are valid on their own."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, TypeVar

from mcfqmc.spec import limits
from mcfqmc.spec.model import Spec
from mcfqmc.spec.presets import Preset
from mcfqmc.spec.problems import Problem, listing, shown, suggestion
from mcfqmc.spec.system import Nucleons, Species, System
from mcfqmc.spec.terms import NONCENTRAL, Measure, Power, Term

Targeted = TypeVar("Targeted", Term, Measure)

NO_COULOMB_IN_1D = (
    "but -1/|x| is not integrable in one dimension, and has no lowest state. "
    "Soften it with a formula, such as -1 / sqrt(r^2 + 1)."
)


def check_system(system: System) -> Iterator[Problem]:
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
    if (size := nucleons.protons + nucleons.neutrons) > limits.NUCLEONS:
        yield Problem(path, f"holds {size} nucleons, past the limit of {limits.NUCLEONS}.")
        return
    for kind, count in nucleons.as_dict().items():
        if count > limits.NUCLEONS_OF_A_KIND:
            text = f"is {count}, past the limit of {limits.NUCLEONS_OF_A_KIND} nucleons of a kind."
            yield Problem((*path, kind), text)


def _check_spin(species: Species) -> Iterator[str]:
    if species.total_spin is None:
        return
    allowed = [Fraction(n, 2) for n in range(species.count % 2, species.count + 1, 2)]
    if species.statistics != "fermion":
        yield "applies only to fermions. Add statistics: fermion, or remove it."
    elif species.total_spin not in allowed:
        yield (
            f"is {Fraction(species.total_spin)}, but {species.count} spin(s) of 1/2 can add up "
            f"only to {listing(map(str, allowed))}."
        )


def _check_particles(particles: tuple[Species, ...]) -> Iterator[Problem]:
    path = ("system", "particles")
    names = [species.name for species in particles]
    for index, name in enumerate(names):
        if name in names[:index]:
            text = f"repeats {shown(name)}. Give each species its own name, or use count."
            yield Problem((*path, index, "name"), text)
        for text in _check_spin(particles[index]):
            yield Problem((*path, index, "total_spin"), text)
    total = sum(species.count for species in particles)
    fixed = sum(species.count for species in particles if species.is_pinned)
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


def check_method(spec: Spec, system: System | None, typed: dict[str, Any]) -> Iterator[Problem]:
    """`typed` is the spec as given, which shows whether a default was written out."""
    if spec.method == "cancellation":
        if spec.propagator != "auto":
            text = "applies only to method: residual. Remove it, or change the method."
            yield Problem(("propagator",), text)
        if not isinstance(spec.energy_grid, str) and spec.energy_grid[-1] >= 0:
            yield Problem(
                ("energy_grid",),
                f"holds {spec.energy_grid[-1]:g}, but method: cancellation needs negative "
                "energies. Add the minus sign, and write decimals with a point.",
            )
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


def check_preset(preset: Preset, system: System | None) -> Iterator[Problem]:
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
    for key in ("operator", "channel"):
        if getattr(term, key) is not None and term.acts_on != "pairs":
            yield Problem((key,), f"applies only to pairs, but this term acts on {term.acts_on}.")
    yield from check_targets(term, system)
    if term.operator and term.channel:
        yield Problem(("channel",), "cannot be given together with operator. Keep one.")
    if system is None:
        return
    for key in ("operator", "channel"):
        if getattr(term, key) is not None and system.nucleons is None:
            yield Problem((key,), "needs system.nucleons: plain particles have no spin or isospin.")
    if system.nucleons is not None and term.acts_on == "particles":
        yield Problem(("acts_on",), "cannot be particles for nucleons: they take no outer field.")
    if (
        system.nucleons
        and term.operator in NONCENTRAL
        and system.size > limits.NUCLEONS_WITH_TENSOR
    ):
        yield Problem(
            (),
            f"has a tensor or spin-orbit force, which is past the limit of "
            f"{limits.NUCLEONS_WITH_TENSOR} nucleons for such forces. Use a central one, such as "
            "minnesota or av4p.",
        )
    diverges = term.form in ("coulomb", "yukawa") or (isinstance(term, Power) and term.power == -1)
    if diverges and term.strength < 0 and system.dimensions == 1:
        yield Problem((), f"has the form {term.form} and attracts, {NO_COULOMB_IN_1D}")


def check_targets(term: Term | Measure, system: System | None) -> Iterator[Problem]:
    """The keys that choose the pairs or the particles."""
    if term.between is not None and term.acts_on != "pairs":
        hint = " Use species." * (term.acts_on == "particles")
        yield Problem(
            ("between",), f"applies only to pairs, but this acts on {term.acts_on}.{hint}"
        )
    elif term.between is not None and system is not None:
        yield from _check_between(term.between, system)
    if term.species is not None and term.acts_on != "particles":
        text = "applies only with acts_on: particles. Add that, or use between for pairs."
        yield Problem(("species",), text)
    elif term.species is not None and system is not None:
        yield from _check_species("species", species_named(term.species, system), system)


def _check_species(key: str, name: str, system: System) -> Iterator[Problem]:
    if name not in system.counts:
        hint = suggestion(name, list(system.counts))
        yield Problem((key,), f"names {shown(name)}, which is not a species. {hint}")


def _check_between(between: tuple[str, str], system: System) -> Iterator[Problem]:
    first, second = (species_named(name, system) for name in between)
    counts = system.counts
    for name in (first, second):
        yield from _check_species("between", name, system)
    # One potential serves a whole family of nuclei, so a pair that is absent is no slip there.
    if first == second and counts.get(first) == 1 and system.nucleons is None:
        text = f"names a pair of {shown(first)}, but the system has only one. Check the names."
        yield Problem(("between",), text)


def with_known_species(term: Targeted, system: System | None) -> Targeted:
    """With the system's own spelling of each species."""
    if system is None:
        return term
    between = term.between and tuple(species_named(name, system) for name in term.between)
    species = term.species and species_named(term.species, system)
    return term.replaced(between=between, species=species)


def species_named(name: str, system: System) -> str:
    """The system's own spelling of a name in `between`, or the name itself if there is none."""
    if system.nucleons is not None:
        matches = [kind for kind in system.counts if name.lower() in (kind, kind + "s", kind[0])]
    else:
        matches = [known for known in system.counts if known.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name
