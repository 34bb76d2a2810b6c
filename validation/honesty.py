"""Are the error bars honest? (E - reference) / √(error² + truncation²) over 100 runs of each case.

    python -m validation.honesty [WORD ...]

No two runs share a seed. Every other run is stopped by `target_error`. The plan does not depend on
the seeds, so it is made once, and each run resumes a file that holds nothing else. The mean
must be within 0.5, beside what the rounding of the reference amounts to.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import mcfqmc
from validation.common import deviation, finish, heading, keep_plan, row, selected, shipped
from validation.references import CASES, last_digit

RUNS = 100
NAMES = ("Volkov, A = 4", "Malfliet-Tjon V, A = 3", "deep Gaussian, A = 3, excited", "helium atom")


def _results(spec: dict, folder: Path) -> list[mcfqmc.Result]:
    blank, output = folder / "plan.h5", folder / "run.h5"
    first = mcfqmc.run(spec, output=output, quiet=True)
    keep_plan(output, blank)
    target = (first.error or 0) * np.sqrt(len(first.seeds) / 2.5)
    results = []
    for number in range(1, RUNS + 1):
        stopped = {"target_error": target} if number % 2 else {}
        seeds = {"count": 1 if stopped else 3, "first": 1000 * number}
        shutil.copy(blank, output)
        results.append(mcfqmc.run(spec | stopped | {"seeds": seeds}, output=output, quiet=True))
    return results


def _mean_and_spread(values: np.ndarray) -> str:
    return f"{values.mean():+.2f}, {values.std(ddof=1):.2f}"


def main() -> None:
    misses = []
    heading(
        "Case",
        "Typical error",
        "Mean",
        "Spread",
        "Largest",
        "Stopped by target: mean, spread",
        "Radius: mean, spread",
    )
    for name in selected(NAMES):
        case = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            results = _results(shipped(case.config, target_error=None), Path(folder))
        off = np.array([deviation(result, float(case.energy), 0.0) for result in results])
        radii = np.array([(each.rms_radius, each.rms_radius_error) for each in results], float)
        radius_off = (radii[:, 0] - float(case.radius or "nan")) / radii[:, 1]
        typical = np.median([result.error for result in results])
        row(
            name,
            f"{typical:.0e}",
            f"{off.mean():+.2f}",
            f"{off.std(ddof=1):.2f}",
            f"{np.abs(off).max():.1f}",
            _mean_and_spread(off[::2]),
            _mean_and_spread(radius_off) if case.radius else "",
        )
        rounding = 0.5 * last_digit(case.energy) / typical
        misses += [name] * (
            not (abs(off.mean()) <= 0.5 + rounding and 0.7 <= off.std(ddof=1) <= 1.25)
        )
    finish(misses)


if __name__ == "__main__":
    main()
