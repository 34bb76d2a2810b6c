"""Bound states of few-body systems by continued fractions and a Monte Carlo random walk.

The names in `__all__` are the public API. Every submodule is internal, and may change.
"""

from mcfqmc._version import __version__
from mcfqmc.api import export, load, merge, plot, run, tables
from mcfqmc.errors import InputError, McfqmcError, SurroundingsError
from mcfqmc.result import Result

__all__ = [
    "InputError",
    "McfqmcError",
    "Result",
    "SurroundingsError",
    "__version__",
    "export",
    "load",
    "merge",
    "plot",
    "run",
    "tables",
]
