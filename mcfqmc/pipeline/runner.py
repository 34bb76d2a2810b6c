"""A run from start to finish: resume or plan, walk seed after seed, and save."""

import contextlib
import functools
import itertools
import math
import time
from dataclasses import dataclass, replace
from typing import Protocol

from mcfqmc.analysis.summary import analyse, combine, pooled
from mcfqmc.errors import InputError, SurroundingsError
from mcfqmc.parallel.ranks import Ranks
from mcfqmc.parallel.resources import check_memory, default_threads, workers
from mcfqmc.parallel.signals import Alarm, Interrupted, on_signals
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.pipeline.dealer import Dealer
from mcfqmc.pipeline.job import Job
from mcfqmc.pipeline.planning import make_plan
from mcfqmc.pipeline.stages import Stages, forget_stages, identity
from mcfqmc.pipeline.stopping import may_stop_at, seeds_wanted
from mcfqmc.pipeline.trials import given_trial
from mcfqmc.records import AnyTrial, Part, Plan, Run, Unbound, same_record
from mcfqmc.result import Result
from mcfqmc.spec import Spec, TrialFile, continuing, first_difference, limits
from mcfqmc.storage.output import REPLACE_IT, Output, open_output
from mcfqmc.storage.reader import spec_of
from mcfqmc.walks.walk import Walk, prepare

_GRACE_SECONDS = 90.0  # planning and the first new seed get this long, whatever max_seconds says
_SECONDS_BETWEEN_UPDATES = 1.0
_OUT_OF_TIME = "max_seconds ended the run"
_NO_SEED = (
    "No seed was finished in that time. The plan is saved; if the next run finishes none either, "
    "raise max_seconds."
)


class Progress(Protocol):
    def stage(self, text: str) -> None: ...

    def update(self, result: Result, expected_seeds: int) -> None: ...


def _with_stored_curves(job: Job, ranks: Ranks) -> Job:
    """A run whose tables were joined by plain splines goes on with them, on every rank."""
    loaded, stored = job.loaded, None
    if job.overwrite or not any(term.form == "table" for term in loaded.spec.potential):
        return job
    # Whatever is wrong with the output is said when it is opened.
    with contextlib.suppress(InputError, SurroundingsError, OSError):
        stored = spec_of(job.output) if ranks.rank == 0 and job.output.is_file() else None
    spec, warnings = continuing(ranks.gather(stored)[0] or loaded.spec, loaded.spec)
    return replace(job, loaded=replace(loaded, spec=spec, warnings=(*loaded.warnings, *warnings)))


def _opened(output: Output, job: Job, given: AnyTrial | None) -> Run:
    """The run to go on with: the one in the output, under the job's spec, or else a new one."""
    spec, text, warnings = job.loaded.spec, job.loaded.text, job.loaded.warnings
    run = (None if job.overwrite else output.existing()) or Run(spec, text)
    key = first_difference(run.spec, spec)
    if not key and given and run.parts and isinstance(spec.trial, TrialFile):
        used = any(same_record(given, part.plan.trial) for part in run.parts)
        key = None if used else "the function in trial.file"
    if key:
        raise InputError(f"{job.output} holds a different problem: {key} differs. {REPLACE_IT}")
    return replace(run, spec=spec, text=text, warnings=[], spec_warnings=warnings)


def _shortfall(spec: Spec, result: Result, satisfied: bool, missing: bool) -> list[str]:
    if not satisfied:
        goal = "the last of its seeds" if missing else "target_error"
        return [f"{_OUT_OF_TIME} before it reached {goal}. Run it again to go on."]
    if spec.target_error and max(result.error or 0, result.truncation or 0) > spec.target_error:
        return ["target_error was not reached, and more seeds would not reach it."]
    return []


def _out_of_time(job: Job, stages: Stages) -> str:
    text = f"{_OUT_OF_TIME} while it was still planning, so there is no energy yet."
    if not stages.added:
        return f"{text} No further stage of planning was finished: raise max_seconds."
    again = f"remove {job.output} and leave out --overwrite" if job.overwrite else "run it again"
    return f"{text} The finished stages are kept: {again} to go on from them."


