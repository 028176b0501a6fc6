"""One function over many items, on threads, local processes or a Dask cluster, with the results in order."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from censorctl.support.cluster import Cluster, ClusterError
from censorctl.support.options import InputError, Option
from censorctl.support.processes import WorkerDiedError, in_processes

Results = Generator[Any, None, None]
Workers = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Results]
"""Yields `function(*each)` for each tuple of arguments, in their order. Closing the generator stops the work.

If several calls raise an InputError, the first in that order is raised.
"""


_this_thread = threading.local()


def two_threads(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Results:
    """Workers that start at once: one decodes a file while the other computes. More would wait for the GIL."""
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(2, initializer=setattr, initargs=(_this_thread, "cancelled", cancelled))
    try:
        yield from pool.map(lambda each: function(*each), arguments)
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_cancelled() -> None:
    """End a task of `two_threads` whose result is no longer wanted. A thread cannot be stopped from outside."""
    if (cancelled := getattr(_this_thread, "cancelled", None)) and cancelled.is_set():
        raise CancelledError


def local_workers(jobs: int, error: type[InputError] = InputError) -> Workers:
    """Return workers that are this many processes. The death of one raises `error`."""

    def run(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Results:
        outcomes = in_processes(partial(_result_or_error, function), arguments, jobs, ordered=True)
        try:
            with closing(outcomes):
                for outcome in outcomes:
                    if isinstance(outcome, InputError):
                        raise outcome
                    yield outcome
        except WorkerDiedError as cause:
            raise error(f"{cause}. Try a lower ", Option("jobs"), ".") from None

    return run


@contextmanager
def cluster_workers(address: str, error: type[InputError] = InputError) -> Iterator[Workers]:
    """Yield the workers of a Dask scheduler. A failure of the cluster raises `error`."""
    try:
        try:
            cluster = Cluster(address)
        except InputError as cause:
            raise error(cause.message, ".") from None
        with closing(cluster):
            yield partial(cluster.map, ordered=True)
    except (ClusterError, WorkerDiedError) as cause:
        raise error(Option("scheduler", address), f": {cause}.") from None


def _result_or_error(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return bad input as a value, since the pool raises whichever exception comes first in time."""
    try:
        return function(*arguments)
    except InputError as error:
        return error
