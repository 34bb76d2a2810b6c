"""Time to 0.001 MeV against correlated Gaussians: whole processes, on one thread, caches warm.

mcfqmc gets a spec with `target_error: 0.001`. The rival, `benchmarks/svm.py`, is told the energy,
and stops at the first basis that comes within 0.001 MeV of it. That energy is from a tighter run of
mcfqmc, which also warms the cache, and the rival is granted twice that run's error on top. The
rival is tuned by trying several sizes of its batch of candidates, and its best time counts. It is
stopped once it has taken 10 times mcfqmc's time up to A = 5, or 40 times at A = 6. Times are
medians of rounds taken in turn; a rival that was stopped is not repeated.
"""

import argparse
import itertools
import statistics
import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.processes import ROOT, released, timed, timed_run
from validation.common import heading, row

TARGET = 0.001
# Strength in MeV and range in fm. The second is the mean of Minnesota's two even channels.
FORCES = {
    "volkov": [(-83.34, 1.6), (144.86, 0.82)],
    "minnesota": [(200.0, 1.487**-0.5), (-89.0, 0.639**-0.5), (-45.925, 0.465**-0.5)],
}
_LOST_BY = {3: 10, 4: 10, 5: 10, 6: 40}


def ours(tree: Path, count: int, force: str, target: float) -> tuple[float, dict]:
    terms = [{"form": "gaussian", "strength": v, "range": b} for v, b in FORCES[force]]
    spec = {"system": {"particles": count, "hbar2_over_m": 41.47}, "potential": terms}
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        yaml.safe_dump(spec | {"target_error": target}, file)
        file.flush()
        seconds, result = timed_run(tree, Path(file.name), {})
    if result["warnings"]:
        sys.exit(f"{force}, A = {count}, in {tree}: {' '.join(result['warnings'])}")
    return seconds, result


def compare(count: int, force: str, release: Path, chosen: argparse.Namespace) -> None:
    tight = ours(ROOT, count, force, chosen.reference_error)[1]
    goal = tight["energy"] + TARGET + 2 * tight["error"]
    trees = {"ours": ROOT, "release": release}
    warm = {name: ours(tree, count, force, TARGET) for name, tree in trees.items()}

    def rival(candidates: int, limit: float | None) -> tuple[float, str]:
        numbers = [number for term in FORCES[force] for number in term]
        return timed([ROOT / "benchmarks/svm.py", count, candidates, goal, *numbers], ROOT, limit)

    times = {name: [ours(tree, count, force, TARGET)[0]] for name, tree in trees.items()}
    limit, best, size = _LOST_BY[count] * times["ours"][0], None, ""
    for candidates in chosen.candidates:
        seconds, text = rival(candidates, limit)
        if text:
            limit, best, size = seconds, candidates, text.split()[0]
    times["rival"] = [limit]
    for _ in range(chosen.rounds - 1):
        for name, tree in trees.items():
            times[name].append(ours(tree, count, force, TARGET)[0])
        if best:
            times["rival"].append(rival(best, None)[0])
    median = {name: statistics.median(each) for name, each in times.items()}
    over, under = ("", "") if best else ("over ", "under ")
    cells = [f"{tight['energy']:.4f}", f"{warm['ours'][1]['energy'] - tight['energy']:+.4f}"]
    cells += [f"{median['ours']:.2f}", f"{over}{median['rival']:.2f}"]
    cells += [f"{size}, {best}" if best else "", f"{under}{median['ours'] / median['rival']:.3g}"]
    cells += [f"{median['release']:.2f}", f"{median['ours'] / median['release']:.2f}"]
    row(force, count, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--particles", type=int, nargs="+", choices=_LOST_BY, default=list(_LOST_BY))
    add("--forces", nargs="+", choices=FORCES, default=list(FORCES))
    add("--candidates", type=int, nargs="+", default=[10, 4, 30], help="the rival's batches to try")
    add("--rounds", type=int, default=3)
    add("--reference-error", type=float, default=1e-4, help="the target of the tighter run")
    chosen = parser.parse_args()
    if min(chosen.rounds, chosen.reference_error, *chosen.candidates) <= 0:
        parser.error("--rounds, --reference-error and --candidates must be positive")
    columns = "Energy", "Timed run is off by", "mcfqmc, s", "Gaussians, s", "Basis, batch", "Ratio"
    heading("Force", "A", *columns, "Release, s", "Ratio to it")
    with released() as release:
        for force, count in itertools.product(chosen.forces, chosen.particles):
            compare(count, force, release, chosen)


if __name__ == "__main__":
    main()
