"""Grids, tuning, divergence and several metrics, through the command."""

from pathlib import Path

import numpy as np
import pytest

from censorctl.experiment.store.folder import load_result

pytestmark = pytest.mark.usefixtures("no_figures")

# `Scaled` is least squares times a factor. `Fragile` diverges if its first target is above a limit.
MINE = """\
import numpy as np

class Scaled:
    def __init__(self, factor=1.0, gain=1.0, keep=1.0):
        self.factor, self.keep = factor * gain, keep

    def fit(self, X, y):
        with open("seen.log", "a") as log:
            print(self.factor, y[0], file=log)
        self.coef_, self.n_kept_ = self.factor * np.linalg.lstsq(X, y)[0], self.keep * len(y)

class Fragile:
    def __init__(self, limit=0, keep=1.0):
        self.limit, self.keep = limit, keep

    def fit(self, X, y):
        self.coef_ = np.linalg.lstsq(X, y)[0] * (np.inf if y[0] > self.limit else 1)
        self.n_kept_ = self.keep * len(y)
"""
DATA = "runs: 6\ndata: {rows: 200, features: 3, sigma: 0.1}\n"


@pytest.fixture
def run(cli):
    Path("mine.py").write_text(MINE)

    def save_and_run(config, *options, code=0):
        Path("small.yaml").write_text(DATA + config)
        return cli("run", "small.yaml", *options, code=code)

    return save_and_run


def seen():
    """Return the factor and the first target of each fit since the last call."""
    lines = Path("seen.log").read_text().splitlines()
    Path("seen.log").write_text("")
    return [tuple(map(float, line.split())) for line in lines]


def test_a_list_of_metrics_gives_the_rows_that_each_gives_alone(cli, run):
    config = "algorithms: [ls, {name: uniform-ls, keep: 0.2}]\noverlays: crlb\nsweep: {rows: [50, 100]}\n"
    run(config + "metric: [excess, mse]")
    run(config + "metric: mse", "--out", "alone")
    rows = cli.rows()
    assert [row.pop("metric") for row in rows] == ["excess"] * 4 + ["mse"] * 6
    assert rows[4:] == cli.rows("alone/small")
    assert load_result(Path("results/small")).summary_csv() == cli.summary()
    assert np.array_equal(
        np.load("results/small/runs.npz")["values"][1], np.load("alone/small/runs.npz")["value"]
    )


def test_the_terminal_table_follows_decibels_and_fits_80_columns(cli, run):
    shown = run(f"algorithms: {{name: ls, label: {'long words ' * 12}}}\nplot: {{y_scale: db}}").stdout
    assert f" {10 * np.log10(float(cli.rows()[-1]['mean'])):.2f} " in shown
    assert max(map(len, shown.splitlines())) <= 80
    assert shown.count("words") == 12


def test_each_result_of_a_grid_is_that_of_its_settings(cli, run):
    config = "algorithms: mine:Scaled\nsweep: {rows: [50, 100]}\n"
    run(config + "grid: {data.sigma: [1, 3], factor: [0.5, 2]}")
    names = [f"small_sigma={sigma}_factor={factor}" for sigma in (1, 3) for factor in (0.5, 2)]
    assert sorted(path.name for path in Path("results").iterdir()) == names
    cell = load_result(Path("results", names[2])).cell
    assert (cell.index, cell.values) == (2, {"data.sigma": 3, "factor": 0.5})
    narrowed = cli("run", "small.yaml", "--set", "sigma=3", "--dry-run").stdout
    assert [name for name in names if name in narrowed] == names[2:]
    run(config, "--set", "data.sigma=3", "--set", "factor=0.5")
    cli("run", f"results/{names[2]}/config.yaml", "--out", "again")
    assert cli.summary(f"results/{names[2]}") == cli.summary() == cli.summary(f"again/{names[2]}")


