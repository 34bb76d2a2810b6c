"""Are the error bars honest? The scatter of many short runs that share no seed.

Each case is planned at a loose target. The plan, which holds the optimised trial function, does not
depend on the seeds, so all runs reuse it unless --afresh is given. Every other run has two seeds,
and the rest are stopped by a `target_error` that needs two or three. In the cases named "loose",
each is simply the spec at its target.

The spread about the runs' own mean must be from 0.7 to 1.25 of `error` (1.3 for the triton), and
that mean must be within three errors of the reference, truncation included. For lithium and the
loose cases, the deviations from the reference must have that spread, and a mean within ±0.4.
"""

import argparse
import math
import shutil
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import yaml

from mcfqmc import Result
from mcfqmc.result import with_error
from validation import campaign, catalogue
from validation.common import deviation, finish, heading, keep_plan, row
from validation.judging import seeds_from
from validation.solvers.model import Answer
from validation.store import Spec, was_cut


class Series(NamedTuple):
    spec: Spec
    reference: Answer
    runs: int = 100
    widest: float = 1.25
    deviations: bool = False  # judged from the reference, and not from the runs' own mean


def entries() -> list[tuple[str, Series]]:
    cases = catalogue.cases()

    def series(name: str, target: float, **keys: float) -> Series:
        return Series(cases[name].spec | {"target_error": target}, cases[name].reference, **keys)

    volkov = {"system": {"particles": 4, "hbar2_over_m": 41.47}, "potential": "volkov"}
    trimer = volkov | {"system": volkov["system"] | {"particles": 3}}
    known, lighter = Answer(-30.41805, 1e-5, "computed"), Answer(-8.464886, 1e-6, "computed")
    return [
        ("three_alphas", series("wells: three_alphas", 1e-4)),
        ("argon3", series("cores: argon3 state=0", 0.01)),
        ("helium3", series("cores: helium3 state=0", 0.2)),
        ("lithium", series("atoms: Li 2^2S", 5e-4, deviations=True)),
        ("triton", series("nuclei: 3H av8p", 0.02, runs=50, widest=1.3)),
        ("loose", Series(volkov | {"target_error": 0.01}, known, deviations=True)),
        ("loose trimer", Series(trimer | {"target_error": 0.01}, lighter, deviations=True)),
    ]


def _results(name: str, series: Series, chosen: argparse.Namespace) -> Iterator[Result]:
    store, spec, seconds = chosen.store, series.spec, chosen.seconds or 300
    plan = store.path(spec, ".plan.h5")

    def run(spec: Spec, **hooks: object) -> Result | None:
        return store.kept(spec) if chosen.kept else store.result(spec, seconds, **hooks)

    # Its name tells this run from one of the same spec that kept no plan.
    first = run(spec | {"name": "plan"}, after=partial(keep_plan, blank=plan))
    if first is None:
        return
    if first.error is None:
        raise RuntimeError(f"the first run is {first.status}. {' '.join(first.warnings)}")
    # A target below the truncation would not end a run soon.
    target = max(first.error * math.sqrt(len(first.seeds) / 2.5), 1.5 * (first.truncation or 0))
    for number in range(1, (chosen.runs or series.runs) + 1):
        start = 10**6 * chosen.draw + 1000 * number
        if name.startswith("loose"):
            own = seeds_from(spec, start)
        elif number % 2:
            own = spec | {"target_error": target, "seeds": {"count": 1, "first": start}}
        else:  # a spec with no target would be planned for a tight one
            own = spec | {"target_error": 5 * target, "seeds": {"count": 2, "first": start}}
        before = None if chosen.afresh else partial(shutil.copy, plan)
        if result := run(own | {"name": "afresh" if chosen.afresh else "shared"}, before=before):
            yield result


def judged(series: Series, results: Sequence[Result]) -> tuple[list[str], list[str]]:
    """The cells of a row, and the misses."""
    usable = [each for each in results if each.error and not was_cut(each)]
    misses = [f"{len(results) - len(usable)} runs gave no energy in time"] * (usable != [*results])
    if len(usable) < 3:
        return [str(len(usable))], [*misses, "too few runs"]
    energies, errors = np.array([(each.energy, each.error) for each in usable]).T
    reference, mean = series.reference, energies.mean()
    own = np.std((energies - mean) / errors, ddof=1)
    scatter = energies.std(ddof=1) / math.sqrt(len(usable))
    truncation = np.median([each.truncation or 0 for each in usable])
    bias = (mean - reference.energy) / math.hypot(scatter, truncation, reference.error)
    off = np.array([deviation(each, reference.energy, reference.error) for each in usable])
    spread = off.std(ddof=1) if series.deviations else own
    misses += [f"the spread is {spread:.2f}"] * (not 0.7 <= spread <= series.widest)
    if series.deviations:
        misses += [f"the mean deviation is {off.mean():+.2f}"] * bool(abs(off.mean()) > 0.4)
    else:
        misses += [f"the mean is off by {bias:+.1f} errors"] * bool(abs(bias) > 3)
    cells = [len(usable), sum(bool(each.warnings) for each in usable)]
    cells += [f"{np.median(errors):.0e}", f"{truncation:.0e}", f"{own:.2f}"]
    cells += [
        with_error(mean, scatter),
        f"{bias:+.1f}",
        f"{off.mean():+.2f}, {off.std(ddof=1):.2f}",
    ]
    return [*map(str, cells), f"{sum(each.seconds for each in results):.0f}"], misses


def main() -> None:
    parser = campaign.parser(__doc__)
    parser.add_argument("--runs", type=int, help="of each case, in place of 100, or 50")
    parser.add_argument("--afresh", action="store_true", help="optimise and plan for every run")
    chosen = campaign.options(parser)
    if chosen.runs is not None and not 3 <= chosen.runs < 1000:
        parser.error("--runs must be from 3 to 999")
    cases, misses = campaign.picked(entries(), chosen), []
    if chosen.specs or chosen.references:
        for name, (spec, known, *_) in cases:
            print(f"--- # {name}: {with_error(known.energy, known.error)}, {known.solver}")
            print(yaml.safe_dump(spec) if chosen.specs else "", end="")
        return
    shared = "The runs of a case share one plan, and so one optimised trial function.\n"
    print("Every run optimises and plans afresh.\n" if chosen.afresh else shared)
    sizes = "Case", "Runs", "Warned", "Error", "Truncation", "Spread / error", "Mean", "Off by"
    heading(*sizes, "Deviations: mean, spread", "Seconds", "Verdict")
    for name, series in cases:
        try:
            cells, missed = judged(series, list(_results(name, series, chosen)))
        except KeyboardInterrupt:
            finish([*misses, "stopped; the same command goes on from here"])
        except Exception as error:  # a crash is a finding, and must not hide the other cases
            cells, missed = ["failed"], [campaign.described(error)]
        row(name, *cells, "; ".join(missed) or "met")
        misses += [f"{name}: {each}" for each in missed]
    finish(misses)


if __name__ == "__main__":
    main()
