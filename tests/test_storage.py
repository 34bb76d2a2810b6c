"""The HDF5 file, its journal and its lock, when the surroundings misbehave."""

import contextlib
import errno
import fcntl
import os
import platform
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import mcfqmc
from mcfqmc.storage import lock
from mcfqmc.storage.output import Output
from tests.batch_helpers import LINE, PAIR, digits, everything_here, remembered_plans  # noqa: F401
from tests.helpers import ROOT, invoke, invoke_json, write_spec

pytestmark = pytest.mark.usefixtures("remembered_plans")


def run(output, count, problem=PAIR, options=()):
    spec = write_spec(problem | {"seeds": {"count": count}})
    return invoke_json("run", spec, "-o", output, *options)


def leave_in_journal(output, count, monkeypatch):
    """Extend an output, and fail before its last snapshot. One thread keeps the seeds in order."""
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Output, "finish", lambda *_: 1 / 0)
        run(output, count, options=("--threads", "1"))


@contextlib.contextmanager
def room_for(size):
    """Writes past this size fail, as on a full disk."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("share", [0.0, 0.01, 0.5, 1.0])
def test_a_full_disk_exits_1_and_leaves_earlier_results_whole(share):
    whole, earlier = run("whole.h5", 4), run("a.h5", 2)
    spec, before = write_spec(PAIR | {"seeds": {"count": 4}}), Path("a.h5").read_bytes()
    with room_for(int(share * len(before))):
        done = invoke("run", spec, "-o", "a.h5")
    assert done.exit_code == 1
    assert re.search("Cannot write .*a.h5", done.stderr)
    assert Path("a.h5").read_bytes() == before
    assert set(invoke_json("show", "a.h5")["seeds"]) >= set(earlier["seeds"])
    assert not list(Path().glob(".*"))
    assert digits(run("a.h5", 4)) == digits(whole)


@pytest.mark.parametrize("damage", [lambda data: data[:-100], lambda data: data[:-9] + bytes(9)])
def test_a_torn_journal_loses_its_last_seed_alone(damage, monkeypatch):
    run("a.h5", 1)
    leave_in_journal("a.h5", 4, monkeypatch)
    journal = Path("a.h5.journal")
    journal.write_bytes(damage(journal.read_bytes()))
    shown = invoke_json("show", "a.h5")
    assert (shown["status"], shown["seeds"]) == ("unfinished", [1, 2, 3])
    leave_in_journal("a.h5", 5, monkeypatch)
    assert invoke_json("merge", "a.h5", "-o", "m.h5")["seeds"] == [1, 2, 3, 4, 5]
    assert digits(run("a.h5", 5)) == digits(run("whole.h5", 5))
    assert not journal.exists()


def test_the_journal_of_another_file_is_ignored(monkeypatch):
    run("a.h5", 1)
    leave_in_journal("a.h5", 3, monkeypatch)
    other = run("b.h5", 2, LINE)
    shutil.copy("b.h5", "a.h5")
    assert digits(invoke_json("show", "a.h5")) == digits(other)


def foreign(path):
    with h5py.File(path, "w") as file:
        file["x"] = [1, 2]


def edited(change):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: os.truncate(path, path.stat().st_size // 2), "truncated or damaged"),
        (lambda path: os.truncate(path, 8), "truncated or damaged"),
        (lambda path: path.write_text("notes"), "not an HDF5 file"),
        (foreign, "not one that mcfqmc wrote"),
        (edited(lambda file: file.attrs.modify("format_version", 99)), "Upgrade mcfqmc"),
        (edited(lambda file: file.pop("parts/0/plan")), "truncated or damaged"),
    ],
)
def test_a_file_that_cannot_be_read_gets_a_clear_error_and_is_left_alone(spoil, words):
    run("a.h5", 1)
    spoil(Path("a.h5"))
    before = everything_here()
    for command in ("show a.h5", "merge a.h5 -o m.h5", "run spec.yaml -o a.h5"):
        done = invoke(*command.split())
        assert done.exit_code == 2
        assert words in done.stderr
    assert everything_here() == before


def test_an_empty_file_or_a_link_will_do_as_the_output():
    Path("real.h5").touch()
    Path("link.h5").symlink_to("real.h5")
    result = run("link.h5", 1)
    assert Path("link.h5").is_symlink()
    assert digits(invoke_json("show", "real.h5")) == digits(result)


def test_no_hdf5_lock_is_needed():
    result = run("a.h5", 1)
    with Path("a.h5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File("a.h5", "r", locking=True)
        assert digits(invoke_json("show", "a.h5")) == digits(result)
        assert run("a.h5", 2)["seeds"] == [1, 2]
    with h5py.File("a.h5", "r"):
        assert mcfqmc.load("a.h5").seeds == [1, 2]


def test_work_on_seed1_never_touches_seed10():
    theirs = [
        "x.seed10.h5",
        "x.seed10.h5.journal",
        ".x.seed10.h5.lock",
        ".x.seed10.h5.0123abcd.tmp",
    ]
    for name in [*theirs, ".x.seed1.h5.0123abcd.tmp"]:
        Path(name).write_text("kept")
    run("x.seed1.h5", 1)
    assert {str(path) for path, data in everything_here().items() if data == b"kept"} == set(theirs)


@pytest.fixture
def quick_heart(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.02)
    monkeypatch.setattr(lock, "SILENCE", 0.1)


def no_flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.parametrize("kind", ["whole", "none", "within a node"])
def test_a_second_writer_is_kept_out_whatever_flock_the_file_system_has(kind, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.02)
    if kind != "whole":
        monkeypatch.setattr(fcntl, "flock", no_flock if kind == "none" else lambda *_: None)
    with lock.locked(Path("a.h5")) as check:
        if kind == "within a node":
            monkeypatch.setattr(platform, "node", lambda: "another-node")
        done = invoke("run", write_spec(PAIR), "-o", "a.h5")
        check()
    assert done.exit_code == 1
    assert "another process" in done.stderr
    assert run("a.h5", 1)["status"] == "ok"


@pytest.mark.usefixtures("quick_heart")
@pytest.mark.parametrize("host", [platform.node(), "another-node", ""], ids=range(3))
def test_without_flock_a_dead_writer_blocks_nobody(host, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", no_flock)
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        Path(".a.h5.lock").write_text(host and f"{host} {dead.pid} 0123abcd\n")
    assert run("a.h5", 1)["status"] == "ok"
    assert not Path(".a.h5.lock").exists()


def test_a_writer_that_was_taken_for_dead_writes_no_more(monkeypatch):
    add = Output.add

    def add_and_be_ousted(*arguments):
        add(*arguments)
        Path(".a.h5.lock").write_text("another-node 1 0123abcd\n")

    monkeypatch.setattr(Output, "add", add_and_be_ousted)
    done = invoke("run", write_spec(PAIR), "-o", "a.h5")
    assert done.exit_code == 1
    assert len(invoke_json("show", "a.h5")["seeds"]) == 1  # whichever thread was first
    assert Path(".a.h5.lock").exists()


@pytest.mark.parametrize("problem", [PAIR, LINE], ids=["pair", "line"])
def test_the_manual_names_all_that_is_in_a_file_and_numbers_carry_units(problem):
    run("a.h5", 2, problem)
    named = set(re.findall(r"\w+", " ".join(re.findall("`[^`\n]+`", manual()))))
    with h5py.File("a.h5", "r") as file:
        paths = ["/"]
        file.visit(paths.append)
        for path in paths:
            item = file[path]
            names = {*path.split("/"), *(item.attrs if path != "result" else ())}
            assert {name for name in names if name and not name.isdigit()} <= named, path
            if isinstance(item, h5py.Dataset) and item.dtype.kind != "O":
                assert item.attrs["units"], path


def manual():
    return (ROOT / "docs/file.md").read_text("utf-8")


def test_the_example_in_the_manual_reads_a_file_with_plain_h5py():
    result = run("runs/he4.h5", 2)
    (example,) = re.findall(r"```python\n(.*?)```", manual(), re.DOTALL)
    names = {}
    exec(example, names)
    assert "mcfqmc" not in example
    assert names["result"]["energy"] == result["energy"]
    assert names["root"] == pytest.approx(result["energy"], abs=result["error"])


def test_a_file_of_format_version_1_can_be_shown_merged_and_extended():
    old = shutil.copy(ROOT / "tests/data/version1.h5", "old.h5")
    stored = {
        "status": "ok",
        "energy": -0.5459210085736921,
        "error": 4.2441473174731344e-07,
        "rms_radius": 3.58789367612337,
        "seeds": [1, 2],
    }
    assert stored.items() <= invoke_json("show", old).items()
    with h5py.File(old, "r") as file:
        assert file.attrs["format_version"] == 1

    merged = invoke_json("merge", old, "-o", "m.h5")  # which analyses the sums afresh
    assert merged["energy"] == pytest.approx(stored["energy"], abs=0.1 * stored["error"])
    assert merged["rms_radius"] == pytest.approx(stored["rms_radius"], rel=0.01)

    spec = ROOT / "tests/data/version1.yaml"
    extended = invoke_json("run", spec, "--set", "seeds={count: 4}", "-o", old)
    assert extended["seeds"] == [1, 2, 3, 4]
    assert extended["energy"] == pytest.approx(stored["energy"], abs=4 * stored["error"])
    assert extended["error"] < 2 * stored["error"]
