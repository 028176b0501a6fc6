import errno
import os
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import censorctl
from censorctl.reader.formats import typed
from censorctl.tabular.rows import spool

# Written by `censorctl fit - --target y --features x,g --na -9 --out` from these rows, and never to be rewritten.
FORMAT_1 = Path(__file__).parent / "model_format_1.json"
STORED_ROWS = [(0, "u", 1), (1, "v", 14), (2, "u", 4), (5, "v", 21), (3, "u", 8)]


def test_a_format_1_model_still_predicts_and_resumes(fit, run):
    x, g, y = zip(*STORED_ROWS, (4, "v", 17), strict=True)
    X, y = np.column_stack([np.ones(6), x, np.equal(g, "v")]), np.array(y)
    printed = run("predict {} -", FORMAT_1, stdin="x,g\n4,v\n-9,u\n").stdout.split()[1:]
    assert_allclose(np.array(printed, float), [X[5] @ np.linalg.lstsq(X[:5], y[:5])[0], np.nan])
    assert_allclose(fit("- --resume {}", FORMAT_1, stdin="x,g,y\n4,v,17\n")["coef"], np.linalg.lstsq(X, y)[0])


@pytest.mark.parametrize("command", ["predict m.json t.csv", "fit t.csv --resume m.json"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "m.json is damaged"),
        (lambda text: text.replace('"rows_read": 5', '"rows_read": 6'), "checksum"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 4'), "Upgrade censorctl"),
        (lambda text: text.replace('"format_version": 1', '"format_version": "1"'), "m.json is damaged"),
        (lambda text: '{"a":' * 100_000, "m.json is damaged"),
        (lambda text: '{"coefficients": {}}', "not a censorctl model"),
        (lambda text: "x,y\n1,2\n", "not a censorctl model"),
        (lambda text: "", "not a censorctl model"),
    ],
)
def test_an_unusable_model_is_named(run, command, change, message):
    Path("m.json").write_text(change(FORMAT_1.read_text()))
    assert message in run(command, status=2).stderr


@pytest.mark.parametrize(
    "command",
    [
        "fit t.csv --target y --out t.csv",
        "fit t.csv --target y --out link.csv",
        "fit t.csv --target y --keep 0.1 --save-kept ./t.csv",
        "fit t.csv --target y --keep 0.1 --save-kept new --out new",
        "fit t.csv --resume m.json --save-kept m.json",
        "fit t.csv --target y --out no/folder/m.json",
        "fit t.csv --target y --out .",
        "fit t.csv --target absent --out m.json",
        "predict m.json t.csv --out t.csv",
        "predict m.json t.csv --out m.json",
    ],
)
def test_a_refused_command_changes_no_file(run, table, command):
    run("fit t.csv --target y --out m.json")
    Path("link.csv").symlink_to("t.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run(command, status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def full_disk(*arguments, **keywords):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_keeps_the_earlier_files(run, table, monkeypatch):
    command = "--target y --keep 0.1 --out m.json --save-kept kept.csv"
    run(f"fit first.csv {command}")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(os, "fsync", full_disk)
    assert "No space left" in run(f"fit second.csv {command}", status=2).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_rows_parked_on_disk_give_the_same_fit(run, table, monkeypatch):
    command = "fit t.csv --target y --keep 0.1 --save-kept kept.csv"
    expected = run(command).stdout, Path("kept.csv").read_text()
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 1)
    assert (run(command).stdout, Path("kept.csv").read_text()) == expected
    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", full_disk)
    assert "TMPDIR" in run(command, status=2).stderr


@pytest.mark.parametrize("options", ["", "--keep 0.1 --save-kept kept.csv", "--algorithm ac-rls --keep 0.1"])
def test_memory_does_not_grow_with_the_rows(run, monkeypatch, options):
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 1)
    monkeypatch.setattr(typed, "_CHUNK_CELLS", 50_000)
    peaks = []
    # The first run loads the modules and kernels.
    for rows in (1000, 50_000, 500_000):
        np.save("t.npy", np.random.default_rng(0).normal(size=(rows, 5)))
        tracemalloc.start()
        run(f"fit t.npy --target 1 {options}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_model_without_a_covariance_says_why(run, table):
    assert "earlier release" in run("predict {} - --interval mean", FORMAT_1, status=2).stderr
    with pytest.warns(censorctl.FitWarning, match="earlier release"):
        assert censorctl.load_model(FORMAT_1).covariance is None
    run("fit t.csv --target y --keep 0.5 --out m.json")
    assert "needs standard errors" in run("predict m.json t.csv --interval new", status=2).stderr


@pytest.mark.parametrize(
    "options",
    ["--se hc1", "--weights c --weight-kind frequency", "--derive d=a*a", "--where a>0", "--param ridge=1"],
)
def test_what_earlier_releases_would_misread_has_format_3(run, table, options):
    run(f"fit t.csv --target y {options} --out m.json")
    assert '"format_version": 3' in Path("m.json").read_text()


def test_a_model_derives_its_columns_from_the_raw_table(table):
    X, y = table
    derive = {"log_y": "ln(y)", "square": "a * a"}
    censorctl.fit("first.csv", "log_y", features=["square", "b"], derive=derive, where="a > 0", out="m.json")
    censorctl.fit("second.csv", resume="m.json", out="m.json")
    design = np.column_stack([X[:, 0], X[:, 1] ** 2, X[:, 2]])
    coef = np.linalg.lstsq(design[X[:, 1] > 0], np.log(y[X[:, 1] > 0]))[0]
    assert_allclose(
        censorctl.load_model("m.json").predict(pl.read_csv("t.csv").select("b", "a")), design @ coef
    )
