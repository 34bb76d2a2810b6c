"""Observables by name: `measure`, `terms`, the manual's recipe, and what an engine can supply."""

import csv
import itertools
import json
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import yaml

import mcfqmc
from mcfqmc.analysis.derived import DERIVED, Resampled, adding_up
from mcfqmc.analysis.pool import Pool
from mcfqmc.analysis.structure import _Eigenfunction
from mcfqmc.physics import entries
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.observables import OBSERVABLES, Observables, Scored
from mcfqmc.physics.sites import Sites
from mcfqmc.physics.walkers import Walkers
from mcfqmc.records import Sample
from mcfqmc.result import Result
from mcfqmc.spec import load_spec
from tests.batch_helpers import LINE, remembered_plans  # noqa: F401
from tests.helpers import ROOT, VOLKOV, bosons, invoke, invoke_json, nucleus, solved, write_spec

pytestmark = pytest.mark.usefixtures("remembered_plans")

HYDROGEN = {
    "units": {"energy": "hartree", "length": "bohr"},
    "system": {"particles": 1, "hbar2_over_m": 1},
    "potential": [{"form": "coulomb", "strength": -1}],
    "walkers": 16000,
}
STORED = ROOT / "tests/data/format1"


def stored_spec(name):
    return yaml.safe_load((STORED / f"{name}.yaml").read_text("utf-8"))


def extended(name, spec, seeds):
    """More seeds of a stored run, which spares the planning. They stay in run.h5."""
    shutil.copy(STORED / f"{name}.h5", "run.h5")
    return mcfqmc.run(spec, seeds=range(1, seeds + 1), output="run.h5", quiet=True, threads=1)


def assert_near(pair, expected, largest_error):
    value, error = pair
    assert error < largest_error
    assert abs(value - expected) < 3.5 * error


def named_in(result, words):
    return {n for text in result.warnings if words in text for n in re.findall('"(.*?)"', text)}


@pytest.mark.parametrize(
    ("parity", "inverse", "square", "wild"),
    [("even", 1, 3, {"two", "three"}), ("odd", 1 / 4, 30, {"three"})],
    ids=["1s", "2p"],
)
def test_hydrogen_has_its_moments_and_a_warning_where_the_variance_is_infinite(
    parity, inverse, square, wild
):
    measure = {"one": "1 / r", "two": "1 / r^2", "three": "1 / r^3", "square": "r^2"}
    result = solved(HYDROGEN, parity=parity, measure=measure | {"naught": f"r^2 - {square}"})
    assert_near(result.observables["one"], inverse, 0.02 * inverse)
    assert_near(result.observables["square"], square, 0.02 * square)
    assert_near(result.observables["naught"], 0, 0.02 * square)
    assert named_in(result, "variance is infinite") == wild
    assert len(result.warnings) == len(wild)
    assert result.terms == [[result.potential_energy, result.potential_energy_error]]


def test_a_poor_trial_function_is_named_as_a_bias():
    poor = {"trial": {"form": "gaussian", "width": 3.0}, "measure": {"square": "r^2"}}
    result = solved(LINE | poor, seeds=[1, 2, 3], walkers=2000, iterations=5)
    assert named_in(result, "too far from the eigenfunction") == {"square"}


def test_a_term_is_its_strength_times_the_slope_of_the_energy():
    def energy(number, factor):
        spec = stored_spec("killed")
        spec["potential"][number]["strength"] *= factor
        return invoke_json("exact", write_spec(spec))["energy"]

    result = extended("killed", stored_spec("killed"), 24)
    for number, pair in enumerate(result.terms):
        assert_near(pair, (energy(number, 1.0001) - energy(number, 0.9999)) / 0.0002, 0.3)
    assert sum(value for value, _ in result.terms) == pytest.approx(result.potential_energy)


def term_gaps():
    """By how much the stored terms of each new block of run.h5 miss V, as a share of its mean."""
    with h5py.File("run.h5") as file:
        names = json.loads(file["parts/0/seeds/names"][()])
        sums = file["parts/0/seeds/sums/scalars"][2:, :, 0, 0].reshape(-1, len(names))
    potential = sums[:, names.index("potential")]
    terms = sums[:, [name.startswith("term/") for name in names]]
    assert terms.any(axis=0).all()
    return (terms.sum(axis=1) - potential) / potential.mean()


