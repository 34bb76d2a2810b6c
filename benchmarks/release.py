"""Time beside the first release: its first run, and the cases of its validation to the same error.

    python -m benchmarks.release [WORD ...]

The release is taken from the repository's history. It runs its own shipped spec, or one of the
random systems. This tree then gets that spec with the error that the release reached as its target.
A case that the release warns of is passed over. Times are of whole processes on one thread. A run
that had to compile is repeated, and one is stopped once it has clearly lost. A single timing may be
a fifth off, so a case that comes near the limit is timed five times, and its median pair counts.
"""

import argparse
import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import yaml

from benchmarks.processes import ROOT, released, timed_run
from validation.common import finish, heading, row
from validation.hamiltonians import draw
from validation.references import CASES

SLOWEST, _NEAR, _ROUNDS = 1.3, 0.9, 3
_SLACK = 1.01  # a pair's truncation is a floor of rounding, which no number of seeds gets below


def cases(release: Path, folder: Path) -> Iterator[tuple[str, Path, dict]]:
    """Names, specs, and the changes to them."""
    for name, case in CASES.items():
        yield name, release / "configs" / f"{case.config}.yaml", case.changes or {}
    for drawn in draw():
        (spec := folder / f"{drawn.label}.yaml").write_text(yaml.safe_dump(drawn.spec))
        yield f"random {drawn.label}", spec, {}


def compiling(release: Path, folder: Path) -> bool:
    """Whether the first run of ⁴He loses no more time to it, by the median of rounds in turn."""
    heading("Round", "The release compiles, s", "This tree, s", "Ratio")
    ratios = []
    for number in range(1, _ROUNDS + 1):
        os.environ["NUMBA_CACHE_DIR"], lost = str(folder / f"compiled{number}"), []
        for tree in (release, ROOT):
            first, second = (timed_run(tree, tree / "configs/helium4.yaml", {})[0] for _ in "12")
            lost.append(first - second)
        ratios.append(lost[1] / lost[0])
        row(number, *(f"{each:.1f}" for each in lost), f"{ratios[-1]:.2f}")
    print()
    return statistics.median(ratios) <= 1


def warm_run(tree: Path, spec: Path, changes: dict, cache: Path) -> tuple[float, dict]:
    while True:
        before = set(cache.rglob("*"))
        found = timed_run(tree, spec, changes)
        if before == set(cache.rglob("*")):
            return found


def compare(release: Path, folder: Path, words: list[str]) -> Iterator[str]:
    """Yields the misses."""
    if not compiling(release, folder):
        yield "compiling"
    cache = Path(os.environ["NUMBA_CACHE_DIR"])
    heading("Case", "Release's seconds", "Its error", "Our seconds", "Our error", "Ratio")
    for name, spec, changes in cases(release, folder):
        if words and not any(word in name for word in words):
            continue
        before, result = warm_run(release, spec, changes, cache)
        if result["warnings"]:
            row(name, "warned")
            continue
        target = max(result["error"], result["truncation"])
        asked = {"target_error": f"{_SLACK * target:.6e}", "max_seconds": round(3 * before + 5)}
        now, result = warm_run(ROOT, spec, changes | asked, cache)
        pairs = [(before, now)]
        while now / before > _NEAR * SLOWEST and len(pairs) < 5:
            again = timed_run(release, spec, changes), timed_run(ROOT, spec, changes | asked)
            pairs.append((again[0][0], again[1][0]))
        before, now = sorted(pairs, key=lambda pair: pair[1] / pair[0])[len(pairs) // 2]
        ratio, error = now / before, max(result["error"], result["truncation"])
        row(name, f"{before:.1f}", f"{target:.1e}", f"{now:.1f}", f"{error:.1e}", f"{ratio:.2f}")
        if ratio > SLOWEST or error > _SLACK * target:
            yield name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="only the cases whose names hold one of these")
    words = parser.parse_args().words
    with released() as release, tempfile.TemporaryDirectory() as folder:
        finish(list(compare(release, Path(folder), words)))


if __name__ == "__main__":
    main()
