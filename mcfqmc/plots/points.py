"""Panels of the continued fraction: its terms, Ω(E), and how the root converges."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mcfqmc.arrays import Array
from mcfqmc.plots import style
from mcfqmc.tabulation.table import Column, Table

Tables = Mapping[str, Table]


def _points(axes: Axes, x: Array, table: Table, name: str, origin: float = 0.0) -> None:
    errors = table[f"{name}_error"]
    axes.errorbar(x, table[name] - origin, errors, ls="", label=style.SAMPLED, **style.mark(0))
    if exact := table.columns.get(f"{name}_exact"):
        axes.plot(x, exact.values - origin, label=style.EXACT, **style.EXACT_POINTS)


def _counting(axes: Axes, column: Column) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel(column.label)


def _offset_label(column: Column, origin: float) -> str:
    """A grid can be so narrow that whole energies would not fit on its ticks."""
    return style.axis_label(column, f"{column.label} − ({origin:.12g})".replace("(-", "(−"))


def _fitted(tables: Tables, name: str) -> float:
    return float(tables["fit"][name][0])


def terms(tables: Tables, axes: Axes) -> None:
    table = tables["iteration"]
    style.zero_line(axes)
    _points(axes, table["i"], table, "x")
    _counting(axes, table.columns["i"])
    axes.set_ylabel(style.axis_label(table.columns["x"]))


def term_sizes(tables: Tables, axes: Axes) -> None:
    table = tables["iteration"]
    sizes = Table({name: c._replace(values=np.abs(c.values)) for name, c in table.columns.items()})
    _points(axes, table["i"], sizes, "x")
    axes.set_yscale("log")
    style.label_powers(axes, "y")
    _counting(axes, table.columns["i"])
    axes.set_ylabel(style.axis_label(table.columns["x"], "|xᵢ|"))


def omega_by_iteration(tables: Tables, axes: Axes) -> None:
    table = tables["iteration"]
    style.zero_line(axes)
    _points(axes, table["i"], table, "omega")
    values, errors = table["omega"], np.nan_to_num(table["omega_error"])
    quoted = int(_fitted(tables, "depth"))
    scale = style.resolve(axes, np.abs(values) + errors, max(errors[quoted], abs(values[quoted])))
    _counting(axes, table.columns["i"])
    axes.set_ylabel(style.axis_label(table.columns["omega"]) + scale)


def omega_by_energy(tables: Tables, axes: Axes) -> None:
    table, fit = tables["omega"], tables["fit"]
    origin, root, error, spread = (
        _fitted(tables, name) for name in ("grid_middle", "root", "root_error", "seed_spread")
    )
    style.zero_line(axes)
    _points(axes, table["energy"] - origin, table, "omega")
    ends = [_fitted(tables, "start"), _fitted(tables, "stop"), root]
    energies = np.linspace(np.nanmin(ends), np.nanmax(ends))
    line = np.polynomial.Polynomial([fit[name][0] for name in fit.columns if name[1:].isdigit()])
    label = "fitted line" if line.degree() == 1 else "fitted curve"
    values = line(energies - _fitted(tables, "origin"))
    axes.plot(energies - origin, values, color=style.GREEN, zorder=1, label=label)
    if np.isfinite(root):
        axes.errorbar(root - origin, 0, xerr=error, ls="", ms=6, label="root", **style.mark(1))
    if np.isfinite(spread):
        low, high = root - origin - spread, root - origin + spread
        label = "spread of single seeds"
        axes.set_xlim(axes.get_xlim())  # a wide spread must not squeeze the grid
        axes.axvspan(low, high, color=style.ORANGE, alpha=0.18, lw=0, zorder=0, label=label)
    axes.locator_params("x", nbins=5)
    axes.set_xlabel(_offset_label(table.columns["energy"], origin))
    axes.set_ylabel(style.axis_label(table.columns["omega"]))


def _root_axis(tables: Tables, axes: Axes, x: Array, table: Table) -> None:
    """Roots about the run's own, whose error is a band."""
    root, error, level = (_fitted(tables, name) for name in ("root", "root_error", "exact_level"))
    detail = np.nan_to_num(error) or 1e-4 * abs(root)
    origin = round(root, -int(np.floor(np.log10(detail))))
    _points(axes, x, table, "root", origin)
    label = f"result, at depth {_fitted(tables, 'depth'):.0f}"
    if np.isfinite(error):
        low, high = root - origin - error, root - origin + error
        axes.axhspan(low, high, color=style.ORANGE, alpha=0.3, lw=0, zorder=0, label=label)
    else:
        axes.axhline(root - origin, color=style.ORANGE, zorder=0, label=label)
    if np.isfinite(level):
        axes.axhline(level - origin, label="exact level", **style.EXACT_LINE)
    reach = np.abs(table["root"] - origin) + np.nan_to_num(table["root_error"])
    axes.margins(y=0.12)
    scale = style.resolve(axes, reach, detail)
    axes.set_ylabel(_offset_label(table.columns["root"], origin) + scale)


def root_by_depth(tables: Tables, axes: Axes) -> None:
    table = tables["depth"]
    _root_axis(tables, axes, table["depth"], table)
    _counting(axes, table.columns["depth"])


def _effort_axis(axes: Axes, table: Table) -> None:
    axes.set(xscale="log", xlabel=table.columns["walkers"].label)
    style.label_powers(axes, "x")


def root_by_effort(tables: Tables, axes: Axes) -> None:
    table = tables["effort"]
    _root_axis(tables, axes, table["walkers"], table)
    _effort_axis(axes, table)


def error_by_effort(tables: Tables, axes: Axes) -> None:
    table = tables["effort"]
    walkers, errors = table["walkers"], table["root_error"]
    axes.plot(walkers, errors, ls="", label=style.SAMPLED, **style.mark(0))
    expected = errors[-1] * np.sqrt(walkers[-1] / walkers)
    axes.plot(walkers, expected, color=style.GREEN, zorder=1, label="∝ 1/√walkers")
    axes.set(yscale="log", ylabel=style.axis_label(table.columns["root"], "standard error"))
    style.label_powers(axes, "y")
    _effort_axis(axes, table)