def test_tuning_picks_the_best_at_each_point_on_other_runs(cli, run):
    config = (
        "algorithms: {name: mine:Scaled, tune: {factor: [0.25, 0.5, 1]}}\nsweep: {gain: [1, 2]}\ntune_runs: 3"
    )
    done = run(config)
    # Least squares is nearly exact here, so the best factor undoes the gain.
    assert [(one["x"], one["parameters"]) for one in cli.meta()["tuned"]] == [
        (1, {"factor": 1}),
        (2, {"factor": 0.5}),
    ]
    assert done.stderr.count("Warning") == done.stderr.count("factor = 1 at gain = 1 is at the edge") == 1
    assert "factor = 0.5" in done.stdout
    fits = seen()
    tuning, reported = fits[: 3 * 2 * 3], fits[3 * 2 * 3 :]
    assert [factor for factor, _ in reported] == [1] * 6 * 2
    assert {target for _, target in tuning}.isdisjoint(target for _, target in reported)
    # One more candidate costs only its own tuning runs, and settles the doubt.
    assert run(config.replace("0.5, 1]", "0.5, 1, 3]")).stderr.count("Warning") == 0
    assert [factor for factor, _ in seen()] == [3, 6] * 3
    run("algorithms: mine:Scaled\nsweep: {gain: [1]}", "--out", "fixed")
    assert cli.rows()[0] == cli.rows("fixed/small")[0]


def test_a_tables_tune_rows_choose_the_parameter_and_its_other_rows_are_reported(cli):
    Path("mine.py").write_text(MINE)
    x = np.random.default_rng(0).standard_normal(100)
    np.savetxt("t.csv", np.column_stack([x, 10 + np.arange(100)]), delimiter=",", header="x,y", comments="")
    data = "runs: 1\ntune_runs: 1\ndata: {generator: file, path: t.csv, target: y, tune_rows: 30}\n"
    Path("small.yaml").write_text(
        data + "algorithms: {name: mine:Scaled, tune: {factor: [0.5, 1, 2]}}\ncurve: {points: 1}"
    )
    assert cli("run", "small.yaml").stderr == ""
    assert seen() == [(0.5, 10), (1, 10), (2, 10), (1, 40)]


def test_link_keys_and_a_second_curve_survive_the_stored_config(cli, run):
    config = (
        "algorithms: [event-kf, {name: kf, send: estimate}]\nsweep: {keep: [0.1, 0.5]}\naverage_last: 0.5\n"
    )
    config += "metric: [mse, bytes_sent]\noverlays: riccati"
    run(config, "--set", "drift={walk: 0.1, every: 10}", "--set", "precision=float32")
    cli("run", "results/small/config.yaml", "--out", "again")
    assert cli.summary("again/small") == cli.summary()
    stored = Path("results/small/config.yaml")
    stored.write_text(stored.read_text().replace("name: kf", "name: kf, label: alone"))
    labels = [series.label for series in load_result(stored.parent).series]
    assert labels == ["event-kf", "alone", "riccati", "riccati_limit"]


def test_tuning_passes_over_a_step_that_diverges(cli, run):
    run("algorithms: {name: lms, tune: {step: [1e-5, 0.05, 5]}}")
    assert cli.meta()["tuned"][0]["parameters"] == {"step": 0.05}
    assert cli.meta()["warnings"] == []


def test_a_value_at_the_end_of_its_own_range_is_not_at_an_edge(cli, run):
    run("algorithms: {name: rls, tune: {forgetting: [0.5, 1.0]}}")
    assert (cli.meta()["tuned"][0]["parameters"], cli.meta()["warnings"]) == ({"forgetting": 1.0}, [])


def test_a_series_that_matches_a_tuned_one_is_tuned_after_it(cli, run):
    follower = "{name: mine:Scaled, match_keep: uniform-ls, tune: {factor: [0.5, 1, 2]}}"
    run(f"algorithms: [{follower}, {{name: uniform-ls, tune: {{keep: [0.02, 0.8]}}}}]\nsweep: {{seed: 1}}")
    assert [one["parameters"] for one in cli.meta()["tuned"]] == [{"factor": 1}, {"keep": 0.8}]
    assert [row["kept"] for row in cli.rows()] == ["0.8", "0.8"]


def test_diverged_runs_are_counted_and_never_averaged(cli, run):
    config = "algorithms: [{name: mine:Fragile, keep: 0.5}, {name: mine:Scaled, match_keep: mine:Fragile}]\n"
    config += "sweep: {limit: [-99, 0]}\n"
    assert "on_divergence: record" in run(config, code=1).stderr
    done = run(config + "on_divergence: record")
    sound = np.array([target <= 0 for _, target in seen()[::2]])
    values = np.load("results/small/runs.npz")["value"][sound, 1, 1]  # The same fit, from the other series.
    lost, some, matched, _ = cli.rows()
    assert 0 < sound.sum() < 6
    assert (lost["mean"], lost["runs"], lost["diverged"]) == ("", "0", "6")
    assert (int(some["runs"]), int(some["diverged"])) == (sound.sum(), 6 - sound.sum())
    assert float(some["mean"]) == pytest.approx(values.mean())
    assert float(some["sem"]) == pytest.approx(values.std(ddof=1) / sound.sum() ** 0.5)
    assert (matched["runs"], matched["kept"]) == ("6", "0.5")
    assert "diverged in 6 of 6 runs at limit = -99" in done.stderr
    assert load_result(Path("results/small")).summary_csv() == cli.summary()


