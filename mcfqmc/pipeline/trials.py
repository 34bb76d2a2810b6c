"""Trial functions that a spec gives, and the file that `optimize` writes."""

from collections.abc import Callable
from pathlib import Path

from mcfqmc.errors import InputError
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.physics.trial import gaussian_trial
from mcfqmc.pipeline.job import Job
from mcfqmc.pipeline.planning import find_state
from mcfqmc.pipeline.resources import default_threads, workers
from mcfqmc.records import Trial, Unbound
from mcfqmc.spec import GaussianTrial, Spec, TrialFile
from mcfqmc.storage.layout import open_file
from mcfqmc.storage.output import REPLACE_IT
from mcfqmc.storage.reader import read_trial
from mcfqmc.storage.writer import write_trial
from mcfqmc.walks.linear import State


def _shape(hamiltonian: Hamiltonian) -> dict[str, object]:
    system = hamiltonian.system
    return {
        "system.dimensions": system.dimensions,
        "system.nucleons": system.nucleons,
        "system.particles": system.counts,
        "parity": system.odd,
        "the spin dependence of the potential": hamiltonian.flips.round(8).tolist(),
    }


def given_trial(spec: Spec, hamiltonian: Hamiltonian) -> Trial | None:
    """The spec's own trial function. One made for another potential or mass is still valid."""
    if isinstance(spec.trial, GaussianTrial):
        return gaussian_trial(hamiltonian.system, spec.trial, spec.trial.width)
    if not isinstance(spec.trial, TrialFile):
        return None
    made_for, trial = read_trial(Path(spec.trial.file))
    theirs = _shape(Hamiltonian.from_spec(made_for))
    for key, ours in _shape(hamiltonian).items():
        if ours != theirs[key]:
            raise InputError(
                f"The trial function in {spec.trial.file} is for another system: {key} differs. "
                "Make a new one with mcfqmc optimize."
            )
    return trial


def optimise_to_file(job: Job, announce: Callable[[str], None]) -> State | Unbound:
    """An earlier trial file is replaced. Any other file is not, unless the job says so."""
    hamiltonian = Hamiltonian.from_spec(job.loaded.spec)
    if job.output.exists() and not job.overwrite:
        try:
            open_file(job.output, ("trial",)).close()
        except InputError:
            raise InputError(
                f"{job.output} exists, and is not a trial file. {REPLACE_IT}"
            ) from None
    announce("optimising the trial function")
    with workers(job.threads or default_threads()) as team:
        search = find_state(job.loaded.spec, hamiltonian, team.spread)
    if isinstance(search, Unbound):
        return search
    write_trial(job.output, job.loaded, search[0].trial)
    return search[0].state
