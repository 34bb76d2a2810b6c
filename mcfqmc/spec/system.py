"""What moves, and the units that it is measured in."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from mcfqmc.spec import limits
from mcfqmc.spec.fields import Label, Model, Positive, read_list, whole
from mcfqmc.spec.scalars import is_word, read_integer, read_positive

HBAR_C = 197.3269804
"""MeV fm."""


def _energy_unit(label: str) -> str:
    # meV is a unit of its own, not a slip of the shift key.
    return "MeV" if label.lower() == "mev" and label != "meV" else label


def _length_unit(label: str) -> str:
    return "fm" if label.lower() == "fm" else label


class Units(Model):
    """Labels for the output. Nothing is converted."""

    energy: Annotated[Label, AfterValidator(_energy_unit)] = "MeV"
    length: Annotated[Label, AfterValidator(_length_unit)] = "fm"

    @property
    def are_nuclear(self) -> bool:
        return (self.energy, self.length) == ("MeV", "fm")


def _mass_ratio(value: object) -> float:
    if value == math.inf or is_word(value, ".inf", "+.inf", "inf", "+inf", "infinity"):
        return math.inf
    return read_positive(value)


class Species(Model):
    """Identical particles in a symmetric spatial state. An infinite `mass_ratio` fixes one."""

    name: Label
    count: Annotated[int, whole(1, limits.PARTICLES)] = 1
    mass_ratio: Annotated[float, BeforeValidator(_mass_ratio)] = 1.0


class Nucleons(Model):
    """Fermions of equal mass, with spin and isospin."""

    protons: Annotated[int, whole(0, limits.PARTICLES)] = 0
    neutrons: Annotated[int, whole(0, limits.PARTICLES)] = 0


def _particles(value: object) -> tuple[Species, ...]:
    if isinstance(value, dict):
        return (Species.model_validate(value),)
    if isinstance(value, list | tuple):
        return read_list(value, Species.model_validate, limits.SPECIES)
    return (Species(name="particle", count=read_integer(value, 1, limits.PARTICLES)),)


class System(Model):
    """One of `particles` and `nucleons` is set. `hbar2_over_m` is filled in from `mass`."""

    alternatives = (("particles", "nucleons"), ("mass", "hbar2_over_m"))

    dimensions: Annotated[int, whole(1, 3)] = 3
    particles: Annotated[tuple[Species, ...] | None, BeforeValidator(_particles)] = None
    nucleons: Nucleons | None = None
    mass: Positive | None = None
    hbar2_over_m: Positive = math.nan

    def model_post_init(self, context: Any, /) -> None:
        if self.mass is not None:
            object.__setattr__(self, "hbar2_over_m", HBAR_C**2 / self.mass)

    @property
    def counts(self) -> dict[str, int]:
        """How many there are of each species, by the names that `between` takes."""
        if self.nucleons is not None:
            return {"proton": self.nucleons.protons, "neutron": self.nucleons.neutrons}
        return {species.name: species.count for species in self.particles or ()}
