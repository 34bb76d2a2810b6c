"""A run that is made to go wrong is right within its errors, warns, or finds no root."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

from mcfqmc.analysis.structure import Estimate
from mcfqmc.analysis.verdict import judge_structure
from mcfqmc.pipeline import runner
from tests.helpers import bosons, solved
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


def test_a_root_that_noise_hides_gets_more_seeds(monkeypatch):
    analyse, noise = runner.analyse, SimpleNamespace(error=50.0, depth=1)

    def noisy(run, plan, pool, hamiltonian):
        found = analyse(run, plan, pool, hamiltonian)
        if found and len(pool.seeds) < 3:
            return replace(found, status="no_root", energy=noise)
        return found

    monkeypatch.setattr(runner, "analyse", noisy)
    result = solved(bosons(3), seeds=[1], target_error=1, observables=False)
    assert (result.status, result.seeds) == ("ok", [1, 2, 3])


@pytest.mark.parametrize(
    ("systematic", "seen", "warns"),
    [(0.009, 0.009, False), (0.015, 0.012, True), (0.03, 0.002, False), (0.05, 0.002, True)],
)
def test_a_radius_warns_sooner_of_a_bias_that_is_seen(systematic, seen, warns):
    found = SimpleNamespace(
        radius=Estimate(2.0, 2 * systematic, 2 * systematic), seen=seen, halo=0.0
    )
    assert bool(judge_structure(SimpleNamespace(trial="auto"), found)) == warns
