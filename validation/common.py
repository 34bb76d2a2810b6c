"""What the validations share: running a spec, comparing it, and printing a table."""

import math
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import yaml

import mcfqmc

CONFIGS = Path(__file__).parents[1] / "configs"


def shipped(name: str, **changes: Any) -> dict[str, Any]:
    return yaml.safe_load((CONFIGS / f"{name}.yaml").read_text("utf-8")) | changes


def run(spec: dict[str, Any]) -> mcfqmc.Result:
    with tempfile.TemporaryDirectory() as folder:
        return mcfqmc.run(spec, output=Path(folder) / "run.h5", quiet=True)


def deviation(result: mcfqmc.Result, reference: float, reference_error: float) -> float:
    """In units of the error, the truncation and the reference's error, in quadrature."""
    if result.energy is None:
        return math.nan
    total = math.hypot(result.error or 0, result.truncation or 0, reference_error)
    return (result.energy - reference) / total


def heading(*columns: str) -> None:
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def selected(names: Iterable[str]) -> list[str]:
    """All names, or those that hold a word from the command line."""
    return [name for name in names if any(word in name for word in sys.argv[1:] or [""])]


def finish(misses: Sequence[str]) -> None:
    if misses:
        sys.exit("Missed: " + "; ".join(misses))
