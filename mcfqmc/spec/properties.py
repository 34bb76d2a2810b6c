"""Masses and charges → the ħ²/m, mass ratios and Coulomb terms that a calculation uses."""

import itertools
import math
from collections.abc import Iterator

from mcfqmc.spec import limits
from mcfqmc.spec.problems import KeyPath, Problem, Problems
from mcfqmc.spec.system import System
from mcfqmc.spec.terms import Coulomb, Term
from mcfqmc.spec.units import Mass, Units

_ELECTRON, _MUON, _LIGHTEST_ATOM = 0.511, 105.0, 900.0  # MeV, roughly


def _masses(system: System) -> dict[KeyPath, Mass]:
    """The finite masses that were typed, by their paths in the system."""
    masses: dict[KeyPath, Mass | None] = {("mass",): system.mass}
    masses |= {("particles", n, "mass"): s.mass for n, s in enumerate(system.particles or ())}
    return {path: mass for path, mass in masses.items() if mass is not None and mass != math.inf}


def with_masses(system: System, units: Units) -> System:
    """The system with `hbar2_over_m` and each `mass_ratio` filled in.

    If only the species have masses, m is the lightest.
    """
    kinetic = {}
    for path, mass in _masses(system).items():
        try:
            kinetic[path] = units.hbar2_over(mass)
        except ValueError as error:
            raise Problems([Problem(path, f"{error} Or give hbar2_over_m instead.")]) from None
        if not 1 / limits.MAGNITUDE < kinetic[path] < limits.MAGNITUDE:
            text = f"gives ħ²/m = {kinetic[path]:g} in these units, which is past the limits."
            raise Problems([Problem(path, text)])
    reference = kinetic.get(("mass",), system.hbar2_over_m)
    if math.isnan(reference):
        if not kinetic or any(s.mass is None and not s.is_pinned for s in system.particles or ()):
            raise ValueError(
                "needs mass or hbar2_over_m. Add one of them, or give every species a mass."
            )
        reference = max(kinetic.values())
    particles = system.particles and tuple(
        species.replaced(mass_ratio=reference / own)
        if (own := kinetic.get(("particles", n, "mass")))
        else species
        for n, species in enumerate(system.particles)
    )
    return system.replaced(hbar2_over_m=reference, particles=particles)


def doubtful_masses(system: System, units: Units) -> Iterator[Problem]:
    """Bare numbers that were more likely meant as u, as m_e or as a ratio than as MeV."""
    has_m = not math.isnan(system.hbar2_over_m)
    limit = _LIGHTEST_ATOM if units.usual_names[1] != "fm" else _MUON * has_m
    for path, mass in _masses(system).items():
        if isinstance(mass, float) and mass < limit and abs(mass - _ELECTRON) > 1e-3:
            text = f'has no unit, so it is {mass:g} MeV/c². Write "{mass:g} MeV", or u or m_e.'
            yield Problem(path, text + " For a multiple of m, use mass_ratio." * has_m)


def coulomb_terms(system: System, units: Units) -> list[Term]:
    """One for each kind of pair in which both are charged."""
    charged = [(s, s.charge) for s in system.particles or () if s.charge]
    return [
        Coulomb(form="coulomb", strength=p * q * units.coulomb_strength(), between=(a.name, b.name))
        for (a, p), (b, q) in itertools.combinations_with_replacement(charged, 2)
        if a is not b or a.count > 1
    ]
