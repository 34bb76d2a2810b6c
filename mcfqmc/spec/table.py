"""A text file → the rows (r, V) of a table.

No line that could be data is skipped in silence, and no header is read as data in silence.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from mcfqmc.errors import InputError
from mcfqmc.spec import limits
from mcfqmc.spec.files import split_lines
from mcfqmc.spec.problems import Problems, listing, refusal, shown
from mcfqmc.spec.scalars import numeral
from mcfqmc.spec.spline import FEWEST_ROWS, Rows, ordered
from mcfqmc.spec.table_cells import Line, number_in, read_line, with_fields_parted
from mcfqmc.spec.table_header import (
    Header,
    headers,
    named_column,
    unit_of_column,
    units_in_prose,
    usual_column,
)
from mcfqmc.spec.table_lines import LAMMPS, fits_header, is_title, row_of, starts_like_a_row
from mcfqmc.spec.units import Quantity

Columns = tuple[int | str, int | str]
"""Those of r and V, by name or by number from 1."""

_QUANTITIES: tuple[Quantity, Quantity] = ("length", "energy")
_NEAREST_LINES = 200  # above the data, in which a header and units are looked for


class TableFile(NamedTuple):
    """`units` lists those that the file itself names, for "length" and for "energy"."""

    rows: Rows
    units: dict[Quantity, list[str]]
    warnings: list[str]


def read_table(text: str, name: str, columns: Columns | None = None) -> TableFile:
    """The rows have r rising. An InputError names each line that is at fault."""
    reader = _Reader(text, name, columns)
    places = reader.places()
    reader.drop_numeric_header(places)
    return TableFile(reader.rows(places), reader.units(places), reader.warnings)


class _Reader:
    def __init__(self, text: str, name: str, columns: Columns | None) -> None:
        self.name, self.columns = name, columns
        self.above: list[Line] = []
        self.data: list[Line] = []
        self.warnings: list[str] = []
        self._sort_lines(text)
        self.above = self.above[-_NEAREST_LINES:]
        self.data = with_fields_parted(self.data)
        self._drop_count()
        self._transpose()
        self._align()

    def _warn(self, line: Line, text: str) -> None:
        if len(self.warnings) < limits.ERRORS_SHOWN:
            self.warnings.append(f"{self.name}:{line.number}: {shown(line.text.strip())} {text}")

    def _sort_lines(self, text: str) -> None:
        for number, typed in enumerate(split_lines(text), start=1):
            if number > 3 * limits.TABLE_ROWS or len(self.data) > limits.TABLE_ROWS + 1:
                raise self._too_long()
            line = read_line(number, typed)
            if self.data:
                self.data += [line] if line.filled else []
            elif line.filled and (not is_title(line) or fits_header(line, self.above[-2:])):
                self.data.append(line)
            elif line.filled or line.comment:
                self.above.append(line)
                if starts_like_a_row(line):
                    self._warn(line, 'was skipped as a title. Mend it if it is a row, or add "#".')

    def _too_long(self) -> InputError:
        return InputError(
            f"{self.name}: the table is past the limit of {limits.TABLE_ROWS:,} rows."
        )

    def _drop_count(self) -> None:
        """Tables for Fortran programs often start with their own length, and perhaps the step."""
        if len(self.data) < 3 or self.data[0].filled[0] != str(len(self.data) - 1):
            return
        second, third = (number_in(line.filled[0]) or 0 for line in self.data[1:3])
        if len(self.data[0].filled) == 1 or second < min(third, len(self.data) - 1):
            del self.data[0]

    def _transpose(self) -> None:
        """numpy.savetxt(file, (r, V)) writes all of r in one line, and all of V in the next."""
        if len(self.data) != 2 or self.columns:
            return
        radii, values = (line.filled for line in self.data)
        if len(radii) > limits.TABLE_ROWS:
            raise self._too_long()
        if len(radii) == len(values) >= FEWEST_ROWS:
            self.data = [
                replace(self.data[0], cells=row) for row in zip(radii, values, strict=True)
            ]

    def _align(self) -> None:
        """Keep empty cells only if all rows have equally many cells, as a spreadsheet's do."""
        self.is_grid = len({len(line.cells) for line in self.data}) == 1
        if self.is_grid and len({len(line.filled) for line in self.data}) == 1:
            self.is_grid = len({tuple(map(bool, line.cells)) for line in self.data}) == 1
        if not self.is_grid:
            self.data = [replace(line, cells=line.filled) for line in self.data]
        widths = Counter(len(line.cells) for line in self.data)
        self.width = widths.most_common(1)[0][0] if widths else 2
        self.used = [
            n
            for n in range(self.width)
            if not self.is_grid or any(row.cells[n] for row in self.data)
        ]

    def _headers(self) -> Iterator[Header]:
        """Those with a title for each column. A title's words rarely match them in number."""
        first = self.data[:1] if self.data and _counts(self.data[0].filled) else []
        for header in headers(self.above + first):
            titles = list(filter(None, header))
            if len(header) == self.width:
                yield header
            # R and pandas give their column of row numbers no title.
            elif len(self.used) - len(titles) in ((0, 1) if self._starts_with_index else (0,)):
                by_place = dict(zip(reversed(self.used), reversed(titles), strict=False))
                yield [by_place.get(n, "") for n in range(self.width)]

    def _column(self, place: int) -> list[float | None]:
        """Without the first line, which may be a header."""
        rows = [line for line in self.data[1:] if len(line.cells) == self.width]
        return [number_in(line.cells[place]) for line in rows]

    @cached_property
    def _starts_with_index(self) -> bool:
        rows = [line for line in self.data[1:] if len(line.cells) == self.width]
        return len(self.used) > 2 and all(line.cells[self.used[0]].isdecimal() for line in rows)

    def _could_be_r(self, place: int) -> bool:
        r = [x for x in self._column(place) if x is not None]
        return bool(r) and min(r) >= 0 and r[0] != r[-1] and r in (sorted(r), sorted(r)[::-1])

    def places(self) -> tuple[int, int]:
        """Those of r and V among the cells of a row."""
        if self.columns:
            return self._given_places(self.columns)
        for header in self._headers():
            r, v = (usual_column(header, quantity) for quantity in _QUANTITIES)
            if r is not None and v is not None and (len(self.used) > 2 or self._could_be_r(r)):
                return r, v
        if len(self.used) == 2:
            if any(named_column(header, "r") == self.used[1] for header in self._headers()):
                self._warn(self.data[0], "was read as r and V, though r heads the second column.")
            return self.used[0], self.used[1]
        if len(self.used) > 2 and self._starts_with_index and self._could_be_r(self.used[1]):
            if self._is_lammps():
                return self.used[1], self.used[2]
            if len(self.used) == 3:
                titles = (header[self.used[0]].lower() for header in self._headers())
                if not set(titles) & {"", "i", "n", "index"}:
                    text = "starts with a count, so r and V are taken from the next two columns."
                    self._warn(self.data[0], f"{text} Set columns: [2, 3], or others, to be sure.")
                return self.used[1], self.used[2]
        self.width, self.data = 2, [replace(line, cells=line.filled) for line in self.data]
        return 0, 1

    def _is_lammps(self) -> bool:
        """Whether "N 500 R 1.0 10.0" stands above the data, which must then have that length."""
        titles = [line for line in self.above if line.filled]
        found = LAMMPS.fullmatch(titles[-1].text) if titles else None
        if found and int(found[1]) != len(self.data):
            raise InputError(
                f"{self.name}:{titles[-1].number}: this line announces {found[1]} rows, but "
                f"{len(self.data)} lines follow. The file must hold one whole section."
            )
        return bool(found)

    def _given_places(self, columns: Columns) -> tuple[int, int]:
        for header in (*self._headers(), []):
            r, v = (c - 1 if isinstance(c, int) else named_column(header, c) for c in columns)
            if r is None or v is None:
                continue
            if max(r, v) >= self.width or r == v:
                raise InputError(
                    f"{self.name}: columns asks for numbers {r + 1} and {v + 1}, but needs two "
                    f"different ones of the table's {self.width}."
                )
            return r, v
        names = listing((shown(name) for name in columns if isinstance(name, str)), "and")
        titles = [shown(title) for title in next(self._headers(), [])[:20] if title]
        has = f"The titles are {listing(titles, 'and')}." if titles else "There is no header."
        raise InputError(
            f"{self.name}: columns asks for {names}, but no header has one column of each such "
            f"title. {has} Columns can also be given by number, from 1."
        )

    def drop_numeric_header(self, places: tuple[int, int]) -> None:
        """pandas calls columns without names 0 and 1, which could also be the row V(0) = 1."""
        if len(self.data) < FEWEST_ROWS or not _counts((line := self.data[0]).filled):
            return
        if len(line.filled) < len(self.used):
            del self.data[0]
            return
        try:
            rows = [row_of(each, places, self.width) for each in self.data[:4]]
        except ValueError:
            return
        if None in rows or any(_named(header, places) for header in self._headers()):
            return
        (r0, v0), (r1, v1), (r2, v2), (r3, v3) = (row for row in rows if row)
        if len({r1, r2, r3}) < 3:
            return
        if (r1 - r0) * (r2 - r1) <= 0:
            del self.data[0]
            return
        slope, next_slope = (v2 - v1) / (r2 - r1), (v3 - v2) / (r3 - r2)
        bend = (next_slope - slope) / (r3 - r1) * (r0 - r1) * (r0 - r2)
        if abs(v1 + slope * (r0 - r1) + bend - v0) <= min(abs(bend), 0.1) + 0.01:
            return  # the other rows lead straight to it
        is_near = abs(v0 - v1) <= min(2 * abs(slope * (r1 - r0)), 1.0) or 0 <= v2 < v1 < v0
        is_delimited = bool(re.search(r"[,;\t]", line.text))
        if is_delimited and not is_near and (v1 % 1 or v2 % 1 or "." in self.data[1].text):
            del self.data[0]
            self._warn(line, f"was skipped as a header. If it is a row, write its r as {r0:.1f}.")
        elif is_delimited or not is_near:
            self._warn(line, f'was read as a row. Write its r as {r0:.1f}, or "#" before a header.')

    def rows(self, places: tuple[int, int]) -> Rows:
        self._refuse_mixed_marks(places)
        name, rows, row_lines, faults = self.name, [], [], []
        for line in self.data:
            try:
                row = row_of(line, places, self.width)
            except ValueError as error:
                faults.append(f"{name}:{line.number}: {error}")
                continue
            if row is not None:
                rows.append(row)
                row_lines.append(line.number)
        if len(rows) > limits.TABLE_ROWS:
            raise self._too_long()
        try:
            table = ordered(tuple(rows))
        except Problems as error:
            faults += [
                f"{name}:{row_lines[int(p.path[0])]}: this row {p.text}" for p in error.problems
            ]
        except ValueError as error:
            faults = faults or [f"{name}: the table {error}"]
        if faults:
            raise refusal(faults)
        return table

    def _refuse_mixed_marks(self, places: tuple[int, int]) -> None:
        """With both marks in a table, 1,234 and 1.234 could each be a thousand times too small."""
        first: dict[str, tuple[int, str]] = {}
        for line in self.data:
            for cell in (line.cells[n] for n in places) if len(line.cells) == self.width else ():
                for mark in ",.":
                    if mark in cell and mark not in first and numeral(re.sub("[.,]", "", cell)):
                        first[mark] = line.number, cell
        if len(first) == 2:
            (number, comma), (other, point) = first[","], first["."]
            raise InputError(
                f"{self.name}:{number}: {shown(comma)} has a comma, and {shown(point)} on line "
                f"{other} has a point. Use one decimal mark throughout, and no mark for thousands."
            )

    def units(self, places: tuple[int, int]) -> dict[Quantity, list[str]]:
        """A column's own title counts before anything else that is written above the data."""
        found = {}
        for quantity, place in zip(_QUANTITIES, places, strict=True):
            titles = (header[place] for header in self._headers() if place < len(header))
            own = [unit for title in titles if (unit := unit_of_column(title, quantity))]
            found[quantity] = own[:1] or units_in_prose(self.above, quantity)
        return found


def _named(header: Header, places: tuple[int, int]) -> bool:
    return tuple(usual_column(header, quantity) for quantity in _QUANTITIES) == places


def _counts(cells: tuple[str, ...]) -> bool:
    """Whether the cells are 0, 1, … or 1, 2, …, as the titles of unnamed columns are."""
    return any(cells == tuple(str(n + start) for n in range(len(cells))) for start in (0, 1))
