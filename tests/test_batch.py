"""However a run is split, stopped or resumed, it keeps its work and gives the same digits."""

import json
import os
import random
import signal
import sys
from pathlib import Path

import pytest

import mcfqmc
from mcfqmc.parallel import cgroups, resources
from mcfqmc.pipeline import runner
from mcfqmc.storage.output import Output
from tests.batch_helpers import (
    DEUTERON,
    ENDLESS,
    LINE,
    PAIR,
    digits,
    ended,
    everything_here,
    finished,
    has_journal,
    remembered_plans,  # noqa: F401
    started,
    wait_for,
)
from tests.helpers import invoke, invoke_json, write_spec
from validation import kills

pytestmark = pytest.mark.usefixtures("remembered_plans")


def run_until_signalled(spec, output, seeds, monkeypatch):
    """Run in this process, which gets SIGTERM once it has saved that many seeds.

    On more threads the last seeds could be done by then, and the run would rightly finish.
    """
    add = Output.add

    def add_and_signal(self, run, sample):
        add(self, run, sample)
        if len(run.seeds) == seeds:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Output, "add", add_and_signal)
        mcfqmc.run(spec, output=output, quiet=True, threads=1)


@pytest.mark.parametrize(
    "problem", [LINE, pytest.param(DEUTERON, marks=pytest.mark.slow)], ids=["line", "deuteron"]
)
def test_one_run_a_merged_loop_an_extension_and_a_resumption_agree(problem, monkeypatch):
    spec = write_spec(problem)
    whole = digits(invoke_json("run", spec, "--threads", 2))
    assert whole["status"] == "ok"
    assert whole["seeds"] == list(range(1, 9))
    assert whole["rms_radius"] > 0

    files = [invoke_json("run", spec, "--seed", n, "--threads", 1)["output"] for n in range(1, 9)]
    assert files[2] == "runs/spec.seed3.h5"
    random.Random(1).shuffle(files)
    assert digits(invoke_json("merge", *files, "-o", "merged.h5")) == whole

    for first in (1, 5):
        half = f"seeds={{count: 4, first: {first}}}"
        assert digits(invoke_json("run", spec, "--set", half, "-o", f"{first}.h5")) != whole
        assert digits(invoke_json("run", spec, "-o", f"{first}.h5")) == whole

    run_until_signalled(spec, "stopped.h5", 3, monkeypatch)
    assert invoke_json("show", "stopped.h5")["status"] == "unfinished"
    assert digits(invoke_json("run", spec, "-o", "stopped.h5")) == whole


@pytest.mark.parametrize(
    "problem", [pytest.param(PAIR, marks=pytest.mark.slow), LINE], ids=["pair", "line"]
)
def test_a_target_is_met_at_the_same_seed_however_the_run_was_split(problem, monkeypatch):
    spec = write_spec(problem)
    eight = invoke_json("run", spec, "-o", "extended.h5")
    target = 0.7 * eight["error"]
    tight = write_spec(problem | {"target_error": target}, "tight.yaml")
    whole = digits(invoke_json("run", tight))
    assert len(whole["seeds"]) > 8
    assert whole["error"] < target
    assert digits(invoke_json("run", tight)) == whole
    extended = invoke_json("run", tight, "-o", "extended.h5")  # on the plan of another target
    assert extended["error"] < target
    assert extended["energy"] == pytest.approx(whole["energy"], abs=6 * target)

    run_until_signalled(tight, "stopped.h5", len(whole["seeds"]) - 3, monkeypatch)
    assert digits(invoke_json("run", tight, "-o", "stopped.h5")) == whole

    files = [invoke_json("run", tight, "--seed", n)["output"] for n in (7, 2)]
    assert invoke_json("merge", *files, "-o", "merged.h5")["seeds"] == [2, 7]
    assert digits(invoke_json("run", tight, "-o", "merged.h5")) == whole


def test_seeds_in_the_output_are_kept_and_not_walked_again(monkeypatch):
    spec = write_spec(PAIR)
    invoke_json("run", spec, "--seed", 40, "--seed", 2, "-o", "a.h5")
    walked, add = [], Output.add
    monkeypatch.setattr(Output, "add", lambda *all: (walked.append(all[2].seed), add(*all)))
    assert invoke_json("run", spec, "--set", "seeds=[1, 2]", "-o", "a.h5")["seeds"] == [1, 2, 40]
    assert walked == [1]


def test_another_problem_needs_overwrite():
    invoke_json("run", write_spec(PAIR), "-o", "a.h5", "--seed", 1)
    other, before = write_spec(LINE), everything_here()
    done = invoke("run", other, "-o", "a.h5")
    assert done.exit_code == 2
    assert "system.dimensions differs" in done.stderr
    assert "--overwrite" in done.stderr
    assert everything_here() == before
    assert invoke_json("run", other, "-o", "a.h5", "--seed", 2, "--overwrite")["seeds"] == [2]


def test_max_seconds_reports_what_there_is_and_the_next_run_goes_on():
    spec = write_spec(ENDLESS | {"max_seconds": 0.01})
    first, second = invoke_json("run", spec), invoke_json("run", spec)
    assert first["status"] == "ok"
    assert first["energy"] == pytest.approx(-0.54592, abs=1e-3)
    assert any("max_seconds" in warning for warning in first["warnings"])
    assert 0 < len(first["seeds"]) < len(second["seeds"]) < 20_000


