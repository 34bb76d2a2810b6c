"""The validated spec, and its forms as JSON and YAML."""

import json
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
import yaml

from mcfqmc.spec import limits
from mcfqmc.spec.expressions import read_values
from mcfqmc.spec.fields import (
    NOTHING,
    Flag,
    HalfInteger,
    Label,
    Model,
    Number,
    Positive,
    choice,
    problems_of,
    read_list,
    read_named,
    whole,
)
from mcfqmc.spec.problems import refusal, shown
from mcfqmc.spec.scalars import is_word, read_integer, read_number, read_positive
from mcfqmc.spec.system import System
from mcfqmc.spec.terms import Measure, Term, read_term
from mcfqmc.spec.units import Units

Parity = Literal["even", "odd"]
Method = Literal["residual", "cancellation"]
Propagator = Literal["auto", "free", "guided"]
Weights = Literal["mixture", "literal", "none"]


def _depth(value: object) -> float:
    depth = read_number(value)
    if depth >= 1:
        raise ValueError(f"must be below 1, or the trial would have a node, but is {shown(value)}.")
    return depth


class Core(Model):
    """The factor [1 - depth exp(-exponent r²)]² on each pair."""

    depth: Annotated[float, _depth]
    exponent: Positive


class GaussianTrial(Model):
    """The paper's trial. `width` is b of F0, and `left_width`, by default the same, is b of f."""

    form: Annotated[Literal["gaussian"], choice(Literal["gaussian"])] = "gaussian"
    width: Positive
    left_width: Positive = 0.0
    core: Core | None = None

    def completed(self) -> Self:
        return self.replaced(left_width=self.left_width or self.width)


class TrialFile(Model):
    """A trial that `mcfqmc optimize` wrote."""

    file: Label


def _trial(value: object) -> object:
    if is_word(value, "auto"):
        return "auto"
    if isinstance(value, GaussianTrial | TrialFile):
        return value
    if not isinstance(value, dict):
        raise ValueError(
            f"must be auto, {{file: PATH}} or {{form: gaussian, width: B}}, but is {shown(value)}."
        )
    given = {key: item for key, item in value.items() if item is not None}
    if "file" in given:
        return TrialFile.read(given)
    return GaussianTrial.read(given) if given else "auto"


class _EvenGrid(Model):
    start: Number
    stop: Number
    points: Annotated[int, whole(2, limits.GRID_POINTS)] = 5


def _energy_grid(value: object) -> tuple[float, ...] | str:
    if is_word(value, "auto"):
        return "auto"
    if isinstance(value, dict):
        grid = _EvenGrid.read(value)
        low, high = sorted((grid.start, grid.stop))
        energies = tuple(np.linspace(low, high, grid.points).tolist())
    elif isinstance(value, list | tuple):
        energies = read_list(value, read_number, limits.GRID_POINTS)
    else:
        raise ValueError(f"must be auto, {{start, stop, points}} or a list, but is {shown(value)}.")
    if len(set(energies)) < 2:
        raise ValueError("needs at least two different energies, to draw a line through.")
    return tuple(sorted(set(energies)))


class _SeedRange(Model):
    count: Annotated[int, whole(1, limits.SEEDS)]
    first: Annotated[int, whole(0, limits.LARGEST_SEED)] = 1


def _seed(value: object) -> int:
    return read_integer(value, 0, limits.LARGEST_SEED)


def _seeds(value: object) -> tuple[int, ...]:
    if isinstance(value, list | tuple):
        return tuple(sorted(set(read_list(value, _seed, limits.SEEDS))))
    if isinstance(value, dict):
        seeds = _SeedRange.read(value)
        if seeds.first + seeds.count - 1 > limits.LARGEST_SEED:
            raise ValueError(f"runs past the largest seed, {limits.LARGEST_SEED}. Lower first.")
        return tuple(range(seeds.first, seeds.first + seeds.count))
    if not str(value).isdecimal():
        raise ValueError(f"must be a list such as [1, 2] or {{count: 8}}, but is {shown(value)}.")
    number = _seed(value)
    raise ValueError(
        f"is a bare number, which is ambiguous. Write [{number}] for that one seed, "
        f"or {{count: {number}}} for that many."
    )


def _bound(value: object) -> float | None:
    return None if is_word(value, "none") else read_positive(value)


def _terms(value: object) -> tuple[Term, ...]:
    return read_list(value, read_term, limits.TERMS)


def _entry(value: object) -> int:
    return read_integer(value, 0, limits.TERMS + 1)


def _entries(value: object) -> tuple[int, ...]:
    return read_list(value, _entry, limits.TERMS) if value else ()


MEASURE_FORM = "{NAME: {expression: 1 / r}}"


def _measures(value: object) -> dict[str, Measure]:
    return read_named(value, Measure.read, limits.MEASURES, MEASURE_FORM)


