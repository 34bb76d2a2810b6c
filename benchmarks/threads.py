"""Whole jobs, planning included, on two threads and on two MPI ranks, against one thread.

Cores share caches, and those of a virtual machine share more. So every second round also runs two
independent jobs side by side, whose gain is all that the machine has to give.
"""

import argparse
import json
import math
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import yaml

from benchmarks.common import volkov
from validation import catalogue
from validation.common import heading, row

SECONDS = 30
CASES = {
    "Volkov A = 6": volkov(6, target_error=3e-5),
    "⁴He₁₀": catalogue.helium(10) | {"target_error": 4.5},
    "³H, v8′": catalogue.cases()["nuclei: 3H av8p"].spec | {"target_error": 0.0005},
}


def job(spec, threads, launcher=()):
    """The seconds and the energy."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.yaml").write_text(yaml.safe_dump(spec))
        command = [sys.executable, "-m", "mcfqmc", "run", "spec.yaml", "--json", "--quiet"]
        began = time.perf_counter()
        out = subprocess.check_output([*launcher, *command, "--threads", str(threads)], cwd=folder)
        return time.perf_counter() - began, json.loads(out)["energy"]


def measured(spec, mpiexec, with_control):
    """The jobs of one round: one thread, two threads, two ranks, and perhaps two at once."""
    jobs = [job(spec, 1), job(spec, 2), job(spec, 1, (mpiexec, "-n", "2"))]
    if with_control:
        with ThreadPoolExecutor(2) as pool:
            seconds, energy = max(pool.map(job, [spec] * 2, [1] * 2))
        jobs.append((seconds / 2, energy))
    return jobs


def sized(spec):
    """The spec with a target that takes this machine about `SECONDS` on one thread."""
    job(spec, 2)  # fills the cache
    tried = {}
    for _ in range(4):
        share = job(spec, 1)[0] / SECONDS
        tried[abs(math.log(share))] = spec
        if 0.85 < share < 1.2:
            break
        spec = spec | {"target_error": float(f"{spec['target_error'] * share**0.6:.2g}")}
    return tried[min(tried)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of which the median counts")
    parser.add_argument("words", nargs="*", help="only the cases whose names hold one of these")
    chosen = parser.parse_args()
    rounds = range(chosen.rounds)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    columns = "Two threads", "Two ranks", "Two independent jobs"
    heading("Case", "Target", "Seconds on one thread", *columns, "Digits")
    for name, first in CASES.items():
        if not any(word in name for word in chosen.words or [""]):
            continue
        spec = sized(first)
        jobs = [measured(spec, mpiexec, n % 2 == 0) for n in rounds]
        gains = [
            statistics.median(each[0][0] / each[n][0] for each in jobs if n < len(each))
            for n in (1, 2, 3)
        ]
        same = len({energy for each in jobs for _, energy in each}) == 1
        one = statistics.median(each[0][0] for each in jobs)
        cells = [f"{spec['target_error']:g}", f"{one:.0f}", *(f"{gain:.2f}×" for gain in gains)]
        row(name, *cells, "the same" if same else "OTHER")


if __name__ == "__main__":
    main()
