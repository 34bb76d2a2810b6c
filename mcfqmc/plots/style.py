"""The look of every figure: colours, marks, axes and scales."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcfqmc.arrays import Array
from mcfqmc.tabulation.table import Column, superscript

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ too.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = _COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
_MARKERS = "o^Dv<>PX*hp"

SAMPLED, EXACT = "sampled", "deterministic"
EXACT_LINE: dict[str, Any] = {"color": "black", "ls": (0, (4, 3)), "lw": 1, "zorder": 4}
EXACT_POINTS: dict[str, Any] = {"color": "black", "ls": "", "marker": "s", "mfc": "none", "ms": 8}

_SETTINGS = {
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "errorbar.capsize": 2,
    "font.size": 9.5,
    "legend.columnspacing": 1.4,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 130,
    "svg.fonttype": "none",
    "svg.hashsalt": "mcfqmc",
    "text.parse_math": False,  # a $ in a user's text is a dollar sign
}


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings on Matplotlib's defaults, whatever the caller's are, and theirs back after."""
    with matplotlib.style.context(_SETTINGS, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def mark(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def axis_label(column: Column, label: str | None = None) -> str:
    label = label or column.label
    if column.unit is None:
        return label
    unit = column.unit._replace(label=shortened(column.unit.label, 20))
    return f"{label} [{unit.text(typeset=True)}]"


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="0.75", lw=0.7, zorder=0)


def _power_of_ten(value: float, _: object) -> str:
    if value == 0:
        return "0"
    digits, power = f"{abs(value):.2e}".split("e")
    text = f"{float(digits):g}×" * (float(digits) != 1) + f"10{superscript(int(power))}"
    return "−" * int(value < 0) + (f"{abs(value):g}" if -3 < int(power) < 3 else text)


def label_powers(axes: Axes, name: Literal["x", "y"]) -> None:
    """Ticks of a logarithmic axis. Matplotlib's own need the math parser, which is off."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(_power_of_ten))
    low, high = axis.get_view_interval()
    if low > 0 and high / low < 30:
        stretch = math.sqrt(max(6 * low / high, 1))  # so that it holds two ticks at least
        axes.set(**{f"{name}lim": (low / stretch, high * stretch)})
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_formatter(NullFormatter())


def resolve(axes: Axes, values: Array, detail: float) -> str:
    """Go logarithmic away from zero if `detail` would be lost. Returns a line for the label."""
    reach = np.abs(values[np.isfinite(values)]).max(initial=0)
    if not 0 < 40 * detail < reach:
        return ""
    linear = 10.0 ** math.ceil(math.log10(2 * detail))
    axes.set_yscale("symlog", linthresh=linear, linscale=1.5)
    axes.autoscale(axis="y")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -linear), max(high, linear))
    label_powers(axes, "y")
    return f"\nlogarithmic beyond ±{_power_of_ten(linear, None)}"
