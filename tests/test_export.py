"""The tables: their values against the result and the deterministic solver, and their CSV."""

import csv
import functools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcfqmc
from tests.helpers import bosons, invoke
from tests.sample_runs import AWKWARD_NAME, AWKWARD_SPECIES, SPECS, edited, sample_run


@functools.cache
def tables_of(name):
    return mcfqmc.tables(sample_run(name))


def read(name):
    with Path(f"out/{name}.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def assert_agrees(table, name, precision, rows=slice(None), bias=1e-9):
    """Within the errors of the deterministic column, and with errors that are small."""
    values, errors, exact = (table[name + end][rows] for end in ("", "_error", "_exact"))
    size = np.abs(exact).max()
    assert np.median(errors) < precision * size
    assert np.median(np.abs(values - exact) / (errors + bias * size)) < 2.5


def test_csv_holds_the_tables_to_the_last_digit_with_units():
    done = invoke("export", sample_run("paper"), "--output", "out")
    tables = tables_of("paper")
    assert (done.exit_code, done.stderr) == (0, "")
    assert done.stdout.split() == [f"out/{name}.csv" for name in tables]
    for name, table in tables.items():
        for (header, cells), (key, values) in zip(read(name).items(), table.items(), strict=True):
            assert header.split(" [")[0] == key
            np.testing.assert_array_equal(np.array(cells).astype(values.dtype), values)
    assert list(read("eigenfunction"))[:3] == ["r [fm]", "width [fm]", "phi [fm^(-1/2)]"]
    assert "omega_error [MeV]" in read("omega")


@pytest.mark.parametrize("name", ["paper", "deuteron", "mixed"])
def test_every_table_of_the_root_gives_the_result(name):
    result, tables = mcfqmc.load(sample_run(name)), tables_of(name)
    assert tables["result"]["energy"] == tables["fit"]["root"] == result.energy
    assert tables["result"]["rms_radius"] == result.rms_radius
    quoted = tables["depth"]["root"][result.iterations - 1]
    assert quoted == pytest.approx(result.energy, abs=0.01 * result.error)
    assert tables["effort"]["seeds"][-1] == len(result.seeds)
    assert tables["effort"]["root"][-1] == pytest.approx(result.energy, abs=0.01 * result.error)
    assert tables["effort"]["root_error"][-1] == pytest.approx(result.error, rel=0.01)
    fit = {key: values[0] for key, values in tables["fit"].items()}
    curve = np.polynomial.Polynomial([fit[key] for key in fit if key[1:].isdigit()])
    assert abs(curve(result.energy - fit["origin"]) / fit["c1"]) < 0.01 * result.error


@pytest.mark.parametrize("name", ["paper", "poor_trial"])
def test_either_walk_agrees_with_its_deterministic_series(name):
    tables = tables_of(name)
    functions = tables["functions"]
    for i, precision in enumerate([0.03, 0.03, 0.2, 0.5]):
        assert_agrees(functions, f"F{i}", precision, np.abs(functions["r"]) < 4)
    assert_agrees(tables["iteration"], "x", 0.02, slice(4))
    assert_agrees(tables["iteration"], "omega", 0.5, slice(1, 4))
    # The paper's walk has a bias of one over its walkers, which shows in roots far off the grid.
    bias = 1 / SPECS[name]["walkers"] if name == "paper" else 1e-9
    assert_agrees(tables["depth"], "root", 0.01, slice(3), bias)
    assert_agrees(tables["omega"], "omega", 0.5)
    assert tables["depth"]["root_exact"][-1] == pytest.approx(
        tables["fit"]["exact_level"], abs=0.02
    )


def test_an_odd_state_fills_the_whole_line_with_norm_one():
    tables = tables_of("paper")
    wave, density = tables["eigenfunction"], tables["densities"]
    np.testing.assert_array_equal(wave["r"], -wave["r"][::-1])
    np.testing.assert_array_equal(wave["phi"], -wave["phi"][::-1])
    assert wave["phi"] ** 2 @ wave["width"] == pytest.approx(1)
    assert 0.999 < (wave["phi"] * wave["phi_exact"]) @ wave["width"] <= 1
    assert density["density"] @ density["width"] == pytest.approx(1)
    assert density["density_exact"] @ density["width"] == pytest.approx(1)


def test_the_cancelling_terms_add_up_and_the_walkers_follow_their_sum():
    tables = tables_of("paper")
    terms, walkers = tables["cancellation"], tables["walkers"]
    for stage in ("before", "after"):
        total = terms[f"{stage}_first"] + terms[f"{stage}_second"]
        np.testing.assert_allclose(total, terms[f"{stage}_sum"], atol=1e-12)
    np.testing.assert_array_equal(terms["after_sum"], tables["functions"]["F2"])
    rows = walkers["set"] == "F₂"
    positive, negative, width = (walkers[key][rows] for key in ("positive", "negative", "width"))
    assert (positive + negative) @ width == pytest.approx(1, abs=0.01)
    sign = np.sign(np.interp(walkers["r"][rows], terms["r"], terms["after_sum_exact"]))
    assert (sign * (positive - negative)) @ width > 0.8


def test_the_deuteron_has_a_density_for_each_charge():
    tables = tables_of("deuteron")
    assert set(tables["densities"]["species"]) == {"proton", "neutron"}
    assert set(tables["pairs"]["species"]) == {"proton-neutron"}
    assert list(dict.fromkeys(tables["walkers"]["set"]))[:3] == ["χ", "G r", "G V G r"]
    for name, column in [("densities", "density"), ("pairs", "density"), ("eigenfunction", "phi")]:
        assert_agrees(tables[name], column, 0.02, tables[name]["r"] < 3)


def test_three_particles_are_counted_and_projected():
    tables = tables_of("mixed")
    density = tables["densities"]
    outer, inner = (density["r"] + side * density["width"] / 2 for side in (1, -1))
    counts = density["density"] * 4 * np.pi / 3 * (outer**3 - inner**3)
    found = [counts[density["species"] == name].sum() for name in AWKWARD_SPECIES]
    assert found == pytest.approx([2, 1])
    radius = np.sqrt(counts @ density["r"] ** 2 / 3)
    assert radius == pytest.approx(tables["result"]["rms_radius"][0], rel=0.01)
    for name, column in [("functions", "F0"), ("eigenfunction", "phi")]:
        assert tables[name][column] @ tables[name]["width"] == pytest.approx(1)
        assert f"{column}_exact" not in tables[name]


def test_a_users_text_is_no_formula_and_no_path():
    assert invoke("export", sample_run("mixed"), "-o", "out").exit_code == 0
    assert {path.parent for path in Path().rglob("*.csv")} == {Path("out")}
    assert read("result")["name"] == (f"'{AWKWARD_NAME}",)
    assert set(read("densities")["species"]) == {AWKWARD_SPECIES[0], f"'{AWKWARD_SPECIES[1]}"}
    assert "density [(a/b%)^(-3)]" in read("densities")
    assert "energy [=$\\frac$]" in read("result")


def test_several_parts_give_the_joint_result_and_the_curves_of_the_largest():
    path = edited("paper", range(1, 7), range(7, 17))
    done = invoke("export", path, "-o", "out")
    assert "the largest, with 10 of the 16 seeds" in done.stderr
    assert float(read("result")["energy [MeV]"][0]) == mcfqmc.load(path).energy
    assert float(read("effort")["seeds"][-1]) == 10


def test_export_does_not_load_matplotlib():
    code = "import sys, mcfqmc; mcfqmc.export(sys.argv[1], 'out'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, sample_run("mixed")], text=True)
    assert "h5py" in modules.split()
    assert "matplotlib" not in modules.split()


@pytest.mark.parametrize("command", ["export", "plot"])
def test_bad_places_get_clear_errors(command):
    Path("file").touch()
    for folder in ("file", "file/below"):
        done = invoke(command, sample_run("not_bound"), "-o", folder)
        assert done.exit_code == 1
        assert f"Cannot write to {folder}" in done.stderr
    assert invoke(command, "absent.h5", "-o", "out").exit_code == 2
    assert not Path("out").exists()


@pytest.mark.slow
def test_effort_does_not_force_the_final_depth_on_the_first_seeds():
    """A depth that the noise does not allow yet makes the error jump some fiftyfold."""
    result = mcfqmc.run(bosons(4, walkers=8192), output="run.h5", quiet=True)
    effort = mcfqmc.tables("run.h5")["effort"]
    assert effort["depth"][-1] == result.iterations
    assert np.all(effort["root_error"] * np.sqrt(effort["seeds"] / 8) < 2 * result.error)
