"""Both tables of Masui and Sato, by their method.

    python -m validation.paper [WORD ...]

Outputs go to runs/paper, where `make figures` finds them. Runs that are there already are resumed.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import mcfqmc
from mcfqmc.result import with_error
from validation.common import CONFIGS, deviation, finish, heading, row, selected, shipped

FOLDER = Path("runs/paper")
# The exact energy, the paper's result, and the largest error that passes.
CASES = {
    "ground": (-38.688517, "-38.8 ± 0.1", 0.03),
    "first_excited": (-10.551075, "-10.6 ± 0.1", 0.02),
    "second_excited": (-1.980453, "-2.03 ± 0.14", 0.02),
    "helium4": (-30.41805, "-29.88 ± 0.59", 0.59),
}


def _run(name: str, spec: dict) -> mcfqmc.Result:
    return mcfqmc.run(spec | {"name": name}, output=FOLDER / f"{name}.h5", quiet=True)


def _moments(name: str) -> tuple[np.ndarray, np.ndarray]:
    """At the middle grid energy, with their standard errors."""
    with h5py.File(FOLDER / f"{name}.h5") as file:
        moments = file["parts/0/seeds/moments"][:, 1]
    return moments.mean(axis=0), moments.std(axis=0, ddof=1) / np.sqrt(len(moments))


def _compare_weights() -> list[str]:
    """Independent walkers need no Green's function, so they check the sum over pairs."""
    changes = {"weights": "none", "walkers": 50_000, "seeds": {"count": 120}, "observables": False}
    _run("helium4_none", shipped("paper/helium4", **changes))
    (ours, error), (plain, plain_error) = _moments("helium4"), _moments("helium4_none")
    off = (ours - plain) / np.hypot(error, plain_error)
    print()
    heading("⁴He at -30 MeV", "weights: mixture", "weights: none", "Deviation")
    for k in range(len(off)):
        row(
            f"m_{k}",
            with_error(ours[k], error[k]),
            with_error(plain[k], plain_error[k]),
            f"{off[k]:+.1f}",
        )
    return ["the moments of helium4"] * bool(np.abs(off).max() > 3)


def _full_size() -> list[str]:
    """One seed at the paper's 200,000 walkers, with nothing compiled yet: the peak of memory."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mcfqmc", "run", CONFIGS / "paper/helium4_full.yaml"]
        command += ["--seed", "1", "--quiet", "--output", Path(folder) / "run.h5"]
        print(flush=True)
        process = subprocess.Popen(command, env=os.environ | {"NUMBA_CACHE_DIR": folder})
        _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"It took {megabytes:.0f} MB at the peak.")
    return ["the full size"] * (status != 0 or megabytes >= 500)


def main() -> None:
    misses, names = [], selected(CASES)
    heading("State", "Exact", "Paper", "mcfqmc", "Truncation", "Deviation", "Seconds")
    for name in names:
        exact, paper, allowed = CASES[name]
        result = _run(name, shipped(f"paper/{name}"))
        off = deviation(result, exact, 1e-6)
        found = result.status if result.energy is None else with_error(result.energy, result.error)
        row(
            name,
            exact,
            paper,
            found,
            f"{result.truncation or 0:.1g}",
            f"{off:+.1f}",
            f"{result.seconds:.0f}",
        )
        misses += [name] * (not (abs(off) <= 3 and (result.error or np.inf) <= allowed))
    if "helium4" in names:
        misses += _compare_weights()
    finish(misses + (_full_size() if selected(["full"]) else []))


if __name__ == "__main__":
    main()
