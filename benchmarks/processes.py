"""Timing whole processes on one thread, of this tree or of the first release."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "697c13e"


@contextlib.contextmanager
def released() -> Iterator[Path]:
    """A copy of the release, from the repository's history."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"This benchmark needs a clone whose history holds {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        yield Path(folder)


def timed(command: list, tree: Path, limit: float | None = None) -> tuple[float, str]:
    """Wall seconds and the output, in an empty folder. The output is "" if the limit came first."""
    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    python = {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}  # as when it is installed
    keys = {"env": os.environ | threads | python, "timeout": limit}
    with tempfile.TemporaryDirectory() as folder:
        command, began = [sys.executable, *map(str, command)], time.perf_counter()
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **keys)
        except subprocess.TimeoutExpired:
            return time.perf_counter() - began, ""
        seconds = time.perf_counter() - began
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return seconds, done.stdout


def timed_run(tree: Path, spec: Path, changes: dict) -> tuple[float, dict]:
    settings = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    command = ["-m", "mcfqmc", "run", spec, *settings, "--threads", 1, "--quiet", "--json"]
    seconds, text = timed(command, tree)
    return seconds, json.loads(text)