class Spec(Model):
    """One run. It is self-contained: presets are expanded, and tables hold their rows.

    `load_spec` makes one, and applies the checks that span several keys. `entries` gives, for
    each term, the position of the typed entry that it came from. The charges count as one more
    entry after the typed ones, and `entry_count` includes that one and any that gave no term.
    """

    derived = ("entries", "entry_count", "places")
    unwritten = ("places",)

    name: Label = "run"
    system: System
    units: Units = Units()
    parameters: Annotated[dict[str, float], read_values] = NOTHING
    potential: Annotated[tuple[Term, ...], _terms]
    entries: Annotated[tuple[int, ...], _entries] = ()
    entry_count: Annotated[int, _entry] = 0
    places: tuple[str, ...] = ()
    angular_momentum: HalfInteger | None = None
    parity: Annotated[Parity, choice(Parity)] = "even"
    isospin: HalfInteger | None = None
    state: Annotated[int, whole(0, limits.STATE)] = 0
    method: Annotated[Method, choice(Method)] = "residual"
    propagator: Annotated[Propagator, choice(Propagator)] = "auto"
    weights: Annotated[Weights, choice(Weights)] = "mixture"
    trial: Annotated[Literal["auto"] | TrialFile | GaussianTrial, _trial] = "auto"
    walkers: Annotated[int | None, whole(16, limits.WALKERS, auto=None)] = None
    iterations: Annotated[int | Literal["auto"], whole(1, limits.ITERATIONS, auto="auto")] = "auto"
    energy_grid: Annotated[tuple[float, ...] | Literal["auto"], _energy_grid] = "auto"
    seeds: Annotated[tuple[int, ...], _seeds] = tuple(range(1, 9))
    target_error: Annotated[float | None, _bound] = None
    max_seconds: Annotated[float | None, _bound] = None
    observables: Flag = True
    measure: Annotated[dict[str, Measure], _measures] = NOTHING
    store_walkers: Annotated[
        int | Literal["all"] | None, whole(0, limits.WALKERS, all="all", auto=None)
    ] = None
    output: Label | None = None

    def completed(self) -> Self:
        count = len(self.potential)
        return self if self.entries else self.replaced(entries=(*range(count),), entry_count=count)

    def __eq__(self, other: object) -> bool:
        """Entries and parameters count only through the terms, as `to_yaml` writes those out."""
        keys = set(self.typed_keys()) - {"parameters"}
        return isinstance(other, Spec) and all(getattr(self, k) == getattr(other, k) for k in keys)

    def __hash__(self) -> int:
        return hash((self.name, self.system))

    def place(self, term: int) -> str:
        """Where a term was typed, to start a message: "he4.yaml:7: potential[1]"."""
        entry = self.entries[term]
        return self.places[entry] if self.places else f"potential[{entry}]"

    def to_json(self) -> str:
        """Strict JSON, with an infinite mass as "Infinity". `from_json` restores it exactly."""
        return json.dumps(_finite(self.as_dict()), ensure_ascii=False, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """The spec that `to_json` wrote. No file is read."""
        try:
            return cls.read(_with_old_curves(json.loads(text)))
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            raise refusal(["the stored spec is damaged: it is not JSON."]) from None
        except ValueError as error:
            raise refusal([f"in the stored spec, {p}" for p in problems_of(error)]) from None

    def to_yaml(self) -> str:
        """The spec with its defaults filled in, as `load_spec` reads it."""
        data = self.as_dict(set(self.derived))
        data["system"] = _system_entry(self.system)
        data["potential"] = [
            _term_entry(term)
            for term, entry in zip(self.potential, self.entries, strict=True)
            if not (self.system.is_charged and entry == self.entry_count - 1)
        ]
        data["measure"] = {k: _typed_keys(v) for k, v in self.measure.items()}
        # The other parameters are worked into the numbers, and to change them would do nothing.
        formulas = [*self.potential, *self.measure.values()]
        data["parameters"] = {
            name: value
            for each in formulas
            for name, value in getattr(each, "parameters", {}).items()
        }
        for key in ("parameters", "potential", "angular_momentum", "isospin", "measure"):
            if not data[key] and data[key] != 0:
                del data[key]
        if self.method == "cancellation":
            del data["propagator"]
        if isinstance(self.trial, GaussianTrial):
            data["trial"] = self.trial.as_dict(with_nulls=False)
        if self.method != "cancellation":
            del data["weights"]
            if isinstance(self.trial, GaussianTrial):
                del data["trial"]["left_width"]
        if self.seeds[-1] - self.seeds[0] == len(self.seeds) - 1:
            data["seeds"] = {"count": len(self.seeds), "first": self.seeds[0]}
        for key in ("walkers", "store_walkers"):
            data[key] = "auto" if data[key] is None else data[key]
        return dump_yaml(data)


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(item) for key, item in data.items()}
    if isinstance(data, tuple):
        return [_finite(item) for item in data]
    return json.dumps(data) if isinstance(data, float) and not math.isfinite(data) else data


def _with_old_curves(data: Any) -> Any:
    """A stored table that names no interpolation is of format 1, and was a plain spline."""
    terms = data.get("potential") if isinstance(data, dict) else None
    for term in terms if isinstance(terms, list) else ():
        if isinstance(term, dict) and term.get("form") == "table":
            term.setdefault("interpolation", "spline")
    return data


def _system_entry(system: System) -> dict[str, Any]:
    """Without what follows from a mass."""
    entry = system.as_dict(with_nulls=False)
    if "mass" in entry:
        del entry["hbar2_over_m"]
    for species in entry.get("particles", ()):
        if "mass" in species:
            del species["mass_ratio"]
    return entry


def _typed_keys(model: Model) -> dict[str, Any]:
    entry = model.as_dict(model.derived, with_nulls=False)
    return {key: value for key, value in entry.items() if value != {}}


def _term_entry(term: Term) -> dict[str, Any]:
    """A term's own keys and then the common ones. A table's file stands for its rows."""
    entry = _typed_keys(term)
    if "file" in entry:
        del entry["rows"]
    common = [key for key in Term.fields() if key not in ("form", "strength")]
    return dict(sorted(entry.items(), key=lambda item: item[0] in common))


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def dump_yaml(data: Any) -> str:
    """YAML in the style of a typed spec, with the innermost mappings and lists on one line."""
    return yaml.dump(
        data,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )
