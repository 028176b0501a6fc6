import os
import resource
import shutil
import signal
from pathlib import Path

import pytest

from censorctl.experiment.plan import fingerprint
from censorctl.experiment.store import folder as store
from censorctl.support import source_code
from censorctl.support.source_code import PACKAGE


def fits(log):
    return len(log.read_text().split())


def stored_runs():
    return sorted(Path("results").glob("*/.runs/*/*.npz"))


@pytest.mark.parametrize(("how", "jobs"), [("ctrl-c", "1"), ("ctrl-c", "2"), ("kill", "2")])
def test_an_interrupted_command_resumes_to_the_same_bytes(cli, no_figures, how, jobs):
    log, gate = cli.gated()
    gate.touch()
    process = cli.start("run", "gated.yaml", "--jobs", jobs)
    cli.wait_for(lambda: len(stored_runs()) >= 3)
    if how == "kill":
        process.kill()  # The command alone: its workers have to notice.
    else:
        os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=60)[1]  # Returns only when no worker holds the pipes.
    assert process.returncode == (-9 if how == "kill" else 130)
    assert "Traceback" not in errors
    assert not Path("results/gated/summary.csv").exists()
    gate.unlink()
    log.write_text("")
    missing = 12 - len(stored_runs())
    cli("run", "gated.yaml")
    assert fits(log) == missing
    cli("run", "gated.yaml", "--out", "whole")
    assert cli.summary("results/gated") == cli.summary("whole/gated")


def test_a_ctrl_c_that_lands_in_a_finaliser_is_not_lost(cli):
    Path("unlucky.py").write_text(
        "import time\nclass Litter:\n def __del__(self): raise KeyboardInterrupt\n"
        "class Unlucky:\n def fit(self, X, y):\n  Litter()\n  for _ in range(500): time.sleep(0.01)"
    )
    cli.finish("run", "small.yaml", "--jobs", "1", "--set", "algorithms[2]=unlucky:Unlucky", code=130)


def test_more_runs_compute_only_the_new_ones_and_a_damaged_run_is_made_again(cli, no_figures):
    log, _ = cli.gated()
    counts = []
    for runs in ("3", "5", "2", "5"):
        cli("run", "gated.yaml", "--runs", runs)
        counts.append(fits(log))
    assert counts == [3, 5, 5, 5]
    before = cli.summary("results/gated")
    stored_runs()[1].write_bytes(stored_runs()[1].read_bytes()[:200])
    cli("run", "gated.yaml", "--runs", "5")
    assert (fits(log), cli.summary("results/gated")) == (6, before)


@pytest.mark.parametrize("limit", [200, 5000], ids=["no room for a run", "no room for a figure"])
def test_a_failing_disk_keeps_the_earlier_result(cli, limit):
    cli("run", "small.yaml")
    before = {path: path.read_bytes() for path in Path("results/small").glob("[!.]*")}
    arguments = ("run", "small.yaml", "--seed", "9", "--jobs", "1")
    errors = cli.finish(
        *arguments, code=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    assert "cannot write to results/small" in errors
    assert {path: path.read_bytes() for path in before} == before
    cli(*arguments)
    cli(*arguments, "--out", "whole")
    assert cli.summary() == cli.summary("whole/small")


@pytest.mark.parametrize("moves", [0, 3, 5])
def test_a_crash_between_two_files_leaves_one_whole_result(cli, monkeypatch, moves):
    cli("run", "small.yaml")
    replace, done = Path.replace, []

    def crash(source, target):
        if source.parent.name == ".ready":
            if len(done) == moves:
                raise KeyboardInterrupt
            done.append(source)
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", crash)
        cli("run", "small.yaml", "--runs", "6", code=130)
    result = store.load_result(Path("results/small"))
    assert (result.runs, result.config.runs) == (6, 6)
    cli("plot", "results/small")
    assert cli.summary() == result.summary_csv()


def test_commands_that_share_a_folder_leave_the_result_of_one_of_them(cli, no_figures):
    seeds = ("1", "2")
    for process in [
        cli.start("run", "small.yaml", "--seed", seed, "--runs", "40", "--jobs", "1") for seed in seeds
    ]:
        notes = process.communicate(timeout=300)[1].splitlines()
        assert all("this replaces the result" in note for note in notes)
        assert process.returncode == 0
    seed = store.load_result(Path("results/small")).config.seed
    cli("run", "small.yaml", "--seed", str(seed), "--runs", "40", "--out", "alone")
    assert cli.summary() == cli.summary("alone/small")


def test_a_change_in_the_packages_code_is_never_served_old_runs(cli, no_figures, monkeypatch):
    copy = shutil.copytree(PACKAGE, Path("copy"), ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(source_code, "PACKAGE", copy)
    monkeypatch.setattr(fingerprint, "package_digest", source_code.package_digest.__wrapped__)
    reused = []
    for edited in (None, None, "numerics/qr.py", "new_folder/new.py", "report/figures/axes.py"):
        if edited:
            (copy / edited).parent.mkdir(exist_ok=True)
            with (copy / edited).open("a") as file:
                file.write("# edited\n")
        cli("run", "small.yaml")
        reused.append(cli.meta()["runs_reused"])
    assert reused == [0, 4, 0, 0, 4]
