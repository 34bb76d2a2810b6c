"""The Python API, as a notebook uses it."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcfqmc
from tests.helpers import ROOT, invoke_json, write_spec
from tests.sample_runs import PAPER, sample_run

MANUAL = (ROOT / "docs/python.md").read_text("utf-8")


def test_the_manuals_example_runs():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)), names)
    result = names["result"]
    assert result.energy == pytest.approx(-38.688517, abs=1e-4)
    assert mcfqmc.load(result.output) == result
    assert names["overlap"] > 0.999
    assert names["figures"][0] == Path("well/summary.png")
    assert all(path.stat().st_size for path in names["figures"] + names["files"])


def test_every_public_name_is_documented():
    for name in mcfqmc.__all__:
        assert hasattr(mcfqmc, name)
        assert f"`{name}" in MANUAL


@pytest.mark.slow
def test_a_path_and_a_dict_give_seeds_that_merge_to_the_whole_run():
    first = mcfqmc.run(write_spec(PAPER), seeds=np.arange(1, 9), threads=1, quiet=True)
    second = mcfqmc.run(PAPER, seeds=range(9, 17), threads=1, quiet=True)
    merged = mcfqmc.merge([first.output, second.output], "all.h5")
    assert merged.energy == mcfqmc.load(sample_run("paper")).energy
    assert merged.as_dict() == invoke_json("show", "all.h5")


def test_a_missing_table_is_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="not bound") as caught:
        tables = mcfqmc.tables(sample_run("not_bound"))
    assert caught[0].filename == __file__
    assert list(tables) == ["result"]
    assert tables["result"]["status"] == "not_bound"


def test_bad_input_raises_input_error():
    with pytest.raises(mcfqmc.InputError, match="walkers"):
        mcfqmc.run(PAPER | {"walkers": "many"})
    with pytest.raises(mcfqmc.InputError, match=r"absent\.h5"):
        mcfqmc.tables("absent.h5")
    with pytest.raises(mcfqmc.InputError, match="seeds"):
        mcfqmc.run(PAPER, seeds=np.array([0.5]))
    with pytest.raises(mcfqmc.InputError, match="threads"):
        mcfqmc.run(PAPER, threads=-1)
    with pytest.raises(mcfqmc.InputError, match="png, pdf, svg"):
        mcfqmc.plot("absent.h5", "out", "../png")
    assert not list(Path().iterdir())


def test_importing_the_package_and_its_commands_loads_nothing_heavy():
    code = "import sys, mcfqmc.cli; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "numba", "numpy"} & set(modules)