def test_a_learning_curve_keeps_its_points_from_before_it_diverged(cli, run):
    run("algorithms: [{name: lms, step: 1.5}, ls]\ncurve: {start: 1, points: 2}\non_divergence: record")
    assert [(row["series"], row["diverged"]) for row in cli.rows()] == [
        ("lms", "0"),
        ("lms", "6"),
        ("ls", "0"),
        ("ls", "0"),
    ]


def test_a_keep_that_is_not_matched_is_a_warning(cli, run):
    others = (
        "{name: ac-lms, step: 0.001, match_keep: uniform-ls}, {name: mine:Scaled, match_keep: uniform-ls}"
    )
    errors = run(f"algorithms: [uniform-ls, {others}]\nsweep: {{keep: 0.1}}").stderr
    assert float(cli.rows()[1]["kept"]) > 0.5
    assert errors.count("Warning") == errors.count("ac-lms kept") == errors.count("uniform-ls kept 0.1") == 1


@pytest.mark.parametrize("axis", ["sweep: {keep: 0.3}", "grid: {keep: 0.3}"])
def test_a_keep_far_from_its_target_is_a_warning_but_a_threshold_has_no_target(run, axis):
    config = "algorithms: [{name: ac-rls, sigma: 5}, {name: ac-rls, label: sound}]\n"
    [warning] = run(config + axis).stderr.splitlines()
    assert "ac-rls kept 0.0" in warning
    assert "far from its target of 0.3" in warning
    assert "Warning" not in run(config + "sweep: {tau: 1}").stderr


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("grid: {data.sigm: [1]}", "line 4: grid.data.sigm: unknown key. Did you mean 'sigma'?"),
        ("grid:\n  rows:\n  - 50\n  - -1", "line 7: grid.rows: must be greater"),
        ("grid: [1, 2]", "line 4: grid: must be a mapping"),
        ("grid: {runs: [1, 2]}", "line 4: grid.runs: only the seed"),
        (
            "grid: {rows: [50]}\nsweep: {data.rows: [60]}",
            "line 4: grid.rows: varies what sweep.data.rows varies",
        ),
        ("grid: {rows: '11:50:1', seed: '1:30:1'}", "line 4: grid: 40 x 30 = 1,200 results are too many"),
        ("metric: [mse, exces]", "line 4: metric[1]: unknown value 'exces'. Did you mean 'excess'?"),
        ("metric: [mse, MSE]", "line 4: metric[1]: 'MSE' is listed twice"),
        ("on_divergence: skip", "line 4: on_divergence: unknown value 'skip'"),
        ("  tune: {stp: [1]}", "line 5: algorithms[0].tune.stp: unknown key for lms. Did you mean 'step'?"),
        ("  tune:\n    step:\n    - 1\n    - -1", "line 8: algorithms[0].tune.step: "),
        ("  tune: {step: []}", "line 5: algorithms[0].tune.step: needs between 1 and"),
        ("  tune: [1]", "line 5: algorithms[0].tune: must be a mapping"),
        ("  step: 1\n  tune: {step: [1]}", "line 5: algorithms[0].step: step is tuned as well"),
        ("  tune: {step: [1]}\nmetric: censoring_ratio", "line 5: algorithms[0].tune: minimises the first"),
        (
            "  tune: {step: '1:99:1'}\ntune_runs: 100000\ngrid: {seed: [1, 2]}",
            "= 19,800,012 fits are too many",
        ),
        ("  tune: {max_rows: [9]}", "line 5: algorithms[0].tune.max_rows: only a parameter"),
        ("  one_pass: 2", "line 5: algorithms[0].one_pass: must be true or false"),
    ],
)
def test_bad_input_exits_2_before_any_work(run, config, message):
    algorithms = "algorithms:\n- name: lms\n" if config.startswith(" ") else "algorithms: lms\n"
    assert message in run(algorithms + config, code=2).stderr
    assert not Path("results").exists()
