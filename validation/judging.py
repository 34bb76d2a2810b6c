"""A case with its reference, and what is made of mcfqmc's result for it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from mcfqmc import Result
from mcfqmc.spec import load_spec
from validation.common import deviation
from validation.solvers.model import Answer
from validation.store import Spec, was_cut

_ROUGH = 0.8  # of a solver's rough ⟨T⟩, which surely does not exceed the true one


def seeds_from(spec: Spec, first: int) -> Spec:
    """With as many seeds as it would have by itself."""
    return spec | {"seeds": {"count": len(load_spec(spec).spec.seeds), "first": first}}


@dataclass(frozen=True)
class Case:
    """A spec with only the physics, and what its result is held to."""

    spec: Spec
    reference: Answer | None
    limit: float = math.inf  # of `error` and of `truncation`
    seconds: float = 120.0
    relative: float = 0.0  # the limit is at least this times ⟨T⟩
    below: float = 0.0  # by how much the truth may lie under a reference that is a mere bound
    unbound: tuple[str, ...] = ()  # if there is no such state, the statuses that may say so
    may_warn: bool = False
    trial_for: Spec | None = None  # another spec, whose optimised trial function is to be used
    check: Callable[[Result], Iterable[str]] = lambda _: ()  # names whatever else is amiss

    @classmethod
    def drawn(cls, spec: Spec, reference: Answer, relative: float) -> "Case":
        """To be solved to a share of |E| or of ⟨T⟩, whichever is larger."""
        size = max(abs(reference.energy), _ROUGH * (reference.kinetic or 0))
        return cls(spec, reference, relative * size, relative=relative)

    def complete(self, draw: int) -> Spec:
        """With the limit, rounded down, as its target. The first draw has the default seeds."""
        spec = dict(self.spec)
        if math.isfinite(self.limit):
            place = 10.0 ** math.floor(math.log10(self.limit) - 1)
            spec["target_error"] = float(f"{math.floor(self.limit / place + 1e-9) * place:.2g}")
        return spec if draw == 1 else seeds_from(spec, 10**6 * draw)


@dataclass(frozen=True)
class Outcome:
    """`result` is None if an exception was raised, whose text is `failure`."""

    name: str
    case: Case
    result: Result | None
    failure: str = ""

    @property
    def deviation(self) -> float:
        """Above a solver's upper bound, the bound's own error is no excuse."""
        result, reference = self.result, self.case.reference
        if result is None or result.energy is None or reference is None:
            return math.nan
        above = reference.upper_bound and result.energy > reference.energy
        error = min(reference.error, 1e-8 * abs(reference.energy)) if above else reference.error
        nearest = min(max(result.energy, reference.energy - self.case.below), reference.energy)
        return deviation(result, nearest, error)

    @property
    def radius_deviation(self) -> float:
        result, reference = self.result, self.case.reference
        if not (result and result.rms_radius and reference and reference.radius):
            return math.nan
        error = math.hypot(result.rms_radius_error, reference.radius_error)
        return (result.rms_radius - reference.radius) / error

    @property
    def quotable(self) -> bool:
        return self.result is not None and self.result.status == "ok" and not self.result.warnings

    @property
    def reached(self) -> bool:
        """Whether it is precise enough with no warning; if nothing is bound, whether it says so."""
        result, case = self.result, self.case
        if result is None or case.unbound:
            return result is not None and result.status in case.unbound
        if case.may_warn and result.warnings:
            return result.status in ("ok", "no_root")
        limit = max(case.limit, case.relative * (result.kinetic_energy or 0))
        errors = result.error, result.truncation
        return self.quotable and all(each is not None and each <= limit for each in errors)

    def faults(self, allowed: float) -> list[str]:
        """What no share of good cases makes up for."""
        if self.result is None:
            return [self.failure]
        found = list(self.case.check(self.result))
        if self.case.unbound:
            return found + ["given as bound"] * (self.result.status == "ok")
        if self.quotable and self.case.reference and not abs(self.deviation) <= allowed:
            found.append(f"wrong by {self.deviation:+.1f} errors with no warning")
        if self.quotable and abs(self.radius_deviation) > allowed:
            found.append(f"radius wrong by {self.radius_deviation:+.1f} errors with no warning")
        return found + ["called not_bound"] * (self.result.status == "not_bound")

    def verdict(self, allowed: float) -> str:
        """In a word, and then the faults or the warnings."""
        if faults := self.faults(allowed):
            return f"WRONG: {'; '.join(faults)}"
        word = "warned" if self.result.warnings else "short of the limit"
        word = "met" if self.reached else "out of time" if was_cut(self.result) else word
        return ": ".join([word, *filter(None, [" ".join(self.result.warnings)])])


def named(found: Sequence[Outcome], *words: str) -> dict[str, list[Outcome]]:
    return {word: [each for each in found if word in each.name] for word in words}


def none_wrong(found: Sequence[Outcome], allowed: float) -> list[str]:
    """Prints the criterion and how it fared. Returns the misses, as the next one does."""
    misses = [f"{each.name}: {fault}" for each in found for fault in each.faults(allowed)]
    text = f"wrong by over {allowed:g} errors with no warning, wrong about binding, or failed"
    print(f"{'MISSED' if misses else 'Met'}: of {len(found)} cases, {len(misses)} {text}")
    return misses


def enough(label: str, found: Sequence[Outcome], share: float) -> list[str]:
    reached = sum(each.reached for each in found)
    missed = reached < share * len(found) - 1e-9
    text = f"{reached} of {len(found)} {label} reach their limit with no warning"
    if found:
        print(f"{'MISSED' if missed else 'Met'}: {text}, and {share:.0%} must")
    return [f"only {text}"] * missed


def in_time(found: Sequence[Outcome]) -> list[str]:
    slow = [each for each in found if each.result and each.result.seconds > each.case.seconds]
    print(f"{'MISSED' if slow else 'Met'}: {len(slow)} took longer than two cores are given")
    return [f"{each.name}: over {each.case.seconds:g} seconds" for each in slow]
