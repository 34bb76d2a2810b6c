"""O χ for the observables of a nucleus that are no functions of the positions and spins alone."""

from dataclasses import dataclass

import numpy as np

from mcfqmc.arrays import Array
from mcfqmc.kernels.layout import POTENTIAL, TRIAL
from mcfqmc.kernels.tables import TabledForces
from mcfqmc.physics.forces import tabled_forces
from mcfqmc.records import Words
from mcfqmc.spec import Spec
from mcfqmc.spec.terms import NONCENTRAL
from mcfqmc.trial.solved import SolvedModel


@dataclass(frozen=True, eq=False)
class Images:
    """The part of χ with each L, and each entry of the potential that depends on directions."""

    model: SolvedModel
    orbitals: dict[str, SolvedModel]
    entries: dict[str, TabledForces]

    @classmethod
    def of(cls, model: SolvedModel, spec: Spec) -> "Images | None":
        terms, hamiltonian = model.trial.terms, model.hamiltonian
        if not (model.system.nucleons and isinstance(terms, Words)):
            return None
        totals = np.array([structure[0] for structure in terms.structures])[terms.seeds]
        orbitals = {
            f"orbital/{n}": model.part(np.flatnonzero(totals == n)) for n in np.unique(totals)
        }
        entries = {}
        for entry in set(spec.entries) if len(set(spec.entries)) > 1 else ():
            own = [t for n, t in zip(spec.entries, hamiltonian.terms, strict=True) if n == entry]
            if any(term.operator in NONCENTRAL for term in own):
                entries[f"term/{entry}"] = tabled_forces(hamiltonian, model.shared.cores.unit, own)
        for each in orbitals.values():
            each.prepare()
        return cls(model, orbitals, entries)

    def at(self, points: Array) -> dict[str, Array]:
        """Each (C, batches, LANES), over the trial's own product of pair functions."""
        found = {name: part.local(points)[1][TRIAL] for name, part in self.orbitals.items()}
        return found | {
            name: self.model.local(points, forces)[1][POTENTIAL]
            for name, forces in self.entries.items()
        }
