"""Formulas with names in them: parameters, the parts under `where`, and numbers given as sums."""

import graphlib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.spec import limits
from mcfqmc.spec.fields import NOTHING, Model, read_named
from mcfqmc.spec.finite import finite_ends
from mcfqmc.spec.formula import NAME, Program, evaluate, names_in, parse
from mcfqmc.spec.problems import KeyPath, Problem, Problems, excerpt
from mcfqmc.spec.rounding import lost_inside, rounded
from mcfqmc.spec.scalars import plain, read_label, read_number, tidy
from mcfqmc.spec.units import is_infinite


def _text(value: object) -> str:
    return read_label(" ".join(value.split()) if isinstance(value, str) else value)


def read_definitions(value: object) -> dict[str, str]:
    """{NAME: formula}, with names that a formula can use."""
    definitions = read_named(value, _text, limits.NAMES, "{NAME: VALUE}")
    problems = [
        Problem((name,), "cannot be a name: it means the distance or π. Choose another.")
        if name in ("r", "pi")
        else Problem((name,), "is not a name. Use letters, digits and _, starting with a letter.")
        for name in definitions
        if name in ("r", "pi") or not NAME.fullmatch(name)
    ]
    if problems:
        raise Problems(problems)
    return definitions


def read_values(value: object) -> dict[str, float]:
    return read_named(value, read_number, limits.NAMES, "{NAME: NUMBER}")


def _ordered_programs(
    definitions: Mapping[str, str], others: Iterable[str], path: KeyPath
) -> dict[str, Program]:
    """The parsed definitions, each after those that it uses."""
    programs, problems, names = {}, [], [*definitions, *others]
    for name, text in definitions.items():
        try:
            programs[name] = parse(text, names)
        except ValueError as error:
            problems.append(Problem((*path, name), str(error)))
    if problems:
        raise Problems(problems)
    graph = {name: sorted(names_in(p) & programs.keys()) for name, p in programs.items()}
    try:
        return {name: programs[name] for name in graphlib.TopologicalSorter(graph).static_order()}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        text = f"is defined by itself, in the cycle {excerpt(' → '.join(cycle), 200)}."
        raise Problems([Problem((*path, cycle[0]), text)]) from None


def _constant(program: Program, values: Mapping[str, float]) -> float:
    if None in program:
        raise ValueError("must be a number, so it cannot depend on r.")
    with np.errstate(all="ignore"):
        return read_number(float(evaluate(program, math.nan, values)))


def _is_arithmetic(text: str) -> bool:
    """Whether text that is no plain number is a formula, and not a number with a slip in it."""
    if re.fullmatch(r"[+-]?\.?(nan|inf|infinity)", tidy(text)):
        return False
    return bool(re.search(r"^[+-]?\s*[^\W\d]|[*/^(×·÷²³]|[^ed\s]\s*[+-]", tidy(text)))


def read_parameters(value: object) -> tuple[dict[str, float], set[str]]:
    """The values of typed parameters, and the names of those that others of them use."""
    definitions, problems = read_definitions(value), []
    for name, text in definitions.items():
        try:
            if not _is_arithmetic(text):
                definitions[name] = repr(read_number(text))
        except ValueError as error:
            problems.append(Problem((name,), str(error)))
    if problems:
        raise Problems(problems)
    programs, values = _ordered_programs(definitions, (), ()), dict[str, float]()
    for name, program in programs.items():
        try:
            values[name] = _constant(program, values)
        except ValueError as error:
            raise Problems([Problem((name,), str(error))]) from None
    used = set[str]().union(*map(names_in, programs.values()))
    return {name: values[name] for name in definitions}, used


def worked_out(value: object, parameters: Mapping[str, float]) -> tuple[Any, set[str]]:
    """The number that arithmetic such as "-2 * g" gives, and the parameters that it used.

    Anything else comes back as it is, for its key to read or refuse.
    """
    if not isinstance(value, str) or is_infinite(value):
        return value, set()
    suffix = re.match(rf"[+-]?[0-9.]+\s*(?![_eEdD][+-]?[0-9])({NAME.pattern})", plain(value))
    # "41.47 MeV fm^2" is a number with a unit, and "2 g" a product that lacks its sign.
    if not (suffix[1] in parameters if suffix else _is_arithmetic(value)):
        return value, set()
    program = parse(value, list(parameters))
    return _constant(program, parameters), names_in(program)


@lru_cache(maxsize=limits.TERMS + limits.MEASURES)
def _compiled(
    expression: str, where: tuple[tuple[str, str], ...], parameters: tuple[tuple[str, float], ...]
) -> tuple[Radial, frozenset[str]]:
    """The function of r, once it is known to be finite, and the names that it needs."""
    known = dict(parameters)
    for name in known.keys() & dict(where).keys():
        raise Problems([Problem(("where", name), "is also a parameter. Rename one of them.")])
    parts = _ordered_programs(dict(where), known, ("where",))

    def whole(by: Callable[..., Any], r: Array, values: dict[str, Any]) -> Any:
        for name, part in parts.items():
            if name in needed:
                values[name] = by(part, r, values)
        return by(program, r, values)

    def raw(r: Array) -> Array:
        values = np.broadcast_to(whole(evaluate, r, dict(known)), np.shape(r))
        return inside.mended(r, values) if inside else values

    def overflows(r: float) -> bool:
        try:
            with np.errstate(all="ignore", over="raise", under="raise"):
                raw(np.array([r]))
        except FloatingPointError:
            return True
        return False

    try:
        program = parse(expression, [*parts, *known])
        needed = names_in(program)
        for name in reversed(parts):
            needed |= names_in(parts[name]) if name in needed else set()
        with np.errstate(all="ignore"):
            inside = lost_inside(lambda r: whole(rounded, r, {k: (v, 0) for k, v in known.items()}))
            inner, outer = finite_ends(raw, overflows)
    except ValueError as error:
        raise Problems([Problem(("expression",), str(error))]) from None

    def function(r: Array) -> Array:
        with np.errstate(all="ignore"):
            values = raw(r)
        failed = ~np.isfinite(values)
        values = np.where(failed & (r < inner.r), inner.value, values)
        return np.where(failed & (r > outer.r), outer.value, values)

    return function, frozenset(needed.union(*map(names_in, parts.values())))


class Expression(Model):
    """A function of r. `parameters` holds the values of the spec's parameters that it names."""

    derived = ("parameters",)

    expression: Annotated[str, _text]
    where: Annotated[dict[str, str], read_definitions] = NOTHING
    parameters: Annotated[dict[str, float], read_values] = NOTHING

    def completed(self) -> Self:
        names = self._compile()[1]
        used = {name: value for name, value in self.parameters.items() if name in names}
        return self.replaced(parameters=used)

    def __hash__(self) -> int:
        return hash(self.expression)

    def _compile(self) -> tuple[Radial, frozenset[str]]:
        return _compiled(self.expression, tuple(self.where.items()), tuple(self.parameters.items()))

    def evaluated(self, r: Array) -> Array:
        return self._compile()[0](np.asarray(r, dtype=float))
