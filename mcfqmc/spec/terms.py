"""The terms of a potential. To add a form, subclass `Term` and list the class in `FORMS`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from mcfqmc.arrays import Array, Radial
from mcfqmc.spec import limits
from mcfqmc.spec.fields import Label, Model, Number, Positive, choice, read_choice, read_list
from mcfqmc.spec.formula import parse_formula
from mcfqmc.spec.problems import Problem, Problems, listing, nearest, shown
from mcfqmc.spec.scalars import read_label, read_number
from mcfqmc.spec.spline import Rows, interpolate, ordered

ActsOn = Literal["pairs", "triples", "chains"]
Operator = Literal[
    "spin_exchange", "isospin_exchange", "space_exchange", "sigma_sigma", "tau_tau", "sigma_tau"
]
Channel = Literal["triplet_even", "singlet_even", "triplet_odd", "singlet_odd"]


def _between(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be a list of two species, such as [proton, proton].")
    return read_list(value, read_label, 2)


Between = Annotated[tuple[str, str], BeforeValidator(_between)]


class Term(Model):
    """V(r) = strength · shape(r), and the particles and spin states on which it acts."""

    form: str
    strength: Number
    acts_on: Annotated[ActsOn, choice(ActsOn)] = "pairs"
    between: Between | None = None
    operator: Annotated[Operator, choice(Operator)] | None = None
    channel: Annotated[Channel, choice(Channel)] | None = None

    def values(self, r: Array) -> Array:
        """V at distances r > 0, in an array of the same shape."""
        with np.errstate(all="ignore"):
            return self.strength * self._unit_values(r)

    def chain_factors(self) -> tuple[float, Radial]:
        """The strength and u of `strength · u(r_ij) u(r_ik)`."""
        return self.strength, self._unit_values

    def shape(self, r: Array) -> Array:
        """The form at strength 1."""
        raise NotImplementedError

    def _unit_values(self, r: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.shape(np.asarray(r, dtype=float))


class _Decaying(Term):
    alternatives = (("range", "exponent"),)

    range: Positive | None = None
    exponent: Positive | None = None

    def _decay(self, r: Array, power: int) -> Array:
        """exp(-(r/range)^power) or exp(-exponent r^power)."""
        if self.range is not None:
            return np.exp(-((r / self.range) ** power))
        assert self.exponent is not None
        return np.exp(-self.exponent * r**power)


class Gaussian(_Decaying):
    def shape(self, r: Array) -> Array:
        return self._decay(r, 2)


class Exponential(_Decaying):
    def shape(self, r: Array) -> Array:
        return self._decay(r, 1)


class Yukawa(_Decaying):
    def shape(self, r: Array) -> Array:
        return self._decay(r, 1) / r


class Coulomb(Term):
    def shape(self, r: Array) -> Array:
        return 1 / r


def _expression(value: object) -> str:
    text = read_label(" ".join(value.split()) if isinstance(value, str) else value)
    parse_formula(text)
    return text


class Formula(Term):
    strength: Number = 1.0
    expression: Annotated[str, BeforeValidator(_expression)]

    def shape(self, r: Array) -> Array:
        return parse_formula(self.expression)(r)


def _row(value: object) -> tuple[float, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be a list of two numbers, r and V.")
    return read_list(value, read_number, 2)


def _rows(value: object) -> tuple[tuple[float, ...], ...]:
    return read_list(value, _row, limits.TABLE_ROWS)


class Table(Term):
    """`rows` holds (r, V) with r rising. The loader fills it in from `file`."""

    alternatives = (("file", "rows"),)

    strength: Number = 1.0
    file: Label | None = None
    rows: Annotated[Rows, BeforeValidator(_rows), AfterValidator(ordered)] = ()

    def shape(self, r: Array) -> Array:
        return interpolate(self.rows)(r)


FORMS: dict[str, type[Term]] = {
    "gaussian": Gaussian,
    "exponential": Exponential,
    "yukawa": Yukawa,
    "coulomb": Coulomb,
    "formula": Formula,
    "table": Table,
}


def form_of(data: object) -> str:
    """The form that a typed term names, which decides what its other keys may be."""
    if not isinstance(data, dict):
        raise ValueError(
            f"must be a term such as {{form: coulomb, strength: 1}}, not {shown(data)}."
        )
    if data.get("form") is None:
        for key in data:
            if key != "form" and (meant := nearest(key, ["form", "preset"])) and key != meant:
                raise Problems([Problem((key,), f'is not a key. Did you mean "{meant}"?')])
        raise Problems([Problem(("form",), f"is missing. Add one of {listing(FORMS)}.")])
    try:
        return read_choice(data["form"], list(FORMS))
    except ValueError as error:
        raise Problems([Problem(("form",), str(error))]) from None


def read_term(data: object) -> Term:
    """A term of the class that its `form` names."""
    if isinstance(data, Term):
        return data
    form = form_of(data)
    assert isinstance(data, dict)
    return FORMS[form].model_validate(data | {"form": form})
