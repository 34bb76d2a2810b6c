"""The terms of a potential. To add a form, subclass `Term` and list the class in `FORMS`."""

from typing import Annotated, ClassVar, Literal

import numpy as np

from mcfqmc.arrays import Array, Radial
from mcfqmc.spec import limits
from mcfqmc.spec.curves import CURVES
from mcfqmc.spec.expressions import Expression
from mcfqmc.spec.fields import Label, Model, Number, Positive, choice, read_choice, read_list
from mcfqmc.spec.problems import Problem, Problems, listing, nearest, shown
from mcfqmc.spec.scalars import read_integer, read_label, read_number
from mcfqmc.spec.spline import Rows, ordered
from mcfqmc.spec.tabulated import Beyond, Interpolation, curve_through, tabulated

ActsOn = Literal["pairs", "triples", "chains", "particles"]
Operator = Literal[
    "spin_exchange",
    "isospin_exchange",
    "space_exchange",
    "sigma_sigma",
    "tau_tau",
    "sigma_tau",
    "tensor",
    "tensor_tau",
    "spin_orbit",
    "spin_orbit_tau",
]
NONCENTRAL = ("tensor", "tensor_tau", "spin_orbit", "spin_orbit_tau")
Channel = Literal["triplet_even", "singlet_even", "triplet_odd", "singlet_odd"]


def _between(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be a list of two species, such as [proton, proton].")
    return read_list(value, read_label, 2)


Between = Annotated[tuple[str, str], _between]


class Term(Model):
    """V(r) = strength · shape(r), and the particles and spin states on which it acts."""

    form: str
    strength: Number
    acts_on: Annotated[ActsOn, choice(ActsOn)] = "pairs"
    between: Between | None = None
    species: Label | None = None
    operator: Annotated[Operator, choice(Operator)] | None = None
    channel: Annotated[Channel, choice(Channel)] | None = None

    def values(self, r: Array) -> Array:
        """V at distances r > 0, in an array of the same shape. A steep wall may overflow."""
        if self.strength == 0:
            return np.zeros(np.shape(r))
        with np.errstate(all="ignore"):
            return self.strength * self._unit_values(r)

    def chain_factors(self) -> tuple[float, Radial]:
        """The strength and u of `strength · u(r_ij) u(r_ik)`."""
        return self.strength, self._unit_values

    def shape(self, r: Array) -> Array:
        """The form at strength 1."""
        raise NotImplementedError

    def converted(self, energy: float, length: float) -> "Term":
        """The same V in other units, in which the old ones are `energy` and `length`.

        Only the forms that named potentials use need it.
        """
        raise NotImplementedError

    def _unit_values(self, r: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.shape(np.asarray(r, dtype=float))


class _Decaying(Term):
    alternatives = (("range", "exponent"),)
    power_of_r: ClassVar[int] = 1

    range: Positive | None = None
    exponent: Positive | None = None

    def converted(self, energy: float, length: float) -> Term:
        changes = {
            "strength": self.strength * energy,
            "range": self.range and self.range * length,
            "exponent": self.exponent and self.exponent / length**self.power_of_r,
        }
        return self.replaced(**changes)

    def shape(self, r: Array) -> Array:
        """exp(-(r/range)^p) or exp(-exponent r^p), where p is `power_of_r`."""
        if self.range is not None:
            return np.exp(-((r / self.range) ** self.power_of_r))
        assert self.exponent is not None
        return np.exp(-self.exponent * r**self.power_of_r)


class Gaussian(_Decaying):
    power_of_r = 2


class Exponential(_Decaying):
    pass


class Yukawa(_Decaying):
    def shape(self, r: Array) -> Array:
        return super().shape(r) / r

    def converted(self, energy: float, length: float) -> Term:
        return super().converted(energy * length, length)


class Coulomb(Term):
    def shape(self, r: Array) -> Array:
        return 1 / r

    def converted(self, energy: float, length: float) -> Term:
        return self.replaced(strength=self.strength * energy * length)


class Power(Term):
    power: Number

    def shape(self, r: Array) -> Array:
        return r**self.power


class Morse(Term):
    strength: Number = 1.0
    depth: Number
    exponent: Positive
    minimum: Number

    def shape(self, r: Array) -> Array:
        decay = np.exp(-self.exponent * (r - self.minimum))
        return self.depth * decay * (decay - 2)


class LennardJones(Term):
    strength: Number = 1.0
    epsilon: Number
    sigma: Positive

    def shape(self, r: Array) -> Array:
        sixth = (self.sigma / r) ** 6
        return 4 * self.epsilon * sixth * (sixth - 1)


class Published(Term):
    """A curve of a named potential. `strength` and `range` are the units that it was given in."""

    strength: Number = 1.0
    curve: Annotated[str, lambda value: read_choice(value, list(CURVES))]
    range: Positive = 1.0

    def shape(self, r: Array) -> Array:
        return CURVES[self.curve](r / self.range)

    def converted(self, energy: float, length: float) -> Term:
        changes = {"strength": self.strength * energy, "range": self.range * length}
        return self.replaced(**changes)


class Formula(Expression, Term):
    strength: Number = 1.0

    def shape(self, r: Array) -> Array:
        return self.evaluated(r)


class Measure(Expression):
    """A function of r whose expectation is wanted, summed over pairs or over particles."""

    acts_on: Annotated[Literal["pairs", "particles"], choice(Literal["pairs", "particles"])] = (
        "pairs"
    )
    between: Between | None = None
    species: Label | None = None

    def values(self, r: Array) -> Array:
        return self.evaluated(r)


def _row(value: object) -> tuple[float, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be a list of two numbers, r and V.")
    return read_list(value, read_number, 2)


def _rows(value: object) -> tuple[tuple[float, ...], ...]:
    return read_list(value, _row, limits.TABLE_ROWS)


def _column(value: object) -> int | str:
    name = read_label(value)
    return read_integer(name, 1, limits.TEXT_LENGTH) if name.lstrip("-").isdecimal() else name


def _columns(value: object) -> tuple[int | str, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be a list of two, those of r and V: by name, or by number from 1.")
    return read_list(value, _column, 2)


class TableUnits(Model):
    """Those of a table's columns, where they are not the spec's."""

    energy: Label | None = None
    length: Label | None = None


class Table(Term):
    """`rows` holds (r, V) in the spec's units, with r rising. The loader reads it from `file`."""

    alternatives = (("file", "rows"),)

    strength: Number = 1.0
    file: Label | None = None
    rows: Annotated[Rows, _rows, ordered] = ()
    columns: Annotated[tuple[int | str, int | str] | None, _columns] = None
    units: TableUnits | None = None
    beyond: Annotated[Beyond, choice(Beyond)] = "zero"
    interpolation: Annotated[Interpolation, choice(Interpolation)] = "auto"

    def shape(self, r: Array) -> Array:
        return tabulated(self.rows, self.beyond, self.interpolation)(r)

    @property
    def is_plain_spline(self) -> bool:
        """Either by request, or because the rows are so smooth that nothing needs mending."""
        return self.interpolation == "spline" or curve_through(self.rows).is_plain_spline


FORMS: dict[str, type[Term]] = {
    "gaussian": Gaussian,
    "exponential": Exponential,
    "yukawa": Yukawa,
    "coulomb": Coulomb,
    "power": Power,
    "morse": Morse,
    "lennard_jones": LennardJones,
    "formula": Formula,
    "table": Table,
    "published": Published,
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
    return FORMS[form].read(data | {"form": form})
