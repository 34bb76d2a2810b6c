"""Whether two specs state one problem, so that their runs can be resumed or merged."""

from typing import Any

from mcfqmc.spec.model import Spec
from mcfqmc.spec.problems import KeyPath, dotted
from mcfqmc.spec.symmetry import orbital_momentum
from mcfqmc.spec.terms import Table

_EFFORT_AND_PLACE = {"name", "seeds", "target_error", "max_seconds", "store_walkers", "output"}


def first_difference(a: Spec, b: Spec) -> str | None:
    """The first key, such as "potential[1].range", in which the problems differ, or None.

    The paths of files do not count. A table's rows do, and a trial file's content is not read.
    """
    path = _difference(_problem(a), _problem(b), ())
    if path is None:
        return next((f"potential[{n}].interpolation" for n in _other_curves(a, b)), None)
    # Name the key that was typed, not the one that was derived from it.
    if path == ("system", "hbar2_over_m") and a.system.mass and b.system.mass:
        return "system.mass"
    changed = [
        name for name, value in a.parameters.items() if b.parameters.get(name, value) != value
    ]
    if changed and path[0] in ("system", "potential", "measure"):
        return dotted(("parameters", changed[0]))
    if path[0] == "potential" and path[2:3] == ("rows",):
        return dotted(
            (*path[:2], "file" if getattr(b.potential[int(path[1])], "file", None) else "rows")
        )
    return "energy_grid" if path[0] == "energy_grid" else dotted(path)


def continuing(stored: Spec, typed: Spec) -> tuple[Spec, list[str]]:
    """The typed spec with the plain splines of a stored run of its problem, and what to say."""
    if _difference(_problem(stored), _problem(typed), ()) is not None:
        return typed, []
    terms, warnings = list(typed.potential), []
    for n in _other_curves(stored, typed):
        if getattr(terms[n], "interpolation", None) == "auto":
            terms[n] = terms[n].replaced(interpolation="spline")
            warnings.append(
                f"{typed.place(n)} keeps the plain spline of the stored run, which swings or rings "
                "between some of its rows. For a curve that does not, start again with --overwrite."
            )
    return typed.replaced(potential=tuple(terms)), warnings


def _other_curves(a: Spec, b: Spec) -> list[int]:
    """The tables whose rows are the same in both specs, but are joined by different curves."""
    return [
        n
        for n, (x, y) in enumerate(zip(a.potential, b.potential, strict=True))
        if isinstance(x, Table) and isinstance(y, Table) and x.interpolation != y.interpolation
        if x.is_plain_spline != y.is_plain_spline
    ]


def _problem(spec: Spec) -> dict[str, Any]:
    data = spec.as_dict(_EFFORT_AND_PLACE | {"parameters", *Spec.derived})
    data["units"] = dict(zip(data["units"], spec.units.usual_names, strict=True))
    del data["system"]["mass"]
    for species in data["system"]["particles"] or ():
        del species["mass"], species["charge"]
    if spec.system.nucleons is None:
        # After the parity, so that `parity: odd` alone is named as what differs.
        del data["angular_momentum"]
        data["angular_momentum"] = orbital_momentum(spec)
    elif spec.isospin is None and list(spec.system.counts.values()) != [1, 1]:
        # A proton and a neutron take whichever isospin lies lower, and all others the lowest.
        data["isospin"] = abs(spec.system.counts["proton"] - spec.system.size / 2)
    for term in (*data["potential"], *data["measure"].values()):
        for key in ("file", "columns", "units", "interpolation"):
            term.pop(key, None)
        term["between"] = term["between"] and sorted(term["between"])
    if isinstance(data["trial"], dict) and "file" in data["trial"]:
        data["trial"] = "file"
    return data


def _difference(a: Any, b: Any, path: KeyPath) -> KeyPath | None:
    if a == b:
        return None
    parts: list[tuple[str | int, Any, Any]] = []
    if isinstance(a, dict) and isinstance(b, dict):
        parts = [(key, a.get(key), b.get(key)) for key in a | b]
    elif isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        parts = list(zip(range(len(a)), a, b, strict=True))
    return next(filter(None, (_difference(x, y, (*path, key)) for key, x, y in parts)), path)
