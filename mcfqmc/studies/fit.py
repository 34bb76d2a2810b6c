"""The value of one key that gives an energy."""

import math
import re
from dataclasses import replace
from functools import partial
from typing import Any

from mcfqmc.errors import InputError
from mcfqmc.pipeline.job import Job
from mcfqmc.result import Result, Status
from mcfqmc.spec.problems import shown
from mcfqmc.spec.reader import apply_override, read_yaml
from mcfqmc.spec.scalars import UNSIGNED, keyword, read_number, tidy
from mcfqmc.storage.output import REPLACE_IT
from mcfqmc.studies.results import Fit, Point
from mcfqmc.studies.search import Probe, Root, Search
from mcfqmc.studies.study import Stopped, Study, uncertainty
from mcfqmc.studies.values import as_text, checked_key, keeps_the_shape, parts_of

_THRESHOLD_DOUBT = 1e-4  # of its size; a result does not give the threshold's error
_ROUNDING = 1e-12


def _start(study: Study, job: Job, key: str) -> tuple[float, str]:
    """The key's value as it was typed, and the unit behind it, as in `mass: 20.18 u`."""
    if not keeps_the_shape(key):
        raise InputError(
            f"{key} cannot be fitted. Vary a number of the potential, a mass, a charge or a "
            "parameter, with a key such as potential.0.strength or parameters.g."
        )
    root, _ = read_yaml(job.loaded.text, "")
    for option in study.overrides:
        root = apply_override(root, option)
    typed: Any = root.plain()
    for part in parts_of(key):
        entries = dict(enumerate(typed)) if isinstance(typed, list) else typed
        entries = {str(k): v for k, v in entries.items()} if isinstance(entries, dict) else {}
        typed = entries.get(part, entries.get(keyword(part)))
    if typed is None:
        raise InputError(
            f"The spec has no value of {key} to start from. Check the key, or give a start with "
            "--set."
        )
    number, unit = str(typed), ""
    if keyword(parts_of(key)[-1]) == "mass" and (found := re.match(UNSIGNED, tidy(number))):
        number, unit = found[0], number.strip()[found.end() :]
    try:
        return read_number(number), unit
    except ValueError:
        raise InputError(
            f"{key} is {shown(typed)}, and a fit needs a number to start from. If it is a "
            "formula, vary one of its parameters."
        ) from None


def _probe(value: float, result: Result, energy: float) -> Probe:
    threshold = result.threshold
    if result.status == "not_bound" and threshold is not None:
        return Probe(value, threshold - energy, _THRESHOLD_DOUBT * abs(threshold))
    if result.status != "ok" or result.energy is None:
        return Probe(value)
    scale = abs(result.kinetic_energy or result.energy)
    if threshold is not None:
        scale = min(scale, threshold - result.energy)
    noise = max(uncertainty(result), _ROUNDING * max(abs(energy), scale))
    return Probe(value, result.energy - energy, noise, True, scale)


def _nearest(points: list[Point], value: float) -> Point | None:
    bound = [each for each in points if each.status == "ok"]
    return min(bound, key=lambda each: abs(float(each.value) - value), default=None)


def _found(blank: Fit, root: Root) -> Fit:
    (point,) = (each for each in blank.points if each.value == root.probe.value)
    fields = {name: each for name, each in vars(point).items() if name != "value"}
    slope = abs(root.slope)
    return replace(
        blank,
        **fields,
        value=root.value,
        value_error=point.error and math.hypot(point.error / slope, root.slope_doubt),
        value_truncation=point.truncation and point.truncation / slope,
    )


def _not_found(blank: Fit, has_failed: bool, refusals: list[str]) -> Fit:
    key, energy, points = blank.key, blank.target_energy, blank.points
    values, unit = [float(each.value) for each in points], blank.units["energy"]
    tried = f"No value of {key} from {min(values):.6g} to {max(values):.6g} was found to give"
    text = f"{tried} {energy:.12g} {unit}."
    bound = [each for each in points if each.energy is not None]
    unbound = [each.threshold for each in points if each.status == "not_bound"]
    status: Status = "no_root"
    if best := min(bound, key=lambda each: abs((each.energy or 0) - energy), default=None):
        text += f" The closest is {best.energy:.6g} {unit}, at {float(best.value):.6g}."
    if not has_failed and not best:
        status, text = "not_bound", f"{text} The state is bound at none of those tried."
    elif not has_failed and any(t is not None and t < energy + 1e-3 * abs(t) for t in unbound):
        status, text = "not_bound", f"{text} The state unbinds before it is that high."
    return replace(blank, status=status, warnings=[text, *refusals[-1:]])


def fit(study: Study, vary: str, energy: float) -> Fit:
    """Each run is planned from the nearest bound one before it."""
    key = checked_key(vary)
    try:
        energy = read_number(energy if isinstance(energy, str) else float(energy))
    except (ValueError, TypeError):
        raise InputError(f"The energy must be a finite number, but is {energy!r}.") from None
    (first,) = study.agreed(lambda: [study.job("start", [])], key, energy)
    start, unit = study.ranks.share(lambda: _start(study, first, key))

    def jobs_at(value: float) -> list[Job]:
        setting = f"{key}={as_text(value)}{unit}"
        return [study.job(setting, ["energy_grid=auto", setting])]

    points: list[Point] = []
    probes: list[Probe] = []
    refusals, stop = [], None
    value: float | None = start
    while value is not None:
        label = f"run {len(points) + 1}, {key} = {as_text(value)}"
        try:
            (own,) = study.agreed(partial(jobs_at, value))
            result = study.run(own, label, _nearest(points, value))
            points.append(Point(**vars(result), value=value))
            probes.append(_probe(value, result, energy))
        except Stopped as stopped:
            stop = stopped
            break
        except InputError as error:
            if not probes or REPLACE_IT in str(error):
                raise
            refusals.append(f"At {as_text(value)} the spec was refused: {error}")
            probes.append(Probe(value))
        value = None if Search(probes).root() else Search(probes).next_value()
    spec = first.loaded.spec
    blank = Fit(
        status="unfinished",
        name=spec.name,
        method=spec.method,
        units=spec.units.as_dict(),
        key=key,
        target_energy=energy,
        points=points,
    )
    failed = [as_text(float(each.value)) for each in points if each.status == "no_root"]
    if stop:
        outcome = replace(blank, warnings=[str(stop)])
    elif root := Search(probes).root():
        outcome = _found(blank, root)
    else:
        outcome = _not_found(blank, bool(failed), refusals)
    if failed:
        note = f"The program failed at {key} = {', '.join(failed)}, where the state may be bound."
        outcome = replace(outcome, warnings=[*outcome.warnings, note])
    return outcome
