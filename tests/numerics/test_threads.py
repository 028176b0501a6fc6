import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from censorctl.numerics.threads import Threads, even_blocks


def limits():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_blas_threads():
    with threadpool_limits(2):
        if limits() != {2}:
            pytest.skip("this BLAS has no threads")
        yield


def test_blocks_run_at_once_on_the_threads_that_blas_is_allowed():
    together = threading.Barrier(2, timeout=120)

    def work(block):
        together.wait()
        return block.start

    # The inner context stands for a second fit, which starts while the first holds BLAS to one thread.
    with Threads(), Threads() as second:
        assert list(second.map(work, even_blocks(60, 10))) == [0, 10, 20, 30, 40, 50]


def test_the_limit_returns_when_another_thread_than_the_first_ends_last():
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        first, second = (pool.submit(Threads().__enter__).result() for pool in (a, b))
        a.submit(first.__exit__).result()
        assert b.submit(limits).result() == {1}
        b.submit(second.__exit__).result()
        assert limits() == {2}
        with threadpool_limits(1):  # Neither thread, though still alive, keeps the right to set it.
            assert limits() == {1}


def test_a_limit_that_was_set_meanwhile_stands():
    with Threads():
        limiter = threadpool_limits(3)
    assert limits() == {3}
    limiter.restore_original_limits()


def test_contexts_within_a_serial_one_are_serial():
    with Threads(serial=True), Threads() as inner:
        assert inner.count == 1
    with Threads() as later:
        assert later.count == 2
