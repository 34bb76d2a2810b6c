"""Two columns, r and V, as people, Fortran and spreadsheets write them."""

import csv
import math
import re
from typing import NamedTuple

from mcfqmc.errors import InputError
from mcfqmc.spec import limits
from mcfqmc.spec.files import split_lines
from mcfqmc.spec.problems import Problems, refusal, shown
from mcfqmc.spec.scalars import numeral, tidy
from mcfqmc.spec.spline import Rows, ordered

# A spreadsheet's #N/A or #DIV/0! is a broken cell, not a comment.
_BROKEN_CELL = re.compile(r"#(N/A|DIV/0(?=!)|VALUE(?=!)|NUM(?=!)|REF(?=!)|NAME(?=\?))[!?]?")
_COMMENT = re.compile(r"[#!]|(?<!\S)%|//")
_UNIT = re.compile(r"\s*(\(.*?\)|\[.*?\])")
_DECIMAL_COMMA = re.compile(r'"?[+-]?[0-9]+,[0-9]+([ed][+-]?[0-9]+)?"?')
_NOT_FINITE = re.compile(r"[+-]?\.?(nan|inf|infinity)")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=[0-9])(?=[+-][0-9]{3}$)")
# In fixed-width output, a minus sign can take up the only space between two columns.
_PACKED = re.compile(r"(?<=[0-9][ed][+-][0-9]{2})(?=-)")


class _Columns(NamedTuple):
    """The positions of r and V among the `total` cells of a row."""

    r: int = 0
    v: int = 1
    total: int = 2


def read_table(text: str, name: str) -> Rows:
    """The rows of a table, with r rising. An InputError names each line that is at fault."""
    lines, columns = _data_lines(text, name)
    _refuse_mixed_marks(lines, columns, name)
    rows, row_lines, faults = [], [], []
    for line, cells in lines:
        try:
            row = _row(cells, columns)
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


def _data_lines(text: str, name: str) -> tuple[list[tuple[int, list[str]]], _Columns]:
    """The numbers and cells of the lines that are not comments, titles or headers."""
    lines: list[tuple[int, list[str]]] = []
    named = None
    for number, line in enumerate(split_lines(text), start=1):
        if number > 3 * limits.TABLE_ROWS or len(lines) > limits.TABLE_ROWS:
            raise InputError(f"{name}: the table is past the limit of {limits.TABLE_ROWS:,} rows.")
        content = tidy(_COMMENT.split(_BROKEN_CELL.sub(r"\1", line), maxsplit=1)[0])
        if len(content) > limits.TEXT_LENGTH:
            raise InputError(f"{name}:{number}: this line is too long for two numbers, r and V.")
        cells = _cells(content)
        if not cells:
            continue
        fits_header = named and len(cells) == named.total and _number(cells[named.r]) is not None
        if lines or fits_header or not _is_title(cells):
            lines.append((number, cells))
        else:
            named = _named_columns(content) or named
    # Tables for Fortran programs often start with their own length.
    if lines and lines[0][1] == [str(len(lines) - 1)]:
        del lines[0]
    # A title may speak of r and V too, but then its words do not match the columns in number.
    is_header = named is not None and any(len(cells) == named.total for _, cells in lines[:3])
    return lines, named if named and is_header else _Columns()


def _named_columns(header: str) -> _Columns | None:
    """The columns that a header such as "n, r (fm), V(r)" calls r and V."""
    names = [re.split(r"[\s/]", cell)[0] for cell in _cells(_UNIT.sub("", header))]
    if names.count("r") == names.count("v") == 1:
        return _Columns(names.index("r"), names.index("v"), len(names))
    return None


def _cells(line: str) -> list[str]:
    """A comma separates cells unless something else does. Then it is a decimal mark."""
    spaced = _PACKED.sub(" ", line).split()
    if ";" in line or "|" in line:
        cells = re.split("[;|]", line)
    elif len(spaced) > 1 and all(_DECIMAL_COMMA.fullmatch(c) for c in spaced if "," in c):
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
    numbers = [_number(cell) is not None for cell in cells]
    if len(cells) <= 2:
        # "Table 1" is a title, and "n/a 1.5" is a row.
        is_caption = cells[0].isalpha() and cells[-1].isdigit()
        return is_caption or not any(numbers)
    # Rows of a wider table may carry a label, but "u = 0.9 fit" has too few numbers for one.
    return sum(numbers) < 2 or len(cells) - sum(numbers) > 1


def _refuse_mixed_marks(lines: list[tuple[int, list[str]]], columns: _Columns, name: str) -> None:
    """With both marks in one table, 1,234 and 1.234 could each be a thousand times too small."""
    first: dict[str, tuple[int, str]] = {}
    for line, cells in lines:
        for cell in (cells[columns.r], cells[columns.v]) if len(cells) == columns.total else ():
            for mark in ",.":
                if mark in cell and mark not in first and numeral(re.sub("[.,]", "", cell)):
                    first[mark] = line, cell
    if len(first) == 2:
        (line, comma), (other, point) = first[","], first["."]
        raise InputError(
            f"{name}:{line}: {shown(comma)} has a comma, and {shown(point)} on line {other} has a "
            "point. Use one decimal mark throughout, and no mark for thousands."
        )


def _row(cells: list[str], columns: _Columns) -> tuple[float, float] | None:
    if len(cells) != columns.total:
        hint = f"The table needs {columns.total} in each."
        if len(cells) > columns.total:
            hint += " Name r and V in a header, or use semicolons if the commas mark decimals."
        raise ValueError(f"this row has {len(cells)} column(s). {hint}")
    cells = [cells[columns.r], cells[columns.v]]
    numbers = []
    for cell in cells:
        number = _number(cell)
        if number is None:
            raise ValueError(f'{shown(cell)} is not a number. Mend it, or put "#" before a remark.')
        numbers.append(number)
    r, value = numbers
    # A program that tabulates a 1/r core from r = 0 writes inf or nan there.
    if r == 0 and not math.isfinite(value):
        return None
    for cell, number in zip(cells, numbers, strict=True):
        if not abs(number) <= limits.MAGNITUDE:
            fault = "NaN" if math.isnan(number) else "infinite or too large"
            raise ValueError(f"{shown(cell)} is {fault}. Give a finite number, or drop the row.")
    return r, value
