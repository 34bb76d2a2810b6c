"""Specs as people type them: the same result as a clean one, or a message that names the cause."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfqmc.errors import InputError
from mcfqmc.spec import Spec, limits, load_spec

CLEAN = """\
# Helium-4, déjà vu
system:
  particles: 4
  hbar2_over_m: 41.47
potential:
  - {form: gaussian, strength: -83.34, range: 1.60}
  - {form: gaussian, strength: 144.86, range: 0.82}
walkers: 200000
target_error: 0.001
seeds: [1, 2]
"""
NUCLEONS = "system={nucleons: {protons: 1, neutrons: 1}, mass: 939}"
QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("dossier à part") / "he4.yaml"

    def load(content, *overrides):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_spec(path, overrides).spec

    return load


def refusal(load, *arguments):
    with pytest.raises(InputError) as caught:
        load(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *[("200000", n) for n in ("2e5", "200_000", "2.0E+05", "'200000'", "200 000", "2d5")],
        *[("0.001", n) for n in ("1e-3", "1.0d-3", "1.0D−3", ".001", '"0.001"', "+0.001")],
        *[("-83.34", n) for n in ("−83.34", "–83.34", "− 83.34", "“-83.34”")],
        ("gaussian", "Gaussian"),
        ("system", "SYSTEM"),
        ("target_error", "Target-Error"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\t# remark \x0c\n\t\n"),
        (": ", ":\t"),
        (" ", "\xa0"),
        ("# Helium", "---\n# Helium"),
        ("seeds", "units: {energy: mev, length: FM}\nmax_seconds: none\nstate:\nseeds"),
        ("[1, 2]", "{count: 2}"),
    ],
)
def test_other_spellings(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_other_encodings(load, encoding):
    assert load(CLEAN.replace("-83", "–83").encode(encoding)) == load(CLEAN)


def test_an_old_comment_in_a_utf8_file(load):
    assert load(CLEAN.replace("-83", "−83").encode() + b"# \xb1 0.1\n") == load(CLEAN)


def test_a_name_in_an_old_code_page_gets_a_warning(tmp_path):
    path = tmp_path / "a.yaml"
    path.write_bytes(CLEAN.encode("cp1252"))
    assert load_spec(path).warnings == ()
    path.write_bytes(f"{CLEAN}name: hélium".encode("cp1252"))
    assert "a.yaml:11: this line is not UTF-8" in load_spec(path).warnings[0]


def test_an_override_leaves_the_other_uses_of_an_anchor(load):
    terms = "[&g {form: gaussian, strength: 1, range: 2}, *g, {<<: *g, strength: 3}]"
    spec = load(f"system: {{particles: 2, mass: 1}}\npotential: {terms}", "potential.1.range=5")
    assert [(term.strength, term.range) for term in spec.potential] == [(1, 2), (1, 5), (3, 2)]


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("range: 0.82", "rnage: 0.82", '7: potential[1].rnage is not a key. Did you mean "range"?'),
        ("system", "sytsem", '2: sytsem is not a key. Did you mean "system"?'),
        ("{form: gaussian, strength: 1", "{from: gaussian, strength: 1", "7: potential[1].from"),
        ("strength: 144.86, ", "", "7: potential[1].strength is missing"),
        (", range: 0.82", "", "7: potential[1] needs range or exponent"),
        ("0.82", "0.82, exponent: 1", "7: potential[1].exponent cannot be given together with"),
        ("0.82", "0,82", '7: potential[1].range is "0,82", where the comma'),
        ("0.82", "-0.82", "7: potential[1].range must be above zero"),
        ("41.47", "41,47", '4: system.hbar2_over_m is "41,47", where the comma'),
        ("41.47", ".nan", "4: system.hbar2_over_m is NaN"),
        ("41.47", ".inf", "4: system.hbar2_over_m is infinite"),
        ("41.47", "41.47 MeV", "4: system.hbar2_over_m must be a number"),
        ("41.47", "[41.47]", "4: system.hbar2_over_m must be a number, but is a list"),
        ("200000", "200.000", '8: walkers is "200.000", where the point'),
        ("200000", "100.5", "8: walkers must be a whole number"),
        ("200000", "yes", "8: walkers must be a whole number or auto"),
        ("200000", "15", "8: walkers must be at least 16"),
        ("[1, 2]", "[010]", '10: seeds[0] is "010", and a leading zero'),
        ("[1, 2]", "8", "10: seeds is a bare number, which is ambiguous"),
        ("[1, 2]", "[1, 2", "10: this is not valid YAML"),
        ("[1, 2]", "*none", "10: the alias *none"),
        ("[1, 2]", "&a [*a]", "10: the alias *a"),
        ("[1, 2]", "!!python/name:os.getcwd", "10: the YAML tag"),
        ("[1, 2]", "[1]\nWalkers: 20", "11: walkers is a duplicate key, first given on line 8"),
        ("[1, 2]", "[1]\n---\nwalkers: 20", "12: a second spec starts here"),
        ("[1, 2]", "[1]\nmethod: residaul", '11: method cannot be "residaul". Did you mean'),
        ("  particles", "\tparticles", "3: this line is indented with a tab"),
        ("walkers: ", "walkers:", "8: this is not valid YAML"),
        ("walkers", "\x07walkers", "8: this line holds the control character U+0007"),
    ],
)
def test_one_fault_gets_one_message_with_its_line(load, clean, typed, message):
    (line,) = refusal(load, CLEAN.replace(clean, typed)).splitlines()
    assert f"he4.yaml:{message}" in line


def test_all_faults_come_at_once(load):
    text = CLEAN.replace("1.60", "x").replace("0.82", "1, channel: triplet_even")
    lines = refusal(load, text + "seeds: [3]\nisospin: 1/3\nstate: -1\nweights: none\n")
    numbers = sorted(int(line.split("he4.yaml:")[1].split(":")[0]) for line in lines.splitlines())
    assert numbers == [6, 7, 11, 12, 13, 14]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["walkers=x1"], "--set walkers=x1: walkers must be a number"),
        (["walker=null"], '--set walker=null: walker is not a key. Did you mean "walkers"?'),
        (["walkers"], "--set walkers: write KEY=VALUE"),
        (["potential.5.range=1"], "--set potential.5.range=1: potential is a list of 2"),
        (["system.0=1"], "system is not a list"),
        (["seeds=[1"], "--set seeds=[1: this is not valid YAML"),
        (["system.mass=940"], "cannot be given together with mass"),
        (["system.hbar2_over_m=null"], "needs mass or hbar2_over_m"),
        (["system.nucleons={protons: 2}"], "cannot be given together with particles"),
        (["system={particles: 2, mass: 1}", "units.energy=eps"], '"eps" is not a known unit'),
        (["system.particles=25"], "at most 24"),
        (["system.particles=[{name: a, count: 20}, {name: b, count: 5}]"], "limit of 24"),
        (["system.particles=[{name: a}, {name: a}]"], 'repeats "a"'),
        (["system.particles=[{name: a, count: 2, mass_ratio: .inf}]"], "at most one can be fixed"),
        (["system.particles=[{name: a, mass_ratio: .inf}]"], "nothing moves"),
        (["system.particles=2", "parity=odd"], "two identical bosons are symmetric"),
        (["potential.0.between=[particle, partcle]"], 'Did you mean "particle"?'),
        (["potential.0.between=particle"], "list of two species"),
        (["system.particles=[{name: a}, {name: b}]", "potential.0.between=[a, a]"], "only one"),
        ([NUCLEONS, "potential.0.between=[p, n]", "potential.0.acts_on=triples"], "only to pairs"),
        (["potential.0.operator=sigma_sigma"], "needs system.nucleons"),
        ([NUCLEONS, "potential.0.operator=tau_tau", "potential.0.channel=singlet_odd"], "Keep one"),
        ([NUCLEONS, "system.dimensions=2"], "3 dimensions only"),
        ([NUCLEONS, "system.nucleons.protons=0"], "at least two nucleons"),
        ([NUCLEONS, "system.nucleons.neutrons=5"], "limit of 4 nucleons of a kind"),
        ([NUCLEONS, "method=cancellation"], "cannot be cancellation for nucleons"),
        (["method=cancellation", "energy_grid=[-1, 2]"], "needs negative energies"),
        (["method=cancellation", "propagator=guided"], "only to method: residual"),
        (["entries=[0, 0]"], "entries is not a key"),
        (["potential.0.species=particle"], "only with acts_on: particles"),
        (["potential.0.acts_on=particles", "potential.0.species=x"], "not a species"),
        ([NUCLEONS, "potential.0.acts_on=particles"], "no outer field"),
        ([NUCLEONS, "potential={preset: n2lo, cutoff: 1.1}"], "only for R₀ = 1.0 or 1.2"),
        ([NUCLEONS, "system.nucleons.neutrons=4", "potential=av6p"], "limit of 4 nucleons for"),
        (["system.dimensions=1", "potential={form: power, strength: -1, power: -1}"], "attracts"),
        ([NUCLEONS, "potential={preset: minnesota, between: [p, n]}"], "between is not a key"),
        (["potential=minnesota"], "needs system.nucleons"),
        (["potential=volkow"], 'Did you mean "volkov"?'),
        (["potential=volkov", "units.length=sigma"], '"sigma" is not a known unit'),
        (["potential=[]"], "empty list"),
        (["system.dimensions=1", "potential=mtv"], "not integrable in one dimension"),
        (["weights=mixture"], "only to method: cancellation"),
        (["trial={width: 1, left_width: 2}"], "only to method: cancellation"),
        (["trial={width: 1, core: {depth: 1, exponent: 1}}"], "must be below 1"),
        (["trial.file=absent.h5"], "does not exist"),
        (["trial.file=."], "not an ordinary file"),
        (["iterations=21"], "at most 20"),
        (["energy_grid=[-1, -1]"], "two different energies"),
        (["energy_grid={start: -2, stop: -1, points: 65}"], "at most 64"),
        (["seeds.count=2"], "seeds is a list of 2"),
        (["seeds={count: 100001}"], "at most 100,000"),
        (["seeds={count: 2, first: 9223372036854775807}"], "past the largest seed"),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(load, overrides, message):
    assert message in refusal(load, CLEAN, *overrides)


def test_odd_parity_for_two_species_and_an_absent_pair_of_nucleons(load):
    assert load(CLEAN, "system.particles=[{name: a}, {name: b}]", "parity=odd").parity == "odd"
    assert load(CLEAN, NUCLEONS, "potential.0.between=[proton, proton]")


LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the spec is empty"),
        ("- 1", "the spec is a list"),
        (b"\x89HDF\r\n\x1a\n\0\0\0" + bytes(range(256)), "not a text file"),
        ("#" * (limits.SPEC_BYTES + 1), "limit of 4 MB"),
        ("a: " + "[" * 100_000, "nesting is deeper"),
        (LAUGHS, "with aliases expanded"),
        ("".join(f"k{i}: 1\n" for i in range(60)), "and 12 more"),
        ("".join(f"k{i}: 1\n" for i in range(101)), "limit of 100 keys"),
        ("\n" * limits.SPEC_LINES, "limit of 500,000 lines"),
    ],
    ids=["empty", "list", "binary", "size", "nesting", "aliases", "many faults", "keys", "lines"],
)
def test_limits_and_foreign_files(load, content, message):
    assert message in refusal(load, content)


def test_unreadable_files(tmp_path):
    assert "absent.yaml: this spec does not exist" in refusal(load_spec, tmp_path / "absent.yaml")
    assert "is a folder" in refusal(load_spec, tmp_path)


def test_mappings_that_are_no_spec():
    endless = {}
    endless["system"] = endless
    assert "nested deeper" in refusal(load_spec, endless)
    assert "state is a complex" in refusal(load_spec, {"state": 1j})
    assert "state is past the limit" in refusal(load_spec, {"state": 10**5000})


KEYS = st.sampled_from(
    [
        *Spec.fields(),
        *("particles", "nucleons", "mass", "count", "mass_ratio", "protons", "form", "preset", "u"),
        *("strength", "range", "between", "file", "rows", "expression", "width", "start", "0", "1"),
        *("where", "charge", "statistics", "total_spin", "columns", "beyond", "species", "g"),
    ]
)
WORDS = st.sampled_from(["auto", "table", "formula", "volkov", "minnesota", "odd", ".inf", "r"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)
PIECES = st.sampled_from([*"{}[]:,-#&*!|>'\"\n\t %?", "<<: ", "&a ", "*a", "---\n"]) | KEYS | WORDS


@QUICK
@given(st.binary(max_size=40))
def test_any_bytes_give_a_spec_or_a_clean_error(load, content):
    with contextlib.suppress(InputError):
        load(content)


@QUICK
@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.lists(PIECES | st.text(), max_size=4))
def test_any_edit_gives_a_spec_or_a_clean_error(load, start, length, pieces):
    with contextlib.suppress(InputError):
        spec = load(CLEAN[:start] + "".join(pieces) + CLEAN[start + length :])
        assert Spec.from_json(spec.to_json()) == spec


@QUICK
@given(st.lists(KEYS, min_size=1, max_size=3), VALUES)
def test_any_override_gives_a_spec_or_a_clean_error(load, keys, value):
    with contextlib.suppress(InputError):
        load(CLEAN, f"{'.'.join(keys)}={value!r}")


@QUICK
@given(st.dictionaries(KEYS, VALUES, max_size=2))
def test_any_mapping_gives_a_spec_or_a_clean_error(changes):
    with contextlib.suppress(InputError):
        load_spec({"system": {"particles": 2, "mass": 940}, "potential": "volkov"} | changes)
