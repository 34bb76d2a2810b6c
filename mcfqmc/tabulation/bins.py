"""Quantities over bins of distance, as columns."""

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.tabulation.source import Source
from mcfqmc.tabulation.table import Column, Columns

MIRRORED = " Sampled in |x|, and mirrored."


def separation(source: Source, signed: bool) -> str:
    """What to call the distance between two particles."""
    if source.system.single:
        return "position x" if signed else "distance from the origin r"
    return "pair separation x" if signed else "pair distance r"


def bin_columns(source: Source, edges: Array, label: str) -> Columns:
    unit = source.length_unit()
    return {
        "r": Column(0.5 * (edges[1:] + edges[:-1]), unit, label),
        "width": Column(np.diff(edges), unit),
    }


def binned(
    source: Source, edges: Array, label: str, columns: Columns, odd: bool = False
) -> Columns:
    """The bins and `columns`. In one dimension they are continued to the other half of the line."""
    if source.system.dimensions > 1:
        return bin_columns(source, edges, label) | columns
    whole = bin_columns(source, np.append(-edges[:0:-1], edges), label)
    for name, column in columns.items():
        sign = -1 if odd and not name.endswith("_error") else 1
        whole[name] = column._replace(values=np.append(sign * column.values[::-1], column.values))
    return whole
