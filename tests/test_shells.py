"""The program among shells and scripts: Ctrl-C, broken streams, and the home folder."""

import contextlib
import io
import os
import pty
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import mcfqmc
from mcfqmc.progress import Progress
from tests.batch_helpers import (
    ENDLESS,
    HANG_SECONDS,
    PAIR,
    finished,
    has_journal,
    remembered_plans,  # noqa: F401
    wait_for,
)
from tests.helpers import COMMAND, invoke, invoke_json, write_spec

pytestmark = pytest.mark.usefixtures("remembered_plans")
MCFQMC = shlex.join(COMMAND)


def test_ctrl_c_on_a_terminal_ends_a_bash_loop_with_its_work_saved():
    invoke_json("run", write_spec(ENDLESS), "--seed", 1, "-o", "1.h5")  # spares the child its plan
    loop = f"for s in 1 2; do touch began$s; {MCFQMC} run spec.yaml -q --threads 1 -o $s.h5; done"
    keyboard, terminal = pty.openpty()
    take_terminal = (
        "import os, signal, sys; os.login_tty(0); "
        "signal.signal(signal.SIGINT, signal.SIG_DFL); "  # a background job inherits SIG_IGN
        "os.execvp('bash', ['bash', '-c', sys.argv[1]])"
    )
    with subprocess.Popen([sys.executable, "-c", take_terminal, loop], stdin=terminal) as shell:
        try:
            wait_for(lambda: has_journal("1.h5"), shell)
            os.write(keyboard, b"\x03")
            wait_for(lambda: Path("began2").exists() or shell.poll() is not None, None)
            assert not Path("began2").exists()
        finally:
            if shell.poll() is None:
                os.killpg(shell.pid, signal.SIGKILL)
            os.close(keyboard)
            os.close(terminal)
    assert shell.returncode == -signal.SIGINT
    assert len(mcfqmc.load("1.h5").seeds) > 1
    assert not has_journal("1.h5", 0)


def test_a_shell_sees_130_and_143():
    script = "import sys; from mcfqmc.cli.process import leave; leave(int(sys.argv[1]))"
    loop = f"for s in 2 15; do {shlex.join([sys.executable, '-c', script])} $s; echo $?; done"
    done = finished("-c", loop, command=["bash"])
    assert (done.stdout, done.stderr) == ("130\n143\n", "")


def test_a_pipe_that_nobody_reads_any_more_costs_no_run():
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, "run", write_spec(PAIR), "--seed", "1", "-o", "a.h5"]
    done = subprocess.run(command, stdout=writing, stderr=writing, timeout=HANG_SECONDS)
    os.close(writing)
    assert (done.returncode, mcfqmc.load("a.h5").status) == (0, "ok")


def test_closed_and_full_streams_leave_the_exit_code_true():
    cases = ["example none 2>&-", "example none 2>/dev/full", "example >&-", "example >/dev/full"]
    script = "".join(f"{MCFQMC} {case}; echo $?;" for case in cases)
    done = finished("-c", script, command=["bash"])
    assert done.stdout.split() == ["2", "2", "0", "1"]
    assert done.stderr == "Error: [Errno 28] No space left on device\n"


def test_progress_is_dropped_if_its_stream_cannot_take_it(monkeypatch):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writing, bytes(4096))
    os.set_blocking(writing, True)
    closed = io.StringIO()
    closed.close()
    with os.fdopen(writing, "w") as stuffed, Path("/dev/full").open("wb", buffering=0) as full:
        for stream in (stuffed, closed, None, io.TextIOWrapper(full, write_through=True)):
            with monkeypatch.context() as patch:
                patch.setattr(sys, "stderr", stream)
                Progress(quiet=False).stage("planning")
    with os.fdopen(reading, "rb") as pipe:
        assert not pipe.read().strip(b"\0")


def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    write_spec(PAIR | {"seeds": [1]}, home / "c.yaml")
    invoke_json("run", "~/c.yaml", "--output=~/x.h5")
    invoke_json("merge", "~/x.h5", "--output=~/m.h5")
    assert invoke("export", "~/m.h5", "--output=~/csv").exit_code == 0
    mcfqmc.run("~/c.yaml", output="~/y.h5", quiet=True)
    assert mcfqmc.merge(["~/y.h5"], "~/n.h5").energy == mcfqmc.load("~/x.h5").energy
    names = {"c.yaml", "x.h5", "m.h5", "csv", "y.h5", "n.h5"}
    assert {path.name for path in home.iterdir()} == names
    assert list(Path().iterdir()) == [Path("home")]
