"""What a valid spec means: defaults, terms, presets, overrides, and its stored forms."""

import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mcfqmc.errors import InputError
from mcfqmc.spec import Spec, first_difference, load_spec, safe_stem

HELIUM = {"system": {"particles": 4, "hbar2_over_m": 41.47}, "potential": "volkov"}
TRITON = {
    "system": {"nucleons": {"protons": 1, "neutrons": 2}, "hbar2_over_m": 41.47},
    "potential": "minnesota",
}
EVERYTHING = """\
name: "Ångström: 100% #1"
system:
  particles: [{name: core, mass_ratio: .inf}, {name: e, count: 2, mass_ratio: 0.1}]
  mass: 940
potential:
  - {form: coulomb, strength: -2, between: [Core, e]}
  - {form: table, file: well.dat}
  - {form: formula, expression: exp(-r), strength: 3, acts_on: chains}
method: cancellation
weights: none
trial: {width: 3, core: {depth: 0.11, exponent: 2}}
walkers: 1000
iterations: 3
energy_grid: {start: -10.1, stop: -11.0, points: 7}
seeds: [9223372036854775807, 0, 5]
store_walkers: all
observables: no
output: out/a.h5
"""
R = np.array([0.01, 0.5, 2.0, 1e6])


def spec_of(*overrides, base=HELIUM):
    return load_spec(base, overrides).spec


@pytest.fixture
def everything(tmp_path):
    r = np.linspace(0, 6, 40)
    np.savetxt(tmp_path / "well.dat", np.c_[r, -np.exp(-(r**2))])
    (tmp_path / "all.yaml").write_text(EVERYTHING, encoding="utf-8")
    return tmp_path / "all.yaml"


def test_defaults():
    spec = spec_of()
    assert (spec.name, spec.parity, spec.state, spec.method) == ("run", "even", 0, "residual")
    assert (spec.trial, spec.iterations, spec.energy_grid) == ("auto", "auto", "auto")
    assert spec.walkers is spec.output is spec.target_error is spec.store_walkers is None
    assert spec.seeds == tuple(range(1, 9))
    assert spec.observables
    assert (spec.system.dimensions, spec.system.counts) == (3, {"particle": 4})
    with pytest.raises(AttributeError):
        spec.state = 1


def test_derived_values_are_filled_in(everything):
    loaded = load_spec(everything)
    spec = loaded.spec
    assert (loaded.text, loaded.warnings) == (EVERYTHING, ())
    assert spec.system.hbar2_over_m == 197.3269804**2 / 940
    assert spec.system.particles[0].mass_ratio == math.inf
    assert spec.potential[0].between == ("core", "e")
    assert spec.potential[1].file == str(everything.with_name("well.dat").resolve())
    assert spec.trial.left_width == 3
    assert spec.energy_grid == tuple(np.linspace(-11, -10.1, 7))
    assert spec.seeds == (0, 5, 2**63 - 1)
    assert not spec.observables


def test_stored_forms_give_the_same_spec(everything, tmp_path):
    for spec in (load_spec(everything).spec, spec_of("trial.width=2"), spec_of(base=TRITON)):
        (tmp_path / "again.yaml").write_text(spec.to_yaml(), encoding="utf-8")
        assert load_spec(tmp_path / "again.yaml").spec == spec
    spec = load_spec(everything).spec
    everything.with_name("well.dat").unlink()
    assert Spec.from_json(spec.to_json()) == spec == pickle.loads(pickle.dumps(spec))


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"system": 3}', b"\xff"])
def test_a_damaged_stored_spec_is_refused(text):
    with pytest.raises(InputError, match="stored spec"):
        Spec.from_json(text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "shape"),
    [
        ("form: gaussian, range: 1.6", np.exp(-((R / 1.6) ** 2))),
        ("form: gaussian, exponent: 1.6", np.exp(-1.6 * R**2)),
        ("form: exponential, range: 1.6", np.exp(-R / 1.6)),
        ("form: exponential, exponent: 1.6", np.exp(-1.6 * R)),
        ("form: yukawa, exponent: 1.6", np.exp(-1.6 * R) / R),
        ("form: coulomb", 1 / R),
        ("form: power, power: 1.5", R**1.5),
        ("form: morse, depth: 2, exponent: 0.5, minimum: 1", 2 * (np.expm1(0.5 - R / 2) ** 2 - 1)),
        ("form: lennard_jones, epsilon: 2, sigma: 3", 8 * ((3 / R) ** 12 - (3 / R) ** 6)),
        ("form: formula, expression: 1/(1 + r)", 1 / (1 + R)),
    ],
)
def test_forms(keys, shape):
    (term,) = spec_of(f"potential=[{{{keys}, strength: -3}}]").potential
    strength, u = term.chain_factors()
    assert strength == -3
    np.testing.assert_allclose(u(R), shape, rtol=1e-14)
    np.testing.assert_allclose(term.values(R.reshape(2, 2)), -3 * shape.reshape(2, 2), rtol=1e-14)


