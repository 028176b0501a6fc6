import contextlib
import threading
import time
from concurrent.futures import CancelledError

import pytest

from censorctl.support import cluster, source_code
from censorctl.support.options import InputError
from censorctl.support.workers import cluster_workers, stop_if_cancelled, two_threads


@pytest.fixture(scope="module")
def address():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as local:
        yield local.scheduler_address


def test_results_come_in_order_and_bad_input_is_raised_as_it_is(address):
    def square(number):
        if number > 30:
            raise InputError(f"{number} is too large")
        return number * number

    with cluster_workers(address) as workers:
        assert list(workers(square, ((k,) for k in range(30)))) == [k * k for k in range(30)]
        with pytest.raises(InputError, match=r"^31 is"):
            list(workers(square, ((k,) for k in range(25, 40))))


def test_a_worker_whose_source_differs_is_refused(address, monkeypatch):
    digests = iter(["the client's", "the worker's"])
    monkeypatch.setattr(cluster, "package_digest", lambda unused: next(digests))
    with (
        pytest.raises(InputError, match=r"--scheduler .*another version"),
        cluster_workers(address) as workers,
    ):
        list(workers(abs, [(1,)]))


def test_the_digest_follows_every_used_file_but_not_line_ends(tmp_path, monkeypatch):
    def digest(text, *unused):
        (tmp_path / "fit.py").write_bytes(text)
        return source_code.package_digest.__wrapped__(unused)

    monkeypatch.setattr(source_code, "PACKAGE", tmp_path)
    assert digest(b"a = 1\n") == digest(b"a = 1\r\n") != digest(b"a = 2\n")
    assert digest(b"a = 1\n", "fit") == digest(b"a = 2\n", "fit")


def test_a_thread_stops_once_its_result_is_not_wanted():
    started, stopped = threading.Event(), threading.Event()

    def task(endless):
        if not endless:
            return started.wait(60)
        started.set()
        with contextlib.suppress(CancelledError):
            for _ in range(6000):
                stop_if_cancelled()
                time.sleep(0.01)
            return None
        return stopped.set()

    results = two_threads(task, [(False,), (True,)])
    next(results)
    results.close()
    assert stopped.wait(30)
