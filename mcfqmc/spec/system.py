"""What moves."""

import math
from typing import Annotated, Literal, Self

from mcfqmc.spec import limits
from mcfqmc.spec.fields import HalfInteger, Label, Model, Number, Positive, choice, read_list, whole
from mcfqmc.spec.scalars import read_integer, read_positive
from mcfqmc.spec.units import Mass, is_infinite, read_mass

Statistics = Literal["boson", "fermion"]


def _mass_ratio(value: object) -> float:
    return math.inf if is_infinite(value) else read_positive(value)


def _species_mass(value: object) -> Mass:
    return math.inf if is_infinite(value) else read_mass(value)


class Species(Model):
    """Identical particles. An infinite `mass_ratio` fixes one.

    The loader fills in `mass_ratio` from `mass`. `total_spin` is None for bosons alone.
    """

    exclusive = (("mass", "mass_ratio"),)

    name: Label
    count: Annotated[int, whole(1, limits.PARTICLES)] = 1
    mass_ratio: Annotated[float, _mass_ratio] = 1.0
    mass: Annotated[Mass | None, _species_mass] = None
    charge: Number | None = None
    statistics: Annotated[Statistics, choice(Statistics)] = "boson"
    total_spin: HalfInteger | None = None

    def completed(self) -> Self:
        if self.statistics == "fermion" and self.total_spin is None:
            self = self.replaced(total_spin=self.count % 2 / 2)
        return self.replaced(mass_ratio=math.inf) if self.mass == math.inf else self

    @property
    def is_pinned(self) -> bool:
        return math.isinf(self.mass_ratio)

    @property
    def is_symmetric(self) -> bool:
        """Whether the function of space is: for bosons, a lone fermion, or two in a singlet."""
        return self.total_spin is None or self.count / 2 + self.total_spin <= 1


class Nucleons(Model):
    """Fermions of equal mass, with spin and isospin."""

    protons: Annotated[int, whole(0, limits.PARTICLES)] = 0
    neutrons: Annotated[int, whole(0, limits.PARTICLES)] = 0


def _particles(value: object) -> tuple[Species, ...]:
    if isinstance(value, dict):
        return (Species.read(value),)
    if isinstance(value, list | tuple):
        return read_list(value, Species.read, limits.SPECIES)
    return (Species(name="particle", count=read_integer(value, 1, limits.PARTICLES)),)


class System(Model):
    """One of `particles` and `nucleons` is set. The loader fills in `hbar2_over_m` from masses."""

    alternatives = (("particles", "nucleons"),)
    exclusive = (("mass", "hbar2_over_m"),)

    dimensions: Annotated[int, whole(1, 3)] = 3
    particles: Annotated[tuple[Species, ...] | None, _particles] = None
    nucleons: Nucleons | None = None
    mass: Annotated[Mass | None, read_mass] = None
    hbar2_over_m: Positive = math.nan

    @property
    def counts(self) -> dict[str, int]:
        """How many there are of each species, by the names that `between` takes."""
        if self.nucleons is not None:
            return {"proton": self.nucleons.protons, "neutron": self.nucleons.neutrons}
        return {species.name: species.count for species in self.particles or ()}

    @property
    def size(self) -> int:
        return sum(self.counts.values())

    @property
    def is_charged(self) -> bool:
        return any(species.charge for species in self.particles or ())