@pytest.mark.parametrize("name", ["malfliet_tjon_v", "Malfliet-Tjon", "MT-V", "malfliet tjon V"])
def test_malfliet_tjon(name):
    total = sum(term.values(R) for term in spec_of(f"potential={name}").potential)
    np.testing.assert_allclose(
        total, (1458.05 * np.exp(-3.11 * R) - 578.09 * np.exp(-1.55 * R)) / R
    )


def test_a_preset_is_one_term_among_others():
    terms = spec_of(
        "system.particles=[{name: a, count: 2}, {name: b}]",
        "potential=[{preset: volkov, between: [a, b]}, {form: coulomb, strength: 1}]",
    ).potential
    assert [(term.strength, term.between) for term in terms] == [
        (-83.34, ("a", "b")),
        (144.86, ("a", "b")),
        (1, None),
    ]


@pytest.mark.parametrize("u", [1, 0.9])
def test_minnesota_channels(u):
    terms = spec_of(f"potential={{preset: minnesota, u: {u}}}", base=TRITON).potential
    core = 200 * np.exp(-1.487 * R**2)
    even = {
        "triplet": core - 178 * np.exp(-0.639 * R**2),
        "singlet": core - 91.85 * np.exp(-0.465 * R**2),
    }
    for spin, expected in even.items():
        for parity, factor in (("even", 1), ("odd", u - 1)):
            total = sum(term.values(R) for term in terms if term.channel == f"{spin}_{parity}")
            np.testing.assert_allclose(total, factor * expected)


@pytest.mark.parametrize(
    ("potential", "strengths"),
    [
        ("minnesota", [1.44]),
        ("{preset: minnesota, coulomb: false}", []),
        ("[minnesota, {form: coulomb, strength: 1.43, between: [protons, P]}]", [1.43]),
        ("[minnesota, {form: coulomb, strength: 2, between: [proton, neutron]}]", [1.44, 2]),
        ("pionless", []),
    ],
)
def test_coulomb_force_between_protons_counts_once(potential, strengths):
    terms = spec_of(f"potential={potential}", base=TRITON).potential
    assert [term.strength for term in terms if term.form == "coulomb"] == strengths


def test_pionless():
    terms = spec_of("potential=pionless", base=TRITON).potential
    assert [(t.strength, t.exponent, t.operator, t.acts_on) for t in terms] == [
        (-487.6128, 4, None, "pairs"),
        (-17.5515, 4, "sigma_sigma", "pairs"),
        (677.7989, 4, None, "chains"),
    ]


def test_overrides(everything):
    overrides = [
        "potential.0.strength=−1.0d0",
        "potential[3]={preset: volkov}",
        "Walkers=2e5",
        "seeds={count: 2, first: 0}",
        "output=null",
        "name=a=b",
    ]
    spec = load_spec(everything, overrides).spec
    assert (spec.potential[0].strength, len(spec.potential), spec.walkers) == (-1, 5, 200_000)
    assert (spec.seeds, spec.output, spec.name) == ((0, 1), None, "a=b")
    assert load_spec(everything, ["name=null"]).spec.name == "all"


def test_a_path_in_an_override_may_start_at_the_working_directory(everything, monkeypatch):
    elsewhere = everything.parent / "elsewhere"
    elsewhere.mkdir()
    (elsewhere / "trial.h5").touch()
    monkeypatch.chdir(elsewhere)
    spec = load_spec(everything, ["trial={file: trial.h5}"]).spec
    assert spec.trial.file == str((elsewhere / "trial.h5").resolve())


