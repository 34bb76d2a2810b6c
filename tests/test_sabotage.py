"""A run that is made to go wrong is right within its errors, warns, or finds no root."""

import math
from dataclasses import replace

import pytest

from mcfqmc.pipeline import runner
from tests.helpers import solved
from validation import catalogue

CASES = {
    3: (catalogue.cases()["cores: argon3 state=0"].spec, -252.43951, 1.5),
    4: (catalogue.helium(4), -558.98, 9.0),
}


def _longer_steps(make_plan):
    def sabotaged(*arguments, **options):
        plan = make_plan(*arguments, **options)
        steps = replace(plan.guiding, time_step=30 * plan.guiding.time_step, thinning=1, steps=200)
        return replace(plan, guiding=steps)

    return sabotaged


@pytest.mark.parametrize(
    ("count", "fault"),
    [
        (3, "trial"),
        (3, "free"),
        (3, "step"),
        (3, "walkers"),
        (4, "trial"),
        (4, "free"),
        (4, "step"),
        (4, "walkers"),
    ],
)
def test_no_quotable_wrong_number(count, fault, monkeypatch):
    spec, level, width = CASES[count]
    keys = {"seeds": [1], "observables": False, "target_error": -0.2 * level}
    if fault in ("trial", "step"):
        keys |= {"trial": {"form": "gaussian", "width": width}, "propagator": "guided"}
    if fault == "step":
        monkeypatch.setattr(runner, "make_plan", _longer_steps(runner.make_plan))
    keys |= {
        "free": {"propagator": "free", "trial": {"form": "gaussian", "width": width}},
        "walkers": {"walkers": 16},
    }.get(fault, {})
    result = solved(spec, **keys)
    assert result.status in ("ok", "no_root")
    if not result.warnings:
        assert abs(result.energy - level) < 4 * math.hypot(result.error, result.truncation, 1e-5)
    if fault == "free":
        assert any("stalls" in warning for warning in result.warnings)
