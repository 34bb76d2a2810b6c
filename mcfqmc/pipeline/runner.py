"""A run from start to finish: resume or plan, walk seed after seed, and save."""

import contextlib
import itertools
import math
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from mcfqmc.analysis.summary import FEWEST_SAMPLES, analyse, combine, pooled
from mcfqmc.errors import InputError
from mcfqmc.physics.hamiltonian import Hamiltonian
from mcfqmc.pipeline.job import Job
from mcfqmc.pipeline.planning import make_plan
from mcfqmc.pipeline.ranks import Ranks
from mcfqmc.pipeline.resources import Stopped, Workers, check_memory, default_threads, workers
from mcfqmc.pipeline.trials import given_trial
from mcfqmc.pipeline.walk import Walk
from mcfqmc.records import Part, Run, Sample, Trial, Unbound
from mcfqmc.result import Result
from mcfqmc.spec import Spec, first_difference, limits
from mcfqmc.storage.output import REPLACE_IT, Output, open_output

_GRACE_SECONDS = 10.0  # past max_seconds, for a first seed
_SECONDS_BETWEEN_UPDATES = 0.3


class Progress(Protocol):
    def stage(self, text: str) -> None: ...

    def update(self, result: Result, expected_seeds: int) -> None: ...


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run. `result` is what was saved, if it had come that far."""

    def __init__(self, number: int, result: Result | None) -> None:
        self.number, self.result = number, result


@contextlib.contextmanager
def _catching_signals(team: Workers) -> Iterator[None]:
    def note(number: int, _: object) -> None:
        team.signal = number
        if team.impatient:
            team.impatient = False
            raise Stopped

    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    previous = [(number, signal.signal(number, note)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in previous:
            signal.signal(number, handler)


def _resumed(output: Output, job: Job, given: Trial | None) -> Run | None:
    run = None if job.overwrite else output.existing()
    if run is None:
        return None
    key = first_difference(run.spec, job.loaded.spec)
    if (
        given
        and run.parts
        and not np.array_equal(given.coefficients, run.parts[0].plan.trial.coefficients)
    ):
        key = key or "trial"
    if key:
        raise InputError(f"{job.output} holds a different problem: {key} differs. {REPLACE_IT}")
    loaded = job.loaded
    return replace(
        run, spec=loaded.spec, text=loaded.text, warnings=[], spec_warnings=loaded.warnings
    )


def _further_seeds(spec: Spec, result: Result) -> int:
    """About how many more seeds the target needs; zero once it is met, or is out of reach."""
    target, count = spec.target_error, len(result.seeds)
    if target is None or result.energy is None or count >= limits.SEEDS:
        return 0
    if result.error is None or (count < FEWEST_SAMPLES and spec.method == "cancellation"):
        return 1
    error, truncation = result.error, result.truncation or 0.0
    if truncation >= target and spec.iterations == "auto":
        # Less noise may allow a deeper level. Once the noise is far below the truncation, it won't.
        target = truncation / 4
        if count < 32:
            return max(32 - count, math.ceil(count * ((error / target) ** 2 - 1)))
    return max(1, math.ceil(count * ((error / target) ** 2 - 1))) if error >= target else 0


def _shortfall(spec: Spec, result: Result, satisfied: bool) -> list[str]:
    if not satisfied:
        goal = "target_error" if set(spec.seeds) <= set(result.seeds) else "the last of its seeds"
        return [f"max_seconds ended the run before it reached {goal}. Run it again to go on."]
    if spec.target_error and max(result.error or 0, result.truncation or 0) > spec.target_error:
        return ["target_error was not reached, and more seeds would not reach it."]
    return []


@dataclass(frozen=True)
class _Runner:
    job: Job
    hamiltonian: Hamiltonian
    team: Workers
    ranks: Ranks
    progress: Progress
    started: float = field(default_factory=time.monotonic)

    def _one(self, walk: Walk, seed: int, keep: bool, seconds: float) -> Sample | None:
        self.team.deadline = time.monotonic() + seconds
        try:
            return walk.sample(seed, self.team.spread, keep)
        except Stopped:
            return None

    def serve(self) -> None:
        """On a rank other than 0: walk the seeds that it is dealt."""
        if (plan := self.ranks.receive(0)) is not None:
            walk = Walk(self.job.loaded.spec, self.hamiltonian, plan)
            while (order := self.ranks.receive(0)) is not None:
                self.ranks.send((self._one(walk, *order), self.team.signal), 0)

    def _samples(self, run: Run) -> Iterator[Sample]:
        """The seeds still to do and then further ones, in rounds of one for each rank."""
        spec, part, ranks, done = run.spec, run.parts[0], self.ranks, set(run.seeds)
        walk = Walk(spec, self.hamiltonian, part.plan)
        for rank in range(1, ranks.size):
            ranks.send(part.plan, rank)
        further = itertools.count(max(spec.seeds) + 1) if spec.target_error else ()
        pending = (seed for seed in itertools.chain(spec.seeds, further) if seed not in done)
        while seeds := list(itertools.islice(pending, ranks.size)):
            left = self.started + (spec.max_seconds or math.inf) - time.monotonic()
            seconds = left if part.fetchers else max(left, _GRACE_SECONDS)
            for rank, seed in enumerate(seeds[1:], 1):
                ranks.send((seed, False, seconds), rank)
            keep = part.walker_seed is None or seeds[0] < part.walker_seed
            samples = [self._one(walk, seeds[0], keep, seconds)]
            for rank in range(1, len(seeds)):
                sample, number = ranks.receive(rank)
                samples.append(sample)
                self.team.signal = self.team.signal or number
            for sample in samples:
                if (
                    sample is None
                ):  # a later seed would leave a gap, and change where the target stops
                    return
                yield sample

    def _walk(self, run: Run, output: Output, earlier: float) -> None:
        """Add seeds until the spec is satisfied, or a signal or the deadline comes."""
        spec, missing = run.spec, set(run.spec.seeds) - set(run.seeds)
        pool = pooled(run.parts[0].samples())
        others = [analyse(run, part.plan, pooled(part.samples()), None) for part in run.parts[1:]]

        def so_far() -> tuple[Result, bool]:
            result = combine(run, [analyse(run, run.parts[0].plan, pool, None), *others])
            left = max(_further_seeds(spec, result), len(missing))
            self.progress.update(result, len(result.seeds) + left)
            return result, not left

        (result, satisfied), shown = so_far(), time.monotonic()
        run.finished = False
        for sample in () if satisfied else self._samples(run):
            run.seconds = earlier + time.monotonic() - self.started
            output.add(run, sample)
            pool.add(sample)
            missing.discard(sample.seed)
            if not missing or time.monotonic() - shown > _SECONDS_BETWEEN_UPDATES:
                (result, satisfied), shown = so_far(), time.monotonic()
                if satisfied:
                    break
        run.finished = satisfied or not self.team.signal
        run.warnings = _shortfall(spec, result, satisfied) if run.finished else []

    def lead(self, given: Trial | None) -> Result:
        loaded = self.job.loaded
        with open_output(self.job.output) as output:
            run = _resumed(output, self.job, given)
            if run is None:
                run = Run(loaded.spec, loaded.text, spec_warnings=loaded.warnings)
                self.team.impatient = True
                plan = make_plan(
                    loaded.spec, self.hamiltonian, given, self.team.spread, self.progress.stage
                )
                self.team.impatient = False
                if isinstance(plan, Unbound):
                    run.unbound, run.finished = plan, True
                else:
                    run.parts = [Part(plan)]
                    output.save(run)
            earlier = run.seconds
            if run.parts:
                self._walk(run, output, earlier)
            run.seconds = earlier + time.monotonic() - self.started
            return output.save(run).result


def execute(job: Job, progress: Progress, ranks: Ranks | None = None) -> Result | None:
    """Run or resume a job. Ranks other than 0 return None."""
    spec, ranks, result = job.loaded.spec, ranks or Ranks(), None
    threads = job.threads or default_threads(ranks.sharers)
    check_memory(spec, threads)
    with workers(threads) as team, _catching_signals(team):
        hamiltonian = Hamiltonian.from_spec(spec)
        runner = _Runner(job, hamiltonian, team, ranks, progress)
        if ranks.rank:
            runner.serve()
            return None
        with contextlib.suppress(Stopped):
            result = runner.lead(given_trial(spec, hamiltonian))
        for rank in range(1, ranks.size):
            ranks.send(None, rank)
    if team.signal and (result is None or result.status == "unfinished"):
        raise Interrupted(team.signal, result)
    return result
