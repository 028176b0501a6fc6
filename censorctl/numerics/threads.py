"""Working through a table's blocks on as many threads as BLAS is allowed, with the same result at any count.

The blocks are cut by the table's shape alone, and their results are added in order. BLAS itself is held to one
thread meanwhile, since its rounding may depend on how many it has.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import scipy.linalg  # noqa: F401  (Loads scipy's own BLAS, which must be found along with numpy's.)
from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class Threads:
    """A context that limits BLAS to one thread, and restores its count when the last such context ends."""

    _lock = threading.Lock()
    _open = 0
    _allowed: ClassVar[list[int]] = []

    def __enter__(self) -> Self:
        with Threads._lock:
            if not Threads._open:
                Threads._allowed = [library.num_threads or 1 for library in _libraries()]
                self._set_blas([1] * len(Threads._allowed))
            Threads._open += 1
        self.count = min(Threads._allowed, default=1)
        self._pool = ThreadPoolExecutor(self.count) if self.count > 1 else None
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._pool:
                self._pool.shutdown(cancel_futures=True)
        finally:
            with Threads._lock:
                Threads._open -= 1
                if not Threads._open:
                    self._set_blas(Threads._allowed)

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

    @staticmethod
    def _set_blas(counts: list[int]) -> None:
        for library, count, allowed in zip(_libraries(), counts, Threads._allowed, strict=True):
            if allowed > 1:
                library.set_num_threads(count)


def even_blocks(rows: int, most: int) -> list[slice]:
    """Cut the rows into blocks of nearly equal length, none longer than `most`."""
    count = -(-rows // most)
    return [slice(k * rows // count, (k + 1) * rows // count) for k in range(count)]
