"""Units of energy, length and mass. Their sizes come from SciPy, once one is needed."""

import math
import re
from functools import cache
from typing import Annotated, Literal

from mcfqmc.spec.fields import Label, Model
from mcfqmc.spec.problems import listing, shown
from mcfqmc.spec.scalars import is_word, plain, read_positive, tidy

HBAR_C = 197.3269804
"""MeV fm. Specs in those units use exactly this, so that stored runs keep their numbers."""

Quantity = Literal["energy", "length", "mass"]
Mass = float | str
"""A number of MeV/c², or text such as "20.18 u"."""

_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}


def _prefixed(base: str, prefixes: str) -> dict[str, tuple[float, str]]:
    return {p + base: (10.0 ** _PREFIXES[p], base) for p in ("", *prefixes)}


# Each unit is a multiple of a base, whose size in SI units `_bases` gives.
_UNITS: dict[Quantity, dict[str, tuple[float, str]]] = {
    "energy": {
        **_prefixed("eV", "pnumkMGT"),
        **_prefixed("K", "num"),
        **_prefixed("Hz", "kMGT"),
        "cm-1": (1, "cm-1"),
        "hartree": (1, "hartree"),
        "rydberg": (0.5, "hartree"),
        "J": (1, "SI"),
        "J/mol": (1, "J/mol"),
        "kJ/mol": (1000, "J/mol"),
        "kcal/mol": (4184, "J/mol"),
    },
    "length": {
        "fm": (1e-15, "SI"),
        "pm": (1e-12, "SI"),
        "angstrom": (1e-10, "SI"),
        "nm": (1e-9, "SI"),
        "um": (1e-6, "SI"),
        "mm": (1e-3, "SI"),
        "cm": (1e-2, "SI"),
        "m": (1, "SI"),
        "bohr": (1, "bohr"),
    },
    "mass": {
        "u": (1, "u"),
        "m_e": (1, "m_e"),
        "keV": (1e3, "eV/c2"),
        "MeV": (1e6, "eV/c2"),
        "GeV": (1e9, "eV/c2"),
        "kg": (1, "SI"),
    },
}
_SPELLINGS: dict[Quantity, dict[str, str]] = {
    "energy": {
        "mev": "MeV",
        **dict.fromkeys(("ha", "eh", "e_h", "au", "a.u."), "hartree"),
        **dict.fromkeys(("ry", "ryd"), "rydberg"),
        **dict.fromkeys(("cm^-1", "cm⁻¹", "1/cm", "cm**-1", "cm^(-1)", "cm^{-1}"), "cm-1"),
        "kelvin": "K",
        "joule": "J",
    },
    "length": {
        **dict.fromkeys(("å", "ang", "ångström", "ångstrom", "angström"), "angstrom"),
        **dict.fromkeys(("a0", "a_0", "a₀", "au", "a.u."), "bohr"),
        **dict.fromkeys(("meter", "metre"), "m"),
        "fermi": "fm",
        "micron": "um",
    },
    "mass": {**dict.fromkeys(("amu", "da", "dalton"), "u"), "me": "m_e"},
}
_CASE_MATTERS = ("MK", "mHz", "Mm", "PeV")
"""Other units than the known ones that have the same letters."""


def unit_named(label: str, quantity: Quantity) -> str | None:
    """The usual name of a real unit, or None for a mere label."""
    label = re.sub("[µμ]", "u", "".join(label.split()))
    if label in _UNITS[quantity]:
        return label
    if label in _CASE_MATTERS or label == "meV":
        return None
    known = {name.lower(): name for name in _UNITS[quantity]} | _SPELLINGS[quantity]
    return known.get(tidy(label)) or known.get(re.sub(r"(?<=\w{4})s$", "", tidy(label)))


