"""Runs a list of cases in this process, with a row for each as it ends, and sums them up."""

import argparse
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

from mcfqmc.result import with_error
from validation.common import heading, row
from validation.judging import Case, Outcome
from validation.store import FOLDER, Store, UnsolvedError

T = TypeVar("T")

Entry = tuple[str, Callable[[], Case]]
"""A name, and how to make the case, which may mean solving its reference."""


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = made.add_argument
    add("words", nargs="*", metavar="WORD", help="only the cases whose names hold one of these")
    add("--only", action="append", default=[], metavar="WORD", help="their names must hold this")
    add("--skip", action="append", default=[], metavar="WORD", help="and must not hold this")
    add("--first", type=int, metavar="N", help="the first so many of the chosen cases")
    add("--draw", type=int, default=1, help="the number of the draw, and of the seeds (default 1)")
    add("--seconds", type=float, help="the time cap of each run, in place of the case's own")
    add("--threads", type=int, help="of each run")
    add("--store", type=Path, default=FOLDER, help="where finished cases are kept")
    add("--label", help="keep results under this name, even if mcfqmc changes")
    add("--ready", action="store_true", help="pass over the cases whose references are not kept")
    mode = made.add_mutually_exclusive_group().add_argument
    mode("--list", action="store_true", help="only print the names")
    mode("--references", action="store_true", help="only solve the references")
    mode("--specs", action="store_true", help="only print the specs")
    mode("--kept", action="store_true", help="run nothing, and sum up the results that are kept")
    return made


def options(made: argparse.ArgumentParser) -> argparse.Namespace:
    chosen = made.parse_intermixed_args()
    for key in ("draw", "first", "seconds", "threads"):
        if (value := getattr(chosen, key)) is not None and not 0 < value < np.inf:
            made.error(f"--{key} must be a positive number")
    solves = not (chosen.ready or chosen.kept)
    chosen.store = Store(chosen.store, chosen.threads, chosen.label, solves)
    return chosen


def picked(entries: Iterable[tuple[str, T]], chosen: argparse.Namespace) -> list[tuple[str, T]]:
    def is_chosen(name: str) -> bool:
        wanted = any(word in name for word in chosen.words or [""])
        wanted &= all(word in name for word in chosen.only)
        return wanted and not any(word in name for word in chosen.skip)

    found = [entry for entry in entries if is_chosen(entry[0])][: chosen.first]
    if not found:
        sys.exit("No case has such a name: --list prints them.")
    if chosen.list:
        print(*(name for name, _ in found), sep="\n")
        sys.exit()
    return found


def interleaved(*lists: Sequence[T]) -> list[T]:
    """All items, so that any first part has each list's in proportion."""
    placed = [((n + 0.5) / len(each), item) for each in lists for n, item in enumerate(each)]
    return [item for _, item in sorted(placed, key=lambda pair: pair[0])]


def described(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


def outcomes(entries: Iterable[Entry], chosen: argparse.Namespace, allowed: float) -> list[Outcome]:
    """`allowed` is the largest deviation that is not wrong.

    Ctrl-C ends the list early. With --specs or --references, this ends the program.
    """
    found, entries = [], picked(entries, chosen)
    if not chosen.specs:
        columns = ("mcfqmc", "Truncation", "Deviation", "Of the radius", "Seconds", "Verdict")
        heading("Case", "Reference", "From", *(("CPU seconds",) if chosen.references else columns))
    unsolved = 0
    for name, make in entries:
        try:
            found += filter(None, [_attempt(name, make, chosen, allowed)])
        except UnsolvedError:
            unsolved += 1
        except KeyboardInterrupt:
            print("\nStopped. The same command goes on from here.")
            found.append(Outcome("the rest", Case({}, None), None, "not run"))
            break
        except Exception as error:  # a crash is a finding, and must not hide the other cases
            found.append(Outcome(name, Case({}, None), None, described(error)))
            row(name, f"FAILED: {described(error)}")
    if unsolved:
        print(f"\n# Passed over for want of a reference: {unsolved} of {len(entries)}.")
    if chosen.specs or chosen.references:
        sys.exit(1 if found else 0)
    if not found:
        sys.exit(f"No result is kept in {chosen.store.results}.")
    return found


def _attempt(
    name: str, make: Callable[[], Case], chosen: argparse.Namespace, allowed: float
) -> Outcome | None:
    began = time.process_time()
    with threadpool_limits(1):
        case = make()
    answer, store, seconds = case.reference, chosen.store, chosen.seconds or case.seconds
    known = (with_error(answer.energy, answer.error), answer.solver) if answer else ("", "")
    if chosen.references:
        row(name, *known, f"{time.process_time() - began:.1f}")
        return None
    spec = case.complete(chosen.draw)
    if chosen.specs:
        print(f"--- # {name}: {known[0]}\n{yaml.safe_dump(spec, default_flow_style=None)}")
        return None
    before = None
    if case.trial_for:
        other = case.trial_for | {"target_error": spec["target_error"]}
        spec["trial"] = {"file": str(store.path(other, ".trial.h5"))}
        before = lambda _: store.optimise(other, seconds)  # noqa: E731
    result = store.kept(spec) if chosen.kept else store.result(spec, seconds, before)
    if result is None:
        return None
    outcome = Outcome(name, case, result)
    value = result.status if result.energy is None else with_error(result.energy, result.error)
    left = "" if result.truncation is None else f"{result.truncation:.0e}"
    both = outcome.deviation, outcome.radius_deviation
    off = [f"{each:+.1f}" if np.isfinite(each) else "" for each in both]
    row(name, *known, value, left, *off, f"{result.seconds:.0f}", outcome.verdict(allowed))
    return outcome


def summary(groups: dict[str, list[Outcome]]) -> None:
    """Deviations are of the results with no warning. A sharp reference is within the limit."""
    print()
    counted = "Count", "No warning", "Precise too", "Sharp references"
    heading("Cases", *counted, "Deviations: mean", "rms", "Largest", "Seconds")
    for label, members in groups.items():
        if not members:
            continue
        off = np.array([each.deviation for each in members if each.quotable])
        off, sizes = off[np.isfinite(off)], ("", "", "")
        if len(off):
            sizes = f"{off.mean():+.2f}", f"{np.mean(off**2) ** 0.5:.2f}", f"{abs(off).max():.1f}"
        cases = [each.case for each in members]
        sharp = sum(c.reference.error <= c.limit for c in cases if c.reference and not c.below)
        counts = sum(each.quotable for each in members), sum(each.reached for each in members)
        seconds = sum(each.result.seconds for each in members if each.result)
        row(label, len(members), *counts, sharp, *sizes, f"{seconds:.0f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nThis process took {peak / (1e9 if sys.platform == 'darwin' else 2**20):.2f} GB.\n")