GAUSSIAN = {"form": "gaussian", "strength": -4, "range": 1.5}
MIXED = {
    "system": {"particles": [{"name": "a", "count": 3}, {"name": "b"}], "hbar2_over_m": 41.47},
    "potential": [
        {"preset": "volkov"},
        GAUSSIAN | {"between": ["b", "a"]},
        GAUSSIAN | {"acts_on": "triples"},
        GAUSSIAN | {"acts_on": "chains"},
    ],
}
HELION = nucleus(
    2,
    1,
    [
        {"preset": "minnesota"},
        GAUSSIAN | {"operator": "sigma_tau"},
        GAUSSIAN | {"between": ["proton", "neutron"]},
    ],
)


def test_a_nucleus_has_terms_that_add_up_on_all_walkers_and_on_average_on_some(monkeypatch):
    spec = yaml.safe_load(load_spec(stored_spec("nucleus")).spec.to_yaml())  # each term an entry
    thinned = extended("nucleus", spec, 6)
    gaps = term_gaps()
    assert 1e-4 < gaps.std() < 0.5
    assert abs(gaps.mean()) < 3.5 * gaps.std() / math.sqrt(len(gaps))
    assert sum(value for value, _ in thinned.terms) == pytest.approx(thinned.potential_energy)

    monkeypatch.setattr(entries, "_VALUES_PER_PAIR", 1000)
    whole = extended("nucleus", spec, 6)
    assert np.abs(term_gaps()).max() < 1e-7
    assert len(whole.terms) == len(spec["potential"]) > 3
    for ours, (theirs, _) in zip(thinned.terms, whole.terms, strict=True):
        assert abs(ours[0] - theirs) <= 3.5 * ours[1]


def test_terms_of_species_triples_and_chains_are_summed_as_the_manual_says(monkeypatch):
    monkeypatch.setattr(entries, "_VALUES_PER_PAIR", 1000)
    observables, expected = observables_of(MIXED), np.zeros(4)
    for places in np.random.default_rng(1).normal(size=(5, 4, 3)):
        r = np.linalg.norm(places[:, None] - places, axis=2)
        u = np.exp(-((r / 1.5) ** 2))
        for i, j in itertools.combinations(range(4), 2):
            expected[0] += sum(
                t["strength"] * np.exp(-((r[i, j] / t["range"]) ** 2)) for t in VOLKOV
            )
            expected[1] += -4 * u[i, j] * (j == 3)
        for i, j, k in itertools.permutations(range(4), 3):
            expected[2:] += -4 * u[i, j] * u[i, k] * np.array([u[j, k] / 6, 1 / 2])
    found = scattered(observables)
    names = entries.entry_names(observables.spec).values()
    assert [found[name] for name in names] == pytest.approx(expected / 5)


def test_in_a_trap_the_origin_belongs_to_no_pair():
    field = {"form": "power", "strength": 1, "power": 2, "acts_on": "particles"}
    spec = MIXED | {"potential": [field, field | {"species": "b"}, GAUSSIAN]}
    observables = observables_of(spec | {"measure": {"count": "1 + 0 * r"}})
    assert [row.name for row in observables.histograms] == ["a", "b", "a-a", "a-b"]
    found = scattered(observables)
    assert found["measure/count"] == pytest.approx(6)
    assert found["term/0"] == pytest.approx(found["species/0"] + found["species/1"])
    assert found["term/1"] == pytest.approx(found["species/1"])


def observables_of(spec, **keys):
    spec = load_spec(spec).spec
    return Observables(Hamiltonian.from_spec(spec), 1.0, spec, **keys)


def scattered(observables, **images):
    """Five walkers in the leading state of spin and isospin, whose weights add up to one."""
    system, size = observables.hamiltonian.system, observables.hamiltonian.components
    positions = np.random.default_rng(1).normal(size=(5, system.size, system.dimensions))
    positions[:, np.isinf(system.masses)] = 0
    state = np.tile(np.eye(size)[0], (5, 1))
    images = {name.replace("_", "/"): factor * state for name, factor in images.items()}
    scored = Scored(positions, state / 5, state, state, np.ones(5), images)
    return dict(zip(observables.names, observables.measure([scored])[0][0], strict=True))


