"""Specs and shortcuts that several test files share."""

import json
import math
import sys
from pathlib import Path

import h5py
import yaml
from click.testing import CliRunner

import mcfqmc
from mcfqmc.cli import main
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.spec import load_spec
from validation import catalogue

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "mcfqmc"]

FEW_SEEDS = {"seeds": {"count": 2}}

VOLKOV = [
    {"form": "gaussian", "strength": -83.34, "range": 1.6},
    {"form": "gaussian", "strength": 144.86, "range": 0.82},
]
DEEP = [{"form": "gaussian", "strength": -120, "range": 1.6}]
WELL = {
    "system": {"dimensions": 1, "particles": 1, "mass": 940},
    "potential": [{"form": "exponential", "strength": -69.3, "exponent": 0.711}],
}


def bosons(count, potential=VOLKOV, **keys):
    return {"system": {"particles": count, "hbar2_over_m": 41.47}, "potential": potential, **keys}


def gaussian(strength, width, **keys):
    return {"form": "gaussian", "strength": strength, "range": width, **keys}


def nucleus(protons, neutrons, potential="minnesota", **keys):
    system = {"nucleons": {"protons": protons, "neutrons": neutrons}, "hbar2_over_m": 41.47}
    return {"system": system, "potential": potential, **keys}


def hamiltonian_of(spec):
    return Hamiltonian.from_spec(load_spec(spec).spec)


def write_spec(spec, path="spec.yaml"):
    Path(path).write_text(yaml.safe_dump(spec), encoding="utf-8")
    return str(path)


def invoke(*arguments):
    """Run a command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)


def invoke_json(*arguments, code=0):
    done = invoke(*arguments, "--json")
    assert done.exit_code == code, done.stderr
    return json.loads(done.stdout)


def solved(spec, **keys):
    """The result of a fresh run, which stays in run.h5."""
    return mcfqmc.run(spec | keys, output="run.h5", overwrite=True, quiet=True, threads=1)


def stored(name):
    """A dataset of the run that `solved` made."""
    with h5py.File("run.h5") as file:
        return file[f"parts/0/{name}"][()]


def assert_energy(result, expected, largest_error, reference_error=0.0):
    """Within 3.5 standard errors, and with an error so small that noise cannot pass."""
    assert result.status == "ok", result.warnings
    error = math.hypot(result.error, result.truncation)
    assert error < largest_error, str(result)
    assert abs(result.energy - expected) < 3.5 * math.hypot(error, reference_error), str(result)


def assert_radius(result, expected, largest_share):
    assert result.rms_radius_error < largest_share * expected, str(result)
    assert abs(result.rms_radius - expected) < 3.5 * result.rms_radius_error + 1e-4 * expected, str(
        result
    )


def assert_case(name, loosened):
    """One of the validation's named problems, to a looser target and with no warning."""
    case = catalogue.cases()[name]
    target = loosened * case.limit
    result = solved(case.spec, target_error=target, **FEW_SEEDS)
    assert_energy(result, case.reference.energy, 1.5 * target, case.reference.error)
    assert result.warnings == []
    return result
