"""Short runs, with random streams of their own, that place the grid and size a plan."""

from dataclasses import replace

import numpy as np

from mcfqmc.analysis.energy import Energy, solve
from mcfqmc.analysis.pool import Pool
from mcfqmc.arrays import Array
from mcfqmc.memo import Memo
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.records import Plan, Sample
from mcfqmc.spec import Spec
from mcfqmc.streams import Purpose, Spread
from mcfqmc.trial.solved import AnyModel
from mcfqmc.walks.walk import Walk

_MOST_PILOTS = 8


def grid_around(centre: float, half_width: float, room: float, points: int = 5) -> Array:
    """Round numbers, so that a difference in the pilot's last digits leaves the grid alone.

    `room` is the distance to the lowest level of H0, where G has its pole.
    """
    half_width = min(max(half_width, 1e-8 * max(room, abs(centre))), 0.3 * room)
    step = float(f"{half_width / (points // 2):.1g}")
    return step * (round(centre / step) + np.arange(points) - points // 2)


class Pilot:
    def __init__(self, spec: Spec, model: AnyModel, spread: Spread, memo: Memo) -> None:
        self.spec = spec.replaced(observables=False)
        if spec.weights != "mixture":  # their noise would spoil the plan
            self.spec = self.spec.replaced(weights="mixture")
        self.model, self.spread, self.memo, self.used = model, spread, memo, 0

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.model.hamiltonian

    def run(self, plan: Plan, seeds: int) -> Energy:
        walk, pool = Walk(self.spec, self.hamiltonian, plan, self.model), Pool()

        def stage() -> dict[str, Array]:
            sample = walk.sample(self.used, self.spread, purpose=Purpose.PILOT)
            return {k: v for k, v in vars(sample).items() if isinstance(v, np.ndarray)}

        for _ in range(seeds):
            self.used += 1
            arrays = self.memo(f"pilot {self.used}", stage)
            pool.add(Sample(self.used, own_ratios=plan.own_ratios, **arrays))  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            return solve(pool, plan, self.spec.iterations)

    def home_in(
        self, plan: Plan, seeds: int, first: Energy | None = None, least: float = 0.0
    ) -> tuple[Plan, Energy]:
        """Move and narrow the grid until it spans the root's uncertainty, or `least` each way."""
        energy = first or self.run(plan, seeds)

        def centred(centre: float, doubt: float) -> Plan:
            room = plan.room if plan.guiding else abs(centre)
            return replace(plan, grid=grid_around(centre, doubt, room, len(plan.grid)))

        for _ in range(_MOST_PILOTS):
            width, room = np.ptp(plan.grid), plan.room
            doubt = 6 * energy.error + energy.fit.unresolved + 0.2 * energy.outside
            if self.spec.iterations == "auto":  # a long run may go deeper
                doubt += 3 * energy.truncation
            doubt = max(np.nan_to_num(doubt, nan=width), 0.002 * width, least)
            if len(energy.poles):
                doubt = min(doubt, 0.3 * width)
            elif energy.outside == 0 and width / 30 < doubt < 0.3 * room:
                return centred(energy.value, doubt), energy
            # A line is not to be trusted far from its points, nor past the pole of G.
            stride = max(0.3 * room, width)
            moved = np.nan_to_num(energy.value - plan.centre)
            plan = centred(
                plan.centre + float(np.clip(moved, -stride, min(stride, 0.7 * room))), doubt
            )
            energy = self.run(plan, seeds)
        return plan, energy
