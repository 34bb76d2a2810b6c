"""Writing a run, or a trial function, as one HDF5 file. docs/file.md gives the layout."""

import itertools
import json
import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mcfqmc.analysis import series
from mcfqmc.analysis.pool import jackknife_error
from mcfqmc.analysis.structure import Curve
from mcfqmc.analysis.summary import Analysis, Summary
from mcfqmc.arrays import Array
from mcfqmc.records import Part, Run, Sample
from mcfqmc.spec import LoadedSpec, Spec
from mcfqmc.storage.atomic import replacing
from mcfqmc.storage.journal import SUMS
from mcfqmc.storage.layout import units_of, write_header
from mcfqmc.storage.lock import locked
from mcfqmc.storage.records import write_record

_SEEDS_PER_WRITE = 16


def _dataset(group: h5py.Group, name: str, data: Any, units: str) -> h5py.Dataset:
    dataset = group.create_dataset(name, data=data)
    dataset.attrs["units"] = units
    return dataset


def _scalars(sample: Sample, names: list[str]) -> Array:
    """In the order of `names`, with NaN for those that the seed did not measure."""
    scalars = np.full((*sample.scalars.shape[:-1], len(names)), np.nan)
    scalars[..., [names.index(name) for name in sample.names]] = sample.scalars
    return scalars


def _write_seeds(group: h5py.Group, part: Part, names: list[str], spec: Spec) -> None:
    count, samples = len(part.fetchers), part.samples()
    _dataset(group, "seed", np.array(sorted(part.fetchers), np.int64), "1")
    # Users' names are data: as a path, a slash in one would change the layout.
    group["names"] = json.dumps(names)
    versions = group.create_dataset("versions", (count,), h5py.string_dtype())
    units = dict.fromkeys(("moments", "x", "sums/moments", "sums/step_bias"), spec.units.energy)
    units["sums/scalars"] = "those of each observable"
    for start in range(0, count, _SEEDS_PER_WRITE):
        batch = list(itertools.islice(samples, _SEEDS_PER_WRITE))
        versions[start : start + len(batch)] = [each.versions for each in batch]
        rows = {"measured": np.array([[n in each.names for n in names] for each in batch], bool)}
        batch = [replace(each, scalars=_scalars(each, names)) for each in batch]
        rows |= {f"sums/{name}": np.array([getattr(s, name) for s in batch]) for name in SUMS}
        norms = rows["sums/norms"].sum(axis=1)[:, None, None]
        with np.errstate(all="ignore"):
            rows["moments"] = rows["sums/moments"].sum(axis=1) / norms
            rows["x"] = series.x_series(rows["moments"])
        for name, data in rows.items():
            if not start:
                dataset = group.create_dataset(name, (count, *data.shape[1:]), data.dtype)
                dataset.attrs["units"] = units.get(name, "1")
            if data.size:
                group[name][start : start + len(batch)] = data


def _write_curve(group: h5py.Group, curve: Curve, length: str, units: str) -> None:
    for name, data in curve._asdict().items():
        _dataset(group, name, data, length if name == "edges" else units)


def _write_analysis(group: h5py.Group, analysis: Analysis, spec: Spec) -> None:
    energy, unit, length = analysis.energy, spec.units.energy, spec.units.length
    _dataset(group, "energies", energy.grid, unit)
    for name in ("x", "omega", "roots"):
        _dataset(group, name, getattr(energy, name)[0], unit)
        _dataset(group, f"{name}_error", jackknife_error(getattr(energy, name)), unit)
    fit = _dataset(group, "fit", energy.fit.coefficients, f"{unit}^(1-n)")
    fit.attrs.update(origin=energy.fit.origin, window=energy.fit.window, depth=energy.depth)
    fit.attrs.update(root=energy.value, error=energy.error)
    if found := analysis.structure:
        d = spec.system.dimensions
        for kind, curves in (("densities", found.densities), ("pairs", found.pairs)):
            # Users' names are attributes: as a path, a slash in one would change the layout.
            for number, (name, curve) in enumerate(curves.items()):
                _write_curve(
                    group.create_group(f"{kind}/{number}"), curve, length, f"{length}^-{d}"
                )
                group[f"{kind}/{number}"].attrs["name"] = name
        if found.wave:
            _write_curve(group.create_group("wave"), found.wave, length, f"{length}^-{d}/2")


def write_run(path: Path, run: Run, summary: Summary) -> str:
    """Replace `path`. Returns the token by which a journal names the snapshot that it adds to."""
    token, spec = secrets.token_hex(8), run.spec
    with replacing(path) as raw, h5py.File(raw, "w") as file:
        write_header(file, "run", spec, run.text)
        file.attrs.update(token=token, finished=run.finished, seconds=run.seconds)
        file["warnings"] = json.dumps({"spec": run.spec_warnings, "run": run.warnings})
        if run.unbound:
            write_record(file.create_group("unbound"), run.unbound, {})
        fields = summary.result.as_dict()
        file["result/json"] = json.dumps(fields)
        file["result"].attrs.update(
            {k: v for k, v in fields.items() if isinstance(v, str | int | float) and k != "output"}
        )
        parts = file.create_group("parts")
        for number, (part, analysis) in enumerate(zip(run.parts, summary.analyses, strict=True)):
            group = parts.create_group(str(number))
            write_record(group.create_group("plan"), part.plan, units_of(spec))
            names = analysis.pool.names if analysis else []
            _write_seeds(group.create_group("seeds"), part, names, spec)
            if part.walkers:
                write_record(group.create_group("walkers"), part.walkers, units_of(spec))
                group["walkers"].attrs["seed"] = part.walker_seed
            if analysis:
                _write_analysis(group.create_group("analysis"), analysis, spec)
    return token


def write_trial(path: Path, loaded: LoadedSpec, trial: Any) -> None:
    with locked(path), replacing(path) as raw, h5py.File(raw, "w") as file:
        write_header(file, "trial", loaded.spec, loaded.text)
        write_record(file.create_group("trial"), trial, units_of(loaded.spec))