def test_max_seconds_without_one_seed_is_unfinished(monkeypatch):
    monkeypatch.setattr(runner, "_GRACE_SECONDS", -1.0)
    result = invoke_json("run", write_spec(PAIR | {"max_seconds": 1e-9}), code=3)
    assert (result["status"], result["energy"], result["seeds"]) == ("unfinished", None, [])


def test_a_running_job_can_be_shown_keeps_others_out_and_saves_on_sigint():
    spec = write_spec(ENDLESS)
    with started("run", spec, "-o", "a.h5", "--json", "--threads", 1) as process:
        wait_for(lambda: has_journal("a.h5"), process)
        shown = invoke_json("show", "a.h5")
        intruder = invoke("run", spec, "-o", "a.h5", "--overwrite")
        process.send_signal(signal.SIGINT)
        done = ended(process)
    assert shown["status"] == "unfinished"
    assert shown["seeds"]
    assert intruder.exit_code == 1
    assert "another process" in intruder.stderr
    assert done.returncode == 130
    saved = json.loads(done.stdout)
    assert saved["status"] == "unfinished"
    assert set(saved["seeds"]) >= set(shown["seeds"])
    assert digits(invoke_json("show", "a.h5")) == digits(saved)
    assert sorted(map(str, everything_here())) == ["a.h5", "spec.yaml"]


def test_a_signal_is_heard_while_the_kernels_compile(tmp_path):
    cache = tmp_path / "cold"
    with started("run", write_spec(PAIR), "--json", NUMBA_CACHE_DIR=str(cache)) as process:
        assert "optimising" in process.stderr.readline()
        process.terminate()
        done = ended(process)
    assert done.returncode == 143
    assert json.loads(done.stdout)["status"] == "unfinished"
    assert not list(Path("runs").iterdir())


def test_a_signal_is_heard_during_the_imports():
    script = (
        "import signal, sys; from mcfqmc.cli import main;"
        "sys.addaudithook(lambda event, details: event == 'import' and details[0] == 'numpy'"
        " and signal.raise_signal(signal.SIGINT)); main()"
    )
    done = finished("run", write_spec(PAIR), "--json", command=[sys.executable, "-c", script])
    assert done.returncode == 130
    assert json.loads(done.stdout)["status"] == "unfinished"
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_sigkill_at_random_moments_loses_only_the_work_in_flight(tmp_path):
    tally = kills.kill_runs(10, tmp_path)
    assert {fault: tally[fault] for fault in kills.FAULTS if tally[fault]} == {}
    assert tally["kills"] == 10
    assert tally[kills.SNAPSHOT] + tally[kills.JOURNAL] > 0


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Sixteen CPUs and no limit, until the test writes one under the folder that this gives."""
    for name in [*filter(lambda name: name.startswith("SLURM_"), os.environ), "OMP_NUM_THREADS"]:
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "cgroups/job/task").mkdir(parents=True)
    (tmp_path / "membership").write_text("0::/job/task\n")
    monkeypatch.setattr(resources, "allowed_cpus", lambda: set(range(16)))
    (tmp_path / "mounts").write_text(f"9 1 0:1 / {tmp_path}/cgroups rw - cgroup2 none rw\n")
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cgroups, "_MOUNTS", tmp_path / "mounts")
    return tmp_path / "cgroups/job"


def test_threads_follow_the_cpus_that_the_job_was_given(limits, monkeypatch):
    assert [resources.default_threads(ranks) for ranks in (1, 4, 32)] == [16, 4, 1]
    (limits / "task/cpu.max").write_text("max 100000\n")
    (limits / "cpu.max").write_text("750000 100000\n")
    assert resources.default_threads() == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    for value, threads in [("3,1", 3), ("64", 6), ("many", 6), ("0", 6)]:
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert resources.default_threads() == threads


def test_a_control_group_is_found_through_the_mount_table(limits, tmp_path):
    """As in a container: the mount has a name of its own, and shows a part of the tree."""
    (tmp_path / "membership").write_text("4:cpuacct,cpu:/pod/job\n3:cpuset:/\n0::/elsewhere\n")
    (tmp_path / "mounts").write_text(
        f"7 1 0:1 / {tmp_path}/cgroups rw - cgroup cgroup rw,cpuset\n"
        f"8 1 0:2 /pod {tmp_path}/cpu\\040time rw shared:5 - cgroup cgroup rw,cpu,cpuacct\n"
    )
    for folder, quota in (("cpu time/job", 300_000), ("cgroups", 100_000)):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / "cpu.cfs_quota_us").write_text(f"{quota}\n")
        (tmp_path / folder / "cpu.cfs_period_us").write_text("100000\n")
    assert resources.default_threads() == 3


@pytest.mark.parametrize("limit", ["cgroup", "slurm"])
def test_a_run_beyond_the_memory_of_its_job_is_refused(limit, limits, monkeypatch):
    spec = write_spec(LINE | {"walkers": 3_000_000})
    assert invoke("check", spec).exit_code == 0
    if limit == "cgroup":
        (limits / "memory.max").write_text(f"{2**29}\n")
    else:
        monkeypatch.setenv("SLURM_MEM_PER_NODE", "512")
    done = invoke("run", spec)
    assert done.exit_code == 2
    assert "0.50 GB is available" in done.stderr