@pytest.mark.parametrize(
    ("spec", "one", "other", "counts"),
    [(MIXED, "a", "b", [6, 3, 3, 4, 1]), (HELION, "proton", "neutron", [3, 1, 2, 3, 1])],
    ids=["bosons", "nucleus"],
)
def test_a_measure_sums_over_the_pairs_or_particles_that_it_names(spec, one, other, counts):
    choices = [{}, {"between": [one, one]}, {"between": [other, one]}, {"acts_on": "particles"}]
    choices.append({"acts_on": "particles", "species": other})
    measure = {f"m{n}": {"expression": "1 + 0 * r", **keys} for n, keys in enumerate(choices)}
    found = scattered(observables_of(spec | {"measure": measure}))
    assert [found[f"measure/{name}"] for name in measure] == pytest.approx(counts)


def test_an_image_takes_the_place_of_a_term_or_adds_a_name():
    observables = observables_of(HELION, supplied=("orbital/2",))
    found = scattered(observables, term_1=7.0, orbital_2=0.25)
    assert found[entries.entry_names(observables.spec)[1]] == pytest.approx(7)
    assert found["orbital/2"] == pytest.approx(0.25)
    with pytest.raises(ValueError, match="orbital/1"):
        scattered(observables, orbital_1=0.5, orbital_2=0.5)


@pytest.mark.parametrize("size", [4, 40])
@pytest.mark.parametrize("diagonal", [True, False])
def test_every_way_to_apply_a_spin_operator_gives_the_same(size, diagonal):
    random = np.random.default_rng(size)
    matrices = random.normal(size=(3, size, size)) * (np.eye(size) if diagonal else 1)
    sector = SimpleNamespace(matrix=lambda _, members: matrices[members[0]])
    owner = SimpleNamespace(sector=sector, system=SimpleNamespace(pairs=None))
    weights, trial = random.normal(size=(2, 7, size, 2)) @ [1, 1j]
    shares = Sites(owner, False, np.arange(3), np.eye(4)).shares(weights, trial)
    expected = np.einsum("na,sab,nb->ns", weights.conj(), matrices, trial).real
    np.testing.assert_allclose(shares, expected)


def test_thinning_keeps_every_walker_equally_often():
    system = observables_of(bosons(3)).hamiltonian.system
    random, one, kept = np.random.default_rng(3), np.ones((50, 1)), np.zeros(50)
    for _ in range(600):
        scored = Scored(random.normal(size=(50, 3, 3)), one, one, one, np.arange(50))
        thin, _ = Walkers(system, scored).thinned(3)
        kept[thin.scored.plain] += thin.product / 600
    assert np.abs(kept - 1).max() < 3.5 * math.sqrt(2 / 600)


def test_the_manuals_recipe_adds_an_observable_to_a_run_that_began_without_it(monkeypatch):
    spec = stored_spec("table")
    assert extended("table", spec, 3).observables == {}

    manual = (ROOT / "docs/observables.md").read_text("utf-8")
    monkeypatch.setitem(OBSERVABLES, "widest_pair", None)  # so that both are removed afterwards
    monkeypatch.setitem(DERIVED, "elongation", None)
    recipe = "".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL))
    exec(recipe, {"OBSERVABLES": OBSERVABLES, "DERIVED": DERIVED})

    after = mcfqmc.run(spec, seeds=range(1, 9), output="run.h5", quiet=True)
    exact = mcfqmc.tables("run.h5")["pairs"]
    weights = exact["density_exact"] * exact["r"] ** 2 * exact["width"]
    assert_near(after.observables["widest_pair"], np.average(exact["r"], weights=weights), 0.03)
    value = after.observables["widest_pair"][0]
    assert after.observables["elongation"][0] == pytest.approx(value / after.rms_radius)
    assert mcfqmc.merge(["run.h5"], "merged.h5").observables == after.observables


