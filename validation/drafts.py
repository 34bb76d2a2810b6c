"""One Hamiltonian in two forms: a spec for mcfqmc, and a problem for the independent solvers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from validation.solvers.model import Force, Function, Group, Problem

_ORIGIN = Group("origin", 1, math.inf)


@dataclass(frozen=True)
class Term:
    """`slack` bounds how far two fair readings of the term's keys may differ in V."""

    keys: dict[str, Any]
    function: Function
    breaks: tuple[float, ...] = ()
    slack: float = 0.0

    def having(self, **keys: Any) -> "Term":
        return replace(self, keys=self.keys | keys)


def short(number: float) -> float:
    """To four digits, so that a spec is easy to retype."""
    return float(f"{number:.4g}")


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Log-uniform."""
    return short(low * (high / low) ** rng.random())


def _ranged(form: str, shape: Function, strength: float, width: float) -> Term:
    """The numbers are rounded as by `short`."""
    strength, width = short(strength), short(width)
    keys = {"form": form, "strength": strength, "range": width}
    return Term(keys, lambda r: strength * shape(r / width) / (r if form == "yukawa" else 1))


def gaussian(strength: float, width: float) -> Term:
    return _ranged("gaussian", lambda x: np.exp(-(x**2)), strength, width)


def exponential(strength: float, width: float) -> Term:
    return _ranged("exponential", lambda x: np.exp(-x), strength, width)


def yukawa(strength: float, width: float) -> Term:
    return _ranged("yukawa", lambda x: np.exp(-x), strength, width)


def power(strength: float, exponent: float) -> Term:
    keys = {"form": "power", "strength": strength, "power": exponent}
    return Term(keys, lambda r: strength * r**exponent)


def coulomb(strength: float, softening: float = 0.0) -> Term:
    if softening:
        text = f"{strength!r} / sqrt(r^2 + {softening!r}^2)"
        return formula(text, lambda r: strength / np.hypot(r, softening))
    return Term({"form": "coulomb", "strength": strength}, lambda r: strength / r)


def morse(depth: float, exponent: float, minimum: float) -> Term:
    keys = {"form": "morse", "depth": depth, "exponent": exponent, "minimum": minimum}

    def function(r):
        decay = np.exp(exponent * (minimum - r))
        return depth * decay * (decay - 2)

    return Term(keys, function)


def lennard_jones(epsilon: float, sigma: float) -> Term:
    keys = {"form": "lennard_jones", "epsilon": epsilon, "sigma": sigma}
    return Term(keys, lambda r: 4 * epsilon * (sigma / r) ** 6 * ((sigma / r) ** 6 - 1))


def formula(expression: str, function: Function, *breaks: float) -> Term:
    return Term({"form": "formula", "expression": expression}, function, breaks)


def table(function: Function, radii: np.ndarray) -> Term:
    """Rows of a smooth function that has died away by the last."""
    middles = (radii[1:] + radii[:-1]) / 2
    misfit = np.abs(CubicSpline(radii, function(radii))(middles) - function(middles))
    rows = [[float(f"{x:.13g}") for x in row] for row in zip(radii, function(radii), strict=True)]
    slack = misfit.max() + abs(rows[-1][1])
    return Term({"form": "table", "rows": rows}, function, slack=float(slack))


@dataclass(frozen=True)
class Draft:
    """The fields are those of `Problem`."""

    groups: tuple[Group, ...]
    terms: tuple[Term, ...]
    hbar2_over_m: float = 1.0
    dimensions: int = 3
    length: float = 1.0
    angular: int = 0
    odd: bool = False
    state: int = 0

    @property
    def size(self) -> int:
        return sum(group.count for group in self.groups)

    @property
    def spec(self) -> dict[str, Any]:
        particles = [
            {"name": group.name, "count": group.count, "mass_ratio": group.mass}
            | ({} if group.spin is None else {"statistics": "fermion", "total_spin": group.spin})
            for group in self.groups
        ]
        space = {"dimensions": self.dimensions, "hbar2_over_m": self.hbar2_over_m}
        spec = {
            "system": space | {"particles": particles},
            "potential": [t.keys for t in self.terms],
        }
        if self.dimensions > 1 and (self.angular or self.odd):
            spec["angular_momentum"] = self.angular
        if self.odd or self.angular:
            spec["parity"] = "odd" if self.odd else "even"
        return spec | ({"state": self.state} if self.state else {})

    @property
    def problem(self) -> Problem:
        names, forces = [group.name for group in self.groups], []
        among = [(one, other) for one in names for other in names if one <= other]
        core = None
        for term in self.terms:
            if term.keys.get("acts_on") == "triples":
                core = term.keys["strength"], term.keys["range"]
                continue
            if term.keys.get("acts_on") == "particles":
                couples = [(n, _ORIGIN.name) for n in names if term.keys.get("species", n) == n]
            else:
                couples = [term.keys["between"]] if "between" in term.keys else among
            forces += [Force(term.function, tuple(each), term.breaks) for each in couples]
        trapped = any(term.keys.get("acts_on") == "particles" for term in self.terms)
        space = self.hbar2_over_m, self.dimensions, self.length
        groups = self.groups + (_ORIGIN,) * trapped
        return Problem(groups, tuple(forces), *space, self.angular, self.odd, self.state, core)
