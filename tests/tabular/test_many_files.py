"""Many files are one table, whether they are read in turn, by processes or by a Dask cluster."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from censorctl.support.workers import two_threads
from censorctl.tabular.rows import opening

FEATURES = "--target y --features a,g,t,h"
FITS = [
    "",
    "--no-intercept",
    "--weights w --se hc1",
    "--cluster firm",
    "--left 0.1",
    "--left 0.1 --right 4 --weights w --cluster firm",
]


@pytest.fixture
def parts():
    """Write joined.parquet, and the same rows in parts/ with other orders of columns and other categories."""
    rng = np.random.default_rng(0)
    a, noise = rng.normal(size=(2, 3000))
    g = np.concatenate([rng.choice(list(seen), 750) for seen in ("mn", "z", "amz", "bn")])
    columns = {"a": np.where(np.arange(3000) % 101, a, np.nan), "g": g, "t": 1e4 + np.arange(3000) * 0.37}
    columns |= {"h": rng.choice(["u", "v"], 3000), "w": rng.integers(4, size=3000) / 2}
    y = np.maximum(1 + a + (g == "z") + noise, np.float32(0.1))
    frame = pl.DataFrame(columns | {"firm": rng.integers(50, size=3000), "y": y})
    frame.write_parquet("joined.parquet")
    Path("parts").mkdir()
    for i, (start, rows) in enumerate([(0, 100), (100, 650), (750, 0), (750, 750), (1500, 750), (2250, 750)]):
        frame.slice(start, rows).select(np.roll(frame.columns, i)).write_parquet(f"parts/{i}.parquet")
    return frame


def assert_same(found, expected):
    for key, value in expected.items():
        if key == "confidence_intervals":
            np.testing.assert_allclose(list(found[key].values()), list(value.values()), rtol=1e-10)
        elif key == "covariance":
            np.testing.assert_allclose(found[key], value, rtol=1e-8)
        elif key == "p_values":  # Far in the tail a p value magnifies the rounding of its statistic.
            assert found[key] == pytest.approx(value, rel=1e-10, abs=1e-15)
        elif isinstance(value, float | dict):
            assert found[key] == pytest.approx(value, rel=1e-10, abs=0), key
        elif key not in ("notices", "coef"):
            assert found[key] == value
    assert set(expected["notices"]) <= set(found["notices"])


@pytest.fixture
def last_file_first(monkeypatch):
    """Stand in for processes with workers that finish in the reverse of the files' order."""

    def workers(function, arguments):
        yield from reversed([function(*each) for each in reversed(list(arguments))])

    monkeypatch.setattr(opening, "local_workers", lambda *_: workers)


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("jobs", [1, 2])
def test_the_parts_give_the_fit_of_the_joined_file(fit, parts, last_file_first, options, jobs):
    assert_same(fit(f"parts {FEATURES} {options} --jobs {jobs}"), fit(f"joined.parquet {FEATURES} {options}"))


def test_threads_are_the_default_for_the_exact_fit(fit, parts, monkeypatch):
    threads = []
    monkeypatch.setattr(opening, "two_threads", lambda *given: threads.append(1) or two_threads(*given))
    assert_same(fit(f"parts {FEATURES}"), fit(f"joined.parquet {FEATURES}"))
    assert threads == [1]


def test_real_processes_and_a_resumed_model(fit, parts):
    fit(f"parts/0.parquet {FEATURES} --weights w --out m.json")
    resumed = fit("parts/[1-5].parquet --resume m.json --jobs 2")
    assert_same(resumed, fit(f"joined.parquet {FEATURES} --weights w") | {"notices": []})


def test_other_routes_take_the_files_in_turn(fit, parts):
    options = f"{FEATURES} --algorithm rls"
    result = fit(f"parts {options} --jobs 2")
    assert result["coefficients"] == pytest.approx(
        fit(f"joined.parquet {options}")["coefficients"], rel=1e-10
    )
    assert "--jobs is not used, because this fit takes the rows in turn." in result["notices"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_file_that_disagrees_is_named(run, parts, last_file_first, jobs):
    parts.drop("t").write_parquet("parts/4.parquet")
    assert "4.parquet has no column 't'" in run(f"fit parts {FEATURES} --jobs {jobs}", status=2).stderr
    parts.with_columns(w=-1.0).write_parquet("parts/4.parquet")
    stderr = run(f"fit parts {FEATURES} --weights w --jobs {jobs}", status=2).stderr
    assert "4.parquet, row 2, column 5 ('w')" in stderr


def test_a_limit_cell_that_only_a_worker_meets(fit, save, last_file_first):
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    save("a.csv", x=x, y=x + noise)
    save("b.csv", x=[1, -3], y=["1.5", "<-2"])
    assert fit("a.csv b.csv --target y --jobs 2")["rows_censored"] == 1


def test_a_file_that_changes_between_passes_is_an_error(run, parts, monkeypatch):
    def workers(function, arguments):
        results = [function(*each) for each in arguments]
        parts.tail(10).write_parquet("parts/5.parquet")
        yield from results

    monkeypatch.setattr(opening, "local_workers", lambda *_: workers)
    assert "5.parquet changed" in run(f"fit parts {FEATURES} --se hc1 --jobs 2", status=2).stderr


# Loaded by one worker: it dies in the middle of its third file.
DOOMED = """\
import itertools, os, signal
from censorctl.tabular.rows import parallel

def dask_setup(worker):
    read_part, calls = parallel.read_part, itertools.count(1)

    def dying(*arguments):
        if next(calls) == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        return read_part(*arguments)

    parallel.read_part = dying
"""


@pytest.fixture
def cluster(tmp_path_factory):
    """Start a scheduler and two workers on loopback, in another folder. Yield its address and the workers."""
    distributed = pytest.importorskip("distributed")
    elsewhere, processes = tmp_path_factory.mktemp("cluster"), []
    (elsewhere / "doomed.py").write_text(DOOMED)

    def start(*arguments):
        loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        processes.append(subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL))

    try:
        file, deadline = elsewhere / "scheduler.json", time.monotonic() + 200
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        for preload in ([], ["--preload", "doomed.py"]):
            start("worker", address, "--nthreads", "1", "--no-nanny", *preload)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=200)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.skipif(os.name != "posix", reason="kills a worker by a signal")
def test_a_cluster_gives_the_joined_fit_with_a_worker_killed_midway(fit, run, parts, cluster):
    address, (survivor, doomed) = cluster
    for options in (FITS[-1], FITS[0]):
        result = fit(f"parts {FEATURES} {options} --scheduler {address}")
        assert (survivor.poll(), doomed.poll()) == (None, -9)
        assert_same(result, fit(f"joined.parquet {FEATURES} {options}"))
    parts.drop("t").write_parquet("parts/4.parquet")
    assert (
        "4.parquet has no column 't'" in run(f"fit parts {FEATURES} --scheduler {address}", status=2).stderr
    )
