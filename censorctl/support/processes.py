"""A pool of worker processes that leaves Ctrl-C to its parent, and never outlives it."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from censorctl.support.machine import collect_garbage_rarely

_T = TypeVar("_T")

# Tasks that wait for each worker, so that the workers carry on while the parent draws a figure or writes.
_QUEUED_TASKS = 3
# A larger array is written once to a file that all workers map, and not copied into every task.
_SHARED_ARRAY_BYTES = 4 * 2**20


class WorkerDiedError(Exception):
    """A worker process ended in the middle of a task. The usual cause is a lack of memory."""


def all_cores() -> int:
    """Return how many cores this process may use."""
    import joblib

    return int(joblib.cpu_count())


def in_processes(
    function: Callable[..., _T], arguments: Iterable[tuple[Any, ...]], jobs: int, *, ordered: bool = False
) -> Generator[_T, None, None]:
    """Yield `function(*each)` as the calls complete, or in their order. Closing the generator stops the workers.

    Each worker has one BLAS thread. Large arrays reach it read-only.
    """
    import joblib  # Here, since it takes a tenth of a second and small jobs never need it.

    config = {"inner_max_num_threads": 1, "initializer": _start_worker, "initargs": (os.getpid(),)}
    with joblib.parallel_config("loky", **config), _quiet_cancelling():
        parallel = joblib.Parallel(
            jobs,
            return_as="generator" if ordered else "generator_unordered",
            batch_size=1,
            pre_dispatch=_QUEUED_TASKS * jobs,
            max_nbytes=_SHARED_ARRAY_BYTES,
        )
        with _interrupts_ignored():
            results = parallel(joblib.delayed(function)(*each) for each in arguments)
        try:
            for result in results:  # noqa: UP028  (`yield from` would close it before the filter below is set)
                yield result
        except BrokenExecutor:
            raise WorkerDiedError("a worker process died, perhaps for lack of memory") from None
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib remarks on the tasks that are cancelled.
                results.close()


@contextlib.contextmanager
def _quiet_cancelling() -> Iterator[None]:
    """Hide a harmless race in loky: having killed its workers, it may look up a task that it just dropped."""
    report = threading.excepthook

    def report_others(raised: threading.ExceptHookArgs) -> None:
        from_loky = raised.thread is not None and raised.thread.name == "ExecutorManagerThread"
        if not (from_loky and raised.exc_type is KeyError):
            report(raised)

    threading.excepthook = report_others
    try:
        yield
    finally:
        threading.excepthook = report


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Ignore Ctrl-C while workers start, so that they inherit that and this process alone handles it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start_worker(parent: int) -> None:
    """Make a worker end with the command, even when that is killed with no chance to tell it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    collect_garbage_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
