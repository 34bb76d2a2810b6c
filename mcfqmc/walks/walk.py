"""A spec, made ready to walk."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.observables import Observables
from mcfqmc.records import Plan, Sample
from mcfqmc.spec import Spec
from mcfqmc.streams import Purpose, Spread, stream
from mcfqmc.trial.model import Model, left_model
from mcfqmc.trial.solved import AnyModel, SolvedModel, model_of
from mcfqmc.walks.residual import ResidualWalk

_STORED_BYTES = 2_000_000


class Walker(Protocol):
    @property
    def observables(self) -> Observables | None: ...

    def sample(self, seed: np.random.SeedSequence, keep: int, spread: Spread) -> Sample:
        """One seed, with `keep` walkers of each set."""


@dataclass(frozen=True, eq=False)
class Walk:
    """The seam between physics and bookkeeping: it turns a seed into blocks of moments."""

    spec: Spec
    hamiltonian: Hamiltonian
    plan: Plan
    known: AnyModel | None = None  # the plan's trial function, if it has been built already

    @cached_property
    def _walk(self) -> Walker:
        spec, plan, images = self.spec, self.plan, None
        model = self.known or model_of(self.hamiltonian, plan.trial)
        if spec.observables and isinstance(model, SolvedModel):
            from mcfqmc.trial.images import Images  # each walk loads only its own parts

            images = Images.of(model, spec)
        supplied = images.orbital_names if images else ()
        wanted = Observables(self.hamiltonian, plan.sampling.size, spec, supplied)
        observables = wanted if spec.observables else None
        if isinstance(model, SolvedModel) and plan.guiding:
            from mcfqmc.walks.guided import GuidedWalk

            return GuidedWalk(model, plan, plan.guiding, observables, images)
        if isinstance(model, Model) and spec.method == "cancellation":
            from mcfqmc.walks.cancellation import CancellationWalk

            return CancellationWalk(model, left_model(spec, model), spec.weights, plan, observables)
        return ResidualWalk(model, plan, observables)

    @property
    def stored_walkers(self) -> int:
        wanted, system = self.spec.store_walkers, self.hamiltonian.system
        if wanted is None:
            row = 8 * (system.size * system.dimensions + self.hamiltonian.components)
            wanted = _STORED_BYTES // (row * (self.plan.depth + 1))
        return self.plan.walkers if isinstance(wanted, str) else min(wanted, self.plan.walkers)

    def sample(
        self, seed: int, spread: Spread, keep: bool = False, purpose: Purpose = Purpose.SEED
    ) -> Sample:
        kept = self.stored_walkers if keep else 0
        sample = self._walk.sample(stream(purpose, seed), kept, spread)
        observables = self._walk.observables
        return replace(sample, seed=seed, names=observables.names if observables else ())
