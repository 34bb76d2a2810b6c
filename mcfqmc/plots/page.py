"""Panels laid out on a page, with a title, legends and notes that never cover the data."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfqmc.plots.style import EXACT, SAMPLED

Panel = Callable[[Axes], None]

# Inches.
_WIDTHS = {1: 7.0, 2: 9.5, 3: 11.5}  # by the number of columns
_MARGIN, _TITLE, _LINE, _LEGEND_ROW = 0.12, 0.4, 0.165, 0.24
_LETTER = 0.072

_PLACES = {SAMPLED: -1, EXACT: 1}  # in a legend


@dataclass(frozen=True)
class Page:
    """`heading` goes under the title. Without `shared_legend` each panel has its own."""

    title: str
    panels: Sequence[Panel]
    columns: int
    notes: Sequence[str]
    heading: Sequence[str] = ()
    shared_legend: bool = True


def _entries(every: Sequence[Axes]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for axes in every:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    return dict(sorted(entries.items(), key=lambda entry: _PLACES.get(entry[0], 0)))


def _legend(owner: Axes | Figure, entries: dict[str, Any], room: float, **place: Any) -> int:
    """A legend with as many columns as fit in `room` inches. Returns its number of rows."""
    widths = np.array([0.55 + _LETTER * len(label) for label in entries])
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            break
    owner.legend(entries.values(), entries, ncols=columns, borderaxespad=0, **place)
    return rows


def _wrapped(paragraphs: Sequence[str], width: float) -> list[str]:
    wrapper = textwrap.TextWrapper(int(width / _LETTER), break_on_hyphens=False)
    return [line for each in paragraphs for line in wrapper.wrap(each)]


def draw(page: Page) -> Figure:
    width, rows = _WIDTHS[page.columns], math.ceil(len(page.panels) / page.columns)
    figure = Figure()
    every = [figure.add_subplot(rows, page.columns, n + 1) for n in range(len(page.panels))]
    for panel, axes in zip(page.panels, every, strict=True):
        panel(axes)
    heading, notes = _wrapped(page.heading, width), _wrapped(page.notes, width)
    top, bottom = _TITLE + 1.2 * _LINE * len(heading), _MARGIN + _LINE * len(notes)
    body = rows * (3.9 if rows == 1 else 3.0 if page.shared_legend else 3.4)

    # Places are in inches from the foot of the page, so the legend can add to the height after.
    inches, above = figure.dpi_scale_trans, bottom + body
    if page.shared_legend:
        place = {"bbox_to_anchor": (width / 2, above), "bbox_transform": inches}
        above += _LEGEND_ROW * _legend(figure, _entries(every), width, loc="lower center", **place)
    else:
        for axes in every:
            room = width / page.columns - 0.7
            _legend(axes, _entries([axes]), room, loc="lower left", bbox_to_anchor=(0, 1.08))
    height = above + top
    figure.set_size_inches(width, height)
    text: dict[str, Any] = {"transform": inches, "va": "top"}
    figure.text(_MARGIN, height - _MARGIN, page.title, size=12, weight="bold", **text)
    figure.text(_MARGIN, height - _TITLE, "\n".join(heading), linespacing=1.45, **text)
    figure.text(_MARGIN, bottom - 0.04, "\n".join(notes), size=9, color="0.25", **text)
    if every:
        area = (0, bottom / height, 1, body / height)
        figure.set_layout_engine("constrained", rect=area, w_pad=0.1, h_pad=0.07)
    return figure
