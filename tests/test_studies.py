"""Spectra, scans and fits, on a well whose levels are known in closed form."""

import csv
import json
import math
import re
import shlex
import signal
from dataclasses import replace
from pathlib import Path

import pytest

import mcfqmc
from mcfqmc.pipeline import runner
from mcfqmc.plots import studies as figures
from mcfqmc.progress import Progress
from mcfqmc.storage.output import Output
from mcfqmc.studies import study
from mcfqmc.studies.values import read_values
from mcfqmc.tabulation.files import as_csv
from mcfqmc.tabulation.studies import study_table
from tests.batch_helpers import digits, everything_here
from tests.helpers import ROOT, invoke, invoke_json, write_spec

KEY = "potential.0.strength"
WELL = {
    "system": {"dimensions": 1, "particles": 1, "hbar2_over_m": 2},
    "potential": [{"form": "formula", "expression": "1 / cosh(r)^2", "strength": -15.75}],
    "walkers": 256,
    "seeds": [1, 2],
    "observables": False,
}


def level(strength, n=0):
    """The nth even level of -ψ'' + strength ψ / cosh² x."""
    return -((math.sqrt(0.25 - strength) - 0.5 - 2 * n) ** 2)


def assert_level(result, expected):
    assert result["error"] < 1e-3
    doubt = math.hypot(result["error"], result["truncation"], 1e-8)
    assert result["energy"] == pytest.approx(expected, abs=5 * doubt)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(figures, "study_figure", lambda *_: b"")


@pytest.fixture
def hints(monkeypatch):
    """The hint of each plan that is made, and that plan."""
    made, make_plan = [], runner.make_plan

    def noting(*arguments, **options):
        made.append((options["hint"], make_plan(*arguments, **options)))
        return made[-1][1]

    monkeypatch.setattr(runner, "make_plan", noting)
    return made


@pytest.fixture
def pretend(monkeypatch, no_figures):
    """Put a function of the spec, which gives an energy or a status, in the engine's place."""

    def use(answer):
        def execute(job, *_):
            spec = job.loaded.spec
            known = {"name": spec.name, "method": "", "units": spec.units.as_dict()}
            found = answer(spec)
            if isinstance(found, str):
                return mcfqmc.Result(status=found, threshold=0.0, warnings=[found], **known)
            return mcfqmc.Result(status="ok", energy=found, error=1e-6, threshold=0.0, **known)

        monkeypatch.setattr(study, "execute", execute)
        monkeypatch.setattr(study, "_plan_in", lambda _: None)
        return write_spec(WELL)

    return use


def test_a_spectrum_ends_at_the_first_level_that_is_not_bound(hints):
    found = invoke_json("spectrum", write_spec(WELL | {"state": 1}), "--levels", 5)
    assert (found["status"], found["ended_at"]["status"]) == ("ok", "not_bound")
    assert len(found["levels"]) == 2
    for n, result in enumerate(found["levels"]):
        assert_level(result, level(-15.75, n))
        assert invoke_json("show", f"runs/spec.spectrum/level{n}.h5") == result
    assert hints[0][0] is None
    assert [hint.fingerprint for hint, _ in hints[1:]] == [p.fingerprint for _, p in hints[:2]]
    rows = rows_of(found["table"])
    assert [row["status"] for row in rows] == ["ok", "ok", "not_bound"]
    assert float(rows[1]["energy [MeV]"]) == found["levels"][1]["energy"]
    assert Path(found["figure"]).read_bytes().startswith(b"\x89PNG")


