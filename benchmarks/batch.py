"""What saving costs, how runs and merges grow with the number of seeds, and what MPI gains.

`--smoke` shrinks everything, to try the benchmark itself.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import yaml

import mcfqmc
from mcfqmc.analysis.summary import summarise
from mcfqmc.records import Part
from mcfqmc.storage.output import Output
from mcfqmc.storage.reader import open_run
from mcfqmc.storage.writer import write_run

COMMAND = [sys.executable, "-m", "mcfqmc"]
HELIUM = {"system": {"particles": 4, "hbar2_over_m": 41.47}, "potential": "volkov"}
# Seeds as cheap as they come, so that the bookkeeping shows.
SMALL = HELIUM | {
    "system": {"particles": 2, "hbar2_over_m": 41.47},
    "walkers": 256,
    "store_walkers": 64,
}
# A new process starts with the peak memory of its parent, so a small one has to stand between.
_MEASURE = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measured(*command):
    """A command's seconds, and its peak memory in MB."""
    began = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)])
    return time.perf_counter() - began, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def run(spec, seeds, path, launcher=()):
    path.with_suffix(".yaml").write_text(yaml.safe_dump(spec | {"seeds": {"count": seeds}}))
    options = ["--output", path, "--overwrite", "--quiet", *(() if launcher else ("--threads", 1))]
    return measured(*launcher, *COMMAND, "run", path.with_suffix(".yaml"), *options)


def saving_share(spec, path):
    """The share of a run that is spent on the journal and on snapshots, with their analysis."""
    spent = []

    def timed(method):
        def wrapped(*arguments):
            began = time.perf_counter()
            value = method(*arguments)
            spent.append(time.perf_counter() - began)
            return value

        return wrapped

    with mock.patch.multiple(Output, add=timed(Output.add), save=timed(Output.save)):
        began = time.perf_counter()
        mcfqmc.run(spec, output=path, quiet=True)
        return sum(spent) / (time.perf_counter() - began)


def one_file_a_seed(path):
    """The files that a loop over --seed would write, without its thousand starts of Python."""
    files = []
    with open_run(path) as stored:
        part, summary = stored.run.parts[0], None
        for seed, fetch in part.fetchers.items():
            alone = Part(part.plan, {seed: fetch}, seed, part.walkers)
            single = replace(stored.run, parts=[alone])
            summary = summary or summarise(single, "")  # a merge reads the sums, and not this
            files.append(path.with_suffix(f".seed{seed}.h5"))
            write_run(files[-1], single, summary)
    return files


def growth_rows(what, few, many, small, large):
    label = f"{what}, {many:,} against {few}"
    return [
        (f"{label}: time", f"{large[0] / small[0]:.1f} times ({large[0]:.1f} s, {small[0]:.1f} s)",
         "at most 12 times"),
        (f"{label}: memory", f"{large[1]:.0f} MB, {small[1]:.0f} MB", "nearly the same"),
    ]  # fmt: skip


def ranks_row(seconds, folder):
    """Whole commands, with start-up and planning: one CPU, against a rank on each of two."""
    places = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher, path = [shutil.which("mpiexec", path=places), "-n", 2], folder / "ranks.h5"
    mcfqmc.run(HELIUM | {"seeds": [1]}, output=path, threads=1, overwrite=True, quiet=True)
    began = time.perf_counter()
    mcfqmc.run(HELIUM | {"seeds": {"count": 11}}, output=path, threads=1, quiet=True)
    seeds = max(2, round(10 * seconds / (time.perf_counter() - began)))
    one, two = run(HELIUM, seeds, path)[0], run(HELIUM, seeds, path, launcher)[0]
    value = f"{one / two:.2f} times ({one:.1f} s, {two:.1f} s)"
    return f"two MPI ranks against one, ⁴He, {seeds} seeds", value, "at least 1.7 times"


def main():
    few, many, target, lengths = (
        (3, 30, 0.01, [1]) if "--smoke" in sys.argv else (100, 1000, 1e-3, [35, 140])
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mcfqmc.run(SMALL, output=folder / "compiled.h5", quiet=True)
        share = saving_share(HELIUM | {"target_error": target}, folder / "saving.h5")
        rows = [(f"saving, in ⁴He to ±{target} MeV", f"{share:.1%} of the run", "under 5%")]
        runs = [run(SMALL, count, folder / "small.h5") for count in (few, many)]
        rows += growth_rows("a run of seeds", few, many, *runs)
        files = one_file_a_seed(folder / "small.h5")
        merges = [
            measured(*COMMAND, "merge", *files[:count], "--output", folder / f"merged{count}.h5")
            for count in (few, many)
        ]
        rows += growth_rows("a merge of files", few, many, *merges)
        rows += [ranks_row(seconds, folder) for seconds in lengths]
    print("| What | Measured | Target |\n|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
