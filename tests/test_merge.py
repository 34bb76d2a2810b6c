"""Merging: what is pooled, what is combined, and what is refused."""

import shutil
from pathlib import Path

import h5py
import pytest

from tests.batch_helpers import LINE, PAIR, digits, everything_here, remembered_plans  # noqa: F401
from tests.helpers import bosons, invoke, invoke_json, write_spec

pytestmark = pytest.mark.usefixtures("remembered_plans")


def run(problem, output, *seeds, code=0):
    spec = write_spec(problem | {"seeds": list(seeds)})
    return invoke_json("run", spec, "-o", output, code=code)


def said(result, words):
    return any(words in warning for warning in result["warnings"])


def test_a_seed_that_comes_twice_counts_once_with_a_warning():
    whole = run(PAIR, "whole.h5", 1, 2, 3)
    run(PAIR, "a.h5", 1, 2)
    run(PAIR | {"name": "other"}, "b.h5", 2, 3)
    merged = invoke_json("merge", "a.h5", "b.h5", "-o", "m.h5")
    assert digits(merged) == digits(whole)
    assert said(merged, "count once: 2.")
    assert invoke_json("show", "m.h5") == merged


def test_different_problems_are_refused_by_key_before_anything_is_written():
    run(LINE, "a.h5", 1)
    run(LINE | {"walkers": 400}, "b.h5", 2)
    before = everything_here()
    done = invoke("merge", "a.h5", "b.h5", "-o", "new/m.h5")
    assert done.exit_code == 2
    assert "a.h5 and b.h5 are of different problems: walkers differs" in done.stderr
    assert everything_here() == before


def test_a_merge_replaces_its_target_only_if_no_seed_is_lost():
    for seed in (1, 2, 3):
        run(PAIR, f"{seed}.h5", seed)
    invoke_json("merge", "1.h5", "2.h5", "-o", "m.h5")
    before = everything_here()
    done = invoke("merge", "2.h5", "3.h5", "-o", "m.h5")
    assert done.exit_code == 2
    assert "would lose" in done.stderr
    assert everything_here() == before
    assert invoke_json("merge", "m.h5", "3.h5", "-o", "m.h5")["seeds"] == [1, 2, 3]
    assert invoke_json("merge", "3.h5", "-o", "m.h5", "--overwrite")["seeds"] == [3]


def test_an_unfinished_file_gives_its_seeds_with_a_warning():
    run(PAIR, "a.h5", 1, 2)
    with h5py.File("a.h5", "r+") as file:
        file.attrs["finished"] = False
    merged = invoke_json("merge", "a.h5", "-o", "m.h5")
    assert merged["seeds"] == [1, 2]
    assert said(merged, "Unfinished runs gave the seeds that they had: a.h5")


def test_files_of_an_unbound_problem_merge_to_that_verdict():
    repulsive = bosons(2, [{"form": "gaussian", "strength": 10, "range": 1}])
    for seed in (1, 2):
        run(repulsive, f"{seed}.h5", seed, code=3)
    assert invoke_json("merge", "1.h5", "2.h5", "-o", "m.h5", code=3)["status"] == "not_bound"


def test_different_trials_are_combined_as_independent_results_and_can_be_extended():
    spec = write_spec(PAIR, "pair.yaml")
    assert invoke("optimize", spec, "-o", "one.h5").exit_code == 0
    shutil.copy("one.h5", "two.h5")
    with h5py.File("two.h5", "r+") as file:
        file["trial/series"][...] *= 1.0001
    one, two = (PAIR | {"trial": {"file": name}} for name in ("one.h5", "two.h5"))
    a, b = run(one, "a.h5", 1, 2, 3), run(two, "b.h5", 4, 5)

    merged = invoke_json("merge", "a.h5", "b.h5", "-o", "m.h5")
    assert said(merged, "combined as independent results")
    assert merged["seeds"] == [1, 2, 3, 4, 5]
    assert min(a["energy"], b["energy"]) < merged["energy"] < max(a["energy"], b["energy"])
    assert merged["error"] < min(a["error"], b["error"])
    assert digits(invoke_json("merge", "b.h5", "a.h5", "-o", "reversed.h5")) == digits(merged)

    extended = run(one, "m.h5", 4, 6)
    assert extended["seeds"] == [1, 2, 3, 4, 5, 6]
    assert said(extended, "combined as independent results")

    before = Path("a.h5").read_bytes()
    done = invoke("run", write_spec(two), "-o", "a.h5")
    assert done.exit_code == 2
    assert "trial.file differs" in done.stderr
    assert Path("a.h5").read_bytes() == before

    done = invoke("run", write_spec(bosons(3, trial={"file": "one.h5"})))
    assert done.exit_code == 2
    assert "system.particles differs" in done.stderr
