"""Named columns with their units, and what a reader must know about them."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcfqmc.analysis.pool import jackknife_error
from mcfqmc.arrays import Array

SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("0123456789-/", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᐟ")


def superscript(number: int | Fraction) -> str:
    return str(number).translate(_SUPERSCRIPTS)


class Unavailable(Exception):
    """The run does not hold what a table needs. The text says why, and how to get it."""


class Unit(NamedTuple):
    """A power of one of the spec's unit labels."""

    label: str
    power: int | Fraction = 1

    def text(self, typeset: bool = False) -> str:
        if self.power == 1:
            return self.label
        base = self.label if self.label.isalpha() else f"({self.label})"
        return base + (superscript(self.power) if typeset else f"^({self.power})")


class Column(NamedTuple):
    """`label` is what a figure calls it."""

    values: Array
    unit: Unit | None = None
    label: str = ""


Columns = dict[str, Column]


@dataclass(frozen=True, eq=False)
class Table:
    """Column NAME may come with NAME_error, and with NAME_exact from the deterministic solver."""

    columns: Columns
    note: str = ""

    def __getitem__(self, name: str) -> Array:
        return self.columns[name].values

    def where(self, name: str, value: object) -> "Table":
        """The rows in which a column has this value."""
        rows = self[name] == value
        return Table({key: c._replace(values=c.values[rows]) for key, c in self.columns.items()})


def quantity(name: str, column: Column, errors: Array, exact: Array | None = None) -> Columns:
    found = {name: column, f"{name}_error": column._replace(values=errors)}
    return found if exact is None else found | {f"{name}_exact": column._replace(values=exact)}


def jackknifed(name: str, samples: Column, exact: Array | None = None) -> Columns:
    """A quantity from values whose first axis is the jackknife's."""
    values = samples.values
    return quantity(name, samples._replace(values=values[0]), jackknife_error(values), exact)


def stacked(key: str, groups: Mapping[str, Columns] | Mapping[int, Columns]) -> Columns:
    """Groups of the same columns, one under another, told apart by a first column `key`."""
    every = list(groups.values())
    counts = [len(next(iter(group.values())).values) for group in every]
    return {key: Column(np.repeat(list(groups), counts))} | {
        name: column._replace(values=np.concatenate([group[name].values for group in every]))
        for name, column in every[0].items()
    }


def single_row(cells: Mapping[str, tuple[ArrayLike | None, Unit | None]]) -> Columns:
    return {
        name: Column(np.array([np.nan if value is None else value]), unit)
        for name, (value, unit) in cells.items()
    }
