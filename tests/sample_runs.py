"""Small runs that the tests of figures, tables and the Python API share."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path

import mcfqmc
from mcfqmc.analysis.summary import summarise
from mcfqmc.storage.reader import open_run
from mcfqmc.storage.writer import write_run
from tests.helpers import DEEP, WELL, nucleus

AWKWARD_NAME = "=../$a_$ 5% 氦"
AWKWARD_SPECIES = ["_$x^$/y", "=SUM(A1)"]
AWKWARD_UNITS = {"energy": "=$\\frac$", "length": "a/b%"}

PAPER = WELL | {
    "method": "cancellation",
    "trial": {"form": "gaussian", "width": 3.0},
    "walkers": 4000,
    "iterations": 5,
    "energy_grid": {"start": -11.0, "stop": -10.1, "points": 3},
    "parity": "odd",
}
SPECS = {
    "paper": PAPER | {"seeds": {"count": 16}},
    "no_root": PAPER | {"energy_grid": [-16, -15], "seeds": [1, 2]},
    "bare": PAPER | {"observables": False, "store_walkers": 0, "seeds": [1]},
    "deuteron": nucleus(1, 1, walkers=16000, seeds={"count": 12}),
    "poor_trial": WELL | {"trial": {"form": "gaussian", "width": 1.4}, "walkers": 16000},
    "not_bound": WELL | {"potential": [{"form": "gaussian", "strength": 5, "range": 1}]},
    "mixed": {
        "name": AWKWARD_NAME,
        "units": AWKWARD_UNITS,
        "system": {
            "particles": [{"name": AWKWARD_SPECIES[0], "count": 2}, {"name": AWKWARD_SPECIES[1]}],
            "hbar2_over_m": 41.47,
        },
        "potential": DEEP,
        "trial": {"form": "gaussian", "width": 1.6},
        "walkers": 8000,
        "iterations": 3,
        "seeds": {"count": 4},
    },
}

_folder = tempfile.TemporaryDirectory()


@functools.cache
def sample_run(name):
    """The file of one of SPECS. Do not change it."""
    path = Path(_folder.name) / f"{name}.h5"
    mcfqmc.run(SPECS[name], output=path, threads=1, quiet=True)
    return path


def edited(name, *seed_lists, finished=True):
    """A copy of a sample run in the working folder, with a part for each list of seeds."""
    path = Path("edited.h5")
    with open_run(sample_run(name)) as stored:
        whole = stored.run.parts[0]
        parts = [
            replace(whole, fetchers={s: whole.fetchers[s] for s in each}) for each in seed_lists
        ]
        run = replace(stored.run, parts=parts, finished=finished)
        write_run(path, run, summarise(run, ""))
    return path
