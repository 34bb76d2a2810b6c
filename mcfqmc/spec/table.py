"""Two columns, r and V, as people, Fortran and spreadsheets write them."""

import csv
import math
import re

from mcfqmc.errors import InputError
from mcfqmc.spec import limits
from mcfqmc.spec.files import split_lines
from mcfqmc.spec.problems import Problems, refusal, shown
from mcfqmc.spec.scalars import numeral, tidy
from mcfqmc.spec.spline import Rows, ordered

_COMMENT = re.compile(r"[#!%]|//")
_NOT_FINITE = re.compile(r"[+-]?\.?(nan|inf|infinity)")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=[0-9])(?=[+-][0-9]{3}$)")


def read_table(text: str, name: str) -> Rows:
    """The rows of a table, with r rising. An InputError names each line that is at fault."""
    lines = _data_lines(text, name)
    _refuse_mixed_marks(lines, name)
    rows, row_lines, faults = [], [], []
    for line, cells in lines:
        try:
            row = _row(cells)
        except ValueError as error:
            faults.append(f"{name}:{line}: {error}")
            continue
        if row is not None:
            rows.append(row)
            row_lines.append(line)
    try:
        table = ordered(tuple(rows))
    except Problems as error:
        faults += [f"{name}:{row_lines[int(p.path[0])]}: this row {p.text}" for p in error.problems]
    except ValueError as error:
        faults = faults or [f"{name}: the table {error}"]
    if faults:
        raise refusal(faults)
    return table


def _data_lines(text: str, name: str) -> list[tuple[int, list[str]]]:
    """The numbers and cells of the lines that are left without comments, titles and headers."""
    lines: list[tuple[int, list[str]]] = []
    for number, line in enumerate(split_lines(text), start=1):
        if number > 3 * limits.TABLE_ROWS or len(lines) > limits.TABLE_ROWS:
            raise InputError(f"{name}: the table is past the limit of {limits.TABLE_ROWS:,} rows.")
        content = _COMMENT.split(line, maxsplit=1)[0]
        if len(content) > limits.TEXT_LENGTH:
            raise InputError(f"{name}:{number}: this line is too long for two numbers, r and V.")
        cells = _cells(tidy(content))
        if not cells:
            continue
        if lines or not _is_title(cells):
            lines.append((number, cells))
        elif len(cells) == 2 and re.match(r"v\b", cells[0]) and re.match(r"r\b", cells[1]):
            raise InputError(f"{name}:{number}: the header puts V before r. Swap the columns.")
    # Tables for Fortran programs often start with their own length.
    if lines and lines[0][1] == [str(len(lines) - 1)]:
        del lines[0]
    return lines


def _cells(line: str) -> list[str]:
    """A comma separates cells only if nothing else does. Otherwise it is a decimal mark."""
    spaced = line.split()
    if ";" in line or "|" in line:
        cells = re.split("[;|]", line)
    elif len(spaced) > 1 and not any(c.startswith(",") or c.endswith(",") for c in spaced):
        cells = spaced
    else:
        cells = next(csv.reader([" ".join(spaced)], skipinitialspace=True), [])
    return [cell for cell in (cell.strip().strip("\"'").strip() for cell in cells) if cell]


def _number(cell: str) -> float | None:
    text = cell.replace(",", ".")
    if number := numeral(text) or ("." in text and numeral(_BARE_EXPONENT.sub("e", text))):
        return float(number)
    return float(text.replace(".", "")) if _NOT_FINITE.fullmatch(text) else None


def _is_title(cells: list[str]) -> bool:
    """Whether a line above the data is prose, and not a first row with a slip in it."""
    if len(cells) <= 2 and _number(cells[0]) is not None:
        return False
    numeric = [
        _number(cell) is not None or bool(re.fullmatch(r"\w?[-+.,0-9]+\w?[-+.,0-9]*", cell))
        for cell in cells
    ]
    return not (all(numeric) and any(_number(cell) is not None for cell in cells))


def _refuse_mixed_marks(lines: list[tuple[int, list[str]]], name: str) -> None:
    """With both marks in one table, 1,234 and 1.234 could each be a thousand times too small."""
    first: dict[str, tuple[int, str]] = {}
    for line, cells in lines:
        for cell in cells:
            for mark in ",.":
                if mark in cell and mark not in first and numeral(re.sub("[.,]", "", cell)):
                    first[mark] = line, cell
    if len(first) == 2:
        (line, comma), (other, point) = first[","], first["."]
        raise InputError(
            f"{name}:{line}: {shown(comma)} has a comma, and {shown(point)} on line {other} has a "
            "point. Use one decimal mark throughout, and no mark for thousands."
        )


def _row(cells: list[str]) -> tuple[float, float] | None:
    numbers = []
    for cell in cells:
        number = _number(cell)
        if number is None:
            raise ValueError(f'{shown(cell)} is not a number. Mend it, or put "#" before a remark.')
        numbers.append(number)
    if len(numbers) != 2:
        hint = " With decimal commas, separate them by a semicolon." if len(numbers) > 2 else ""
        raise ValueError(f"this row has {len(numbers)} column(s). Give two, r and V.{hint}")
    r, value = numbers
    # A program that tabulates a 1/r core from r = 0 writes inf or nan there.
    if r == 0 and not math.isfinite(value):
        return None
    for cell, number in zip(cells, numbers, strict=True):
        if not abs(number) <= limits.MAGNITUDE:
            fault = "NaN" if math.isnan(number) else "infinite or too large"
            raise ValueError(f"{shown(cell)} is {fault}. Give a finite number, or drop the row.")
    return r, value
