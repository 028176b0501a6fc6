"""Working through a table's blocks on as many threads as BLAS is allowed, with the same result at any count.

The blocks are cut by the table's shape alone, and their results are added in order. BLAS itself is held to one
thread meanwhile, since its rounding may depend on how many it has.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import scipy.linalg  # noqa: F401  (Loads scipy's own BLAS, which must be found along with numpy's.)
from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")
_ENCLOSING_COUNT = ContextVar("count", default=0)


@cache
def _libraries(*, per_thread: bool) -> list[Any]:
    """Return the BLAS libraries whose limit holds for one Python thread, or those with one for the process."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [
        library
        for library in found
        if per_thread
        == (library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp")
    ]


class Threads:
    """A context that limits BLAS to one thread. Any number may be open at once, on any Python threads.

    `map` uses as many threads as BLAS had, or one if this context or one around it is `serial`.
    """

    _lock = threading.Lock()
    _open = 0
    _shared_limits: ClassVar[list[int]] = []

    def __init__(self, *, serial: bool = False) -> None:
        self._serial = serial

    def __enter__(self) -> Self:
        with Threads._lock:
            if not Threads._open:
                Threads._shared_limits = _limit_to_one(per_thread=False)
            Threads._open += 1
        self._own_limits = _limit_to_one(per_thread=True)
        allowed = _ENCLOSING_COUNT.get() or min(Threads._shared_limits + self._own_limits, default=1)
        self.count = 1 if self._serial else allowed
        self._token, self._pool = _ENCLOSING_COUNT.set(self.count), None
        if self.count > 1:
            self._pool = ThreadPoolExecutor(self.count, initializer=lambda: _limit_to_one(per_thread=True))
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._pool:
                self._pool.shutdown(cancel_futures=True)
        finally:
            with Threads._lock:
                Threads._open -= 1
                if not Threads._open:
                    _restore(Threads._shared_limits, per_thread=False)
            _restore(self._own_limits, per_thread=True)
            _ENCLOSING_COUNT.reset(self._token)

    def map(self, work: Callable[[slice], _Result], blocks: Sequence[slice]) -> Iterator[_Result]:
        """Yield each block's result in order, holding at most two for each thread."""
        if self._pool is None or len(blocks) == 1:
            yield from map(work, blocks)
            return
        started: deque[Future[_Result]] = deque()
        for block in blocks:
            started.append(self._pool.submit(work, block))
            if len(started) == 2 * self.count:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def _limit_to_one(*, per_thread: bool) -> list[int]:
    """Return the limits as they were."""
    limits = [library.num_threads or 1 for library in _libraries(per_thread=per_thread)]
    for library, limit in zip(_libraries(per_thread=per_thread), limits, strict=True):
        if limit > 1:
            _set_limit(library, 1)
    return limits


def _restore(limits: list[int], *, per_thread: bool) -> None:
    for library, limit in zip(_libraries(per_thread=per_thread), limits, strict=True):
        if limit > 1 and library.num_threads == 1:  # Another number is a limit that the user has set since.
            _set_limit(library, limit)


def _set_limit(library: Any, count: int) -> None:
    """Set it from any Python thread, and leave the others free to set it too.

    From threadpoolctl 3.8, the first thread to set OpenBLAS's limit owns it, and other threads' calls do nothing.
    """
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


def even_blocks(rows: int, most: int) -> list[slice]:
    """Cut the rows into blocks of nearly equal length, none longer than `most`."""
    count = -(-rows // most)
    return [slice(k * rows // count, (k + 1) * rows // count) for k in range(count)]