def test_a_derived_value_counts_correlations_and_systematic_errors():
    noise = np.append(0, np.random.default_rng(2).normal(size=30))
    found = Resampled({"a": 5 + noise, "b": 2 + noise}, {"a": 0.3, "b": 0.4})
    assert found.estimate(lambda v: v["a"] - v["b"]) == pytest.approx((3, 0.5, 0.5))
    assert found.estimate(lambda v: v["a"] + v["b"]).error > 5
    assert math.isnan(found.estimate(lambda v: v["absent"]).value)


def test_a_gap_that_is_no_noise_is_not_hidden_in_the_terms():
    one, other = np.append([[0], [0]], np.random.default_rng(4).normal(size=(2, 30)), axis=1) / 500
    parts = [1 + one, 2 + other]
    np.testing.assert_allclose(sum(adding_up(np.full(31, 3.01), parts)), 3.01)
    np.testing.assert_array_equal(adding_up(np.full(31, 4.0), parts), parts)


def test_the_pool_bins_a_step_bias():
    moments = np.random.default_rng(5).normal(size=(3000, 3, 4))
    sample = Sample(1, np.full(3000, 2.0), moments, np.zeros((3000, 0, 0, 0)), np.zeros((0,) * 4))
    plain, stepped = Pool(), Pool()
    plain.add(sample)
    assert plain.normalised_step_bias() is None
    for _ in range(2):
        stepped.add(replace(sample, step_bias=0.5 * moments))
    np.testing.assert_allclose(stepped.normalised_step_bias(), 0.5 * stepped.normalised_moments())


def test_names_of_observables_stay_text(monkeypatch):
    names = ["../a/b", "=SUM(A1)", "$x^$ <b>", "norm"]
    result = solved(LINE, seeds=[1, 2, 3], measure=dict.fromkeys(names, "r"))
    assert list(result.observables) == names == list(mcfqmc.merge(["run.h5"], "m.h5").observables)
    with h5py.File("run.h5") as file:
        paths = []
        file.visit(paths.append)
    assert not [path for path in paths if "SUM" in path or path.endswith("/b")]
    assert invoke("export", "run.h5", "-o", "out").exit_code == 0
    with Path("out/observables.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "observable"]
    assert [row["name"] for row in rows] == ["../a/b", "'=SUM(A1)", "$x^$ <b>", "norm"]
    assert float(rows[0]["value"]) == result.observables["../a/b"][0]
    monkeypatch.setattr("mcfqmc.plots.figures.TITLES", {})
    monkeypatch.setattr("mcfqmc.plots.figures._IN_SUMMARY", ())
    assert invoke("plot", "run.h5", "-o", "out", "--format", "svg").exit_code == 0
    assert "$x^$\xa0&lt;b&gt;" in Path("out/summary.svg").read_text("utf-8")


def test_a_result_reads_well_in_a_notebook_with_a_users_text_escaped():
    tag = "<script>"
    result = Result(
        status="ok",
        energy=2.0,
        error=0.001,
        observables={tag: [1.5, 0.1]},
        solved=f"2 {tag}: bosons",
        warnings=[tag],
        name=tag,
        output=tag,
        method="residual",
        units={"energy": tag, "length": "fm"},
    )
    page = result._repr_html_()
    assert tag not in page
    assert page.count("&lt;script&gt;") == 6
    assert "2.0000 ± 0.0010" in page
    assert str(result).splitlines()[1] == f"  2 {tag}: bosons"
    assert "threshold" not in page + str(result)


@pytest.mark.parametrize(("noise", "depth"), [(1e-4, 7), (0.1, 5)])
def test_the_eigenfunction_stops_before_a_level_that_drowns_an_observable(noise, depth):
    """The radius, in the first column, is quiet at every depth."""
    random = np.random.default_rng(0)
    common, own = (np.vstack([[0, 0], random.normal(size=(32, 2))]) for _ in range(2))
    found = object.__new__(_Eigenfunction)
    found.radius, found.energy = 0, SimpleNamespace(depth=9)
    found.by_block = None, np.zeros((33, 1, 11))
    found._mixed = lambda n: 1 + 0.01 * common + own * [1e-4 * n, noise * (n > 5)]
    assert found._depths() == (depth, depth + 2)
