"""What a worker does with a task, and workers on this machine's cores."""

from collections.abc import Generator, Iterable
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from censorctl.data.source import Array
from censorctl.experiment.errors import RunError
from censorctl.experiment.measure.run import Outcome, measure
from censorctl.experiment.measure.task import Plan
from censorctl.experiment.store.provenance import Machine, this_machine
from censorctl.numerics.threads import Threads
from censorctl.support.processes import in_processes

# A worker takes about a second to start. Less work than this, in `_work` units, is done sooner without one.
_QUICK_WORK = 4e8
# In the same units, about one nanosecond each: drawing or reading one number of a row, and one call of an estimator.
_NUMBER_WORK, _CALL_WORK = 20, 2e5
_ROW_BY_ROW_WORK = 5e3  # For each row of a series that is followed in small batches.


class Task(NamedTuple):
    """One run of the experiment with this number, and the numbers of its series that are `known` already."""

    experiment: int
    plan: Plan
    run: int
    known: dict[int, Array]


class Done(NamedTuple):
    """A task's outcome, or the message of its failure: one experiment's failure must not stop the others."""

    experiment: int
    run: int
    outcome: Outcome | str
    machine: Machine


def work(experiment: int, plan: Plan, run: int, known: dict[int, Array]) -> Done:
    outcome: Outcome | str
    try:
        outcome = measure(plan, run, known)
    except RunError as error:
        outcome = str(error)
    except MemoryError:
        outcome = "out of memory; lower --jobs or the size of the data"
    return Done(experiment, run, outcome, this_machine())


def run_locally(tasks: Iterable[Task], jobs: int) -> Generator[Done, None, None]:
    """Yield the tasks' outcomes as they complete. Closing the generator stops the workers."""
    if jobs > 1:
        yield from in_processes(work, tasks, jobs)
        return
    with Threads(serial=True), threadpool_limits(1, "openmp"):
        for task in tasks:
            yield work(*task)


def is_quick(plans: Iterable[tuple[Plan, int]]) -> bool:
    """Tell whether so many runs of each plan would be over before a pool of workers had started."""
    return sum(runs * _work(plan) for plan, runs in plans) < _QUICK_WORK


def _work(plan: Plan) -> float:
    """Estimate a run from above, as if every series were least squares. Users' code may cost anything."""
    if plan.bundle or plan.replays or any(one.method.is_users for one in plan.points[0].series):
        return _QUICK_WORK
    stops, total = len(plan.checkpoints or [0]), 0.0
    for point in plan.points:
        fit = point.source.rows * point.source.features * (_NUMBER_WORK + point.source.features)
        for series in point.series:
            total += fit * (1 if series.follows_stream else stops) + _CALL_WORK * stops
            if series.link or plan.average_last or "a_priori_mse" in plan.metrics:
                total += point.source.rows * _ROW_BY_ROW_WORK
    return total
