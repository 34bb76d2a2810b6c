"""Time to the same error beside an earlier release, for the cases of `validation.references`.

python -m benchmarks.release TREE [WORD ...]

The release, checked out in TREE, runs its own shipped spec. This tree then gets that spec with the
error that the release reached as its target. Times are of whole processes on one thread. The first
case of each folder of specs is run once beforehand, to warm both caches.
"""

import argparse
import json
from pathlib import Path

from benchmarks.gaussians import ROOT, timed
from validation.common import finish, heading, row
from validation.references import CASES, Reference

SLOWEST = 1.3
_SLACK = 1.01  # a pair's truncation is a floor of rounding, which no number of seeds gets below


def solve(tree: Path, spec: Path, changes: dict) -> tuple[float, float]:
    """The seconds, and the larger of the error and the truncation."""
    settings = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    command = ["-m", "mcfqmc", "run", spec, *settings, "--threads", 1, "--quiet", "--json"]
    seconds, text = timed(command, tree)
    result = json.loads(text)
    return seconds, max(result["error"], result["truncation"])


def compare(case: Reference, release: Path) -> tuple[float, float, float, float]:
    spec, changes = release / "configs" / f"{case.config}.yaml", case.changes or {}
    before, target = solve(release, spec, changes)
    return before, target, *solve(ROOT, spec, changes | {"target_error": f"{_SLACK * target:.6e}"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tree", type=Path, help="a checkout of the release")
    parser.add_argument("words", nargs="*", help="only the cases whose names hold one of these")
    chosen = parser.parse_args()
    release, warm, misses = chosen.tree.resolve(), set(), []
    heading("Case", "Release's seconds", "Its error", "Our seconds", "Our error", "Ratio")
    for name, case in CASES.items():
        if chosen.words and not any(word in name for word in chosen.words):
            continue
        if (folder := Path(case.config).parent) not in warm:
            compare(case, release)
            warm.add(folder)
        before, target, now, error = compare(case, release)
        ratio = now / before
        row(name, f"{before:.1f}", f"{target:.1e}", f"{now:.1f}", f"{error:.1e}", f"{ratio:.2f}")
        if ratio > SLOWEST or error > _SLACK * target:
            misses.append(name)
    finish(misses)


if __name__ == "__main__":
    main()
