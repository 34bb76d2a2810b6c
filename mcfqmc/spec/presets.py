"""Named potentials. To add one, subclass `Preset` and list it in `PRESETS`."""

import re
from typing import Annotated, ClassVar

from mcfqmc.spec.curves import CUTOFFS, FORCES, PARTS
from mcfqmc.spec.fields import Flag, Model, Number
from mcfqmc.spec.problems import listing, shown, suggestion
from mcfqmc.spec.scalars import tidy
from mcfqmc.spec.terms import Between, Channel, Coulomb, Gaussian, Published, Term, Yukawa


class Preset(Model):
    """A name that stands for several terms, with the keys that adjust them."""

    needs_nucleons: ClassVar[bool] = False
    units: ClassVar[tuple[str, str]] = ("MeV", "fm")

    preset: str

    def terms(self) -> list[Term]:
        raise NotImplementedError


class ScalarPreset(Preset):
    """A potential that knows nothing of spin, and so can act between any two species."""

    between: Between | None = None


class Volkov(ScalarPreset):
    """A. B. Volkov, Nucl. Phys. 74, 33 (1965): force no. 1, without its exchange part."""

    def terms(self) -> list[Term]:
        return [
            Gaussian(form="gaussian", strength=strength, range=reach, between=self.between)
            for strength, reach in ((-83.34, 1.6), (144.86, 0.82))
        ]


class MalflietTjonV(ScalarPreset):
    """Potential V of R. A. Malfliet and J. A. Tjon, Nucl. Phys. A 127, 161 (1969).

    The strengths are those of the usual few-body benchmark. Other sets go by the same name.
    """

    def terms(self) -> list[Term]:
        return [
            Yukawa(form="yukawa", strength=strength, exponent=exponent, between=self.between)
            for strength, exponent in ((1458.05, 3.11), (-578.09, 1.55))
        ]


class Minnesota(Preset):
    """D. R. Thompson, M. LeMere and Y. C. Tang, Nucl. Phys. A 286, 53 (1977).

    V_R + V_t acts in spin triplets and V_R + V_s in singlets, times u - 1 in odd channels.
    Protons repel each other by 1.44 / r unless `coulomb` is false.
    """

    needs_nucleons = True

    u: Number = 1.0
    coulomb: Flag = True

    def terms(self) -> list[Term]:
        repulsion, triplet, singlet = (200.0, 1.487), (-178.0, 0.639), (-91.85, 0.465)
        channels: list[tuple[Channel, float, tuple[float, float]]] = [
            ("triplet_even", 1.0, triplet),
            ("singlet_even", 1.0, singlet),
            ("triplet_odd", self.u - 1, triplet),
            ("singlet_odd", self.u - 1, singlet),
        ]
        terms: list[Term] = [
            Gaussian(form="gaussian", strength=factor * strength, exponent=exponent, channel=name)
            for name, factor, attraction in channels
            for strength, exponent in (repulsion, attraction)
            if factor != 0
        ]
        if self.coulomb:
            terms.append(Coulomb(form="coulomb", strength=1.44, between=("proton", "proton")))
        return terms


class Pionless(Preset):
    """Pionless effective theory at leading order with Λ = 4 fm⁻¹, and no Coulomb force.

    C. Adams, G. Carleo, A. Lovato and N. Rocco, arXiv:2007.14282.
    """

    needs_nucleons = True

    def terms(self) -> list[Term]:
        return [
            Gaussian(form="gaussian", strength=-487.6128, exponent=4.0),
            Gaussian(form="gaussian", strength=-17.5515, exponent=4.0, operator="sigma_sigma"),
            Gaussian(form="gaussian", strength=677.7989, exponent=4.0, acts_on="chains"),
        ]


class Lm2m2(ScalarPreset):
    """Two helium atoms: R. A. Aziz and M. J. Slaman, J. Chem. Phys. 94, 8047 (1991)."""

    units = ("K", "angstrom")

    def terms(self) -> list[Term]:
        return [Published(form="published", curve="lm2m2", between=self.between)]


class NuclearForce(Preset):
    """One term for each operator of a force in `FORCES`, and Argonne's Coulomb term."""

    needs_nucleons = True

    coulomb: Flag = True

    @property
    def force(self) -> str:
        return self.preset

    def terms(self) -> list[Term]:
        entries: list[dict[str, object]] = [
            {"curve": f"{self.force}_{part}", "operator": None if part == "central" else part}
            for part in PARTS[: len(FORCES[self.force])]
        ]
        if self.coulomb:
            entries.append({"curve": "argonne_coulomb", "between": ("proton", "proton")})
        return [Published.read({"form": "published", **entry}) for entry in entries]


def _cutoff(radius: float) -> float:
    if radius not in CUTOFFS:
        fitted = listing(map(str, CUTOFFS))
        raise ValueError(f"is {radius:g}, but the force was fitted only for R₀ = {fitted} fm.")
    return radius


class Chiral(NuclearForce):
    cutoff: Annotated[Number, _cutoff] = 1.0

    @property
    def force(self) -> str:
        return f"n2lo_{self.cutoff}"


PRESETS: dict[str, type[Preset]] = {
    "volkov": Volkov,
    "malfliet_tjon_v": MalflietTjonV,
    "minnesota": Minnesota,
    "pionless": Pionless,
    "lm2m2": Lm2m2,
    "av8p": NuclearForce,
    "av6p": NuclearForce,
    "av4p": NuclearForce,
    "n2lo": Chiral,
}
_SPELLINGS = {name.replace("_", ""): name for name in PRESETS} | {
    **dict.fromkeys(("malfliettjon", "malfliettjon5", "mtv", "mt5"), "malfliet_tjon_v"),
    **dict.fromkeys(("volkov1", "volkovv1"), "volkov"),
    **{f"av{n}{prime}": f"av{n}p" for n in (8, 6, 4) for prime in ("'", "′", "prime")},
    "pionlesseft": "pionless",
}


def preset_name(value: object) -> str:
    """The key in `PRESETS` for a name in any of its usual spellings."""
    text = value if isinstance(value, str) else ""
    name = _SPELLINGS.get(re.sub(r"[\s_-]", "", tidy(text)))
    if name is None:
        hint = suggestion(text, list(PRESETS))
        raise ValueError(f"is {shown(value)}, which is not a named potential. {hint}")
    return name
