"""The commands as users type them: what goes to which stream, and the exit codes."""

import io
import json
import re
import shlex
import sys
from pathlib import Path

import pytest
import yaml

from mcfqmc import progress
from mcfqmc.cli import main
from mcfqmc.result import Result
from mcfqmc.spec import first_difference, load_spec
from tests.batch_helpers import (
    LINE,
    PAIR,
    everything_here,
    finished,
    remembered_plans,  # noqa: F401
)
from tests.helpers import ROOT, WELL, bosons, invoke, invoke_json, write_spec

pytestmark = pytest.mark.usefixtures("remembered_plans")


def test_results_go_to_stdout_and_progress_and_warnings_to_stderr():
    done = invoke("run", write_spec(LINE, "é well.yaml"), "--seed", 1)
    assert done.exit_code == 0
    assert re.search(r"E = -\d+\.\d+ MeV", done.stdout)
    assert "saved in runs/é well.seed1.h5" in done.stdout
    assert "Warning: One seed gives no error" in done.stderr
    assert "Warning" not in done.stdout
    assert invoke("show", "runs/é well.seed1.h5").stdout == done.stdout


def test_json_is_one_object_and_quiet_is_silent():
    done = finished("run", write_spec(PAIR), "--json", "--quiet")
    result = json.loads(done.stdout)
    assert (done.returncode, done.stderr, result["warnings"]) == (0, "", [])
    assert (result["name"], result["output"]) == ("spec", "runs/spec.h5")
    assert invoke_json("show", "runs/spec.h5") == result


def test_a_grid_without_a_root_exits_3_with_its_json():
    spec = write_spec(LINE | {"energy_grid": [-60, -59, -58]})
    for command in (["run", spec], ["show", "runs/spec.h5"]):
        result = invoke_json(*command, code=3)
        assert (result["status"], result["energy"]) == ("no_root", None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run missing.yaml", "missing.yaml"),
        ("run misspelt.yaml", r'misspelt.yaml:3: walkres .* Did you mean "walkers"'),
        ("run spec.yaml --set walkers=many", "walkers"),
        ("run spec.yaml --set energy_grid=[-1,0.5,1] --set method=cancellation", "energy_grid"),
        ("run spec.yaml --set potential=null", "potential"),
        ("run spec.yaml --set 'trial={file: absent.h5}'", "absent.h5"),
        ("run spec.yaml --set 'potential=[{form: formula, expression: -50/r^2}]'", "1/r"),
        ("run spec.yaml --set walkers=1e12", "GB of memory"),
        ("run spec.yaml --seed -1", "--seed"),
        ("run spec.yaml --threads 0", "--threads"),
        ("run spec.yaml --output .", "not a plain file"),
        ("run spec.yaml --output spec.yaml", "not an HDF5 file"),
        ("check misspelt.yaml", "misspelt.yaml:3"),
        ("check spec.yaml --set walkers=1e12", "GB of memory"),
        ("optimize spec.yaml --output spec.yaml", "not a trial file"),
        ("optimize spec.yaml --output . --overwrite", "not a plain file"),
        ("exact spec.yaml --set system.particles=3", "two particles"),
        ("show absent.h5", "Cannot read absent.h5"),
        ("show .", "Cannot read"),
        ("merge absent.h5 --output new/m.h5", "Cannot read absent.h5"),
    ],
)
def test_bad_input_exits_2_says_why_and_writes_nothing(arguments, words):
    write_spec(PAIR)
    Path("misspelt.yaml").write_text(
        "system: {particles: 2, mass: 940}\npotential: volkov\nwalkres: 100\n"
    )
    before = everything_here()
    done = invoke(*shlex.split(arguments))
    assert (done.exit_code, done.stdout) == (2, "")
    assert re.search(words, done.stderr), done.stderr
    assert everything_here() == before


def test_an_output_that_cannot_be_made_exits_1():
    done = invoke("run", write_spec(PAIR), "-o", "spec.yaml/a.h5")
    assert done.exit_code == 1
    assert "Cannot write" in done.stderr


def test_check_prints_a_spec_that_states_the_same_problem():
    spec = write_spec(PAIR | {"potential": "volkov"})
    done = invoke("check", spec)
    assert yaml.safe_load(done.stdout)["potential"][0]["form"] == "gaussian"
    assert re.search(r"\d+ MB of memory", done.stdout)
    Path("printed.yaml").write_text(done.stdout, encoding="utf-8")
    assert first_difference(load_spec(spec).spec, load_spec("printed.yaml").spec) is None


def test_exact_gives_the_level_of_the_spec():
    assert invoke_json("exact", write_spec(WELL))["energy"] == pytest.approx(-38.688517, abs=1e-6)
    assert invoke_json("exact", "spec.yaml", "--set", "state=30", code=3)["energy"] is None


def test_example_lists_prints_and_suggests():
    assert re.search(r"^paper/ground +\S", invoke("example").stdout, re.MULTILINE)
    shipped = (ROOT / "configs/paper/ground.yaml").read_bytes()
    assert invoke("example", "paper/ground").stdout_bytes == shipped
    done = invoke("example", "paper/grund")
    assert done.exit_code == 2
    assert 'Did you mean "paper/ground"' in done.stderr
    assert invoke("example", "slurm/mpi.sbatch").stdout.startswith("#!/bin/bash")


def test_help_loads_nothing_heavy():
    done = finished("run", "--help", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--seed" in done.stdout
    assert "click" in loaded
    assert not loaded & {"numba", "matplotlib", "numpy"}


def test_a_soft_run_with_a_warm_cache_loads_neither_numba_nor_scipy():
    spec = write_spec(bosons(4, target_error=0.01))
    assert invoke("run", spec).exit_code == 0
    done = finished("run", spec, "--overwrite", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "llvmlite.binding" in loaded
    assert not loaded & {"numba", "matplotlib", "scipy"}


def test_the_manual_has_every_command_option_and_field():
    manual = (ROOT / "docs/commands.md").read_text("utf-8")
    for name, command in main.commands.items():
        assert f"mcfqmc {name}" in manual
        assert [each.opts[0] for each in command.params if each.opts[0] not in manual.lower()] == []
    fields = invoke_json("exact", write_spec(LINE))
    assert [field for field in fields if f"`{field}`" not in manual] == []


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_an_occasional_line_elsewhere(terminal, monkeypatch):
    stream, clock = io.StringIO(), iter(range(10_000))
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    known = {"status": "ok", "name": "", "method": "", "units": {"energy": "MeV"}}
    with progress.Progress(quiet=False) as shown:
        for count in range(1, 101):
            shown.update(Result(**known, energy=-1.5, error=0.05, seeds=[0] * count), 200)
    text = stream.getvalue()
    assert re.search(r"\d+/200 seeds, E = -1.50 ± 0.05 MeV, \d\d:\d\d to go", text)
    assert ("\r" in text) == terminal
    assert terminal or 2 < text.count("\n") < 8