@dataclass(frozen=True)
class _Leader:
    """Rank 0."""

    job: Job
    hamiltonian: Hamiltonian
    dealer: Dealer
    progress: Progress
    threads: int
    began: float  # this run
    started: float  # the command

    @property
    def _first_limit(self) -> float:
        """When the command ends even if it has no new seed to show."""
        return self.started + max(self.job.loaded.spec.max_seconds or math.inf, _GRACE_SECONDS)

    def _plan(self, run: Run, given: AnyTrial | None, output: Output) -> Plan | Unbound | None:
        """None if a signal or the deadline came first."""
        job, ranks = self.job, self.dealer.ranks
        if job.overwrite:
            forget_stages(output.path)
        stages = Stages(output.path, identity(run.spec, job.planning_target, given, job.hint))
        # The other ranks are idle, so the CPUs of those on this node are free.
        with workers(self.threads * ranks.neighbours, ranks.node_cpus) as team:
            work = team.start(
                lambda: make_plan(
                    run.spec,
                    self.hamiltonian,
                    given,
                    team.spread,
                    self.progress.stage,
                    target=job.planning_target,
                    hint=job.hint,
                    memo=stages,
                )
            )
            self.dealer.attend([work], self._first_limit)
            done = work.done()
            stages.close(keep=not done)
        if not done and not self.dealer.alarm.number:
            run.warnings = [_out_of_time(job, stages)]
        return work.result() if done else None

    def _walk(self, run: Run, output: Output, earlier: float) -> None:
        """Add seeds until the spec is satisfied, or a signal or the deadline comes."""
        spec, part, done = run.spec, run.parts[0], set(run.seeds)
        missing, pool = set(spec.seeds) - done, pooled(part.samples())
        expected = len(done) + len(missing)
        others = [analyse(run, each.plan, pooled(each.samples()), None) for each in run.parts[1:]]

        def decisive() -> bool:
            return not missing and may_stop_at(spec, len(done))

        def so_far() -> tuple[Result, bool]:
            nonlocal pool, expected
            if spec.target_error and decisive() and pool.seeds != sorted(pool.seeds):
                pool = pooled(part.samples())  # the error's digits depend on the order
            result = combine(run, [own := analyse(run, part.plan, pool, None), *others])
            left = max(seeds_wanted(spec, result, own), len(missing))
            expected = len(done) + left
            self.progress.update(result, expected)
            return result, decisive() and not left

        limit, before = self.started + (spec.max_seconds or math.inf), len(done)
        further = range(max(spec.seeds) + 1, limits.LARGEST_SEED + 1) if spec.target_error else ()
        lowest = min(missing, default=None)
        keep = part.walker_seed is None or (lowest is not None and lowest < part.walker_seed)
        samples = self.dealer.samples(
            Walk(spec, self.hamiltonian, part.plan),
            (seed for seed in itertools.chain(spec.seeds, further) if seed not in done),
            certain=set(spec.seeds),
            keep_walkers_of=lowest if keep else None,
            deadline=lambda: limit if len(done) > before else self._first_limit,
            seeds_left=lambda: expected - len(done),
        )
        (result, satisfied), shown = so_far(), time.monotonic()
        run.finished = False
        with contextlib.closing(samples):
            while not satisfied and (sample := next(samples, None)):
                run.seconds = earlier + time.monotonic() - self.began
                output.add(run, sample)
                pool.add(sample)
                done.add(sample.seed)
                missing.discard(sample.seed)
                if decisive() or time.monotonic() - shown > _SECONDS_BETWEEN_UPDATES:
                    (result, satisfied), shown = so_far(), time.monotonic()
        run.finished = satisfied or not self.dealer.alarm.number
        run.warnings = _shortfall(spec, result, satisfied, bool(missing)) if run.finished else []
        if run.warnings and not satisfied and len(done) == before:
            run.warnings.append(_NO_SEED)

    def lead(self) -> Result:
        given = given_trial(self.job.loaded.spec, self.hamiltonian)
        with open_output(self.job.output) as output:
            run = _opened(output, self.job, given)
            earlier = run.seconds
            if not run.parts and not run.unbound:
                plan = self._plan(run, given, output)
                if plan is None:
                    return replace(combine(run, []), seconds=time.monotonic() - self.began)
                if isinstance(plan, Unbound):
                    run.unbound, run.finished = plan, True
                else:
                    run.parts, run.finished = [Part(plan)], False
                    output.save(run)
            if run.parts:
                forget_stages(output.path)
                self._walk(run, output, earlier)
            run.seconds = earlier + time.monotonic() - self.began
            result = output.finish(run).result
            forget_stages(output.path)
            return result


def was_cut_short(result: Result) -> bool:
    """Whether a signal or max_seconds kept the run from all that its spec asks for."""
    return result.status == "unfinished" or any(w.startswith(_OUT_OF_TIME) for w in result.warnings)


def execute(
    job: Job,
    progress: Progress,
    ranks: Ranks | None = None,
    alarm: Alarm | None = None,
    started: float | None = None,
) -> Result | None:
    """Run or resume a job. Ranks other than 0 return None. A signal raises `Interrupted`.

    A study gives its own `alarm`, and the time from which max_seconds counts for all its runs.
    """
    ranks, alarm, began = ranks or Ranks(), alarm or Alarm(), time.monotonic()
    job = _with_stored_curves(job, ranks)
    spec = job.loaded.spec
    threads, result, signal = job.threads or default_threads(ranks.sharers), None, 0
    with workers(threads) as team, on_signals(alarm.ring):
        dealer = Dealer(team, ranks, alarm)
        if ranks.rank:
            made = functools.cache(lambda: Hamiltonian.from_spec(spec))
            with contextlib.suppress(InputError):  # rank 0 will refuse it too, and say why
                prepare(made())
            signal = dealer.serve(lambda plan: Walk(spec, made(), plan))
        else:
            try:
                check_memory(spec, threads, ranks.neighbours)
                hamiltonian = Hamiltonian.from_spec(spec)
                result = _Leader(
                    job, hamiltonian, dealer, progress, threads, began, started or began
                ).lead()
                signal = alarm.number if result.status == "unfinished" else 0
            finally:
                dealer.dismiss(signal)
    if signal:
        raise Interrupted(signal, result)
    return result
