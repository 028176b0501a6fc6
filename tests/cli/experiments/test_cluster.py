import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def start_cluster(cli, tmp_path_factory):
    """Return a starter of a real scheduler and workers, in a folder that holds none of the test's files."""
    pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("cluster")

    def start(count, *worker_options, **variables):
        options = {"module": "dask", "cwd": elsewhere, "env": os.environ | variables}
        options |= {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        file = elsewhere / "scheduler.json"
        scheduler = cli.start("scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", str(file), **options)
        cli.wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        arguments = ("worker", address, *LOOPBACK, "--nthreads", "1", *worker_options)
        return address, scheduler, [cli.start(*arguments, **options) for _ in range(count)]

    return start


@pytest.fixture
def cluster(start_cluster):
    return start_cluster(2, "--no-nanny")


def test_a_cluster_gives_the_local_summary_with_no_shared_disk_and_a_worker_killed(cli, cluster, no_figures):
    address, _, workers = cluster
    log, gate = cli.gated()
    np.savetxt("t.csv", np.random.default_rng(0).random((300, 3)), delimiter=",", header="a,b,y", comments="")
    Path("table.yaml").write_text(
        "data: {generator: file, path: t.csv, target: y, shuffle: true}\nalgorithms: {name: ac-rls, keep: 0.5}"
    )
    configs = ("gated.yaml", "table.yaml")
    cli("run", *configs, "--out", "local")
    log.write_text("")
    gate.touch()
    process = cli.start("run", *configs, "--scheduler", address)
    cli.wait_for(lambda: len(log.read_text().split()) > 4)
    # From here on only the command's memory has the code and the table.
    Path("gated.py").unlink()
    Path("t.csv").unlink()
    held_at_the_gate = int(log.read_text().split()[4])
    [victim] = [worker for worker in workers if worker.pid == held_at_the_gate]
    victim.kill()
    gate.unlink()
    errors = process.communicate(timeout=300)[1]
    assert process.returncode == 0, errors
    assert set(map(int, log.read_text().split())) == {worker.pid for worker in workers}
    for name in ("gated", "table"):
        assert cli.summary(f"results/{name}") == cli.summary(f"local/{name}")


def test_a_lost_scheduler_is_reported_and_the_runs_resume_locally(cli, start_cluster, no_figures):
    address, scheduler, _ = start_cluster(1, "--no-nanny")
    _, gate = cli.gated()
    gate.touch()
    process = cli.start("run", "gated.yaml", "--scheduler", address)
    cli.wait_for(lambda: list(Path("results").glob("*/.runs/*/*.npz")))
    scheduler.kill()
    errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "the cluster failed" in errors, "Traceback" in errors) == (1, True, False), (
        errors
    )
    gate.unlink()
    assert "already stored" in cli("run", "gated.yaml").stdout


def test_a_run_too_large_for_a_worker_fails_alone_and_the_workers_versions_are_recorded(
    cli, start_cluster, no_figures
):
    Path("other/scipy-9.9.dist-info").mkdir(parents=True)
    Path("other/scipy-9.9.dist-info/METADATA").write_text("Name: scipy\nVersion: 9.9\n")
    variables = {
        "PYTHONPATH": str(Path("other").resolve()),
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",
    }
    address, _, _ = start_cluster(1, "--memory-limit", "600MB", **variables)
    Path("mine.py").write_text(
        "import time\nclass Mine:\n def __init__(self, size): self.size, self.coef_ = size, [0, 0]\n"
        " def fit(self, X, y):\n  held = b'1' * self.size\n  time.sleep(60 * bool(held))"
    )
    Path("g.yaml").write_text(
        "runs: 2\ndata: {rows: 9, features: 2}\nalgorithms: mine:Mine\ngrid: {size: [600_000_000, 0]}"
    )
    errors = cli("run", "g.yaml", "--scheduler", address, code=1).stderr
    [failure] = [line for line in errors.splitlines() if line.startswith("Error")]
    assert failure.startswith("Error: g_size=600000000: ")
    assert "lack of memory" in failure
    assert "0.6 GB" in failure
    assert cli.meta("results/g_size=0")["versions"]["scipy"] == "9.9"
    sound = ("run", "g.yaml", "--set", "size=0")
    assert "2 already stored" in cli(*sound, "--scheduler", address).stdout
    assert "already stored" not in cli(*sound).stdout


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("censorctl.support.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
    assert f"'{address}': cannot reach" in cli("run", "small.yaml", "--scheduler", address, code=2).stderr
    assert not Path("results").exists()


def test_a_missing_extra_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "'dask' extra" in cli("run", "small.yaml", "--scheduler", "tcp://127.0.0.1:0", code=2).stderr