def test_a_scan_that_was_stopped_repeats_no_point_and_gives_the_same_digits(
    monkeypatch, no_figures, hints
):
    # A second seed may finish before the signal is heard, so there is a third.
    spec, values, add = write_spec(WELL | {"seeds": [1, 2, 3]}), [-5, 1, -6], Output.add
    whole = invoke_json("scan", spec, "--vary", f"{KEY}=-5,1,-6")
    assert whole["key"] == KEY
    assert [point["value"] for point in whole["points"]] == values
    assert [point["status"] for point in whole["points"]] == ["ok", "not_bound", "ok"]
    assert_level(whole["points"][0], level(-5))
    assert_level(whole["points"][2], level(-6))
    assert hints[2][0].fingerprint == hints[0][1].fingerprint

    def add_and_signal(self, run, sample):
        add(self, run, sample)
        signal.raise_signal(signal.SIGTERM)

    Path(whole["points"][2]["output"]).unlink()
    first = Path(whole["points"][0]["output"])
    before = first.stat().st_mtime_ns
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(Output, "add", add_and_signal)
        mcfqmc.scan(spec, KEY, values, quiet=True, threads=1)  # more might finish every seed
    assert stop.value.result.status == stop.value.result.points[2].status == "unfinished"
    resumed = mcfqmc.scan(spec, KEY, values, quiet=True).as_dict()
    assert list(map(digits, resumed["points"])) == list(map(digits, whole["points"]))
    assert (len(hints), first.stat().st_mtime_ns) == (4, before)


def test_a_fit_starts_where_nothing_is_bound_and_resumes_with_no_new_run(no_figures, hints):
    spec = write_spec(WELL)
    command = ["fit", spec, "--vary", KEY, "--energy", level(-6), "--set", f"{KEY}=5"]
    found = invoke_json(*command)
    assert found["points"][0]["status"] == "not_bound"
    assert found["value_error"] == pytest.approx(found["error"] / 0.8, rel=0.1)
    doubt = math.hypot(found["value_error"], found["value_truncation"], 1e-8)
    assert found["value"] == pytest.approx(-6, abs=5 * doubt)
    assert_level(found, level(-6))
    assert invoke_json(*command) == found
    assert len(hints) == len(found["points"]) == len(rows_of(found["table"]))


def test_max_seconds_counts_for_the_whole_study(pretend):
    spec = pretend(lambda spec: -1.0)
    found = invoke_json("spectrum", spec, "--levels", 3, "--set", "max_seconds=1e-9", code=3)
    assert (found["status"], len(found["levels"])) == ("unfinished", 1)
    assert "max_seconds ended the study" in found["warnings"][-1]


def test_a_failure_is_never_taken_for_an_unbound_state(pretend):
    spec = pretend(lambda spec: [-2.0, -2.0, "no_root"][spec.state])
    found = invoke_json("spectrum", spec, "--levels", 5, code=3)
    assert (found["status"], len(found["levels"])) == ("no_root", 2)
    assert "failed at level 2" in found["warnings"][-1]

    def failing(spec):
        strength = spec.potential[0].strength
        return "not_bound" if strength > 0 else "no_root" if strength > -10 else level(strength)

    spec = pretend(failing)
    found = invoke_json("scan", spec, "--vary", f"{KEY}=5:-15:3", code=3)
    assert [point["status"] for point in found["points"]] == ["not_bound", "no_root", "ok"]
    assert f"failed at {KEY} = -5." in found["warnings"][-1]
    found = invoke_json("fit", spec, "--vary", KEY, "--energy", level(-4), code=3)
    assert (found["status"], found["value"], found["energy"]) == ("no_root", None, None)
    assert "The program failed" in found["warnings"][-1]
    found = invoke_json("fit", spec, "--vary", KEY, "--energy", level(-12), "--set", f"{KEY}=-8")
    assert found["value"] == pytest.approx(-12, abs=1e-5)
    assert f"failed at {KEY} = -8" in found["warnings"][-1]


def test_levels_out_of_order_get_a_warning(pretend):
    found = invoke_json("spectrum", pretend(lambda spec: -1.0 - spec.state), "--levels", 2)
    assert "missed or misplaced" in found["warnings"][0]


