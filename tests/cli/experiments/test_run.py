import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from censorctl.estimators import estimator_names

FILES = {"summary.csv", "runs.npz", "config.yaml", "meta.json", "figure.png", "figure.pdf"}


def test_a_run_writes_its_files_and_names_them(cli):
    result = cli("run", "small.yaml")
    folder = Path("results/small")
    assert {path.name for path in folder.glob("[!.]*")} == FILES
    assert all(str(folder / name) in result.stdout for name in FILES)
    assert result.stderr == ""
    assert cli.summary().startswith(b"series,x,mean,sem,kept,runs")
    assert {"format_version", "versions", "commit", "cpu", "threads", "wall_seconds"} <= set(
        json.loads((folder / "meta.json").read_text())
    )
    with np.load(folder / "runs.npz", allow_pickle=False) as runs:
        values = runs["value"].reshape(4, -1)
        assert (runs["seconds"] > 0).all()
    np.testing.assert_allclose([float(row["mean"]) for row in cli.rows()], values.mean(axis=0))
    np.testing.assert_allclose([float(row["sem"]) for row in cli.rows()], stats.sem(values))


def test_the_error_of_least_squares_is_the_textbook_one(cli, no_figures):
    cli("run", "small.yaml", "--runs", "100", "--set", "metric=mse")
    for row in cli.rows()[2:]:
        used = 500 * float(row["kept"])
        assert float(row["mean"]) == pytest.approx(2**2 * 4 / (used - 4 - 1), abs=4 * float(row["sem"]))


def test_the_summary_depends_on_the_seed_and_not_on_jobs_or_the_way_in(cli, no_figures):
    cli("run", "small.yaml")
    cli("run", "small.yaml", "--jobs", "2", "--out", "parallel")
    cli("run", "results/small/config.yaml", "--out", "resolved")
    cli("run", "small.yaml", "--seed", "6", "--out", "seeded")
    assert cli.summary() == cli.summary("parallel/small") == cli.summary("resolved/small")
    assert cli.summary() != cli.summary("seeded/small")


def test_one_bad_config_stops_all_before_any_work(cli):
    Path("bad.yaml").write_text(Path("small.yaml").read_text().replace("uniform-ls", "uniform"))
    assert "bad.yaml, line 4: algorithms[1].name" in cli("run", "small.yaml", "bad.yaml", code=2).stderr
    assert "Did you mean 'acrls_tdist'?" in cli("run", "acrls_tdst", code=2).stderr
    Path("twin.yaml").write_text("name: small\n" + Path("small.yaml").read_text())
    assert "two configs would both write" in cli("run", "small.yaml", "twin.yaml", code=2).stderr
    assert not Path("results").exists()


def test_a_folder_that_is_not_ours_is_left_alone(cli):
    Path("small").mkdir()
    Path("small/config.yaml").write_text("# mine")
    assert "not a result's" in cli("run", "small.yaml", "--out", ".", code=2).stderr
    assert Path("small/config.yaml").read_text() == "# mine"
    assert "cannot be written" in cli("run", "small.yaml", "--out", "small.yaml/below", code=2).stderr


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_diverging_config_fails_alone(cli, no_figures, jobs):
    Path("wild.yaml").write_text("data: {rows: 500, features: 4}\nalgorithms: {name: lms, step: 5}")
    assert "step is too large" in cli("run", "wild.yaml", "small.yaml", "--jobs", jobs, code=1).stderr
    assert not Path("results/wild/summary.csv").exists()
    assert len(cli.rows()) == 6


def test_a_bare_tau_sweep_works(cli):
    cli("sweep", "--tau", "--runs", "2")
    rows = [row for row in cli.rows("results/acrls_sweep_sweep_tau") if row["series"] == "ac-rls"]
    assert [float(row["x"]) for row in rows] == list(np.arange(0, 2.6, 0.25))
    assert float(rows[4]["kept"]) == pytest.approx(2 * stats.norm.sf(1), abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "folder", "values"),
    [
        (["small.yaml", "--tau", "0.5:1.5:0.5"], "tau", ["0.5", "1.0", "1.5"]),
        (["--keep", "small.yaml"], "keep", ["0.05", "0.1", "0.2", "0.35", "0.5", "0.75"]),
        (["small.yaml", "--param", "data.rows=100,1_000"], "data_rows", ["100", "1000"]),
        (["small.yaml", "--param", "rule=online,constant"], "rule", ["online", "constant"]),
    ],
)
def test_a_sweep_has_a_folder_of_its_own(cli, no_figures, arguments, folder, values):
    cli("sweep", *arguments)
    assert [
        row["x"] for row in cli.rows(f"results/small_sweep_{folder}") if row["series"] == "ac-rls"
    ] == values
    cli("run", f"results/small_sweep_{folder}/config.yaml", "--out", "again")
    assert cli.summary(f"again/small_sweep_{folder}") == cli.summary(f"results/small_sweep_{folder}")
    assert not Path("results/small").exists()


@pytest.mark.parametrize(
    "arguments",
    [[], ["--tau", "1", "--keep", "0.1"], ["--tau", "1:2"], ["--keep", "2"], ["--param", "runs=1,2"]],
)
def test_a_bad_sweep_exits_2(cli, arguments):
    assert "Error: " in cli("sweep", "small.yaml", *arguments, code=2).stderr


def test_list_names_configs_and_algorithms(cli):
    assert {"acrls_tdist", "robust_acrls", "crlb", *estimator_names()} <= set(cli("list").stdout.split())


def test_a_table_is_compared_with_its_own_least_squares_and_never_served_stale(cli, no_figures):
    rng = np.random.default_rng(0)
    Path("study").mkdir()
    Path("study/table.yaml").write_text(
        "runs: 1\ndata: {generator: file, path: t.csv, target: y, features: [a]}\n"
        "algorithms: ls\nmetric: mse\ncurve: {start: 20, points: 2}"
    )
    for _ in range(2):
        table = rng.standard_normal((100, 3))
        lines = (";".join(map(str, row)).replace(".", ",") for row in table)
        Path("study/t.csv").write_text("a;b;y\n" + "\n".join(lines))
        cli("run", "study/table.yaml")
        early, whole = (np.polyfit(table[:n, 0], table[:n, 2], 1) for n in (20, 100))
        assert float(cli.rows("results/table")[0]["mean"]) == pytest.approx(np.sum((early - whole) ** 2))
    cli("run", "results/table/config.yaml", "--out", "again")
    assert cli.summary("again/table") == cli.summary("results/table")
    assert "t.csv" in cli("run", "study/table.yaml", "--set", "data.target=z", code=2).stderr
