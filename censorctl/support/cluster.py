"""Running tasks on a Dask cluster."""

import contextlib
import importlib
import logging
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from censorctl.support.options import InputError, Option
from censorctl.support.processes import WorkerDiedError
from censorctl.support.source_code import package_digest

_T = TypeVar("_T")

# Long enough for a slow network, and short enough that a mistyped address does not look like a hang.
_CONNECT_SECONDS = 5
# Tasks in flight: few, so that a failure stops the work soon, yet enough to keep a growing cluster busy.
_TASKS_PER_THREAD, _MIN_TASKS = 4, 8


class ClusterError(Exception):
    """The scheduler was lost, or a worker cannot run the task. The message says what to check."""


class Cluster:
    """A connection to a scheduler that has at least one worker. An unusable address raises InputError.

    Workers must have this process's source code, apart from the subpackages in `unused`.
    """

    def __init__(self, address: str, unused: tuple[str, ...] = ()) -> None:
        self._unused, self._client = unused, _connect(address)
        with _failures_explained():
            if not self._client.nthreads():
                print("Waiting for a worker to join the scheduler.", file=sys.stderr)
                self._client.wait_for_workers(1)
            limits = [worker["memory_limit"] for worker in self._client.scheduler_info()["workers"].values()]
        self.worker_bytes: int | None = min(filter(None, limits), default=None)

    def close(self) -> None:
        self._client.close(timeout=2)

    def on_every_worker(self, function: Callable[[], _T]) -> list[_T]:
        with _failures_explained():
            return list(self._client.run(function).values())

    def share(self, value: object) -> Any:
        """Send a large value once, and return a handle that stands for it in the arguments of `map`."""
        # A task and not `scatter`: the scheduler can run it again if its worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_first, [value], pure=False)

    def map(
        self, function: Callable[..., _T], arguments: Iterable[tuple[Any, ...]], *, ordered: bool = False
    ) -> Generator[_T, None, None]:
        """Yield `function(*each)` as the calls complete, or in their order. Closing the generator cancels the rest.

        Dask gives the tasks of a lost worker to another. A task that kills every worker raises WorkerDiedError.
        """
        client, waiting = self._client, iter(arguments)
        call = (_call_if_same_source, package_digest(self._unused), self._unused, function)
        completed = importlib.import_module("distributed").as_completed(loop=client.loop)
        running: list[Any] = []
        try:
            with _failures_explained():
                while True:
                    wanted = max(_TASKS_PER_THREAD * sum(client.nthreads().values()), _MIN_TASKS)
                    for each in islice(waiting, max(wanted - len(running), 0)):
                        running.append(client.submit(*call, *each, pure=False))
                        if not ordered:
                            completed.add(running[-1])
                    if not running:
                        return
                    running.remove(future := running[0] if ordered else next(completed))
                    yield future.result()
        finally:
            # Or the tasks that are left would go on killing workers.
            if running and client.status == "running":
                with contextlib.suppress(Exception):
                    client.cancel(running)


def _connect(address: str) -> Any:
    try:
        distributed: Any = importlib.import_module("distributed")
        # Dask logs a traceback for every lost connection; the failure is reported once, in our words.
        for name in ("distributed", "distributed.client", "distributed.utils", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ImportError:
        problem = "needs the 'dask' extra: pip install 'dask[distributed]', here and on every worker"
    except OSError:
        problem = (
            f"cannot reach a Dask scheduler there within {_CONNECT_SECONDS} seconds; "
            "check the address and that `dask scheduler` is running"
        )
    except Exception as error:
        problem = f"{error}; write it as tcp://host:8786"
    raise InputError(Option("scheduler", address), f": {problem}")


@contextlib.contextmanager
def _failures_explained() -> Iterator[None]:
    """Translate Dask's exceptions. This package's own already say what is wrong."""
    try:
        yield
    except Exception as error:
        if type(error).__module__.partition(".")[0] == "censorctl":
            raise
        if isinstance(error, importlib.import_module("distributed").KilledWorker):
            raise WorkerDiedError(
                "one task killed every worker that took it, most likely for lack of memory"
            ) from None
        raise ClusterError(
            f"the cluster failed ({type(error).__name__}: {str(error).strip()[:300]}). "
            "Check that it is up, and that scheduler and workers have the same censorctl"
        ) from None


def _first(values: list[_T]) -> _T:
    return values[0]


def _call_if_same_source(
    digest: str, unused: tuple[str, ...], function: Callable[..., _T], *arguments: Any
) -> _T:
    if package_digest(unused) != digest:
        raise ClusterError("a worker has another version of censorctl; install the same one and restart it")
    return function(*arguments)
