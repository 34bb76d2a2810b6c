"""Whole jobs, planning included, on two threads and on two MPI ranks, against one thread."""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from benchmarks.common import volkov
from validation import catalogue
from validation.common import heading, row

CASES = {
    "Volkov A = 6": volkov(6, target_error=2e-5),
    "⁴He₁₀": catalogue.helium(10) | {"target_error": 3.2},
    "³H, v8′": catalogue.cases()["nuclei: 3H av8p"].spec | {"target_error": 0.002},
}
SMALL = {
    "Volkov A = 6": volkov(6, target_error=4.5e-5),
    "⁴He₆": catalogue.helium(6) | {"target_error": 1.3},
    "³H, v4′": catalogue.cases()["nuclei: 3H av4p"].spec | {"target_error": 1.6e-4},
}


def job(spec, threads, launcher=()):
    """The seconds and the energy."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.yaml").write_text(yaml.safe_dump(spec))
        command = [sys.executable, "-m", "mcfqmc", "run", "spec.yaml", "--json", "--quiet"]
        began = time.perf_counter()
        out = subprocess.check_output([*launcher, *command, "--threads", str(threads)], cwd=folder)
        return time.perf_counter() - began, json.loads(out)["energy"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of which the median counts")
    parser.add_argument("--small", action="store_true", help="jobs of 30 s for a slower CPU")
    parser.add_argument("words", nargs="*", help="only the cases whose names hold one of these")
    chosen = parser.parse_args()
    rounds = range(chosen.rounds)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    heading("Case", "Seconds on one thread", "Two threads", "Two ranks", "Digits")
    for name, spec in (SMALL if chosen.small else CASES).items():
        if not any(word in name for word in chosen.words or [""]):
            continue
        jobs = [[job(spec, 1), job(spec, 2), job(spec, 1, (mpiexec, "-n", "2"))] for _ in rounds]
        gains = [statistics.median(each[0][0] / each[n][0] for each in jobs) for n in (1, 2)]
        same = len({energy for each in jobs for _, energy in each}) == 1
        one = statistics.median(each[0][0] for each in jobs)
        row(
            name, f"{one:.0f}", *(f"{gain:.2f}×" for gain in gains), "the same" if same else "OTHER"
        )


if __name__ == "__main__":
    main()
