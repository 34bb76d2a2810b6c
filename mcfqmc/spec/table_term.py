"""A typed table → one with its rows, in the spec's units."""

from typing import Any

import numpy as np

from mcfqmc.errors import InputError
from mcfqmc.spec import limits
from mcfqmc.spec.context import Context
from mcfqmc.spec.files import read_text
from mcfqmc.spec.problems import KeyPath, Problem
from mcfqmc.spec.table import read_table
from mcfqmc.spec.table_doubts import doubts_of_ends
from mcfqmc.spec.tabulated import tail_power
from mcfqmc.spec.terms import Table, TableUnits
from mcfqmc.spec.units import Quantity, Units, conversion, unit_named


def filled_table(
    context: Context, term: Table, typed: dict[str, Any], units: Units, path: KeyPath
) -> Table:
    """If a fault is noted, the table may come back without rows."""
    given = term.units or TableUnits()
    own = Units(energy=given.energy or units.energy, length=given.length or units.length)
    if term.file is not None:
        term = _with_file(context, term, term.file, own, path)
    elif term.columns is not None:
        context.note([Problem(("columns",), "applies only to a file. Each row is [r, V].")], path)
    converted = context.attempt(lambda t: _converted(t, own, units), term, (*path, "units"))
    if converted is None or not converted.rows:
        return term
    if converted.beyond == "power" and tail_power(*np.array(converted.rows).T) is None:
        text = (
            "cannot be power: the last rows reach zero or cross it. Use zero, or drop those rows."
        )
        context.note([Problem(("beyond",), text)], path)
    for doubt in doubts_of_ends(converted, cut_is_meant=typed.get("beyond") is not None):
        context.warn(path, f"is a table that {doubt}")
    return converted


def _with_file(context: Context, term: Table, name: str, own: Units, path: KeyPath) -> Table:
    file = context.file(name, (*path, "file"))
    if file is None:
        return term
    try:
        found = read_table(read_text(file, limits.TABLE_BYTES).text, name, term.columns)
    except ValueError as error:
        context.note([Problem(("file",), f'"{name}" {error}')], path)
        return term
    except InputError as error:
        context.faults.append((context.root.find(path).line, str(error)))
        return term
    context.warnings += found.warnings
    for quantity, named in found.units.items():
        taken = getattr(own, quantity)
        if named and unit_named(taken, quantity) not in named:
            context.warn(path, _other_unit(quantity, named[0], taken))
    return term.replaced(file=str(file), rows=found.rows)


def _other_unit(quantity: Quantity, named: str, taken: str) -> str:
    return (
        f"is a table whose header gives the unit {named}, but its {quantity} is read in {taken}. "
        f"If the header is right, set units: {{{quantity}: {named}}} on the term."
    )


def _converted(term: Table, own: Units, units: Units) -> Table:
    energy = conversion(own.energy, units.energy, "energy")
    length = conversion(own.length, units.length, "length")
    rows = tuple((r * length, v * energy) for r, v in term.rows)
    if rows != term.rows:
        rows = Table.read({"form": "table", "rows": rows}).rows  # within the limits
    # Rows that were typed are written out converted, so their units must not apply again.
    return term.replaced(rows=rows, units=term.units if term.file else None)
