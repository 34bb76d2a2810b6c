"""Real units, masses and charges."""

import math

import numpy as np
import pytest
from scipy import constants

from mcfqmc.errors import InputError
from mcfqmc.spec import Spec, first_difference, load_spec

HARTREE = constants.value("Hartree energy in eV")
BOHR = constants.value("Bohr radius") * 1e10
HELIUM = [
    {"name": "nucleus", "mass": ".inf", "charge": 2},
    {"name": "electron", "count": 2, "mass": "1 m_e", "charge": -1},
]


def load(energy, length, system, **keys):
    return load_spec({"units": {"energy": energy, "length": length}, "system": system} | keys)


def test_charges_in_atomic_units_are_the_terms_typed_by_hand():
    by_hand = load(
        "hartree",
        "bohr",
        {
            "hbar2_over_m": 1,
            "particles": [
                {"name": "nucleus", "mass_ratio": ".inf"},
                {"name": "electron", "count": 2},
            ],
        },
        potential=[
            {"form": "coulomb", "strength": -2, "between": ["nucleus", "electron"]},
            {"form": "coulomb", "strength": 1, "between": ["electron", "electron"]},
        ],
    )
    assert first_difference(load("Ha", "a0", {"particles": HELIUM}).spec, by_hand.spec) is None


def test_charges_and_masses_in_other_units(tmp_path):
    proton = {"name": "p", "mass": "938.272 MeV/c^2", "charge": 1}
    spec = load("eV", "Å", {"particles": [proton, *HELIUM]}, potential="volkov").spec
    assert spec.system.hbar2_over_m == pytest.approx(HARTREE * BOHR**2, rel=1e-10)
    ratios = [species.mass_ratio for species in spec.system.particles]
    assert ratios == [pytest.approx(1836.1525, rel=1e-6), math.inf, 1]
    strengths = [term.strength / (HARTREE * BOHR) for term in spec.potential[2:]]
    assert strengths == pytest.approx([2, -1, -2, 1], rel=1e-10)
    assert (spec.entries, spec.entry_count) == ((0, 0, 1, 1, 1, 1), 2)
    assert Spec.from_json(spec.to_json()).entries == spec.entries
    (tmp_path / "again.yaml").write_text(spec.to_yaml(), "utf-8")
    assert load_spec(tmp_path / "again.yaml").spec == spec


@pytest.mark.parametrize(
    "mass",
    [
        "20.18 u",
        "20.18amu",
        "18_797.55",
        "1.879755d4",
        "2018e−2 u",
        "3.350968e-26 kg",
        "18.79755 GeV",
        18797.55,
    ],
)
def test_neon(mass):
    loaded = load("K", "angstrom", {"particles": 3, "mass": mass}, potential="lm2m2")
    assert loaded.spec.system.hbar2_over_m == pytest.approx(2.4038, abs=5e-5)
    assert loaded.warnings == ()


def test_a_bare_mass_among_atoms_gets_a_warning():
    (warning,) = load("K", "Å", {"particles": 3, "mass": 20.18}, potential="lm2m2").warnings
    assert "system.mass has no unit, so it is 20.18 MeV/c²" in warning


def test_so_does_one_that_looks_like_a_ratio():
    def warnings(mass):
        particles = [{"name": "heavy", "count": 2, "mass": mass}, {"name": "light"}]
        system = {"particles": particles, "hbar2_over_m": 1}
        return load("MeV", "fm", system, potential="volkov").warnings

    assert "use mass_ratio" in warnings(22.1)[0]
    assert not warnings(1115.7)


@pytest.mark.parametrize(
    ("preset", "own", "other", "energy", "length"),
    [
        *[
            (name, ("MeV", "fm"), ("keV", "pm"), 1e3, 1e-3)
            for name in ("volkov", "mtv", "minnesota", "pionless", "av8p", "n2lo")
        ],
        ("lm2m2", ("K", "angstrom"), ("mK", "bohr"), 1e3, 1 / BOHR),
        ("lm2m2", ("K", "angstrom"), ("cm-1", "nm"), 0.695034800, 0.1),
        ("lm2m2", ("K", "angstrom"), ("kJ/mol", "m"), 8.314462618e-3, 1e-10),
        ("lm2m2", ("K", "angstrom"), ("meV", "pm"), 8.617333262e-2, 100),
        ("volkov", ("MeV", "fm"), ("rydberg", "fm"), 2e6 / HARTREE, 1),
        ("volkov", ("MeV", "fm"), ("J", "fm"), 1.602176634e-13, 1),
    ],
)
def test_a_preset_is_the_same_force_in_any_units(preset, own, other, energy, length):
    system, r = {"nucleons": {"protons": 2, "neutrons": 1}, "mass": 939}, np.array([0.7, 3.1])
    a, b = (load(*units, system, potential=preset).spec for units in (own, other))
    assert b.system.hbar2_over_m == pytest.approx(
        a.system.hbar2_over_m * energy * length**2, 1e-8, 0
    )
    for first, second in zip(a.potential, b.potential, strict=True):
        np.testing.assert_allclose(second.values(r * length), energy * first.values(r), rtol=1e-8)


@pytest.mark.parametrize(
    ("units", "system", "message"),
    [
        (("eps", "nm"), {"particles": 2, "mass": "4 u"}, 'mass needs real units, but "eps"'),
        (("K", "nm"), {"particles": 2, "mass": "4 g"}, 'has the unit "g"'),
        (("K", "nm"), {"particles": 2, "mass": "4 meV"}, 'has the unit "meV"'),
        (("MK", "nm"), {"particles": 2, "mass": "4 u"}, '"MK" is not a known unit'),
        (("K", "nm"), {"particles": [*HELIUM, {"name": "x"}]}, "give every species a mass"),
        (("K", "nm"), {"particles": {"name": "x", "mass": 1, "mass_ratio": 1}}, "Keep one"),
        (("K", "nm"), {"particles": HELIUM, "dimensions": 1}, "not integrable in one dimension"),
        (("K", "nm"), {"particles": HELIUM[1] | {"count": 1}}, "no two particles are charged"),
        (
            ("K", "sigma"),
            {"particles": {"name": "x", "count": 2, "charge": 1}, "hbar2_over_m": 1},
            'charge needs real units, but "sigma"',
        ),
    ],
)
def test_refusals(units, system, message):
    with pytest.raises(InputError) as caught:
        load(*units, system)
    assert message in str(caught.value)


def test_a_coulomb_term_on_top_of_charges_gets_a_warning():
    term = {"form": "coulomb", "strength": 1, "between": ["electron", "electron"]}
    (warning,) = load("eV", "nm", {"particles": HELIUM}, potential=term).warnings
    assert "counts twice" in warning
