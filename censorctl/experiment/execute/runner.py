"""Running experiments: compute the runs that are missing, and publish each result when it is whole."""

import contextlib
import itertools
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from censorctl.experiment.config.schema import MAX_RUNS
from censorctl.experiment.errors import InputError, RunError
from censorctl.experiment.execute.cluster import ExperimentCluster
from censorctl.experiment.execute.job import ExperimentJob
from censorctl.experiment.execute.workers import Done, Task, is_quick, run_locally
from censorctl.experiment.plan import memory
from censorctl.experiment.plan.loading import Experiment
from censorctl.experiment.store import folder as store
from censorctl.experiment.store.provenance import this_machine
from censorctl.experiment.store.result import Result
from censorctl.support.machine import installed_bytes
from censorctl.support.processes import WorkerDiedError, all_cores


class Finished(NamedTuple):
    """An experiment's result, or else why there is none.

    `name` is the folder's, which is not the config's if that folder holds a result that must stay.
    """

    name: str
    folder: Path
    result: Result | None
    failure: str | None
    config_name: str


class Runner:
    """A context that holds the connection to a cluster. Nothing is written before `check_folders` or `run`."""

    def __init__(
        self,
        experiments: Sequence[Experiment],
        out: Path,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        replace: bool = False,
    ) -> None:
        names = [experiment.config.name.casefold() for experiment in experiments]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise InputError(f"two configs would both write {out / name}; give each its own 'name'")
        self._out, self._asked_workers = out, jobs
        self._cluster = None if scheduler is None else ExperimentCluster(scheduler)
        machines = self._cluster.machines if self._cluster else {this_machine()}
        self.jobs = [ExperimentJob(experiment, out, machines, replace) for experiment in experiments]
        self._workers = 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        if self._cluster:
            self._cluster.close()

    @property
    def runs_left(self) -> int:
        return sum(job.runs_left for job in self.jobs if not job.finished)

    def check_folders(self) -> list[str]:
        """Refuse a folder that cannot take its result, and return notices about the results that are there."""
        notices = []
        for job in self.jobs:
            folder, about_folder = job.destination()
            for needed in {self._out / job.name, folder}:
                store.check_destination(needed)
            notices += [f"{job.name}: {notice}" for notice in about_folder]
        return notices

    def run(
        self, decorate: store.Decorate, progress: Callable[[str], object]
    ) -> Generator[Finished, None, None]:
        """Yield every experiment once, as it ends. `progress` is called for every new run.

        Each round takes every experiment through one stage, so without tuning there is only one.
        """
        self._decorate, self._progress = decorate, progress
        while waiting := [job for job in self.jobs if not job.finished]:
            for job in waiting:
                job.advance()
                if not job.stage.missing:
                    yield self._publish(job)
            waiting = [job for job in waiting if not job.finished]
            if self._asked_workers or not is_quick((job.stage.plan, job.runs_left) for job in waiting):
                self._workers = self._asked_workers or all_cores()
            fitting = {job: self._workers_that_fit(job) for job in waiting}
            for workers, group in itertools.groupby(waiting, fitting.__getitem__):
                yield from self._run_together(list(group), workers)

    def _workers_that_fit(self, job: ExperimentJob) -> int:
        installed = installed_bytes()
        fitting = self._workers
        if installed is not None and self._cluster is None:
            fitting = installed // memory.needed_bytes(job.stage.plan)
        return max(1, min(self._workers, fitting, self.runs_left))

    def _run_together(self, jobs: list[ExperimentJob], workers: int) -> Iterator[Finished]:
        """Share the workers between experiments, so that none idles while one ends and the next begins."""
        tasks = _tasks(jobs)
        outcomes = self._cluster.run(tasks) if self._cluster else run_locally(tasks, workers)
        try:
            with contextlib.closing(outcomes):
                for done in outcomes:
                    job = jobs[done.experiment]
                    if not job.finished and (finished := self._record(job, done)):
                        yield finished
                        if finished.failure and all(other.finished for other in jobs):
                            return
        except WorkerDiedError:
            # Which experiment killed the worker shows only when each runs alone.
            unfinished = [job for job in jobs if not job.finished and job.stage.missing]
            for job in unfinished:
                if len(jobs) > 1:
                    yield from self._run_together([job], workers)
                else:
                    yield self._fail(job, self._worker_died(job))
        except RunError as error:
            for job in jobs:
                if not job.finished:
                    yield self._fail(job, str(error))

    def _worker_died(self, job: ExperimentJob) -> str:
        needed = f"a run needs about {memory.needed_bytes(job.stage.plan) / 1e9:.2g} GB, users' code aside"
        if self._cluster is None:
            return f"a worker process died, perhaps for lack of memory ({needed}); try a lower --jobs"
        limit = self._cluster.worker_bytes
        allowed = f"; a worker may use {limit / 1e9:.2g} GB" if limit else ""
        return (
            f"every worker that took one of its runs died, most likely for lack of memory ({needed}{allowed}). "
            "Raise the workers' --memory-limit, or make the data smaller"
        )

    def _record(self, job: ExperimentJob, done: Done) -> Finished | None:
        if isinstance(done.outcome, str):
            run = f"tuning run {done.run - MAX_RUNS}" if job.is_tuning else f"run {done.run}"
            return self._fail(job, f"{run}: {done.outcome}")
        try:
            job.stage.record(done.run, done.outcome, done.machine)
        except OSError as error:
            return self._fail(job, _cannot_store(self._out / job.name, error))
        self._progress(job.name)
        return None if job.runs_left else self._publish(job)

    def _publish(self, job: ExperimentJob) -> Finished:
        result = job.result(
            {"jobs": None if self._cluster else self._workers, "cluster": bool(self._cluster)}
        )
        folder = self._out / job.name
        try:
            # Chosen again, since another command may have published a fuller result in the meantime.
            folder = job.destination().folder
            store.publish(result, folder, self._decorate)
        except OSError as error:
            return self._fail(job, _cannot_store(folder, error))
        job.stage.cache.forget_old_versions()
        job.finished = True
        return Finished(folder.name, folder, result, None, job.name)

    def _fail(self, job: ExperimentJob, failure: str) -> Finished:
        job.finished = True
        return Finished(job.name, self._out / job.name, None, failure, job.name)


def _tasks(jobs: list[ExperimentJob]) -> Iterator[Task]:
    for number, job in enumerate(jobs):
        job.started = job.started or time.monotonic()
        for run in sorted(job.stage.missing):
            if not job.finished:
                yield Task(number, job.stage.plan, run, job.stage.known(run))


def _cannot_store(folder: Path, error: OSError) -> str:
    return (
        f"cannot write to {folder}: {error.strerror or error}. "
        "The runs that are stored are safe; fix that and give the same command again"
    )
