"""A run or a study as a process: one voice for all MPI ranks, and the way out after a signal."""

import functools
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from mcfqmc.cli.printing import NO_BOUND_STATE, explain, report
from mcfqmc.cli.process import imports_done, leave
from mcfqmc.errors import InputError
from mcfqmc.parallel.ranks import Ranks
from mcfqmc.parallel.signals import Interrupted, on_signals
from mcfqmc.result import Result

Outcome = TypeVar("Outcome")

_SECONDS_TO_BE_HEARD = 0.5  # a launcher drops the output that it has not yet passed on at an abort


def on_all_ranks(
    work: Callable[[Ranks], Outcome | None],
    speak: Callable[[Outcome], int],
    unstarted: Outcome | None,
    no_mpi: bool,
) -> int:
    """Rank 0 speaks, and gives the exit code. Another rank that fails ends the whole job.

    `unstarted` is what to say if a signal comes before the work listens for one.
    """
    ranks = Ranks() if no_mpi else Ranks.detect()

    def leave_unstarted(signal: int) -> NoReturn:
        if unstarted and not ranks.rank:
            speak(unstarted)
        leave(signal)

    try:
        with on_signals(leave_unstarted):
            outcome = work(ranks)
    except Interrupted as stop:
        if stop.result and not ranks.rank:
            speak(stop.result)
        ranks.finish()
        leave(stop.number)
    except Exception as error:
        # Rank 0 has let the others go before it refuses a job.
        if ranks.size == 1 or (isinstance(error, InputError) and not ranks.rank):
            raise
        if isinstance(error, InputError) and error is ranks.refusal:
            return 0
        if (code := explain(error)) is None:
            traceback.print_exc()
        time.sleep(_SECONDS_TO_BE_HEARD)
        ranks.abort(code or 1)
    return 0 if outcome is None or ranks.rank else speak(outcome)


def _run(spec: Path, options: dict[str, Any], quiet: bool, ranks: Ranks) -> Result | None:
    from mcfqmc.pipeline.job import Job

    job = ranks.agree(lambda: Job.from_options(spec, **options), Job.outline)
    from mcfqmc.pipeline.runner import execute
    from mcfqmc.progress import Progress

    imports_done()
    with Progress(quiet or ranks.rank > 0) as progress:
        return execute(job, progress, ranks)


def run_command(
    spec: Path, options: dict[str, Any], no_mpi: bool, quiet: bool, as_json: bool
) -> int:
    warnings = ["The run was stopped before it began."]
    nothing = Result(status="unfinished", name=spec.stem, method="", units={}, warnings=warnings)
    return on_all_ranks(
        functools.partial(_run, spec, options, quiet),
        lambda result: report(result, as_json) or NO_BOUND_STATE * (result.energy is None),
        nothing if as_json else None,
        no_mpi,
    )
