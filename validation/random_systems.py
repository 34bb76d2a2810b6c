"""Thirty random Hamiltonians against the oracle, with nothing in the spec but the physics."""

import argparse

from mcfqmc.result import with_error
from validation.common import deviation, finish, heading, row, run
from validation.hamiltonians import draw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int, nargs="?", default=1, help="of the draw (default 1)")
    cases = draw(seed=parser.parse_args().seed)
    misses, quiet, largest = [], 0, 0.0
    heading("System", "Oracle", "mcfqmc", "Truncation", "Deviation", "Radius off by", "Warning")
    for case in cases:
        result, answer = run(case.spec), case.reference
        off = deviation(result, answer.energy, answer.error)
        found = result.status if result.energy is None else with_error(result.energy, result.error)
        radius = (result.rms_radius or 0) / answer.rms_radius - 1
        row(
            case.label,
            with_error(answer.energy, answer.error),
            found,
            f"{result.truncation or 0:.0e}",
            f"{off:+.1f}",
            f"{radius:+.2%} ± {(result.rms_radius_error or 0) / answer.rms_radius:.2%}",
            " ".join(result.warnings),
        )
        if not result.warnings:
            quiet, largest = quiet + 1, max(largest, abs(off))
            misses += [case.label] * (not abs(off) <= 4)
    print(f"\n{quiet} of {len(cases)} need no warning; their largest deviation is {largest:.1f}.")
    finish(misses + ["too many warnings"] * (quiet < 0.9 * len(cases)))


if __name__ == "__main__":
    main()
