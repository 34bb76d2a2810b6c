"""A spec, made ready to walk."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.observables import Observables
from mcfqmc.records import Plan, Sample
from mcfqmc.spec import Spec
from mcfqmc.streams import Purpose, Spread, stream
from mcfqmc.trial.cores import Cores
from mcfqmc.trial.model import Model, left_model
from mcfqmc.trial.searches import why_no_series
from mcfqmc.trial.solved import AnyModel, SolvedModel, model_of
from mcfqmc.walks import blocks
from mcfqmc.walks.residual import ResidualWalk

_STORED_BYTES = 2_000_000


class Walker(Protocol):
    @property
    def observables(self) -> Observables | None: ...

    def pieces(
        self, seed: np.random.SeedSequence, keep: int, chosen: slice, spread: Spread
    ) -> list[Sample]:
        """What the `chosen` tasks of a seed give, if all keep `keep` walkers of each set."""


def prepare(hamiltonian: Hamiltonian) -> None:
    """What a guided walk needs whatever its plan, for a rank that is waiting for one."""
    if why_no_series(hamiltonian):
        importlib.import_module("mcfqmc.walks.guided")
        cores = Cores(hamiltonian)
        _ = cores.kinds, cores.forces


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

    @property
    def tasks(self) -> int:
        """Of a seed. Any thread or rank can take each."""
        return 1 if self.spec.method == "cancellation" else blocks.tasks_of_seed(self.plan)

    def pieces(
        self, seed: int, chosen: slice, spread: Spread, keep: bool, purpose: Purpose = Purpose.SEED
    ) -> list[Sample]:
        found = self._walk.pieces(stream(purpose, seed), keep * self.stored_walkers, chosen, spread)
        names = self._walk.observables.names if self._walk.observables else ()
        return [replace(piece, seed=seed, names=names) for piece in found]

    def joined(self, pieces: Sequence[Sample], keep: bool) -> Sample:
        """A seed, from the pieces of all its tasks in their order."""
        if self.spec.method == "cancellation":
            return pieces[0]
        return blocks.joined(pieces, self.plan, keep * self.stored_walkers)

    def sample(
        self, seed: int, spread: Spread, keep: bool = False, purpose: Purpose = Purpose.SEED
    ) -> Sample:
        return self.joined(self.pieces(seed, slice(None), spread, keep, purpose), keep)
