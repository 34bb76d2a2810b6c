"""What one line of a table is: a title, a row, or a row with a slip in it."""

import math
import re

from mcfqmc.spec import limits
from mcfqmc.spec.problems import shown
from mcfqmc.spec.table_cells import Line, number_in
from mcfqmc.spec.table_header import headers, usual_column

LAMMPS = re.compile(r"\s*N\s+([0-9]{1,9})(\s+(R|RSQ|BITMAP|FPRIME|FP|EQ)\b.*)?")


def is_title(line: Line) -> bool:
    """Whether a line above the data is prose, and not a first row with a slip in it."""
    cells = line.filled
    numbers = [number_in(cell) is not None for cell in cells]
    if LAMMPS.fullmatch(line.text):
        return True
    if line.runs_together and len(cells) <= 2 and any(c.isdigit() for c in line.text):
        return _is_date_or_version(cells[0])
    if len(cells) <= 2:
        # "Table 1" is a title, and "n/a 1.5" is a row.
        is_caption = cells[0].isalpha() and cells[-1].isdigit() and len(cells) == 2
        return is_caption or not any(numbers)
    # Rows of a wider table may carry a label, but "u = 0.9 fit" has too few numbers for one.
    return sum(numbers) < 2 or len(cells) - sum(numbers) > 1


def fits_header(line: Line, above: list[Line]) -> bool:
    """Whether a line with words in it has a number under the title r."""
    return any(
        len(header) == len(line.cells)
        and (r := usual_column(header, "length")) is not None
        and usual_column(header, "energy") is not None
        and number_in(line.cells[r]) is not None
        for header in headers([each for each in above if each.filled])
    )


def _is_date_or_version(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,2}\.[0-9]{1,2}\.(19|20)?[0-9]{1,2}", cell))


def starts_like_a_row(line: Line) -> bool:
    """Unlike "2024 fit" and "1S0 channel", "0.0 n/a n/a" and "0 -60 deep core" may be data."""
    start = [re.match(r"[+-]?[0-9]*([.,]?)[0-9]", cell) for cell in line.filled[:2]]
    if not start or not start[0] or _is_date_or_version(line.filled[0]):
        return False
    return bool(start[0][1] or line.filled[0] == "0" or (len(start) == 2 and start[1]))


def row_of(line: Line, places: tuple[int, int], width: int) -> tuple[float, float] | None:
    if line.runs_together and len(line.cells) <= width:
        raise ValueError(
            f"{shown(line.text.strip())} has fields that touch or overflow, and the other rows do "
            "not show where they part. Write the table with wider fields."
        )
    if len(line.cells) != width:
        hint = f"The table needs {width} in each."
        if len(line.cells) > width:
            hint += (
                " Choose r and V with the term's columns, as in columns: [1, 2], or use semicolons"
                " if the commas mark decimals."
            )
        raise ValueError(f"this row has {len(line.cells)} column(s). {hint}")
    cells, numbers = [line.cells[n] for n in places], list[float]()
    for cell in cells:
        # pandas writes nothing for a NaN, and R writes NA.
        is_missing = numbers == [0] and cell in ("", "na")
        number = math.nan if is_missing else number_in(cell)
        if number is None:
            what = shown(cell) if cell else "an empty cell"
            raise ValueError(f'{what} is not a number. Mend it, or put "#" before a remark.')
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
