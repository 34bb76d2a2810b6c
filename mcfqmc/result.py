"""The outcome of a run, as users get it."""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

Status = Literal["ok", "no_root", "not_bound", "unfinished"]


def with_error(value: float, error: float | None) -> str:
    """A number with as many digits as its error allows, like `-30.4181 ± 0.0007`."""
    if not error or not math.isfinite(error):
        return f"{value:.6g}"
    place = math.floor(math.log10(error))
    place -= error < 3 * 10.0**place
    size = math.floor(math.log10(max(abs(value), error)))
    if -4 < size < 7:
        return f"{value:.{max(-place, 0)}f} ± {error:.{max(-place, 0)}f}"
    unit, digits = 10.0**size, size - place
    return f"({value / unit:.{digits}f} ± {error / unit:.{digits}f})e{size}"


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields of `--json`. A number that is not known is None."""

    status: Status
    energy: float | None = None
    error: float | None = None
    truncation: float | None = None
    rms_radius: float | None = None
    rms_radius_error: float | None = None
    radii: dict[str, list[float | None]] = field(default_factory=dict)
    """For each species, its rms distance from the centre of mass and the error of that."""
    kinetic_energy: float | None = None
    kinetic_energy_error: float | None = None
    potential_energy: float | None = None
    potential_energy_error: float | None = None
    threshold: float | None = None
    seed_spread: float | None = None
    spin: float | None = None
    isospin: float | None = None
    iterations: int | None = None
    seeds: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    name: str
    method: str
    units: dict[str, str]
    output: str = ""
    seconds: float = 0.0

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Result":
        return cls(**{each.name: data[each.name] for each in fields(cls) if each.name in data})

    def __str__(self) -> str:
        energy, length = self.units["energy"], self.units["length"]
        count = f"{len(self.seeds)} seed{'s' * (len(self.seeds) != 1)}"
        heading = {"ok": "", "no_root": " no root,", "not_bound": " not bound,"}
        how = "deterministic solution" if self.method == "exact" else f"{self.method} walk, {count}"
        lines = [f"{self.name}:{heading.get(self.status, ' unfinished,')} {how}"]

        def show(label: str, value: float | None, error: float | None, unit: str) -> None:
            if value is not None:
                lines.append(f"  {label} = {with_error(value, error)} {unit}")

        show("E", self.energy, self.error, energy)
        if self.energy is not None and self.iterations:
            left = "unknown" if self.truncation is None else f"{self.truncation:.2g} {energy}"
            lines.append(f"  depth {self.iterations}, truncation {left}")
        if self.seed_spread is not None and self.method == "cancellation":
            lines.append(f"  spread of single seeds {self.seed_spread:.2g} {energy}")
        show("rms radius", self.rms_radius, self.rms_radius_error, length)
        for name, (radius, error) in self.radii.items() if len(self.radii) > 1 else ():
            show(f"{name} radius", radius, error, length)
        show("<T>", self.kinetic_energy, self.kinetic_energy_error, energy)
        show("<V>", self.potential_energy, self.potential_energy_error, energy)
        if self.spin is not None and self.isospin is not None:
            halves = [f"{2 * n:g}/2" if n % 1 else f"{n:g}" for n in (self.spin, self.isospin)]
            lines.append(f"  spin {halves[0]}, isospin {halves[1]}")
        if self.threshold is not None:
            lines.append(f"  break-up threshold {self.threshold:.5g} {energy}")
        return "\n".join(lines)