def test_a_mapping_may_hold_numpy_values_and_paths(tmp_path):
    r = np.linspace(0, 6, 10)
    loaded = load_spec(
        {
            "system": {"particles": np.int64(2), "hbar2_over_m": np.float32(0.5)},
            "potential": ({"form": "table", "rows": np.c_[r, -np.exp(-(r**2))]},),
            "energy_grid": np.array([-1.0, -2.0]),
            "seeds": range(3),
            "output": Path("a.h5"),
            "observables": np.False_,
        }
    )
    assert (loaded.spec.energy_grid, loaded.spec.seeds) == ((-2, -1), (0, 1, 2))
    (tmp_path / "run.yaml").write_text(loaded.text)
    assert load_spec(tmp_path / "run.yaml").spec == loaded.spec


def test_a_tilde_is_the_home_folder_in_every_path(everything, monkeypatch):
    home = everything.parent.resolve()
    monkeypatch.setenv("HOME", str(home))
    overrides = ["output=~/a.h5", "potential.1.file=~/well.dat", "trial={file: ~/all.yaml}"]
    spec = load_spec("~/all.yaml", overrides).spec
    paths = [spec.output, spec.potential[1].file, spec.trial.file]
    assert paths == [str(home / name) for name in ("a.h5", "well.dat", "all.yaml")]


def test_a_term_knows_where_it_was_typed(everything):
    spec = load_spec(everything, ["potential.0=volkov"]).spec
    assert spec.place(3) == f"{everything}:8: potential[2]"
    assert Spec.from_json(spec.to_json()).place(3) == "potential[2]"


@pytest.mark.parametrize(("particles", "count"), [(1, 0), (2, 1), (3, 0)])
def test_a_three_body_term_on_two_particles_gets_a_warning(particles, count):
    term = "potential={form: gaussian, strength: -1, range: 1, acts_on: triples}"
    warnings = load_spec(HELIUM, [term, f"system.particles={particles}"]).warnings
    assert ["with two it adds nothing" in each for each in warnings] == [True] * count


def test_a_repeated_seed_counts_once():
    loaded = load_spec(HELIUM, ["seeds=[3, 1, 3]"])
    assert loaded.spec.seeds == (1, 3)
    assert "more than once" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("override", "key"),
    [
        ("name=other", None),
        ("seeds=[4]", None),
        ("target_error=0.1", None),
        ("max_seconds=5", None),
        ("store_walkers=0", None),
        ("output=b.h5", None),
        ("potential.0.between=[e, core]", None),
        ("potential.1.file=copy.dat", None),
        ("potential.1.file=other.dat", "potential[1].file"),
        ("potential.2.strength=4", "potential[2].strength"),
        ("potential.0={form: yukawa, strength: 1, range: 1}", "potential[0].form"),
        ("potential.3=volkov", "potential"),
        ("system.mass=941", "system.mass"),
        ("system.particles.1.count=3", "system.particles[1].count"),
        ("trial.core.depth=0", "trial.core.depth"),
        ("trial=auto", "trial"),
        ("energy_grid.stop=-12", "energy_grid"),
        ("observables=true", "observables"),
    ],
)
def test_first_difference(everything, override, key):
    table = everything.with_name("well.dat").read_text()
    everything.with_name("copy.dat").write_text(table)
    everything.with_name("other.dat").write_text(table + "7 0\n")
    a, b = load_spec(everything).spec, load_spec(everything, [override]).spec
    assert first_difference(a, b) == first_difference(b, a) == key


def test_the_path_of_a_trial_is_no_difference(everything):
    a, b = (load_spec(everything, [f"trial={{file: {f}}}"]).spec for f in ("all.yaml", "well.dat"))
    assert first_difference(a, b) is None


@pytest.mark.parametrize("name", ["he4", "hélium 4", "⁴He (u=0.9)", "a.b", "$5%", "=1+1"])
def test_ordinary_names_are_their_own_stems(name):
    assert safe_stem(name) == name


@pytest.mark.parametrize("name", ["../x", "/etc/x", "..", " .x", "a\\b", "", "a\0", "é" * 999])
def test_a_stem_stays_in_its_folder_and_in_sight(name, tmp_path):
    stem = safe_stem(name)
    (tmp_path / f"{stem}.seed{2**63}.h5").touch()
    (made,) = tmp_path.iterdir()
    assert made.is_file()
    assert not made.name.startswith(".")


def test_the_package_imports_nothing_heavy():
    heavy = "{'numba', 'matplotlib', 'h5py', 'scipy'}"
    spec = HELIUM | {"system": {"particles": 4, "mass": 939}}
    code = (
        f"import sys, mcfqmc.spec as s; s.load_spec({spec}); assert not {heavy} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1])