@cache
def _bases() -> dict[str, float]:
    # SciPy is slow to import, and specs that convert nothing do not need it.
    from scipy import constants

    return {
        "SI": 1.0,
        "eV": constants.eV,
        "K": constants.k,
        "Hz": constants.h,
        "cm-1": 100 * constants.h * constants.c,
        "hartree": constants.value("Hartree energy"),
        "J/mol": 1 / constants.N_A,
        "bohr": constants.value("Bohr radius"),
        "u": constants.atomic_mass,
        "m_e": constants.m_e,
        "eV/c2": constants.eV / constants.c**2,
    }


def _size(label: str, quantity: Quantity) -> float:
    """In SI units."""
    name = unit_named(label, quantity)
    if name is None:
        known = listing(_UNITS[quantity])
        raise ValueError(
            f"needs real units, but {shown(label)} is not a known unit of {quantity}. Use {known}."
        )
    factor, base = _UNITS[quantity][name]
    return factor * _bases()[base]


def conversion(source: str, target: str, quantity: Quantity) -> float:
    """One `source` in `target`s. A ValueError continues a sentence about what needs it."""
    if (unit_named(source, quantity) or source) == (unit_named(target, quantity) or target):
        return 1.0
    return _rounded(_size(source, quantity) / _size(target, quantity))


def _rounded(number: float) -> float:
    """Without the last bits' noise, so that a keV is 0.001 MeV."""
    return float(f"{number:.15g}")


def _energy_label(label: str) -> str:
    # meV is a unit of its own, not a slip of the shift key.
    return "MeV" if label.lower() == "mev" and label != "meV" else label


def _length_label(label: str) -> str:
    return "fm" if label.lower() == "fm" else label


class Units(Model):
    """Those of every number in a spec and its results. Unknown names are only labels."""

    energy: Annotated[Label, _energy_label] = "MeV"
    length: Annotated[Label, _length_label] = "fm"

    @property
    def usual_names(self) -> tuple[str, str]:
        return (
            unit_named(self.energy, "energy") or self.energy,
            unit_named(self.length, "length") or self.length,
        )

    def sizes_of(self, energy: str, length: str) -> tuple[float, float]:
        """Two other units, measured in these."""
        return conversion(energy, self.energy, "energy"), conversion(length, self.length, "length")

    def hbar2_over(self, mass: Mass) -> float:
        """ħ²/m in these units."""
        number, unit = split_mass(mass)
        if self.usual_names == ("MeV", "fm"):
            return HBAR_C**2 / (number * conversion(unit, "MeV", "mass"))
        # In atomic units ħ, e and m_e are exactly 1, which the rounded SI values would spoil.
        hartree, bohr = self.sizes_of("hartree", "bohr")
        return hartree * bohr**2 / (number * conversion(unit, "m_e", "mass"))

    def coulomb_strength(self) -> float:
        """e²/4πε₀ in these units."""
        return math.prod(self.sizes_of("hartree", "bohr"))


def is_infinite(value: object) -> bool:
    return value == math.inf or is_word(value, ".inf", "+.inf", "inf", "+inf", "infinity")


def read_mass(value: object) -> Mass:
    """A finite mass, with its unit in the usual spelling."""
    pattern = r"(.*?[0-9.])\s*\*?\s*((?![_eEdD][-+]?[0-9])[^\W\d].*)"
    parts = re.fullmatch(pattern, plain(value)) if isinstance(value, str) else None
    if parts is None:
        return read_positive(value)
    unit = unit_named(re.sub(r"\s*/\s*c(\^?2|²|\*\*2)$", "", parts[2]), "mass")
    if unit is None:
        known = listing(_UNITS["mass"])
        raise ValueError(f"has the unit {shown(parts[2])}, which is not one of mass. Use {known}.")
    return f"{read_positive(parts[1])!r} {unit}"


def split_mass(mass: Mass) -> tuple[float, str]:
    number, unit = mass.split() if isinstance(mass, str) else (mass, "MeV")
    return float(number), unit