def test_a_fit_says_so_when_no_value_gives_the_energy(pretend):
    def energy(spec):
        return level(strength) if (strength := spec.potential[0].strength) < 0 else "not_bound"

    done = invoke("fit", pretend(energy), "--vary", KEY, "--energy", 2, "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (3, "not_bound")
    assert f"No value of {KEY}" in done.stderr


def test_a_fit_keeps_a_masss_unit_and_steps_back_from_what_the_spec_refuses(pretend):
    pretend(lambda spec: -1 - 0.01 / spec.system.hbar2_over_m)
    spec = WELL | {"system": {"dimensions": 1, "particles": 1, "mass": "20 u"}}
    found = mcfqmc.fit(spec, "system.mass", -1 - 0.01 * 0.05 / 41.8016, quiet=True)
    assert found.value == pytest.approx(0.05, abs=4 * found.value_error)
    assert found.value_error == pytest.approx(1e-6 * 4180, rel=0.1)


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ("0.1:0.4:4", ["0.1", "0.2", "0.3", "0.4"]),
        ("-8e1, -70.0,3", ["-80", "-70", "3"]),
        ("even,odd", ["even", "odd"]),
        (range(2), ["0", "1"]),
    ],
)
def test_values_are_read_as_typed(values, texts):
    assert read_values("key", values) == ("key", texts)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("spectrum --levels 0", "from 1 to 101"),
        ("spectrum --levels 2 -o spec.yaml", "needs a folder"),
        (f"scan --vary {KEY}", "cannot be read"),
        (f"scan --vary {KEY}=1:2", "cannot be read"),
        (f"scan --vary {KEY}=1:2:1e9", "at most 1,000"),
        (f"scan --vary {KEY}=nan:2:3", "NaN"),
        (f"scan --vary {KEY}=-5,many", "many"),
        ("scan --vary walkres=100,200", 'Did you mean "walkers"'),
        ("scan --vary name=a,b", "cannot be varied"),
        ("fit --vary potential.0.range --energy -1", "no value of potential.0.range"),
        ("fit --vary potential.0.expression --energy -1", "needs a number"),
        ("fit --vary walkers --energy -1", "cannot be fitted"),
        (f"fit --vary {KEY} --energy inf", "finite"),
    ],
)
def test_bad_input_exits_2_before_any_run(arguments, words):
    command, *options = shlex.split(arguments)
    spec, before = write_spec(WELL), everything_here()
    done = invoke(command, spec, *options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr
    assert everything_here() == before


def test_a_users_text_stays_text(tmp_path):
    text, setting = "=$\\x{<b>/../$", "units.length=a/../../../b"
    job = study.Study("scan", WELL | {"name": text}, Progress(quiet=True)).job(setting, [setting])
    assert job.output.resolve().parents[1] == tmp_path.resolve() / "runs"
    known = {"name": text, "method": "", "units": {"energy": text, "length": text}}
    point = mcfqmc.Point(status="ok", energy=-1.0, value=text, observables={text: [1, 0]}, **known)
    points = [point, replace(point, status="no_root", energy=None, value=2)]
    found = mcfqmc.Scan(status="no_root", name=text, key=text, points=points, warnings=[text])
    table = study_table(found)
    cells = [cell for row in csv.reader(as_csv(table).decode().splitlines()) for cell in row]
    assert sum(text in cell for cell in cells) > 5
    assert not any(cell.startswith("=") for cell in cells)
    assert figures.study_figure(found, table).startswith(b"\x89PNG")
    assert "&lt;b&gt;/" in found._repr_html_()
    assert "<b>/" not in found._repr_html_()


def test_the_notebook_page_gives_what_it_says():
    names, page = {}, (ROOT / "docs/notebook.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    spectrum, scan, fit = (names[name] for name in ("spectrum", "scan", "fit"))
    for result, energy in zip([*spectrum.levels, *scan.points], (9, 1, 1, 4, 9), strict=True):
        assert_level(result.as_dict(), -energy)
    square, error = scan.points[0].observables["x2"]
    assert abs(square - math.pi**2 / 12) < 3 * error < 0.15 * square
    assert fit.value == pytest.approx(8.75, abs=1e-4)
    for study_result in (spectrum, scan, fit):
        assert not study_result.warnings
        assert "<table>" in study_result._repr_html_()
        assert Path(study_result.figure).read_bytes().startswith(b"\x89PNG")
